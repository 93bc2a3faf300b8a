"""This module holds the loop that accepts or rejects each step of a stage.

One step goes like this. The stage's stepper proposes it, and shortens it until it converges and
passes the checks of `solvers.continuation.segment`. The loop for this is `converged_steps`, and the
stepper of a ramp is in `solvers.continuation.steppers.ramp`. The rules then judge any critical
point on the way, and after that the state at the step's end.

If they accept, `AcceptedPath.append` has the state recorded, and a checkpoint is written. If a rule
has solved the accepted state again in another discretisation, a new stepper sets out from it there.
If a rule rejects the step, the last accepted state is transferred to the discretisation that the
rule asks for, and a new stepper takes the step again.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from elastocap.analysis.path import AcceptedPath
from elastocap.analysis.rule import Accept, Retry, Rule, Snap
from elastocap.analysis.stages.extrema import Extrema, Extremum
from elastocap.analysis.stages.goals import Arrival, Goal, reached_between
from elastocap.analysis.stages.stage import Stage, Unfinished
from elastocap.analysis.whole_body import StabilityLoss
from elastocap.base.errors import SolverError
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.observer import JumpStart, StageEnd
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.leaving import Jump
from elastocap.solvers.continuation.points import ConvergedStep, Memory
from elastocap.solvers.continuation.steppers.stepper import Event, converged_steps
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.state import Array


class StartOver(NamedTuple):
    """This outcome says that the path must be followed anew in a better `discretisation`."""

    discretisation: Discretisation


class _Stop(Enum):
    """These are the reasons, other than a rejected step, for which a stepper is given up."""

    STAGE_FINISHED = auto()
    DISCRETISATION_CHANGED = auto()


class _SnapFold(Critical):
    """This is the record of a `Snap` among the critical points. No eigenvalue vanishes there."""


def follow(stage: Stage, path: AcceptedPath, rules: Rule) -> StartOver | None:
    """Extend a path to the end of a stage, by steps that the rules accept.

    Return a `StartOver` if a step was rejected, and the state before it does not hold in the new
    discretisation either. Raise a `SolverError` if a step fails and no rule knows a remedy.
    """
    outcome: _Stop | Retry | None = None
    while outcome is not _Stop.STAGE_FINISHED:
        try:
            outcome = _Stepping(stage, path, rules).run()
            if isinstance(outcome, Retry):
                has_returned = path.return_to_last_state(stage, outcome.discretisation)
                if not has_returned:
                    return StartOver(outcome.discretisation)
        except SolverError as error:
            with suppress(SolverError):  # The first error is the one to report.
                path.complete_checks()
            if not path.return_to_last_state(stage, _remedy(rules, path.discretisation, error)):
                raise
    path.complete_checks()
    return None


def solve_until_accepted(
    solve_in: Callable[[Discretisation], Solution], discretisation: Discretisation, rules: Rule
) -> Accept:
    """Solve for a single state, such as the first, in one discretisation after another.

    Return the verdict as soon as the rules accept a solution.
    """
    while True:
        try:
            solution = solve_in(discretisation)
        except SolverError as error:
            discretisation = _remedy(rules, discretisation, error)
            continue
        if isinstance(verdict := rules.judge_state(solution), Accept):
            return verdict
        discretisation = verdict.discretisation


def _remedy(rules: Rule, discretisation: Discretisation, error: SolverError) -> Discretisation:
    """Return the discretisation that a rule offers after an error, or else raise that error."""
    if isinstance(error, Unfinished):
        raise error
    if (other := rules.discretisation_after_failure(discretisation, error)) is None:
        raise error
    return other


def with_distance_to_report(stage: Stage, solution: Solution) -> Solution:
    """Return a solution with its distance to the next state of the stage that the user wants."""
    current_t = solution.point.t
    distance = min(
        t - current_t for t in (np.inf, stage.to, *stage.reported_values) if t >= current_t
    )
    return solution._replace(is_intermediate=distance > 0, distance_to_report=distance)


class _Stepping:
    """This class takes the steps of a stage for as long as they stay in one discretisation.

    Its methods return None while the stepper may go on, and otherwise why it must stop.
    """

    def __init__(self, stage: Stage, path: AcceptedPath, rules: Rule) -> None:
        self._stage, self._path, self._rules = stage, path, rules
        self._progress, self._observer = path.progress, path.observer
        self._start = path.last_solution(stage)
        self._goal = Goal(stage.goals, path.discretisation.measurer)

    def run(self) -> _Stop | Retry:
        """Judge and record each event of the path, and return why the steps have ended."""
        event: Event | None = None
        for event in self._events():
            if isinstance(event, Jump):
                self._note_jump(
                    event.cause, self._start.branch.with_history_of(event.end), event.start
                )
                continue
            solution = self._start._replace(point=event.point)
            if not isinstance(event, Arrival):
                solution = with_distance_to_report(self._stage, solution)
            if loss := self._hidden_instability_before(solution, event):
                if outcome := self._judge_critical_point(loss.solution, loss.critical):
                    return outcome
                if self._stage.stops_at_instability:
                    return self._finish(loss.critical)
            if isinstance(event, Critical):
                outcome = self._judge_critical_point(solution, event)
            else:
                outcome = self._judge_step(solution, event)
            if outcome:
                return outcome
        return self._finish(event if isinstance(event, Critical) else None)

    def _events(self) -> Iterator[Event]:
        """Return the converged steps, critical points and jumps of the path, as they are found.

        The stepper's events pass through a chain of generators, so a step is solved only when the
        caller asks for the next event. The rules may drop steps or add snaps, `Extrema` adds the
        states at extrema, and the goal ends the events where a value of the stage's `until` is
        reached.
        """
        stage, start, branch = self._stage, self._start, self._start.branch
        memory = self._progress.memory
        stepper = stage.stepper(branch, start.point, self._path.start_of(stage), memory)
        events = self._rules.filter_events(converged_steps(stepper), start, stage)
        events = self._with_snaps_as_folds(events)
        if stage.is_monotonic and start.is_relaxed:
            events = Extrema(start.system, branch).among(events, start.point)
        return self._goal.cut(events, branch, start.point)

    def _with_snaps_as_folds(self, events: Iterator[Event]) -> Iterator[Event]:
        """Yield the `events`, with a fold, a jump and its landing in the place of each `Snap`."""
        span = self._start.line.span
        for event in events:
            if not isinstance(event, Snap):
                yield event
                continue
            before, after = event.before, event.point
            fold = _SnapFold(before, after, "fold", event.direction[None], abs(after.t - before.t))
            yield fold
            if self._stage.past_fold(fold, span) is None:
                return
            yield Jump(after.z, after, "fold")
            yield ConvergedStep(after, Memory(SETTINGS.first_arc * span, start=after.t))

    def _note_jump(self, cause: str, branch: Branch, z: Array) -> None:
        """Remember that the body leaves its branch at z, until it has landed."""
        self._path.jump = JumpStart(cause, self._start.system.energy_unit * branch.energy(z))

    def _hidden_instability_before(
        self, solution: Solution, event: ConvergedStep | Critical
    ) -> StabilityLoss | None:
        """Return where a hidden mode has turned unstable since the last state, if that matters now.

        It does if the stage stops there, or if the mesh must adapt to it. Otherwise the hidden
        modes are checked at some states only, and their critical point is recorded afterwards.
        """
        checks, is_adapting = self._path.whole_body, solution.branch.adapts
        is_urgent = self._stage.stops_at_instability or is_adapting or solution.system.follows_path
        if self._path.jump:
            loss = checks.end_branch()
        elif isinstance(event, Critical):
            loss = checks.before_critical(solution)
        else:
            loss = checks.before_state(solution, is_urgent or not solution.is_intermediate)
        if is_urgent:
            return loss
        self._path.record_loss(loss)
        return None

    def _judge_critical_point(self, solution: Solution, critical: Critical) -> _Stop | Retry | None:
        """Record a critical point if the rules accept it, and follow a rule's jump from it."""
        verdict = (
            self._rules.judge_snap(solution, critical.uncertainty)
            if isinstance(critical, _SnapFold)
            else self._rules.judge_critical_point(solution, critical)
        )
        if isinstance(verdict, Retry):
            return verdict
        self._observer.critical(solution.branch, critical, verdict.entries)
        if (t := self._stage.past_fold(critical, solution.line.span)) is None:
            return None
        if (landing := self._rules.landing_after_fold(solution, critical, t)) is None:
            return None
        self._note_jump("fold", solution.branch, np.append(solution.point.x, t))
        memory = Memory(SETTINGS.first_arc * solution.line.span, start=t)
        return self._judge_step(landing, ConvergedStep(landing.point, memory))

    def _judge_step(self, solution: Solution, step: ConvergedStep) -> _Stop | Retry | None:
        """Record a converged step if the rules accept it, and write a checkpoint."""
        verdict = self._rules.judge_state(solution)
        if isinstance(verdict, Retry):
            return verdict
        solution = verdict.solution
        has_moved = solution.discretisation is not self._start.discretisation
        if has_moved and self._goal:
            solution, step = self._with_goal_after_move(solution, step)
        self._path.append(Accept(solution, verdict.entries))
        if step.is_seeded:
            self._observer.seed(solution.describe())
        if solution.point.t in self._stage.reported_values:
            self._observer.report()
        if isinstance(step, Arrival):
            if step.by_jump:
                number = self._progress.stage
                self._observer.warn(f"stage {number} ended in a jump past {self._goal}")
            # Its checkpoint is written with the stage's end, so that no restart passes the goal.
            return _Stop.STAGE_FINISHED
        if has_moved or not isinstance(step, Extremum):
            memory = step.memory or self._progress.memory
            self._progress.memory = (
                memory.without_previous_steps(solution.point) if memory and has_moved else memory
            )
            # Only steps in time have `within`. They are many, so some may skip their checkpoint.
            self._observer.checkpoint(may_wait=step.within is not None and not has_moved)
        return _Stop.DISCRETISATION_CHANGED if has_moved else None

    def _with_goal_after_move(
        self, solution: Solution, step: ConvergedStep
    ) -> tuple[Solution, ConvergedStep]:
        """Return a step as it stands to the goal after a rule has changed its discretisation.

        The move changes the measures. It may take them off the goal, or carry them across it.
        """
        goal = Goal(self._stage.goals, solution.discretisation.measurer)
        if not isinstance(step, Arrival):
            before = self._goal.gaps_at(self._start.branch, self._path.last_point)
            if not reached_between(before, goal.gaps_at(solution.branch, solution.point)):
                return solution, step
            step = Arrival(solution.point, by_jump=self._path.jump is not None)
        if solution.is_relaxed and not step.by_jump:
            solution = solution._replace(point=goal.relocated(solution.branch, solution.point))
        return solution, step

    def _finish(self, stopped_at: Critical | None) -> _Stop:
        """End the stage, whose stepper has reached its end or has stopped at a critical point."""
        path, progress = self._path, self._progress
        path.complete_checks()
        branch, last = self._start.branch.with_history_of(path.last_point), path.last_point
        if self._goal and not stopped_at:
            raise Unfinished(
                f"stage {progress.stage} ended at {branch.describe(last.t)}, before it "
                f"reached {self._goal}"
            )
        start = path.start_of(self._stage)
        objection = partial(self._rules.objection_to, path.discretisation)
        is_snap = isinstance(stopped_at, _SnapFold)
        end = StageEnd(
            progress.stage, branch, start, last, stopped_at, progress.memory, is_snap, objection
        )
        self._stage.conclude(end, self._observer)
        return _Stop.STAGE_FINISHED
