"""This module subdivides the cells of a given mesh into simplices of prescribed sizes.

DOLFINx bisects the simplices. Every subdivision starts again from the given cells, so it can also
be coarser than the one before.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.locator import Locator

# A simplex is bisected if it exceeds its target volume by this factor. Bisection halves a volume,
# so the volumes then lie on both sides of their targets.
OVERSIZE = math.sqrt(2)
# Edges of equal length are ranked by their distance from the body's centre, to keep its symmetry.
RADIAL_WARP = 1e-3
# Edges that are still equal are ranked by their direction, which is the same on periodic faces.
SKEW = 1e-9


@dataclass(frozen=True)
class Subdivision:
    """A Subdivision is a conforming set of simplices that tile the cells of a given mesh.

    `simplices` refers to the rows of `points`, which are placed as if the given cells were
    straight. `roots` is the given cell that each simplex lies in, and `reference` holds the
    positions of its corners in that cell's reference coordinates.
    """

    points: Array
    simplices: Array
    roots: Array
    reference: Array

    @classmethod
    def of_cells(cls, shape: str, points: Array, corners: Array) -> "Subdivision":
        """Return the coarsest subdivision of the cells with these `corners`.

        A quadrilateral or hexahedron is cut at its centre and at the centres of its faces, which
        preserves its symmetry.
        """
        reference = _tiles(shape)
        weights = cells.linear_weights(shape, reference.reshape(-1, reference.shape[2]))
        weights = np.round(weights * cells.MAX_CORNERS) / cells.MAX_CORNERS
        # Cells share a point if it lies between the same corners.
        between = [np.resize(np.flatnonzero(row > 0), cells.MAX_CORNERS) for row in weights]
        labels = cells.row_labels(corners[:, between].reshape(-1, cells.MAX_CORNERS))
        vertices = np.empty((labels.max() + 1, points.shape[1]))
        vertices[labels] = (weights @ points[corners]).reshape(len(labels), -1)
        roots = np.repeat(np.arange(len(corners)), len(reference))
        tiled = np.tile(reference, (len(corners), 1, 1))
        return cls(vertices, labels.reshape(len(roots), -1), roots, tiled)

    def __len__(self) -> int:
        return len(self.simplices)

    def bare(self) -> "Subdivision":
        """Return a copy without the cached properties, which is cheaper to send to other ranks."""
        return replace(self)

    @property
    def shape(self) -> str:
        return "triangle" if self.points.shape[1] == 2 else "tetrahedron"

    @cached_property
    def volumes(self) -> Array:
        """Return the volumes of the simplices, times 2 for triangles and 6 for tetrahedra."""
        x = self.points[self.simplices]
        return np.asarray(np.abs(np.linalg.det(x[:, 1:] - x[:, :1])))

    @cached_property
    def centres(self) -> Array:
        return np.asarray(self.points[self.simplices].mean(axis=1))

    @cached_property
    def pieces(self) -> Array:
        """Label the connected piece of each simplex by the first given cell in that piece."""
        components = cells.components(self.simplices)
        first = np.full(components.max() + 1, self.roots.max())
        np.minimum.at(first, components, self.roots)
        return np.asarray(first[components])

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.shape, 1, self.points[self.simplices], self.pieces)

    def refined_to(
        self, other: "Subdivision", volumes: Array, shifts: Sequence[Array] = ()
    ) -> "Subdivision":
        """Bisect this subdivision until its simplices have the target `volumes`.

        `volumes` gives one target for each simplex of `other`. Faces that lie one of the `shifts`
        apart keep matching cells.
        """
        current, unmet = self, np.arange(len(other))
        while True:
            targets = volumes[other._locator(current.centres, current.pieces).cell]
            containing = current._locator(other.centres[unmet], other.pieces[unmet]).cell
            np.minimum.at(targets, containing, volumes[unmet])
            unmet = unmet[current.volumes[containing] > OVERSIZE * volumes[unmet]]
            if not (is_large := current.volumes > OVERSIZE * targets).any():
                return current
            current = current._bisected(is_large, shifts)

    def _bisected(self, chosen: Array, shifts: Sequence[Array]) -> "Subdivision":
        """Bisect the longest edge of each `chosen` simplex, and return the conforming result.

        If an edge is split, so are its periodic images under the `shifts`.
        """
        warped, dim = _warped(self.points), self.points.shape[1]
        element = basix.ufl.element("Lagrange", self.shape, 1, shape=(dim,))
        mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, self.simplices, element, warped)
        mesh.topology.create_connectivity(dim, 1)
        order = np.asarray(mesh.topology.original_cell_index)
        edges = mesh.topology.connectivity(dim, 1).array.reshape(len(self), -1)[order.argsort()]
        ends = self.simplices[:, cells.edge_corners(self.shape)]
        longest = np.linalg.norm(warped[ends[..., 0]] - warped[ends[..., 1]], axis=2).argmax(axis=1)
        marked = np.unique(edges[chosen, longest[chosen]])
        middles = np.empty((edges.max() + 1, dim))
        middles[edges] = self.points[ends].mean(axis=2)
        pieces = np.empty(len(middles), dtype=int)
        pieces[edges] = self.pieces[:, None]
        while True:
            finer, parents, _ = dolfinx.mesh.refine(mesh, marked.astype(np.int32), None)
            parents = order[parents[finer.topology.original_cell_index]]
            children = self._children(finer, parents, warped)
            if not len(unsplit := _unsplit_images(middles, pieces, children, shifts)):
                return children
            marked = np.union1d(marked, unsplit)

    def _children(self, finer: dolfinx.mesh.Mesh, parents: Array, warped: Array) -> "Subdivision":
        """Return the subdivision that corresponds to DOLFINx's refinement of the `warped` mesh.

        Each new corner is a corner or an edge midpoint of its parent, so rounding its barycentric
        coordinates to halves removes the warp exactly.
        """
        simplices = np.array(finer.geometry.dofmaps[0], dtype=np.int64)
        parent_corners = warped[self.simplices[parents]]
        offsets = finer.geometry.x[simplices, : warped.shape[1]] - parent_corners[:, :1]
        barycentric = (
            np.round(2 * offsets @ np.linalg.inv(parent_corners[:, 1:] - parent_corners[:, :1])) / 2
        )
        weights = np.concatenate([1 - barycentric.sum(axis=2, keepdims=True), barycentric], axis=2)
        assert weights.min() >= 0, "a child lies outside its parent"
        points = np.empty((simplices.max() + 1, warped.shape[1]))
        points[simplices] = weights @ self.points[self.simplices[parents]]
        return Subdivision(
            points, simplices, self.roots[parents], weights @ self.reference[parents]
        )


def _tiles(shape: str) -> Array:
    """Return the simplices that tile the reference cell, indexed by (simplex, corner, axis)."""
    vertices, dim = cells.corners(shape), cells.DIMENSION[shape]
    if len(vertices) == dim + 1:
        return vertices[None]
    centre, edges = vertices.mean(axis=0), cells.edge_corners(shape)
    if dim == 2:
        return np.array([[*vertices[edge], centre] for edge in edges])
    pairs = product(edges, cells.facet_corners(shape))
    return np.array(
        [
            [*vertices[edge], vertices[face].mean(axis=0), centre]
            for edge, face in pairs
            if np.isin(edge, face).all()
        ]
    )


def _warped(points: Array) -> Array:
    """Return the points at unit size, slightly distorted to break ties between edge lengths."""
    low, high = points.min(axis=0), points.max(axis=0)
    x = (points - (low + high) / 2) / (high - low).max()
    x = x * (1 + RADIAL_WARP * (x**2).sum(axis=1, keepdims=True))
    ray = cells.SKEW_RAY[: x.shape[1]]
    return np.asarray(x + SKEW * np.outer(x @ ray, ray))


def _unsplit_images(
    middles: Array, pieces: Array, finer: Subdivision, shifts: Sequence[Array]
) -> Array:
    """Return the edges that are not split although one of their periodic images is.

    The edges are given by their midpoints `middles` and their `pieces`. An edge is split if its
    midpoint is a vertex of the same piece in the `finer` subdivision.
    """
    if not shifts:
        return np.zeros(0, dtype=int)
    from scipy.spatial import KDTree

    tolerance, is_split = np.empty(len(middles)), np.empty(len(middles), dtype=bool)
    for piece in np.unique(pieces):
        own = middles[is_own := pieces == piece]
        vertices = finer.points[np.unique(finer.simplices[finer.pieces == piece])]
        tolerance[is_own] = KDTree(own).query(own, [2])[0][:, 0] / 100
        is_split[is_own] = KDTree(vertices).query(own)[0] < tolerance[is_own]
    distance_to = KDTree(middles[is_split]).query
    has_split_image = np.zeros(len(middles), dtype=bool)
    for shift, sign in product(shifts, (1, -1)):
        has_split_image |= distance_to(middles + sign * shift[: middles.shape[1]])[0] < tolerance
    return np.flatnonzero(has_split_image & ~is_split)
