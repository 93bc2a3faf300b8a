"""This module locates many points at once in a mesh, to transfer data between meshes of a body."""

from typing import NamedTuple

import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# The cells with the nearest centres are searched: first this many, then this many times more.
CANDIDATES = 6
MAX_CANDIDATES = CANDIDATES**4
# A point counts as inside a cell if it is outside by less than this, in reference coordinates.
ROUNDING = 1e-7
# Newton's method takes this many steps in a curved cell, enough to transfer an initial guess.
ITERATIONS = 4
# This many pairs of a point and a cell are examined at once, which bounds the memory.
BATCH = 200_000


class Located(NamedTuple):
    """Located gives each point's `cell` and its `position` in the reference cell."""

    cell: Array
    position: Array


class Locator:
    """A Locator finds the Lagrange cells that contain given points.

    `x` holds the coordinates of the cells' nodes, indexed by (cell, node, axis), and `pieces` the
    label of each cell's connected piece. Separate bodies may touch, so a position alone does not
    identify a material point.
    """

    def __init__(self, shape: str, degree: int, x: Array, pieces: Array) -> None:
        self._cells = {piece: np.flatnonzero(pieces == piece) for piece in np.unique(pieces)}
        self._locators = {
            piece: _PieceLocator(shape, degree, x[members])
            for piece, members in self._cells.items()
        }

    def __call__(self, points: Array, pieces: Array) -> Located:
        """Return the cell and the reference position of each point in its own piece."""
        located = Located(np.zeros(len(points), dtype=int), np.zeros(points.shape))
        for piece in np.unique(pieces):
            is_in_piece = pieces == piece
            cell, located.position[is_in_piece] = self._locators[piece](points[is_in_piece])
            located.cell[is_in_piece] = self._cells[piece][cell]
        return located


class _PieceLocator:
    """A _PieceLocator finds points in the cells of one connected piece."""

    def __init__(self, shape: str, degree: int, x: Array) -> None:
        from scipy.spatial import KDTree

        self._shape, self._element, self._x = shape, cells.lagrange(shape, degree), x
        self._middle = cells.corners(shape).mean(axis=0)
        basis_at_middle = self._element.tabulate(1, self._middle[None])[:, 0, :, 0]
        self._centres = basis_at_middle[0] @ x
        jacobians = basis_at_middle[1:] @ (x - self._centres[:, None])
        self._inverses = np.linalg.inv(jacobians)
        affine = self._centres[:, None] + (self._element.points - self._middle) @ jacobians
        deviations = np.abs((x - affine) @ self._inverses).max(axis=(1, 2))
        self._is_curved = deviations > ROUNDING
        self._tree = KDTree(self._centres)

    def __call__(self, points: Array) -> Located:
        """Return the cell and the reference position of each point.

        A point outside the mesh, for instance beyond a curved face, gets the nearest cell.
        """
        located = Located(np.zeros(len(points), dtype=int), np.zeros(points.shape))
        pending, count = np.arange(len(points)), CANDIDATES
        while len(pending):
            searched = min(count, len(self._centres))
            for batch in np.array_split(pending, 1 + len(pending) * searched // BATCH):
                located.cell[batch], located.position[batch] = self._search(points[batch], searched)
            if searched < count or count >= MAX_CANDIDATES:
                break
            pending, count = (
                pending[self._outside(located.position[pending]) > ROUNDING],
                count * CANDIDATES,
            )
        return located

    def _outside(self, positions: Array) -> Array:
        """Return how far each position lies outside the reference cell, negative if inside."""
        is_simplex = self._shape in ("triangle", "tetrahedron")
        beyond = (positions.sum(axis=-1) if is_simplex else positions.max(axis=-1)) - 1
        return np.asarray(np.maximum(beyond, -positions.min(axis=-1)))

    def _search(self, points: Array, count: int) -> Located:
        """Locate each point in the best of the `count` cells with the nearest centres."""
        candidates = self._tree.query(points, np.arange(1, count + 1))[1]
        offsets = points[:, None] - self._centres[candidates]
        positions = self._middle + np.einsum("pcx,pcxr->pcr", offsets, self._inverses[candidates])
        point, rank = np.nonzero(self._is_curved[candidates] & (self._outside(positions) < 0.5))
        if len(point):
            guesses = positions[point, rank]
            positions[point, rank] = self._newton_steps(
                points[point], candidates[point, rank], guesses
            )
        best, rows = self._outside(positions).argmin(axis=1), np.arange(len(points))
        return Located(candidates[rows, best], positions[rows, best])

    def _newton_steps(self, points: Array, cell: Array, positions: Array) -> Array:
        """Improve the reference `positions` of points in curved cells by Newton's method."""
        offsets = self._x[cell] - points[:, None]
        for _ in range(ITERATIONS):
            basis = self._element.tabulate(1, np.ascontiguousarray(positions))[..., 0]
            values = np.einsum("dcn,cnx->cxd", basis, offsets)
            is_regular = np.linalg.det(values[..., 1:]) * np.linalg.det(self._inverses[cell]) > 0.01
            regular_values = values[is_regular]
            positions[is_regular] -= np.linalg.solve(
                regular_values[..., 1:], regular_values[..., :1]
            )[..., 0]
            positions = positions.clip(-1, 2)
        return positions
