"""Take a model through its stages, with a checkpoint after every state."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from elastocap.analysis import pacing
from elastocap.analysis.discretisation import Discretisation, Place
from elastocap.analysis.extrema import Extrema, Extremum
from elastocap.analysis.first_state import WayIn, loading
from elastocap.analysis.goals import Arrival, Goal
from elastocap.analysis.log import Status
from elastocap.analysis.observer import Observer, StageEnd, TakeOff
from elastocap.analysis.origin import Origin
from elastocap.analysis.plan import Plan
from elastocap.analysis.restart import Progress
from elastocap.analysis.revising import Reviser, Revision
from elastocap.analysis.stages import Stage, Unfinished
from elastocap.analysis.whole_body import Loss, WholeBodyChecks
from elastocap.base.errors import SolverError
from elastocap.discrete.constants import LOAD_FACTOR
from elastocap.discrete.transfer import carried
from elastocap.solvers.continuation.branch import Branch, Memory, Point, Step
from elastocap.solvers.continuation.critical import Critical
from elastocap.solvers.continuation.follow import Event, follow
from elastocap.solvers.continuation.leaving import Jump
from elastocap.solvers.equilibrium import Line
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import STEP, Array

# Each new start is on a finer mesh. A path that changes with this many has no limit.
MAX_STARTS = 5


class _Leg(NamedTuple):
    """The last recorded `point` of a stretch that was solved in one discretisation."""

    point: Point
    ends_stage: bool = False


class _StartOver(Exception):
    """States that were recorded as stable are not so `on` a finer mesh."""

    def __init__(self, on: Discretisation) -> None:
        self.on = on


def _placed(stage: Stage, place: Place) -> Place:
    """With how far it lies before the next state that the user has asked for."""
    now = place.point.t
    ahead = min(t - now for t in (np.inf, stage.to, *stage.marks) if t >= now)
    return place._replace(is_on_the_way=ahead > 0, ahead=ahead)


class Driver:
    """It moves `progress` on from wherever that is, in the discretisation `on`."""

    def __init__(
        self,
        on: Discretisation,
        plan: Plan,
        progress: Progress,
        observer: Observer,
        reviser: Reviser | None = None,
    ) -> None:
        self.on = on
        self._stages, self._origin, self._first = plan.stages, plan.origin, plan.first
        self._progress, self._observer, self._reviser = progress, observer, reviser or Reviser()
        self._whole_body = WholeBodyChecks(observer)
        self._take_off: TakeOff | None = None
        self._last = Point(np.append(progress.x, 0.0))

    def complete(self) -> None:
        for _ in range(MAX_STARTS):
            try:
                return self._go_on()
            except _StartOver as again:
                self._forget(again.on)
        raise SolverError(
            "the critical points come earlier with every finer mesh: the body probably creases, "
            "or buckles at a sharp corner"
        )

    def _go_on(self) -> None:
        progress = self._progress
        point = self._first_state() if progress.stage == 0 else None
        while progress.stage <= len(self._stages):
            point = self._run_stage(self._stages[progress.stage - 1], point)
            self._next_stage()

    def _forget(self, on: Discretisation) -> None:
        progress = self._progress
        progress.values, progress.stage = dict(self._first), 0
        progress.start = progress.memory = self._take_off = None
        self._whole_body = WholeBodyChecks(self._observer)
        self._move_to(on, np.zeros(on.system.layout.owned))
        self._observer.start_over()

    def _move_to(self, on: Discretisation, x: Array) -> None:
        """With the history that is loaded there."""
        self._progress.x, self._progress.past = x, on.system.past
        self._progress.variant = on.variant
        if on is not self.on:
            self.on = on
            self._observer.move_to(on)
        self._reviser.keep_only(on)

    def status(self) -> Status:
        """Another thread may ask at any time."""
        progress, on = self._progress, self.on
        trying = on.system.state.parameters
        tangents = f"{on.branch.newton.solver.updates} tangents"
        if not 0 < (number := progress.stage) <= len(self._stages):
            share = None if self._origin or number else trying.get(LOAD_FACTOR)
            return Status(f"the {'last' if number else 'first'} state, {tangents}", share)
        stage = self._stages[number - 1]
        name, start = stage.parameter, self._start_of(stage)
        done = (progress.values[name] - start) / ((stage.to - start) or 1.0)
        text = f"stage {number} of {len(self._stages)}, trying {name} = {trying[name]:.6g}"
        return Status(f"{text}, {tangents}", min(max(done, 0.0), 1.0))

    def _next_stage(self) -> None:
        if self._progress.stage or not self._stages:
            self._observer.report()
        self._progress.stage += 1
        self._progress.start = self._progress.memory = None
        self._observer.commit()

    def _first_state(self) -> Point:
        """The state at the starting parameters."""
        on = self.on if self._origin else self._reviser.at_rest(self.on, self._progress.values)
        while True:
            on.system.past = on.system.state.history.at_rest
            self._move_to(on, np.zeros(on.system.layout.owned))
            try:
                place = self._reach_first_state()
            except SolverError as error:
                on = self._instead(error)
                continue
            if (revision := self._reviser.of_state(place)).point:
                break
            on = revision.on
        self._record(place.line, revision)
        self._next_stage()
        return revision.point

    def _instead(self, error: SolverError) -> Discretisation:
        is_final = isinstance(error, Unfinished)
        if is_final or (other := self._reviser.of_failure(self.on, error)) is None:
            raise error
        return other

    def _reach_first_state(self) -> Place:
        switches = self._stages[0].wants_stable_start if self._stages else True
        way = WayIn(self.on.branch, self._progress, self._observer, switches)
        point = way.from_origin(self._own(self._origin)) if self._origin else way.from_rest()
        branch = loading(self.on.branch, self._progress.values)
        if self._stages:
            branch = self._stage_branch(self._stages[0])
            point = self._stage_point(self._stages[0], branch, point)
            if STEP in self._progress.values:
                # The cells that a sudden start would need are those of a front without width.
                return _placed(self._stages[0], Place(self.on, branch.line, point))
        elif point is None or self._origin:
            point = branch.revisit(np.append(self._progress.x, 1.0), point)
        return Place(self.on, branch.line, point)

    def _own(self, origin: Origin) -> Origin:
        """With its state in the present discretisation."""
        if origin.model is None or origin.model is self.on.model:
            return origin
        source, target = origin.model.system, self.on.system
        source.past = origin.past or source.state.history.at_rest
        source.load(origin.x, origin.values)
        return replace(origin, x=carried(source, target), past=target.past, is_unchanged=False)

    def _start_of(self, stage: Stage) -> float:
        start = self._progress.start
        return self._progress.values[stage.parameter] if start is None else start

    def _stage_branch(self, stage: Stage) -> Branch:
        line = stage.line(self.on.model, self._progress.values, self._start_of(stage))
        return self.on.branch.on(line)

    def _stage_point(self, stage: Stage, branch: Branch, known: Point | None) -> Point:
        """The last recorded state on the stage's branch. `known` is that state on any branch."""
        z = np.append(self._progress.x, self._progress.values[stage.parameter])
        return branch.revisit(z, known)

    def _run_stage(self, stage: Stage, known: Point | None) -> Point:
        """Run from the last recorded state, and return the last one again."""
        self.on.system.past = self._progress.past or self.on.system.past
        if (STEP in self._progress.values) != (stage.takes_time and self.on.system.relaxes):
            known = self._change_pace(stage)
        progress, branch = self._progress, self._stage_branch(stage)
        progress.start = self._start_of(stage)
        # The first state was made for the first stage.
        point = known if known and progress.stage == 1 else self._stage_point(stage, branch, known)
        if point.t in stage.marks:
            self._observer.report()
        leg, self._last = _Leg(point), point
        self._record_loss(self._whole_body.take_up(Place(self.on, branch.line, point)))
        while not leg.ends_stage:
            try:
                leg = self._follow(stage, leg.point)
            except SolverError as error:
                with suppress(SolverError):  # The first error is the one to report.
                    self._record_loss(self._whole_body.end_branch())
                leg = self._step_back(stage, self._instead(error), error)
        self._record_loss(self._whole_body.end_branch())
        return leg.point

    def _change_pace(self, stage: Stage) -> Point | None:
        """Time sets out from the relaxed body. Before any other stage the body relaxes."""
        progress = self._progress
        if stage.takes_time:
            pacing.remember_rest(self.on.branch, progress)
            progress.values[STEP] = 0.0
            return None
        before = replace(progress)
        while True:
            known = pacing.relax(self.on.branch, progress)
            branch = self._stage_branch(stage)
            place = Place(self.on, branch.line, self._stage_point(stage, branch, known))
            if (revision := self._reviser.of_state(place)).point:
                break
            self.on.system.past = before.past or self.on.system.past
            self.on.system.load(before.x, before.values)
            self._move_to(revision.on, carried(self.on.system, revision.on.system))
            progress.values, before = before.values, replace(progress, values=before.values)
        self._record(place.line, revision)
        return revision.point

    def _follow(self, stage: Stage, point: Point) -> _Leg:
        """Until the stage ends, or the discretisation changes."""
        progress, on, branch = self._progress, self.on, self._stage_branch(stage)
        start, goal = self._start_of(stage), Goal(stage.goals, on.measurer)
        events = follow(stage.stepper(branch, point, start, progress.memory))
        events = self._reviser.among(events, Place(on, branch.line, point), stage)
        if stage.is_monotonic and STEP not in progress.values:
            events = Extrema(on.system, branch).among(events, point)
        last: Event | None = None
        for last in goal.cut(events, branch, point):
            if isinstance(last, Jump):
                self._take_off = TakeOff(last.cause, self._energy(branch, last.start))
                continue
            place = Place(on, branch.line, last.point)
            place = place if isinstance(last, Arrival) else _placed(stage, place)
            if loss := self._loss_before(stage, place, last):
                if leg := self._at_critical(stage, loss.place, loss.critical):
                    return leg
                if stage.stops_at_instability:
                    last = loss.critical
                    break
            if isinstance(last, Critical):
                leg = self._at_critical(stage, place, last)
            else:
                leg = self._at_step(stage, place, last)
            if leg:
                return leg
        self._record_loss(self._whole_body.end_branch())
        stopped_at = last if isinstance(last, Critical) else None
        if goal and not stopped_at:
            raise Unfinished(
                f"stage {progress.stage} ended at {branch.describe(self._last.t)}, before it "
                f"reached {goal}"
            )
        end = StageEnd(progress.stage, branch, start, self._last, stopped_at, progress.memory)
        stage.conclude(end, self._observer)
        return _Leg(self._last, ends_stage=True)

    def _loss_before(self, stage: Stage, place: Place, event: Step | Critical) -> Loss | None:
        """Return where a hidden mode has turned unstable since the last state, if that matters now.

        It does if the stage stops there, or if the mesh must adapt to it. Otherwise the hidden
        modes are checked at some states only, and their critical point is recorded afterwards.
        """
        is_urgent = (
            stage.stops_at_instability or place.branch.adapts or place.on.system.follows_path
        )
        if self._take_off:
            loss = self._whole_body.end_branch()
        elif isinstance(event, Critical):
            loss = self._whole_body.before_critical(place)
        else:
            must_check = is_urgent or not place.is_on_the_way
            loss = self._whole_body.before_state(place, must_check)
        if is_urgent:
            return loss
        self._record_loss(loss)
        return None

    def _record_loss(self, loss: Loss | None) -> None:
        if loss:
            self._observer.critical(loss.place.branch, loss.critical, {"step": loss.step})

    def _energy(self, branch: Branch, z: Array) -> float:
        return self.on.system.energy_unit * branch.energy(z)

    def _at_critical(self, stage: Stage, place: Place, critical: Critical) -> _Leg | None:
        """Record it. Returns where to go on, unless the stepper itself does."""
        revision = self._reviser.of_critical(place, critical)
        if revision.point is None:
            return self._step_back(stage, revision.on)
        self._observer.critical(place.branch, critical, revision.entries)
        if (t := stage.past_fold(critical, place.line.span)) is None:
            return None
        if (landing := self._reviser.past_fold(place, critical, t)) is None:
            return None
        self._take_off = TakeOff("fold", self._energy(place.branch, np.append(place.point.x, t)))
        memory = Memory(SETTINGS.first_arc * place.line.span, start=t)
        return self._at_step(stage, landing, Step(landing.point, memory))

    def _at_step(self, stage: Stage, place: Place, step: Step) -> _Leg | None:
        """Likewise."""
        progress, revision, before = self._progress, self._reviser.of_state(place), self.on
        if (point := revision.point) is None:
            return self._step_back(stage, revision.on)
        goal = Goal(stage.goals, revision.on.measurer)
        is_exact = isinstance(step, Arrival) and not step.by_jump and STEP not in progress.values
        if is_exact and revision.on is not before:
            point = goal.regained(revision.on.branch.on(place.line), point)
        self._record(place.line, revision._replace(point=point))
        progress.values = place.line.at(point.t)
        if step.is_seeded:
            self._observer.seed(place.describe())
        if point.t in stage.marks:
            self._observer.report()
        if isinstance(step, Arrival):
            if step.by_jump:
                self._observer.warn(f"stage {progress.stage} ended in a jump past {goal}")
            # It is committed with the stage's end, so no restart passes it.
            return _Leg(point, ends_stage=True)
        is_moved = self.on is not before
        if is_moved or not isinstance(step, Extremum):
            memory = step.memory or progress.memory
            progress.memory = memory.afresh(point) if memory and is_moved else memory
            self._observer.commit(may_wait=step.within is not None and not is_moved)
        return _Leg(point) if is_moved else None

    def _record(self, line: Line, revision: Revision) -> None:
        assert revision.point is not None
        place, branch = Place(revision.on, line, revision.point), revision.on.branch.on(line)
        if self._take_off or revision.on is not self.on:
            self._record_loss(self._whole_body.end_branch())
        self._whole_body.check_if_first(place)
        self._last = revision.point
        branch.visit(revision.point)
        self._move_to(revision.on, revision.point.x)
        if self._take_off:
            self._observer.jump(branch, self._take_off, revision.point)
            self._take_off = None
        self._observer.state(branch, revision.point, revision.entries)
        self._whole_body.add(place)

    def _step_back(self, stage: Stage, on: Discretisation, error: Exception | None = None) -> _Leg:
        """Return to the last recorded state, in the discretisation `on`."""
        progress, last = self._progress, Place(self.on, self._stage_branch(stage).line, self._last)
        self._record_loss(self._whole_body.end_branch())
        place = last.carried_to(on)
        if place is None or place.instabilities() != last.instabilities():
            raise error or _StartOver(on)
        self._observer.retract()
        self._last, self._take_off = place.point, None
        progress.memory = progress.memory and progress.memory.afresh(place.point)
        place.load()
        self._move_to(on, place.point.x)
        self._whole_body.add(place)
        return _Leg(place.point)
