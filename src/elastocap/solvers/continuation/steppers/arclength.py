"""Pseudo-arclength continuation, through folds and along unstable branches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical, step_off
from elastocap.solvers.continuation.critical_points.leaving import Jump
from elastocap.solvers.continuation.critical_points.passage import Passage
from elastocap.solvers.continuation.points import AcceptedStep, Memory, Point, Proposal
from elastocap.solvers.continuation.segment import Segment, hermite, rounded_down
from elastocap.solvers.continuation.steppers.stepper import BranchStepper
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class ArclengthStepper(BranchStepper):
    """It lands exactly on each value of t in `marks` that it passes, and stops at the `ends`.

    At the bifurcation numbered `leave_at`, from 1, it takes the new branch. Lengths are measured
    anew at each point, so that a local motion counts like a widespread one.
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
        branch = branch.at(point)
        self._plain, self._ends, self._marks = branch, ends, [*ends, *marks]
        self._max_steps, self._leave_at = max_steps, leave_at
        self.point, self.branch = point, branch.fitted_to(point)
        self.memory = Memory(SETTINGS.first_arc)

    def head(self, towards: Array, step: Array | None = None) -> None:
        """Set out afresh, with a first step as long as `step` if that is given."""
        size = SETTINGS.first_arc if step is None else rounded_down(self.branch.length(step))
        heading = self._tangent(self.point, towards)
        self.memory = replace(self.memory, size=size, heading=heading, previous=None)

    def _unit(self, vector: Array | None) -> Array:
        assert vector is not None
        return np.asarray(vector / self.branch.length(vector))

    def _tangent(self, point: Point, towards: Array) -> Array:
        unit = self._unit(point.rate)
        return np.asarray(unit if self.branch.dot(unit, towards) >= 0 else -unit)

    def commit(self) -> None:
        self.set_out_from(self.branch.committed(self.point))

    def set_out_from(self, point: Point) -> None:
        """Take the next step from this point and its history, with lengths measured as before."""
        self.point, self.branch, self._plain = point, self.branch.at(point), self._plain.at(point)

    def opening(self) -> None:
        """An unstable state is as good a start as any."""

    def is_finished(self) -> bool:
        steps = self.memory.steps
        return steps >= self._max_steps or (steps > 0 and self.point.t in self._ends)

    def propose(self) -> Proposal:
        memory, z, heading = self.memory, self.point.z, self._unit(self.memory.heading)
        guess = z + memory.size * heading
        if memory.previous is not None:
            back = self.branch.length(z - memory.previous)
            slopes = back * self._unit(memory.previous_heading), back * heading
            guess = hermite(memory.previous, slopes[0], z, slopes[1], 1 + memory.size / back)
        return Proposal(guess, Task(normal=heading))

    def segment_to(self, trial: Point, proposal: Proposal) -> Segment | None:
        branch, size = self.branch, self.memory.size
        heading = self._tangent(trial, trial.z - self.point.z)
        angle = np.arccos(np.clip(branch.dot(heading, self._unit(self.memory.heading)), -1, 1))
        error = max(branch.length(trial.z - proposal.guess) / size, angle / 2)
        if size <= branch.corrector.kink_step:  # A kink would not shrink with the step.
            error = min(error, SETTINGS.target_error / 4)
        if error >= SETTINGS.max_error or (end := self._on_mark(trial, heading)) is None:
            return None
        return Segment(branch, self.point, end, end.z - self.point.z, error / SETTINGS.max_error)

    def _on_mark(self, trial: Point, heading: Array) -> Point | None:
        """`trial`, or the first mark before it. None if the step must be shorter to tell."""
        t, size, old = self.point.t, self.memory.size, self._unit(self.memory.heading)
        passed = [m for m in self._marks if m != t and (m - t) * (m - trial.t) <= 0]
        if old[-1] * heading[-1] < 0:
            # Around a fold t overshoots both ends, and so may pass a mark twice.
            hidden = any(0 < (m - t) / old[-1] < size for m in self._marks)
            if (hidden or passed) and size > SETTINGS.resolution:
                return None
        if not passed:
            return trial
        mark = min(passed, key=lambda m: abs(m - t))
        guess = self.point.z + (mark - t) / (trial.t - t) * (trial.z - self.point.z)
        guess[-1] = mark
        landed = self.branch.settle(guess)
        is_near = landed and self.branch.length(landed.z - guess) < SETTINGS.max_error * size
        return landed if is_near else None

    def _bifurcations_with(self, criticals: list[Critical]) -> int:
        own = [c for c in criticals if c.kind == "bifurcation" and c.family is None]
        return int(self.memory.bifurcations) + len(own)

    def leaves_at(self, criticals: list[Critical]) -> bool:
        is_bifurcation = criticals[-1].kind == "bifurcation"
        return is_bifurcation and self._bifurcations_with(criticals) == self._leave_at

    def stops_at(self, critical: Critical) -> bool:
        return False

    def retreat(
        self, proposal: Proposal, segment: Segment | None, doubtful: Passage | None
    ) -> Passage | None:
        if segment and doubtful:
            length = self.branch.length(segment.b.z - segment.a.z)
            self.memory.size = rounded_down(length / 3)
            return None if length > SETTINGS.doubtful_arc else doubtful
        self.memory.size /= 2
        if self.memory.size <= SETTINGS.shortest_arc:
            raise self.branch.stuck_at(self.point)
        return None

    def advance(self, passage: Passage) -> list[Jump | AcceptedStep]:
        counted = self._bifurcations_with(passage.criticals)
        self.memory = replace(self.memory, steps=self.memory.steps + 1, bifurcations=counted)
        if passage.exit:
            self._move_to(passage.depart().point if passage.depart else self._leave(passage.exit))
            away = self.point.z - passage.exit.point.z
            self.head(away, away)
        else:
            assert passage.segment is not None
            self._pass(passage.segment)
        return [AcceptedStep(self.point, self.memory)]

    def _move_to(self, point: Point) -> None:
        self.point, self.branch = point, self._plain.fitted_to(point)

    def _pass(self, segment: Segment) -> None:
        memory, end = self.memory, segment.b
        extent = self.branch.length(np.append(end.x, 0.0))
        longest = SETTINGS.longest_arc * 2.0 ** np.ceil(np.log2(max(1, extent)))
        growth = segment.growth(SETTINGS.target_error / SETTINGS.max_error)
        memory.size = min(memory.size * growth, longest)
        memory.previous, memory.previous_heading = segment.a.z, self._unit(memory.heading)
        memory.heading = self._tangent(end, end.z - segment.a.z)
        self._move_to(end)

    def _leave(self, critical: Critical) -> Point:
        branch, start = self._plain, critical.point.t
        for mode in critical.modes:
            scale = 1.0
            while scale > 1e-3 and (z := step_off(branch, critical, mode, scale)) is not None:
                if not any((mark - start) * (mark - z[-1]) <= 0 for mark in self._marks):
                    return branch.revisit(z)
                scale /= 3  # The first step must not pass a mark.
        raise SolverError(f"found no branch that leaves {branch.describe(start)}")
