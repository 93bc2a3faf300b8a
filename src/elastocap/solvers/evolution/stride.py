"""One step in time: two implicit Euler solves that make Alexander's (1977) L-stable method.

It is of second order, and needs nothing of the steps before. So a restart, a new stage and a
new mesh all set out as any step does.
"""

import math
from typing import NamedTuple

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.homotopy import solve_by_homotopy
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.system import Array

INNER = 1 - math.sqrt(0.5)
"""The share of the step at which the first solve lies, and the length of both."""


class Sample(NamedTuple):
    """What is watched of a state: all its unknowns, and its stresses."""

    unknowns: Array
    stresses: Array

    @classmethod
    def of(cls, branch: Branch, z: Array) -> "Sample":
        branch.load(z)
        return cls(branch.expanded(z), branch.equilibrium.system.stresses())


class TimeStep(NamedTuple):
    """The `end` has its history, and so is the equilibrium for no further time.

    `powers` are the rates of dissipation at the `inner` solve and at the end.
    """

    end: Point
    inner: Sample
    powers: tuple[float, float]


def stepping(branch: Branch, duration: float) -> Branch:
    """Return the branch whose states lie one implicit Euler step after its history."""
    return branch.on(branch.line.lasting(duration))


def solve_long_step(branch: Branch, z: Array) -> Point | None:
    """The equilibrium that `z` passes to in one step, which may be very long."""
    point = solve_by_homotopy(branch, z, Task(fresh=True))
    if point is None and not branch.equilibrium.system.is_smooth:
        return branch.settle(z, Task(fresh=True, downhill=True))
    return point


def stride(branch: Branch, start: Point, t: float) -> TimeStep | None:
    """From `start` to the time t."""
    length, before = t - start.t, start.history
    implicit = stepping(branch.at(start), INNER * length)
    inner = _solved(implicit, start.z + INNER * length * start.rate, fresh=True)
    if inner is None:
        return None
    sample = Sample.of(implicit, inner)
    first = implicit.updated_history(inner)
    between = before.plus(1 / INNER - 1, first, before)
    implicit = implicit.starting_from(between)
    guess = np.append(start.x + (inner[:-1] - start.x) / INNER, t)
    if (z := _solved(implicit, guess, fresh=False)) is None:
        return None
    rate = np.append((z - inner)[:-1] / ((1 - INNER) * length), 1.0)
    last = implicit.updated_history(z)
    losses = first.dissipated - before.dissipated, last.dissipated - between.dissipated
    powers = losses[0] / (INNER * length), losses[1] / (INNER * length)
    return TimeStep(Point(z, last, rate=rate), sample, powers)


def _solved(branch: Branch, guess: Array, fresh: bool) -> Array | None:
    """With one more correction, lest errors within the tolerance add up in what is conserved."""
    if (point := branch.solve(guess, Task(lag=math.inf, fresh=fresh))) is None:
        return None
    equilibrium = branch.equilibrium
    if (forces := branch.residual(point.z)) is None:
        return None
    try:
        z = np.append(point.x - equilibrium.solver.solve(forces), point.t)
    except LinearSolveFailed:
        return None
    return z
