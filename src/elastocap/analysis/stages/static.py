"""This module defines what a stage is, and the stages in which the body is always relaxed.

Each stage moves one parameter from where the last stage has left it. A stage takes no steps itself.
It supplies the line in parameter space on which the equilibria lie, and the stepper that follows
them. The position t on that line is the value of the stage's parameter, and the line's span is the
size of the stage's range.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from elastocap.analysis.stages.boundaries import trace_boundary
from elastocap.base import checks
from elastocap.base.errors import InputError, SolverError
from elastocap.model.course import with_course
from elastocap.model.model import Model
from elastocap.solutions.observer import Observer, StageEnd
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Memory, Point
from elastocap.solvers.continuation.singular import regularised
from elastocap.solvers.continuation.steppers.formulas import arclength_stepper, ramp_stepper
from elastocap.solvers.continuation.steppers.stepper import Stepper
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.state import State

type Values = dict[str, float]


class Unfinished(SolverError):
    """This error says that a stage has not done what was asked, although its states are sound."""


def _values_by_column(until: Any) -> dict[str, float]:
    """Check the argument `until`, and return its values by the dotted names of their measures."""
    entries = checks.dotted("until", until).items()
    return {name: checks.number(f"until {name}", value) for name, value in entries}


@dataclass
class Stage:
    """A Stage is one part of a loading path, which moves a `parameter` to the value `to`.

    This is the base class of all stages.

    Args:
        parameter: The name of the model's parameter that the stage moves.
        to: The value to which that parameter moves.
    """

    table: ClassVar[str] = "stage"
    case_name: ClassVar[str | None] = None
    is_monotonic: ClassVar[bool] = True
    """This says whether the stage's parameter passes each value only once."""
    takes_time: ClassVar[bool] = False
    """This says whether time runs. Otherwise the stage is so slow that the body stays relaxed."""
    reason_not_to_fit: ClassVar[str | None] = None
    """This is the reason why a fit cannot use the stage, if there is one."""

    parameter: str
    to: float

    def __post_init__(self) -> None:
        checks.text("parameter", self.parameter)
        self.to = checks.number("to", self.to)

    @property
    def final_values(self) -> Values:
        """Return the final value of each parameter that the stage moves."""
        return {self.parameter: self.to}

    @property
    def reported_values(self) -> Sequence[float]:
        """Return the values of the stage's parameter at which a state is to be reported."""
        return ()

    @property
    def goals(self) -> Mapping[str, float]:
        """Return the values of measures that end the stage early, by name."""
        return {}

    @property
    def may_end_early(self) -> bool:
        """Tell whether the stage may end with its parameter elsewhere than at `to`."""
        return True

    @property
    def wants_stable_start(self) -> bool:
        """Tell whether the loading to the first state should switch to stable branches."""
        return False

    @property
    def stops_at_instability(self) -> bool:
        """Tell whether the stage ends where a mode first turns unstable."""
        return False

    def with_reported_values(self, marks: Sequence[float]) -> Self:
        """Return the stage with these values to report instead of its own, if it can have any."""
        return self

    def ending_at(self, name: str, value: float) -> Self:
        """Return the stage with another final value for `name`, one of the parameters it moves."""
        return replace(self, to=value).with_reported_values(())

    def with_tolerance(self, tolerance: float) -> Self:
        """Return the stage with steps that leave a relative error of at most `tolerance`."""
        return self

    def resolved(self, model: Model) -> Self:
        """Return the stage with the names under which a model's results list its parameters."""
        return replace(self, parameter=model.registry.resolve(self.parameter))

    def extremes(self, values: Values, start_is_known: bool) -> list[Values]:
        """Return the parameters that the stage changes, at each extreme of its range.

        `values` are the parameters at its start. Raise an error if the stage does not fit them.
        `start_is_known` is false if an earlier stage may leave the stage's parameter elsewhere.
        """
        return [{self.parameter: self.to}]

    def line(self, model: Model, state: State, start: float) -> Line:
        """Return the stage's line through a state, if its parameter has set out from `start`."""
        line = Line.through(state, self.parameter, abs(self.to - start) or abs(start) or 1.0)
        return with_course(line, model, start, self.to)

    def stepper(self, branch: Branch, point: Point, start: float, memory: Memory | None) -> Stepper:
        """Return the stepper that follows the branch from `point` to the end of the stage.

        `start` is the value from which the stage's parameter has set out. The point lies past it if
        the run is resumed or has changed its discretisation. `memory` is then what the earlier
        stepper has carried from step to step.
        """
        raise NotImplementedError

    def past_fold(self, critical: Critical, span: float) -> float | None:
        """Return a value of the parameter just past a critical point, if the body jumps there."""
        return None

    def conclude(self, end: StageEnd, observer: Observer) -> None:
        """Check how the stage has ended, and do what is left once the stepper has finished."""


@dataclass
class PathStage(Stage):
    """A PathStage is a stage whose result is the states along its path.

    Args:
        report: The values of the parameter at which a state is to be recorded.
        until: Values of measures, by name. The stage ends early where one of them is reached.
    """

    _: KW_ONLY
    report: Sequence[float] = ()
    until: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.report = checks.numbers("report", self.report)
        self.until = _values_by_column(self.until)

    @property
    def reported_values(self) -> Sequence[float]:
        return self.report

    @property
    def goals(self) -> Mapping[str, float]:
        return self.until

    def with_reported_values(self, marks: Sequence[float]) -> Self:
        return replace(self, report=marks)

    def _far_end(self, start: float) -> float:
        """Return the end of the stage's range that is not `to`."""
        return start

    def extremes(self, values: Values, start_is_known: bool) -> list[Values]:
        if not start_is_known:
            return super().extremes(values, start_is_known)
        far = self._far_end(values[self.parameter])
        low, high = sorted((far, self.to))
        if outside := [value for value in self.report if not low <= value <= high]:
            raise InputError(
                f"{self.parameter} goes from {far:g} to {self.to:g}, "
                f"so never reaches {outside[0]:g}"
            )
        return [{self.parameter: self.to}, {self.parameter: far}]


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
