"""The lowest vibrations about a state: K v = ω² M v by SLEPc, without the rigid motions."""

from collections.abc import Callable

import numpy as np
from slepc4py import SLEPc

from elastocap.solvers.breakdown import reported_as
from elastocap.solvers.linear.base import LinearSolveFailed, LinearSolver, Shell
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.eigenproblem import MAX_RESTARTS, Eigenproblem, Modes
from elastocap.solvers.system import Array

type Mass = Callable[[Array], Array]
"""The mass matrix times a vector of free unknowns."""


def vibrations(solver: LinearSolver, mass: Mass, count: int) -> Modes:
    """Up to `count` values of ω², those nearest zero. The `solver` must be up to date.

    Lanczos's method may miss the copies of a repeated one. So the search goes on among the modes
    that are left, until it finds none that is lower.
    """
    operator = solver.operator
    dimension = Eigenproblem(operator, operator.mass).dimension
    count, found = min(count, dimension), Modes(np.zeros(0), np.zeros((0, len(operator.mass))))
    for seed in range(count + 1):
        if (left := dimension - len(found.values)) < 1:
            break
        known = np.vstack([operator.rigid, found.vectors])
        more = _nearest(solver, mass, known, 1 if seed else count, left, seed)
        if seed and abs(more.values[0]) > np.sort(np.abs(found.values))[count - 1] * (
            1 - SETTINGS.resolution
        ):
            break
        order = np.argsort(values := np.append(found.values, more.values))
        found = Modes(values[order], np.vstack([found.vectors, more.vectors])[order])
    return found.nearest_zero(count)


def _nearest(
    solver: LinearSolver, mass: Mass, known: Array, count: int, dimension: int, seed: int
) -> Modes:
    """Among the `dimension` modes that are orthogonal to the rows `known`."""
    comm, size = solver.comm, known.shape[1]
    momenta = np.reshape([mass(row) for row in known], known.shape)
    duals = np.linalg.solve(comm.allreduce(known @ momenta.T), momenta)
    failures: list[LinearSolveFailed] = []

    def inverse(forces: Array) -> Array:
        balanced = forces - comm.allreduce(known @ forces) @ duals
        try:
            x = solver.solve(balanced, SETTINGS.exact_modes / 100) * (solver.operator.mass > 0)
        except LinearSolveFailed as failure:  # It must not unwind through SLEPc.
            failures.append(failure)
            x = balanced
        return np.asarray(x - comm.allreduce(duals @ x) @ known)

    matrices = [Shell(action).as_matrix(size, comm) for action in (solver.multiply, mass)]
    eps = SLEPc.EPS().create(comm)
    eps.setOperators(*matrices)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setTarget(0.0)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setDimensions(count, min(2 * count + 12, dimension + 1))
    eps.setTolerances(SETTINGS.exact_modes, MAX_RESTARTS)
    transform = eps.getST()
    transform.setType(SLEPc.ST.Type.SINVERT)
    transform.setMatMode(SLEPc.ST.MatMode.SHELL)
    transform.getKSP().setType("preonly")
    transform.getKSP().getPC().setType("python")
    transform.getKSP().getPC().setPythonContext(Shell(inverse))
    vector = matrices[0].createVecRight()
    vector.array[:] = inverse(mass(solver.operator.generic_vector(seed)))
    eps.setInitialSpace([vector])
    with reported_as(comm, lambda cause: LinearSolveFailed(f"SLEPc broke down: {cause}")):
        eps.solve()
    values, rows = [], []
    for number in range(min(count, eps.getConverged())):
        values.append(eps.getEigenpair(number, vector).real)
        rows.append(np.array(vector.array_r))
    for petsc_object in (eps, vector, *matrices):
        petsc_object.destroy()
    if failures or len(values) < count:
        raise LinearSolveFailed("the vibrations did not converge")
    return Modes(np.array(values), np.array(rows))
