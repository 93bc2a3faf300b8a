"""This module adapts the steppers to formulas that kink, turn back or hold narrow pulses.

If the parameter enters the user's formulas nonlinearly, the line has a `course` that tells how far
a step may go. Steps then land on the kinks of `min`, `max` and `abs`, and where a part of a formula
turns back. At such a place the slopes at a step's ends differ, so its motion need only lie between
them.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.leaving import Jump
from elastocap.solvers.continuation.critical_points.outcome import StepOutcome
from elastocap.solvers.continuation.points import ConvergedStep, Point, Proposal
from elastocap.solvers.continuation.segment import Segment
from elastocap.solvers.continuation.steppers.arclength import ArclengthStepper
from elastocap.solvers.continuation.steppers.ramp import RampStepper
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS

# Near a narrow feature of a formula, the span is at most this many times the feature's width.
LOCAL_SPAN = 64


def ramp_stepper(branch: Branch, *arguments: Any, **options: Any) -> RampStepper:
    """Return the stepper that suits the branch's line. The arguments are `RampStepper`'s."""
    return (FormulaRampStepper if branch.line.course else RampStepper)(
        branch, *arguments, **options
    )


def arclength_stepper(branch: Branch, *arguments: Any) -> ArclengthStepper:
    """Return the stepper that suits the branch's line. The arguments are `ArclengthStepper`'s."""
    return (FormulaArclengthStepper if branch.line.course else ArclengthStepper)(branch, *arguments)


def _with_slope_towards(branch: Branch, point: Point, t: float) -> Point:
    """Return a point with its one-sided rate towards t.

    The usual rate at a kink is the mean of those on both sides.
    """
    offset = min(2 * SETTINGS.difference_step * branch.line.span, abs(t - point.t) / 2)
    ahead = np.append(point.x, point.t + math.copysign(offset, t - point.t))
    with suppress(LinearSolveFailed):
        branch.linearise(point.z)
        return point.with_z_and_rate(point.z, branch.equilibrium.rate(ahead, branch.step))
    return point


def _with_local_span(branch: Branch, point: Point, whole_span: float) -> tuple[Branch, Point]:
    """Return the branch and the point with a span that suits the formulas there.

    Finite differences are fractions of the span, so near a narrow pulse the `whole_span` is divided
    by a power of 4.
    """
    line = branch.line
    assert line.course is not None
    share = LOCAL_SPAN * line.course.scale(point.t, whole_span / LOCAL_SPAN) / whole_span
    span = whole_span * 4.0 ** math.floor(math.log(share, 4) + 1e-9)
    if span == line.span:
        return branch, point
    branch = branch.with_history_of(point).on_line(replace(line, span=span))
    return branch, branch.assessed_point(point.z, point)


class FormulaRampStepper(RampStepper):
    """This ramp takes no step further than the course of the formulas allows.

    Where a formula kinks or turns, the slopes at a step's two ends differ however short it is. Such
    a step is predicted and judged by rules of its own.
    """

    def __init__(
        self,
        branch: Branch,
        point: Point,
        targets: Sequence[float],
        *arguments: Any,
        **options: Any,
    ) -> None:
        self._whole_span = branch.line.span
        super().__init__(
            *_with_local_span(branch, point, self._whole_span), targets, *arguments, **options
        )
        self._limit = self._next_limit()

    def _next_limit(self) -> float:
        """Return how far towards the next target the formulas allow one step to go."""
        t = self.point.t
        return t if self.is_finished() else self._branch.line.reach(t, super()._target)

    @property
    def _target(self) -> float:
        return self._limit

    def propose(self) -> Proposal:
        proposal, branch, point = super().propose(), self._branch, self.point
        t = float(proposal.guess[-1])
        if self._detour or not branch.line.bends(point.t, t):
            return proposal
        point = _with_slope_towards(branch, point, t)
        return self._corrector.propose(branch, point, self._memory.without_previous_steps(point), t)

    def segment_to(self, trial: Point, proposal: Proposal) -> Segment | None:
        segment = super().segment_to(trial, proposal)
        if segment and not self._detour and self._branch.line.bends(self.point.t, trial.t):
            return replace(segment, is_at_kink=True, drift=0.0)
        return segment

    def advance(self, outcome: StepOutcome) -> list[Jump | ConvergedStep]:
        events = super().advance(outcome)
        if outcome.segment and outcome.segment.is_at_kink:
            self._memory.previous = self._memory.previous_rate = None
        if not self._detour:
            self._branch, self.point = _with_local_span(self._branch, self.point, self._whole_span)
            self._span, self._limit = self._branch.line.span, self._next_limit()
        return events


class FormulaArclengthStepper(ArclengthStepper):
    """This stepper steps to a fixed t wherever an arclength step would pass a formula's feature."""

    def __init__(self, branch: Branch, point: Point, *arguments: Any) -> None:
        self._whole_span = branch.line.span
        super().__init__(*_with_local_span(branch, point, self._whole_span), *arguments)

    def propose(self) -> Proposal:
        proposal, point, line = super().propose(), self.point, self.branch.line
        t = float(proposal.guess[-1])
        passed = [mark for mark in self._marks if (mark - point.t) * (mark - t) < 0]
        target = min([t, *passed], key=lambda end: abs(end - point.t))
        reach = line.reach(point.t, target)
        if line.bends(point.t, reach):
            point = _with_slope_towards(self.branch, point, reach)
        elif reach == target:
            return proposal
        return Proposal(np.append(point.x + (reach - point.t) * point.rate[:-1], reach), Task())

    def segment_to(self, trial: Point, proposal: Proposal) -> Segment | None:
        if proposal.task.normal is not None:
            return super().segment_to(trial, proposal)
        is_at_kink = self.branch.line.bends(self.point.t, trial.t)
        return Segment(self.branch, self.point, trial, is_at_kink=is_at_kink)

    def _advance_along(self, segment: Segment) -> None:
        super()._advance_along(segment)
        self._unscaled_branch, point = _with_local_span(
            self._unscaled_branch, self.point, self._whole_span
        )
        self._move_to(point)
        if segment.normal is None:
            self.memory.previous = None
            self.memory.heading = self._normalised((point.t - segment.a.t) * point.rate)
