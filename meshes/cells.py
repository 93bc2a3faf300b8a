"""This module describes the shapes of cells and the orders of their nodes.

Nodes are matched between two orders by their positions in the reference cell. The module also has
functions that compare rows of node numbers as sets.
"""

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
# Each kind of entity has this index in Basix's lists. Only in 3D do edges differ from facets.
KINDS = {"cells": -1, "facets": -2, "edges": 1, "points": 0}
# No mesh is aligned with this direction.
SKEW_RAY = np.array([0.5377, 0.8339, 0.3188])

# These tables give VTK's node order, which XDMF and Abaqus share. The first lists the corners by
# their Basix numbers. The second gives each further node by the VTK corners that it lies between.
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
# Nastran and Exodus list the nodes of the vertical edges before those of the top edges.
VERTICAL_EDGES_FIRST = {
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0347 1256 0145 2367",
    "prism": "01 12 20 03 14 25 34 45 53 0143 1254 2035",
}
MAX_CORNERS = 8


@cache
def lagrange(shape: str, degree: int) -> Any:
    """Return Basix's Lagrange element with equally spaced nodes."""
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, basix.CellType[shape], degree, variant)


def corners(shape: str) -> Array:
    """Return the coordinates of the corners of the reference cell."""
    return np.asarray(basix.geometry(basix.CellType[shape]))


def entity_corners(shape: str, kind: str) -> Array:
    """Return the local corner numbers of each of a cell's entities of this `kind`."""
    return np.array(basix.topology(basix.CellType[shape])[KINDS[kind]])


def entity_nodes(shape: str, degree: int, kind: str) -> Array:
    """Return the local numbers of all nodes on each of a cell's entities of this `kind`."""
    return np.array(lagrange(shape, degree).entity_closure_dofs[KINDS[kind]])


def facet_corners(shape: str) -> Array:
    """Return the local corner numbers of each facet of a cell."""
    return entity_corners(shape, "facets")


def edge_corners(shape: str) -> Array:
    """Return the local corner numbers of each edge of a cell."""
    return entity_corners(shape, "edges")


class Side(NamedTuple):
    """A Side is an edge, or an end point, of a reference facet.

    It has the local numbers of its `corners`, and its `outward` normal times its length.
    """

    corners: Array
    outward: Array


def facet_sides(shape: str) -> list[Side]:
    """Return the edges of a reference facet of this `shape`, or the ends of an interval."""
    if shape == "interval":
        return [Side(np.array([end]), np.array([2.0 * end - 1])) for end in (0, 1)]
    x, sides = corners(shape), []
    for ends in edge_corners(shape):
        dx, dy = x[ends[1]] - x[ends[0]]
        normal = np.array([dy, -dx])
        sides.append(Side(ends, normal * np.sign(normal @ (x[ends[0]] - x.mean(axis=0))) + 0.0))
    return sides


def facet_nodes(shape: str, degree: int) -> Array:
    """Return the local numbers of all nodes on each facet of a cell."""
    return entity_nodes(shape, degree, "facets")


def vtk_nodes(shape: str, count: int, between: str | None = None) -> Array:
    """Return the reference positions of the first `count` nodes of a cell in VTK's order.

    `between` replaces VTK's order of the nodes after the corners. It has one word for each node,
    whose digits are the corners that the node lies between.
    """
    vertices = corners(shape)[_VTK_CORNERS[shape]]
    words = (between or _VTK_BETWEEN[shape]).split()
    other_nodes = [vertices[list(map(int, word))].mean(axis=0) for word in words]
    return np.vstack([vertices, other_nodes])[:count]


def linear_weights(shape: str, points: Array) -> Array:
    """Return the linear shape functions at the reference `points`, indexed by (point, corner)."""
    return np.asarray(lagrange(shape, 1).tabulate(0, np.ascontiguousarray(points))[0, :, :, 0])


def interpolated(basis: Array, nodes: Array) -> Array:
    """Return points from their `basis` by (point, node), and `nodes` by (point, node, axis).

    The offsets from the nearest node are interpolated, so that a flat face stays exactly flat.
    """
    basis = np.where(np.abs(basis) < 1e-14, 0, basis)
    nearest = nodes[np.arange(len(nodes)), basis.argmax(axis=1)]
    return np.asarray(nearest + np.einsum("pn,pnx->px", basis, nodes - nearest[:, None]))


def match_nodes(wanted: Array, available: Array) -> Array:
    """Return the index in `available` of each `wanted` reference position, or -1 if absent."""
    distance = np.abs(wanted[:, None] - available[None]).max(axis=2)
    return np.where(distance.min(axis=1) < 1e-9, distance.argmin(axis=1), -1)


def linear_subcells(shape: str, degree: int) -> Array:
    """Return linear cells, in VTK's order, that tile a cell and use all its Lagrange nodes."""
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
                is_positive = np.linalg.det(tile[1:] - tile[0]) > 0
                tiles.append(tile if is_positive else tile[[1, 0, *range(2, dim + 1)]])
    nodes = lagrange(shape, degree).points
    return np.array([match_nodes(tile / degree, nodes) for tile in tiles])


def flat_tiles(shape: str, degree: int) -> Array:
    """Return the segments or triangles that tile a facet and use all its Lagrange nodes."""
    tiles = linear_subcells(shape, degree)
    return np.vstack([tiles[:, :3], tiles[:, [0, 2, 3]]]) if shape == "quadrilateral" else tiles


def jacobians(shape: str, degree: int, nodes: Array, points: Array) -> Array:
    """Return det(∂X/∂ξ) at the reference `points`, indexed by (cell, point).

    `nodes` holds the coordinates of the cells' nodes, indexed by (cell, node, axis).
    """
    gradients = lagrange(shape, degree).tabulate(1, np.ascontiguousarray(points))[1:, :, :, 0]
    relative = nodes - nodes[:, :1]
    return np.stack([np.linalg.det(gradients[:, q] @ relative) for q in range(len(points))], axis=1)


def orientations(shape: str, degree: int, nodes: Array) -> Array:
    """Return 1 for each proper cell, -1 for a mirrored one, and 0 for a flat or tangled one.

    `nodes` holds the coordinates of the cells' nodes, indexed by (cell, node, axis).
    """
    reference = lagrange(shape, degree).points
    centre = reference.mean(axis=0)
    # Sample slightly inside the cell, since a corner angle of 180° is poor but solvable.
    volumes = jacobians(shape, degree, nodes, centre + 0.9 * (reference - centre))
    sign = np.sign(volumes.sum(axis=1))
    size = np.ptp(nodes, axis=1).max(axis=1) ** nodes.shape[2]
    return np.asarray(sign * ((volumes * sign[:, None]).min(axis=1) > 1e-11 * size))


def position_tolerance(extent: Array, shortest_edge: float) -> float:
    """Return the distance within which two positions in a mesh count as the same."""
    return float(min(1e-7 * extent.max(), 1e-2 * shortest_edge))


def row_labels(rows: Array) -> Array:
    """Return labels, counted from 0, that are equal for rows with the same numbers in any order."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    starts = np.ones(len(rows), dtype=bool)
    starts[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = starts.cumsum() - 1
    return labels


def first_rows(rows: Array) -> Array:
    """Return the indices of the rows whose set of numbers occurs in no earlier row."""
    return np.sort(np.unique(row_labels(rows), return_index=True)[1])


def distinct_counts(rows: Array) -> Array:
    """Return how many different numbers each row holds."""
    return np.asarray(1 + np.count_nonzero(np.diff(np.sort(rows)), axis=-1))


def node_sets(rows: Array) -> Array:
    """Return each row's corners sorted and without repeats, padded with -1 to a fixed width.

    A collapsed hexahedron then has the same row as the prism that it represents.
    """
    rows = np.sort(rows)
    rows[:, 1:][rows[:, 1:] == rows[:, :-1]] = -1
    return np.sort(np.pad(rows, [(0, 0), (MAX_CORNERS - rows.shape[1], 0)], constant_values=-1))


def components(shared: Array) -> Array:
    """Label each row by its connected component, where rows that share an entry are connected."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, width = shared.shape
    size = count + shared.max() + 1
    links = (np.repeat(np.arange(count), width), count + shared.ravel())
    graph = coo_array((np.ones(shared.size, dtype=np.int8), links), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1][:count])
