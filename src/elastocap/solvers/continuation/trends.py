"""This module extrapolates the eigenvalues nearest zero, to warn of critical points.

The slopes of the eigenvalues limit the size of the next step. They also reveal a mode that turns
unstable and stable again within one step, which the counts of unstable modes at its ends miss.
"""

from typing import NamedTuple

import numpy as np

from elastocap.solvers.nonlinear.equilibrium import Equilibrium, Step
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.assessment import Modes
from elastocap.solvers.system import Array


class Trend(NamedTuple):
    """A Trend holds the eigenvalues nearest zero, and their derivatives along the branch."""

    values: Array
    slopes: Array

    def rescaled(self, dt_ds: float) -> "Trend":
        """Return this trend with its derivatives taken with respect to s instead of t."""
        return Trend(self.values, self.slopes * dt_ds)

    def distance_to_zero(self) -> float:
        """Return how far ahead the first eigenvalue would vanish at its present slope."""
        approaching = self.values * self.slopes < 0
        return float(np.min(-self.values[approaching] / self.slopes[approaching], initial=np.inf))

    def crossing_from(self, side: float) -> int:
        """Count the eigenvalues with the sign `side` that would cross zero within a unit step."""
        return int(((side * self.values > 0) & (side * (self.values + self.slopes) < 0)).sum())

    def margin(self, side: float) -> float:
        """Return the smallest magnitude among the eigenvalues with the sign `side`."""
        return float(np.min(side * self.values[side * self.values > 0], initial=np.inf))


NO_TREND = Trend(np.zeros(0), np.zeros(0))


def trend_of(
    equilibrium: Equilibrium, step: Step, z: Array, increment: Array, modes: Modes
) -> Trend:
    """Return the eigenvalues of the `modes` at z, with their derivatives along the branch.

    For a mode v, the derivative is dλ/dt = v·(dK/dt) v. It is computed as a mixed second difference
    of the residual, along v and over a small `increment` of z along the branch, so no tangent is
    assembled. It is left at zero where the residual cannot be evaluated.
    """

    def residual_slope(centre: Array) -> Array | None:
        ahead, behind = (equilibrium.residual(centre + sign * increment, step) for sign in (1, -1))
        return None if ahead is None or behind is None else (ahead - behind) / (2 * increment[-1])

    slopes, on_branch = np.zeros(len(modes.values)), residual_slope(z)
    for index, mode in enumerate(modes.vectors):
        amplitude = SETTINGS.mode_strain / max(equilibrium.system.strain(mode), 1e-300)
        along_mode = residual_slope(z + np.append(amplitude * mode, 0.0))
        if along_mode is not None and on_branch is not None:
            slopes[index] = equilibrium.comm.allreduce(mode @ (along_mode - on_branch)) / amplitude
    return Trend(modes.values, slopes)


def may_hide_crossing(start: Trend, end: Trend, gained: int) -> bool:
    """Tell whether the trends at a step's ends suggest more crossings of zero than were counted.

    `gained` is the increase in the number of unstable modes over the step. The slopes must be per
    step, which is with respect to s.
    """
    for side in (1.0, -1.0):
        counted = max(int(side * gained), 0)
        # Looking back from the end, a mode that crossed from `side` returns to it.
        if end.rescaled(-1).crossing_from(-side) > counted:
            return True
        still_approaching = not counted and end.margin(side) < start.margin(side)
        if start.crossing_from(side) > counted and not still_approaching:
            return True
    return False
