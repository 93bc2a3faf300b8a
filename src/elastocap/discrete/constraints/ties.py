"""This module finds the groups of nodes that periodic faces tie together."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import Link
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.meshes.cells import Array

# No two images of a node are level along this direction, so it picks one leader on any partition.
_OBLIQUE = np.array([1, np.pi, np.e**2])


class Ties:
    """A Ties object holds the groups of periodic nodes, each of which follows one leader.

    `tied` lists the nodes that are in some group. Arrays by node include the ghosts.
    """

    def __init__(self, nodes: Nodes, links: Sequence[Link]) -> None:
        self._nodes, self._comm = nodes, nodes.mesh.comm
        self.tied = self._groups = np.zeros(0, dtype=int)
        self._count = 0
        if links:
            self._tie(links)

    def __bool__(self) -> bool:
        return self._count > 0

    def _tie(self, links: Sequence[Link]) -> None:
        """Match the nodes of each pair of periodic faces, and group those that are connected."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        nodes, comm = self._nodes, self._comm
        facets = [members for link in links for members in (link.source, link.image)]
        faces = [nodes.touching(members) for members in facets]
        self.tied = np.unique(np.concatenate(faces))
        owned = self.tied[self.tied < nodes.owned]
        x = parallel.joined(comm, nodes.x[owned])
        on_face = parallel.joined(comm, np.column_stack([np.isin(owned, face) for face in faces]))
        # Where two bodies touch, their nodes coincide, but the facets around these nodes do not.
        keys = [
            np.hstack([x, parallel.joined(comm, _towards_facets(nodes, members)[owned])])[is_on]
            for members, is_on in zip(facets, on_face.T, strict=True)
        ]
        pairs = []
        for link, source, image, source_keys, image_keys in zip(
            links, on_face.T[::2], on_face.T[1::2], keys[::2], keys[1::2], strict=True
        ):
            nearest = KDTree(source_keys + np.pad(link.shift, (0, 3))).query(image_keys)[1]
            gaps = np.linalg.norm(x[source][nearest] + link.shift - x[image], axis=1)
            if gaps.max() > nodes.mesh.slack or source.sum() != image.sum():
                where = checks.position(x[image][gaps.argmax(), : nodes.mesh.dim])
                raise InputError(f"the nodes of the faces of {link.name} do not match near {where}")
            pairs.append([np.flatnonzero(image), np.flatnonzero(source)[nearest]])
        ends = np.hstack(pairs)
        graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(x), len(x)))
        self._count, groups = connected_components(graph, directed=False)
        first = comm.exscan(len(owned)) or 0
        by_node = nodes.total(owned, groups[first : first + len(owned), None].astype(float))
        self._groups = by_node[self.tied, 0].astype(int)

    def sum_over_groups(self, values: Array) -> Array:
        """Return nodal `values` in which each tied node has the sum over its group."""
        if not self:
            return values
        is_owned, pooled = self.tied < self._nodes.owned, values.astype(float)
        sums = np.zeros((self._count, *values.shape[1:]))
        np.add.at(sums, self._groups[is_owned], pooled[self.tied[is_owned]])
        pooled[self.tied] = self._comm.allreduce(sums)[self._groups]
        return pooled

    def values_at_leaders(self, values: Array, usable: Array | None = None) -> Array:
        """Return nodal `values` in which each tied node has the value of its leader.

        Only the nodes that are `usable` lead or follow.
        """
        if not self:
            return values
        usable = np.ones(len(values), dtype=bool) if usable is None else usable
        height = np.where(usable, self._nodes.x @ _OBLIQUE, np.inf)[self.tied]
        lowest = np.full(self._count, np.inf)
        np.minimum.at(lowest, self._groups, height)
        self._comm.Allreduce(MPI.IN_PLACE, lowest, MPI.MIN)
        leads = np.ones(len(values), dtype=bool)
        leads[self.tied] = height <= lowest[self._groups] + self._nodes.mesh.slack
        leader_values = self.sum_over_groups((values.T * (leads & usable)).T).astype(values.dtype)
        return np.where(usable, leader_values.T, values.T).T


def _towards_facets(nodes: Nodes, facets: Array) -> Array:
    """Return the vector from each node to the mean centre of those `facets` that it lies on."""
    of_facet = nodes.of_facet(facets)
    x = nodes.x[of_facet]
    return nodes.average(of_facet, x.mean(axis=1, keepdims=True) - x)
