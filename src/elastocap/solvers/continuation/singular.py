"""This module removes the rounding errors from a state that lies on a bifurcation.

Such states occur when a user copies a critical value from an earlier run. The nearly singular
tangent magnifies rounding errors along the critical mode, in the state and even more in its rate,
and they would lead the path off its branch. Both are therefore interpolated from states on the two
sides of the bifurcation.
"""

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.segment import Segment
from elastocap.solvers.continuation.trends import Trend
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


def _singular_modes(trend: Trend) -> Array:
    """Return a mask of the eigenvalues that vanish within a tiny fraction of the span.

    The slopes of the `trend` must be per span.
    """
    return np.asarray(np.abs(trend.values) < SETTINGS.nearly_singular * np.abs(trend.slopes))


def is_nearly_singular(branch: Branch, point: Point) -> bool:
    """Tell whether a point is so near a critical point that rounding errors pollute it."""
    return bool(_singular_modes(branch.trend(point).rescaled(branch.line.span)).any())


def regularised(branch: Branch, point: Point) -> Point:
    """Return a point with its state and rate interpolated, if it lies on a bifurcation.

    The point is returned unchanged if it is regular, if the states on its two sides do not enclose
    a bifurcation on one smooth branch, or if it lies on the bifurcated branch.
    """
    trend, equilibrium = branch.trend(point).rescaled(branch.line.span), branch.equilibrium
    singular = _singular_modes(trend)
    if point.watched is None or not singular.any():
        return point
    regular_rate = equilibrium.project_out(point.rate[:-1], point.watched.vectors[singular])
    step = SETTINGS.bifurcation_offset * branch.line.span * np.append(regular_rate, 1.0)
    low = branch.solve_and_assess(point.z - step)
    high = low and branch.solve_and_assess(point.z + step)
    if not (low and high) or low.unstable == high.unstable:
        return point
    segment = Segment(branch, low, high)
    z = np.append(segment.at(0.5)[:-1], point.t)
    if (
        segment.roughness > 1
        or equilibrium.system.strain((z - point.z)[:-1]) > SETTINGS.rounding_strain
    ):
        return point
    # A state on the new branch, however close, is stable where the old one is not.
    on_old_branch = branch.assessed_point(z)
    undecided_below = np.abs(trend.slopes[singular]).min() * SETTINGS.uncertain_count_distance
    if (
        on_old_branch.unstable != point.unstable
        and on_old_branch.watched
        and np.abs(on_old_branch.watched.values).min() > undecided_below
    ):
        return point
    return point.with_z_and_rate(z, (low.rate + high.rate) / 2)
