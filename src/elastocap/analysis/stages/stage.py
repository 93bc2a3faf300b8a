"""This module defines what a stage is.

Each stage moves one parameter from where the last stage has left it. A stage takes no steps itself.
It supplies the line in parameter space on which the equilibria lie, and the stepper that follows
them. The position t on that line is the value of the stage's parameter, and the line's span is the
size of the stage's range.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, Self

from elastocap.base import checks
from elastocap.base.errors import InputError, SolverError
from elastocap.model.course import with_course
from elastocap.model.model import Model
from elastocap.solutions.observer import Observer, StageEnd
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Memory, Point
from elastocap.solvers.continuation.steppers.stepper import Stepper
from elastocap.solvers.nonlinear.equilibrium import Line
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
