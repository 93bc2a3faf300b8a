"""This module interpolates a measure between the states of a path, and estimates the error.

The interpolant is a cubic between each two states. Further states are added at data points until a
quartic would differ from it by less than an allowed error, which in a fit is half the noise of the
data's mean.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from elastocap.results.storage import Array

# No number of knots resolves a jump, so each round adds at most this many to an interval.
MAX_KNOTS_PER_INTERVAL = 5


@dataclass
class Curve:
    """A Curve is the cubic Hermite interpolant of one measure along a path.

    `values` and `slopes` are given at the increasing `knots`. `sensitivities` are the derivatives
    of the values with respect to the fitted parameters, with shape (knots, parameters). The splines
    `at` and `sensitivities_at` evaluate the measure and its sensitivities anywhere.
    """

    knots: Array
    values: Array
    slopes: Array
    sensitivities: Array

    def __post_init__(self) -> None:
        from scipy.interpolate import CubicHermiteSpline

        self.at = CubicHermiteSpline(self.knots, self.values, self.slopes)
        # Unlike those of a smooth spline, these slopes keep the spike at a bifurcation local.
        order: Literal[1, 2] = 2 if len(self.knots) > 2 else 1
        sensitivity_slopes = np.gradient(self.sensitivities, self.knots, axis=0, edge_order=order)
        self.sensitivities_at = CubicHermiteSpline(
            self.knots, self.sensitivities, sensitivity_slopes
        )

    def _intervals(self, t: Array) -> Array:
        """Return the index of the interval between knots that holds each `t`, or is nearest."""
        return np.asarray((np.searchsorted(self.knots, t) - 1).clip(0, len(self.knots) - 2))

    def error_estimate(self, t: Array) -> Array:
        """Estimate the error at each `t` as the difference from a quartic through one more knot."""
        knots, index = self.knots, self._intervals(t)
        low, high = knots[index], knots[index + 1]
        quartic = np.zeros(len(t)) if len(knots) > 2 else np.full(len(t), 1e300)
        for neighbour in (index - 1, index + 2):
            exists = (neighbour >= 0) & (neighbour < len(knots))
            interval, extra_knot = index[exists], knots[neighbour[exists]]
            extrapolated = np.polyval(self.at.c[:, interval], extra_knot - knots[interval])
            bump = ((extra_knot - low[exists]) * (extra_knot - high[exists])) ** 2
            coefficient = np.abs(self.values[neighbour[exists]] - extrapolated) / bump
            quartic[exists] = np.maximum(quartic[exists], coefficient)
        return np.asarray(quartic * ((t - low) * (t - high)) ** 2)

    def further_knots(self, t: Array, allowed: Array) -> list[float]:
        """Choose new knots among `t` that should bring the error at every `t` within `allowed`."""
        excess, index = self.error_estimate(t) / allowed, self._intervals(t)
        new_knots: list[float] = []
        for interval in np.unique(index[excess > 1]):
            inside = np.unique(t[(index == interval) & (excess > 0)])
            # The error falls with the fourth power of the spacing, if the path is smooth.
            count = int(min(excess[index == interval].max() ** 0.25, MAX_KNOTS_PER_INTERVAL))
            evenly_spaced = np.linspace(self.knots[interval], self.knots[interval + 1], count + 2)[
                1:-1
            ]
            new_knots += np.unique(
                inside[np.abs(inside - evenly_spaced[:, None]).argmin(axis=1)]
            ).tolist()
        return new_knots
