"""Find where an eigenvalue passes through zero between two equilibria."""

from contextlib import suppress

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.indicators import (
    Indicator,
    SpringsMissMode,
    inertia_indicator,
    stiffness_indicator,
)
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.segment import Segment
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.roots import find_root
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class _Finished(Exception):
    pass


def resolution(branch: Branch, a: Point, b: Point, normal: Array | None) -> float:
    """`resolution` as a fraction of the way from a to b."""
    if normal is None:
        size, way = min(branch.line.span, max(abs(a.t), abs(b.t))), abs(b.t - a.t)
    else:
        size, way = 1.0, branch.length(b.z - a.z)
    return min(SETTINGS.resolution * size / max(way, 1e-300), 0.1)


class _RootSearch:
    """Equilibria at fractions s of the way between two points, and the indicator there."""

    def __init__(
        self, branch: Branch, a: Point, b: Point, indicator: Indicator, normal: Array | None
    ) -> None:
        self._branch, self._indicator, self._normal = branch, indicator, normal
        self._step = Segment(branch, a, b, normal)
        self.resolution, self._reach = resolution(branch, a, b, normal), branch.length(b.z - a.z)
        self._noise = max(3e-3 * self._reach, 1e-4)  # How far a nearly singular solve may stray.
        self._z, self._values = {0.0: a.z, 1.0: b.z}, {0.0: indicator(a), 1.0: indicator(b)}

    def _between(self, s: float, low: float, high: float) -> Array:
        return np.asarray(self._z[low] + (s - low) / (high - low) * (self._z[high] - self._z[low]))

    def _guess(self, s: float, low: float, high: float) -> Array:
        """It bends as the step's cubic does, since solves stray from a straight guess."""
        straight = self._between(s, low, high)
        step = self._step
        if step.a.rate is None or step.b.rate is None:
            return straight
        share = (s - low) / (high - low)
        sag = step.at(s) - (1 - share) * step.at(low) - share * step.at(high)
        return np.asarray(straight + sag)

    def _solve(self, s: float) -> bool:
        """Add the equilibrium at s, unless there is none on the line through its neighbours."""
        low, high = max(k for k in self._z if k < s), min(k for k in self._z if k > s)
        guess = self._guess(s, low, high)

        def norm(x: Array) -> float:
            return self._branch.length(np.append(x, 0.0))

        point = self._branch.solve(guess, Task.near_root(self._normal))
        bend = (0.5 if high - low > 0.3 else 0.1) * norm((self._z[high] - self._z[low])[:-1])
        if point is None or norm((point.z - guess)[:-1]) > bend + self._noise:
            return False
        try:
            self._values[s] = self._indicator(point)
        except LinearSolveFailed:
            return False
        self._z[s] = point.z
        return True

    def __call__(self, s: float) -> float:
        if s not in self._z and not self._solve(s):
            # Newton fails on the root itself, and veers off near an imperfect bifurcation.
            for side in (-1, 1):
                for gap in self.resolution * np.array([1, 1e3, 4e3, 16e3]):
                    beside = s + side * gap
                    if not 0 < beside < 1 or any(0 < (k - s) * side <= gap for k in self._z):
                        break
                    if self._solve(beside):
                        break
            raise _Finished
        if self.estimate()[1] <= self.resolution:
            raise _Finished
        return self._values[s]

    def _bracket(self) -> tuple[float, float]:
        high = min(s for s, value in self._values.items() if value <= 0)
        return max((s for s in self._values if s < high), default=high), high

    def narrow(self) -> None:
        """A failed solve ends Brent's method. It starts again as long as that gains anything."""
        width = np.inf
        while self.estimate()[1] > self.resolution:
            low, high = self._bracket()
            if high - low > width / 2:
                return
            width = high - low
            with suppress(_Finished):
                find_root(self, low, high, self.resolution)

    def estimate(self) -> tuple[Array, float]:
        """The state at the secant's root, and how far in s it is from a computed one."""
        values, (low, high) = self._values, self._bracket()
        if low == high:
            return self._z[high], 0.0
        earlier = sorted(s for s in values if s < low)
        # Beyond the root the indicator may belong to a later mode, so earlier points are preferred.
        for other in [*earlier[-1:], high]:
            if values[other] == values[low]:
                continue
            root = low - values[low] * (other - low) / (values[other] - values[low])
            close = other != high and root - low <= self.resolution < 10 * (low - other)
            if other == high or (close and low <= root <= high):
                break
        if other != high:
            return self._between(root, low, other), root - low
        # A bracket can also close on a leap from one branch to another.
        leap = (self._branch.length(self._z[high] - self._z[low]) - self._noise) / self._reach
        return self._between(root, low, high), high - low if leap < 5 * (high - low) else np.inf


def locate(
    branch: Branch,
    a: Point,
    b: Point,
    indicator: Indicator,
    normal: Array | None,
) -> tuple[Point, float]:
    """The root of `indicator` between two points, and a bound on its error in t; inf for a leap.

    Bracketing comes within `resolution`, and a last secant step goes the rest of the way.
    """
    search = _RootSearch(branch, a, b, indicator, normal)
    search.narrow()
    z, distance = search.estimate()
    return branch.point(z), distance * max(abs(b.t - a.t), 1e-300)


def locate_crossing(
    branch: Branch, a: Point, b: Point, normal: Array | None
) -> tuple[Point, float]:
    """Like `locate`, for the first change in the count of unstable modes."""
    assert a.unstable is not None
    with suppress(SpringsMissMode, LinearSolveFailed):
        return locate(branch, a, b, stiffness_indicator(branch, a, b), normal)
    return locate(branch, a, b, inertia_indicator(branch, a.unstable), normal)
