"""This module gathers the nodes on some facets from all ranks, in an order that none decides."""

from typing import Any, NamedTuple

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.spaces.layout import Layout
from elastocap.discrete.spaces.sparse import Entries, sparse_matrix
from elastocap.meshes.cells import Array


class NodeBlocks(NamedTuple):
    """A NodeBlocks tuple holds a matrix as one square block of `values` for each pair of nodes.

    Among n nodes, the nodes i and j have the number i n + j in `pairs`.
    """

    pairs: Array
    values: Array


def in_blocks(matrix: Any, count: int, dim: int) -> NodeBlocks:
    """Return a sparse matrix of SciPy for `count` nodes in full blocks, with a symmetric pattern.

    The iterative solver needs such a pattern, since it stores one triangle of blocks.
    """
    blocks = matrix.tocsr().tobsr((dim, dim))
    blocks.sum_duplicates()
    first = np.repeat(np.arange(count, dtype=np.int64), np.diff(blocks.indptr))
    second = blocks.indices.astype(np.int64)
    pairs = np.union1d(first * count + second, second * count + first)
    values = np.zeros((len(pairs), dim, dim))
    values[np.searchsorted(pairs, first * count + second)] = blocks.data
    return NodeBlocks(pairs, values)


class GatheredNodes:
    """A GatheredNodes object numbers the nodes on some facets, alike on any number of ranks.

    Each rank gives its own `members`. Every rank has the positions at `rest` by (node, axis), the
    `facets` by (facet, node), and the global numbers of the displacement's `unknowns` by (node,
    axis). `is_owned` marks the nodes of this rank.
    """

    def __init__(self, layout: Layout, members: Array) -> None:
        nodes, comm, mesh = layout.nodes, layout.comm, layout.nodes.mesh
        self._layout, self._first = layout, comm.exscan(layout.owned) or 0
        touching = nodes.touching(members)
        owned = touching[layout.dofs_of_node[touching, 0] < layout.nodal_size]
        self._owned, self._dofs = owned, layout.dofs_of_node[owned]
        key_of_node = layout.at_nodes(layout.keys)[:, 0]
        keys, self._order = np.unique(parallel.joined(comm, key_of_node[owned]), return_index=True)
        self.rest = self._gathered(nodes.x[owned, : mesh.dim])
        self.unknowns = self._gathered(self._first + self._dofs.astype(np.int64))
        self.is_owned = self._gathered(np.full(len(owned), comm.rank)) == comm.rank
        facet_keys = parallel.joined(comm, mesh.facet_numbers(members))
        facets = np.searchsorted(keys, key_of_node[nodes.of_facet(members)])
        self._facet_order = np.argsort(facet_keys)
        self.facets = self.gather_facets(facets)

    def _gathered(self, rows: Array) -> Array:
        """Return on every rank the `rows` of all nodes, given those of each rank's own."""
        return np.asarray(parallel.joined(self._layout.comm, rows)[self._order])

    def gather(self, unknowns: Array) -> Array:
        """Return by (node, axis) the displacement in a vector of this rank's `unknowns`."""
        return self._gathered(unknowns[self._dofs])

    def gather_nodes(self, rows: Array) -> Array:
        """Return the rows of the gathered nodes, given `rows` for all of this rank's nodes."""
        return self._gathered(rows[self._owned])

    def gather_facets(self, rows: Array) -> Array:
        """Return the rows of all facets, given the `rows` of this rank's members."""
        return np.asarray(parallel.joined(self._layout.comm, rows)[self._facet_order])

    def scatter_nodes(self, values: Array) -> Array:
        """Return the `values` of the gathered nodes at all nodes that this rank owns, else zero."""
        by_node = np.zeros(self._layout.nodes.owned)
        first = self._layout.comm.exscan(len(self._owned)) or 0
        by_node[self._owned[self._order[self.is_owned] - first]] = values[self.is_owned]
        return by_node

    def matrix(self, blocks: NodeBlocks, factor: float) -> Any:
        """Return `factor` times the `blocks` of these nodes, as PETSc's matrix of all unknowns."""
        first, second = np.divmod(blocks.pairs, len(self.rest))
        is_owned, layout = self.is_owned[first], self._layout
        rows, columns = np.broadcast_arrays(
            self.unknowns[first[is_owned], :, None], self.unknowns[second[is_owned], None, :]
        )
        entries = Entries(rows.ravel(), columns.ravel(), factor * blocks.values[is_owned].ravel())
        return sparse_matrix(layout.comm, [(layout.owned, None)] * 2, entries)

    def scatter(self, forces: Array) -> Array:
        """Return a vector of this rank's unknowns that holds its share of `forces` on the nodes."""
        vector = np.zeros(self._layout.owned)
        vector[self.unknowns[self.is_owned] - self._first] = forces[self.is_owned]
        return vector
