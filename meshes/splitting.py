"""Cut bricks, prisms and pyramids, collapsed or not, into conforming tetrahedra.

Each quadrilateral face is halved through its corner of lowest number, so that the cells on its two
sides agree. A cell is then the cone from its own lowest corner over the faces opposite (Dompierre
et al., 8th International Meshing Roundtable, 1999). Where that makes slivers, the cone stands on a
new node at the cell's centre.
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

# A tetrahedron with a smaller share of the mean volume in its cell is a sliver.
SLIVER = 0.1
_HALVES = [[0, 1, 2], [0, 2, 3]]
# Larger than any node's number, so that two numbers fit into one.
_PAIR_BASE = 2**31


class Tetrahedra(NamedTuple):
    """`nodes` are in Basix's order. `parents` number the cells that were cut, block after block."""

    points: Array
    nodes: Array
    parents: Array


class _Midpoints(NamedTuple):
    """The middles of `edges`. Their `numbers` are -1 where the mesh has no node yet."""

    edges: Array
    numbers: Array
    places: Array


class _Cones(NamedTuple):
    """The tetrahedra of one block. `centres` are the places of its new corners."""

    corners: Array
    parents: Array
    centres: Array
    diagonals: _Midpoints
    inner_edges: _Midpoints


def split(blocks: list[Block], points: Array, degree: int) -> Tetrahedra:
    """All `blocks` are of this `degree`, 1 or 2."""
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
        new = [cone.diagonals for cone in cones] + [cone.inner_edges for cone in cones]
        points, nodes = _with_midside_nodes(points, nodes, given + new)
    return Tetrahedra(points, nodes, np.concatenate(parents))


@cache
def face_rings(shape: str) -> Array:
    """Each face's local corners, anticlockwise from outside. A triangle repeats its last."""
    x, rings = cells.corners(shape), []
    for face in basix.topology(basix.CellType[shape])[2]:
        ring = [face[i] for i in ([0, 1, 3, 2] if len(face) == 4 else [0, 1, 2])]
        normal = np.cross(x[ring[1]] - x[ring[0]], x[ring[2]] - x[ring[0]])
        if normal @ (x[ring[0]] - x.mean(axis=0)) < 0:
            ring.reverse()
        rings.append([*ring, ring[-1]][:4])
    return np.array(rings)


def _edge_keys(first: Array, second: Array) -> Array:
    return np.asarray(np.minimum(first, second) * _PAIR_BASE + np.maximum(first, second))


def _nodes_at(block: Block, reference: Array) -> Array:
    """By (cell, place), the nodes at these places of the reference cell, or -1."""
    assert block.reference is not None
    columns = cells.match_nodes(reference, block.reference)
    return np.where(columns >= 0, block.nodes[:, columns], -1)


def _given_edges(block: Block, points: Array) -> _Midpoints:
    local = cells.edge_corners(block.shape)
    ends = block.corners()[:, local]
    numbers = _nodes_at(block, cells.corners(block.shape)[local].mean(axis=1)).ravel()
    return _Midpoints(_edge_keys(ends[..., 0], ends[..., 1]).ravel(), numbers, points[numbers])


def _bulge(block: Block, points: Array, reference: Array) -> Array:
    """By (cell, place, axis): how far the midside nodes move these places of the reference cell.

    On a quadrilateral face this blend of the edges is that of the eight-node element.
    """
    local = cells.edge_corners(block.shape)
    middles = _nodes_at(block, cells.corners(block.shape)[local].mean(axis=1))
    if middles.min() < 0:
        return np.zeros((len(block.nodes), len(reference), 3))
    offsets = points[middles] - points[block.corners()[:, local]].mean(axis=2)
    shares = cells.linear_weights(block.shape, reference)[:, local]
    weights = 4 * shares.prod(axis=2) / shares.sum(axis=2).clip(min=np.finfo(float).eps)
    return np.asarray(weights @ offsets)


def _cones(block: Block, points: Array, existing: Array) -> _Cones:
    """`existing` are the edges of all cells. The block's new nodes follow the `points`."""
    corners, vertices = block.corners(), cells.corners(block.shape)
    every = np.arange(len(corners))
    rings, is_turned = _rings_from_diagonals(block, existing)
    faces = corners[every[:, None, None], rings]
    local_bases = rings[:, :, _HALVES].reshape(len(corners), -1, 3)
    bases = corners[every[:, None, None], local_bases]
    is_proper = cells.distinct_counts(bases) == 3

    apexes = corners.min(axis=1)
    is_opposite = is_proper & (bases != apexes[:, None, None]).all(axis=2)
    misses_apex = (is_turned & (faces == apexes[:, None, None]).any(axis=2)).any(axis=1)
    has_slivers = _least_share(points[bases], points[apexes], is_opposite) <= SLIVER
    is_centred = misses_apex | has_slivers

    middle = vertices.mean(axis=0, keepdims=True)
    tips = points[apexes]
    tips[is_centred] = points[corners[is_centred]].mean(axis=1)
    tips[is_centred] += _bulge(block, points, middle)[is_centred, 0]
    apexes[is_centred] = len(points) + np.arange(is_centred.sum())
    is_base = np.where(is_centred[:, None], is_proper, is_opposite)
    if len(bad := np.flatnonzero(_least_share(points[bases], tips, is_base) <= 0)):
        raise InputError(
            f"{len(bad)} degenerate cell(s), flat or too warped to be split, the first near "
            f"{position(points[corners[bad[0]]].mean(axis=0))}: remesh there"
        )

    # The apex is a corner or the middle, which comes after the corners.
    local_apexes = np.where(is_centred, len(vertices), corners.argmin(axis=1))
    halfway = (np.vstack([vertices, middle])[:, None] + vertices) / 2
    places = (tips[:, None] + points[corners]) / 2
    for local in np.unique(local_apexes):
        # Half way from a pyramid's tip to itself is the tip, where its weights are singular.
        others = np.flatnonzero(np.arange(len(vertices)) != local)
        chosen = np.flatnonzero(local_apexes == local)
        places[chosen[:, None], others] += _bulge(block, points, halfway[local, others])[chosen]
    inner = _edge_keys(apexes[:, None], corners).ravel()

    parents = np.nonzero(is_base)[0]
    return _Cones(
        corners=np.column_stack([apexes[parents], bases[is_base]]),
        parents=parents,
        centres=tips[is_centred],
        diagonals=_diagonals(block, points, faces),
        inner_edges=_Midpoints(inner, np.full(len(inner), -1), places.reshape(-1, 3)),
    )


def _rings_from_diagonals(block: Block, existing: Array) -> tuple[Array, Array]:
    """By (cell, face), the local corners from one end of the diagonal on.

    Also whether the diagonal is turned away from the lowest corner: where a face meets two
    triangles, their common edge is its diagonal.
    """
    rings = face_rings(block.shape)
    faces = block.corners()[:, rings]
    steps = faces.argmin(axis=2)[..., None] + np.arange(4)
    faces = np.take_along_axis(faces, steps % 4, axis=2)
    is_quadrilateral = cells.distinct_counts(faces) == 4
    is_turned = is_quadrilateral & np.isin(_edge_keys(faces[..., 1], faces[..., 3]), existing)
    steps += is_turned[..., None]
    return rings[np.arange(len(rings))[:, None], steps % 4], is_turned


def _least_share(bases: Array, tips: Array, is_base: Array) -> Array:
    """By cell, the least volume of a cone's tetrahedra over their mean; 0 if it is flat."""
    volumes = np.linalg.det(bases - tips[:, None, None]) * is_base
    mean = volumes.sum(axis=1, keepdims=True) / is_base.sum(axis=1, keepdims=True).clip(min=1)
    shares = np.divide(volumes, mean, out=np.zeros_like(volumes), where=mean != 0)
    return np.asarray(np.where(is_base, shares, shares.max(axis=1, keepdims=True)).min(axis=1))


def _diagonals(block: Block, points: Array, faces: Array) -> _Midpoints:
    """`faces` start at an end of their diagonal, whose middle is the face's centre."""
    centres = cells.corners(block.shape)[face_rings(block.shape)].mean(axis=1)
    places = points[faces].mean(axis=2) + _bulge(block, points, centres)
    is_cut = cells.distinct_counts(faces) == 4
    edges = _edge_keys(faces[..., 0], faces[..., 2])
    return _Midpoints(edges[is_cut], _nodes_at(block, centres)[is_cut], places[is_cut])


def _with_midside_nodes(
    points: Array, corners: Array, candidates: list[_Midpoints]
) -> tuple[Array, Array]:
    """Points and nodes at second order. Of the `candidates` for an edge the first counts."""
    edges, numbers, places = map(np.concatenate, zip(*candidates, strict=True))
    edges, first = np.unique(edges, return_index=True)
    ends = corners[:, cells.edge_corners("tetrahedron")]
    chosen = first[np.searchsorted(edges, _edge_keys(ends[..., 0], ends[..., 1]))]
    new = np.unique(chosen[numbers[chosen] < 0])
    numbers[new] = len(points) + np.arange(len(new))
    return np.vstack([points, places[new]]), np.hstack([corners, numbers[chosen]])
