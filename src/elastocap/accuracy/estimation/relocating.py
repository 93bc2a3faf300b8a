"""Find a critical point again in another space, from its state and its mode."""

from typing import NamedTuple

import numpy as np

from elastocap.discrete.transfer import Transfer
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.hidden import Family
from elastocap.solvers.state import History
from elastocap.solvers.system import Array

# How far to each side of a bifurcation the stiffness is measured, as shares of the parameter.
# The error of the secant is the square. The wider gap is for a mesh that blurs the bifurcation.
GAPS = (3e-4, 1e-2)
# On an imperfect branch the two states lie apart along the mode by more than this strain.
VEERING = 0.02


class CriticalState(NamedTuple):
    """The state `z`, its `rate` along the branch, and its `mode`, unless a perturbation's."""

    z: Array
    rate: Array
    mode: Array | None
    history: History

    @classmethod
    def of(cls, branch: Branch, critical: Critical) -> "CriticalState":
        rate = critical.after.rate[:-1]
        if critical.family is not None:
            return cls(critical.point.z, rate, None, critical.point.history)
        regular = branch.equilibrium.without(rate, critical.modes)
        return cls(critical.point.z, regular, critical.modes[0], critical.point.history)

    def transferred(self, transfer: Transfer, line: Line) -> "CriticalState":
        """The nodes next to a support need its motion, which is no part of a state."""
        source, unit = transfer.source, SETTINGS.difference_step * line.span
        x, t = self.z[:-1], self.z[-1]
        source.loaded.load(x, line.at(t), self.history)
        here, ahead = (source.expanded(x + h * self.rate, line.at(t + h)) for h in (0, unit))

        def free(unknowns: Array) -> Array:
            return transfer.target.prolongation.restricted(transfer(unknowns))

        mode = None if self.mode is None else free(source.prolonged(self.mode))
        return CriticalState(
            np.append(free(here), t),
            free((ahead - here) / unit),
            mode,
            transfer.history(self.history),
        )


def relocate(branch: Branch, critical: Critical, guess: CriticalState) -> CriticalState | None:
    if critical.kind == "fold":
        # The parameter is stationary along the branch, so any state near the fold has its value.
        assert guess.mode is not None
        point = branch.solve(guess.z, Task.afresh(np.append(guess.mode, 0.0)))
        return guess._replace(z=point.z) if point else None
    scale = min(branch.line.span, abs(guess.z[-1])) or branch.line.span
    for gap in GAPS:
        reach = max(gap * scale, 10 * critical.uncertainty)
        if found := _by_secant(branch, critical.family, guess, reach):
            return found
    return None


def _by_secant(
    branch: Branch, family: Family | None, guess: CriticalState, reach: float
) -> CriticalState | None:
    points, indicators, step = [], [], reach * np.append(guess.rate, 1.0)
    z = guess.z - step
    for fresh in (True, False):
        if (point := branch.solve(z, Task(lag=SETTINGS.critical_lag, fresh=fresh))) is None:
            return None
        try:
            indicators.append(_indicator(branch, point, family, guess.mode))
        except LinearSolveFailed:
            return None
        points.append(point)
        z = point.z + 2 * step
    chord = points[1].z - points[0].z
    if (
        indicators[0] == indicators[1]
        or branch.equilibrium.system.strain((chord - 2 * step)[:-1]) > VEERING
    ):
        return None
    root = points[0].z + indicators[0] / (indicators[0] - indicators[1]) * chord
    return guess._replace(z=root)


def _indicator(branch: Branch, point: Point, family: Family | None, mode: Array | None) -> float:
    """The stiffness against a force in the shape of the mode, which vanishes with it."""
    if mode is None:
        assert family is not None
        return branch.softest(point, family).margin
    equilibrium = branch.equilibrium
    force = equilibrium.system.mass * mode
    return 1 / float(equilibrium.comm.allreduce(force @ equilibrium.solver.solve(force)))
