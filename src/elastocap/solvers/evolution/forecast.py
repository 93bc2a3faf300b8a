"""What will become of a state in time: whether it is stable once relaxed, and what grows in it."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch, Outlook, Point
from elastocap.solvers.equations import Task
from elastocap.solvers.evolution.growth import growth_rate
from elastocap.solvers.evolution.schedule import Schedule
from elastocap.solvers.evolution.stride import sunk
from elastocap.solvers.linear import LinearSolveFailed
from elastocap.solvers.system import TIME


class _Rest(NamedTuple):
    """The relaxed equilibrium under the `loads`, if one was found.

    The body has come as near to it as the `distance`.
    """

    loads: dict[str, float]
    point: Point | None
    is_stable: bool | None
    distance: float


class Forecast:
    """For the states of one system, in the order of time. It remembers where they have headed."""

    def __init__(self) -> None:
        self._rest: _Rest | None = None
        self._rate: float | None = None

    def of(self, branch: Branch, point: Point) -> Outlook:
        if point.outlook is None:
            is_stable = self._is_stable_relaxed(branch, point)
            point.outlook = Outlook(is_stable, self._growth(branch, point, is_stable))
            branch.visit(point)
        return point.outlook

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
        relaxed = branch.on(line.relaxed())
        branch.visit(point)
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
        return sunk(relaxed, np.append(near.x, t))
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
