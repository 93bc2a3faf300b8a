"""What a driver tells of its way."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from elastocap.solutions.discretisation import Discretisation
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Memory, Point


class StageEnd(NamedTuple):
    """The last `point` of the stage `number`, whose parameter set out from `start`."""

    number: int
    branch: Branch
    start: float
    point: Point
    stopped_at: Critical | None
    memory: Memory | None


class JumpStart(NamedTuple):
    """The `cause` of a jump, and the `energy` with which it sets out."""

    cause: str
    energy: float


class Observer:
    """It ignores whatever a subclass does not take up."""

    summary: dict[str, Any]

    def move_to(self, discretisation: Discretisation) -> None:
        """What follows belongs to this discretisation."""

    def retract(self) -> None:
        """What came since the last state will be sought again."""

    def start_over(self) -> None:
        """So will all states."""

    def state(self, branch: Branch, point: Point, entries: Mapping[str, Any]) -> None:
        """An equilibrium, which may be unstable, and further `entries` for its record."""

    def report(self) -> None:
        """The last state is one that the user has asked for."""

    def critical(self, branch: Branch, critical: Critical, entries: Mapping[str, Any]) -> None:
        """A critical point since the last state."""

    def jump(self, branch: Branch, start: JumpStart, end: Point) -> None:
        """A jump to the next state, `end`."""

    def seed(self, when: str) -> None:
        """The last state has been given a mode that grows."""

    def commit(self, may_wait: bool = False) -> None:
        """The run could be taken up again from here. If it `may_wait`, many such states follow."""

    def publish(self) -> None:
        """The `summary` has grown."""

    def say(self, message: str) -> None:
        """A line for the log."""

    def fall_short(self, reason: str) -> None:
        """Note that the run has missed what was asked. It goes on, and then ends as failed."""

    def warn(self, message: str, topic: str | None = None) -> None:
        """The message starts with its `topic`."""
