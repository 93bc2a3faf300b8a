"""Natural continuation: steps in one parameter, with a detour by arclength where they fail."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.leaving import Jump, Landing, leave, relax_start
from elastocap.solvers.continuation.critical_points.passage import Passage, passage_over
from elastocap.solvers.continuation.points import AcceptedStep, Memory, Point, Proposal
from elastocap.solvers.continuation.segment import Segment, rounded_down
from elastocap.solvers.continuation.singular import is_nearly_singular, regularised
from elastocap.solvers.continuation.steppers.arclength import ArclengthStepper
from elastocap.solvers.continuation.steppers.contact import step_downhill
from elastocap.solvers.continuation.steppers.stepper import BranchStepper
from elastocap.solvers.settings import SETTINGS


class RampStepper(BranchStepper):
    """Visits the `targets` in order. `policy` is "switch", "stay" or "stop" at critical points.

    Steps are kept short enough for a curve only if the path `is_drawn`. If it is about the
    `body_only`, it passes modes that live in one cell without locating them.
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
        branch = branch.at(point)
        self._branch, self._corrector = branch, branch.corrector
        self.point, self._targets, self._policy = regularised(branch, point), targets, policy
        self._span, self._sign = branch.line.span, 1.0 if targets[-1] >= point.t else -1.0
        self._longest = self._corrector.longest_step if is_drawn else 1.0
        self._memory = memory or Memory(self._first_size(is_drawn), start=point.t)
        self._detour: ArclengthStepper | None = None
        self._failed = point.t
        self._too_far: Point | None = None
        self._body_only = body_only

    def _first_size(self, is_drawn: bool) -> float:
        strain = self._branch.peak_strain(self._branch.velocity(self.point)) * self._span
        # The peak strain at a corner grows with the mesh, so a ramp that may stride tolerates more.
        share, allowed = (0.25, 1) if is_drawn else (1.0, 3)
        share = min(share, allowed * SETTINGS.first_strain / max(strain, 1e-300))
        sound = self._corrector.first_step(self._branch, self.point, self._sign)
        return self._span * min(rounded_down(share), self._longest, sound)

    @property
    def branch(self) -> Branch:  # type: ignore[override]
        return self._detour.branch if self._detour else self._branch

    @property
    def skips_cells(self) -> bool:  # type: ignore[override]
        """On a detour such a mode may be that of the fold which is sought, so it is located."""
        return self._body_only and not self._detour

    @property
    def _target(self) -> float:
        return next(t for t in self._targets if (t - self.point.t) * self._sign > 0)

    def commit(self) -> None:
        self.point = self.branch.committed(self.point)
        self._branch = self._branch.at(self.point)
        if self._detour:
            self._detour.set_out_from(self.point)

    def opening(self) -> Passage | None:
        if self._policy == "switch" and self._unstable_modes():
            return Passage(depart=lambda: relax_start(self._branch, self.point))
        return None

    def _unstable_modes(self) -> int:
        """Count the unstable modes of the latest state, without those that this ramp passes."""
        passed = self._branch.cell_modes(self.point).number if self._body_only else 0
        return (self.point.unstable or 0) - passed

    def is_finished(self) -> bool:
        return (self._targets[-1] - self.point.t) * self._sign <= 0

    def propose(self) -> Proposal:
        if self._detour:
            return self._detour.propose()._replace(limit=self._target)
        size, left = self._memory.size, abs(self._target - self.point.t)
        t = self.point.t + self._sign * min(size, left / 2)
        t = self._target if left <= SETTINGS.reach * size else t
        return self._corrector.propose(self._branch, self.point, self._memory, t)

    def trials(self, proposal: Proposal) -> Iterator[Point]:
        """A state at a target that was too far for one step may be reached by two."""
        known = self._too_far
        is_same_step = (
            known and known.t == proposal.guess[-1] and known.history is self.point.history
        )
        if known and is_same_step and not self._detour:
            self._too_far = None
            yield known
        yield from super().trials(proposal)

    def segment_to(self, trial: Point, proposal: Proposal) -> Segment | None:
        if self._detour:
            return self._detour.segment_to(trial, proposal)
        if not is_nearly_singular(self._branch, self.point):  # Else it may be on a new branch.
            trial = regularised(self._branch, trial)
        segment = Segment(self._branch, self.point, trial)
        segment.drift = (
            self._corrector.drift(self._branch, self.point, trial, proposal.guess)
            / SETTINGS.max_drift
        )
        return segment

    def leaves_at(self, criticals: list[Critical]) -> bool:
        last = criticals[-1]
        return last.kind == "fold" or self._policy == "switch" or self.stops_at(last)

    def stops_at(self, critical: Critical) -> bool:
        return self._policy == "stop" and (critical.destabilising or critical.kind == "fold")

    def retreat(
        self, proposal: Proposal, segment: Segment | None, doubtful: Passage | None
    ) -> Passage | None:
        branch, point, memory = self._branch, self.point, self._memory
        if self._detour:
            passage = self._detour.retreat(proposal, segment, doubtful)
            if passage and segment and segment.turns_without_crossing:
                raise branch.stuck_at(point)
            return passage
        self._failed = failed = float(proposal.guess[-1])
        if segment and failed == self._target:
            self._too_far = segment.b
        memory.size, memory.setbacks = abs(failed - point.t) / SETTINGS.setback, memory.setbacks + 1
        if not self._corrector.is_stalled(branch, point, memory, failed):
            return None
        memory.setbacks = 0
        forced = (
            step_downhill(branch, point, failed) if self._corrector.descends_when_stalled else None
        )
        if forced is None:
            towards, step = self._sign * point.rate, abs(failed - point.t) / 2 * point.rate
            self._detour = ArclengthStepper(branch, point, [self._target])
            self._detour.head(towards, step)
        if isinstance(forced, Segment):
            return passage_over(forced, self.leaves_at, skips_cells=self.skips_cells)
        return forced

    def advance(self, passage: Passage) -> list[Jump | AcceptedStep]:
        if passage.depart:
            return self._land(passage.depart())
        if passage.exit:
            self._count_switch(passage.exit)
            return self._land(leave(self._branch, self.point, passage.exit, self._target))
        assert passage.segment is not None
        before, end, memory = self.point, passage.segment.b, self._memory
        size, travelled = self._next_size(passage), abs(end.t - memory.start)
        # An eigenvalue that only grazes zero must not bring the ramp to a halt.
        least = min(self._span / 32, travelled / 8) + 1e-4 * self._span
        to_root = self._branch.trend(end).per(self._sign).distance_to_zero()
        caution = max(SETTINGS.overshoot * to_root, least) / self._span
        self._memory = replace(
            memory,
            size=min(size, self._span * rounded_down(min(caution, self._longest))),
            switches=0 if travelled >= SETTINGS.calm_stretch * self._span else memory.switches,
            previous=before.z,
            previous_rate=before.rate,
        )
        self.point = end
        return [AcceptedStep(end, self._memory)]

    def _next_size(self, passage: Passage) -> float:
        """It also ends a detour that has passed the step that failed."""
        segment = passage.segment
        assert segment is not None
        size = abs(segment.b.t - segment.a.t)
        if detour := self._detour:
            detour.advance(passage)
            if (segment.b.t - self._failed) * self._sign >= 0:
                self._detour = None
            elif detour.memory.steps >= SETTINGS.max_detour:
                raise self._branch.stuck_at(segment.b)
            return max(size, self._memory.size)
        growth = segment.growth(SETTINGS.target_drift / SETTINGS.max_drift)
        # A step cut short by a target says little about longer ones.
        return max(size * growth, self._memory.size) if growth > 1 else size * growth

    def _count_switch(self, critical: Critical) -> None:
        self._memory.switches += 1
        if self._memory.switches > SETTINGS.max_switches:
            raise SolverError(
                f"{SETTINGS.max_switches} instabilities in a row up to "
                f"{self._branch.describe(critical.point.t)}: the body probably creases or "
                "collapses on the scale of the mesh"
            )

    def _land(self, landing: Landing) -> list[Jump | AcceptedStep]:
        """Set out afresh from a state on another branch."""
        share = SETTINGS.growth * landing.offset / self._span
        self.point, previous, self._detour = landing.point, landing.previous, None
        self._memory = replace(
            self._memory,
            size=self._span * rounded_down(max(share, SETTINGS.resolution)),
            setbacks=0,
            start=landing.point.t,
            previous=previous.z if previous else None,
            previous_rate=previous.rate if previous else None,
        )
        return [*([landing.jump] if landing.jump else []), AcceptedStep(self.point, self._memory)]
