"""Take a model through its stages, with a checkpoint after every state."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from elastocap.analysis.recorder import Recorder
from elastocap.analysis.stages import Arclength, Ramp, StabilityBoundary, Stage
from elastocap.base.errors import InputError, SolverError
from elastocap.discrete.system import LOAD_FACTOR, DiscreteSystem
from elastocap.results import checkpoint
from elastocap.solvers.continuation import arclength
from elastocap.solvers.continuation.boundary import BoundaryTracer, turning_points
from elastocap.solvers.continuation.branch import Branch, Memory, Point, Step
from elastocap.solvers.continuation.critical import Critical
from elastocap.solvers.continuation.ramp import Event, Jump, Ramper
from elastocap.solvers.newton import Line


class Run:
    """`values` and `x` are the last recorded state; `stage` counts from 1."""

    def __init__(
        self, system: DiscreteSystem, branch: Branch, stages: list[Stage], recorder: Recorder
    ) -> None:
        self._system, self._branch, self._stages, self._recorder = system, branch, stages, recorder
        self.values, self.x = dict(branch.line.origin), np.zeros(system.layout.owned)
        self.stage = 0
        self.fingerprint: float | None = None
        self._start: float | None = None
        self._memory: Memory | None = None
        self._point: Point | None = None

    def restore(self, stored: checkpoint.Checkpoint) -> None:
        progress = stored.metadata["progress"]
        self.stage, self._start = progress["stage"], progress["start"]
        self.values |= progress["values"]
        self.x = stored.vectors["state"]
        if progress["numbers"] is not None:
            vectors = {k: np.append(stored.vectors[k], t) for k, t in progress["positions"].items()}
            self._memory = Memory(progress["numbers"], vectors)

    def _commit(self) -> None:
        if not (folder := self._recorder.folder):
            return
        vectors = self._memory.vectors if self._memory else {}
        progress = {
            "stage": self.stage,
            "start": self._start,
            "values": self.values,
            "numbers": self._memory.numbers if self._memory else None,
            "positions": {name: float(z[-1]) for name, z in vectors.items()},
        }
        metadata = {"summary": self._recorder.summary, "steps": folder.steps, "progress": progress}
        arrays = {"state": self.x} | {name: z[:-1] for name, z in vectors.items()}
        stored = checkpoint.Checkpoint(metadata | {"fingerprint": self.fingerprint}, arrays)
        checkpoint.write(folder.comm, folder.path, self._system.layout.keys, stored)
        folder.publish(self._recorder.summary)

    def complete(self) -> None:
        if self.stage == 0:
            self._first_state()
        while self.stage <= len(self._stages):
            self._recorder.stage = self.stage
            self._run_stage(self._stages[self.stage - 1])
            self.stage, self._start, self._memory = self.stage + 1, None, None
            self._commit()

    def _first_state(self) -> None:
        """Reach the starting parameters by scaling all loads and surface energies up from zero."""
        branch = self._branch.on(Line.along(self.values, LOAD_FACTOR, 1.0))
        unloaded = np.append(self.x, 0.0)
        at_rest = branch.newton.residual(np.append(self.x, 1.0), branch.line)
        if at_rest is None or self._system.comm.allreduce(at_rest @ at_rest) > 0:
            if (point := branch.settle(unloaded)) is None:
                raise SolverError("no equilibrium found for the unloaded body: check its energies")
            first = self._stages[0] if self._stages else Ramp(LOAD_FACTOR, 1)
            switch = isinstance(first, Ramp) and first.at_critical == "switch"
            plain = Branch(branch.newton, branch.stability, {}, branch.line)
            for event in Ramper(
                plain, point, [1.0], "switch" if switch else "stay", brisk=True
            ).run():
                if isinstance(event, Step):
                    self.x = event.point.x
                elif isinstance(event, Critical):
                    topic = "the starting parameters lie past a critical point"
                    self._recorder.warn(
                        f"{topic}, a {event.kind} at {event.point.t:.4g} times the starting loads: "
                        "start lower to record it",
                        topic,
                    )
        if self._stages:
            branch, t = self._stage_branch(self._stages[0]), self.values[self._stages[0].parameter]
        else:
            t = 1.0
        self._point = branch.revisit(np.append(self.x, t))
        self._recorder.state(branch, self._point)
        self.stage = 1
        self._commit()

    def _stage_branch(self, stage: Stage) -> Branch:
        start = self.values[stage.parameter] if self._start is None else self._start
        span = abs(stage.to - start) or abs(start) or 1.0
        return self._branch.on(Line.along(self.values, stage.parameter, span))

    def _run_stage(self, stage: Stage) -> None:
        name, branch = stage.parameter, self._stage_branch(stage)
        self._start = start = self.values[name] if self._start is None else self._start
        point, self._point = (
            self._point or branch.revisit(np.append(self.x, self.values[name])),
            None,
        )
        last: Event | None = None
        for last in self._events(stage, branch, point, start):
            if isinstance(last, Critical):
                self._recorder.critical(branch, last)
            elif isinstance(last, Jump):
                self._recorder.jump(branch, last)
            else:
                self._recorder.state(branch, last.point)
                self.values[name], self.x, self._memory = last.point.t, last.point.x, last.memory
                self._commit()
        if isinstance(stage, StabilityBoundary):
            if not isinstance(last, Critical):
                raise SolverError(
                    f"no critical point up to {name} = {stage.to:g}, so no boundary to follow"
                )
            self._trace_boundary(stage, branch, last, start)
        elif isinstance(stage, Arclength):
            if self.values[name] not in (
                stage.to,
                start if stage.back_to is None else stage.back_to,
            ):
                self._recorder.warn(
                    f"stage {self.stage} used its {stage.max_steps} steps before reaching an end"
                )
        elif (
            isinstance(stage, Ramp)
            and stage.at_critical == "stop"
            and not isinstance(last, Critical)
        ):
            self._recorder.warn(f"no critical point up to {name} = {stage.to:g}")

    def _events(self, stage: Stage, branch: Branch, point: Point, start: float) -> Iterator[Event]:
        if isinstance(stage, Arclength):
            ends = (stage.to, start if stage.back_to is None else stage.back_to)
            if stage.to == start:
                raise InputError(
                    f"{stage.parameter} is at {start:g} already, so it gives no direction"
                )
            return arclength.trace(
                branch, point, ends, stage.report, stage.max_steps, stage.switch_at, self._memory
            )
        report, policy = (
            (stage.report, stage.at_critical) if isinstance(stage, Ramp) else ((), "stop")
        )
        low, high = sorted((point.t, stage.to))
        targets = sorted(
            {stage.to, *(v for v in report if low < v < high)}, reverse=stage.to < start
        )
        return Ramper(branch, point, targets, policy, self._memory).run()

    def _trace_boundary(
        self, stage: StabilityBoundary, branch: Branch, critical: Critical, start: float
    ) -> None:
        names = [stage.parameter, stage.second]
        first = (min(start, stage.to), max(start, stage.to))
        ranges = {names[0]: first, names[1]: (stage.between[0], stage.between[1])}
        points = [[critical.point.t, self.values[stage.second]]]
        record: dict[str, Any] = {"parameters": names, "kind": critical.kind, "points": points}
        self._recorder.summary["boundaries"].append(record)
        tracer = BoundaryTracer(
            branch, critical, Point(np.append(self.x, self.values[names[0]])), ranges
        )
        for way in (-1.0, 1.0):
            for values, _ in tracer.trace(way, np.sign(stage.to - start)):
                points.insert(0 if way < 0 else len(points), [values[name] for name in names])
                listed = ", ".join(f"{name} = {values[name]:.7g}" for name in names)
                self._recorder.say(f"      boundary at {listed}")
                if self._recorder.folder:
                    self._recorder.folder.publish(self._recorder.summary)
        record["turning_points"] = turning_points(np.array(points))
