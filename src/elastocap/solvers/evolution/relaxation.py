"""This module converts between the relaxed states of a ramp and the states of a run in time."""

from dataclasses import replace

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch, Solvers
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.switching import descend
from elastocap.solvers.evolution.time_step import implicit_euler_branch, solve_long_step
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.state import State


def at_start_of_time(state: State) -> State:
    """Return the state from which time runs on.

    A relaxed state gets the history of a body that has rested in that shape for ever.
    """
    return state.with_updated_history().instantaneous() if state.is_relaxed else state


def relax(solvers: Solvers, state: State) -> tuple[State, Point]:
    """Return the equilibrium to which a state in time relaxes under its present loads.

    It comes as a state, and as a point of its loading branch, which holds its stability. The energy
    that the body loses on the way counts as dissipated.
    """
    z = np.append(state.x, 1.0)
    energy, relaxed = solvers.loading(state).energy(z), solvers.loading(state.relaxed())
    point = solve_long_step(relaxed, z)
    if point is None and not solvers.newton.solver.symmetric:
        raise SolverError("no equilibrium was found that the body could relax to")
    point = point or descend(relaxed, z, "that the body could relax to")
    lost = state.space.energy_unit * (energy - relaxed.energy(point.z))
    history = replace(state.history, dissipated=state.history.dissipated + lost)
    return replace(state.relaxed(), x=point.x, history=history), replace(point, history=history)


def look_ahead(branch: Branch, point: Point, horizon: float) -> tuple[Line, Point] | None:
    """Take one implicit step of the length `horizon` from a state in time, under its present loads.

    Return the line on which the step ends and the point there, or None if there is none.
    """
    implicit = implicit_euler_branch(branch.with_history_of(point), horizon)
    end = solve_long_step(implicit, point.z)
    return (implicit.line, end) if end else None
