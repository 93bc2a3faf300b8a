"""What a driver tells of its way."""

from typing import Any, NamedTuple

from elastocap.solvers.continuation.branch import Branch, Point
from elastocap.solvers.continuation.critical import Critical
from elastocap.solvers.continuation.leaving import Jump


class StageEnd(NamedTuple):
    """The last `point` of the stage `number`, whose parameter set out from `start`."""

    number: int
    branch: Branch
    start: float
    point: Point
    stopped_at: Critical | None


class Observer:
    """It ignores whatever a subclass does not take up."""

    summary: dict[str, Any]

    def state(self, branch: Branch, point: Point) -> None:
        """An equilibrium, which may be unstable."""

    def report(self) -> None:
        """The last state is one that the user has asked for."""

    def critical(self, branch: Branch, critical: Critical) -> None:
        """A critical point since the last state."""

    def jump(self, branch: Branch, jump: Jump) -> None:
        """A jump to the next state."""

    def commit(self) -> None:
        """The run could be taken up again from here."""

    def publish(self) -> None:
        """The `summary` has grown."""

    def say(self, message: str) -> None:
        """A line for the log."""

    def warn(self, message: str, topic: str | None = None) -> None:
        """The message starts with its `topic`."""
