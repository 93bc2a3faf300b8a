"""This module locates points in Lagrange cells, and projects points onto their facets.

It works in any unit of length, and in curved cells.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import basix
import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# A point may lie this many cell sizes outside the mesh, as those of a curved surface do.
REACH = 0.1
# A curved cell bulges beyond its nodes by less than this fraction of its size.
BULGE = 0.25
# Cells share a point if their distances from it differ by less than this many cell sizes.
TIE = 1e-7
# The facets of this many of the nearest samples are searched. A facet has 4 to 16 samples.
NEAREST_SAMPLES = 12
_ITERATIONS = 20


class PulledBack(NamedTuple):
    """PulledBack holds `positions` in the reference cell, and how far `outside` it they are."""

    positions: Array
    outside: Array


def pull_back(shape: str, degree: int, offsets: Array) -> PulledBack:
    """Find the reference position of one point in each cell by Newton's method.

    `offsets` holds the coordinates of the nodes relative to the point, indexed by (cell, node,
    axis). Where the iteration does not converge, the point counts as infinitely far outside.
    """
    element = cells.lagrange(shape, degree)
    positions = np.tile(element.points.mean(axis=0), (len(offsets), 1))
    steps = np.zeros_like(positions)
    for _ in range(_ITERATIONS if len(offsets) else 0):
        values = np.einsum("dcn,cnx->cxd", element.tabulate(1, positions)[..., 0], offsets)
        steps = (np.linalg.pinv(values[..., 1:]) @ values[..., :1])[..., 0]
        positions = np.clip(positions - steps, -1, 2)
        if np.abs(steps).max() < 1e-11:
            break
    is_simplex = shape in ("triangle", "tetrahedron")
    beyond = (positions.sum(axis=1) if is_simplex else positions.max(axis=1)) - 1
    outside = np.maximum(beyond, -positions.min(axis=1))
    return PulledBack(positions, np.where(np.abs(steps).max(axis=1) < 1e-9, outside, np.inf))


@dataclass
class Places:
    """Places give the cells and reference positions of a set of points.

    Each row puts the point with the number `point` at a reference `position` in a `cell`, which has
    the `nodes`. A point that several cells share has a row for each of them.
    """

    shape: str
    degree: int
    point: Array
    cell: Array
    nodes: Array
    position: Array

    def only(self, rows: Array) -> "Places":
        """Return the places in these `rows`."""
        arrays = {key: getattr(self, key)[rows] for key in ("point", "cell", "nodes", "position")}
        return replace(self, **arrays)

    @cached_property
    def _basis(self) -> Array:
        """Return the shape functions and their gradients, indexed by (derivative, row, node)."""
        element = cells.lagrange(self.shape, self.degree)
        return np.asarray(element.tabulate(1, np.ascontiguousarray(self.position))[..., 0])

    @property
    def weights(self) -> Array:
        """Return the values of the shape functions, indexed by (row, node)."""
        return np.asarray(self._basis[0])

    def values(self, by_node: Array) -> Array:
        """Interpolate the nodal values `by_node`. The result is indexed by (row, component)."""
        return np.asarray(np.einsum("rn,rnx->rx", self.weights, by_node[self.nodes]))

    def slopes(self, by_node: Array) -> Array:
        """Return the reference gradient of nodal values, indexed by (row, component, axis)."""
        nodal = by_node[self.nodes]
        return np.asarray(np.einsum("drn,rnx->rxd", self._basis[1:], nodal - nodal[:, :1]))

    def mean(self, by_row: Array) -> Array:
        """Return for each point the mean of `by_row` over the rows of that point."""
        counts = np.bincount(self.point)
        sums = np.zeros((len(counts), *by_row.shape[1:]))
        np.add.at(sums, self.point, by_row)
        return np.asarray((sums.T / counts).T)

    def least(self, by_row: Array) -> Array:
        """Return for each row the minimum of `by_row` over all rows of the same point."""
        minima = np.full(self.point.max(initial=0) + 1, np.inf)
        np.minimum.at(minima, self.point, by_row)
        return np.asarray(minima[self.point])


class Projections(NamedTuple):
    """Feet are the closest-point projections of points onto a set of facets.

    For each row of `places` they give the index of the `facet` in that set, the outward `normal`,
    the `distance` from the point, and the `size` of the facet.
    """

    places: Places
    facet: Array
    normal: Array
    distance: Array
    size: Array


@dataclass
class Cells:
    """Cells are Lagrange cells in which points can be located.

    `nodes` is indexed by (cell, node), and refers to the rows of the coordinates `x`.
    """

    shape: str
    degree: int
    nodes: Array
    x: Array

    def _places(self, point: Array, cell: Array, position: Array) -> Places:
        return Places(self.shape, self.degree, point, cell, self.nodes[cell], position)

    def locate(self, points: Array) -> Places:
        """Return the places of the `points`. A point that is in no cell gets no row."""
        from scipy.spatial import KDTree

        coordinates = self.x[self.nodes]
        low, high = coordinates.min(axis=1), coordinates.max(axis=1)
        half_widths = (high - low) / 2 + BULGE * (high - low).max(axis=1, keepdims=True)
        centres = (low + high) / 2
        near = KDTree(points).query_ball_point(centres, half_widths.max(axis=1), p=np.inf)
        cell = np.repeat(np.arange(len(near)), [len(neighbours) for neighbours in near])
        point = np.concatenate(near).astype(int)
        in_box = (np.abs(points[point] - centres[cell]) <= half_widths[cell]).all(axis=1)
        point, cell = point[in_box], cell[in_box]
        position, outside = pull_back(
            self.shape, self.degree, coordinates[cell] - points[point, None]
        )
        places = self._places(point, cell, position)
        return places.only((outside <= REACH) & (outside <= places.least(outside).clip(0) + TIE))

    def nearest(self, facets: Array, points: Array) -> Projections:
        """Project each of the `points` onto the nearest of the `facets`.

        The facets are numbered as `cell * facets per cell + local facet`.
        """
        from scipy.spatial import KDTree

        cell, local = np.divmod(facets, len(cells.facet_corners(self.shape)))
        facet_shape = cells.FACET_SHAPE[self.shape]
        samples = basix.make_quadrature(basix.CellType[facet_shape], 6)[0]
        facet = np.repeat(np.arange(len(facets)), len(samples))
        parameters = np.tile(samples, (len(facets), 1))
        sampled = self._on_facets(facet, cell[facet], local[facet], parameters).values(self.x)
        ranks = np.arange(1, 1 + min(NEAREST_SAMPLES, len(sampled)))
        near = KDTree(sampled).query(points, ranks)[1] // len(samples)
        point, facet = np.divmod(
            np.unique(np.arange(len(points))[:, None] * len(facets) + near), len(facets)
        )
        places = self._project(points, point, cell[facet], local[facet])
        distance = np.linalg.norm(points[point] - places.values(self.x), axis=1)
        corners = np.take_along_axis(places.nodes, cells.facet_corners(self.shape)[local[facet]], 1)
        size = np.ptp(self.x[corners], axis=1).max(axis=1)
        kept = distance <= places.least(distance) + TIE * size
        places, facet = places.only(kept), facet[kept]
        normal = self.normals(places, local[facet])
        return Projections(places, facet, normal, distance[kept], size[kept])

    def _frames(self, local: Array) -> tuple[Array, Array]:
        """Return the first corner of each `local` reference facet, and the edge vectors from it."""
        corners = cells.corners(self.shape)[cells.facet_corners(self.shape)[local]]
        return corners[:, 0], corners[:, 1 : corners.shape[2]] - corners[:, :1]

    def _on_facets(self, point: Array, cell: Array, local: Array, parameters: Array) -> Places:
        """Return the places on the `local` facets that have these coordinates within the facet."""
        origin, edges = self._frames(local)
        return self._places(point, cell, origin + np.einsum("re,red->rd", parameters, edges))

    def _project(self, points: Array, point: Array, cell: Array, local: Array) -> Places:
        """Return the place on each facet that is nearest to its point, by Gauss-Newton steps."""
        edges, facet_shape = self._frames(local)[1], cells.FACET_SHAPE[self.shape]
        parameters = np.tile(cells.corners(facet_shape).mean(axis=0), (len(point), 1))
        for _ in range(_ITERATIONS):
            places = self._on_facets(point, cell, local, parameters)
            tangents = places.slopes(self.x) @ edges.mT
            residual = points[point] - places.values(self.x)
            moved = (parameters + (np.linalg.pinv(tangents) @ residual[..., None])[..., 0]).clip(
                0, 1
            )
            if facet_shape == "triangle":
                moved /= moved.sum(axis=1, keepdims=True).clip(1)
            change, parameters = np.abs(moved - parameters).max(), moved
            if change < 1e-11:
                break
        return self._on_facets(point, cell, local, parameters)

    def facet_normals(self, facets: Array) -> Array:
        """Return the outward unit normal at the centre of each of the `facets`."""
        cell, local = np.divmod(facets, len(cells.facet_corners(self.shape)))
        middle = cells.corners(cells.FACET_SHAPE[self.shape]).mean(axis=0)
        parameters = np.tile(middle, (len(facets), 1))
        return self.normals(self._on_facets(np.arange(len(facets)), cell, local, parameters), local)

    def normals(self, places: Places, local: Array) -> Array:
        """Return the outward unit normals at `places` on the facets with these `local` numbers."""
        outward = basix.cell.facet_outward_normals(basix.CellType[self.shape])[local]
        normals = np.linalg.solve(places.slopes(self.x).mT, outward[..., None])[..., 0]
        return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))
