"""This module reaches the state at the starting parameters, from rest or from an earlier run.

Newton's method seldom converges if all loads are applied at once. The loads are therefore
multiplied by a load factor, which is raised from 0 to 1 by continuation. The same method finds a
state again on another mesh where interpolation fails.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.observer import Observer
from elastocap.solvers.continuation.branch import Branch, Solvers
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import ConvergedStep, Point
from elastocap.solvers.continuation.steppers.ramp import RampStepper
from elastocap.solvers.continuation.steppers.stepper import converged_steps
from elastocap.solvers.continuation.switching import descend
from elastocap.solvers.continuation.transferring import has_jumped
from elastocap.solvers.evolution.relaxation import relax
from elastocap.solvers.nonlinear.descent import NoStableState
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.state import LOAD_FACTOR, Array, History, State

# A state that is found again lies on another branch if its relative difference exceeds this.
SAME_BRANCH = 0.5
# Loading from rest is given up after so many steps, since they show that cells are about to invert.
MAX_RELOADING_STEPS = 20


class InitialLoading:
    """This class finds the first equilibrium of a run, and records nothing on the way.

    If `switches` is set, it leaves an unstable branch for a stable one. It gives up after
    `max_steps`, if that is given. Its methods return the state, and the same state as a `Point`,
    which holds its stability.
    """

    def __init__(
        self, solvers: Solvers, observer: Observer, switches: bool, max_steps: int | None = None
    ) -> None:
        self._solvers, self._observer, self._max_steps = solvers, observer, max_steps
        self._policy = "switch" if switches else "stay"

    def from_rest(self, at_rest: State) -> tuple[State, Point | None]:
        """Scale all loads and surface energies up from zero to those of the state `at_rest`.

        The point that is returned is None if the undeformed body is in equilibrium already.
        """
        branch = self._solvers.loading(at_rest)
        forces = branch.residual(np.append(at_rest.x, 1.0))
        if branch.equilibrium.system.rests_on_contact:  # No constraint may carry its loads.
            forces = branch.equilibrium.system.residual()
        if forces is not None and branch.equilibrium.comm.allreduce(forces @ forces) == 0:
            return at_rest, None
        if (point := branch.solve_and_assess(np.append(at_rest.x, 0.0))) is None:
            raise SolverError("no equilibrium found for the unloaded body: check its energies")
        point = self._ramp(branch, point, 1.0, "start lower")
        return replace(at_rest, x=point.x, history=point.history), point

    def from_earlier_run(
        self, state: State, is_equilibrium: bool, target: State
    ) -> tuple[State, Point]:
        """Start from an earlier run's last state, and ramp its parameters to those of `target`.

        The parameters are ramped one after another. Unless the `state` `is_equilibrium` of the
        present model, it is first solved for again.
        """
        if target.is_relaxed and not state.is_relaxed:
            state, _ = relax(self._solvers, state)
        elif state.is_relaxed and state.space.relaxes:
            state = state.with_updated_history()
        if not target.is_relaxed:
            state = state.instantaneous()
        branch, z = self._solvers.loading(state), np.append(state.x, 1.0)
        # Solving again would move a state that lies on a critical point.
        point = branch.assessed_point(z) if is_equilibrium else _equilibrium_near(branch, z)
        state = state.with_unknowns(point.x)
        for name, value in target.parameters.items():
            if span := abs(value - state.parameters[name]):
                branch = self._solvers.branch_through(state, name, span)
                point = branch.assessed_point(np.append(state.x, state.parameters[name]), point)
                point = self._ramp(branch, point, value, "ramp in a stage")
                state = branch.state_of(point)
        return state, point

    def _ramp(self, branch: Branch, point: Point, to: float, advice: str) -> Point:
        """Follow a branch to t = `to`, and warn of each critical point, with the `advice`."""
        without_perturbations = replace(branch, perturbations={})
        events = converged_steps(
            RampStepper(without_perturbations, point, [to], self._policy, is_drawn=False)
        )
        for event in islice(events, self._max_steps):
            if isinstance(event, ConvergedStep):
                point = event.point
            elif isinstance(event, Critical):
                where = branch.describe(event.point.t)
                if LOAD_FACTOR in branch.line.direction:
                    where = f"{event.point.t:.4g} times the starting loads"
                topic = "the starting parameters lie past a critical point"
                self._observer.warn(
                    f"{topic}, a {event.kind} at {where}: {advice} to record it", topic
                )
        if point.t != to:
            raise branch.no_equilibrium_error(point)
        return point


def _equilibrium_near(branch: Branch, z: Array) -> Point:
    """Return the equilibrium near z, or else the one that a descent of the energy reaches.

    The descent is needed where, for example, a support of the earlier run has been removed.
    """
    if branch.residual(z) is not None:
        with suppress(NoStableState):
            return branch.solve_and_assess(z) or descend(branch, z, "from the earlier run's")
    raise SolverError(
        "this model has no equilibrium near the state to start from: let what is new in it start "
        "at zero, and ramp it"
    )


def from_rest(
    discretisation: Discretisation,
    line: Line,
    t: float,
    history: History,
    max_steps: int | None = None,
) -> Solution:
    """Return the stable state at t on a line, by loading the body from rest with this `history`.

    The loading is given up after `max_steps`, if that is given.
    """
    solvers, system = discretisation.solvers, discretisation.system
    branch = solvers.branch(line, history)
    at_rest = branch.state_of(branch.point(np.append(np.zeros(system.layout.owned), t)))
    loading = InitialLoading(solvers, Observer(), True, max_steps)
    state, _ = loading.from_rest(at_rest.fully_loaded())
    point = branch.starting_from(state.history).assessed_point(np.append(state.x, t))
    return Solution(discretisation, line, point)


def reloaded_from_rest(solution: Solution, target: Discretisation) -> Solution | None:
    """Find a solution again in the `target` discretisation, by loading the body from rest.

    This serves where interpolation would invert the new cells, as under a sharp tip or edge. It is
    tried only for a stable state of a model with contact whose state does not depend on the path.
    The result is None otherwise, and also if the loading fails or ends on another branch.
    """
    system = target.system
    if not system.has_sharp_contact or system.follows_path or solution.point.unstable:
        return None
    with suppress(SolverError):
        guess = solution.guess_in(target).point
        reloaded = from_rest(
            target, solution.line, solution.point.t, guess.history, MAX_RELOADING_STEPS
        )
        norm = target.solvers.equilibrium.norm
        is_near = norm(reloaded.point.x - guess.x) <= SAME_BRANCH * norm(guess.x)
        if is_near and not has_jumped(reloaded.branch, guess, reloaded.point):
            return reloaded
    return None
