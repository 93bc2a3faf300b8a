"""One step of a path, judged from both its ends: do they lie on one branch, with nothing hidden?"""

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
    """The cubic through `start` at s = 0 and `end` at s = 1."""
    chord = end - start
    bend = (1 - s) * (start_slope - chord) + s * (chord - end_slope)
    return np.asarray(start + s * chord + s * (1 - s) * bend)


def rounded_down(size: float) -> float:
    """A power of √2, so that rounding errors, which vary with the ranks, do not move a step."""
    return float(2 ** (math.floor(2 * math.log2(size) + 1e-3) / 2))


def growth_for(error: float, target: float, most: float) -> float:
    """The factor on a step that would make an `error` of second order the `target`."""
    return rounded_down(float(np.clip((target / max(error, 1e-300)) ** 0.5, 0.5, most)))


@dataclass
class Segment:
    """The branch from a to b as s goes from 0 to 1.

    `normal` is that of the planes in which inner states are sought; without it they are at fixed t.
    `drift` is the predictor's error, as a share of the most that is accepted.
    A step that `is_bent` lies at a kink or a turn of a formula, so the slopes at its ends differ.
    """

    branch: Branch
    a: Point
    b: Point
    normal: Array | None = None
    drift: float = 0.0
    is_bent: bool = False

    def pace(self, end: Point) -> float:
        """dt/ds at one of the ends."""
        if self.normal is None:
            return self.b.t - self.a.t
        chord, length = self.b.z - self.a.z, self.branch.length
        return float(np.sign(self.branch.dot(end.rate, chord)) * length(chord) / length(end.rate))

    @property
    def turns_without_crossing(self) -> bool:
        turns_back = self.pace(self.a) * self.pace(self.b) < 0
        return turns_back and self.a.unstable is not None and self.a.unstable == self.b.unstable

    def at(self, s: float) -> Array:
        a, b = self.a, self.b
        return hermite(a.z, self.pace(a) * a.rate, b.z, self.pace(b) * b.rate, s)

    @cached_property
    def roughness(self) -> float:
        """At most 1 if the ends fit one branch. It grows with the square of the step."""
        if self.is_bent:
            return self._bent_roughness()
        return self.branch.corrector.roughness(self.branch, self.a, self.b, self.normal)

    def _bent_roughness(self) -> float:
        """The motion of a bent step must lie between its two slopes. That of a snap does not."""
        equilibrium, moved = self.branch.equilibrium, self.b.x - self.a.x
        if equilibrium.system.strain(moved) < SETTINGS.negligible_strain:
            return 0.0
        norm = equilibrium.norm
        first, last = (self.pace(end) * end.rate[:-1] for end in (self.a, self.b))
        along = equilibrium.product(moved - first, last - first) / max(
            norm(last - first) ** 2, 1e-300
        )
        share, size = np.clip(along, 0, 1), norm(moved) + min(norm(first), norm(last))
        return norm(moved - (1 - share) * first - share * last) / (SETTINGS.contact_mismatch * size)

    def is_sound(self) -> bool:
        if self.drift >= 1 or self.roughness > 1:
            return False
        # Where a branch merges, an eigenvalue touches zero, and no state can be solved for.
        return self.turns_without_crossing or not self._hides_crossing()

    def growth(self, target_drift: float) -> float:
        """The factor by which the next step may be longer."""
        most = np.clip(max(self.roughness, 1e-300) ** -0.5, 1, SETTINGS.growth)
        return growth_for(self.drift, target_drift, most)

    def _hides_crossing(self) -> bool:
        """Whether modes turn unstable and stable again in between, unseen by the ends' counts."""
        doubts = [self]
        for _ in range(SETTINGS.max_probes):
            doubts = [part for part in doubts if part._is_doubtful()]
            if not doubts:
                break
            part = doubts.pop()
            middle = self.branch.settle(part.at(0.5), Task(part.normal))
            counts = sorted(end.unstable or 0 for end in (part.a, part.b))
            if middle is None or not counts[0] <= (middle.unstable or 0) <= counts[1]:
                return True
            doubts += [part.between(middle, part.b), part.between(part.a, middle)]
        return False

    def between(self, a: Point, b: Point) -> "Segment":
        return Segment(self.branch, a, b, None if self.normal is None else b.z - a.z)

    def _is_doubtful(self) -> bool:
        a, b = self.a, self.b
        if a.unstable is None or b.unstable is None:
            return False
        start, end = (self.branch.trend(point).per(self.pace(point)) for point in (a, b))
        return may_hide_crossing(start, end, b.unstable - a.unstable)
