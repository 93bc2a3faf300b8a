"""This module cuts hexahedra, prisms and pyramids, even collapsed, into conforming tetrahedra.

Each quadrilateral face is halved through its corner of lowest number, so that the cells on its two
sides agree. A cell is then the cone from its own lowest corner over the faces opposite (Dompierre
et al., 8th International Meshing Roundtable, 1999). Where that makes slivers, the apex of the cone
is a new node at the cell's centre.
"""

from functools import cache
from typing import NamedTuple

import basix
import numpy as np

from elastocap.base.checks import position
from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.source import Block

# A tetrahedron is a sliver if its volume is below this fraction of the mean in its parent cell.
SLIVER = 0.1
_HALVES = [[0, 1, 2], [0, 2, 3]]
# This base exceeds every node number, so that a pair of them can be encoded in one integer.
_PAIR_BASE = 2**31


class Tetrahedra(NamedTuple):
    """Tetrahedra are the result of splitting, with their `nodes` in Basix's order.

    `parents` gives the cell that each was cut from. The cells are counted through all blocks.
    """

    points: Array
    nodes: Array
    parents: Array


class _Midpoints(NamedTuple):
    """_Midpoints hold the node `numbers` and the coordinates of the midpoints of `edges`.

    The edges are given by their keys. A number is -1 where the mesh has no node yet.
    """

    edges: Array
    numbers: Array
    coordinates: Array


class _Cones(NamedTuple):
    """_Cones hold the tetrahedra of one block, and the coordinates of the new cell `centres`."""

    corners: Array
    parents: Array
    centres: Array
    diagonals: _Midpoints
    inner_edges: _Midpoints


def split(blocks: list[Block], points: Array, degree: int) -> Tetrahedra:
    """Split the cells of all `blocks`, which have this `degree` of 1 or 2, into tetrahedra."""
    given = [_given_edges(block, points) for block in blocks]
    existing = np.concatenate([midpoints.edges for midpoints in given])
    cones, parents, first_cell = [], [], 0
    for block in blocks:
        cones.append(_cones(block, points, existing))
        points = np.vstack([points, cones[-1].centres])
        parents.append(first_cell + cones[-1].parents)
        first_cell += len(block.nodes)
    nodes = np.vstack([cone.corners for cone in cones])
    if degree == 2:
        new_edges = [cone.diagonals for cone in cones] + [cone.inner_edges for cone in cones]
        points, nodes = _with_midside_nodes(points, nodes, given + new_edges)
    return Tetrahedra(points, nodes, np.concatenate(parents))


@cache
def face_rings(shape: str) -> Array:
    """Return the four local corners of each face, anticlockwise as seen from outside.

    A triangular face repeats its last corner.
    """
    x, rings = cells.corners(shape), []
    for face in basix.topology(basix.CellType[shape])[2]:
        ring = [face[i] for i in ([0, 1, 3, 2] if len(face) == 4 else [0, 1, 2])]
        normal = np.cross(x[ring[1]] - x[ring[0]], x[ring[2]] - x[ring[0]])
        if normal @ (x[ring[0]] - x.mean(axis=0)) < 0:
            ring.reverse()
        rings.append([*ring, ring[-1]][:4])
    return np.array(rings)


def _edge_keys(first: Array, second: Array) -> Array:
    """Return one integer for each edge, which does not depend on the order of its two ends."""
    return np.asarray(np.minimum(first, second) * _PAIR_BASE + np.maximum(first, second))


def _nodes_at(block: Block, reference: Array) -> Array:
    """Return the nodes at the `reference` positions, indexed by (cell, position), or else -1."""
    assert block.reference is not None
    columns = cells.match_nodes(reference, block.reference)
    return np.where(columns >= 0, block.nodes[:, columns], -1)


def _given_edges(block: Block, points: Array) -> _Midpoints:
    """Return the edges of the block's cells, with their midside nodes if they have any."""
    local = cells.edge_corners(block.shape)
    ends = block.corners()[:, local]
    numbers = _nodes_at(block, cells.corners(block.shape)[local].mean(axis=1)).ravel()
    return _Midpoints(_edge_keys(ends[..., 0], ends[..., 1]).ravel(), numbers, points[numbers])


def _curvature_offsets(block: Block, points: Array, reference: Array) -> Array:
    """Return how far the midside nodes displace the `reference` positions from the linear cell.

    The result is indexed by (cell, position, axis). It blends the offsets of the edges, and on a
    quadrilateral face this blend equals that of the eight-node element.
    """
    local = cells.edge_corners(block.shape)
    middles = _nodes_at(block, cells.corners(block.shape)[local].mean(axis=1))
    if middles.min() < 0:
        return np.zeros((len(block.nodes), len(reference), 3))
    offsets = points[middles] - points[block.corners()[:, local]].mean(axis=2)
    end_weights = cells.linear_weights(block.shape, reference)[:, local]
    weights = 4 * end_weights.prod(axis=2) / end_weights.sum(axis=2).clip(min=np.finfo(float).eps)
    return np.asarray(weights @ offsets)


def _cones(block: Block, points: Array, existing: Array) -> _Cones:
    """Split each cell of a block into the tetrahedra between an apex and the faces opposite.

    `existing` holds the keys of the edges of all cells in the mesh. The block's new nodes are
    numbered after the `points`.
    """
    corners, vertices = block.corners(), cells.corners(block.shape)
    cell_indices = np.arange(len(corners))
    rings, is_turned = _rings_from_diagonals(block, existing)
    faces = corners[cell_indices[:, None, None], rings]
    local_bases = rings[:, :, _HALVES].reshape(len(corners), -1, 3)
    bases = corners[cell_indices[:, None, None], local_bases]
    is_proper = cells.distinct_counts(bases) == 3

    apexes = corners.min(axis=1)
    is_opposite = is_proper & (bases != apexes[:, None, None]).all(axis=2)
    misses_apex = (is_turned & (faces == apexes[:, None, None]).any(axis=2)).any(axis=1)
    has_slivers = _min_volume_ratio(points[bases], points[apexes], is_opposite) <= SLIVER
    is_centred = misses_apex | has_slivers

    middle = vertices.mean(axis=0, keepdims=True)
    apex_points = points[apexes]
    apex_points[is_centred] = points[corners[is_centred]].mean(axis=1)
    apex_points[is_centred] += _curvature_offsets(block, points, middle)[is_centred, 0]
    apexes[is_centred] = len(points) + np.arange(is_centred.sum())
    is_base = np.where(is_centred[:, None], is_proper, is_opposite)
    if len(
        degenerate := np.flatnonzero(_min_volume_ratio(points[bases], apex_points, is_base) <= 0)
    ):
        raise InputError(
            f"{len(degenerate)} degenerate cell(s), flat or too warped to be split, the first near "
            f"{position(points[corners[degenerate[0]]].mean(axis=0))}: remesh there"
        )

    # The apex is a corner or the centre, whose local number follows those of the corners.
    local_apexes = np.where(is_centred, len(vertices), corners.argmin(axis=1))
    halfway = (np.vstack([vertices, middle])[:, None] + vertices) / 2
    midpoints = (apex_points[:, None] + points[corners]) / 2
    for local in np.unique(local_apexes):
        # Half way from a pyramid's tip to itself is the tip, where its weights are singular.
        others = np.flatnonzero(np.arange(len(vertices)) != local)
        chosen = np.flatnonzero(local_apexes == local)
        midpoints[chosen[:, None], others] += _curvature_offsets(
            block, points, halfway[local, others]
        )[chosen]
    inner = _edge_keys(apexes[:, None], corners).ravel()

    parents = np.nonzero(is_base)[0]
    return _Cones(
        corners=np.column_stack([apexes[parents], bases[is_base]]),
        parents=parents,
        centres=apex_points[is_centred],
        diagonals=_diagonals(block, points, faces),
        inner_edges=_Midpoints(inner, np.full(len(inner), -1), midpoints.reshape(-1, 3)),
    )


def _rings_from_diagonals(block: Block, existing: Array) -> tuple[Array, Array]:
    """Return the local corners of each face, starting from one end of its diagonal.

    The first result is indexed by (cell, face, corner). The second tells for each face whether its
    diagonal is turned away from the lowest corner. That happens where the face meets two triangles,
    since their common edge must be its diagonal.
    """
    rings = face_rings(block.shape)
    faces = block.corners()[:, rings]
    steps = faces.argmin(axis=2)[..., None] + np.arange(4)
    faces = np.take_along_axis(faces, steps % 4, axis=2)
    is_quadrilateral = cells.distinct_counts(faces) == 4
    is_turned = is_quadrilateral & np.isin(_edge_keys(faces[..., 1], faces[..., 3]), existing)
    steps += is_turned[..., None]
    return rings[np.arange(len(rings))[:, None], steps % 4], is_turned


def _min_volume_ratio(bases: Array, apex_points: Array, is_base: Array) -> Array:
    """Return for each cell the smallest volume of its tetrahedra divided by their mean volume.

    The ratio is 0 for a flat cell.
    """
    volumes = np.linalg.det(bases - apex_points[:, None, None]) * is_base
    mean = volumes.sum(axis=1, keepdims=True) / is_base.sum(axis=1, keepdims=True).clip(min=1)
    ratios = np.divide(volumes, mean, out=np.zeros_like(volumes), where=mean != 0)
    return np.asarray(np.where(is_base, ratios, ratios.max(axis=1, keepdims=True)).min(axis=1))


def _diagonals(block: Block, points: Array, faces: Array) -> _Midpoints:
    """Return the diagonals of the quadrilateral faces, whose midpoints are the faces' centres.

    The corners of each of the `faces` start at one end of its diagonal.
    """
    centres = cells.corners(block.shape)[face_rings(block.shape)].mean(axis=1)
    midpoints = points[faces].mean(axis=2) + _curvature_offsets(block, points, centres)
    is_cut = cells.distinct_counts(faces) == 4
    edges = _edge_keys(faces[..., 0], faces[..., 2])
    return _Midpoints(edges[is_cut], _nodes_at(block, centres)[is_cut], midpoints[is_cut])


def _with_midside_nodes(
    points: Array, corners: Array, candidates: list[_Midpoints]
) -> tuple[Array, Array]:
    """Return the points and the nodes of quadratic tetrahedra with these `corners`.

    If several `candidates` give a midpoint for the same edge, the first is used.
    """
    edges, numbers, midpoints = map(np.concatenate, zip(*candidates, strict=True))
    edges, first = np.unique(edges, return_index=True)
    ends = corners[:, cells.edge_corners("tetrahedron")]
    chosen = first[np.searchsorted(edges, _edge_keys(ends[..., 0], ends[..., 1]))]
    new = np.unique(chosen[numbers[chosen] < 0])
    numbers[new] = len(points) + np.arange(len(new))
    return np.vstack([points, midpoints[new]]), np.hstack([corners, numbers[chosen]])
