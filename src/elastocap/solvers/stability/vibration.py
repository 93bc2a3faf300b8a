"""This module computes the lowest natural vibrations about a state.

SLEPc solves K v = ω² M v by shift-and-invert about zero, with the tangent stiffness K that the
linear solver holds and the consistent mass M. The rigid motions and the modes that are known
already are projected out of every solve.
"""

from collections.abc import Callable

import numpy as np
from slepc4py import SLEPc

from elastocap.solvers.breakdown import translating_petsc_errors
from elastocap.solvers.linear.base import LinearSolveFailed, LinearSolver, Shell
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.eigenproblem import MAX_RESTARTS, Eigenproblem, Modes
from elastocap.solvers.system import Array

type Mass = Callable[[Array], Array]
"""A Mass returns the mass matrix times a vector of free unknowns."""


def vibrations(solver: LinearSolver, mass: Mass, count: int) -> Modes:
    """Return up to `count` modes, those with ω² nearest zero. `solver` must be up to date.

    Lanczos's method may miss the copies of a repeated eigenvalue. The search is therefore repeated
    among the remaining modes, until it finds none that is nearer to zero.
    """
    operator = solver.operator
    dimension = Eigenproblem(operator, operator.mass).dimension
    count, modes = min(count, dimension), Modes(np.zeros(0), np.zeros((0, len(operator.mass))))
    for seed in range(count + 1):
        if (remaining := dimension - len(modes.values)) < 1:
            break
        known = np.vstack([operator.rigid, modes.vectors])
        new_modes = _nearest(solver, mass, known, 1 if seed else count, remaining, seed)
        if seed and abs(new_modes.values[0]) > np.sort(np.abs(modes.values))[count - 1] * (
            1 - SETTINGS.resolution
        ):
            break
        order = np.argsort(values := np.append(modes.values, new_modes.values))
        modes = Modes(values[order], np.vstack([modes.vectors, new_modes.vectors])[order])
    return modes.nearest_zero(count)


def _nearest(
    solver: LinearSolver, mass: Mass, known: Array, count: int, dimension: int, seed: int
) -> Modes:
    """Return the `count` modes nearest zero that are M-orthogonal to the rows of `known`.

    `dimension` is the number of all such modes, and `seed` chooses the starting vector.
    """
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
    with translating_petsc_errors(
        comm, lambda cause: LinearSolveFailed(f"SLEPc broke down: {cause}")
    ):
        eps.solve()
    values, rows = [], []
    for index in range(min(count, eps.getConverged())):
        values.append(eps.getEigenpair(index, vector).real)
        rows.append(np.array(vector.array_r))
    for petsc_object in (eps, vector, *matrices):
        petsc_object.destroy()
    if failures or len(values) < count:
        raise LinearSolveFailed("the vibrations did not converge")
    return Modes(np.array(values), np.array(rows))
