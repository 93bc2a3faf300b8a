"""What will become of a state in time: whether it is stable once relaxed, and what grows in it."""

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
from elastocap.solvers.evolution.stride import solve_long_step
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.state import TIME


class _Rest(NamedTuple):
    """The relaxed equilibrium under the `loads`, if one was found.

    The body has come as near to it as the `distance`.
    """

    loads: dict[str, float]
    point: Point | None
    is_stable: bool | None
    distance: float


class _InMesh(NamedTuple):
    """The outlook of a `point` by the modes of its mesh, and the `rest` for which it heads."""

    point: Point
    outlook: Outlook
    rest: _Rest | None


class Forecast:
    """For the states of one system, in the order of time. It remembers where they have headed."""

    def __init__(self) -> None:
        self._rest: _Rest | None = None
        self._rate: float | None = None
        self._rate_beyond: float | None = None
        self._latest: deque[_InMesh] = deque(maxlen=2)  # A step asks about both its ends.

    def rate_in_mesh(self, branch: Branch, point: Point) -> float:
        """Return the growth rate of the fastest mode that the mesh can show, and steps follow."""
        return self._in_mesh(branch, point).outlook.growth_rate

    def _in_mesh(self, branch: Branch, point: Point) -> _InMesh:
        found = next((known for known in self._latest if known.point is point), None)
        if found:
            self._latest = deque((known for known in self._latest if known is not found), maxlen=2)
        else:
            is_stable = self._is_stable_relaxed(branch, point)
            outlook = Outlook(is_stable, self._growth(branch, point, is_stable))
            found = _InMesh(point, outlook, self._rest if point.unstable is not None else None)
            branch.visit(point)
        self._latest.append(found)
        return found

    def of(self, branch: Branch, point: Point) -> Outlook:
        """Return the outlook of the whole body, with the modes that the mesh cannot show."""
        if point.outlook is None:
            _, outlook, rest = self._in_mesh(branch, point)
            if rest and (branch.perturbations or branch.hidden):
                outlook = self._beyond_mesh(branch, point, outlook, rest)
            point.outlook = outlook
            branch.visit(point)
        return point.outlook

    def _beyond_mesh(self, branch: Branch, point: Point, outlook: Outlook, rest: _Rest) -> Outlook:
        assert isinstance(branch.line, Schedule)
        (is_stable, rate), with_hidden = outlook, True
        if rest.point:
            hidden = branch.on(branch.line.relaxed()).hidden_verdict(rest.point)
            with_hidden = hidden.unstable is not None
            is_stable = False if with_hidden else is_stable and hidden.is_stable
        horizon = point.t - branch.line.began if is_stable else math.inf
        horizon = min(horizon, 1 / rate) if rate else horizon
        if horizon:
            beyond = rate_beyond_mesh(branch, point, horizon, self._rate_beyond, with_hidden)
            self._rate_beyond = beyond if beyond < math.inf else None
            rate = max(rate, beyond)
        return Outlook(is_stable, rate)

    def _growth(self, branch: Branch, point: Point, ends_stable: bool | None) -> float:
        """A body that ends stable may still wrinkle on its way, if that is fast enough."""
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
        line, known = branch.line, self._rest
        assert isinstance(line, Schedule)
        if point.unstable is None:
            return None
        loads = line.at(point.t) | ({TIME: 0.0} if line.is_steady else {})
        relaxed = branch.at(point).on(line.relaxed())
        if known is None or known.loads != loads:
            found = known and known.point and _sought(relaxed, known.point, point.t)
            distance = known.distance if known and found else math.inf
            known = _rest(relaxed, loads, found or _sought(relaxed, point, point.t), distance)
        distance = branch.equilibrium.norm(point.x - known.point.x) if known.point else math.inf
        # A body that has left an unstable equilibrium, and grows no further, may be near another.
        may_be_elsewhere = not known.is_stable and distance >= known.distance and not self._rate
        if may_be_elsewhere and (found := relaxed.settle(point.z, Task(fresh=True))):
            known = _rest(relaxed, loads, found, known.distance)
        self._rest = known._replace(distance=min(distance, known.distance))
        return known.is_stable


def _sought(relaxed: Branch, near: Point, t: float) -> Point | None:
    with suppress(SolverError):
        return solve_long_step(relaxed, np.append(near.x, t))
    return None


def _rest(relaxed: Branch, loads: dict[str, float], point: Point | None, distance: float) -> _Rest:
    is_stable = None
    if point and point.unstable is not None:
        margins = (relaxed.softest(point, m).margin for m in relaxed.perturbations)
        if point.unstable or any(margin <= 0 for margin in margins):
            is_stable = False
        elif point.certain:
            is_stable = True
    return _Rest(loads, point, is_stable, distance)
