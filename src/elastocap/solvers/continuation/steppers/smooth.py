"""This module predicts and judges the steps of a ramp whose energy is smooth.

The predictor is a cubic through the last two states and their slopes, and the corrector is the
chord method. A step is judged by the strict tests that `segment` lists.

A better predictor could gain a factor of about 1.2 at most on the cube and the cylinder benchmarks,
because every state needs its own tangent and factorisation before it can be called stable.
"""

from typing import ClassVar

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.homotopy import solve_by_homotopy
from elastocap.solvers.continuation.points import Memory, Point, Proposal
from elastocap.solvers.continuation.segment import Segment, hermite, rounded_down
from elastocap.solvers.continuation.trends import Trend, trend_of
from elastocap.solvers.nonlinear.chord import Chord
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.nonlinear.methods import Method
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class SmoothCorrector:
    """A SmoothCorrector implements `branch.Corrector` for problems without contact."""

    method: ClassVar[type[Method]] = Chord
    longest_step = SETTINGS.longest_step
    kink_step = 0.0
    descends_when_stalled = False  # Arclength finds the fold, or passes the steep stretch.
    has_continuous_eigenvalues = True
    time_curvature_factor = SETTINGS.time_curvature_factor

    def solve_from_poor_guess(self, branch: Branch, guess: Array, task: Task) -> Point | None:
        """Release the forces that hold the guess in steps, since the chord method gives up soon."""
        return solve_by_homotopy(branch, guess, task)

    def first_step(self, branch: Branch, point: Point, sign: float) -> float:
        return 1.0

    def propose(self, branch: Branch, point: Point, memory: Memory, t: float) -> Proposal:
        """Predict the state at t by a cubic through the last two states, or else by the tangent.

        The cubic is in a warped parameter, a rational function of t that is chosen from the ratio
        of the last two rates. It therefore also follows saturation and square-root growth.
        """
        guess = point.z + (t - point.t) * point.rate
        previous, old_rate, norm = memory.previous, memory.previous_rate, branch.equilibrium.norm
        if previous is not None and old_rate is not None and (speed := norm(point.rate[:-1])) > 0:
            speedup = speed / max(norm(old_rate[:-1]), 1e-300)
            ratio = float(np.clip(np.sqrt(speedup), *SETTINGS.rate_ratio_bounds))
            last_step = point.t - previous[-1]
            relative_step = (t - point.t) / last_step
            warped = (
                ratio
                * relative_step
                / max(1 + (1 - ratio) * relative_step, SETTINGS.min_predictor_divisor)
            )
            old_slope, slope = last_step * ratio * old_rate, last_step / ratio * point.rate
            guess = point.z + warped * slope
            if warped < SETTINGS.step_growth:  # Further on, a cubic is worse than the tangent.
                guess = hermite(previous, old_slope, point.z, slope, 1 + warped)
        guess[-1] = t
        return Proposal(guess, Task())

    def drift(self, branch: Branch, a: Point, b: Point, guess: Array) -> float:
        equilibrium = branch.equilibrium
        if equilibrium.system.strain(b.x) < SETTINGS.negligible_strain / 10:
            return 0.0  # It may be all rounding, as under a flat surface in tension.
        norm = equilibrium.norm
        motion, noise = norm(b.x - a.x), 1e-8 * norm(b.x) + 1e-300
        return norm(b.x - guess[:-1]) / (motion + noise) if motion > 1e-14 else 0.0

    def roughness(self, branch: Branch, a: Point, b: Point, normal: Array | None) -> float:
        segment = Segment(branch, a, b, normal)
        return max(_mismatch(segment), _lost_energy(segment))

    def trend(self, branch: Branch, point: Point) -> Trend:
        assert point.watched is not None
        step = branch.difference_increment(point, 1e-3 * branch.line.span)
        return trend_of(branch.equilibrium, branch.step, point.z, step, point.watched)

    def unit(self, branch: Branch, point: Point) -> float:
        """Return the norm of a motion along the branch that has unit strain where the body moves.

        The result is rounded down, and is at most 1.
        """
        norm = branch.equilibrium.norm(point.rate[:-1])
        strain = branch.equilibrium.system.active_strain(branch.velocity(point))
        return rounded_down(norm / strain) if 0 < norm < strain else 1.0

    def is_stalled(self, branch: Branch, point: Point, memory: Memory, failed: float) -> bool:
        """Tell whether the step has become tiny, or has failed repeatedly near a singular tangent.

        Tiny steps are counted in the `memory`, and too many of them raise a `SolverError`.
        """
        size, travelled = abs(failed - point.t), abs(point.t - memory.start)
        to_root = branch.trend(point).rescaled(np.sign(failed - point.t)).distance_to_zero()
        nears_fold = to_root < SETTINGS.fold_steps * size
        least_size = max(1e-4 * min(travelled, branch.line.span), 1e-12 * branch.line.span)
        memory.stalls += int(size < least_size)
        if memory.stalls > SETTINGS.max_stalls:
            raise branch.no_equilibrium_error(point)
        return size < least_size or (nears_fold and memory.setbacks >= SETTINGS.fold_failed_steps)


def _mismatch(segment: Segment) -> float:
    """Return how badly the slopes at a step's ends explain its motion. Up to 1 is acceptable.

    The motion is compared with the trapezoidal rule, and the two slopes with each other. Both are
    measured by the peak strain, so that a small part of a large body counts in full.
    """
    branch, a, b = segment.branch, segment.a, segment.b
    strain, negligible = branch.peak_strain, SETTINGS.negligible_strain
    motion = branch.expanded(b.z) - branch.expanded(a.z)
    start_slope, end_slope = (segment.dt_ds(end) * branch.velocity(end) for end in (a, b))
    # Weighted like this, the slopes are exact for a motion that saturates as 1/t.
    ratio = np.sqrt((strain(end_slope) + negligible) / (strain(start_slope) + negligible)).clip(
        1 / 3, 3
    )
    start_slope, end_slope = start_slope * ratio, end_slope / ratio
    size = strain(motion)
    unexplained = strain(_discount_crossing_modes(segment, motion - (start_slope + end_slope) / 2))
    turn = strain(_discount_crossing_modes(segment, end_slope - start_slope))
    return max(
        unexplained / (SETTINGS.mismatch * size + negligible),
        (turn / (SETTINGS.max_slope_change * size + negligible)) ** 2,
    )


def _discount_crossing_modes(segment: Segment, motion: Array) -> Array:
    """Return a `motion` with less weight on the modes that change stability within the step.

    An unsymmetric mesh bends the branch along such a mode, and that must not fail the step.
    """
    a, b, equilibrium = segment.a, segment.b, segment.branch.equilibrium
    if a.unstable == b.unstable or segment.normal is not None or not (a.watched and b.watched):
        return motion
    count = abs((b.unstable or 0) - (a.unstable or 0))
    modes = [*a.watched.nearest_zero(count).vectors, *b.watched.nearest_zero(count).vectors]
    remainder = equilibrium.project_out(
        motion, np.array([equilibrium.system.prolonged(mode) for mode in modes])
    )
    return np.asarray(remainder + SETTINGS.crossing_weight * (motion - remainder))


def _lost_energy(segment: Segment) -> float:
    """Return how much the change of energy differs from the work done. Up to 1 is acceptable.

    Along one branch the two are equal, whereas a snap loses energy. The work is the integral of
    dE/dt by the trapezoidal rule with its end correction. The test applies only to steps at fixed t
    under conservative loads.
    """
    branch, step = segment.branch, segment.b.t - segment.a.t
    if segment.normal is not None or not branch.equilibrium.solver.symmetric:
        return 0.0
    start, end = (branch.energy_derivatives(point, abs(step)) for point in (segment.a, segment.b))
    work = step * (start.slope + end.slope) / 2
    work += step**2 * (start.curvature - end.curvature) / 12
    curvature = step**2 * max(abs(start.curvature), abs(end.curvature))
    rounding = branch.energy_rounding(end.value)
    noise = rounding * (step / min(start.step, end.step)) ** 2 + 1e-5 * abs(work)
    return abs(end.value - start.value - work) / (SETTINGS.lost_energy * curvature + noise)
