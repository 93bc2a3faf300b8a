"""The discrete equilibrium problem: energy, residual and tangent of scaled unknowns."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl

from elastocap.base.errors import InputError
from elastocap.discrete import rigid
from elastocap.discrete.compiler import compile_form
from elastocap.discrete.integration import Domain, integrate
from elastocap.discrete.layout import Layout
from elastocap.discrete.potential import Integrands, Potential
from elastocap.discrete.stiffness import Stiffness
from elastocap.forms import kinematics
from elastocap.forms.kinematics import Expr
from elastocap.meshes.cells import Array
from elastocap.model.parameters import Parameters
from elastocap.model.supports import Supports

LOAD_FACTOR = "load factor"
TOTALS = ("bulk_energy", "surface_energy", "load_potential", "volume", "area")


class DiscreteSystem(Stiffness):
    """Implements `solvers.system.System`.

    Unknowns are displacements over the reference length and pressures over the shear modulus.
    """

    def __init__(
        self,
        layout: Layout,
        potential: Potential,
        supports: Supports,
        parameters: Parameters,
        skin: Domain,
    ) -> None:
        nodes, mesh = layout.nodes, layout.nodes.mesh
        self.potential, self.supports, self._parameters = potential, supports, parameters
        self._skin, self._w = skin, layout.function
        self.length, self.modulus = nodes.length, float(potential.modulus)
        self.energy_unit = self.modulus * self.length ** (
            2 if nodes.geometry == "plane-strain" else 3
        )
        # As Constants, so that one compiled form serves every unit system.
        self.length_unit, self.per_energy, self._nan = (
            dolfinx.fem.Constant(mesh.dolfinx, np.float64(value))
            for value in (self.length, 1 / self.energy_unit, np.nan)
        )
        self.motion = kinematics.motion(self.length_unit * layout.u, skin.x, nodes.geometry)
        self._test = ufl.TestFunction(layout.space)
        virtual = kinematics.embed(ufl.split(self._test)[0] if layout.p else self._test)
        dead, self._followers = potential.load_work(self.motion, self.length_unit * virtual)
        self._load_work = self._variation(dead)
        self._load_work += self._followers
        stored = potential.bulk(self.motion, layout.p) + potential.surface(self.motion)
        work = self._variation(stored) + self._load_work
        tangent = compile_form(mesh.comm, self._scaled(self._variation(work, second=True)))
        # An inverted cell poisons the residual, whether or not the energy has a logarithm.
        upright = kinematics.is_upright(self.motion.F, nodes.geometry)
        poison = ufl.conditional(upright, 0, self._nan) * virtual[0]
        for i in range(len(potential.materials)):
            work[i] = (work[i][0] + poison, work[i][1])
        self._residual = compile_form(mesh.comm, self._scaled(work))
        self._buffer = dolfinx.fem.Function(layout.space).x
        held = layout.from_nodes(supports.holder >= 0)
        super().__init__(layout, tangent, held, rigid.rigid_motions(nodes.geometry))

        volume = self.comm.allreduce(nodes.cell_volume.sum())
        # Pressures count less: they can dwarf displacements without being harder to predict.
        self.weights = (self.mass + 0.01 * self.pressure_mass) / volume
        self._is_pressure = layout.pressure_mass > 0
        self._extent = float(np.ptp(mesh.bounds, axis=0).max()) / self.length
        size = np.zeros(layout.of_node.shape)
        size[nodes.of_cell] = nodes.cell_size[:, None, None]
        self._node_spacing = layout.from_nodes(size)
        self._values: dict[str, float] = {}
        self._lift = np.zeros(layout.owned)
        self.load(np.zeros(layout.owned), parameters.initial)

    def _variation(self, integrands: Integrands, second: bool = False) -> Integrands:
        direction = ufl.TrialFunction(self._w.function_space) if second else self._test
        return [(ufl.derivative(f, self._w, direction), domain) for f, domain in integrands]

    def _scaled(self, integrands: Integrands) -> Expr:
        return integrate([(self.per_energy * f, domain) for f, domain in integrands])

    def load(self, x: Array, parameters: dict[str, float]) -> None:
        if parameters != self._values:
            self._values = dict(parameters)
            self._lift = self.prescribed(parameters)
            self.potential.load_factor.value = parameters.get(LOAD_FACTOR, 1.0)
        self._w.x.array[: self.layout.owned] = np.where(self.free, x, self._lift)
        self._w.x.scatter_forward()

    def displacement(self) -> Array:
        """The loaded state's displacement by node, in the user's units."""
        return np.asarray(self._w.x.array[self.layout.of_node] * self.length)

    def _largest(self, values: Array) -> float:
        return float(self.comm.allreduce(float(np.abs(values).max(initial=0)), MPI.MAX))

    def prescribed(self, parameters: dict[str, float]) -> Array:
        self._parameters.assign(parameters)
        scale = parameters.get(LOAD_FACTOR, 1.0) / self.length
        lift = self.layout.from_nodes(self.supports.displacement() * scale)
        self._parameters.assign(self._values)
        return lift

    def strain(self, x: Array) -> float:
        nodes = self.layout.nodes
        across_cell = np.ptp(self.layout.at_nodes(x)[nodes.of_cell], axis=1).max(axis=1)
        return self._largest(across_cell / nodes.cell_size)

    def _smallness(self, reach: float) -> float:
        """The state as a fraction of one with strain `reach`; 1 unless it is tiny."""
        w = self._w.x.array[: self.layout.owned]
        if (largest := self._largest(w)) > reach * self._extent:
            return 1.0
        return min(1.0, max(self.strain(w), largest / self._extent) / reach)

    def _on_ray(self, evaluate: Callable[[], Array], fraction: float) -> list[Array]:
        """`evaluate` at −1, 0 and 1 times the state magnified by 1/`fraction`."""
        state, values = self._w.x.array.copy(), []
        for multiple in (-1, 0, 1):
            self._w.x.array[:] = state * (multiple / fraction)
            values.append(evaluate())
        self._w.x.array[:] = state
        return values

    def without_cancellation(self, evaluate: Callable[[], Array]) -> Array:
        """`evaluate()`, interpolated from larger states where I + ∇u would round ∇u away."""
        t = self._smallness(1e-5)
        if not 1e-200 < t < 0.1:
            return evaluate()
        back, rest, forth = self._on_ray(evaluate, t)
        return np.asarray(rest + t * (forth - back) / 2 + t**2 * ((forth + back) / 2 - rest))

    def _vector(self, form: Any) -> Array:
        self._buffer.array[:] = 0
        dolfinx.fem.assemble_vector(self._buffer.array, form)
        self._buffer.scatter_reverse(dolfinx.la.InsertMode.add)
        return np.array(self._buffer.array[: self.layout.owned])

    def nodal_forces(self) -> Array:
        """The residual on every dof, supported ones too."""
        return self.without_cancellation(lambda: self._vector(self._residual))

    def residual(self) -> Array | None:
        forces = self.nodal_forces()
        admissible = self.comm.allreduce(bool(np.isfinite(forces).all()), MPI.LAND)
        return forces * self.free if admissible else None

    def rounding_scale(self) -> Array:
        w = self._w.x.array[: self.layout.owned]
        stress = self._smallness(1e-6) + self._largest(w[self._is_pressure])
        return np.asarray((np.abs(w) + self._node_spacing * stress) * self.free)

    @cached_property
    def _totals(self) -> tuple[Any, Any]:
        potential, F = self.potential, self.motion.F
        integrands = [
            potential.bulk(self.motion, self.layout.p),
            potential.surface(self.motion),
            potential.external(self.motion),
            [(ufl.det(F), material.domain) for material in potential.materials],
            [(kinematics.area_ratio(F, self._skin.N), self._skin)],
        ]
        # One form with a test function per cell compiles faster than five scalar ones.
        space = dolfinx.fem.functionspace(self._skin.mesh.dolfinx, ("DG", 0, (len(TOTALS),)))
        slot = ufl.TestFunction(space)
        pieces = [(f * slot[i], domain) for i, part in enumerate(integrands) for f, domain in part]
        return compile_form(self.comm, integrate(pieces)), dolfinx.fem.Function(space)

    def totals(self) -> dict[str, float]:
        """Energies, volume and area of the whole body, in the user's units."""
        form, by_cell = self._totals

        def evaluate() -> Array:
            by_cell.x.array[:] = 0
            dolfinx.fem.assemble_vector(by_cell.x.array, form)
            return self.comm.allreduce(by_cell.x.array.reshape(-1, len(TOTALS)).sum(axis=0))

        values = evaluate()
        if 1e-100 < (t := self._smallness(1e-4)) < 1:
            # The bulk energy is quadratic in the strain, so it rounds away sooner.
            back, rest, forth = (sample[0] for sample in self._on_ray(evaluate, t))
            even, odd = (forth + back) / 2 - rest, (forth - back) / 2
            if abs(odd) < 0.1 * abs(even):  # Otherwise the bulk is prestressed.
                values[0] = rest + t**2 * even + t**3 * odd
        return dict(zip(TOTALS, (self.supports.copies * values).tolist(), strict=True))

    def energy(self) -> float:
        return sum(list(self.totals().values())[:3]) / (self.energy_unit * self.supports.copies)

    @cached_property
    def _load_form(self) -> Any:
        return compile_form(self.comm, self._scaled(self._load_work))

    def unbalanced_fraction(self, in_equilibrium: bool = False) -> float:
        """The part of the loads that would move the body rigidly."""
        if not len(self.rigid) or not self._load_work:
            return 0.0
        loads = self._vector(self._load_form)
        forces = self.nodal_forces() if in_equilibrium else loads
        net = np.abs(self.comm.allreduce(self.rigid @ forces)).max()
        gross = self.comm.allreduce(np.abs(self.rigid).max(axis=0) @ np.abs(loads))
        return float(net / gross) if gross > 1e-12 * self._largest(loads) else 0.0

    @cached_property
    def _follower_tangent(self) -> Any:
        return compile_form(self.comm, self._scaled(self._variation(self._followers, second=True)))

    def is_conservative(self) -> bool:
        """Whether the pressures, if there are any, have a potential at the loaded state."""
        if not self._followers:
            return True
        matrix = dolfinx.fem.petsc.assemble_matrix(self._follower_tangent)
        matrix.assemble()
        free = matrix.createVecLeft()
        free.array[:] = self.free
        matrix.diagonalScale(free, free)
        skew = matrix - matrix.copy().transpose()
        return bool(skew.norm() <= 1e-8 * matrix.norm())

    @cached_property
    def _mixed_gradients(self) -> list[Callable[[], Array]]:
        mixed = [m for m in self.potential.materials if m.name in self.potential.mixed]
        return [material.domain.sampler(self.motion.F) for material in mixed]

    def dilatation_share(self, mode: Array) -> float:
        """How much of a mode's gradient in the mixed materials changes the volume.

        The pressure holds the volume only in the mean, so a coarse mesh has modes that cheat.
        """
        sums, state = np.zeros(2), self._w.x.array.copy()
        for sample in self._mixed_gradients:
            F = sample().reshape(-1, 3, 3)
            self._w.x.array[: self.layout.owned] += mode
            self._w.x.scatter_forward()
            change = (sample().reshape(-1, 3, 3) - F) @ np.linalg.inv(F)
            self._w.x.array[:] = state
            sums += [(np.trace(change, axis1=1, axis2=2) ** 2).sum(), (change**2).sum()]
        volume, total = self.comm.allreduce(sums)
        return float(np.sqrt(volume / total)) if total else 0.0

    def refuse_undetermined_pressure(self) -> None:
        """An incompressible body that is held all round can carry any uniform pressure."""
        names = zip(self.potential.mixed, self.layout.pressure_fields(), strict=True)
        exact = {m.name for m in self.potential.materials if m.term.incompressible}
        uniform = sum((mask for name, mask in names if name in exact), np.zeros(self.layout.owned))
        if not exact:
            return
        self.load(uniform, self._values | {LOAD_FACTOR: 0.0})
        pushed = self._vector(self._residual)
        self.load(0 * uniform, self._parameters.values)
        if self._largest(pushed * self.free) <= 1e-9 * self._largest(pushed):
            raise InputError(
                "the supports enclose the incompressible body, so its pressure is undetermined: "
                "free part of the boundary, or give a finite kappa"
            )
