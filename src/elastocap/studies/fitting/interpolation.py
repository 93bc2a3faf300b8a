"""A path's measures between its states, and how far that can be trusted."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from elastocap.results.storage import Array

# Across a jump no number of knots is enough, so they close in on it round by round.
MOST_PER_INTERVAL = 5


@dataclass
class Curve:
    """One measure's `values` and `slopes` at the rising `knots`.

    `sensitivities` are its derivatives by the fitted parameters, by (knot, parameter).
    """

    knots: Array
    values: Array
    slopes: Array
    sensitivities: Array

    def __post_init__(self) -> None:
        from scipy.interpolate import CubicHermiteSpline

        self.at = CubicHermiteSpline(self.knots, self.values, self.slopes)
        # Unlike a smooth spline's, these slopes keep the spike at a bifurcation to itself.
        order: Literal[1, 2] = 2 if len(self.knots) > 2 else 1
        trends = np.gradient(self.sensitivities, self.knots, axis=0, edge_order=order)
        self.sensitivities_at = CubicHermiteSpline(self.knots, self.sensitivities, trends)

    def _intervals(self, t: Array) -> Array:
        return np.asarray((np.searchsorted(self.knots, t) - 1).clip(0, len(self.knots) - 2))

    def doubt(self, t: Array) -> Array:
        """How much a quartic through one more knot would differ."""
        knots, index = self.knots, self._intervals(t)
        low, high = knots[index], knots[index + 1]
        quartic = np.zeros(len(t)) if len(knots) > 2 else np.full(len(t), 1e300)
        for other in (index - 1, index + 2):
            exists = (other >= 0) & (other < len(knots))
            own, beside = index[exists], knots[other[exists]]
            extended = np.polyval(self.at.c[:, own], beside - knots[own])
            bump = ((beside - low[exists]) * (beside - high[exists])) ** 2
            miss = np.abs(self.values[other[exists]] - extended) / bump
            quartic[exists] = np.maximum(quartic[exists], miss)
        return np.asarray(quartic * ((t - low) * (t - high)) ** 2)

    def further_knots(self, t: Array, allowed: Array) -> list[float]:
        """Some of `t`, with which the doubt at all of them should be within what is `allowed`."""
        excess, index = self.doubt(t) / allowed, self._intervals(t)
        found: list[float] = []
        for interval in np.unique(index[excess > 1]):
            inside = np.unique(t[(index == interval) & (excess > 0)])
            # The error falls with the fourth power of the spacing, if the path is smooth.
            count = int(min(excess[index == interval].max() ** 0.25, MOST_PER_INTERVAL))
            even = np.linspace(self.knots[interval], self.knots[interval + 1], count + 2)[1:-1]
            found += np.unique(inside[np.abs(inside - even[:, None]).argmin(axis=1)]).tolist()
        return found
