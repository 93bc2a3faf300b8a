"""The nodes that periodic faces tie together."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import Link
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.meshes.cells import Array

# Along it no two images of a node lie level, so that it picks the same one on any ranks.
_OBLIQUE = np.array([1, np.pi, np.e**2])


class Ties:
    """Each group of tied nodes follows a leader. Arrays are by node, with the ghosts."""

    def __init__(self, nodes: Nodes, links: Sequence[Link]) -> None:
        self._nodes, self._comm = nodes, nodes.mesh.comm
        self.tied = self._groups = np.zeros(0, dtype=int)
        self._count = 0
        if links:
            self._tie(links)

    def __bool__(self) -> bool:
        return self._count > 0

    def _tie(self, links: Sequence[Link]) -> None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        nodes, comm = self._nodes, self._comm
        faces = [nodes.touching(facets) for link in links for facets in (link.source, link.image)]
        self.tied = np.unique(np.concatenate(faces))
        own = self.tied[self.tied < nodes.owned]
        x = parallel.joined(comm, nodes.x[own])
        on_face = parallel.joined(comm, np.column_stack([np.isin(own, face) for face in faces]))
        pairs = []
        for link, source, image in zip(links, on_face.T[::2], on_face.T[1::2], strict=True):
            gaps, nearest = KDTree(x[source] + link.shift).query(x[image])
            if gaps.max() > nodes.mesh.slack or source.sum() != image.sum():
                where = checks.position(x[image][gaps.argmax(), : nodes.mesh.dim])
                raise InputError(f"the nodes of the faces of {link.name} do not match near {where}")
            pairs.append([np.flatnonzero(image), np.flatnonzero(source)[nearest]])
        ends = np.hstack(pairs)
        graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(x), len(x)))
        self._count, groups = connected_components(graph, directed=False)
        first = comm.exscan(len(own)) or 0
        by_node = nodes.total(own, groups[first : first + len(own), None].astype(float))
        self._groups = by_node[self.tied, 0].astype(int)

    def pooled(self, values: Array) -> Array:
        """With the sum over its group at each tied node."""
        if not self:
            return values
        is_own, pooled = self.tied < self._nodes.owned, values.astype(float)
        sums = np.zeros((self._count, *values.shape[1:]))
        np.add.at(sums, self._groups[is_own], pooled[self.tied[is_own]])
        pooled[self.tied] = self._comm.allreduce(sums)[self._groups]
        return pooled

    def of_leaders(self, values: Array, usable: Array | None = None) -> Array:
        """With its leader's value at each node. Only `usable` nodes lead or follow."""
        if not self:
            return values
        usable = np.ones(len(values), dtype=bool) if usable is None else usable
        height = np.where(usable, self._nodes.x @ _OBLIQUE, np.inf)[self.tied]
        lowest = np.full(self._count, np.inf)
        np.minimum.at(lowest, self._groups, height)
        self._comm.Allreduce(MPI.IN_PLACE, lowest, MPI.MIN)
        leads = np.ones(len(values), dtype=bool)
        leads[self.tied] = height <= lowest[self._groups] + self._nodes.mesh.slack
        led = self.pooled((values.T * (leads & usable)).T).astype(values.dtype)
        return np.where(usable, led.T, values.T).T
