"""The eigenvalues nearest zero and where they are heading, which tells of critical points ahead."""

from typing import NamedTuple

import numpy as np

from elastocap.solvers.nonlinear.equilibrium import Equilibrium, Step
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.assessment import Modes
from elastocap.solvers.system import Array


class Trend(NamedTuple):
    """Eigenvalues, and their derivatives along the branch."""

    values: Array
    slopes: Array

    def per(self, pace: float) -> "Trend":
        """The derivatives by s, where `pace` is dt/ds."""
        return Trend(self.values, self.slopes * pace)

    def distance_to_zero(self) -> float:
        """How far ahead the first would vanish at its present slope."""
        closing = self.values * self.slopes < 0
        return float(np.min(-self.values[closing] / self.slopes[closing], initial=np.inf))

    def crossing_from(self, side: float) -> int:
        """How many with the sign `side` would cross zero within a unit step."""
        return int(((side * self.values > 0) & (side * (self.values + self.slopes) < 0)).sum())

    def margin(self, side: float) -> float:
        return float(np.min(side * self.values[side * self.values > 0], initial=np.inf))


NO_TREND = Trend(np.zeros(0), np.zeros(0))


def trend_of(equilibrium: Equilibrium, step: Step, z: Array, nudge: Array, modes: Modes) -> Trend:
    """dλ/dt = v·(dK/dt) v, from differences of the residual over a small `nudge` on the branch."""

    def change(centre: Array) -> Array | None:
        ahead, behind = (equilibrium.residual(centre + way * nudge, step) for way in (1, -1))
        return None if ahead is None or behind is None else (ahead - behind) / (2 * nudge[-1])

    slopes, on_branch = np.zeros(len(modes.values)), change(z)
    for index, mode in enumerate(modes.vectors):
        amplitude = SETTINGS.mode_strain / max(equilibrium.system.strain(mode), 1e-300)
        beside = change(z + np.append(amplitude * mode, 0.0))
        if beside is not None and on_branch is not None:
            slopes[index] = equilibrium.comm.allreduce(mode @ (beside - on_branch)) / amplitude
    return Trend(modes.values, slopes)


def may_hide_crossing(start: Trend, end: Trend, gained: int) -> bool:
    """Whether the trends at a step's ends point to more crossings than the `gained` unstable modes.

    Slopes are per step.
    """
    for side in (1.0, -1.0):
        seen = max(int(side * gained), 0)
        # Looking back from the end, a mode that crossed from `side` returns to it.
        if end.per(-1).crossing_from(-side) > seen:
            return True
        still_approaching = not seen and end.margin(side) < start.margin(side)
        if start.crossing_from(side) > seen and not still_approaching:
            return True
    return False
