"""Find many points at once in a mesh that covers the same body as theirs."""

from typing import NamedTuple

import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# The cells with the nearest centres are searched: first so many, and then this many times more.
CANDIDATES = 6
MOST_CANDIDATES = CANDIDATES**4
# Of a cell: a point that lies outside it by less is in it.
ROUNDING = 1e-7
# Newton's method in a bent cell. A guess that is carried over needs no more.
ITERATIONS = 4
# Pairs of a point and a cell that are looked at together, which bounds the memory.
BATCH = 200_000


class Located(NamedTuple):
    """By point, its `cell` and its `position` in the reference cell."""

    cell: Array
    position: Array


class Locator:
    """For Lagrange cells with the nodes `x`, by (cell, node, axis)."""

    def __init__(self, shape: str, degree: int, x: Array) -> None:
        from scipy.spatial import KDTree

        self._shape, self._element, self._x = shape, cells.lagrange(shape, degree), x
        self._middle = cells.corners(shape).mean(axis=0)
        at_middle = self._element.tabulate(1, self._middle[None])[:, 0, :, 0]
        self._centres = at_middle[0] @ x
        slopes = at_middle[1:] @ (x - self._centres[:, None])
        self._inverses = np.linalg.inv(slopes)
        straight = self._centres[:, None] + (self._element.points - self._middle) @ slopes
        bulges = np.abs((x - straight) @ self._inverses).max(axis=(1, 2))
        self._is_bent = bulges > ROUNDING
        self._tree = KDTree(self._centres)

    def __call__(self, points: Array) -> Located:
        """A point outside the mesh, as beyond a curved face, gets the cell that it is nearest."""
        found = Located(np.zeros(len(points), dtype=int), np.zeros(points.shape))
        left, count = np.arange(len(points)), CANDIDATES
        while len(left):
            searched = min(count, len(self._centres))
            for batch in np.array_split(left, 1 + len(left) * searched // BATCH):
                found.cell[batch], found.position[batch] = self._best(points[batch], searched)
            if searched < count or count >= MOST_CANDIDATES:
                break
            left, count = left[self._outside(found.position[left]) > ROUNDING], count * CANDIDATES
        return found

    def _outside(self, positions: Array) -> Array:
        is_simplex = self._shape in ("triangle", "tetrahedron")
        beyond = (positions.sum(axis=-1) if is_simplex else positions.max(axis=-1)) - 1
        return np.asarray(np.maximum(beyond, -positions.min(axis=-1)))

    def _best(self, points: Array, count: int) -> Located:
        near = self._tree.query(points, np.arange(1, count + 1))[1]
        offsets = points[:, None] - self._centres[near]
        positions = self._middle + np.einsum("pcx,pcxr->pcr", offsets, self._inverses[near])
        point, rank = np.nonzero(self._is_bent[near] & (self._outside(positions) < 0.5))
        if len(point):
            own = positions[point, rank]
            positions[point, rank] = self._corrected(points[point], near[point, rank], own)
        best, rows = self._outside(positions).argmin(axis=1), np.arange(len(points))
        return Located(near[rows, best], positions[rows, best])

    def _corrected(self, points: Array, cell: Array, positions: Array) -> Array:
        offsets = self._x[cell] - points[:, None]
        for _ in range(ITERATIONS):
            basis = self._element.tabulate(1, np.ascontiguousarray(positions))[..., 0]
            values = np.einsum("dcn,cnx->cxd", basis, offsets)
            is_regular = np.linalg.det(values[..., 1:]) * np.linalg.det(self._inverses[cell]) > 0.01
            own = values[is_regular]
            positions[is_regular] -= np.linalg.solve(own[..., 1:], own[..., :1])[..., 0]
            positions = positions.clip(-1, 2)
        return positions
