"""This module takes one time step by Alexander's (1977) two-stage, L-stable method.

The method is a diagonally implicit Runge–Kutta method of second order. For a step of the length h,
each stage is an implicit Euler solve of the length γh, with γ = 1 − √½. The inner stage ends at γh.
The last stage ends at h, and starts from the history extrapolated to (1 − γ)h at the rate of the
inner stage.

The method needs no earlier states, apart from a rate for its first guess. A restart, a new stage of
the run and a new mesh therefore all start as any other step does.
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

GAMMA = 1 - math.sqrt(0.5)
"""This fraction of the step is the time of the inner stage, and the length of both solves."""


class Sample(NamedTuple):
    """A Sample holds what the error estimate compares: a state's unknowns and stresses."""

    unknowns: Array
    stresses: Array

    @classmethod
    def of(cls, branch: Branch, z: Array) -> "Sample":
        """Load z and return its sample."""
        branch.load(z)
        return cls(branch.expanded(z), branch.equilibrium.system.stresses())


class TimeStep(NamedTuple):
    """A TimeStep holds the `end` of a step in time, and what is needed to estimate its error.

    The end carries the updated history, and so is the equilibrium for a step of zero length.
    `inner` is the sample at the inner stage. `powers` are the rates of dissipation there and at the
    end.
    """

    end: Point
    inner: Sample
    powers: tuple[float, float]


def implicit_euler_branch(branch: Branch, duration: float) -> Branch:
    """Return the branch whose states lie one implicit Euler step after its history."""
    return branch.on_line(branch.line.with_duration(duration))


def solve_long_step(branch: Branch, z: Array) -> Point | None:
    """Return the equilibrium that `z` reaches in one implicit step of any length, or None.

    A homotopy is tried first. With contact, the energy is followed downhill if that fails.
    """
    point = solve_by_homotopy(branch, z, Task(refactorise=True))
    if point is None and branch.corrector.descends_when_stalled:
        downhill = Task(refactorise=True, downhill=True)
        return branch.corrector.solve_from_poor_guess(branch, z, downhill)
    return point


def take_time_step(branch: Branch, start: Point, t: float) -> TimeStep | None:
    """Take one time step from `start` to the time t. Return None if either stage fails."""
    length, start_history = t - start.t, start.history
    implicit = implicit_euler_branch(branch.with_history_of(start), GAMMA * length)
    inner = _solve_stage(implicit, start.z + GAMMA * length * start.rate, fresh=True)
    if inner is None:
        return None
    sample = Sample.of(implicit, inner)
    inner_history = implicit.updated_history(inner)
    extrapolated_history = start_history.plus(1 / GAMMA - 1, inner_history, start_history)
    implicit = implicit.starting_from(extrapolated_history)
    guess = np.append(start.x + (inner[:-1] - start.x) / GAMMA, t)
    if (z := _solve_stage(implicit, guess, fresh=False)) is None:
        return None
    rate = np.append((z - inner)[:-1] / ((1 - GAMMA) * length), 1.0)
    end_history = implicit.updated_history(z)
    losses = (
        inner_history.dissipated - start_history.dissipated,
        end_history.dissipated - extrapolated_history.dissipated,
    )
    powers = losses[0] / (GAMMA * length), losses[1] / (GAMMA * length)
    return TimeStep(Point(z, end_history, rate=rate), sample, powers)


def _solve_stage(branch: Branch, guess: Array, fresh: bool) -> Array | None:
    """Solve one stage and return its z, or None.

    One more Newton correction follows convergence, so that errors within the tolerance do not add
    up in conserved quantities.
    """
    if (point := branch.solve(guess, Task(lag=math.inf, refactorise=fresh))) is None:
        return None
    equilibrium = branch.equilibrium
    if (forces := branch.residual(point.z)) is None:
        return None
    try:
        z = np.append(point.x - equilibrium.solver.solve_with_remainder(forces), point.t)
    except LinearSolveFailed:
        return None
    return z if equilibrium.max_step(point.z, z, branch.step) >= 1 else point.z
