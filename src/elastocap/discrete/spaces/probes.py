"""This module evaluates nodal fields at a material point, in any units and in curved cells."""

from collections.abc import Sequence

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.places import BULGE, REACH, TIE, pull_back


class Probe:
    """A Probe interpolates nodal values at one point of the undeformed body."""

    def __init__(self, nodes: Nodes, point: Sequence[float], x: Array | None = None) -> None:
        """Locate `point`. If the mesh has moved, `x` are the nodes' positions in the material."""
        mesh = self._mesh = nodes.mesh
        target = np.array(checks.numbers("a probe's point", point, [mesh.dim]))
        by_cell, order = (
            (mesh.cell_nodes(), mesh.degree) if x is None else (x[nodes.of_cell], nodes.degree)
        )
        coordinates = by_cell[:, :, : mesh.dim] - target
        margin = BULGE * np.ptp(coordinates, axis=1).max(axis=1, keepdims=True)
        is_near = (coordinates.min(axis=1) <= margin) & (coordinates.max(axis=1) >= -margin)
        near = np.flatnonzero(is_near.all(axis=1))
        positions, outside = pull_back(mesh.shape, order, coordinates[near])
        outside_by_rank = mesh.comm.allgather(outside.min(initial=np.inf))
        if not min(outside_by_rank) <= REACH:
            raise InputError(f"the probe at {checks.position(target)} lies outside the body")
        holds_point = outside <= max(min(outside_by_rank), 0) + TIE
        if np.ptp(parallel.joined(mesh.comm, mesh.pieces[near[holds_point]])):
            raise InputError(
                f"the probe at {checks.position(target)} lies where two bodies touch: move it "
                "slightly into the one that it is to follow"
            )
        cell, position = 0, np.zeros(mesh.dim)
        if len(near):
            cell, position = near[outside.argmin()], positions[outside.argmin()]
        self._owner, self._cell_nodes = int(np.argmin(outside_by_rank)), nodes.of_cell[cell]
        element = cells.lagrange(mesh.shape, nodes.degree)
        self._weights = element.tabulate(0, position[None])[0, 0, :, 0]

    def __call__(self, by_node: Array) -> Array:
        """Return on every rank the value at the point of a field that is given by node."""
        return np.asarray(
            self._mesh.comm.bcast(self._weights @ by_node[self._cell_nodes], self._owner)
        )
