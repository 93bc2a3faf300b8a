"""The one loop that follows every path: commit, propose, solve, judge, locate, advance."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.leaving import Jump
from elastocap.solvers.continuation.critical_points.passage import Passage, passage_over
from elastocap.solvers.continuation.points import AcceptedStep, Point, Proposal
from elastocap.solvers.continuation.segment import Segment

type Event = AcceptedStep | Critical | Jump


class Stepper(Protocol):
    """Decides where a path heads, and how far. `point` is its latest state."""

    point: Point

    def commit(self) -> None:
        """Enter the latest state in the history, because the path sets out from it."""

    def opening(self) -> Passage | None:
        """What must happen before the first step."""

    def is_finished(self) -> bool: ...

    def attempt(self) -> Passage | None:
        """Propose a step, solve and judge it. None if it has failed, and the next is shorter."""

    def stops_at(self, critical: Critical) -> bool: ...

    def advance(self, passage: Passage) -> list[Jump | AcceptedStep]:
        """Move on to the end of `passage`, or to the branch that it leaves for."""


class BranchStepper(ABC):
    """One whose states lie on branches of equilibria, with critical points between them."""

    branch: Branch
    skips_cells = False
    """Whether it passes a mode that lives in one cell without locating it."""

    @abstractmethod
    def propose(self) -> Proposal: ...

    @abstractmethod
    def segment_to(self, trial: Point, proposal: Proposal) -> Segment | None:
        """The step that ends at or near `trial`, the solution for `proposal`."""

    @abstractmethod
    def leaves_at(self, criticals: list[Critical]) -> bool:
        """Whether the path leaves its branch at the last of a step's critical points so far."""

    @abstractmethod
    def retreat(
        self, proposal: Proposal, segment: Segment | None, doubtful: Passage | None
    ) -> Passage | None:
        """Shorten the next step, unless there is a passage to take all the same."""

    def trials(self, proposal: Proposal) -> Iterator[Point]:
        """Solutions for it. The next is asked for only if the step to the last is not sound."""
        if trial := self.branch.settle(proposal.guess, proposal.task):
            yield trial

    def attempt(self) -> Passage | None:
        proposal, segment = self.propose(), None
        for trial in self.trials(proposal):
            segment = self.segment_to(trial, proposal)
            if segment and segment.is_sound():
                break
        else:
            return self.retreat(proposal, segment, None)
        passage = passage_over(segment, self.leaves_at, proposal.limit, self.skips_cells)
        return self.retreat(proposal, segment, passage) if passage.is_doubtful else passage


def converged_steps(stepper: Stepper) -> Iterator[Event]:
    """What happens along the path. A state enters the history when the path sets out from it."""
    passage = stepper.opening()
    while passage or not stepper.is_finished():
        if passage is None:
            stepper.commit()
        while passage is None:
            passage = stepper.attempt()
        for critical in passage.criticals:
            yield critical
            if stepper.stops_at(critical):
                return
        yield from stepper.advance(passage)
        passage = None
