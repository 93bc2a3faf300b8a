"""A state that lies on a bifurcation, as one at a value copied from an earlier run does.

There rounding is magnified along the mode, in the state and more so in its rate, and would lead
the path off its branch. Both are therefore interpolated from the two sides.
"""

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.segment import Segment
from elastocap.solvers.continuation.trends import Trend
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


def _singular_modes(per_span: Trend) -> Array:
    return np.asarray(np.abs(per_span.values) < SETTINGS.nearly_singular * np.abs(per_span.slopes))


def is_nearly_singular(branch: Branch, point: Point) -> bool:
    return bool(_singular_modes(branch.trend(point).per(branch.line.span)).any())


def regularised(branch: Branch, point: Point) -> Point:
    """`point`, without that rounding if it is on a bifurcation."""
    trend, equilibrium = branch.trend(point).per(branch.line.span), branch.equilibrium
    singular = _singular_modes(trend)
    if point.watched is None or not singular.any():
        return point
    regular = equilibrium.without(point.rate[:-1], point.watched.vectors[singular])
    step = SETTINGS.beside * branch.line.span * np.append(regular, 1.0)
    low = branch.settle(point.z - step)
    high = low and branch.settle(point.z + step)
    if not (low and high) or low.unstable == high.unstable:
        return point
    across = Segment(branch, low, high)
    z = np.append(across.at(0.5)[:-1], point.t)
    if across.roughness > 1 or equilibrium.system.strain((z - point.z)[:-1]) > SETTINGS.pollution:
        return point
    # A state on the new branch, however close, is stable where the old one is not.
    old = branch.revisit(z)
    gap = np.abs(trend.slopes[singular]).min() * SETTINGS.undecided
    if old.unstable != point.unstable and old.watched and np.abs(old.watched.values).min() > gap:
        return point
    return point.moved(z, (low.rate + high.rate) / 2)
