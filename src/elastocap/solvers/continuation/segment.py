"""This module checks that the two ends of a step lie on one branch, with nothing missed between.

Newton's method may converge to another branch, and a long step may pass over an instability. A step
is therefore judged from both its ends, and is shortened unless it passes four tests:

    1. The solution must lie nearer to the prediction than 0.7 of the step's motion (the "drift").
       This catches a solve that has strayed.
    2. The slopes at the ends must explain the motion between them, measured by the peak strain.
       This catches a change of branch, even in a small part of a large body.
    3. On a ramp with conservative loads, the change of energy must equal the work done, which is a
       quadrature of the energy's derivatives at the ends. This catches a snap, which loses energy.
    4. The eigenvalues nearest zero, and their slopes, must not suggest more crossings of zero than
       the counts of unstable modes at the ends show. In doubt, states in between are solved. This
       catches an instability that comes and goes within the step.

The second and third tests together give the "roughness". The first three are evaluated by the
branch's `Corrector`, and are described here as they apply to a smooth energy. The local coordinate
s goes from 0 at the start of a step to 1 at its end.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.trends import may_hide_crossing
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


def hermite(start: Array, start_slope: Array, end: Array, end_slope: Array, s: float) -> Array:
    """Evaluate at s the cubic Hermite interpolant of the values and slopes at s = 0 and s = 1."""
    chord = end - start
    bend = (1 - s) * (start_slope - chord) + s * (chord - end_slope)
    return np.asarray(start + s * chord + s * (1 - s) * bend)


def rounded_down(size: float) -> float:
    """Round a step size down to a power of √2.

    Rounding errors, which vary with the number of ranks, then do not change the steps.
    """
    return float(2 ** (math.floor(2 * math.log2(size) + 1e-3) / 2))


def step_size_factor(error: float, target: float, largest: float) -> float:
    """Return the factor on a step's size that would bring a second-order `error` to the `target`.

    The factor is kept between 0.5 and `largest`, and is then rounded down.
    """
    return rounded_down(float(np.clip((target / max(error, 1e-300)) ** 0.5, 0.5, largest)))


def is_slight(branch: Branch, a: Point, b: Point) -> bool:
    """Tell whether two points differ by no more than the snap of a few cells."""
    norm = branch.equilibrium.norm
    return norm(b.x - a.x) <= SETTINGS.slight_snap * max(norm(a.x), norm(b.x))


@dataclass
class Segment:
    """A Segment is the part of a branch between the points a and b, which are the ends of a step.

    States in between are sought in planes with the given `normal`, or at fixed t if there is none.
    `drift` is the predictor's error, as a fraction of the largest that is accepted. A step
    `is_at_kink` if it lies at a kink or a turn of a formula, so that the slopes at its ends differ.
    """

    branch: Branch
    a: Point
    b: Point
    normal: Array | None = None
    drift: float = 0.0
    is_at_kink: bool = False

    def dt_ds(self, end: Point) -> float:
        """Return dt/ds at one of the two ends."""
        if self.normal is None:
            return self.b.t - self.a.t
        chord, length = self.b.z - self.a.z, self.branch.length
        return float(np.sign(self.branch.dot(end.rate, chord)) * length(chord) / length(end.rate))

    @property
    def turns_without_crossing(self) -> bool:
        """Tell whether t turns back although the number of unstable modes stays the same.

        At a fold that number would change, so this is the sign of a branch that merges into
        another.
        """
        turns_back = self.dt_ds(self.a) * self.dt_ds(self.b) < 0
        return turns_back and self.a.unstable is not None and self.a.unstable == self.b.unstable

    def at(self, s: float) -> Array:
        """Return the vector z at s, by cubic interpolation between the ends."""
        a, b = self.a, self.b
        return hermite(a.z, self.dt_ds(a) * a.rate, b.z, self.dt_ds(b) * b.rate, s)

    @cached_property
    def roughness(self) -> float:
        """Measure how badly the ends fit one branch. Values up to 1 are acceptable.

        On a smooth branch the roughness grows with the square of the step.
        """
        if self.is_at_kink:
            return self._roughness_at_kink()
        return self.branch.corrector.roughness(self.branch, self.a, self.b, self.normal)

    def _roughness_at_kink(self) -> float:
        """Return the distance of the motion from the nearest mixture of the slopes at the ends.

        The distance is divided by what is allowed. Across a kink the motion lies between the two
        slopes, whereas that of a snap does not.
        """
        equilibrium, motion = self.branch.equilibrium, self.b.x - self.a.x
        if equilibrium.system.strain(motion) < SETTINGS.negligible_strain:
            return 0.0
        norm = equilibrium.norm
        start_slope, end_slope = (self.dt_ds(end) * end.rate[:-1] for end in (self.a, self.b))
        slope_change = end_slope - start_slope
        projection = equilibrium.inner_product(motion - start_slope, slope_change)
        weight = np.clip(projection / max(norm(slope_change) ** 2, 1e-300), 0, 1)
        size = norm(motion) + min(norm(start_slope), norm(end_slope))
        unexplained = norm(motion - (1 - weight) * start_slope - weight * end_slope)
        return unexplained / (SETTINGS.contact_mismatch * size)

    def passes_checks(self) -> bool:
        """Tell whether the step passes all four tests that the module describes."""
        if self.drift >= 1 or self.roughness > 1:
            return False
        # Where a branch merges, an eigenvalue touches zero, and no state can be solved for.
        return self.turns_without_crossing or not self._hides_crossing()

    def growth(self, target_drift: float) -> float:
        """Return the factor by which the size of the next step should differ from this one's."""
        largest = np.clip(max(self.roughness, 1e-300) ** -0.5, 1, SETTINGS.step_growth)
        return step_size_factor(self.drift, target_drift, largest)

    def _hides_crossing(self) -> bool:
        """Tell whether modes cross zero and return within the step, unseen by the counts at its
        ends.

        Suspect parts are bisected a few times. The answer is yes if a midpoint cannot be solved, or
        if its number of unstable modes lies outside the range of those at the part's ends.
        """
        suspects = [self]
        for _ in range(SETTINGS.max_probes):
            suspects = [part for part in suspects if part._may_hide_crossing()]
            if not suspects:
                break
            part = suspects.pop()
            middle = self.branch.solve_and_assess(part.at(0.5), Task(part.normal))
            counts = sorted(end.unstable or 0 for end in (part.a, part.b))
            if middle is None or not counts[0] <= (middle.unstable or 0) <= counts[1]:
                return True
            suspects += [part.between(middle, part.b), part.between(part.a, middle)]
        return False

    def between(self, a: Point, b: Point) -> "Segment":
        """Return the segment between two other points of the same branch, of the same kind."""
        return Segment(self.branch, a, b, None if self.normal is None else b.z - a.z)

    def _may_hide_crossing(self) -> bool:
        """Tell whether the eigenvalues at the ends suggest more crossings than the counts show."""
        a, b = self.a, self.b
        if a.unstable is None or b.unstable is None:
            return False
        start, end = (self.branch.trend(point).rescaled(self.dt_ds(point)) for point in (a, b))
        return may_hide_crossing(start, end, b.unstable - a.unstable)
