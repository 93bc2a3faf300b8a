"""This module defines the estimated error of one quantity, and the cell sizes that it asks for.

The sizes follow from equidistribution: the mesh with the fewest cells for a given error has the
same error in every cell. The next mesh aims at 0.4 of the allowed error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from elastocap.meshes.cells import Array

# A mesh aims at this fraction of the allowed error, so that it also serves the next few states.
AIM = 0.4
# From one mesh to the next, a cell's edges shrink or grow by at most these factors. Beyond them the
# estimate says little.
MOST_SHRINKING = 4.0
MOST_GROWTH = 4.0

STABILITY = "the stability"
"""This name stands for the quantity if a mode is unstable only at the next degree."""


@dataclass
class ErrorEstimate:
    """This class holds the estimated error of one quantity, and where in the mesh it arises.

    Attributes:
        name: The quantity, which for a measure is its column in states.csv.
        error: The absolute error.
        scale: The size to which the relative tolerance refers.
        shares: A function that returns the share of the error for each cell of the whole mesh.
            It may need an adjoint solve, so it is called only if the mesh is to change.
        is_front: Whether a front, such as the edge of a contact, decides the quantity. The error
            then falls in proportion to the cell size h, and otherwise as h^(2p) at the degree p.
    """

    name: str
    error: float
    scale: float
    shares: Callable[[], Array]
    is_front: bool = False

    @property
    def relative(self) -> float:
        """Return the error divided by the scale."""
        return self.error / self.scale if self.error else 0.0

    @staticmethod
    def coarsest(dim: int) -> float:
        """Return the factor on the volume of a cell that no quantity needs."""
        return MOST_GROWTH**dim

    def volume_factors(self, allowed: float, dim: int, degree: int) -> Array:
        """Return the factors on the cells' volumes that meet the `allowed` relative error.

        A cell whose volume is multiplied by f turns into 1/f cells, whose errors add up to
        f^(2p/dim) times its own. The factors minimise the number of cells under this law. For a
        front, all cells that it crosses shrink alike.
        """
        shares, excess = self.shares(), self.relative / allowed / AIM
        if self.is_front:
            lengths = np.where(shares > 0, max(1 / excess, 1 / MOST_SHRINKING), np.inf)
            return np.asarray(np.minimum(lengths, MOST_GROWTH) ** dim)
        # The mesh with the fewest cells has the same error in every cell.
        power = 2 * degree / dim
        costs = (excess * shares) ** (1 / (power + 1))
        factors = costs.sum() ** (-1 / power) / costs
        return np.asarray(factors.clip(MOST_SHRINKING**-dim, MOST_GROWTH**dim))
