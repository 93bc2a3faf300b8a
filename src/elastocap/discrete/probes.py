"""Find a material point in the mesh, in any units and in curved cells."""

from collections.abc import Sequence

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.layout import Nodes
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# In cell sizes: a point of a curved surface lies just outside its polygonal mesh.
_REACH = 0.1


class Probe:
    def __init__(self, nodes: Nodes, point: Sequence[float]) -> None:
        mesh = self._mesh = nodes.mesh
        target = np.array(checks.numbers("a probe's point", point, [mesh.dim]))
        coordinates = mesh.cell_nodes()[:, :, : mesh.dim] - target
        margin = 0.25 * np.ptp(coordinates, axis=1).max(axis=1, keepdims=True)
        near = (coordinates.min(axis=1) <= margin) & (coordinates.max(axis=1) >= -margin)
        found = [(*self._pull_back(coordinates[c]), c) for c in np.flatnonzero(near.all(axis=1))]
        outside, position, cell = min(found, key=lambda f: f[0], default=(np.inf, target, 0))
        everywhere = mesh.comm.allgather(outside)
        if not min(everywhere) <= _REACH:
            raise InputError(f"the probe at {checks.position(target)} lies outside the body")
        self._owner, self._cell_nodes = int(np.argmin(everywhere)), nodes.of_cell[cell]
        element = cells.lagrange(mesh.shape, nodes.degree)
        self._weights = element.tabulate(0, position[None])[0, 0, :, 0]

    def _pull_back(self, offsets: Array) -> tuple[float, Array]:
        """How far outside the cell the point is, and its reference position."""
        element = cells.lagrange(self._mesh.shape, self._mesh.degree)
        position = element.points.mean(axis=0)
        for _ in range(20):
            miss, *slopes = element.tabulate(1, position[None])[:, 0, :, 0] @ offsets
            step = np.linalg.lstsq(np.transpose(slopes), miss)[0]
            position = np.clip(position - step, -1, 2)
            if np.abs(step).max() < 1e-11:
                simplex = self._mesh.shape in ("triangle", "tetrahedron")
                beyond = (position.sum() if simplex else position.max()) - 1
                return float(max(beyond, -position.min())), position
        return np.inf, position

    def __call__(self, by_node: Array) -> Array:
        return np.asarray(
            self._mesh.comm.bcast(self._weights @ by_node[self._cell_nodes], self._owner)
        )
