"""Take a model through its stages, with a checkpoint after every state."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from elastocap.analysis.goals import Arrival, Goal
from elastocap.analysis.landmarks import Landmark, Landmarks
from elastocap.analysis.recorder import Recorder
from elastocap.analysis.restart import Progress
from elastocap.analysis.stages import Arclength, Ramp, StabilityBoundary, Stage
from elastocap.base.errors import InputError, SolverError
from elastocap.discrete.constants import LOAD_FACTOR
from elastocap.discrete.system import DiscreteSystem
from elastocap.solvers.continuation import arclength
from elastocap.solvers.continuation.boundary import BoundaryTracer, turning_points
from elastocap.solvers.continuation.branch import Branch, Point, Step
from elastocap.solvers.continuation.critical import Critical
from elastocap.solvers.continuation.front_ramp import FrontRamper
from elastocap.solvers.continuation.ramp import Event, Jump, Ramper
from elastocap.solvers.equilibrium import Line


class Driver:
    """It moves `progress` on from wherever that is."""

    def __init__(
        self,
        system: DiscreteSystem,
        branch: Branch,
        stages: list[Stage],
        goals: list[Goal],
        progress: Progress,
        recorder: Recorder,
    ) -> None:
        self._branch, self._stages, self._goals = branch, stages, goals
        self._system, self._progress, self._recorder = system, progress, recorder
        self._ramper = FrontRamper if system.has_fronts else Ramper

    def complete(self) -> None:
        progress = self._progress
        point = self._first_state() if progress.stage == 0 else None
        while progress.stage <= len(self._stages):
            point = self._run_stage(self._stages[progress.stage - 1], point)
            self._next_stage()

    def _next_stage(self) -> None:
        self._progress.stage += 1
        self._progress.start = self._progress.memory = None
        self._recorder.commit()

    def _first_state(self) -> Point:
        """The state at the starting parameters."""
        branch = self._branch.on(Line.along(self._progress.values, LOAD_FACTOR, 1.0))
        point = self._load_from_rest(branch)
        if self._stages:
            branch = self._stage_branch(self._stages[0])
            point = self._stage_point(self._stages[0], branch, point)
        point = point or branch.revisit(np.append(self._progress.x, 1.0))
        self._recorder.state(branch, point)
        self._next_stage()
        return point

    def _load_from_rest(self, branch: Branch) -> Point | None:
        """Scale all loads and surface energies up from zero. None if the body stays at rest."""
        rest = self._progress.x
        forces = branch.equilibrium.residual(np.append(rest, 1.0), branch.line)
        if forces is not None and branch.equilibrium.comm.allreduce(forces @ forces) == 0:
            return None
        if (point := branch.settle(np.append(rest, 0.0))) is None:
            raise SolverError("no equilibrium found for the unloaded body: check its energies")
        first = self._stages[0] if self._stages else Ramp(LOAD_FACTOR, 1)
        policy = "switch" if isinstance(first, Ramp) and first.at_critical == "switch" else "stay"
        for event in self._ramper(
            replace(branch, others={}), point, [1.0], policy, brisk=True
        ).run():
            if isinstance(event, Step):
                point, self._progress.x = event.point, event.point.x
            elif isinstance(event, Critical):
                topic = "the starting parameters lie past a critical point"
                self._recorder.warn(
                    f"{topic}, a {event.kind} at {event.point.t:.4g} times the starting loads: "
                    "start lower to record it",
                    topic,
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
        last: Event | None = None
        goal = self._goals[progress.stage - 1]
        for last in goal.cut(self._events(stage, branch, point, start), branch, point):
            if isinstance(last, Critical):
                self._recorder.critical(branch, last)
            elif isinstance(last, Jump):
                self._recorder.jump(branch, last)
            else:
                point = last.point
                self._recorder.state(branch, point)
                progress.values[stage.parameter], progress.x = point.t, point.x
                if isinstance(last, Arrival):
                    if last.by_jump:
                        self._recorder.warn(f"stage {progress.stage} ended in a jump past {goal}")
                    return point  # It is committed with the stage's end, so no restart passes it.
                if not isinstance(last, Landmark):
                    progress.memory = last.memory
                    self._recorder.commit()
        if goal:
            self._recorder.warn(f"stage {progress.stage} ended before it reached {goal}")
        self._conclude(stage, branch, point, last if isinstance(last, Critical) else None)
        return point

    def _conclude(
        self, stage: Stage, branch: Branch, point: Point, stopped_at: Critical | None
    ) -> None:
        start, missing = (
            self._start_of(stage),
            f"no critical point up to {branch.describe(stage.to)}",
        )
        if isinstance(stage, StabilityBoundary):
            if stopped_at is None:
                raise SolverError(f"{missing}, so no boundary to follow")
            self._trace_boundary(stage, branch, stopped_at, point)
        elif isinstance(stage, Arclength) and point.t not in stage.ends(start):
            self._recorder.warn(
                f"stage {self._progress.stage} used its {stage.max_steps} steps before reaching "
                "an end"
            )
        elif isinstance(stage, Ramp) and stage.at_critical == "stop" and stopped_at is None:
            self._recorder.warn(missing)

    def _events(self, stage: Stage, branch: Branch, point: Point, start: float) -> Iterator[Event]:
        memory = self._progress.memory
        if isinstance(stage, Arclength):
            ends = stage.ends(start)
            if stage.to == start:
                raise InputError(
                    f"{stage.parameter} is at {start:g} already, so it gives no direction"
                )
            return arclength.trace(
                branch, point, ends, stage.report, stage.max_steps, stage.switch_at, memory
            )
        report, policy = (
            (stage.report, stage.at_critical) if isinstance(stage, Ramp) else ((), "stop")
        )
        low, high = sorted((point.t, stage.to))
        targets = sorted(
            {stage.to, *(v for v in report if low < v < high)}, reverse=stage.to < start
        )
        events = self._ramper(branch, point, targets, policy, memory).run()
        return Landmarks(self._system, branch).among(events, point)

    def _trace_boundary(
        self, stage: StabilityBoundary, branch: Branch, critical: Critical, before: Point
    ) -> None:
        start = self._start_of(stage)
        names = [stage.parameter, stage.second]
        first = (min(start, stage.to), max(start, stage.to))
        ranges = {names[0]: first, names[1]: (stage.between[0], stage.between[1])}
        points = [[critical.point.t, self._progress.values[stage.second]]]
        record: dict[str, Any] = {"parameters": names, "kind": critical.kind, "points": points}
        self._recorder.summary["boundaries"].append(record)
        tracer = BoundaryTracer(branch, critical, before, ranges)
        for way in (-1.0, 1.0):
            for values, _ in tracer.trace(way, np.sign(stage.to - start)):
                points.insert(0 if way < 0 else len(points), [values[name] for name in names])
                listed = ", ".join(f"{name} = {values[name]:.7g}" for name in names)
                self._recorder.say(f"      boundary at {listed}")
                self._recorder.publish()
        record["turning_points"] = turning_points(np.array(points))
