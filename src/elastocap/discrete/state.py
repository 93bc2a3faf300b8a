"""The unknowns and parameters at which every form is evaluated."""

from functools import lru_cache, partial

from mpi4py import MPI

import numpy as np

from elastocap.discrete.approach import Approach
from elastocap.discrete.chart import Chart
from elastocap.discrete.constants import LOAD_FACTOR, Constants, constant
from elastocap.discrete.dirichlet import Dirichlet
from elastocap.discrete.history import History
from elastocap.discrete.layout import Layout
from elastocap.discrete.potential import Configuration
from elastocap.forms import kinematics
from elastocap.forms.declarations import Unit
from elastocap.meshes.cells import Array

# Finite differences return to the same few parameter values again and again.
RECENT_LIFTS = 4


def _lift(layout: Layout, approach: Approach, values: tuple[tuple[str, float], ...]) -> Array:
    parameters = dict(values)
    share = parameters.pop(LOAD_FACTOR, 1.0)
    lift = layout.from_nodes(approach.displacement(parameters, share) / layout.nodes.length)
    lift.flags.writeable = False
    return lift


class State:
    """Unknowns are in `units`: lengths in the reference `length`, and stresses in `modulus`.

    `unknowns` are this rank's own, the prescribed ones included. The `configuration` stands for
    them and the `history` in forms.
    """

    def __init__(
        self,
        layout: Layout,
        dirichlet: Dirichlet,
        constants: Constants,
        modulus: float,
        chart: Chart | None,
        history: History,
    ) -> None:
        nodes, mesh = layout.nodes, layout.nodes.mesh.dolfinx
        self.layout, self.dirichlet, self._constants = layout, dirichlet, constants
        self.length, self.modulus, self.chart = nodes.length, modulus, chart
        self.energy_unit = modulus * self.length ** (2 if nodes.geometry == "plane-strain" else 3)
        # As Constants, so that one compiled form serves every unit system.
        self.length_unit = constant(mesh, self.length)
        self.per_energy = constant(mesh, 1 / self.energy_unit)
        x, slope = (chart.position, chart.slope) if chart else (layout.x, 1)
        self.motion = kinematics.motion(self.length_unit * layout.u, x, nodes.geometry, slope)
        self.units = {Unit.ONE: 1.0, Unit.LENGTH: self.length, Unit.STRESS: modulus}
        self.history = history
        self.configuration = Configuration(self.motion, layout.values | history.values)
        self.held = layout.from_nodes(dirichlet.holder >= 0)
        self._free = layout.in_use & ~self.held
        self.parameters = dict(constants.values)
        self.approach = Approach(dirichlet, layout.comm)
        self._remembered = lru_cache(RECENT_LIFTS)(partial(_lift, layout, self.approach))
        self._lift = self.prescribed(self.parameters)
        self.put(self._lift)

    def load(self, x: Array, parameters: dict[str, float]) -> None:
        """Take the free unknowns from `x`, and the others from the supports."""
        if parameters != self.parameters:
            self.parameters = dict(parameters)
            self._constants.assign(parameters)
            self._lift = self.prescribed(parameters)
        self.put(np.where(self._free, x, self._lift))

    def rest(self, parameters: dict[str, float]) -> None:
        """Load the state whose free unknowns are zero."""
        self.load(np.zeros(self.layout.owned), parameters)

    def put(self, unknowns: Array) -> None:
        """Set all unknowns, whatever the supports say."""
        self.unknowns = unknowns
        self.layout.store(unknowns)

    def prescribed(self, parameters: dict[str, float]) -> Array:
        """The unknowns that the supports hold at `parameters`; zero elsewhere."""
        relevant = self.dirichlet.parameters | {LOAD_FACTOR}
        return self._remembered(tuple(item for item in parameters.items() if item[0] in relevant))

    def displacement(self) -> Array:
        """The displacement by node, in the user's units."""
        return np.asarray(self.layout.function.x.array[self.layout.of_node] * self.length)

    def rest_positions(self) -> Array:
        """By node, where its material is at rest."""
        x = self.layout.nodes.x
        return self.chart.material(x) if self.chart else x

    def positions(self) -> Array:
        """The deformed position by node, in the mesh's dimension."""
        return np.asarray(
            self.rest_positions()[:, : self.layout.nodes.mesh.dim] + self.displacement()
        )

    def largest(self, values: Array) -> float:
        """The largest magnitude on any rank."""
        return float(self.layout.comm.allreduce(float(np.abs(values).max(initial=0)), MPI.MAX))

    def _cell_strains(self, x: Array) -> Array:
        nodes = self.layout.nodes
        across_cell = np.ptp(self.layout.at_nodes(x).take(nodes.of_cell.T, 0), axis=0).max(axis=1)
        return np.asarray(across_cell / nodes.cell_size)

    def strain(self, x: Array) -> float:
        """About the largest gradient of the displacement `x`. Scalar lengths count too."""
        scalars = self.layout.scalars
        own = x[self.layout.of_fields :] * ~scalars.is_multiplier * self.length / scalars.reaches
        return self.largest(np.append(self._cell_strains(x), own))

    def active_strain(self, x: Array) -> float:
        """The root mean square gradient, with each cell weighted by its own square."""
        squares, volumes = self._cell_strains(x) ** 2, self.layout.nodes.cell_volume
        weighted, total = self.layout.comm.allreduce(np.array([squares**2, squares]) @ volumes)
        return float(np.sqrt(weighted / total)) if total else 0.0
