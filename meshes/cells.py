"""Cell shapes and node orders. Nodes are matched by where they sit in the reference cell."""

from functools import cache
from itertools import permutations, product
from typing import Any, NamedTuple

import basix
import numpy as np

type Array = np.ndarray[Any, Any]

DIMENSION = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
DIMENSION |= {"point": 0, "prism": 3, "pyramid": 3}
FACET_SHAPE = {"triangle": "interval", "quadrilateral": "interval"}
FACET_SHAPE |= {"tetrahedron": "triangle", "hexahedron": "quadrilateral"}
SOLVABLE = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
# The kinds of entity, by their place in Basix's lists. Only a 3D mesh has edges beside its facets.
KINDS = {"cells": -1, "facets": -2, "edges": 1, "points": 0}
# No mesh is aligned with this direction.
SKEW_RAY = np.array([0.5377, 0.8339, 0.3188])

# VTK's order, which XDMF and Abaqus share: the corners as Basix numbers them, then every
# further node as the VTK corners that it lies between.
_VTK_CORNERS = {
    "interval": [0, 1],
    "triangle": [0, 1, 2],
    "quadrilateral": [0, 1, 3, 2],
    "tetrahedron": [0, 1, 2, 3],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
    "prism": [0, 1, 2, 3, 4, 5],
    "pyramid": [0, 1, 3, 2, 4],
}
_VTK_BETWEEN = {
    "interval": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30 0123",
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
    "prism": "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "pyramid": "01 12 23 30 04 14 24 34 0123",
}
# Nastran and Exodus have the upright edges before the top ones.
UPRIGHTS_FIRST = {
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0347 1256 0145 2367",
    "prism": "01 12 20 03 14 25 34 45 53 0143 1254 2035",
}
MAX_CORNERS = 8


@cache
def lagrange(shape: str, degree: int) -> Any:
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, basix.CellType[shape], degree, variant)


def corners(shape: str) -> Array:
    return np.asarray(basix.geometry(basix.CellType[shape]))


def entity_corners(shape: str, kind: str) -> Array:
    """The local corners of each of a cell's entities of this `kind`."""
    return np.array(basix.topology(basix.CellType[shape])[KINDS[kind]])


def entity_nodes(shape: str, degree: int, kind: str) -> Array:
    """Likewise, all their local nodes."""
    return np.array(lagrange(shape, degree).entity_closure_dofs[KINDS[kind]])


def facet_corners(shape: str) -> Array:
    return entity_corners(shape, "facets")


def edge_corners(shape: str) -> Array:
    return entity_corners(shape, "edges")


class Side(NamedTuple):
    """Of a reference facet: its `corners`, and the `outward` normal times its length."""

    corners: Array
    outward: Array


def facet_sides(shape: str) -> list[Side]:
    """The edges of a facet of this `shape`, or the ends of an interval."""
    if shape == "interval":
        return [Side(np.array([end]), np.array([2.0 * end - 1])) for end in (0, 1)]
    x, sides = corners(shape), []
    for ends in edge_corners(shape):
        across, up = x[ends[1]] - x[ends[0]]
        normal = np.array([up, -across])
        sides.append(Side(ends, normal * np.sign(normal @ (x[ends[0]] - x.mean(axis=0))) + 0.0))
    return sides


def facet_nodes(shape: str, degree: int) -> Array:
    return entity_nodes(shape, degree, "facets")


def vtk_nodes(shape: str, count: int, between: str | None = None) -> Array:
    """The reference positions of a VTK cell's `count` nodes, or of those `between` its corners."""
    vertices = corners(shape)[_VTK_CORNERS[shape]]
    words = (between or _VTK_BETWEEN[shape]).split()
    further = [vertices[list(map(int, word))].mean(axis=0) for word in words]
    return np.vstack([vertices, further])[:count]


def linear_weights(shape: str, points: Array) -> Array:
    """The share of each corner in each of the reference `points`."""
    return np.asarray(lagrange(shape, 1).tabulate(0, np.ascontiguousarray(points))[0, :, :, 0])


def match_nodes(wanted: Array, available: Array) -> Array:
    """For each wanted reference position its index in `available`, or -1."""
    distance = np.abs(wanted[:, None] - available[None]).max(axis=2)
    return np.where(distance.min(axis=1) < 1e-9, distance.argmin(axis=1), -1)


def linear_subcells(shape: str, degree: int) -> Array:
    """Linear cells, in VTK's order, that tile a cell through all its Lagrange nodes."""
    dim = DIMENSION[shape]
    vertices = vtk_nodes(shape, len(corners(shape)))
    tiles = []
    for origin in product(range(degree), repeat=dim):
        if len(vertices) > dim + 1:
            tiles.append(origin + vertices)
            continue
        # Kuhn's simplices tile the region x ≥ y ≥ z, which a shear maps to the reference cell.
        for axes in permutations(range(dim)):
            path = origin + np.vstack([np.zeros(dim), np.eye(dim)[list(axes)].cumsum(axis=0)])
            tile = -np.diff(path, axis=1, append=0)
            if tile.min() >= 0:
                upright = np.linalg.det(tile[1:] - tile[0]) > 0
                tiles.append(tile if upright else tile[[1, 0, *range(2, dim + 1)]])
    nodes = lagrange(shape, degree).points
    return np.array([match_nodes(tile / degree, nodes) for tile in tiles])


def jacobians(shape: str, degree: int, nodes: Array, points: Array) -> Array:
    """det(∂X/∂ξ) of the cells `nodes` (cell, node, axis) at the reference `points`."""
    slopes = lagrange(shape, degree).tabulate(1, np.ascontiguousarray(points))[1:, :, :, 0]
    relative = nodes - nodes[:, :1]
    return np.stack([np.linalg.det(slopes[:, q] @ relative) for q in range(len(points))], axis=1)


def orientations(shape: str, degree: int, nodes: Array) -> Array:
    """For the cells `nodes` (cell, node, axis): 1, or -1 if mirrored, or 0 if flat or tangled."""
    reference = lagrange(shape, degree).points
    centre = reference.mean(axis=0)
    # Slightly inside, since a corner angle of 180° is poor but solvable.
    volumes = jacobians(shape, degree, nodes, centre + 0.9 * (reference - centre))
    sign = np.sign(volumes.sum(axis=1))
    size = np.ptp(nodes, axis=1).max(axis=1) ** nodes.shape[2]
    return np.asarray(sign * ((volumes * sign[:, None]).min(axis=1) > 1e-11 * size))


def position_tolerance(extent: Array, shortest_edge: float) -> float:
    """Within this distance, positions in a mesh count as the same."""
    return float(min(1e-7 * extent.max(), 1e-2 * shortest_edge))


def row_labels(rows: Array) -> Array:
    """Labels from 0 up that are equal for rows holding the same set of numbers."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    starts = np.ones(len(rows), dtype=bool)
    starts[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = starts.cumsum() - 1
    return labels


def first_rows(rows: Array) -> Array:
    """The places of the rows whose set of numbers no earlier row has."""
    return np.sort(np.unique(row_labels(rows), return_index=True)[1])


def distinct_counts(rows: Array) -> Array:
    """How many different numbers each row holds."""
    return np.asarray(1 + np.count_nonzero(np.diff(np.sort(rows)), axis=-1))


def node_sets(rows: Array) -> Array:
    """Corners without repeats, filled up with -1: a collapsed brick's equal those of its prism."""
    rows = np.sort(rows)
    rows[:, 1:][rows[:, 1:] == rows[:, :-1]] = -1
    return np.sort(np.pad(rows, [(0, 0), (MAX_CORNERS - rows.shape[1], 0)], constant_values=-1))


def components(shared: Array) -> Array:
    """Labels of the rows of `shared` that are connected through their entries."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, width = shared.shape
    size = count + shared.max() + 1
    links = (np.repeat(np.arange(count), width), count + shared.ravel())
    graph = coo_array((np.ones(shared.size, dtype=np.int8), links), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1][:count])
