"""This module defines the stage in which time runs.

A body with relaxing variables, such as a viscoelastic solid or a gel, is integrated by implicit
time steps. Any other body is in equilibrium at all times, so the stage is then a ramp whose
parameter is the time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from elastocap.analysis.stages.stage import PathStage, Values
from elastocap.analysis.stages.static import Ramp
from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms.declarations import Role
from elastocap.model.course import with_course
from elastocap.model.model import Model
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Memory, Point
from elastocap.solvers.continuation.steppers.stepper import Stepper
from elastocap.solvers.evolution.schedule import Schedule
from elastocap.solvers.evolution.stepper import Control, TimeStepper
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.state import TIME, State

DEFAULT_TOLERANCE = 1e-3
# A tighter tolerance would be below the error of Newton's method, and take 10,000 steps per decade.
LEAST_TOLERANCE = 1e-8
# A move must last this share of the time so far, or its steps would be lost in rounding.
SHORTEST_MOVE = 1e-11


@dataclass
class Time(PathStage):
    """A Time stage lets time run on to `to`, while the body creeps, relaxes or swells.

    Args:
        to: The time at which the stage ends. It is not a duration.
        report: The times at which a state is to be recorded.
        until: Values of measures, by name. The stage ends early where one of them is reached.
        move: Final values of parameters, by name. For example, `move={"depth": 0.1}` takes the
            depth to 0.1 at a steady rate during the stage.
        tolerance: The bound on the relative error that the time steps leave in the measures.
        seed: The strain with which a growing mode is started. With 0 the body stays on its path,
            even if that is unstable.
    """

    case_name = "time"
    takes_time = True
    assesses_stability: ClassVar[bool] = True

    parameter: str = field(default=TIME, init=False)
    move: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    tolerance: float = field(default=DEFAULT_TOLERANCE, kw_only=True)
    seed: float = field(default=1e-4, kw_only=True)

    def __post_init__(self) -> None:
        self.parameter = TIME
        super().__post_init__()
        checks.number("the time `to`", self.to, at_least=0)
        moves = checks.dotted("move", self.move).items()
        self.move = {name: checks.number(f"move {name}", value) for name, value in moves}
        if TIME in self.move:
            raise InputError("time runs by itself, so `move` must not list it")
        self.tolerance = checks.number(
            "tolerance", self.tolerance, at_least=LEAST_TOLERANCE, below=0.5
        )
        self.seed = checks.number("seed", self.seed, at_least=0, below=0.1)

    @property
    def final_values(self) -> Values:
        return {TIME: self.to, **self.move}

    @property
    def reason_not_to_fit(self) -> str | None:  # type: ignore[override]
        return "a fit needs a time at which each stage ends, and no `until`" if self.until else None

    @property
    def may_end_early(self) -> bool:
        return bool(self.until)

    @property
    def wants_stable_start(self) -> bool:
        return self.seed > 0

    def ending_at(self, name: str, value: float) -> Self:
        if name == TIME:
            return super().ending_at(name, value)
        return replace(self, move={**self.move, name: value})

    def with_tolerance(self, tolerance: float) -> Self:
        return replace(self, tolerance=min(self.tolerance, tolerance))

    def resolved(self, model: Model) -> Self:
        if model.system.relaxes and model.declares(Role.MESH_MOTION):
            raise InputError(
                "a free contact line cannot move through a solid that remembers: pin the line, or "
                "use a ramp for the relaxed state"
            )
        return replace(self, move={model.registry.resolve(k): v for k, v in self.move.items()})

    def extremes(self, values: Values, start_is_known: bool) -> list[Values]:
        now = values[TIME]
        if start_is_known and self.to < now:
            raise InputError(
                f"time cannot run back from {now:g} to {self.to:g}: `to` is no duration"
            )
        if start_is_known and self.move and self.to - now <= SHORTEST_MOVE * now:
            raise InputError(
                f"time is at {now:g} already, so `move` would take none, or too little to count"
            )
        return [self.final_values, *super().extremes(values, start_is_known)[1:]]

    def line(self, model: Model, state: State, start: float) -> Line:
        if self.to < (now := state.parameters[TIME]):
            raise InputError(f"time cannot run back from {now:g} to {self.to:g}")
        is_steady = not self.move and TIME not in model.registry.shared
        schedule = Schedule.between(state, self.final_values, start, is_steady)
        return with_course(schedule, model, start, self.to)

    def _as_ramp(self) -> Ramp:
        """Return the ramp that stands for this stage in a body which does not relax."""
        policy = "switch" if self.seed else "stay"
        return Ramp(TIME, self.to, report=self.report, at_critical=policy)

    def _targets(self, now: float) -> Sequence[float]:
        """Return the times after `now` on which steps must land, in order."""
        return sorted({self.to, *(t for t in self.report if now < t < self.to)})

    def _control(self) -> Control:
        """Return the settings of the time stepper."""
        return Control(self.tolerance, self.seed, self.assesses_stability)

    def stepper(self, branch: Branch, point: Point, start: float, memory: Memory | None) -> Stepper:
        if not branch.equilibrium.system.relaxes:
            return self._as_ramp().stepper(branch, point, start, memory)
        return TimeStepper(branch, point, self._targets(point.t), self._control(), memory)

    def past_fold(self, critical: Critical, span: float) -> float | None:
        return self._as_ramp().past_fold(critical, span)


class TimeWithoutStability(Time):
    """This time stage finds only the measures: it neither checks stability nor seeds modes."""

    assesses_stability = False

    def _control(self) -> Control:
        return Control(self.tolerance, 0.0, assesses_stability=False)

    @classmethod
    def like(cls, stage: Time) -> Self:
        """Return a stage of this class with the settings of an ordinary time stage."""
        return cls(**{key: value for key, value in vars(stage).items() if key != "parameter"})
