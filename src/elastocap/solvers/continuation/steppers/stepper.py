"""This module holds the loop that steps along every path, and the interface of the steppers.

In each step, the latest state is first committed to the history, which updates the internal
variables. The stepper then proposes a step, solves for it, checks it and locates its critical
points, and shortens it until all this succeeds. Finally the stepper advances. The steps that come
out have converged. Whether they are accepted is decided in `analysis.follow`.

The steppers are in `ramp` and `arclength`, and for time in `solvers.evolution.stepper`. The stages
create the first two through `formulas`. The checks of a step are described in `segment`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.leaving import Jump
from elastocap.solvers.continuation.critical_points.outcome import StepOutcome, outcome_of_step
from elastocap.solvers.continuation.points import ConvergedStep, Point, Proposal
from elastocap.solvers.continuation.segment import Segment

type Event = ConvergedStep | Critical | Jump


class Stepper(Protocol):
    """A Stepper chooses the direction and size of a path's steps. `point` is its latest state."""

    point: Point

    def commit(self) -> None:
        """Enter the latest state in the history, because the path sets out from it."""

    def initial_jump(self) -> StepOutcome | None:
        """Return the jump from an unstable start, if one must precede the first step."""

    def is_finished(self) -> bool:
        """Tell whether the path has reached its end."""

    def attempt(self) -> StepOutcome | None:
        """Propose a step, solve for it, check it, and return its outcome.

        Return None if the step has failed. The next attempt is then shorter.
        """

    def stops_at(self, critical: Critical) -> bool:
        """Tell whether the path ends at this critical point."""

    def advance(self, outcome: StepOutcome) -> list[Jump | ConvergedStep]:
        """Move to the end of a step, or onto the next branch, and return the events."""


class BranchStepper(ABC):
    """A BranchStepper is a stepper that follows branches and locates their critical points."""

    branch: Branch
    skips_cells = False
    """If this is set, modes that are confined to one cell are passed without being located."""

    @abstractmethod
    def propose(self) -> Proposal:
        """Return the guess and the task for the next step."""

    @abstractmethod
    def segment_to(self, trial: Point, proposal: Proposal) -> Segment | None:
        """Return the step that ends at or near `trial`, which is the solution for the `proposal`.

        Return None if the step must be shorter.
        """

    @abstractmethod
    def leaves_at(self, criticals: list[Critical]) -> bool:
        """Tell whether the path leaves its branch at the last of these critical points."""

    @abstractmethod
    def shorten_step(
        self, proposal: Proposal, segment: Segment | None, doubtful: StepOutcome | None
    ) -> StepOutcome | None:
        """Shorten the next step after a failure, or return an outcome to take all the same.

        `segment` is the failed step, if one was found. `doubtful` is its outcome, if it passed the
        checks but its critical points are in doubt.
        """

    def trials(self, proposal: Proposal) -> Iterator[Point]:
        """Yield solutions for a proposal. A further one is requested only if the last fails a
        check.
        """
        for task in (proposal.task, proposal.second_task):
            if task and (trial := self.branch.solve_and_assess(proposal.guess, task)):
                yield trial

    def attempt(self) -> StepOutcome | None:
        """Try one step, and return its outcome, or None if a shorter one must be tried."""
        proposal, segment = self.propose(), None
        for trial in self.trials(proposal):
            segment = self.segment_to(trial, proposal)
            if segment and segment.passes_checks():
                break
        else:
            return self.shorten_step(proposal, segment, None)
        outcome = outcome_of_step(segment, self.leaves_at, proposal.limit, self.skips_cells)
        return self.shorten_step(proposal, segment, outcome) if outcome.is_doubtful else outcome


def converged_steps(stepper: Stepper) -> Iterator[Event]:
    """Yield the converged steps, critical points and jumps of a path, in order.

    A state enters the history only when the path sets out from it, so the caller can still reject a
    step that has been yielded.
    """
    outcome = stepper.initial_jump()
    while outcome or not stepper.is_finished():
        if outcome is None:
            stepper.commit()
        while outcome is None:
            outcome = stepper.attempt()
        for critical in outcome.criticals:
            yield critical
            if stepper.stops_at(critical):
                return
        yield from stepper.advance(outcome)
        outcome = None
