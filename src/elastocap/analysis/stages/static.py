"""The stages of an analysis. Each moves one parameter from where the last stage left it."""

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
    """A stage has ended without doing what was asked, although all its states are sound."""


def _values_by_column(until: Any) -> dict[str, float]:
    entries = checks.dotted("until", until).items()
    return {name: checks.number(f"until {name}", value) for name, value in entries}


@dataclass
class Stage:
    table: ClassVar[str] = "stage"
    case_name: ClassVar[str | None] = None
    is_monotonic: ClassVar[bool] = True
    """Whether its parameter passes each value once."""
    takes_time: ClassVar[bool] = False
    """Otherwise it is so slow that the body is always relaxed."""
    fit_refusal: ClassVar[str | None] = None

    parameter: str
    to: float

    def __post_init__(self) -> None:
        checks.text("parameter", self.parameter)
        self.to = checks.number("to", self.to)

    @property
    def ends(self) -> Values:
        """The parameters that it moves, and where to."""
        return {self.parameter: self.to}

    @property
    def marks(self) -> Sequence[float]:
        """The values at which it reports a state."""
        return ()

    @property
    def goals(self) -> Mapping[str, float]:
        """By measure, the value that ends it early."""
        return {}

    @property
    def may_end_early(self) -> bool:
        return True

    @property
    def wants_stable_start(self) -> bool:
        """Whether the way to the first state should switch to stable branches."""
        return False

    @property
    def stops_at_instability(self) -> bool:
        """Whether the stage ends where a mode first turns unstable."""
        return False

    def reporting(self, marks: Sequence[float]) -> Self:
        """With these `marks` instead of its own, if it can have any."""
        return self

    def ending_at(self, name: str, value: float) -> Self:
        """With another of its `ends`."""
        return replace(self, to=value).reporting(())

    def within(self, tolerance: float) -> Self:
        """With steps that leave no greater relative error."""
        return self

    def resolved(self, model: Model) -> Self:
        """With the names under which results list its parameters."""
        return replace(self, parameter=model.registry.resolve(self.parameter))

    def extremes(self, values: Values, start_is_known: bool) -> list[Values]:
        """The parameters that it changes, at their extremes. Refuses `values` that do not fit."""
        return [{self.parameter: self.to}]

    def line(self, model: Model, state: State, start: float) -> Line:
        """Return the stage's line through a state, if its parameter has set out from `start`."""
        line = Line.through(state, self.parameter, abs(self.to - start) or abs(start) or 1.0)
        return with_course(line, model, start, self.to)

    def stepper(self, branch: Branch, point: Point, start: float, memory: Memory | None) -> Stepper:
        """From `point`, which lies past the stage's `start` if the run is resumed."""
        raise NotImplementedError

    def past_fold(self, critical: Critical, span: float) -> float | None:
        """A value of its parameter just beyond `critical`, if the body jumps there."""
        return None

    def conclude(self, end: StageEnd, observer: Observer) -> None:
        """Say or do what is left once the stepper has finished."""


@dataclass
class PathStage(Stage):
    """One whose states are its result."""

    _: KW_ONLY
    report: Sequence[float] = ()
    until: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.report = checks.numbers("report", self.report)
        self.until = _values_by_column(self.until)

    @property
    def marks(self) -> Sequence[float]:
        return self.report

    @property
    def goals(self) -> Mapping[str, float]:
        return self.until

    def reporting(self, marks: Sequence[float]) -> Self:
        return replace(self, report=marks)

    def _far_end(self, start: float) -> float:
        """The end of its range that is not `to`."""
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
    return f"no critical point up to {end.branch.describe(stage.to)}"


def _refuse_cell_mode(end: StageEnd) -> None:
    """Fail if a stage has stopped at a mode that lives in one cell, since that is no result."""
    if end.stopped_at and end.stopped_at.cell is not None:
        raise Unfinished(
            f"the one cell near {checks.position(end.stopped_at.cell)} buckles at "
            f"{end.branch.describe(end.stopped_at.point.t)}, before the body does: use other cells"
        )


@dataclass
class Ramp(PathStage):
    """Move `parameter` to `to`, with a state at each value in `report`.

    `at_critical` says what happens at a bifurcation: "switch" to a stable branch, "stay" on
    the present one, or "stop" the stage where a mode turns unstable.
    At a fold the body jumps, unless told to stop.
    `until={"radius": 3}` ends the stage early, where a measure reaches that value.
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
    """Follow the branch, stable or not, until `parameter` reaches `to` or returns to `back_to`.

    `back_to` is by default where the stage starts. `switch_at=n` takes the new branch at the
    n-th bifurcation. `until` is as for a `Ramp`.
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
        stepper.head(np.append(0 * point.x, self.to - point.t))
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
            and (found := end.memory.bifurcations if end.memory else 0) < self.switch_at
        ):
            raise Unfinished(
                f"stage {end.number} was to switch at bifurcation {self.switch_at}, but met only "
                f"{int(found)}"
            )


@dataclass
class StabilityBoundary(Stage):
    """Ramp `parameter` to its first critical point, and follow that as `second` varies.

    The curve ends where `second` leaves `between`, or `parameter` the range from its start to `to`.
    """

    case_name = "boundary"
    fit_refusal = "a fit cannot follow a stability boundary"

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

    def within(self, tolerance: float) -> Self:
        raise InputError(
            "a tolerance cannot cover a stability boundary, whose mode changes along the way: "
            "adapt the mesh in a ramp first, and follow the boundary on a mesh as fine as that"
        )

    def resolved(self, model: Model) -> Self:
        if not model.system.is_smooth:
            raise InputError(
                "a stability boundary cannot be followed with contact, as of an indenter: sweep"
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
            raise SolverError(f"{_none_found(self, end)}, so no boundary to follow")
        _refuse_cell_mode(end)
        first = min(end.start, self.to), max(end.start, self.to)
        ranges = {self.parameter: first, self.second: (self.between[0], self.between[1])}
        trace_boundary(end, ranges, np.sign(self.to - end.start), observer)
