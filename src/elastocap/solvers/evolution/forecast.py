"""This module tells whether a state in time will relax to a stable one, and how fast its modes
grow.

A body that is stable against sudden perturbations may still turn unstable as it relaxes. For each
state, the fully relaxed equilibrium under the present loads is therefore solved and assessed. If
that is stable, only a mode that grows by the factor e within the time since the stage began counts.
Otherwise any growth does. The module `growth` computes the rates.
"""

import math
from collections import deque
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Outlook, Point
from elastocap.solvers.evolution.growth import growth_rate, rate_beyond_mesh
from elastocap.solvers.evolution.schedule import Schedule
from elastocap.solvers.evolution.time_step import solve_long_step
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.state import TIME


class _RelaxedState(NamedTuple):
    """A _RelaxedState holds the relaxed equilibrium under the `loads`, if a `point` was found.

    `distance` is the least distance from it that the body has had so far.
    """

    loads: dict[str, float]
    point: Point | None
    is_stable: bool | None
    distance: float


class _MeshOutlook(NamedTuple):
    """A _MeshOutlook holds the outlook of a `point` by the modes that its mesh can show.

    `relaxed_state` is the equilibrium for which the point heads.
    """

    point: Point
    outlook: Outlook
    relaxed_state: _RelaxedState | None


class Forecast:
    """A Forecast implements `branch.Forecaster` for the states of one system, in the order of time.

    It keeps the last relaxed equilibrium and the last growth rates, as guesses for the next state.
    """

    def __init__(self) -> None:
        self._relaxed_state: _RelaxedState | None = None
        self._rate: float | None = None
        self._rate_beyond: float | None = None
        self._latest: deque[_MeshOutlook] = deque(maxlen=2)  # A step asks about both its ends.

    def rate_in_mesh(self, branch: Branch, point: Point) -> float:
        """Return the growth rate of the fastest mode that the mesh can show, which limits the
        steps.
        """
        return self._in_mesh(branch, point).outlook.growth_rate

    def _in_mesh(self, branch: Branch, point: Point) -> _MeshOutlook:
        """Return the outlook by the mesh's modes, which is cached for the last two points."""
        entry = next((cached for cached in self._latest if cached.point is point), None)
        if entry:
            self._latest = deque(
                (cached for cached in self._latest if cached is not entry), maxlen=2
            )
        else:
            is_stable = self._is_stable_relaxed(branch, point)
            outlook = Outlook(is_stable, self._growth_rate(branch, point, is_stable))
            entry = _MeshOutlook(
                point, outlook, self._relaxed_state if point.unstable is not None else None
            )
            branch.load_point(point)
        self._latest.append(entry)
        return entry

    def of(self, branch: Branch, point: Point) -> Outlook:
        """Return the outlook of the whole body, with the modes that the mesh cannot show."""
        if point.outlook is None:
            _, outlook, relaxed_state = self._in_mesh(branch, point)
            if relaxed_state and (branch.perturbations or branch.hidden):
                outlook = self._beyond_mesh(branch, point, outlook, relaxed_state)
            point.outlook = outlook
            branch.load_point(point)
        return point.outlook

    def _beyond_mesh(
        self, branch: Branch, point: Point, outlook: Outlook, relaxed_state: _RelaxedState
    ) -> Outlook:
        """Return the mesh's `outlook`, completed by the perturbations and the hidden modes."""
        assert isinstance(branch.line, Schedule)
        (is_stable, rate), with_hidden = outlook, True
        if relaxed_state.point:
            hidden = branch.on_line(branch.line.relaxed()).hidden_verdict(relaxed_state.point)
            with_hidden = hidden.unstable is not None
            is_stable = False if with_hidden else is_stable and hidden.is_stable
        horizon = point.t - branch.line.began if is_stable else math.inf
        horizon = min(horizon, 1 / rate) if rate else horizon
        if horizon:
            rate_beyond = rate_beyond_mesh(branch, point, horizon, self._rate_beyond, with_hidden)
            self._rate_beyond = rate_beyond if rate_beyond < math.inf else None
            rate = max(rate, rate_beyond)
        return Outlook(is_stable, rate)

    def _growth_rate(self, branch: Branch, point: Point, ends_stable: bool | None) -> float:
        """Return the growth rate of the mesh's fastest mode, which is infinite in an unstable
        state.

        A body that `ends_stable` may still wrinkle on its way, if the wrinkles grow fast enough.
        """
        assert isinstance(branch.line, Schedule)
        horizon = point.t - branch.line.began if ends_stable else math.inf
        if point.unstable:
            return math.inf
        if point.unstable is None or not horizon:
            return 0.0
        try:
            rate = growth_rate(branch, point, horizon, self._rate)
        except LinearSolveFailed:
            raise SolverError(f"no growth rate was found at {branch.describe(point.t)}") from None
        self._rate = rate if rate < math.inf else None
        return rate

    def _is_stable_relaxed(self, branch: Branch, point: Point) -> bool | None:
        """Tell whether the relaxed equilibrium under a point's loads is stable, or None if unknown.

        The equilibrium is solved again if the loads have changed: first from the last relaxed one,
        and then from the point itself.
        """
        line, relaxed_state = branch.line, self._relaxed_state
        assert isinstance(line, Schedule)
        if point.unstable is None:
            return None
        loads = line.at(point.t) | ({TIME: 0.0} if line.is_steady else {})
        relaxed = branch.with_history_of(point).on_line(line.relaxed())
        if relaxed_state is None or relaxed_state.loads != loads:
            solution = (
                relaxed_state
                and relaxed_state.point
                and _solve_relaxed(relaxed, relaxed_state.point, point.t)
            )
            distance = relaxed_state.distance if relaxed_state and solution else math.inf
            relaxed_state = _relaxed_state(
                relaxed, loads, solution or _solve_relaxed(relaxed, point, point.t), distance
            )
        distance = (
            branch.equilibrium.norm(point.x - relaxed_state.point.x)
            if relaxed_state.point
            else math.inf
        )
        # A body that has left an unstable equilibrium, and grows no further, may be near another.
        may_be_elsewhere = (
            not relaxed_state.is_stable and distance >= relaxed_state.distance and not self._rate
        )
        if may_be_elsewhere and (
            solution := relaxed.solve_and_assess(point.z, Task(refactorise=True))
        ):
            relaxed_state = _relaxed_state(relaxed, loads, solution, relaxed_state.distance)
        self._relaxed_state = relaxed_state._replace(distance=min(distance, relaxed_state.distance))
        return relaxed_state.is_stable


def _solve_relaxed(relaxed: Branch, near: Point, t: float) -> Point | None:
    """Return the relaxed equilibrium at the time t, solved from a point `near` it, or None."""
    with suppress(SolverError):
        return solve_long_step(relaxed, np.append(near.x, t))
    return None


def _relaxed_state(
    relaxed: Branch, loads: dict[str, float], point: Point | None, distance: float
) -> _RelaxedState:
    """Return the record of a relaxed equilibrium, whose stability includes the perturbations."""
    is_stable = relaxed.is_stable(point) if point and point.unstable is not None else None
    return _RelaxedState(loads, point, is_stable, distance)
