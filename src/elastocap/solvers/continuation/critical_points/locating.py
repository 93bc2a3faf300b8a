"""This module finds where an eigenvalue passes through zero between two equilibria.

Brent's method finds the root of an indicator (see `indicators`) to a relative resolution of 10⁻⁶,
and a secant step refines it. Each evaluation solves for an equilibrium at a fraction s of the way
from a to b. These solves start from the cubic through the two ends, because they would otherwise
stray along the critical mode. They may still fail near the root, where the tangent is singular. The
search then starts again, provided that the bracket has halved.
"""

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


class _StopSearch(Exception):
    """This exception ends Brent's method, once the root is resolved or a solve has failed."""


def resolution(branch: Branch, a: Point, b: Point, normal: Array | None) -> float:
    """Return the resolution to which roots are located, as a fraction of the way from a to b."""
    if normal is None:
        size, distance = min(branch.line.span, max(abs(a.t), abs(b.t))), abs(b.t - a.t)
    else:
        size, distance = 1.0, branch.length(b.z - a.z)
    return min(SETTINGS.resolution * size / max(distance, 1e-300), 0.1)


class _RootSearch:
    """A _RootSearch keeps the equilibria that were solved between two points, by their s.

    It also keeps the indicator's value at each of them, and is itself the function whose root is
    sought.
    """

    def __init__(
        self, branch: Branch, a: Point, b: Point, indicator: Indicator, normal: Array | None
    ) -> None:
        self._branch, self._indicator, self._normal = branch, indicator, normal
        self._step = Segment(branch, a, b, normal)
        self.resolution, self._chord_length = (
            resolution(branch, a, b, normal),
            branch.length(b.z - a.z),
        )
        self._noise = max(
            3e-3 * self._chord_length, 1e-4
        )  # How far a nearly singular solve may stray.
        self._z, self._values = {0.0: a.z, 1.0: b.z}, {0.0: indicator(a), 1.0: indicator(b)}

    def _between(self, s: float, low: float, high: float) -> Array:
        """Return z at s on the straight line through the solutions at `low` and `high`."""
        return np.asarray(self._z[low] + (s - low) / (high - low) * (self._z[high] - self._z[low]))

    def _guess(self, s: float, low: float, high: float) -> Array:
        """Return a guess at s between two solutions that bends as the step's cubic does.

        Solves would stray from a guess on the straight line.
        """
        straight = self._between(s, low, high)
        step = self._step
        if step.a.rate is None or step.b.rate is None:
            return straight
        share = (s - low) / (high - low)
        sag = step.at(s) - (1 - share) * step.at(low) - share * step.at(high)
        return np.asarray(straight + sag)

    def _solve(self, s: float) -> bool:
        """Add the equilibrium at s, and tell whether one was found near the guess."""
        low, high = (
            max(solved for solved in self._z if solved < s),
            min(solved for solved in self._z if solved > s),
        )
        guess = self._guess(s, low, high)

        def norm(x: Array) -> float:
            return self._branch.length(np.append(x, 0.0))

        point = self._branch.solve(guess, Task.near_critical_point(self._normal))
        allowed_deviation = (0.5 if high - low > 0.3 else 0.1) * norm(
            (self._z[high] - self._z[low])[:-1]
        )
        if point is None or norm((point.z - guess)[:-1]) > allowed_deviation + self._noise:
            return False
        try:
            self._values[s] = self._indicator(point)
        except LinearSolveFailed:
            return False
        self._z[s] = point.z
        return True

    def __call__(self, s: float) -> float:
        """Return the indicator at s, or raise `_StopSearch`.

        If the solve at s fails, the nearest solvable states on both sides are added first.
        """
        if s not in self._z and not self._solve(s):
            # Newton fails on the root itself, and veers off near an imperfect bifurcation.
            for side in (-1, 1):
                for gap in self.resolution * np.array([1, 1e3, 4e3, 16e3]):
                    beside = s + side * gap
                    if not 0 < beside < 1 or any(
                        0 < (solved - s) * side <= gap for solved in self._z
                    ):
                        break
                    if self._solve(beside):
                        break
            raise _StopSearch
        if self.estimate()[1] <= self.resolution:
            raise _StopSearch
        return self._values[s]

    def _bracket(self) -> tuple[float, float]:
        """Return the neighbouring values of s between which the indicator first ceases to be
        positive.
        """
        high = min(s for s, value in self._values.items() if value <= 0)
        return max((s for s in self._values if s < high), default=high), high

    def narrow(self) -> None:
        """Narrow the bracket by Brent's method until the root is resolved.

        A failed solve ends the method. It is started again as long as each run halves the bracket.
        """
        width = np.inf
        while self.estimate()[1] > self.resolution:
            low, high = self._bracket()
            if high - low > width / 2:
                return
            width = high - low
            with suppress(_StopSearch):
                find_root(self, low, high, self.resolution)

    def estimate(self) -> tuple[Array, float]:
        """Return z at the root of a secant, and a bound on its error in s.

        The bound is infinite if the ends of the bracket lie on different branches.
        """
        values, (low, high) = self._values, self._bracket()
        if low == high:
            return self._z[high], 0.0
        earlier = sorted(s for s in values if s < low)
        # Beyond the root the indicator may belong to a later mode, so earlier points are preferred.
        for other in [*earlier[-1:], high]:
            if values[other] == values[low]:
                continue
            root = low - values[low] * (other - low) / (values[other] - values[low])
            is_close = other != high and root - low <= self.resolution < 10 * (low - other)
            if other == high or (is_close and low <= root <= high):
                break
        if other != high:
            return self._between(root, low, other), root - low
        # A bracket can also close on a discontinuity between two branches.
        state_gap = (
            self._branch.length(self._z[high] - self._z[low]) - self._noise
        ) / self._chord_length
        return self._between(root, low, high), high - low if state_gap < 5 * (
            high - low
        ) else np.inf


def locate(
    branch: Branch,
    a: Point,
    b: Point,
    indicator: Indicator,
    normal: Array | None,
) -> tuple[Point, float]:
    """Return the root of an `indicator` between two points, and a bound on its error in t.

    The indicator must be positive at a, and not at b. States are sought in planes with the given
    `normal`, or at fixed t if there is none. Bracketing comes within the `resolution`, and a last
    secant step goes the rest of the way. The bound is infinite if the sign changes at a
    discontinuity between two branches.
    """
    search = _RootSearch(branch, a, b, indicator, normal)
    search.narrow()
    z, distance = search.estimate()
    return branch.point(z), distance * max(abs(b.t - a.t), 1e-300)


def locate_crossing(
    branch: Branch, a: Point, b: Point, normal: Array | None
) -> tuple[Point, float]:
    """Locate the first change in the number of unstable modes, with the same results as `locate`.

    The stiffness at the iterative solver's springs is tried first, and then the eigenvalue nearest
    zero.
    """
    assert a.unstable is not None
    with suppress(SpringsMissMode, LinearSolveFailed):
        return locate(branch, a, b, stiffness_indicator(branch, a, b), normal)
    return locate(branch, a, b, inertia_indicator(branch, a.unstable), normal)
