"""This module estimates the error of a critical value by locating it again at the next degree.

Twice the change of the value is its error. The critical point is found again by `relocate`, or by a
short ramp if there is contact. The vector z holds the free unknowns, followed by the parameter t.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from elastocap.accuracy.estimation.error_estimate import ErrorEstimate
from elastocap.accuracy.estimation.indicators import ErrorIndicators, normalised
from elastocap.accuracy.estimation.measures import LEAST_SHARE, SAFETY
from elastocap.accuracy.estimation.relocating import CriticalState, relocate
from elastocap.base.errors import SolverError
from elastocap.meshes.cells import Array
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.steppers.ramp import RampStepper
from elastocap.solvers.continuation.steppers.stepper import converged_steps
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS

# This relative error is assumed where the next degree has no such critical point nearby.
UNKNOWN_ERROR = 0.1
# The ramp to a crease's fold starts before the fold, by one of these shares of its assumed error.
# They are tried in turn until a state is found. A long way back takes many steps, and may invert
# the cells beside a support that moves.
CREASE_STARTS = (1 / 16, 1 / 4, 1 / 64, 1.0)


def critical_value_error(
    solution: Solution, critical: Critical, richer: Discretisation
) -> ErrorEstimate:
    """Return the error of a critical value, from the `richer` discretisation of the next degree."""
    value = critical.point.t
    guess = CriticalState.of(solution.branch, critical).transferred(
        solution.system, richer, solution.line
    )
    # A distant end of the stage must not loosen the tolerance, but a value may be zero.
    scale = max(abs(value), LEAST_SHARE**2 * solution.line.span)
    if solution.branch.corrector.has_continuous_eigenvalues or critical.family is not None:
        located = relocate(richer.solvers.branch(solution.line, guess.history), critical, guess)
        richer_value = None if located is None else float(located.z[-1])
    else:
        richer_value = _with_contact(solution, critical, richer, UNKNOWN_ERROR * scale)
    error = UNKNOWN_ERROR * scale if richer_value is None else SAFETY * abs(richer_value - value)
    if critical.is_imperfect:
        error = max(error, critical.uncertainty)
    shares = partial(_shares, solution, critical, richer, guess, error / scale)
    return ErrorEstimate(f"the {critical.kind}", float(error), scale, shares)


def _with_contact(
    solution: Solution, critical: Critical, richer: Discretisation, reach: float
) -> float | None:
    """Return the critical value that a ramp in the richer space meets within `reach`, if any.

    The stiffness of a contact is discontinuous, so the secant method would not find the value. The
    ramp starts on whichever side the body has the state that leads to the critical point.
    """
    value = critical.point.t
    shares = CREASE_STARTS if solution.system.touches_itself else (1.0,)
    for sign in [critical.heading] if critical.heading else [1.0, -1.0]:
        starts = (_moved_back(solution, critical, richer, sign * reach * n) for n in shares)
        if (moved := next(filter(None, starts), None)) is None:
            continue
        stepper = RampStepper(moved.branch, moved.point, [value + sign * reach], "stop")
        with suppress(SolverError):
            for event in converged_steps(stepper):
                if isinstance(event, Critical) and event.kind == critical.kind:
                    return event.point.t
    return None


def _moved_back(
    solution: Solution, critical: Critical, richer: Discretisation, distance: float
) -> Solution | None:
    """Return the state in the richer space that lies a `distance` before a critical point."""
    task = Task(refactorise=True, downhill=not critical.unstable_before)
    task.minimise = task.downhill and solution.system.touches_itself
    start = np.append(critical.point.x, critical.point.t - distance)
    before = solution.branch.solve_and_assess(start, task)
    if before is None or before.unstable != critical.unstable_before:
        return None
    return solution._replace(point=before).solved_in(richer)


def _shares(
    solution: Solution,
    critical: Critical,
    richer: Discretisation,
    guess: CriticalState,
    error: float,
) -> Array:
    """Return each cell's share of the relative `error` of a critical value.

    The error of a fold is the product of the interpolation errors of the state and of the mode. The
    eigenvalue of a bifurcation errs by the square of the mode's interpolation error, and also
    because the stiffness depends on the state. The adjoint for that second part is the response to
    the second derivative of the forces along the mode. The `guess` is the critical state,
    interpolated into the richer space.
    """
    branch, system = richer.solvers.branch(solution.line, guess.history), richer.system
    # A little before the critical point the richer space has a state, and a regular tangent.
    back = SETTINGS.bifurcation_offset * solution.line.span * np.append(guess.rate, 1.0)
    point = None if critical.kind == "fold" else branch.solve(guess.z - back)
    z = point.z if point else guess.z
    branch.load(z)
    indicators = ErrorIndicators(richer.model, solution.discretisation.model)
    try:
        branch.linearise(z)
        solver, forces = branch.newton.solver, branch.residual(z)
        if forces is None:
            raise LinearSolveFailed
        if guess.mode is None:
            assert critical.family is not None
            family = branch.family(critical.family)
            mode_errors = indicators.wave_interpolation_errors(family, family.softest().mode)
            state_errors = indicators.interpolation_errors(branch.expanded(z))
            return indicators.shares(
                normalised(mode_errors**2) + normalised(mode_errors * state_errors), error
            )
        # One step of inverse iteration adds the part of the mode that the lower degree lacks.
        mode = solver.solve(solver.balanced(system.mass * guess.mode))
        mode /= system.strain(mode)
        mode_errors = indicators.interpolation_errors(system.prolonged(mode))
        state_errors = indicators.interpolation_errors(
            branch.expanded(z) - system.prolonged(solver.solve(forces))
        )
        if critical.kind == "fold":
            return indicators.shares(mode_errors * state_errors, error)
        step = np.append(SETTINGS.branch_strain * mode, 0.0)
        ahead, behind = (branch.residual(z + sign * step) for sign in (1, -1))
        if ahead is None or behind is None:
            return indicators.shares(mode_errors**2, error)
        stiffening = (ahead - 2 * forces + behind) / SETTINGS.branch_strain**2
        adjoint = branch.equilibrium.project_out(solver.solve(stiffening), mode[None])
        return indicators.shares(
            mode_errors**2
            + state_errors * indicators.interpolation_errors(system.prolonged(adjoint)),
            error,
        )
    except LinearSolveFailed:
        return indicators.shares(indicators.interpolation_errors(branch.expanded(z)) ** 2, error)
