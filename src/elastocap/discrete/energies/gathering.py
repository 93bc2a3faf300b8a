"""This module gathers the nodes on some facets from all ranks, in an order that none decides."""

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.integration.domains import Domain
from elastocap.discrete.spaces.layout import Layout
from elastocap.meshes.cells import Array


class GatheredNodes:
    """A GatheredNodes object numbers the nodes on the facets of a domain, alike on any ranks.

    Every rank has the positions at `rest` by (node, axis), the `facets` by (facet, node), and the
    global numbers of the displacement's `unknowns` by (node, axis). `is_owned` marks the nodes of
    this rank.
    """

    def __init__(self, layout: Layout, domain: Domain) -> None:
        nodes, comm, mesh = layout.nodes, layout.comm, layout.nodes.mesh
        self._layout, self._first = layout, comm.exscan(layout.owned) or 0
        touching = nodes.touching(domain.members)
        owned = touching[layout.dofs_of_node[touching, 0] < layout.nodal_size]
        self._dofs = layout.dofs_of_node[owned]
        key_of_node = layout.at_nodes(layout.keys)[:, 0]
        keys, self._order = np.unique(parallel.joined(comm, key_of_node[owned]), return_index=True)
        self.rest = self._gathered(nodes.x[owned, : mesh.dim])
        self.unknowns = self._gathered(self._first + self._dofs.astype(np.int64))
        self.is_owned = self._gathered(np.full(len(owned), comm.rank)) == comm.rank
        cell, local = np.divmod(domain.members, mesh.facets_per_cell)
        facet_keys = parallel.joined(comm, mesh.original[cell] * mesh.facets_per_cell + local)
        facets = np.searchsorted(keys, key_of_node[nodes.of_facet(domain.members)])
        self.facets = parallel.joined(comm, facets)[np.argsort(facet_keys)]

    def _gathered(self, rows: Array) -> Array:
        """Return on every rank the `rows` of all nodes, given those of each rank's own."""
        return np.asarray(parallel.joined(self._layout.comm, rows)[self._order])

    def gather(self, unknowns: Array) -> Array:
        """Return by (node, axis) the displacement in a vector of this rank's `unknowns`."""
        return self._gathered(unknowns[self._dofs])

    def scatter(self, forces: Array) -> Array:
        """Return a vector of this rank's unknowns that holds its share of `forces` on the nodes."""
        vector = np.zeros(self._layout.owned)
        vector[self.unknowns[self.is_owned] - self._first] = forces[self.is_owned]
        return vector
