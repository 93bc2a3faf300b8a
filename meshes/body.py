"""This module extracts the body from a `Source`, as cells of one shape and order.

The body consists of the elements of the highest dimension.
"""

from dataclasses import replace

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.lagrange import Body, lagrange_cells
from elastocap.meshes.simplices import as_simplices, must_be_split
from elastocap.meshes.source import Block, Source, check_cell_count


def body_of(source: Source) -> Body:
    """Return the source's elements of the highest dimension as Lagrange cells.

    Mixed or collapsed cells are split into simplices. A repeated cell is kept only once.
    """
    points = np.asarray(source.points, dtype=float)
    kinds = _without_overlays(_blocks_by_kind(source))
    if len({kind.shape for kind in kinds}) < len(kinds):
        names = ", ".join(sorted(kind.name for kind in kinds))
        raise InputError(f"mixed cell orders ({names}): mesh at first or second order throughout")
    if must_be_split(kinds):
        body = as_simplices(kinds, points)
    else:
        body = lagrange_cells(kinds[0], points, source.order)
    # Format 2.2 of gmsh repeats a cell for each group it is in.
    first = cells.first_rows(body.corners)
    origins = body.origins and body.origins._replace(cells=body.origins.cells[first])
    return replace(body, nodes=body.nodes[first], origins=origins)


def _blocks_by_kind(source: Source) -> list[Block]:
    """Return one block for each kind of element of the highest dimension."""
    if source.dim < 2:
        raise InputError(
            "the mesh holds no 2D or 3D cells. With physical groups gmsh saves only their "
            "elements: add a group for the body"
        )
    by_name: dict[str, list[Block]] = {}
    for block in source.blocks:
        if block.dim == source.dim and len(block.nodes):
            by_name.setdefault(block.name, []).append(block)
    kinds = [_concatenated(blocks) for blocks in by_name.values()]
    check_cell_count(sum(len(kind.nodes) for kind in kinds), "use a coarser mesh")
    for kind in kinds:
        source.check_nodes(kind)
    return kinds


def _concatenated(blocks: list[Block]) -> Block:
    """Concatenate blocks of one kind of element, in the node order of the first block."""
    order = blocks[0].reference

    def reordered(block: Block) -> Array:
        if order is None or block.reference is None:
            return block.nodes
        return block.nodes[:, cells.match_nodes(order, block.reference)]

    return replace(blocks[0], nodes=np.vstack([reordered(block) for block in blocks]))


def _without_overlays(kinds: list[Block]) -> list[Block]:
    """Return the blocks without any dummy mesh that overlays the real one.

    A dummy mesh has elements of lower order on the same corners as the real elements.
    """

    def covers(real: Block, dummy: Block) -> bool:
        """Return whether each `dummy` element has the corners of a `real` one of higher order."""
        if real.shape != dummy.shape or real.nodes.shape[1] <= dummy.nodes.shape[1]:
            return False
        labels = cells.row_labels(np.vstack([real.corners(), dummy.corners()]))
        return bool(np.isin(labels[len(real.nodes) :], labels[: len(real.nodes)]).all())

    return [kind for kind in kinds if not any(covers(other, kind) for other in kinds)]
