"""This module defines the interface through which a run reports its progress and results."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from elastocap.solutions.discretisation import Discretisation
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Memory, Point
from elastocap.solvers.state import State


class StageEnd(NamedTuple):
    """A StageEnd describes how the stage with this `number` has ended.

    The stage's parameter set out from the value `start`, and its last `point` lies on the `branch`.
    If it ended at a critical point, that is `stopped_at`. The `memory` is what the stepper kept of
    its last steps. The critical point `is_snap` if it stands for a jump into contact, where no
    eigenvalue vanishes. `objection` returns the reason, if any, why a critical state in the same
    discretisation is no result.
    """

    number: int
    branch: Branch
    start: float
    point: Point
    stopped_at: Critical | None
    memory: Memory | None
    is_snap: bool
    objection: Callable[[State], str | None]


class JumpStart(NamedTuple):
    """A JumpStart holds the `cause` of a jump, and the `energy` of the body as the jump begins."""

    cause: str
    energy: float


class Observer:
    """An Observer is told of the events of a run, and keeps its results in the `summary`.

    This base class ignores all events. A subclass overrides the methods that it needs.
    """

    summary: dict[str, Any]

    def move_to(self, discretisation: Discretisation) -> None:
        """Note that the following events belong to this discretisation."""

    def retract(self) -> None:
        """Discard the critical points and jumps since the last state, which are sought again."""

    def start_over(self) -> None:
        """Discard all states, since the run computes them again."""

    def state(self, branch: Branch, point: Point, entries: Mapping[str, Any]) -> None:
        """Record an equilibrium, which may be unstable, with further `entries` for its record."""

    def report(self) -> None:
        """Note that the last state is one that the user has asked for."""

    def critical(self, branch: Branch, critical: Critical, entries: Mapping[str, Any]) -> None:
        """Record a critical point after the last state, with further `entries` for its record."""

    def jump(self, branch: Branch, start: JumpStart, end: Point) -> None:
        """Record a jump that lands at `end`, which is the next state."""

    def seed(self, when: str) -> None:
        """Note that the last state, described by `when`, has been perturbed by a growing mode."""

    def checkpoint(self, may_wait: bool = False) -> None:
        """Note that the run could be resumed from here, so that a checkpoint can be written.

        If `may_wait` is set, many such states follow, and the checkpoint may be put off.
        """

    def publish(self) -> None:
        """Note that the `summary` has new entries, which should be written."""

    def say(self, message: str) -> None:
        """Write a line to the log."""

    def fall_short(self, reason: str) -> None:
        """Note that the run has missed what was asked. It goes on, and then ends as failed."""

    def warn(self, message: str, topic: str | None = None) -> None:
        """Warn the user, once for each `topic`. The message must start with its topic."""
