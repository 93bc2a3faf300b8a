"""The stages of an analysis. Each moves one parameter from where the last stage left it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

from elastocap.base import checks


def _values_by_column(until: Any) -> dict[str, float]:
    entries = checks.dotted("until", until).items()
    return {name: checks.number(f"until {name}", value) for name, value in entries}


@dataclass
class Stage:
    table: ClassVar[str] = "stage"
    case_name: ClassVar[str | None] = None

    parameter: str
    to: float

    def __post_init__(self) -> None:
        checks.text("parameter", self.parameter)
        self.to = checks.number("to", self.to)


@dataclass
class Ramp(Stage):
    """Move `parameter` to `to`, with a state at each value in `report`.

    `at_critical` says what happens at a bifurcation: "switch" to a stable branch, "stay" on
    the present one, or "stop" the stage where a mode turns unstable.
    At a fold the body jumps, unless told to stop.
    `until={"radius": 3}` ends the stage early, where a measure reaches that value.
    """

    case_name = "ramp"

    _: KW_ONLY
    report: Sequence[float] = ()
    at_critical: str = "switch"
    until: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.report = checks.numbers("report", self.report)
        self.until = _values_by_column(self.until)
        checks.choice("at_critical", self.at_critical, ["switch", "stay", "stop"])


@dataclass
class Arclength(Stage):
    """Follow the branch, stable or not, until `parameter` reaches `to` or returns to `back_to`.

    `back_to` is by default where the stage starts. `switch_at=n` takes the new branch at the
    n-th bifurcation. `until` is as for a `Ramp`.
    """

    case_name = "arclength"

    _: KW_ONLY
    report: Sequence[float] = ()
    back_to: float | None = None
    switch_at: int | None = None
    max_steps: int = 300
    until: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.report = checks.numbers("report", self.report)
        self.until = _values_by_column(self.until)
        checks.integer("max_steps", self.max_steps, 1, 100_000)
        if self.back_to is not None:
            self.back_to = checks.number("back_to", self.back_to)
        if self.switch_at is not None:
            checks.integer("switch_at", self.switch_at, 1)

    def ends(self, start: float) -> tuple[float, float]:
        return self.to, start if self.back_to is None else self.back_to


@dataclass
class StabilityBoundary(Stage):
    """Ramp `parameter` to its first critical point, and follow that as `second` varies.

    The curve ends where `second` leaves `between`, or `parameter` the range from its start to `to`.
    """

    case_name = "boundary"

    _: KW_ONLY
    second: str
    between: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.text("second", self.second)
        self.between = checks.interval("between", self.between)
