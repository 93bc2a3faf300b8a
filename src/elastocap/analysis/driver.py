"""Take a model through its stages, with a checkpoint after every state."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from elastocap.analysis.extrema import Extrema, Extremum
from elastocap.analysis.goals import Arrival, Goal
from elastocap.analysis.log import Status
from elastocap.analysis.observer import Observer, StageEnd
from elastocap.analysis.origin import Origin
from elastocap.analysis.plan import Plan
from elastocap.analysis.restart import Progress
from elastocap.analysis.stages import Stage
from elastocap.base.errors import SolverError
from elastocap.discrete.constants import LOAD_FACTOR
from elastocap.discrete.system import DiscreteSystem
from elastocap.solvers.continuation.branch import Branch, Point, Step
from elastocap.solvers.continuation.critical import Critical
from elastocap.solvers.continuation.follow import Event, follow
from elastocap.solvers.continuation.leaving import Jump
from elastocap.solvers.continuation.ramp import RampStepper
from elastocap.solvers.continuation.switching import NoStableState, descend
from elastocap.solvers.equilibrium import Line
from elastocap.solvers.system import Array


def _relaxed(branch: Branch, z: Array) -> Point:
    """The equilibrium near `z`, or else the one that it sinks to, as when a support has let go."""
    if branch.equilibrium.residual(z, branch.line) is not None:
        with suppress(NoStableState):
            return branch.settle(z) or descend(branch, z, "from the earlier run's")
    raise SolverError(
        "this model has no equilibrium near the state to start from: let what is new in it start "
        "at zero, and ramp it"
    )


class Driver:
    """It moves `progress` on from wherever that is."""

    def __init__(
        self,
        system: DiscreteSystem,
        branch: Branch,
        plan: Plan,
        goals: list[Goal],
        progress: Progress,
        observer: Observer,
    ) -> None:
        self._branch, self._stages, self._goals = branch, plan.stages, goals
        self._origin = plan.origin
        self._system, self._progress, self._observer = system, progress, observer

    def complete(self) -> None:
        progress = self._progress
        point = self._first_state() if progress.stage == 0 else None
        while progress.stage <= len(self._stages):
            point = self._run_stage(self._stages[progress.stage - 1], point)
            self._next_stage()

    def status(self) -> Status:
        """Another thread may ask at any time."""
        progress, trying = self._progress, self._system.state.parameters
        tangents = f"{self._branch.newton.solver.updates} tangents"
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
        point = self._set_out(self._origin) if self._origin else self._load_from_rest()
        branch = self._loading()
        if self._stages:
            branch = self._stage_branch(self._stages[0])
            point = self._stage_point(self._stages[0], branch, point)
        elif point is None or self._origin:
            point = branch.revisit(np.append(self._progress.x, 1.0), point)
        self._observer.state(branch, point)
        self._next_stage()
        return point

    def _loading(self) -> Branch:
        return self._branch.on(Line.along(self._progress.values, LOAD_FACTOR, 1.0))

    def _load_from_rest(self) -> Point | None:
        """Scale all loads and surface energies up from zero. None if the body stays at rest."""
        branch, rest = self._loading(), self._progress.x
        forces = branch.equilibrium.residual(np.append(rest, 1.0), branch.line)
        if forces is not None and branch.equilibrium.comm.allreduce(forces @ forces) == 0:
            return None
        if (point := branch.settle(np.append(rest, 0.0))) is None:
            raise SolverError("no equilibrium found for the unloaded body: check its energies")
        return self._travel(branch, point, 1.0)

    def _set_out(self, origin: Origin) -> Point:
        """Take up an earlier run's state, and move the parameters that the model has changed."""
        progress = self._progress
        progress.values, progress.x = dict(origin.values), origin.x
        branch, z = self._loading(), np.append(origin.x, 1.0)
        # Solving again would move a state that lies on a critical point.
        point = branch.revisit(z) if origin.is_unchanged else _relaxed(branch, z)
        progress.x = point.x
        for name, value in origin.first.items():
            if span := abs(value - progress.values[name]):
                branch = self._branch.on(Line.along(progress.values, name, span))
                point = branch.revisit(np.append(progress.x, progress.values[name]), point)
                point, progress.values[name] = self._travel(branch, point, value), value
        return point

    def _travel(self, branch: Branch, point: Point, to: float) -> Point:
        """Ramp without recording."""
        switches = self._stages[0].wants_stable_start if self._stages else True
        plain, policy = replace(branch, perturbations={}), "switch" if switches else "stay"
        for event in follow(RampStepper(plain, point, [to], policy, is_drawn=False)):
            if isinstance(event, Step):
                point, self._progress.x = event.point, event.point.x
            elif isinstance(event, Critical):
                where = branch.describe(event.point.t)
                if LOAD_FACTOR in branch.line.direction:
                    where = f"{event.point.t:.4g} times the starting loads"
                topic = "the starting parameters lie past a critical point"
                advice = "ramp in a stage" if self._origin else "start lower"
                self._observer.warn(
                    f"{topic}, a {event.kind} at {where}: {advice} to record it", topic
                )
        return point

    def _start_of(self, stage: Stage) -> float:
        start = self._progress.start
        return self._progress.values[stage.parameter] if start is None else start

    def _stage_branch(self, stage: Stage) -> Branch:
        start = self._start_of(stage)
        span = abs(stage.to - start) or abs(start) or 1.0
        return self._branch.on(Line.along(self._progress.values, stage.parameter, span))

    def _stage_point(self, stage: Stage, branch: Branch, known: Point | None) -> Point:
        """The last recorded state on the stage's branch. `known` is that state on any branch."""
        z = np.append(self._progress.x, self._progress.values[stage.parameter])
        return branch.revisit(z, known)

    def _run_stage(self, stage: Stage, known: Point | None) -> Point:
        """Run from the last recorded state, and return the last one again."""
        progress, branch = self._progress, self._stage_branch(stage)
        progress.start = start = self._start_of(stage)
        # The first state was made for the first stage.
        point = known if known and progress.stage == 1 else self._stage_point(stage, branch, known)
        reported = stage.marks
        if point.t in reported:
            self._observer.report()
        last: Event | None = None
        goal = self._goals[progress.stage - 1]
        events = follow(stage.stepper(branch, point, start, progress.memory))
        if stage.is_monotonic:
            events = Extrema(self._system, branch).among(events, point)
        for last in goal.cut(events, branch, point):
            if isinstance(last, Critical):
                self._observer.critical(branch, last)
            elif isinstance(last, Jump):
                self._observer.jump(branch, last)
            else:
                point = last.point
                self._observer.state(branch, point)
                progress.values[stage.parameter], progress.x = point.t, point.x
                if point.t in reported:
                    self._observer.report()
                if isinstance(last, Arrival):
                    if last.by_jump:
                        self._observer.warn(f"stage {progress.stage} ended in a jump past {goal}")
                    return point  # It is committed with the stage's end, so no restart passes it.
                if not isinstance(last, Extremum):
                    progress.memory = last.memory
                    self._observer.commit()
        if goal:
            self._observer.warn(f"stage {progress.stage} ended before it reached {goal}")
        stopped_at = last if isinstance(last, Critical) else None
        stage.conclude(StageEnd(progress.stage, branch, start, point, stopped_at), self._observer)
        return point
