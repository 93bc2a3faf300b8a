"""The body's cells, as Lagrange cells of one shape and order."""

from dataclasses import dataclass, field, replace

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.source import Block, Group, Source, check_cell_count

MAX_ORDER = 10
# The two ways to halve a quadrilateral, by its corners in Basix's order.
_HALVES = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])


@dataclass
class Body:
    """`nodes` are in Basix's order. `points` are the source's, followed by any that were added."""

    shape: str
    degree: int
    points: Array
    nodes: Array
    notes: list[str] = field(default_factory=list)

    @property
    def dim(self) -> int:
        return cells.DIMENSION[self.shape]

    @property
    def corners(self) -> Array:
        return self.nodes[:, : len(cells.corners(self.shape))]

    def fitted(self, group: Group) -> Group:
        """The group with its quadrilaterals halved, if the body's were."""
        if self.shape != "triangle" or group.dim != 2:
            return group
        members = [
            _halved(self.points, rows, 1) if rows.shape[1] == 4 else rows for rows in group.members
        ]
        return replace(group, members=members)


def body_of(source: Source) -> Body:
    """The elements of the highest dimension, each once."""
    points = np.asarray(source.points, dtype=float)
    kinds = _without_overlays(_kinds(source))
    if sorted(kind.shape for kind in kinds) == ["quadrilateral", "triangle"]:
        body = _all_triangles(kinds, points)
    elif len(kinds) > 1:
        names = ", ".join(sorted(_name(kind) for kind in kinds))
        raise InputError(f"mixed cell shapes ({names}): mesh with a single shape and order")
    else:
        body = _lagrange_cells(kinds[0], points, source.order)
    # Format 2.2 of gmsh repeats a cell for each group it is in.
    _, first = np.unique(cells.row_labels(body.corners), return_index=True)
    return replace(body, nodes=body.nodes[np.sort(first)])


def _name(block: Block) -> str:
    return f"{block.nodes.shape[1]}-node {block.shape}"


def _kinds(source: Source) -> list[Block]:
    """One block for each kind of element of the highest dimension."""
    if source.dim < 2:
        raise InputError(
            "the mesh holds no 2D or 3D cells. With physical groups gmsh saves only their "
            "elements: add a group for the body"
        )
    by_name: dict[str, list[Block]] = {}
    for block in source.blocks:
        if block.dim == source.dim and len(block.nodes):
            by_name.setdefault(_name(block), []).append(block)
    kinds = [_joined(blocks) for blocks in by_name.values()]
    check_cell_count(sum(len(kind.nodes) for kind in kinds), "use a coarser mesh")
    if any(kind.nodes.min() < 0 or kind.nodes.max() >= len(source.points) for kind in kinds):
        raise InputError("a cell uses a node that is not defined")
    return kinds


def _joined(blocks: list[Block]) -> Block:
    """Blocks of one kind, in the node order of the first."""
    order = blocks[0].reference

    def reordered(block: Block) -> Array:
        if order is None or block.reference is None:
            return block.nodes
        return block.nodes[:, cells.match_nodes(order, block.reference)]

    return replace(blocks[0], nodes=np.vstack([reordered(block) for block in blocks]))


def _without_overlays(kinds: list[Block]) -> list[Block]:
    """Without a dummy mesh of lower order on the corners of the real one."""

    def covers(real: Block, dummy: Block) -> bool:
        if real.shape != dummy.shape or real.nodes.shape[1] <= dummy.nodes.shape[1]:
            return False
        if real.reference is None:
            return False
        labels = cells.row_labels(np.vstack([real.corners(), dummy.corners()]))
        return bool(np.isin(labels[len(real.nodes) :], labels[: len(real.nodes)]).all())

    return [kind for kind in kinds if not any(covers(other, kind) for other in kinds)]


def _all_triangles(kinds: list[Block], points: Array) -> Body:
    quadrilaterals, triangles = sorted(kinds, key=lambda kind: kind.shape)
    whole = _lagrange_cells(quadrilaterals, points)
    body = _lagrange_cells(triangles, whole.points)
    if whole.degree != body.degree or whole.notes:
        names = f"{_name(quadrilaterals)}, {_name(triangles)}"
        raise InputError(f"mixed cell orders ({names}): mesh at first or second order throughout")
    halves = _halved(body.points, whole.nodes, whole.degree)
    note = "the mesh has triangles among its quadrilaterals, so those are halved into triangles"
    return replace(body, nodes=np.vstack([body.nodes, halves]), notes=[note])


def _halved(points: Array, nodes: Array, degree: int) -> Array:
    """Triangles for the quadrilaterals `nodes`, cut along the shorter diagonal inside them."""
    corners = nodes[:, :4]
    x = np.pad(points[corners], [(0, 0), (0, 0), (0, 3 - points.shape[1])])
    lengths = np.linalg.norm(x[:, [3, 2]] - x[:, [0, 1]], axis=2)
    a, b, c = np.moveaxis(x[:, _HALVES], 3, 0)
    normals = np.cross(b - a, c - a)
    lengths[(normals[:, :, 0] * normals[:, :, 1]).sum(axis=2) <= 0] = np.inf
    # A tie goes by node numbers, so that a repeated cell is cut the same way.
    by_number = np.isin(corners.argmin(axis=1), [1, 2])
    second = np.where(lengths[:, 0] == lengths[:, 1], by_number, lengths[:, 1] < lengths[:, 0])

    weights = cells.linear_weights("triangle", cells.lagrange("triangle", degree).points)
    available = cells.lagrange("quadrilateral", degree).points
    places = weights @ cells.corners("quadrilateral")[_HALVES]
    columns = cells.match_nodes(places.reshape(-1, 2), available).reshape(2, -1)
    halves = np.take_along_axis(nodes, columns[second.astype(int)], axis=1)
    halves = halves.reshape(-1, len(weights))
    # A quadrilateral that repeats a corner is one triangle.
    return np.asarray(halves[np.diff(np.sort(halves[:, :3]), axis=1).all(axis=1)])


def _lagrange_cells(block: Block, points: Array, order: int = 2) -> Body:
    if block.shape not in cells.SOLVABLE:
        raise InputError(f"{_name(block)} cells are not supported; use {', '.join(cells.SOLVABLE)}")
    assert block.reference is not None
    count, notes = block.nodes.shape[1], []
    degree = 1 if count == len(cells.corners(block.shape)) else order
    wanted = cells.lagrange(block.shape, degree).points
    columns = cells.match_nodes(wanted, block.reference)
    nodes, missing = block.nodes[:, columns], wanted[columns < 0]
    only_centres_lack = ((missing == 0.5).sum(axis=1) >= 2).all()
    if (columns >= 0).sum() == count and only_centres_lack:
        places = [_serendipity_centre(points, nodes, wanted, centre) for centre in missing]
    else:
        places = list(_interpolated(block, points, missing))
        notes = [f"its {_name(block)} cells are read at second order, which may move curved faces"]
    if places:
        corners = nodes[:, : len(cells.corners(block.shape))]
        between = cells.linear_weights(block.shape, missing) > 1e-9
        # Cells share a new node if it lies between the same corners.
        owners = [np.tile(corners[:, around], 8 // around.sum()) for around in between]
        labels = cells.row_labels(np.vstack(owners))
        added = np.empty((labels.max() + 1, points.shape[1]))
        added[labels] = np.vstack(places)
        nodes[:, columns < 0] = len(points) + labels.reshape(len(missing), -1).T
        points = np.vstack([points, added])
    return Body(block.shape, degree, points, nodes, notes)


def _serendipity_centre(points: Array, nodes: Array, reference: Array, centre: Array) -> Array:
    around = ((reference == centre) | (centre == 0.5)).all(axis=1)
    midway = (reference == 0.5).sum(axis=1)
    vertices, edges = nodes[:, around & (midway == 0)], nodes[:, around & (midway == 1)]
    edge_weight = (1 + vertices.shape[1] / 4) / edges.shape[1]
    return np.asarray(edge_weight * points[edges].sum(axis=1) - points[vertices].sum(axis=1) / 4)


def _interpolated(block: Block, points: Array, places: Array) -> Array:
    """Positions by (place, cell, axis) in complete Lagrange cells of higher order."""
    assert block.reference is not None
    for order in range(3, MAX_ORDER + 1):
        element = cells.lagrange(block.shape, order)
        columns = cells.match_nodes(element.points, block.reference)
        if element.dim == block.nodes.shape[1] and columns.min() >= 0:
            weights = element.tabulate(0, places)[0, :, :, 0] if len(places) else places[:0, :0]
            weights = weights.reshape(len(places), element.dim)
            return np.asarray(np.einsum("pn,cnx->pcx", weights, points[block.nodes[:, columns]]))
        if element.dim > block.nodes.shape[1]:
            break
    raise InputError(
        f"{_name(block)} cells are not supported: save the mesh at first or second order"
    )
