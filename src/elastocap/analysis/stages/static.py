"""This module defines the stages that are so slow that the body is always relaxed."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from elastocap.analysis.stages.boundaries import trace_boundary
from elastocap.analysis.stages.stage import PathStage, Stage, Unfinished, Values
from elastocap.base import checks
from elastocap.base.errors import InputError, SolverError
from elastocap.model.model import Model
from elastocap.solutions.observer import Observer, StageEnd
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Memory, Point
from elastocap.solvers.continuation.singular import regularised
from elastocap.solvers.continuation.steppers.formulas import arclength_stepper, ramp_stepper
from elastocap.solvers.continuation.steppers.stepper import Stepper
from elastocap.solvers.settings import SETTINGS


def _none_found(stage: Stage, end: StageEnd) -> str:
    """Return the message that a stage has met no critical point."""
    return f"no critical point up to {end.branch.describe(stage.to)}"


def _refuse_cell_mode(end: StageEnd) -> None:
    """Raise an error if a stage has stopped at a mode of a single cell, which is no result."""
    if end.stopped_at and end.stopped_at.cell is not None:
        raise Unfinished(
            f"the one cell near {checks.position(end.stopped_at.cell)} buckles at "
            f"{end.branch.describe(end.stopped_at.point.t)}, before the body does: use other cells"
        )


@dataclass
class Ramp(PathStage):
    """A Ramp moves a parameter to a value so slowly that the body is always in equilibrium.

    The steps are chosen automatically, and the critical points on the way are located. At a fold
    the body jumps to another branch, unless the ramp is told to stop.

    Args:
        parameter: The name of the model's parameter that the stage moves.
        to: The value at which the stage ends.
        report: The values of the parameter at which a state is to be recorded.
        until: Values of measures, by name. For example, `until={"radius": 3}` ends the stage early
            where the measure "radius" reaches 3.
        at_critical: What happens at a bifurcation. "switch" takes a stable branch, and "stay"
            keeps to the present one. "stop" ends the stage where a mode turns unstable.
    """

    case_name = "ramp"

    _: KW_ONLY
    at_critical: str = "switch"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("at_critical", self.at_critical, ["switch", "stay", "stop"])

    @property
    def may_end_early(self) -> bool:
        return self.at_critical == "stop" or bool(self.until)

    @property
    def wants_stable_start(self) -> bool:
        return self.at_critical == "switch"

    @property
    def stops_at_instability(self) -> bool:
        return self.at_critical == "stop"

    def stepper(self, branch: Branch, point: Point, start: float, memory: Memory | None) -> Stepper:
        low, high = sorted((point.t, self.to))
        between = {value for value in self.report if low < value < high}
        targets = sorted({self.to, *between}, reverse=self.to < start)
        policy = self.at_critical
        return ramp_stepper(branch, point, targets, policy, memory, body_only=not branch.adapts)

    def past_fold(self, critical: Critical, span: float) -> float | None:
        if critical.kind != "fold" or self.at_critical == "stop":
            return None
        t = critical.point.t
        ahead = [mark for mark in (self.to, *self.report) if (mark - t) * (self.to - t) >= 0]
        nearest = min(ahead, key=lambda mark: abs(mark - t))
        offset = SETTINGS.past_critical * min(span, 2 * abs(t))
        return t + math.copysign(offset, nearest - t) if abs(nearest - t) > offset else nearest

    def conclude(self, end: StageEnd, observer: Observer) -> None:
        if self.at_critical == "stop" and end.stopped_at is None:
            observer.warn(_none_found(self, end))
        _refuse_cell_mode(end)


@dataclass
class Arclength(PathStage):
    """An Arclength stage follows a branch, stable or not, and passes around its folds.

    The stage ends when the parameter reaches `to` or returns to `back_to`.

    Args:
        parameter: The name of the model's parameter that varies along the branch.
        to: The value towards which the parameter sets out, and at which the stage ends.
        report: The values of the parameter at which a state is to be recorded.
        until: Values of measures, by name. The stage ends early where one of them is reached.
        back_to: The value at which the stage ends if the branch turns back. By default it is the
            value at which the stage starts. It must not lie on the same side of the start as `to`.
        switch_at: The number of the bifurcation, counted from 1, at which to take the new branch.
            By default the stage stays on its branch.
        max_steps: The greatest number of steps. The run fails if the stage needs more.
    """

    case_name = "arclength"
    is_monotonic = False

    _: KW_ONLY
    back_to: float | None = None
    switch_at: int | None = None
    max_steps: int = 300

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("max_steps", self.max_steps, 1, 100_000)
        if self.back_to is not None:
            self.back_to = checks.number("back_to", self.back_to)
        if self.switch_at is not None:
            checks.integer("switch_at", self.switch_at, 1)

    def _ends(self, start: float) -> tuple[float, float]:
        """Return the two values of the parameter at which the stage may end."""
        return self.to, start if self.back_to is None else self.back_to

    def _far_end(self, start: float) -> float:
        if (self.to - start) * (start - (back := self._ends(start)[1])) < 0:
            raise InputError(f"back_to must not lie between {start:g} and {self.to:g}, or beyond")
        return back

    def stepper(self, branch: Branch, point: Point, start: float, memory: Memory | None) -> Stepper:
        if self.to == start:
            raise InputError(f"{self.parameter} is at {start:g} already, so it gives no direction")
        point, ends = regularised(branch, point), self._ends(start)
        stepper = arclength_stepper(
            branch, point, ends, self.report, self.max_steps, self.switch_at
        )
        stepper.set_direction(np.append(0 * point.x, self.to - point.t))
        stepper.memory = memory or stepper.memory
        return stepper

    def conclude(self, end: StageEnd, observer: Observer) -> None:
        if end.point.t not in self._ends(end.start):
            raise Unfinished(
                f"stage {end.number} used its {self.max_steps} steps and got only to "
                f"{end.branch.describe(end.point.t)}: raise max_steps"
            )
        if (
            self.switch_at
            and (bifurcations := end.memory.bifurcations if end.memory else 0) < self.switch_at
        ):
            raise Unfinished(
                f"stage {end.number} was to switch at bifurcation {self.switch_at}, but met only "
                f"{int(bifurcations)}"
            )


@dataclass
class StabilityBoundary(Stage):
    """A StabilityBoundary stage traces how a critical point moves as a second parameter varies.

    It ramps `parameter` to the first critical point, and follows that point both ways in the plane
    of the two parameters. The curve ends where `second` leaves `between`, or where `parameter`
    leaves the range from its start to `to`.

    Args:
        parameter: The name of the parameter that is ramped until the body turns unstable.
        to: The value up to which a critical point is sought. The run fails if there is none.
        second: The name of the other parameter.
        between: The least and the greatest value of `second`. Its value at the start of the stage
            must lie in this interval.
    """

    case_name = "boundary"
    reason_not_to_fit = "a fit cannot follow a stability boundary"

    _: KW_ONLY
    second: str
    between: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.text("second", self.second)
        self.between = checks.interval("between", self.between)

    @property
    def stops_at_instability(self) -> bool:
        return True

    def with_tolerance(self, tolerance: float) -> Self:
        raise InputError(
            "a tolerance cannot cover a stability boundary, whose mode changes along the way: "
            "adapt the mesh in a ramp first, and follow the boundary on a mesh as fine as that"
        )

    def resolved(self, model: Model) -> Self:
        if model.system.follows_path:
            raise InputError(
                "a stability boundary has no meaning with a term whose history follows the path, "
                "since the critical point then depends on the way to it: sweep over ramps instead"
            )
        return replace(super().resolved(model), second=model.registry.resolve(self.second))

    def extremes(self, values: Values, start_is_known: bool) -> list[Values]:
        value, (low, high) = values[self.second], self.between
        if self.second == self.parameter or not low <= value <= high:
            raise InputError(
                f"second must be another parameter, whose value ({self.second} = "
                f"{value:g}) lies in between = {list(self.between)}"
            )
        return [{self.parameter: self.to, self.second: end} for end in (value, low, high)]

    def stepper(self, branch: Branch, point: Point, start: float, memory: Memory | None) -> Stepper:
        return ramp_stepper(branch, point, [self.to], "stop", memory, body_only=not branch.adapts)

    def conclude(self, end: StageEnd, observer: Observer) -> None:
        if end.stopped_at is None:
            raise Unfinished(f"{_none_found(self, end)}, so no boundary to follow")
        _refuse_cell_mode(end)
        first = min(end.start, self.to), max(end.start, self.to)
        ranges = {self.parameter: first, self.second: (self.between[0], self.between[1])}
        try:
            trace_boundary(end, ranges, np.sign(self.to - end.start), observer)
        except SolverError as error:
            # The ramp has succeeded, so no rule should repeat it in another discretisation.
            raise Unfinished(str(error)) from error
