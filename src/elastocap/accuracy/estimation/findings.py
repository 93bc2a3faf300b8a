"""What an estimate says of one quantity, and the cells that would serve it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from elastocap.meshes.cells import Array

# Of the allowed error: a mesh aims at this, so that it also serves the next few states.
AIM = 0.4
# In one go, a cell's edges shrink or grow by no more. Beyond that the estimate says little.
MOST_SHRINKING = 4.0
MOST_GROWTH = 4.0

STABILITY = "the stability"
"""The name of a mode that only the next degree finds unstable."""


@dataclass
class Finding:
    """The `error` of the quantity `name`, and the `scale` to which the tolerance refers.

    `shares` gives each cell's share in it. An error of a front falls as the size of its cells, and
    any other as the size to twice the degree.
    """

    name: str
    error: float
    scale: float
    shares: Callable[[], Array]
    is_front: bool = False

    @property
    def relative(self) -> float:
        return self.error / self.scale if self.error else 0.0

    @staticmethod
    def coarsest(dim: int) -> float:
        """The factor on the volume of a cell that nothing needs."""
        return MOST_GROWTH**dim

    def volume_factors(self, allowed: float, dim: int, degree: int) -> Array:
        """By cell, the change of volume that meets the relative error `allowed` most cheaply."""
        shares, excess = self.shares(), self.relative / allowed / AIM
        if self.is_front:
            lengths = np.where(shares > 0, max(1 / excess, 1 / MOST_SHRINKING), np.inf)
            return np.asarray(np.minimum(lengths, MOST_GROWTH) ** dim)
        # With the least number of cells, all have the same error.
        power = 2 * degree / dim
        costs = (excess * shares) ** (1 / (power + 1))
        factors = costs.sum() ** (-1 / power) / costs
        return np.asarray(factors.clip(MOST_SHRINKING**-dim, MOST_GROWTH**dim))
