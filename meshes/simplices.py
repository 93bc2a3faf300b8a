"""This module splits a body of mixed or collapsed cells into triangles or tetrahedra."""

from dataclasses import replace

import numpy as np

from elastocap.base.checks import position
from elastocap.base.errors import InputError
from elastocap.meshes import cells, splitting
from elastocap.meshes.cells import Array
from elastocap.meshes.lagrange import Body, Origins, lagrange_cells
from elastocap.meshes.notes import Information
from elastocap.meshes.source import Block, Source, check_cell_count

# These are the two ways to halve a quadrilateral, given by its corners in Basix's order.
_HALVES = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])
# An edge below this fraction of its cell's longest has no length but for rounding, since graded
# cells are at most 10⁹ times as long as they are wide.
ZERO_LENGTH = 1e-12
_SIMPLICES = ("triangle", "tetrahedron")


def must_be_split(kinds: list[Block]) -> bool:
    """Return whether the cells are of mixed shapes, are prisms or pyramids, or are collapsed."""
    shapes = {kind.shape for kind in kinds}
    return len(shapes) > 1 or not shapes <= {*cells.SOLVABLE} or any(map(_has_collapsed, kinds))


def _has_collapsed(kind: Block) -> bool:
    """Return whether the block has a cell that repeats a corner and is not a simplex."""
    corners = kind.corners()
    return kind.shape not in _SIMPLICES and cells.distinct_counts(corners).min() < corners.shape[1]


def with_collapsed_edges_closed(source: Source) -> Source:
    """Return the source with the two ends of each edge of zero length merged into one node.

    The edges of simplices are not examined, since a simplex with a collapsed edge is flat.
    """
    pairs = [np.empty((0, 2), dtype=np.int64)]
    for block in source.blocks:
        if block.dim == source.dim > 1 and block.shape not in _SIMPLICES:
            source.check_nodes(block)
            ends = block.corners()[:, cells.edge_corners(block.shape)]
            spans = source.points[ends[..., 0]] - source.points[ends[..., 1]]
            lengths = np.abs(spans).max(axis=2)
            pairs.append(ends[lengths < ZERO_LENGTH * lengths.max(axis=1, keepdims=True)])
    joined = np.vstack(pairs)
    joined = joined[joined[:, 0] != joined[:, 1]]
    if not len(joined):
        return source
    where = position(source.points[joined[0, 0]])
    note = f"nodes at the two ends of an edge of no length are joined, the first at {where}"
    return replace(source.with_joined(joined), notes=[*source.notes, Information(note)])


def as_simplices(kinds: list[Block], points: Array) -> Body:
    """Split all cells into conforming triangles or tetrahedra, and return them as a body."""
    names = ", ".join(sorted(kind.name for kind in kinds))
    degrees = {kind.degree for kind in kinds}
    if degrees not in ({1}, {2}):
        raise InputError(
            f"cells of mixed or higher orders ({names}) cannot be split into one shape: "
            "mesh at first or second order throughout"
        )
    for kind in kinds:
        if (is_flat := cells.distinct_counts(kind.corners()) <= kind.dim).any():
            where = position(points[kind.corners()[is_flat.argmax()]].mean(axis=0))
            raise InputError(f"a degenerate cell near {where} is collapsed flat: remesh there")
    causes = ["collapsed cells"] * any(map(_has_collapsed, kinds)) + [f"cells of the kinds {names}"]
    if kinds[0].dim == 2:
        body = _triangles(kinds, points)
        body.notes = [
            Information(
                f"the mesh has {causes[0]}, so its quadrilaterals are halved into triangles"
            )
        ]
    else:
        body = _tetrahedra(kinds, points, 1 if degrees == {1} else 2)
        body.notes = [
            Information(
                f"the mesh has {causes[0]}, so it is split into {len(body.nodes)} tetrahedra"
            )
        ]
    check_cell_count(len(body.nodes), "use a coarser mesh")
    return body


def _origins(kinds: list[Block], parents: Array) -> Origins:
    """Return the elements from which simplices were cut, given the parent of each simplex."""
    corners = np.vstack([cells.node_sets(kind.corners()) for kind in kinds])
    edges = [kind.corners()[:, cells.edge_corners(kind.shape)].reshape(-1, 2) for kind in kinds]
    facets = edges
    if kinds[0].dim == 3:
        facets = [
            kind.corners()[:, splitting.face_rings(kind.shape)].reshape(-1, 4) for kind in kinds
        ]
    return Origins(corners[parents], np.vstack(facets), np.vstack(edges))


def _tetrahedra(kinds: list[Block], points: Array, degree: int) -> Body:
    """Return the body of tetrahedra into which the 3D cells are split."""
    if points.shape[1] < 3:
        raise InputError(f"the mesh has 3D cells but {points.shape[1]} coordinates per node")
    kinds = [replace(kind, nodes=kind.nodes[cells.first_rows(kind.corners())]) for kind in kinds]
    tetrahedra = splitting.split(kinds, points, degree)
    return Body(
        "tetrahedron",
        degree,
        tetrahedra.points,
        tetrahedra.nodes,
        origins=_origins(kinds, tetrahedra.parents),
    )


def _triangles(kinds: list[Block], points: Array) -> Body:
    """Return the body that consists of the given triangles and the halved quadrilaterals."""
    quadrilaterals, *triangles = sorted(kinds, key=lambda kind: kind.shape)
    whole = lagrange_cells(quadrilaterals, points)
    kept = [lagrange_cells(kind, whole.points).nodes for kind in triangles]
    halves = _halved(whole.points, whole.nodes, whole.degree)
    # A quadrilateral that repeats a corner is one triangle.
    is_proper = cells.distinct_counts(halves[..., :3]) == 3
    count = sum(map(len, kept))
    parents = np.concatenate([np.arange(count), count + np.nonzero(is_proper)[0]])
    origins = _origins([*triangles, quadrilaterals], parents)
    nodes = np.vstack([*kept, halves[is_proper]])
    return Body("triangle", whole.degree, whole.points, nodes, origins=origins)


def _halved(points: Array, nodes: Array, degree: int) -> Array:
    """Return two triangles for each quadrilateral, cut by the shorter diagonal inside it.

    The result holds node numbers, indexed by (quadrilateral, half, node).
    """
    corners = nodes[:, :4]
    x = np.pad(points[corners], [(0, 0), (0, 0), (0, 3 - points.shape[1])])
    lengths = np.linalg.norm(x[:, [3, 2]] - x[:, [0, 1]], axis=2)
    a, b, c = np.moveaxis(x[:, _HALVES], 3, 0)
    normals = np.cross(b - a, c - a)
    lengths[(normals[:, :, 0] * normals[:, :, 1]).sum(axis=2) <= 0] = np.inf
    # Node numbers break a tie, so that a repeated cell is cut in the same way.
    by_number = np.isin(corners.argmin(axis=1), [1, 2])
    uses_second = np.where(lengths[:, 0] == lengths[:, 1], by_number, lengths[:, 1] < lengths[:, 0])
    if degree == 2:
        diagonals = np.where(uses_second[:, None], corners[:, [1, 2]], corners[:, [0, 3]])
        nodes = _centred_on_edges(nodes, diagonals)

    weights = cells.linear_weights("triangle", cells.lagrange("triangle", degree).points)
    available = cells.lagrange("quadrilateral", degree).points
    positions = weights @ cells.corners("quadrilateral")[_HALVES]
    columns = cells.match_nodes(positions.reshape(-1, 2), available).reshape(2, -1)
    halves = np.take_along_axis(nodes, columns[uses_second.astype(int)], axis=1)
    return halves.reshape(len(nodes), 2, len(weights))


def _centred_on_edges(nodes: Array, diagonals: Array) -> Array:
    """Return the nodes of quadratic quadrilaterals, with a new centre node for collapsed ones.

    The diagonal of a collapsed quadrilateral is one of its edges, so the midside node of that edge
    replaces the centre node.
    """
    nodes = nodes.copy()
    for *ends, middle in cells.facet_nodes("quadrilateral", 2):
        is_diagonal = (np.sort(nodes[:, ends]) == np.sort(diagonals)).all(axis=1)
        nodes[is_diagonal, -1] = nodes[is_diagonal, middle]
    return nodes
