"""The corrector for a smooth energy: a cubic predictor, the chord method, and strict tests."""

from typing import ClassVar

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Memory, Point, Proposal
from elastocap.solvers.continuation.segment import Segment, hermite, rounded_down
from elastocap.solvers.continuation.trends import Trend, trend_of
from elastocap.solvers.nonlinear.chord import Chord
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.nonlinear.methods import Method
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class SmoothCorrector:
    """Implements `branch.Corrector`."""

    method: ClassVar[type[Method]] = Chord
    longest_step = SETTINGS.longest_step
    kink_step = 0.0
    descends_when_stalled = False  # Arclength finds the fold, or passes the steep stretch.

    def first_step(self, branch: Branch, point: Point, sign: float) -> float:
        return 1.0

    def propose(self, branch: Branch, point: Point, memory: Memory, t: float) -> Proposal:
        """A cubic in a warped parameter, which also follows saturation and square-root growth."""
        guess = point.z + (t - point.t) * point.rate
        previous, old_rate, norm = memory.previous, memory.previous_rate, branch.equilibrium.norm
        if previous is not None and old_rate is not None and (speed := norm(point.rate[:-1])) > 0:
            speedup = speed / max(norm(old_rate[:-1]), 1e-300)
            ratio = float(np.clip(np.sqrt(speedup), *SETTINGS.warp))
            back = point.t - previous[-1]
            ahead = (t - point.t) / back
            warped = ratio * ahead / max(1 + (1 - ratio) * ahead, SETTINGS.least_warp_divisor)
            old_slope, slope = back * ratio * old_rate, back / ratio * point.rate
            guess = point.z + warped * slope
            if warped < SETTINGS.growth:  # Further on, a cubic is worse than the tangent.
                guess = hermite(previous, old_slope, point.z, slope, 1 + warped)
        guess[-1] = t
        return Proposal(guess, Task())

    def drift(self, branch: Branch, a: Point, b: Point, guess: Array) -> float:
        equilibrium = branch.equilibrium
        if equilibrium.system.strain(b.x) < SETTINGS.negligible_strain / 10:
            return 0.0  # It may be all rounding, as under a flat surface in tension.
        norm = equilibrium.norm
        moved, noise = norm(b.x - a.x), 1e-8 * norm(b.x) + 1e-300
        return norm(b.x - guess[:-1]) / (moved + noise) if moved > 1e-14 else 0.0

    def roughness(self, branch: Branch, a: Point, b: Point, normal: Array | None) -> float:
        segment = Segment(branch, a, b, normal)
        return max(_mismatch(segment), _lost_energy(segment))

    def trend(self, branch: Branch, point: Point) -> Trend:
        assert point.watched is not None
        step = branch.small_step(point, 1e-3 * branch.line.span)
        return trend_of(branch.equilibrium, branch.step, point.z, step, point.watched)

    def unit(self, branch: Branch, point: Point) -> float:
        norm = branch.equilibrium.norm(point.rate[:-1])
        strain = branch.equilibrium.system.active_strain(branch.velocity(point))
        return rounded_down(norm / strain) if 0 < norm < strain else 1.0

    def is_stalled(self, branch: Branch, point: Point, memory: Memory, failed: float) -> bool:
        size, travelled = abs(failed - point.t), abs(point.t - memory.start)
        to_root = branch.trend(point).per(np.sign(failed - point.t)).distance_to_zero()
        nears_fold = to_root < SETTINGS.fold_steps * size
        least = max(1e-4 * min(travelled, branch.line.span), 1e-12 * branch.line.span)
        memory.stalls += int(size < least)
        if memory.stalls > SETTINGS.max_stalls:
            raise branch.stuck_at(point)
        return size < least or (nears_fold and memory.setbacks >= SETTINGS.fold_setbacks)


def _mismatch(segment: Segment) -> float:
    """By the peak strain, so that a small part of a large body counts in full."""
    branch, a, b = segment.branch, segment.a, segment.b
    strain, negligible = branch.peak_strain, SETTINGS.negligible_strain
    moved = branch.expanded(b.z) - branch.expanded(a.z)
    first, last = (segment.pace(end) * branch.velocity(end) for end in (a, b))
    # Weighted like this, the slopes are exact for a motion that saturates as 1/t.
    ratio = np.sqrt((strain(last) + negligible) / (strain(first) + negligible)).clip(1 / 3, 3)
    first, last = first * ratio, last / ratio
    size = strain(moved)
    unexplained = strain(_besides_crossing(segment, moved - (first + last) / 2))
    turn = strain(_besides_crossing(segment, last - first))
    return max(
        unexplained / (SETTINGS.mismatch * size + negligible),
        (turn / (SETTINGS.turn * size + negligible)) ** 2,
    )


def _besides_crossing(segment: Segment, motion: Array) -> Array:
    """An unsymmetric mesh bends the branch along a mode that turns, so that counts less."""
    a, b, equilibrium = segment.a, segment.b, segment.branch.equilibrium
    if a.unstable == b.unstable or segment.normal is not None or not (a.watched and b.watched):
        return motion
    count = abs((b.unstable or 0) - (a.unstable or 0))
    modes = [*a.watched.nearest_zero(count).vectors, *b.watched.nearest_zero(count).vectors]
    rest = equilibrium.without(motion, np.array([equilibrium.system.prolonged(v) for v in modes]))
    return np.asarray(rest + SETTINGS.crossing_weight * (motion - rest))


def _lost_energy(segment: Segment) -> float:
    """Along one branch the energy changes by the work done. A snap loses some."""
    branch, step = segment.branch, segment.b.t - segment.a.t
    if segment.normal is not None or not branch.equilibrium.solver.symmetric:
        return 0.0
    start, end = (branch.energy_jet(point, abs(step)) for point in (segment.a, segment.b))
    work = step * (start.slope + end.slope) / 2
    work += step**2 * (start.curvature - end.curvature) / 12
    curvature = step**2 * max(abs(start.curvature), abs(end.curvature))
    rounding = branch.energy_rounding(end.value)
    noise = rounding * (step / min(start.step, end.step)) ** 2 + 1e-5 * abs(work)
    return abs(end.value - start.value - work) / (SETTINGS.lost_energy * curvature + noise)
