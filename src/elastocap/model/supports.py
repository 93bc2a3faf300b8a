"""Prescribed displacements and symmetry planes."""

from dataclasses import dataclass
from typing import Any, ClassVar

from mpi4py import MPI

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.layout import Nodes
from elastocap.forms.term import Coefficient, Term, coefficient
from elastocap.meshes.cells import Array
from elastocap.model.formula import Formula
from elastocap.model.parameters import Parameters


@dataclass
class Support(Term):
    """Prescribes the given displacement components on the facets `on`. With none it clamps."""

    table = "support"
    case_name = "displacement"
    mirrors: ClassVar[bool] = False

    ux: Coefficient | None = coefficient(None)
    uy: Coefficient | None = coefficient(None)
    uz: Coefficient | None = coefficient(None)


@dataclass
class Symmetry(Term):
    """A mirror plane normal to a coordinate axis. It carries no surface energy and no load."""

    table = "support"
    case_name = "symmetry"
    mirrors: ClassVar[bool] = True


@dataclass
class Mirror:
    axis: int
    position: float


@dataclass
class _Held:
    name: str
    nodes: Array
    values: dict[int, Any]
    mirror: Mirror | None = None


class Supports:
    """The supports on the mesh. A dof that several hold belongs to the first."""

    def __init__(self, terms: dict[str, Any], nodes: Nodes, parameters: Parameters) -> None:
        self._nodes, self._parameters, mesh = nodes, parameters, nodes.mesh
        self.used_names: set[str] = set()
        self.axis_facets = self._axis_facets()
        cuts, self._held = [self.axis_facets], []
        for name, term in terms.items():
            if term.on is None:
                raise InputError(f"{name} needs a region: give `on`")
            facets = mesh.select(term.on, "facets")
            held = _Held(name, nodes.touching(facets), {})
            if term.mirrors:
                held.mirror = self._plane(held)
                held.values = {held.mirror.axis: 0.0}
                cuts.append(facets)
            else:
                held.values = self._values(name, term)
            self._held.append(held)
        self.cut_facets = np.concatenate(cuts)
        planes = [held.mirror for held in self._held if held.mirror]
        self.mirrors = list({plane.axis: plane for plane in reversed(planes)}.values())[::-1]
        self.copies = 2 ** len(self.mirrors)
        self.axis_nodes = nodes.touching(self.axis_facets)
        self.holder = np.full((len(nodes.x), mesh.dim), -1)
        for index, held in reversed(list(enumerate(self._held))):
            self.holder[np.ix_(held.nodes, list(held.values))] = index
        self.supported = self.holder >= 0
        if nodes.geometry == "axisymmetric":
            self.axis_nodes = np.flatnonzero(nodes.x[:, 0] <= mesh.tolerance)
            self.holder[self.axis_nodes, 0] = len(self._held)

    def _axis_facets(self) -> Array:
        mesh = self._nodes.mesh
        if self._nodes.geometry != "axisymmetric":
            return mesh.boundary[:0]
        if mesh.bounds[0, 0] < -mesh.tolerance:
            raise InputError(
                f"the axisymmetric mesh crosses the axis: x is the radius, but it goes down to "
                f"{mesh.bounds[0, 0]:.6g}. Mesh only x ≥ 0, with y along the axis"
            )
        return mesh.boundary[
            (mesh.facet_corners(mesh.boundary)[..., 0] <= mesh.tolerance).all(axis=1)
        ]

    def _extent(self, nodes: Array) -> tuple[Array, Array]:
        x, comm = self._nodes.x[nodes], self._nodes.mesh.comm
        low = np.min(comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
        return low, np.max(comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)

    def _plane(self, held: _Held) -> Mirror:
        mesh = self._nodes.mesh
        low, high = self._extent(held.nodes)
        axes = [1] if self._nodes.geometry == "axisymmetric" else range(mesh.dim)
        for axis in axes:
            outermost = np.abs(mesh.bounds[:, axis] - low[axis]).min() <= mesh.tolerance
            if high[axis] - low[axis] <= mesh.tolerance and outermost:
                return Mirror(axis, float(low[axis]) if abs(low[axis]) > mesh.tolerance else 0.0)
        raise InputError(
            f"the symmetry region of {held.name} must be one plane that bounds the mesh and is "
            f"normal to {' or '.join('xyz'[axis] for axis in axes)}; give each plane its own"
        )

    def _values(self, name: str, term: Support) -> dict[int, Any]:
        dim, values = self._nodes.mesh.dim, {}
        for key, value in term.coefficients().items():
            if (axis := "xyz".index(key[1])) >= dim:
                raise InputError(f"{name}.uz: a 2D mesh has only ux and uy (radial and axial)")
            if checks.is_number(value):
                value = self._parameters.resolve(f"{name}.{key}")
            elif isinstance(value, str):
                value = Formula(value, self._parameters.shared)
                self.used_names |= value.names
            else:
                value = self._sample(f"{name}.{key}", value)
            values[axis] = value
        return values or dict.fromkeys(range(dim), 0.0)

    def _sample(self, label: str, function: Any) -> Array:
        with parallel.together(self._nodes.mesh.comm), np.errstate(all="ignore"):
            try:
                return np.broadcast_to(function(self._nodes.x.T), len(self._nodes.x)).astype(float)
            except Exception as error:
                raise InputError(
                    f"{label} must be a number, a formula or a NumPy function of x: {error}"
                ) from error

    def _evaluate(self, held: _Held, axis: int) -> Any:
        value = held.values[axis]
        if isinstance(value, Formula):
            numbers = {k: np.array([v]) for k, v in self._parameters.values.items()}
            return value(self._nodes.x[held.nodes].T, numbers)
        if isinstance(value, str):
            return self._parameters.values[value]
        return value[held.nodes] if isinstance(value, np.ndarray) else value

    def displacement(self) -> Array:
        """The prescribed displacement by node at the current parameters; zero where free."""
        u = np.zeros(self.holder.shape)
        for held in reversed(self._held):
            for axis in held.values:
                u[held.nodes, axis] = self._evaluate(held, axis)
        if self._nodes.geometry == "axisymmetric":
            u[self.axis_nodes, 0] = 0
        return u

    def check(self) -> None:
        """Refuse supports that are not finite or contradict each other."""
        comm = self._nodes.mesh.comm
        with parallel.together(comm):
            u = self.displacement()
        largest = comm.allreduce(float(np.abs(u[np.isfinite(u)]).max(initial=0)), MPI.MAX)
        with parallel.together(comm):
            for held in self._held:
                for axis in held.values:
                    wanted = np.broadcast_to(self._evaluate(held, axis), len(held.nodes))
                    with np.errstate(invalid="ignore"):
                        bad = ~(np.abs(wanted - u[held.nodes, axis]) <= 1e-6 * largest)
                    if bad.any():
                        node = held.nodes[bad][0]
                        rival = [*(h.name for h in self._held), "the axis"][self.holder[node, axis]]
                        cause = f"contradicts {rival}" if rival != held.name else "is not finite"
                        where = checks.position(self._nodes.x[node, : u.shape[1]])
                        raise InputError(f"u{'xyz'[axis]} of {held.name} {cause} at {where}")

    def reactions(self, forces: Array) -> dict[str, list[float]]:
        """The net force of each support on the body, from nodal `forces`.

        A support that meets a mirror plane is counted together with its image there.
        """
        nodes, result = self._nodes, {}
        for index, held in enumerate(self._held):
            own = np.where(self.holder == index, forces, 0)[: nodes.owned].sum(axis=0)
            force = nodes.mesh.comm.allreduce(np.array([*own, 0.0][:3]))
            low, high = self._extent(held.nodes)
            for mirror in self.mirrors:
                gap = min(abs(end[mirror.axis] - mirror.position) for end in (low, high))
                in_plane = high[mirror.axis] - low[mirror.axis] <= nodes.mesh.tolerance
                if gap <= nodes.mesh.tolerance and not in_plane:
                    force = 2 * force * (np.arange(3) != mirror.axis)
            if nodes.geometry == "axisymmetric":
                force[0] = 0
            result[held.name] = [float(value) + 0.0 for value in force]
        return result
