"""This module finds the beams, bars and shells that would stiffen the body but are not solved."""

from typing import Any

import numpy as np

from elastocap.meshes.cells import Array
from elastocap.meshes.source import Block, Source

ADVICE = "delete it, and state supports, loads and surface energies in the model"


def body_nodes(source: Source) -> Array:
    """Return for each point of the source whether a cell of the body uses it."""
    is_used = np.zeros(len(source.points), dtype=bool)
    for block in source.blocks:
        if block.dim == source.dim:
            is_used[block.nodes] = True
    return is_used


def is_attached(source: Source, block: Block) -> bool:
    """Return whether a block of lower dimension touches the body, other than as a skin on it.

    An element touches the body if they share a node. A skin lies on the facets of the body and
    names them, so that the model can give them an energy.
    """
    corners = block.corners()
    corners = corners[body_nodes(source)[corners].any(axis=1)]
    if not len(corners) or block.dim < source.dim - 1:
        return bool(len(corners))
    in_a_cell = np.zeros(len(corners), dtype=bool)
    incidence = _incidence(corners, len(source.points))
    for cells in (other for other in source.blocks if other.dim == source.dim):
        shared_nodes = incidence @ _incidence(cells.nodes, len(source.points)).T
        in_a_cell |= shared_nodes.max(axis=1).toarray().ravel() == incidence.sum(axis=1)
    return not in_a_cell.all()


def _incidence(nodes: Array, count: int) -> Any:
    """Return the sparse matrix with a one where the element of a row uses the node of a column."""
    from scipy.sparse import csr_array

    rows = np.repeat(np.arange(len(nodes)), nodes.shape[1])
    uses = csr_array((np.ones(nodes.size), (rows, nodes.ravel())), shape=(len(nodes), count))
    return uses.sign()
