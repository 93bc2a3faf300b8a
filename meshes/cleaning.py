"""Turn a source into a mesh that can be solved, or say why it cannot."""

import hashlib
from dataclasses import dataclass

import numpy as np

from elastocap.base.checks import position
from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.source import Block, Group, Source, check_cell_count


@dataclass
class Region:
    """Named cells or facets. A facet is `cell * facets_per_cell + local facet`, from one side."""

    name: str | None
    tag: int | None
    kind: str
    members: Array

    @property
    def label(self) -> str:
        return self.name or str(self.tag)


@dataclass
class CleanMesh:
    shape: str
    degree: int
    points: Array
    cells: Array
    boundary: Array
    regions: list[Region]
    pieces: Array
    notes: list[str]

    def digest(self) -> str:
        """Identifies the cells and regions; coordinates count to nine digits."""
        grid = np.round(self.points / np.abs(self.points).max() * 1e9).astype(np.int64)
        parts = [grid, self.cells, *(region.members for region in self.regions)]
        return hashlib.sha256(b"".join(p.astype("<i8").tobytes() for p in parts)).hexdigest()[:16]


def clean(source: Source, straight: bool = False) -> CleanMesh:
    body = _body(source)
    if straight:
        body = Block(body.shape, body.corners(), cells.corners(body.shape))
    notes = list(source.notes)
    degree, points, nodes = _lagrange_cells(body, np.asarray(source.points, dtype=float))
    corner_count = len(cells.corners(body.shape))
    # Format 2.2 of gmsh repeats a cell for each group it is in.
    _, first = np.unique(cells.row_labels(nodes[:, :corner_count]), return_index=True)
    nodes = nodes[np.sort(first)]
    used, compact = np.unique(nodes, return_inverse=True)
    points = _in_own_dimension(points[used], body.dim, notes)
    compact = _oriented(body.shape, degree, points, compact.reshape(nodes.shape))

    vertices = used[compact[:, :corner_count]]
    facets = vertices[:, cells.facet_corners(body.shape)]
    facet_labels = cells.row_labels(facets.reshape(-1, facets.shape[2]))
    sides = np.bincount(facet_labels)[facet_labels]
    if sides.max() > 2:
        where = points[compact[sides.argmax() // facets.shape[1]]].mean(axis=0)
        raise InputError(f"cells overlap near {position(where)}: more than two share one facet")
    exterior = sides == 1
    regions = [_region(group, body.dim, vertices, facets, exterior) for group in source.groups]
    pieces = np.zeros(len(nodes), dtype=np.int32)
    if not source.connected:
        pieces = _pieces(compact[:, :corner_count], facet_labels.reshape(len(nodes), -1))
    if pieces.max() > 0:
        notes.append(f"the mesh is in {pieces.max() + 1} pieces that share no node")
    boundary = np.flatnonzero(exterior)
    return CleanMesh(body.shape, degree, points, compact, boundary, regions, pieces, notes)


def _body(source: Source) -> Block:
    """The elements of the highest dimension, which must be of one kind."""
    blocks = [block for block in source.blocks if len(block.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "the mesh holds no 2D or 3D cells. With physical groups gmsh saves only their "
            "elements: add a group for the body"
        )
    blocks = [block for block in blocks if block.dim == dim]
    kinds = sorted({f"{block.nodes.shape[1]}-node {block.shape}" for block in blocks})
    if len(kinds) > 1:
        raise InputError(f"mixed cell shapes ({', '.join(kinds)}): mesh with a single shape")
    if blocks[0].shape not in cells.SOLVABLE:
        raise InputError(f"{kinds[0]} cells are not supported; use {', '.join(cells.SOLVABLE)}")
    nodes = np.vstack([block.nodes for block in blocks])
    check_cell_count(len(nodes), "use a coarser mesh")
    if nodes.min() < 0 or nodes.max() >= len(source.points):
        raise InputError("a cell uses a node that is not defined; is the file truncated?")
    return Block(blocks[0].shape, nodes, blocks[0].reference)


def _lagrange_cells(body: Block, points: Array) -> tuple[int, Array, Array]:
    """Degree, points and cells in Basix's order. Serendipity cells get their missing nodes."""
    assert body.reference is not None
    corner_positions = cells.corners(body.shape)
    degree = 1 if body.nodes.shape[1] == len(corner_positions) else 2
    wanted = cells.lagrange(body.shape, degree).points
    columns = cells.match_nodes(wanted, body.reference)
    missing = wanted[columns < 0]
    if (columns >= 0).sum() != body.nodes.shape[1] or ((missing == 0.5).sum(axis=1) < 2).any():
        raise InputError(
            f"{body.nodes.shape[1]}-node {body.shape} cells are not supported: "
            "save the mesh at first or second order"
        )
    nodes = body.nodes[:, columns]
    if len(missing):
        centres, owners = [], []
        for centre in missing:
            around = ((wanted == centre) | (centre == 0.5)).all(axis=1)
            midway = (wanted == 0.5).sum(axis=1)
            vertices, edges = nodes[:, around & (midway == 0)], nodes[:, around & (midway == 1)]
            edge_weight = (1 + vertices.shape[1] / 4) / edges.shape[1]
            centres.append(
                edge_weight * points[edges].sum(axis=1) - points[vertices].sum(axis=1) / 4
            )
            owners.append(np.tile(vertices, 8 // vertices.shape[1]))
        labels = cells.row_labels(np.vstack(owners))
        added = np.empty((labels.max() + 1, points.shape[1]))
        added[labels] = np.vstack(centres)
        nodes[:, columns < 0] = len(points) + labels.reshape(len(missing), -1).T
        points = np.vstack([points, added])
    return degree, points, nodes


def _in_own_dimension(points: Array, dim: int, notes: list[str]) -> Array:
    if not np.isfinite(points).all():
        raise InputError("the mesh has coordinates that are not finite numbers")
    if points.shape[1] < dim:
        raise InputError(f"the mesh has {dim}D cells but {points.shape[1]} coordinates per node")
    if points.shape[1] == dim:
        return points
    extent = np.ptp(points, axis=0)
    flat = np.flatnonzero(extent <= 1e-9 * extent.max())
    if not len(flat):
        raise InputError(
            "this is a surface-only mesh: it has no volume cells and does not lie in a coordinate "
            "plane. Mesh the volume (gmsh -3), and give it a physical group if there are others"
        )
    if flat[-1] != 2:
        kept = " and ".join("xyz".replace("xyz"[flat[-1]], ""))
        notes.append(f"the 2D mesh is not in the x-y plane: its {kept} are read as x and y")
    return np.delete(points, flat[-1], axis=1)


def _oriented(shape: str, degree: int, points: Array, nodes: Array) -> Array:
    """The cells with negative ones mirrored. Flat and tangled cells are refused."""
    reference = cells.lagrange(shape, degree).points
    centre = reference.mean(axis=0)
    # Slightly inside, since a corner angle of 180° is poor but solvable.
    samples = centre + 0.9 * (reference - centre)
    coordinates = points[nodes]
    volumes = cells.jacobians(shape, degree, coordinates, samples)
    sign = np.sign(volumes.sum(axis=1))
    size = np.ptp(coordinates, axis=1).max(axis=1) ** points.shape[1]
    bad = np.flatnonzero((volumes * sign[:, None]).min(axis=1) <= 1e-11 * size)
    if len(bad):
        raise InputError(
            f"{len(bad)} degenerate cell(s), flat or tangled, the first near "
            f"{position(coordinates[bad[0]].mean(axis=0))}: remesh there"
        )
    mirrored = reference[:, [1, 0, *range(2, reference.shape[1])]]
    nodes[sign < 0] = nodes[sign < 0][:, cells.match_nodes(mirrored, reference)]
    return nodes


def _find_rows(table: Array, members: list[Array]) -> Array:
    """The first row of `table` with each member's nodes; members that are not in it are left."""
    fitting = [rows for rows in members if rows.shape[1] == table.shape[1]]
    if not fitting:
        return np.empty(0, dtype=np.int64)
    wanted = np.vstack(fitting)
    near = np.flatnonzero(np.isin(table, wanted).all(axis=1))
    labels = cells.row_labels(np.vstack([table[near], wanted]))
    hits = np.isin(labels[: len(near)], labels[len(near) :])
    _, first = np.unique(labels[: len(near)][hits], return_index=True)
    return np.sort(near[hits][first])


def _region(group: Group, dim: int, vertices: Array, facets: Array, exterior: Array) -> Region:
    table = facets.reshape(-1, facets.shape[2])
    if group.dim == dim:
        return Region(group.name, group.tag, "cells", _find_rows(vertices, group.members))
    members = np.empty(0, dtype=np.int64)
    if group.dim == dim - 1:
        members = _find_rows(table, group.members)
    elif group.dim == 0 and group.tag is None and group.members:
        covered = np.isin(table, np.concatenate(group.members, axis=None)).all(axis=1)
        # A set that touches the boundary means the boundary, not the cells behind it.
        members = np.flatnonzero(covered & exterior)
        if not len(members):
            members = _find_rows(table, [table[covered]])
    return Region(group.name, group.tag, "facets" if len(members) else "unusable", members)


def _components(shared: Array) -> Array:
    """Labels of the cells connected through the entries of their rows in `shared`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, width = shared.shape
    size = count + shared.max() + 1
    links = (np.repeat(np.arange(count), width), count + shared.ravel())
    graph = coo_array((np.ones(shared.size, dtype=np.int8), links), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1][:count])


def _pieces(vertices: Array, facet_labels: Array) -> Array:
    pieces = _components(facet_labels)
    if pieces.max() > 0 and _components(vertices).max() != pieces.max():
        raise InputError(
            "parts of the mesh touch only at a point or an edge, which makes a hinge: "
            "join them along a facet or separate them. A truncated file also causes this"
        )
    return pieces
