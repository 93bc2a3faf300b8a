"""Find points in Lagrange cells and on their facets, in any units and in curved cells."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import basix
import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# In cell sizes: a point of a curved surface lies just outside its polygonal mesh.
REACH = 0.1
# A curved cell bulges beyond its nodes by less than this share of its size.
BULGE = 0.25
# In cell sizes: cells that are as near to a point as this share it.
TIE = 1e-7
# The facets of so many of the nearest samples are searched. A facet has 4 to 16 samples.
NEAREST_SAMPLES = 12
_ITERATIONS = 20


class PulledBack(NamedTuple):
    """`positions` in the reference cell, and how far `outside` it they are."""

    positions: Array
    outside: Array


def pull_back(shape: str, degree: int, offsets: Array) -> PulledBack:
    """Where the origin is in each of the cells `offsets` (cell, node, axis)."""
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
    """Each row puts the point number `point` at a reference `position` of a `cell`.

    A point that several cells share has a row for each. `nodes` are the cell's.
    """

    shape: str
    degree: int
    point: Array
    cell: Array
    nodes: Array
    position: Array

    def only(self, rows: Array) -> "Places":
        arrays = {key: getattr(self, key)[rows] for key in ("point", "cell", "nodes", "position")}
        return replace(self, **arrays)

    @cached_property
    def _basis(self) -> Array:
        element = cells.lagrange(self.shape, self.degree)
        return np.asarray(element.tabulate(1, np.ascontiguousarray(self.position))[..., 0])

    @property
    def weights(self) -> Array:
        """By (row, node), the basis functions."""
        return np.asarray(self._basis[0])

    def values(self, by_node: Array) -> Array:
        return np.asarray(np.einsum("rn,rnx->rx", self.weights, by_node[self.nodes]))

    def slopes(self, by_node: Array) -> Array:
        """By (row, component, reference axis)."""
        own = by_node[self.nodes]
        return np.asarray(np.einsum("drn,rnx->rxd", self._basis[1:], own - own[:, :1]))

    def mean(self, by_row: Array) -> Array:
        """By point, the mean of its rows."""
        counts = np.bincount(self.point)
        sums = np.zeros((len(counts), *by_row.shape[1:]))
        np.add.at(sums, self.point, by_row)
        return np.asarray((sums.T / counts).T)

    def least(self, by_row: Array) -> Array:
        """By row, the least value among the rows of its point."""
        least = np.full(self.point.max(initial=0) + 1, np.inf)
        np.minimum.at(least, self.point, by_row)
        return np.asarray(least[self.point])


class Feet(NamedTuple):
    """The nearest `places` on some facets. By row, the `facet`'s number among them, and so on."""

    places: Places
    facet: Array
    normal: Array
    distance: Array
    size: Array


@dataclass
class Cells:
    """Lagrange cells with the `nodes` (cell, node), which are at `x`."""

    shape: str
    degree: int
    nodes: Array
    x: Array

    def _places(self, point: Array, cell: Array, position: Array) -> Places:
        return Places(self.shape, self.degree, point, cell, self.nodes[cell], position)

    def locate(self, points: Array) -> Places:
        """Points that are in no cell have no row."""
        from scipy.spatial import KDTree

        corners = self.x[self.nodes]
        low, high = corners.min(axis=1), corners.max(axis=1)
        halves = (high - low) / 2 + BULGE * (high - low).max(axis=1, keepdims=True)
        centres = (low + high) / 2
        near = KDTree(points).query_ball_point(centres, halves.max(axis=1), p=np.inf)
        cell = np.repeat(np.arange(len(near)), [len(found) for found in near])
        point = np.concatenate(near).astype(int)
        in_box = (np.abs(points[point] - centres[cell]) <= halves[cell]).all(axis=1)
        point, cell = point[in_box], cell[in_box]
        position, outside = pull_back(self.shape, self.degree, corners[cell] - points[point, None])
        places = self._places(point, cell, position)
        return places.only((outside <= REACH) & (outside <= places.least(outside).clip(0) + TIE))

    def nearest(self, facets: Array, points: Array) -> Feet:
        """On `facets`, which are numbered as `cell * facets per cell + local facet`."""
        from scipy.spatial import KDTree

        cell, local = np.divmod(facets, len(cells.facet_corners(self.shape)))
        side = cells.FACET_SHAPE[self.shape]
        samples = basix.make_quadrature(basix.CellType[side], 6)[0]
        facet = np.repeat(np.arange(len(facets)), len(samples))
        along = np.tile(samples, (len(facets), 1))
        sampled = self._on_facets(facet, cell[facet], local[facet], along).values(self.x)
        ranks = np.arange(1, 1 + min(NEAREST_SAMPLES, len(sampled)))
        near = KDTree(sampled).query(points, ranks)[1] // len(samples)
        point, facet = np.divmod(
            np.unique(np.arange(len(points))[:, None] * len(facets) + near), len(facets)
        )
        places = self._descend(points, point, cell[facet], local[facet])
        distance = np.linalg.norm(points[point] - places.values(self.x), axis=1)
        corners = np.take_along_axis(places.nodes, cells.facet_corners(self.shape)[local[facet]], 1)
        size = np.ptp(self.x[corners], axis=1).max(axis=1)
        kept = distance <= places.least(distance) + TIE * size
        places, facet = places.only(kept), facet[kept]
        normal = self.normals(places, local[facet])
        return Feet(places, facet, normal, distance[kept], size[kept])

    def _frames(self, local: Array) -> tuple[Array, Array]:
        """In the reference cell, each facet's first corner and the edges from it."""
        corners = cells.corners(self.shape)[cells.facet_corners(self.shape)[local]]
        return corners[:, 0], corners[:, 1 : corners.shape[2]] - corners[:, :1]

    def _on_facets(self, point: Array, cell: Array, local: Array, along: Array) -> Places:
        origin, edges = self._frames(local)
        return self._places(point, cell, origin + np.einsum("re,red->rd", along, edges))

    def _descend(self, points: Array, point: Array, cell: Array, local: Array) -> Places:
        """By Gauss and Newton's method, to where each facet comes nearest its point."""
        edges, side = self._frames(local)[1], cells.FACET_SHAPE[self.shape]
        along = np.tile(cells.corners(side).mean(axis=0), (len(point), 1))
        for _ in range(_ITERATIONS):
            places = self._on_facets(point, cell, local, along)
            tangents = places.slopes(self.x) @ edges.mT
            miss = points[point] - places.values(self.x)
            moved = (along + (np.linalg.pinv(tangents) @ miss[..., None])[..., 0]).clip(0, 1)
            if side == "triangle":
                moved /= moved.sum(axis=1, keepdims=True).clip(1)
            change, along = np.abs(moved - along).max(), moved
            if change < 1e-11:
                break
        return self._on_facets(point, cell, local, along)

    def facet_normals(self, facets: Array) -> Array:
        """At their middles, out of their cells."""
        cell, local = np.divmod(facets, len(cells.facet_corners(self.shape)))
        middle = cells.corners(cells.FACET_SHAPE[self.shape]).mean(axis=0)
        along = np.tile(middle, (len(facets), 1))
        return self.normals(self._on_facets(np.arange(len(facets)), cell, local, along), local)

    def normals(self, places: Places, local: Array) -> Array:
        """Out of their cells, at `places` on the facets with the `local` numbers."""
        outward = basix.cell.facet_outward_normals(basix.CellType[self.shape])[local]
        normals = np.linalg.solve(places.slopes(self.x).mT, outward[..., None])[..., 0]
        return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))
