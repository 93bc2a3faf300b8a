"""Locate critical points as roots of an eigenvalue, and classify them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from elastocap.solvers.branch import Branch, Point
from elastocap.solvers.newton import Task
from elastocap.solvers.roots import find_root
from elastocap.solvers.stability import Stability
from elastocap.solvers.system import Array

RESOLUTION = 1e-6
PROBE_STRAIN = 0.02

type Gauge = Callable[[Point], float]
"""Positive before a critical point, negative after it, and zero at it."""


@dataclass
class Critical:
    """`after` is just past it on the same branch. `test` is the key of another stability test.

    It is `blurred` if an imperfection, such as an unsymmetric mesh, keeps the search from the
    root, and `lost` if the search failed, as when the step has left the branch.
    """

    point: Point
    after: Point
    kind: str
    modes: Array
    uncertainty: float
    criticality: str | None = None
    test: int | None = None
    unstable_before: int = 0
    blurred: bool = False
    lost: bool = False
    destabilising: bool = True


class _Finished(Exception):
    pass


def inertia_gauge(unstable: int) -> Gauge:
    """The eigenvalue nearest zero, signed by whether `unstable` modes are still all there are."""

    def gauge(point: Point) -> float:
        assert point.unstable is not None and point.eigenvalue is not None
        size = abs(point.eigenvalue) + 1e-300
        return size if point.unstable == unstable else -size

    return gauge


def _resolution(branch: Branch, a: Point, b: Point, normal: Array | None) -> float:
    """`RESOLUTION` as a fraction of the way from a to b."""
    if normal is None:
        size, way = min(branch.line.span, max(abs(a.t), abs(b.t))), abs(b.t - a.t)
    else:
        size, way = 1.0, branch.length(b.z - a.z)
    return min(RESOLUTION * size / max(way, 1e-300), 0.1)


class _RootSearch:
    """Equilibria at fractions s of the way between two points, and the gauge there."""

    def __init__(
        self, branch: Branch, a: Point, b: Point, gauge: Gauge, normal: Array | None
    ) -> None:
        self._branch, self._gauge, self._normal = branch, gauge, normal
        self.resolution, self._reach = _resolution(branch, a, b, normal), branch.length(b.z - a.z)
        self._noise = max(3e-3 * self._reach, 1e-4)  # How far a nearly singular solve may stray.
        self._z, self._values = {0.0: a.z, 1.0: b.z}, {0.0: gauge(a), 1.0: gauge(b)}

    def _between(self, s: float, low: float, high: float) -> Array:
        return np.asarray(self._z[low] + (s - low) / (high - low) * (self._z[high] - self._z[low]))

    def _solve(self, s: float) -> bool:
        """Add the equilibrium at s, unless there is none on the line through its neighbours."""
        low, high = max(k for k in self._z if k < s), min(k for k in self._z if k > s)
        guess, norm = self._between(s, low, high), self._branch.newton.norm
        point = self._branch.settle(guess, normal=self._normal, lag=1e-9, with_rate=False)
        bend = (0.5 if high - low > 0.3 else 0.1) * norm((self._z[high] - self._z[low])[:-1])
        if point is None or norm((point.z - guess)[:-1]) > bend + self._noise:
            return False
        self._z[s], self._values[s] = point.z, self._gauge(point)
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

    def estimate(self) -> tuple[Array, float]:
        """The state at the secant's root, and how far in s it is from a computed one."""
        values = self._values
        high = min(s for s, value in values.items() if value <= 0)
        *earlier, low = sorted(s for s in values if s < high) or [high]
        if low == high:
            return self._z[high], 0.0
        # Beyond the root the gauge may belong to a later mode, so points before it are preferred.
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
    branch: Branch, a: Point, b: Point, gauge: Gauge, normal: Array | None
) -> tuple[Point, float]:
    """The root of `gauge` between two points, and a bound on its error in t; inf for a leap.

    Bracketing comes within `RESOLUTION`, and a last secant step goes the rest of the way.
    """
    search = _RootSearch(branch, a, b, gauge, normal)
    with suppress(_Finished):
        find_root(search, 0.0, 1.0, search.resolution)
    z, distance = search.estimate()
    return Point(z), distance * max(abs(b.t - a.t), 1e-300)


def crossings(branch: Branch, a: Point, b: Point, normal: Array | None) -> Iterator[Critical]:
    """The critical points between two points, in order, as the count of unstable modes tells."""
    chord = b.z - a.z
    while a.unstable is not None and a.unstable != b.unstable:
        point, uncertainty = locate(branch, a, b, inertia_gauge(a.unstable), normal)
        resolved = _resolution(branch, a, b, normal) * abs(b.t - a.t) + 1e-300
        blurred, lost = uncertainty > 3 * resolved, uncertainty > 4e4 * resolved
        uncertainty = min(uncertainty, abs(b.t - a.t))
        after = _just_after(branch, point, a.unstable, b, normal, max(30, uncertainty / resolved))
        assert after.unstable is not None
        modes = _basis(branch.stability, abs(after.unstable - a.unstable))
        turned = branch.dot(a.rate, chord) * branch.dot(after.rate, chord) < 0
        kind = "fold" if turned and normal is not None else "bifurcation"
        if kind == "bifurcation" and abs(after.t - point.t) <= 40 * resolved:
            # Solves next to the root carry magnified noise along the mode; this one carries less.
            point = Point(after.z + (point.t - after.t) * after.rate)
        critical = Critical(point, after, kind, modes, uncertainty, unstable_before=a.unstable)
        critical.destabilising = after.unstable > a.unstable
        critical.blurred, critical.lost = blurred, lost
        if kind == "bifurcation" and not lost:
            unstable_side = np.sign(b.t - a.t) * np.sign(after.unstable - a.unstable)
            critical.criticality = _criticality(branch, critical, unstable_side)
        yield critical
        a = after


def other_crossings(branch: Branch, a: Point, b: Point, normal: Array | None) -> list[Critical]:
    """Where one of the other stability tests starts or ceases to fail, in order."""
    found = []
    for key, test in branch.others.items():
        # Test 0 repeats the system's own modes.
        if key == 0 or branch.lowest_other(a, key) * branch.lowest_other(b, key) >= 0:
            continue
        side = np.sign(branch.lowest_other(a, key))
        point, uncertainty = locate(branch, a, b, other_gauge(branch, key, side), normal)
        branch.load(point.z + 1e-6 * (b.z - point.z))  # At the root the tangent is singular.
        test.solver.update()
        modes = _basis(test, 1)
        uncertainty = min(uncertainty, abs(b.t - a.t))
        found.append(
            Critical(
                point, b, "bifurcation", modes, uncertainty, test=key, destabilising=bool(side > 0)
            )
        )
    return sorted(found, key=lambda critical: branch.length(critical.point.z - a.z))


def other_gauge(branch: Branch, key: int, side: float = 1.0) -> Gauge:
    return lambda point: side * branch.lowest_other(point, key)


def _just_after(
    branch: Branch, point: Point, before: int, end: Point, normal: Array | None, resolutions: float
) -> Point:
    """The nearest point with another count. Modes that cross before it count as repeated."""
    fraction = resolutions * _resolution(branch, point, end, normal)
    while fraction < 0.5:
        after = branch.settle(point.z + fraction * (end.z - point.z), normal=normal, lag=1e-9)
        if after is not None and after.unstable != before:
            return after
        fraction *= 10
    return branch.revisit(end.z)


def _basis(stability: Stability, count: int) -> Array:
    """The critical modes in a basis that does not depend on rounding or on the ranks."""
    vectors = stability.nearest(count).vectors
    rows = np.array([stability.generic_direction(vectors, seed) for seed in range(len(vectors))])
    overlap = stability.solver.comm.allreduce(rows * stability.operator.mass @ rows.T)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(overlap)) @ rows)


def step_off(branch: Branch, critical: Critical, mode: Array, scale: float = 1.0) -> Array | None:
    """A nearby equilibrium on the branch that leaves the bifurcation along `mode`."""
    direction = np.append(mode * scale / branch.newton.system.strain(mode), 0.0)
    for strain in PROBE_STRAIN * np.array([1, 0.2]) * (8 if critical.blurred else 1):
        guess = critical.point.z + strain * direction
        z = branch.newton.solve(guess, Task(branch.line, normal=direction, lag=1.0, fresh=True))
        if z is not None and abs(z[-1] - guess[-1]) < 0.5 * branch.line.span:
            return z
    return None


def _criticality(branch: Branch, critical: Critical, unstable_side: float) -> str | None:
    """Whether the new branch lies where the old one is the more unstable, or the less."""
    for mode in critical.modes[:3]:
        sides = set()
        for sign in (1.0, -1.0):
            if (z := step_off(branch, critical, mode, sign)) is None:
                break
            shift = (z[-1] - critical.point.t) * unstable_side
            if abs(shift) <= 1.5 * critical.uncertainty:
                break
            sides.add("supercritical" if shift > 0 else "subcritical")
        else:
            return sides.pop() if len(sides) == 1 else "transcritical"
    return None
