"""This module holds the Lagrange nodes of a mesh, and the sizes of its cells."""

from typing import Any

import basix.ufl
import dolfinx
import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh


def lagrange_element(mesh: Mesh, degree: int, shape: tuple[int, ...] | None = None) -> Any:
    """Return the Lagrange element with equally spaced nodes for the cells of `mesh`."""
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element("Lagrange", mesh.shape, degree, variant, shape=shape)


class Nodes:
    """A Nodes object holds the Lagrange nodes of one degree, and sums values at them.

    Arrays by node hold this rank's `owned` nodes, then its ghosts. `x` are their positions, and
    `of_cell` their numbers by (cell, node). Sizes and volumes of cells are in units of `length`.
    `local_volume` is the volume over the squared size, which gives small cells more weight.
    """

    def __init__(self, mesh: Mesh, degree: int, geometry: str) -> None:
        self.mesh, self.degree, self.geometry = mesh, degree, geometry
        self.space = dolfinx.fem.functionspace(mesh.dolfinx, lagrange_element(mesh, degree))
        self.index_map = self.space.dofmap.index_map
        self.owned = self.index_map.size_local
        self.of_cell = self.space.dofmap.list
        self.x = self.space.tabulate_dof_coordinates()
        # The reference length is the body's thickness, which sets its elastocapillary response.
        self.length = float(np.ptp(mesh.bounds, axis=0).min())
        coordinates = mesh.cell_nodes()[:, :, : mesh.dim]
        self.cell_size = np.linalg.norm(np.ptp(coordinates, axis=1), axis=1) / self.length
        points, weights = basix.make_quadrature(basix.CellType[mesh.shape], 2)
        volume = cells.jacobians(mesh.shape, mesh.degree, coordinates / self.length, points)
        self.cell_volume = np.abs(volume) @ weights
        if geometry == "axisymmetric":
            self.cell_volume *= 2 * np.pi * coordinates[:, :, 0].mean(axis=1) / self.length
        # The local volumes are scaled so that they have the same sum as the cells' volumes.
        local = self.cell_volume / self.cell_size**2
        self.volume, total = mesh.comm.allreduce(np.array([self.cell_volume.sum(), local.sum()]))
        self.local_volume = local * (self.volume / total)
        sizes = np.array(mesh.comm.allgather([self.cell_size.min(), self.cell_size.max()]))
        self.finest, self.grading = float(sizes.min()), float(sizes.max() / sizes.min())
        self.aspect_factor = _aspect_factor(mesh, coordinates)

    def total(self, nodes: Array, values: Array) -> Array:
        """Sum `values`, with a trailing axis of components, at `nodes` over all ranks."""
        width = values.shape[-1]
        vector = dolfinx.la.vector(self.index_map, width)
        sums = vector.array.reshape(-1, width)
        for i in range(width):
            sums[:, i] = np.bincount(nodes.ravel(), values[..., i].ravel(), len(sums))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.scatter_forward()
        return np.array(sums)

    def average(self, nodes: Array, values: Array) -> Array:
        """Return by node the mean over all ranks of the `values` given at `nodes`, or else zero."""
        counted = np.concatenate([values, np.ones((*nodes.shape, 1))], axis=2)
        sums = self.total(nodes, counted)
        return np.asarray(sums[:, :-1] / np.maximum(sums[:, -1:], 1))

    def towards_cells(self, x: Array) -> Array:
        """Return the vector from each nodal position in `x` to the mean centre of its cells."""
        by_cell = x[self.of_cell]
        return self.average(self.of_cell, by_cell.mean(axis=1, keepdims=True) - by_cell)

    def extent(self, nodes: Array) -> tuple[Array, Array]:
        """Return the least and the greatest coordinates of `nodes` over all ranks."""
        x, comm = self.x[nodes], self.mesh.comm
        low = np.min(comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
        return low, np.max(comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)

    def of_entities(self, members: Array, kind: str) -> Array:
        """Return the node numbers by (entity, node) for the `members` of this kind of entity."""
        cell, local = np.divmod(members, self.mesh.per_cell(kind))
        on_entity = cells.entity_nodes(self.mesh.shape, self.degree, kind)
        return np.asarray(self.of_cell[cell[:, None], on_entity[local]])

    def of_facet(self, facets: Array) -> Array:
        """Return the node numbers of these facets by (facet, node)."""
        return self.of_entities(facets, "facets")

    def touching(self, members: Array, kind: str = "facets") -> Array:
        """Return the nodes on these entities, also where the entity belongs to another rank."""
        nodes = self.of_entities(members, kind)
        return np.flatnonzero(self.total(nodes, np.ones((*nodes.shape, 1))))


def _aspect_factor(mesh: Mesh, coordinates: Array) -> float:
    """Return a factor that is about 1 for a cubic mesh, and less for a slender or flat one.

    It is the number of cells in a cube with the same cross-section, over the number in the mesh.
    The cross-section is the fewest cells that a coordinate plane through the middle cuts.
    """
    if mesh.dim < 3:
        return 1.0
    low, high = coordinates.min(axis=1), coordinates.max(axis=1)
    middle = mesh.comm.allreduce((low + high).sum(axis=0)) / (2 * mesh.cell_count)
    cut = mesh.comm.allreduce(((low <= middle) & (middle < high)).sum(axis=0))
    # A plane that passes between separate bodies cuts no cell, and is ignored.
    section = cut[cut > 0].min(initial=mesh.cell_count)
    per_brick = 6 if mesh.shape == "tetrahedron" else 1
    return float(min((section / per_brick) ** 1.5 / (mesh.cell_count / per_brick), 1))
