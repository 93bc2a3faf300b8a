"""This module predicts and judges the steps of a ramp with contact.

With contact, branches have kinks and eigenvalues jump. A ramp leaves the first touch by 1/128 of
its span, and predicts along the tangent. Its steps are judged only by the slopes at their ends, in
the root mean square of the motion.

Arclength continuation would crawl on such a branch. A fold is instead bracketed by ever shorter
steps, down to 1/4096 of the span, or up to 16 times less near t = 0. The jump from the fold follows
the energy downhill.
"""

from typing import ClassVar

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.leaving import Jump, Landing
from elastocap.solvers.continuation.critical_points.outcome import StepOutcome
from elastocap.solvers.continuation.points import Memory, Point, Proposal
from elastocap.solvers.continuation.segment import Segment, is_slight, rounded_down
from elastocap.solvers.continuation.switching import find_stable
from elastocap.solvers.continuation.trends import NO_TREND, Trend
from elastocap.solvers.nonlinear.contact import ContactNewton
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.nonlinear.methods import Method
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class ContactCorrector:
    """A ContactCorrector implements `branch.Corrector` for problems with contact."""

    method: ClassVar[type[Method]] = ContactNewton
    longest_step = SETTINGS.contact_step
    kink_step = SETTINGS.kink_step
    descends_when_stalled = True
    has_continuous_eigenvalues = False
    time_curvature_factor = SETTINGS.contact_curvature_factor

    def solve_from_poor_guess(self, branch: Branch, guess: Array, task: Task) -> Point | None:
        """Solve at once, since Newton's method for contact limits its steps and searches lines."""
        return branch.solve_and_assess(guess, task)

    def first_step(self, branch: Branch, point: Point, sign: float) -> float:
        """Return a short step if the body is at rest and about to be touched, and otherwise 1.

        A first touch is a kink, and a long step from it looks alike at any length, so the checks of
        a step could not shorten it.
        """
        equilibrium, line = branch.equilibrium, branch.line
        if _falls(branch, point, point.t + sign * self.kink_step * line.span):
            return self.kink_step
        if equilibrium.system.strain(line.span * point.rate[:-1]) > SETTINGS.noise_strain:
            return 1.0
        z_ahead = np.append(point.x, point.t + sign * self.kink_step * line.span)
        forces = branch.residual(z_ahead)
        branch.load(point.z)
        touches = forces is not None and equilibrium.nodal_strain(forces) > SETTINGS.noise_strain
        return self.kink_step if touches else 1.0

    def propose(self, branch: Branch, point: Point, memory: Memory, t: float) -> Proposal:
        """Predict along the tangent, and limit how far from the guess the solution is sought."""
        if _falls(branch, point, t):
            return Proposal(np.append(point.x, t), Task(downhill=True))
        guess, equilibrium = _predict(branch, point, t), branch.equilibrium
        motion, reach = guess[:-1] - point.x, np.inf
        if equilibrium.system.strain(motion) > SETTINGS.noise_strain:  # Else nothing touches yet.
            reach = equilibrium.norm(motion) + SETTINGS.slight_snap * equilibrium.norm(point.x)
        return Proposal(
            guess, Task(search_radius=reach, expected_unstable_modes=point.unstable or 0)
        )

    def drift(self, branch: Branch, a: Point, b: Point, guess: Array) -> float:
        """Return infinity if b lies on the way back from a fold, and otherwise zero.

        A kink defeats any predictor, so the error of the guess says nothing.
        """
        has_turned = branch.equilibrium.inner_product(a.rate[:-1], b.rate[:-1]) < 0
        return np.inf if has_turned and a.unstable != b.unstable else 0.0

    def roughness(self, branch: Branch, a: Point, b: Point, normal: Array | None) -> float:
        """Compare the motion with the slopes at the step's ends, in the root mean square.

        The peak strain is of no use, since its rate at the edge of the contact has no bound. A
        short step may hold a kink, and then its motion may lie anywhere between the two slopes.
        It may also set down or lift a loose body, whose slope says nothing.
        """
        segment, equilibrium = Segment(branch, a, b, normal), branch.equilibrium
        norm, motion = equilibrium.norm, b.x - a.x
        if equilibrium.system.strain(motion) < SETTINGS.noise_strain:
            return 0.0
        start_slope, end_slope = (segment.dt_ds(end) * end.rate[:-1] for end in (a, b))
        size = norm(motion) + SETTINGS.negligible_share * max(norm(a.x), norm(b.x))
        allowed, turn = SETTINGS.contact_mismatch * size, norm(end_slope - start_slope)
        unexplained = norm(motion - (start_slope + end_slope) / 2) / allowed
        smooth_roughness = max(unexplained, (turn / (SETTINGS.contact_turn * size)) ** 2)
        if (
            smooth_roughness <= 1
            or not turn
            or abs(b.t - a.t) > self.kink_step * segment.branch.line.span
        ):
            return smooth_roughness
        if _falls(branch, a, b.t) or _falls(branch, b, a.t):
            return 1.0
        weight = np.clip(
            equilibrium.inner_product(motion - start_slope, end_slope - start_slope) / turn**2, 0, 1
        )
        return norm(motion - (1 - weight) * start_slope - weight * end_slope) / allowed

    def trend(self, branch: Branch, point: Point) -> Trend:
        return NO_TREND

    def unit(self, branch: Branch, point: Point) -> float:
        """Return a norm between one and four times that of the state, rounded down.

        A contact can fold at any strain, however small, so the size of the state itself is the
        scale.
        """
        equilibrium = branch.equilibrium
        if equilibrium.system.strain(point.x) <= SETTINGS.noise_strain:
            return 1.0
        size = equilibrium.norm(point.x)
        motion_over_span = equilibrium.norm(point.rate[:-1]) * branch.line.span
        return rounded_down(float(np.clip(motion_over_span, size, 4 * size)))

    def is_stalled(self, branch: Branch, point: Point, memory: Memory, failed: float) -> bool:
        # A distant end of the stage must not blur the fold.
        scale = np.clip(4 * abs(failed), branch.line.span / 16, branch.line.span)
        return bool(abs(failed - point.t) <= SETTINGS.contact_fold * scale)


def step_downhill(branch: Branch, point: Point, t: float) -> Segment | StepOutcome:
    """Follow the energy downhill to t, where even the shortest step of a ramp has failed.

    Return a segment if the state there continues the branch. Otherwise return an outcome with a
    fold at `point`, and the jump from it.
    """
    size = abs(t - point.t)
    end = _descended(branch, _predict(branch, point, t))
    if end and not _is_jump(segment := Segment(branch, point, end)):
        return segment
    failure = branch.no_equilibrium_error(point)  # It names the cause of the latest failure.
    nears_fold = _nears_fold(branch, point, t - point.t)
    if not (end or nears_fold):
        raise failure
    # Close to a fold, the rate is its mode. Before the first touch the rate says nothing, so the
    # jump serves as the mode.
    mode = end.x - point.x if end and not nears_fold else point.rate[:-1]
    fold = Critical(point, point, "fold", mode[None], size, heading=np.sign(t - point.t))
    beyond = np.append(point.x, t)
    return StepOutcome([fold], exit=fold, depart=lambda: _landing(branch, beyond, end))


def _descended(branch: Branch, guess: Array) -> Point | None:
    """Return the equilibrium that lies downhill from a guess, if one is found.

    Against a rigid obstacle, Newton's steps need only be turned downhill, which is cheapest. A
    crease has unstable modes on every scale, so there they must be damped.
    """
    tasks = [Task(downhill=True), Task.for_stable_state()]
    if not branch.newton.can_minimise:
        tasks = tasks[:1]
    elif branch.equilibrium.system.touches_itself:
        tasks.reverse()
    return next(filter(None, (branch.solve_and_assess(guess, task) for task in tasks)), None)


def _falls(branch: Branch, point: Point, t: float) -> bool:
    """Tell whether the loads at t drive a point along a rigid motion that is loose there."""
    if point.loose is None:
        return False
    branch.load(np.append(point.x, t))
    falls = point.loose.is_set_moving()
    branch.load(point.z)
    return falls


def _predict(branch: Branch, point: Point, t: float) -> Array:
    """Return a guess at t along the tangent, which keeps the touching points on the obstacle.

    Keep x unchanged instead if the tangent gives an excessive strain, or runs into an obstacle.
    """
    equilibrium, motion = branch.equilibrium, (t - point.t) * point.rate[:-1]
    unmoved, extrapolated = np.append(point.x, t), np.append(point.x + motion, t)

    def residual_norm(z: Array) -> float:
        forces = branch.residual(z)
        return np.inf if forces is None else np.sqrt(equilibrium.comm.allreduce(forces @ forces))

    if equilibrium.system.strain(motion) > SETTINGS.max_predictor_strain:
        return unmoved
    return (
        unmoved
        if residual_norm(extrapolated)
        > SETTINGS.penetration_residual_ratio * residual_norm(unmoved)
        else extrapolated
    )


def _is_jump(segment: Segment) -> bool:
    """Tell whether a step cannot lie on one branch, or moves the body by much and unexplained."""
    allowed = np.finfo(float).max if is_slight(segment.branch, segment.a, segment.b) else 1
    return bool(segment.roughness > allowed)


def _nears_fold(branch: Branch, point: Point, step: float) -> bool:
    """Tell whether the rate has grown over the last few steps as it does before a fold.

    Before a fold, the square of the rate grows as one over the distance. It is compared over
    several steps, since it also jumps with each cell that the edge of the contact passes.
    """
    behind = np.append(point.x, point.t - SETTINGS.fold_within * step)
    earlier, norm = branch.solve_and_assess(behind, Task(downhill=True)), branch.equilibrium.norm
    return earlier is not None and norm(point.rate[:-1]) ** 2 > 2 * norm(earlier.rate[:-1]) ** 2


def _landing(branch: Branch, beyond: Array, end: Point | None) -> Landing:
    """Return the jump from `beyond` a fold to the `end` of the descent, or to a stable state below
    it.
    """
    if end is None:
        raise SolverError(
            f"no stable state was found past the fold, at {branch.describe(beyond[-1])}: the body "
            "lets go of the load, or gives way"
        )
    end = find_stable(branch, end, nearby=False) if end.unstable else end
    offset = SETTINGS.contact_step * branch.line.span / 8
    return Landing(end, offset, Jump(beyond, end, "fold"))
