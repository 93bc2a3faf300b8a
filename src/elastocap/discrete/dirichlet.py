"""The unknowns that supports, mirror planes and the axis hold, and the forces on them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from elastocap.discrete.nodes import Nodes
from elastocap.meshes.cells import Array


class Prescription(NamedTuple):
    """A displacement component, one number or one for each held node, and what it depends on."""

    evaluate: Callable[[dict[str, float]], Any]
    parameters: Collection[str] = ()


@dataclass
class Mirror:
    axis: int
    position: float


@dataclass
class Held:
    """One support. `values` are by axis. On edges and points it has `nodes` but no `facets`."""

    name: str
    facets: Array
    nodes: Array
    values: dict[int, Prescription]
    mirror: Mirror | None = None


class Dirichlet:
    """`holder` numbers the support of each (node, axis): the first if several, or -1 if none.

    The axis comes after the last support.
    """

    def __init__(self, nodes: Nodes, supports: list[Held]) -> None:
        self._nodes, self.supports, mesh = nodes, supports, nodes.mesh
        self.holder = np.full((len(nodes.x), mesh.dim), -1)
        for index, held in reversed(list(enumerate(supports))):
            self.holder[np.ix_(held.nodes, list(held.values))] = index
        self.supported = self.holder >= 0
        self.axis_facets = self.axis_nodes = mesh.boundary[:0]
        if nodes.geometry == "axisymmetric":
            radii = mesh.corners(mesh.boundary, "facets")[..., 0]
            self.axis_facets = mesh.boundary[(radii <= mesh.tolerance).all(axis=1)]
            self.axis_nodes = np.flatnonzero(nodes.x[:, 0] <= mesh.tolerance)
            self.holder[self.axis_nodes, 0] = len(supports)
        cuts = [held.facets for held in supports if held.mirror]
        self.cut_facets = np.concatenate([self.axis_facets, *cuts])
        # `mirrors` has the first of the `planes` on each axis, which decides the images.
        self.planes = [held.mirror for held in supports if held.mirror]
        self.mirrors = list({plane.axis: plane for plane in reversed(self.planes)}.values())[::-1]
        self.copies = 2 ** len(self.mirrors)
        self.prescriptions = [value for held in supports for value in held.values.values()]
        self.parameters = {name for value in self.prescriptions for name in value.parameters}

    def displacement(self, parameters: dict[str, float]) -> Array:
        """The prescribed displacement by node; zero where free."""
        return self.by_node(lambda prescription: prescription.evaluate(parameters))

    def by_node(self, value_of: Callable[[Prescription], Any]) -> Array:
        u = np.zeros(self.holder.shape)
        for held in reversed(self.supports):
            for axis, prescription in held.values.items():
                u[held.nodes, axis] = value_of(prescription)
        u[self.axis_nodes, 0] = 0
        return u

    def reactions(self, forces: Array) -> dict[str, list[float]]:
        """The net force of each support on the body, from nodal `forces`.

        A support that meets a mirror plane is counted together with its image there.
        """
        nodes, result = self._nodes, {}
        for index, held in enumerate(self.supports):
            own = np.where(self.holder == index, forces, 0)[: nodes.owned].sum(axis=0)
            force = nodes.mesh.comm.allreduce(np.array([*own, 0.0][:3]))
            low, high = nodes.extent(held.nodes)
            has_facets = bool(nodes.mesh.count(held.facets))
            for mirror in self.mirrors:
                gap = min(abs(end[mirror.axis] - mirror.position) for end in (low, high))
                in_plane = high[mirror.axis] - low[mirror.axis] <= nodes.mesh.tolerance
                if gap <= nodes.mesh.tolerance and not (in_plane and has_facets):
                    force = 2 * force * (np.arange(3) != mirror.axis)
            if nodes.geometry == "axisymmetric":
                force[0] = 0
            result[held.name] = [float(value) + 0.0 for value in force]
        return result
