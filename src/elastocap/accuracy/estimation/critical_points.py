"""The error of a critical value, from the same critical point at the next degree."""

from contextlib import suppress
from functools import partial

import numpy as np

from elastocap.accuracy.estimation.findings import Finding
from elastocap.accuracy.estimation.measures import LEAST_SHARE, SAFETY
from elastocap.accuracy.estimation.relocating import CriticalState, relocate
from elastocap.accuracy.estimation.shares import Shares, normalised
from elastocap.base.errors import SolverError
from elastocap.discrete.transfer import Transfer
from elastocap.meshes.cells import Array
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.steppers.ramp import RampStepper
from elastocap.solvers.continuation.steppers.stepper import converged_steps
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS

# The error that is assumed where the next degree has no such point nearby, as a share of the value.
UNKNOWN_ERROR = 0.1


def critical_finding(solution: Solution, critical: Critical, richer: Discretisation) -> Finding:
    value = critical.point.t
    transfer = Transfer(solution.system, richer.system)
    guess = CriticalState.of(solution.branch, critical).transferred(transfer, solution.line)
    # A distant end of the stage must not loosen the tolerance, but a value may be zero.
    scale = max(abs(value), LEAST_SHARE**2 * solution.line.span)
    if solution.system.is_smooth or critical.family is not None:
        located = relocate(richer.solvers.branch(solution.line, guess.history), critical, guess)
        found = None if located is None else float(located.z[-1])
    else:
        found = _with_contact(solution, critical, richer, UNKNOWN_ERROR * scale)
    error = UNKNOWN_ERROR * scale if found is None else SAFETY * abs(found - value)
    if critical.blurred:
        error = max(error, critical.uncertainty)
    shares = partial(_shares, solution, critical, richer, guess, error / scale)
    return Finding(f"the {critical.kind}", float(error), scale, shares)


def _with_contact(
    solution: Solution, critical: Critical, richer: Discretisation, reach: float
) -> float | None:
    """Return the critical value that a ramp in the richer space meets within `reach`, if any.

    The stiffness of a contact jumps, so no secant would find it. The ramp sets out on whichever
    side the body has the state that leads to the critical point.
    """
    value, stable = critical.point.t, critical.unstable_before
    for way in (1.0, -1.0):
        start = np.append(critical.point.x, value - way * reach)
        before = solution.branch.settle(start, Task(fresh=True, downhill=not stable))
        if before is None or before.unstable != stable:
            continue
        if (moved := solution._replace(point=before).solved_in(richer)) is None:
            continue
        stepper = RampStepper(moved.branch, moved.point, [value + way * reach], "stop")
        with suppress(SolverError):
            for event in converged_steps(stepper):
                if isinstance(event, Critical) and event.kind == critical.kind:
                    return event.point.t
    return None


def _shares(
    solution: Solution, critical: Critical, richer: Discretisation, at: CriticalState, error: float
) -> Array:
    """The eigenvalue errs by what the cells miss of its mode, and of the state that it feels."""
    branch, system = richer.solvers.branch(solution.line, at.history), richer.system
    # A little before the critical point the richer space has a state, and a regular tangent.
    back = SETTINGS.beside * solution.line.span * np.append(at.rate, 1.0)
    point = None if critical.kind == "fold" else branch.solve(at.z - back)
    z = point.z if point else at.z
    branch.load(z)
    cells = Shares(richer.model, solution.discretisation.model)
    try:
        branch.linearise(z)
        solver, forces = branch.newton.solver, branch.residual(z)
        if forces is None:
            raise LinearSolveFailed
        if at.mode is None:
            assert critical.family is not None
            family = branch.family(critical.family)
            of_mode = cells.missed_of_wave(family, family.softest().mode)
            of_state = cells.missed(branch.expanded(z))
            return cells.of(normalised(of_mode**2) + normalised(of_mode * of_state), error)
        mode = solver.solve(solver.balanced(system.mass * at.mode))
        mode /= system.strain(mode)
        of_mode = cells.missed(system.prolonged(mode))
        of_state = cells.missed(branch.expanded(z) - system.prolonged(solver.solve(forces)))
        if critical.kind == "fold":
            return cells.of(of_mode * of_state, error)
        step = np.append(SETTINGS.branch_strain * mode, 0.0)
        ahead, behind = (branch.residual(z + way * step) for way in (1, -1))
        if ahead is None or behind is None:
            return cells.of(of_mode**2, error)
        stiffening = (ahead - 2 * forces + behind) / SETTINGS.branch_strain**2
        adjoint = branch.equilibrium.without(solver.solve(stiffening), mode[None])
        return cells.of(of_mode**2 + of_state * cells.missed(system.prolonged(adjoint)), error)
    except LinearSolveFailed:
        return cells.of(cells.missed(branch.expanded(z)) ** 2, error)
