"""This module ramps one parameter by natural continuation, in which t is fixed in each step.

The branch's `Corrector` predicts and judges the steps. Their size follows the predictor's error,
and is limited by the distance to the next root of an eigenvalue. Where steps keep failing near a
singular tangent, arclength continuation takes over until it has found the fold or passed the steep
stretch. This is called a detour. With contact, the ramp follows the energy downhill instead.

If the state at a target was too far for one step, it is kept, and is judged again from a nearer
state.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.leaving import (
    Jump,
    Landing,
    leave,
    leave_unstable_start,
)
from elastocap.solvers.continuation.critical_points.outcome import StepOutcome, outcome_of_step
from elastocap.solvers.continuation.points import ConvergedStep, Memory, Point, Proposal
from elastocap.solvers.continuation.segment import Segment, rounded_down
from elastocap.solvers.continuation.singular import is_nearly_singular, regularised
from elastocap.solvers.continuation.steppers.arclength import ArclengthStepper
from elastocap.solvers.continuation.steppers.contact import step_downhill
from elastocap.solvers.continuation.steppers.stepper import BranchStepper
from elastocap.solvers.settings import SETTINGS


class RampStepper(BranchStepper):
    """A RampStepper moves t monotonically from a `point` through the `targets`, in order.

    The `policy` says what happens at a bifurcation: "switch" goes to a stable branch, "stay" keeps
    to the same branch, and "stop" ends the ramp where a mode turns unstable. At a fold the body
    jumps, unless the policy is "stop". A `memory` continues an earlier ramp.

    Steps are kept short enough to plot a curve only if the path `is_drawn`. If `body_only` is set,
    modes that are confined to one cell are passed without being located.
    """

    def __init__(
        self,
        branch: Branch,
        point: Point,
        targets: Sequence[float],
        policy: str,
        memory: Memory | None = None,
        is_drawn: bool = True,
        body_only: bool = False,
    ) -> None:
        """Start at `point`, and choose the size of the first step unless a `memory` has one."""
        branch = branch.with_history_of(point)
        self._branch, self._corrector = branch, branch.corrector
        self.point, self._targets, self._policy = regularised(branch, point), targets, policy
        self._span, self._sign = branch.line.span, 1.0 if targets[-1] >= point.t else -1.0
        self._longest = self._corrector.longest_step if is_drawn else 1.0
        self._memory = memory or Memory(self._first_size(is_drawn), start=point.t)
        self._detour: ArclengthStepper | None = None
        self._failed_t = point.t
        self._rejected_at_target: Point | None = None
        self._body_only = body_only

    def _first_size(self, is_drawn: bool) -> float:
        """Return the size in t of the first step, from the strain that the rate predicts."""
        strain = self._branch.peak_strain(self._branch.velocity(self.point)) * self._span
        # The peak strain at a corner grows under refinement, so a ramp that is not drawn, and may
        # take long steps, tolerates more.
        share, allowed = (0.25, 1) if is_drawn else (1.0, 3)
        share = min(share, allowed * SETTINGS.first_strain / max(strain, 1e-300))
        longest_safe = self._corrector.first_step(self._branch, self.point, self._sign)
        return self._span * min(rounded_down(share), self._longest, longest_safe)

    @property
    def branch(self) -> Branch:  # type: ignore[override]
        """Return the branch, with the arclength scale of the detour if one is under way."""
        return self._detour.branch if self._detour else self._branch

    @property
    def skips_cells(self) -> bool:  # type: ignore[override]
        """Tell whether modes that are confined to one cell are passed without being located.

        On a detour, such a mode may be that of the fold which is sought, so it is located.
        """
        return self._body_only and not self._detour

    @property
    def _target(self) -> float:
        """Return the next target ahead of the latest point."""
        return next(t for t in self._targets if (t - self.point.t) * self._sign > 0)

    def commit(self) -> None:
        self.point = self.branch.committed(self.point)
        self._branch = self._branch.with_history_of(self.point)
        if self._detour:
            self._detour.set_out_from(self.point)

    def initial_jump(self) -> StepOutcome | None:
        if self._policy == "switch" and self._unstable_modes():
            return StepOutcome(depart=lambda: leave_unstable_start(self._branch, self.point))
        return None

    def _unstable_modes(self) -> int:
        """Count the unstable modes of the latest state, without those that this ramp passes."""
        passed = self._branch.cell_modes(self.point).number if self._body_only else 0
        return (self.point.unstable or 0) - passed

    def is_finished(self) -> bool:
        return (self._targets[-1] - self.point.t) * self._sign <= 0

    def propose(self) -> Proposal:
        """Return the guess for a step of the remembered size, adjusted to land on the next target.

        The step goes to the target if that is within `SETTINGS.landing_stretch` times the size.
        Otherwise it covers at most half of the way there, so that no tiny step is left over.
        """
        if self._detour:
            return self._detour.propose()._replace(limit=self._target)
        size, remaining = self._memory.size, abs(self._target - self.point.t)
        t = self.point.t + self._sign * min(size, remaining / 2)
        t = self._target if remaining <= SETTINGS.landing_stretch * size else t
        return self._corrector.propose(self._branch, self.point, self._memory, t)

    def trials(self, proposal: Proposal) -> Iterator[Point]:
        """Yield a kept state at the target first, if there is one, and then a new solution.

        A state that was too far for one step may pass the checks from a nearer start.
        """
        kept = self._rejected_at_target
        is_same_step = kept and kept.t == proposal.guess[-1] and kept.history is self.point.history
        if kept and is_same_step and not self._detour:
            self._rejected_at_target = None
            yield kept
        yield from super().trials(proposal)

    def segment_to(self, trial: Point, proposal: Proposal) -> Segment | None:
        if self._detour:
            return self._detour.segment_to(trial, proposal)
        # After a start on a bifurcation, the trial may be on the new branch, and is left as it is.
        if not is_nearly_singular(self._branch, self.point):
            trial = regularised(self._branch, trial)
        segment = Segment(self._branch, self.point, trial)
        drift = self._corrector.drift(self._branch, self.point, trial, proposal.guess)
        for_history = SETTINGS.target_drift * self._branch.step_ratio(self.point, trial)
        segment.drift = max(drift, for_history) / SETTINGS.max_drift
        return segment

    def leaves_at(self, criticals: list[Critical]) -> bool:
        last = criticals[-1]
        return last.kind == "fold" or self._policy == "switch" or self.stops_at(last)

    def stops_at(self, critical: Critical) -> bool:
        return self._policy == "stop" and (critical.destabilising or critical.kind == "fold")

    def shorten_step(
        self, proposal: Proposal, segment: Segment | None, doubtful: StepOutcome | None
    ) -> StepOutcome | None:
        """Shorten the next step. If the ramp has stalled, start a detour or step downhill."""
        branch, point, memory = self._branch, self.point, self._memory
        if self._detour:
            outcome = self._detour.shorten_step(proposal, segment, doubtful)
            if outcome and segment and segment.turns_without_crossing:
                raise branch.no_equilibrium_error(point)
            return outcome
        self._failed_t = failed = float(proposal.guess[-1])
        if segment and failed == self._target:
            self._rejected_at_target = segment.b
        memory.size, memory.setbacks = (
            abs(failed - point.t) / SETTINGS.step_reduction,
            memory.setbacks + 1,
        )
        if not self._corrector.is_stalled(branch, point, memory, failed):
            return None
        memory.setbacks = 0
        downhill = (
            step_downhill(branch, point, failed) if self._corrector.descends_when_stalled else None
        )
        if downhill is None:
            towards, step = self._sign * point.rate, abs(failed - point.t) / 2 * point.rate
            self._detour = ArclengthStepper(branch, point, [self._target])
            self._detour.set_direction(towards, step)
        if isinstance(downhill, Segment):
            return outcome_of_step(downhill, self.leaves_at, skips_cells=self.skips_cells)
        return downhill

    def advance(self, outcome: StepOutcome) -> list[Jump | ConvergedStep]:
        """Move to the end of a step or onto the next branch, and choose the size of the next step.

        That size follows from the drift and the roughness of this step. It is limited by the
        distance at which a watched eigenvalue is expected to vanish.
        """
        if outcome.depart:
            return self._land(outcome.depart())
        if outcome.exit:
            self._count_switch(outcome.exit)
            return self._land(leave(self._branch, self.point, outcome.exit, self._target))
        assert outcome.segment is not None
        before, end, memory = self.point, outcome.segment.b, self._memory
        size, travelled = self._next_size(outcome), abs(end.t - memory.start)
        # An eigenvalue that only grazes zero must not bring the ramp to a halt.
        least_size = min(self._span / 32, travelled / 8) + 1e-4 * self._span
        to_root = self._branch.trend(end).rescaled(self._sign).distance_to_zero()
        share_to_root = max(SETTINGS.overshoot * to_root, least_size) / self._span
        self._memory = replace(
            memory,
            size=min(size, self._span * rounded_down(min(share_to_root, self._longest))),
            switches=0 if travelled >= SETTINGS.calm_stretch * self._span else memory.switches,
            previous=before.z,
            previous_rate=before.rate,
        )
        self.point = end
        return [ConvergedStep(end, self._memory)]

    def _next_size(self, outcome: StepOutcome) -> float:
        """Return the size in t of the next step.

        During a detour, also advance the detour, and end it once it has passed the step that
        failed.
        """
        segment = outcome.segment
        assert segment is not None
        size = abs(segment.b.t - segment.a.t)
        if detour := self._detour:
            detour.advance(outcome)
            if (segment.b.t - self._failed_t) * self._sign >= 0:
                self._detour = None
            elif detour.memory.steps >= SETTINGS.max_arclength_steps_in_ramp:
                raise self._branch.no_equilibrium_error(segment.b)
            return max(size, self._memory.size)
        growth = segment.growth(SETTINGS.target_drift / SETTINGS.max_drift)
        # A step cut short by a target says little about longer ones.
        return max(size * growth, self._memory.size) if growth > 1 else size * growth

    def _count_switch(self, critical: Critical) -> None:
        """Count a switch of branches, and raise an error if too many come in close succession."""
        self._memory.switches += 1
        if self._memory.switches > SETTINGS.max_switches:
            raise SolverError(
                f"{SETTINGS.max_switches} instabilities in a row up to "
                f"{self._branch.describe(critical.point.t)}: the body probably creases or "
                "collapses on the scale of the mesh"
            )

    def _land(self, landing: Landing) -> list[Jump | ConvergedStep]:
        """Move to a state on another branch, restart the step control, and return the events."""
        share = SETTINGS.step_growth * landing.offset / self._span
        self.point, previous, self._detour = landing.point, landing.previous, None
        self._memory = replace(
            self._memory,
            size=self._span * rounded_down(max(share, SETTINGS.resolution)),
            setbacks=0,
            start=landing.point.t,
            previous=previous.z if previous else None,
            previous_rate=previous.rate if previous else None,
        )
        return [*([landing.jump] if landing.jump else []), ConvergedStep(self.point, self._memory)]
