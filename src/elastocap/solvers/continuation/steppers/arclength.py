"""This module follows a branch by pseudo-arclength continuation, through folds and unstable states.

Each step is predicted by the cubic through the last two points and their tangents, and is corrected
in the plane normal to the branch. Its error is the size of the correction relative to the step, or
half the angle by which the tangent turns if that is larger. The error sets the size of the next
step. Lengths are measured by the strain where the body moves, with a scale that is renewed at each
point, so that a local motion counts like a widespread one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical, solve_on_new_branch
from elastocap.solvers.continuation.critical_points.leaving import Jump
from elastocap.solvers.continuation.critical_points.outcome import StepOutcome
from elastocap.solvers.continuation.points import ConvergedStep, Memory, Point, Proposal
from elastocap.solvers.continuation.segment import Segment, hermite, rounded_down
from elastocap.solvers.continuation.steppers.stepper import BranchStepper
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class ArclengthStepper(BranchStepper):
    """An ArclengthStepper follows a branch from a `point` until t reaches one of the `ends`.

    It lands exactly on each value of t in `marks` that it passes, and takes at most `max_steps`. At
    the bifurcation numbered `leave_at`, counted from 1, it takes the new branch. Before the first
    step, call `set_direction` or restore its `memory`.
    """

    def __init__(
        self,
        branch: Branch,
        point: Point,
        ends: Sequence[float],
        marks: Sequence[float] = (),
        max_steps: float = np.inf,
        leave_at: int | None = None,
    ) -> None:
        branch = branch.with_history_of(point)
        self._unscaled_branch, self._ends, self._marks = branch, ends, [*ends, *marks]
        self._max_steps, self._leave_at = max_steps, leave_at
        self.point, self.branch = point, branch.with_local_unit(point)
        self.memory = Memory(SETTINGS.first_arc)

    def set_direction(self, towards: Array, step: Array | None = None) -> None:
        """Start along the tangent that points `towards` a vector z, and forget the previous point.

        The first step is as long as `step`, if that is given.
        """
        size = SETTINGS.first_arc if step is None else rounded_down(self.branch.length(step))
        heading = self._tangent(self.point, towards)
        self.memory = replace(self.memory, size=size, heading=heading, previous=None)

    def _normalised(self, vector: Array | None) -> Array:
        assert vector is not None
        return np.asarray(vector / self.branch.length(vector))

    def _tangent(self, point: Point, towards: Array) -> Array:
        """Return the unit tangent at a point, with the sign that agrees with `towards`."""
        unit = self._normalised(point.rate)
        return np.asarray(unit if self.branch.dot(unit, towards) >= 0 else -unit)

    def commit(self) -> None:
        self.set_out_from(self.branch.committed(self.point))

    def set_out_from(self, point: Point) -> None:
        """Take the next step from this point and its history, with lengths measured as before."""
        self.point, self.branch, self._unscaled_branch = (
            point,
            self.branch.with_history_of(point),
            self._unscaled_branch.with_history_of(point),
        )

    def initial_jump(self) -> None:
        """Do nothing, because an arclength path may start from an unstable state."""

    def is_finished(self) -> bool:
        steps = self.memory.steps
        return steps >= self._max_steps or (steps > 0 and self.point.t in self._ends)

    def propose(self) -> Proposal:
        memory, z, heading = self.memory, self.point.z, self._normalised(self.memory.heading)
        guess = z + memory.size * heading
        if memory.previous is not None:
            last_length = self.branch.length(z - memory.previous)
            slopes = last_length * self._normalised(memory.previous_heading), last_length * heading
            guess = hermite(memory.previous, slopes[0], z, slopes[1], 1 + memory.size / last_length)
        return Proposal(guess, Task(normal=heading))

    def segment_to(self, trial: Point, proposal: Proposal) -> Segment | None:
        branch, size = self.branch, self.memory.size
        heading = self._tangent(trial, trial.z - self.point.z)
        angle = np.arccos(
            np.clip(branch.dot(heading, self._normalised(self.memory.heading)), -1, 1)
        )
        error = max(branch.length(trial.z - proposal.guess) / size, angle / 2)
        if size <= branch.corrector.kink_step:  # A kink would not shrink with the step.
            error = min(error, SETTINGS.target_error / 4)
        error = max(error, SETTINGS.target_error * branch.step_ratio(self.point, trial))
        if error >= SETTINGS.max_error or (end := self._on_mark(trial, heading)) is None:
            return None
        return Segment(branch, self.point, end, end.z - self.point.z, error / SETTINGS.max_error)

    def _on_mark(self, trial: Point, heading: Array) -> Point | None:
        """Return the state at the first mark on the way to `trial`, or `trial` if there is no mark.

        Return None if the step must be shorter to tell, or if the state at the mark is not found
        nearby.
        """
        t, size, old_heading = self.point.t, self.memory.size, self._normalised(self.memory.heading)
        passed = [
            value for value in self._marks if value != t and (value - t) * (value - trial.t) <= 0
        ]
        if old_heading[-1] * heading[-1] < 0:
            # Around a fold t overshoots both ends, and so may pass a mark twice.
            is_mark_ahead = any(0 < (value - t) / old_heading[-1] < size for value in self._marks)
            if (is_mark_ahead or passed) and size > SETTINGS.resolution:
                return None
        if not passed:
            return trial
        mark = min(passed, key=lambda value: abs(value - t))
        guess = self.point.z + (mark - t) / (trial.t - t) * (trial.z - self.point.z)
        guess[-1] = mark
        landed = self.branch.solve_and_assess(guess)
        is_near = landed and self.branch.length(landed.z - guess) < SETTINGS.max_error * size
        return landed if is_near else None

    def _bifurcations_with(self, criticals: list[Critical]) -> int:
        """Count the bifurcations so far, and those among `criticals` whose modes the mesh shows."""
        bifurcations = [
            critical
            for critical in criticals
            if critical.kind == "bifurcation" and critical.family is None
        ]
        return int(self.memory.bifurcations) + len(bifurcations)

    def leaves_at(self, criticals: list[Critical]) -> bool:
        is_bifurcation = criticals[-1].kind == "bifurcation"
        return is_bifurcation and self._bifurcations_with(criticals) == self._leave_at

    def stops_at(self, critical: Critical) -> bool:
        return False

    def shorten_step(
        self, proposal: Proposal, segment: Segment | None, doubtful: StepOutcome | None
    ) -> StepOutcome | None:
        """Shorten the next step, or return a `doubtful` outcome if its step is very short."""
        if segment and doubtful:
            length = self.branch.length(segment.b.z - segment.a.z)
            self.memory.size = rounded_down(length / 3)
            return None if length > SETTINGS.doubtful_arc else doubtful
        self.memory.size /= 2
        if self.memory.size <= SETTINGS.shortest_arc:
            raise self.branch.no_equilibrium_error(self.point)
        return None

    def advance(self, outcome: StepOutcome) -> list[Jump | ConvergedStep]:
        counted = self._bifurcations_with(outcome.criticals)
        self.memory = replace(self.memory, steps=self.memory.steps + 1, bifurcations=counted)
        if outcome.exit:
            self._move_to(outcome.depart().point if outcome.depart else self._leave(outcome.exit))
            away = self.point.z - outcome.exit.point.z
            self.set_direction(away, away)
        else:
            assert outcome.segment is not None
            self._advance_along(outcome.segment)
        return [ConvergedStep(self.point, self.memory)]

    def _move_to(self, point: Point) -> None:
        """Make this the latest point, and rescale the arclength to the motion there."""
        self.point, self.branch = point, self._unscaled_branch.with_local_unit(point)

    def _advance_along(self, segment: Segment) -> None:
        """Move to the end of a segment, and choose the size and the direction of the next step."""
        memory, end = self.memory, segment.b
        extent = self.branch.length(np.append(end.x, 0.0))
        longest = SETTINGS.longest_arc * 2.0 ** np.ceil(np.log2(max(1, extent)))
        growth = segment.growth(SETTINGS.target_error / SETTINGS.max_error)
        memory.size = min(memory.size * growth, longest)
        memory.previous, memory.previous_heading = segment.a.z, self._normalised(memory.heading)
        memory.heading = self._tangent(end, end.z - segment.a.z)
        self._move_to(end)

    def _leave(self, critical: Critical) -> Point:
        """Return the first point on a branch that bifurcates at a `critical` point."""
        branch, start = self._unscaled_branch, critical.point.t
        for mode in critical.modes:
            scale = 1.0
            while (
                scale > 1e-3
                and (z := solve_on_new_branch(branch, critical, mode, scale)) is not None
            ):
                if not any((mark - start) * (mark - z[-1]) <= 0 for mark in self._marks):
                    return branch.assessed_point(z)
                scale /= 3  # The first step must not pass a mark.
        raise SolverError(f"found no branch that leaves {branch.describe(start)}")
