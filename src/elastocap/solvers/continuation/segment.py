"""One step of a path, judged from both its ends: do they lie on one branch, with nothing hidden?"""

from dataclasses import dataclass

import numpy as np

from elastocap.solvers.continuation.branch import Branch, Point, hermite
from elastocap.solvers.continuation.trends import may_hide_crossing
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

ENERGY_ROUNDING = 10 * np.finfo(float).eps


def growth_allowed(roughness: float, most: float) -> float:
    """The factor by which the step after one of this `roughness` may be longer."""
    return float(np.clip(max(roughness, 1e-6) ** -0.5, 1, most))


@dataclass
class Segment:
    """The branch from a to b as s goes from 0 to 1.

    `normal` is that of the planes in which inner states are sought; without it they are at fixed t.
    """

    branch: Branch
    a: Point
    b: Point
    normal: Array | None = None

    def pace(self, end: Point) -> float:
        """dt/ds at one of the ends."""
        if self.normal is None:
            return self.b.t - self.a.t
        chord, length = self.b.z - self.a.z, self.branch.length
        return float(np.sign(self.branch.dot(end.rate, chord)) * length(chord) / length(end.rate))

    @property
    def turns_back(self) -> bool:
        return self.pace(self.a) * self.pace(self.b) < 0

    def at(self, s: float) -> Array:
        a, b = self.a, self.b
        return hermite(a.z, self.pace(a) * a.rate, b.z, self.pace(b) * b.rate, s)

    def roughness(self) -> float:
        """At most 1 if the ends fit one smooth branch. It grows with the square of the step."""
        if self.branch.equilibrium.system.has_fronts:
            return self._mismatch_at_fronts()
        return max(self._mismatch(), self._lost_energy())

    def _mismatch_at_fronts(self) -> float:
        """By the mean motion, since the strain's rate at a front has no bound.

        A short step may hold a kink, and then its motion lies anywhere between the two slopes.
        """
        norm, moved = self.branch.equilibrium.norm, self.b.x - self.a.x
        if self.branch.equilibrium.system.strain(moved) < SETTINGS.noise_strain:
            return 0.0
        first, last = (self.pace(end) * end.rate[:-1] for end in (self.a, self.b))
        size = norm(moved) + SETTINGS.negligible_share * max(norm(self.a.x), norm(self.b.x))
        unexplained = norm(moved - (first + last) / 2) / (SETTINGS.contact_mismatch * size)
        turn = norm(last - first)
        smooth = max(unexplained, (turn / (SETTINGS.contact_turn * size)) ** 2)
        if (
            smooth <= 1
            or not turn
            or abs(self.b.t - self.a.t) > SETTINGS.kink_step * self.branch.line.span
        ):
            return smooth
        along = self.branch.equilibrium.product(moved - first, last - first)
        share = np.clip(along / turn**2, 0, 1)
        return norm(moved - (1 - share) * first - share * last) / (SETTINGS.contact_mismatch * size)

    def _mismatch(self) -> float:
        """By the peak strain, so that a small part of a large body counts in full."""
        branch, strain = self.branch, self.branch.equilibrium.system.strain
        moved = branch.displacement(self.b.z) - branch.displacement(self.a.z)
        first, last = (self.pace(end) * branch.velocity(end) for end in (self.a, self.b))
        # Weighted like this, the slopes are exact for a motion that saturates as 1/t.
        speeds = (
            strain(first) + SETTINGS.negligible_strain,
            strain(last) + SETTINGS.negligible_strain,
        )
        ratio = float(np.clip(np.sqrt(speeds[1] / speeds[0]), 1 / 3, 3))
        first, last = first * ratio, last / ratio
        size = strain(moved)
        unexplained = strain(self._besides_crossing(moved - (first + last) / 2))
        turn = strain(self._besides_crossing(last - first))
        return max(
            unexplained / (SETTINGS.mismatch * size + SETTINGS.negligible_strain),
            (turn / (SETTINGS.turn * size + SETTINGS.negligible_strain)) ** 2,
        )

    def _besides_crossing(self, motion: Array) -> Array:
        """An unsymmetric mesh bends the branch along a mode that turns, so that counts less."""
        a, b = self.a, self.b
        if a.unstable == b.unstable or self.normal is not None or not (a.watched and b.watched):
            return motion
        count = abs((b.unstable or 0) - (a.unstable or 0))
        modes = [end.watched.nearest_zero(count).vectors for end in (a, b) if end.watched]
        rest = self.branch.equilibrium.without(motion, np.vstack(modes))
        return np.asarray(rest + SETTINGS.crossing_weight * (motion - rest))

    def _lost_energy(self) -> float:
        """Along one branch the energy changes by the work done. A snap loses some."""
        if self.normal is not None or not self.branch.equilibrium.solver.symmetric:
            return 0.0
        step = self.b.t - self.a.t
        start, end = (self.branch.energy_jet(point, abs(step)) for point in (self.a, self.b))
        work = step * (start.slope + end.slope) / 2
        work += step**2 * (start.curvature - end.curvature) / 12
        curvature = step**2 * max(abs(start.curvature), abs(end.curvature))
        rounding = ENERGY_ROUNDING * (abs(end.value) + self.branch.equilibrium.system.energy_scale)
        noise = rounding * (step / min(start.step, end.step)) ** 2 + 1e-5 * abs(work)
        return abs(end.value - start.value - work) / (SETTINGS.lost_energy * curvature + noise)

    def hides_crossing(self) -> bool:
        """Whether modes turn unstable and stable again in between, unseen by the ends' counts."""
        doubts = [self]
        for _ in range(SETTINGS.max_probes):
            doubts = [part for part in doubts if part._is_doubtful()]
            if not doubts:
                break
            part = doubts.pop()
            middle = self.branch.settle(part.at(0.5), normal=part.normal)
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
