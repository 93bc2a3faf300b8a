"""This module finds a critical point again in another space, from its state and its mode.

A fold is found again by a solve in the plane normal to its mode. For a bifurcation, the stiffness
against a force in the shape of the mode is computed just before and just after it, and the secant
gives the root. The vector z holds the free unknowns x, followed by the parameter t.
"""

from typing import NamedTuple

import numpy as np

from elastocap.discrete.system import DiscreteSystem
from elastocap.discrete.transfer import Transfer
from elastocap.solutions.discretisation import Discretisation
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

# The stiffness is measured so far to each side of a bifurcation, as a fraction of the parameter.
# The error of the secant is the square of that. The wider gap is for a mesh that acts as an
# imperfection.
GAPS = (3e-4, 1e-2)
# On an imperfect branch the two states lie apart along the mode by more than this strain.
VEERING = 0.02


class CriticalState(NamedTuple):
    """A CriticalState holds what is needed to find a critical point again.

    These are the vector `z`, the `rate` dx/dt of the branch without its part along the critical
    modes, the critical `mode` and the `history`. The mode is None if it belongs to a family of
    perturbations that the mesh itself cannot show.
    """

    z: Array
    rate: Array
    mode: Array | None
    history: History

    @classmethod
    def of(cls, branch: Branch, critical: Critical) -> "CriticalState":
        """Return the state, the rate and the mode of a critical point on a branch."""
        rate = critical.after.rate[:-1]
        if critical.family is not None:
            return cls(critical.point.z, rate, None, critical.point.history)
        regular = branch.equilibrium.project_out(rate, critical.modes)
        return cls(critical.point.z, regular, critical.modes[0], critical.point.history)

    def transferred(
        self, source: DiscreteSystem, richer: Discretisation, line: Line
    ) -> "CriticalState":
        """Return this critical state interpolated from its `source` into a `richer` space.

        The new nodes next to a support depend on its prescribed motion, which the free unknowns
        lack. All unknowns are therefore interpolated, and the rate is taken as a difference of two
        states.
        """
        transfer, dt = Transfer(source, richer.system), SETTINGS.difference_step * line.span
        x, t = self.z[:-1], self.z[-1]
        source.loaded.load(x, line.at(t), self.history)
        here, ahead = (source.expanded(x + h * self.rate, line.at(t + h)) for h in (0, dt))

        def free(unknowns: Array) -> Array:
            return transfer.target.prolongation.restricted(transfer(unknowns))

        mode = None if self.mode is None else free(source.prolonged(self.mode))
        return CriticalState(
            np.append(free(here), t),
            free((ahead - here) / dt),
            mode,
            richer.history_from(self.history, transfer),
        )


def relocate(branch: Branch, critical: Critical, guess: CriticalState) -> CriticalState | None:
    """Return the critical point on a `branch` near the `guess`, or None if none is found.

    The point `critical` is the original one, which gives the kind and the family of the mode.
    """
    if critical.kind == "fold":
        # The parameter is stationary along the branch, so any state near the fold has its value.
        assert guess.mode is not None
        point = branch.solve(guess.z, Task.for_distant_state(np.append(guess.mode, 0.0)))
        return guess._replace(z=point.z) if point else None
    scale = min(branch.line.span, abs(guess.z[-1])) or branch.line.span
    for gap in GAPS:
        reach = max(gap * scale, 10 * critical.uncertainty)
        if located := _by_secant(branch, critical.family, guess, reach):
            return located
    return None


def _by_secant(
    branch: Branch, family: Family | None, guess: CriticalState, reach: float
) -> CriticalState | None:
    """Locate a bifurcation by the secant through the states at `reach` in t to either side.

    The result is None if a solve fails, or if the two states do not lie on one straight branch.
    """
    points, indicators, step = [], [], reach * np.append(guess.rate, 1.0)
    z = guess.z - step
    for fresh in (True, False):
        if (point := branch.solve(z, Task(lag=SETTINGS.critical_lag, refactorise=fresh))) is None:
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
    """Return a stiffness that passes through zero at the bifurcation.

    This is the stiffness against a force in the shape of the `mode`. Without a mode, it is the
    stability margin of the `family` of perturbations.
    """
    if mode is None:
        assert family is not None
        return branch.softest(point, family).margin
    equilibrium = branch.equilibrium
    force = equilibrium.system.mass * mode
    return 1 / float(equilibrium.comm.allreduce(force @ equilibrium.solver.solve(force)))
