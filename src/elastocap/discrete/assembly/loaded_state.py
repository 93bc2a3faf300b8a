"""This module holds the unknowns and parameters at which every form is evaluated.

All unknowns are the sum of two parts. One is linear in the free unknowns x. The other is the
lifting of the boundary conditions, which is the displacement that the supports prescribe. The
unknowns are scaled by the body's least extent and its largest shear modulus, so that tolerances do
not depend on the user's units.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from elastocap.discrete.constraints.approach import Approach
from elastocap.discrete.constraints.holds import Values
from elastocap.discrete.constraints.prolongation import prolongation_for
from elastocap.discrete.constraints.restraints import BoundaryConditions
from elastocap.discrete.integration.constants import Constants, constant
from elastocap.discrete.integration.potential import Configuration, FieldName
from elastocap.discrete.spaces.history import HistoryFields
from elastocap.discrete.spaces.layout import Layout
from elastocap.discrete.spaces.material_map import MaterialMap
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms import kinematics
from elastocap.forms.declarations import Unit
from elastocap.meshes.cells import Array
from elastocap.solvers.state import LOAD_FACTOR, History

# So many liftings are cached, since finite differences return to the same few parameter values.
RECENT_LIFTS = 4


def _lift(
    layout: Layout, approach: Approach, drifts: Array, values: tuple[tuple[Any, float], ...]
) -> Array:
    """Return the displacement that the supports prescribe, as dofs.

    The projector `drifts` spans the directions in which a periodic cell is free to move. The mean
    displacement along them is zero, whichever of two tied nodes leads the other.
    """
    parameters = dict(values)
    share = parameters.pop(LOAD_FACTOR, 1.0)
    by_node = approach.displacement(parameters, share) / layout.nodes.length
    if drifts.any():
        owned = layout.dofs_of_node[:, 0] < layout.nodal_size
        mass = layout.mass[layout.dofs_of_node[owned, 0]]
        mean = layout.comm.allreduce(mass @ by_node[owned]) / layout.comm.allreduce(mass.sum())
        by_node = by_node - drifts @ mean
    lift = layout.from_nodes(by_node)
    lift.flags.writeable = False
    return lift


def units_of(nodes: Nodes, modulus: float) -> dict[Unit, float]:
    """Return the unit in which each kind of unknown is solved for.

    The units of curvature and moment depend on the finest cells, so that the equations of bending
    have rounding errors like those of the forces.
    """
    return {
        Unit.ONE: 1.0,
        Unit.LENGTH: nodes.length,
        Unit.STRESS: modulus,
        Unit.CURVATURE: 1 / (nodes.finest**2 * nodes.length),
        Unit.MOMENT: modulus * nodes.finest * nodes.length**2,
    }


class LoadedState:
    """A LoadedState gives the forms their current unknowns, parameters and history.

    Unknowns are in `units`: lengths in the reference `length`, and stresses in the `modulus`. `x`
    holds this rank's free unknowns, and `unknowns` includes the prescribed ones. In forms, the
    `configuration` stands for the unknowns and the `history`.
    """

    def __init__(
        self,
        layout: Layout,
        restraints: BoundaryConditions,
        constants: Constants,
        modulus: float,
        material_map: MaterialMap,
        history: HistoryFields,
    ) -> None:
        nodes, mesh = layout.nodes, layout.nodes.mesh.dolfinx
        self.layout, self.restraints, self._constants = layout, restraints, constants
        self.length, self.modulus, self.material_map = nodes.length, modulus, material_map
        self.energy_unit = modulus * self.length ** (2 if nodes.geometry == "plane-strain" else 3)
        # The units are Constants, so that one compiled form serves every system of units.
        self.length_unit = constant(mesh, self.length)
        self.per_energy = constant(mesh, 1 / self.energy_unit)
        x, slope = material_map.position, material_map.slope
        vector = partial(kinematics.motion, x=x, geometry=nodes.geometry, slope=slope)
        self.motion = vector(self.length_unit * layout.u)
        self.units = units_of(nodes, modulus)
        self.history = history
        scalar = partial(kinematics.scalar_motion, slope=slope)
        fields, at_rest = (
            layout.in_forms(expressions, vector, scalar)
            for expressions in (layout.values, layout.at_rest)
        )
        frozen = vector(self.length_unit * layout.frozen())
        self._as_motion = vector
        self._prescribed: Any = None
        self.configuration = Configuration(
            self.motion,
            fields | history.values,
            at_rest,
            frozen,
            layout.scalars.frozen,
            self._prescribed_motion,
        )
        symmetries = restraints.axis.conditions + restraints.mirror_conditions
        self.prolongation = prolongation_for(
            layout, restraints.frames, symmetries, restraints, ~layout.in_use
        )
        self.held = layout.from_nodes(restraints.frames.held)
        # The dofs are ordered by (node, component, cell), so that NumPy's inner loops are long.
        self._by_cell = (
            layout.dofs_of_node[nodes.of_cell].transpose(1, 2, 0).astype(np.intp, order="C")
        )
        self.parameters = dict(constants.values)
        self.approach = Approach(restraints, layout.comm)
        lift = partial(_lift, layout, self.approach, restraints.drifts)
        self._cached_lift = lru_cache(RECENT_LIFTS)(lift)
        self.duration = math.inf
        self.load_zero_unknowns(self.parameters)

    def load(
        self,
        x: Array,
        parameters: dict[str, float],
        history: History | None = None,
        duration: float = math.inf,
    ) -> None:
        """Take the free unknowns from `x`, and the others from the supports.

        The arguments are those of a `State`. By default the body is relaxed, with a zero history.
        """
        self.history.load(history or self.history.at_rest)
        if duration != self.duration:
            self.duration = duration
            self._constants.set_duration(duration)
        if parameters != self.parameters:
            self.parameters = dict(parameters)
            self._constants.assign(parameters)
        self.x, self.values = x, self._values(x, parameters)
        self.set_unknowns(self.prolongation.linear_part(x) + self._lift(self.values))
        if self.restraints.unknowns:
            self.prolongation.set_support_derivatives(self.support_derivatives(self.layout, 1))
        if self._prescribed is not None:
            self._prescribed.x.array[:] = self.layout.with_ghosts(self.prescribed())

    def prescribed(self, share: float = 0.0) -> Array:
        """Return the dofs that the supports prescribe, with their unknowns scaled by `share`."""
        return self._lift(self._partial_values(share))

    def prescribed_rate(self, share: float) -> Array:
        """Return the derivative of `prescribed` by its `share`."""
        values, names = self._partial_values(share), self.restraints.unknowns
        rates = [self.values[name] * self.restraints.derivative(values, name, 1) for name in names]
        return self.layout.from_nodes(np.sum(rates, axis=0) / self.length)

    def _partial_values(self, share: float) -> Values:
        """Return the loaded values, with the supports' unknowns scaled by `share`."""
        return self.values | {name: share * self.values[name] for name in self.restraints.unknowns}

    def _prescribed_motion(self) -> kinematics.Motion:
        """Return `prescribed()` as a motion in UFL.

        Its function is created by the first call, and is then updated whenever a state is loaded.
        """
        if self._prescribed is None:
            self._prescribed = dolfinx.fem.Function(self.layout.space)
            self._prescribed.x.array[:] = self.layout.with_ghosts(self.prescribed())
        u = ufl.split(self._prescribed)[0] if self.layout.fields else self._prescribed
        return self._as_motion(self.length_unit * u)

    def load_zero_unknowns(self, parameters: dict[str, float]) -> None:
        """Load the state whose free unknowns are zero."""
        self.load(np.zeros(self.layout.owned), parameters)

    def set_unknowns(self, unknowns: Array) -> None:
        """Set all unknowns directly, without applying the supports."""
        self.unknowns = unknowns
        self.layout.store(unknowns)

    def has_unknowns(self, unknowns: Array) -> bool:
        """Tell whether all `unknowns` are those of the loaded state, on every rank."""
        return bool(self.layout.comm.allreduce(np.array_equal(unknowns, self.unknowns), MPI.LAND))

    @contextmanager
    def preserved(self) -> Iterator[None]:
        """Restore the loaded state at the end of a `with` block."""
        loaded, unknowns = (
            (self.x, self.parameters, self.history.loaded, self.duration),
            self.unknowns,
        )
        yield
        self.load(*loaded)
        self.set_unknowns(unknowns)

    def expanded(self, x: Array, parameters: dict[str, float]) -> Array:
        """Return all unknowns for the free ones `x` and these parameters, without loading them."""
        lift = self._lift(self._values(x, parameters))
        return np.asarray(self.prolongation.linear_part(x) + lift)

    def _unit(self, name: FieldName) -> float:
        scalars = self.layout.scalars
        return self.units[scalars.declared[scalars.index(name)].field.unit]

    def _values(self, x: Array, parameters: dict[str, float]) -> Values:
        """Return the parameters and scalar unknowns on which the supports depend."""
        relevant = self.restraints.parameters | {LOAD_FACTOR}
        values: Values = {name: value for name, value in parameters.items() if name in relevant}
        if names := self.restraints.unknowns:
            amounts = self.layout.comm.allreduce(
                self.prolongation.support_unit_vectors @ x
            ).tolist()
            values |= {
                name: self._unit(name) * amount for name, amount in zip(names, amounts, strict=True)
            }
        return values

    def _lift(self, values: Values) -> Array:
        return self._cached_lift(tuple(values.items()))

    def support_derivatives(self, layout: Layout, order: int) -> Array:
        """Return the displacement's derivative of this `order` by each unknown of the supports.

        Each derivative is a row of owned unknowns in `layout`, in the solver's units.
        """
        rows = np.zeros((len(self.restraints.unknowns), layout.owned))
        for row, name in zip(rows, self.restraints.unknowns, strict=True):
            by_node = np.zeros(layout.dofs_of_node.shape)
            by_node[:, : layout.nodes.mesh.dim] = self.restraints.derivative(
                self.values, name, order
            )
            row[:] = layout.from_nodes(by_node) * self._unit(name) ** order / self.length
        return rows

    def displacement(self) -> Array:
        """Return the displacement by node, in the user's units."""
        return np.asarray(self.layout.function.x.array[self.layout.dofs_of_node] * self.length)

    def rest_positions(self) -> Array:
        """Return by node the position at rest of the material point that the node stands for."""
        return self.material_map.node_positions()

    def positions(self) -> Array:
        """Return the deformed position by node, in the mesh's dimension."""
        return np.asarray(
            self.rest_positions()[:, : self.layout.nodes.mesh.dim] + self.displacement()
        )

    def largest(self, values: Array) -> float:
        """Return the largest magnitude among the `values` of all ranks."""
        return float(self.layout.comm.allreduce(float(np.abs(values).max(initial=0)), MPI.MAX))

    def cell_strains(self, x: Array) -> Array:
        """Estimate the gradient in each cell as the range of its displacement over its size."""
        nodes = self.layout.nodes
        across_cell = np.ptp(self.layout.with_ghosts(x).take(self._by_cell), axis=0).max(axis=0)
        return np.asarray(across_cell / nodes.cell_size)

    def strain(self, x: Array) -> float:
        """Estimate the largest gradient of the displacement in all unknowns `x`.

        A scalar unknown that is no multiplier counts too, divided by its `reach`.
        """
        scalars = self.layout.scalars
        units = np.array([self.units[field.unit] for field in scalars.fields])
        scalar_strains = (
            x[self.layout.nodal_size :] * ~scalars.is_multiplier * units / scalars.reaches
        )
        return self.largest(np.append(self.cell_strains(x), scalar_strains))

    def active_strain(self, x: Array) -> float:
        """Return the root mean square gradient, with each cell weighted by its squared gradient."""
        squares, volumes = self.cell_strains(x) ** 2, self.layout.nodes.cell_volume
        weighted, total = self.layout.comm.allreduce(np.array([squares**2, squares]) @ volumes)
        return float(np.sqrt(weighted / total)) if total else 0.0
