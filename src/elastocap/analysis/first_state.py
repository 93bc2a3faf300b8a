"""Reach the state at the starting parameters: from rest, or from the end of an earlier run."""

from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from elastocap.analysis import pacing
from elastocap.analysis.discretisation import Discretisation, Place
from elastocap.analysis.observer import Observer
from elastocap.analysis.origin import Origin
from elastocap.analysis.restart import Progress
from elastocap.base.errors import SolverError
from elastocap.discrete.constants import LOAD_FACTOR
from elastocap.solvers.continuation.branch import Branch, Point, Step
from elastocap.solvers.continuation.critical import Critical
from elastocap.solvers.continuation.follow import follow
from elastocap.solvers.continuation.ramp import RampStepper
from elastocap.solvers.continuation.switching import NoStableState, descend
from elastocap.solvers.equilibrium import Line
from elastocap.solvers.system import STEP, Array

# Of a state: one that was found from rest and differs by more lies on another branch.
SAME_BRANCH = 0.5
# A way there with more steps crawls, as cells are about to invert.
PATIENCE = 20


def _relaxed(branch: Branch, z: Array) -> Point:
    """The equilibrium near `z`, or else the one that it sinks to, as when a support has let go."""
    if branch.equilibrium.residual(z, branch.line) is not None:
        with suppress(NoStableState):
            return branch.settle(z) or descend(branch, z, "from the earlier run's")
    raise SolverError(
        "this model has no equilibrium near the state to start from: let what is new in it start "
        "at zero, and ramp it"
    )


def loading(branch: Branch, values: dict[str, float]) -> Branch:
    """On which all loads grow together, up to these `values` at t = 1."""
    return branch.on(Line.along(values, LOAD_FACTOR, 1.0))


class WayIn:
    """It moves `progress` without recording. If it `switches`, it keeps to stable branches.

    It gives up on a way that takes more steps than its `patience`.
    """

    def __init__(
        self,
        branch: Branch,
        progress: Progress,
        observer: Observer,
        switches: bool,
        patience: int | None = None,
    ) -> None:
        self._branch, self._progress, self._observer = branch, progress, observer
        self._patience = patience
        self._policy = "switch" if switches else "stay"

    def from_rest(self) -> Point | None:
        """Scale all loads and surface energies up from zero. None if the body stays at rest."""
        branch, rest = loading(self._branch, self._progress.values), self._progress.x
        forces = branch.equilibrium.residual(np.append(rest, 1.0), branch.line)
        if forces is not None and branch.equilibrium.comm.allreduce(forces @ forces) == 0:
            return None
        if (point := branch.settle(np.append(rest, 0.0))) is None:
            raise SolverError("no equilibrium found for the unloaded body: check its energies")
        return self._travel(branch, point, 1.0, "start lower")

    def from_origin(self, origin: Origin) -> Point:
        """Take up an earlier run's state, and move the parameters that the model has changed."""
        progress = self._progress
        progress.values, progress.x = dict(origin.values), origin.x
        system = self._branch.equilibrium.system
        progress.past = system.past = origin.past or system.past
        if STEP in origin.values and STEP not in origin.first:
            pacing.relax(self._branch, progress)
        elif STEP not in origin.values and system.relaxes:
            pacing.remember_rest(self._branch, progress)
        progress.values |= {STEP: 0.0} if STEP in origin.first else {}
        branch, z = loading(self._branch, progress.values), np.append(progress.x, 1.0)
        # Solving again would move a state that lies on a critical point.
        point = branch.revisit(z) if origin.is_unchanged else _relaxed(branch, z)
        progress.x = point.x
        for name, value in origin.first.items():
            if span := abs(value - progress.values[name]):
                branch = self._branch.on(Line.along(progress.values, name, span))
                point = branch.revisit(np.append(progress.x, progress.values[name]), point)
                point = self._travel(branch, point, value, "ramp in a stage")
                progress.values[name] = value
        return point

    def _travel(self, branch: Branch, point: Point, to: float, advice: str) -> Point:
        plain = replace(branch, perturbations={})
        events = follow(RampStepper(plain, point, [to], self._policy, is_drawn=False))
        for event in islice(events, self._patience):
            if isinstance(event, Step):
                point, self._progress.x = event.point, event.point.x
            elif isinstance(event, Critical):
                where = branch.describe(event.point.t)
                if LOAD_FACTOR in branch.line.direction:
                    where = f"{event.point.t:.4g} times the starting loads"
                topic = "the starting parameters lie past a critical point"
                self._observer.warn(
                    f"{topic}, a {event.kind} at {where}: {advice} to record it", topic
                )
        if point.t != to:
            raise branch.stuck_at(point)
        return point


def from_rest(on: Discretisation, line: Line, t: float, patience: int | None = None) -> Place:
    """The stable state at `t`, by loading the body afresh."""
    values = {name: value for name, value in line.at(t).items() if name != LOAD_FACTOR}
    progress = Progress(values, np.zeros(on.system.layout.owned))
    WayIn(on.branch, progress, Observer(), switches=True, patience=patience).from_rest()
    return Place(on, line, on.branch.on(line).revisit(np.append(progress.x, t)))


def loaded_anew(place: Place, on: Discretisation) -> Place | None:
    """The state of `place` in `on`, whose cells it would invert under a sharp tip or edge."""
    if on.system.is_smooth or place.point.unstable:
        return None
    with suppress(SolverError):
        guess = place.guess_in(on)[:-1]
        found = from_rest(on, place.line, place.point.t, PATIENCE)
        norm = on.branch.equilibrium.norm
        return found if norm(found.point.x - guess) <= SAME_BRANCH * norm(guess) else None
    return None
