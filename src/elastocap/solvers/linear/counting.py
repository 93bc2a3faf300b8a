"""This module counts the unstable modes of a tangent that is too large to factorise.

Conjugate gradients cannot reduce the component of a random force along an unstable mode without
meeting negative curvature. If they converge to 10⁻⁸ without meeting any, the matrix is therefore
positive definite. At a million unknowns, the chance that the forces miss a mode is 10⁻⁵. Conjugate
gradients cannot handle constraints, so a penalty replaces the multipliers. A state that is stable
with the penalty is also stable with the multipliers.

Where conjugate gradients meet negative curvature, a spring is added that holds that direction, and
they start again, up to 32 times. A spring is a vector s that adds s sᵀ to the matrix. With the
springs as the columns of U, the constrained tangent A has as many negative eigenvalues as the small
matrix I + UᵀA⁻¹U, by Haynsworth's inertia formula. This counts the modes, and excludes those that
exist only with the penalty.

If the count cannot be finished, its result is a lower bound. An LDLᵀ factorisation then decides if
the solver has one to fall back on. Otherwise the state is unstable if a mode was found, and
undecided if none was.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from elastocap.solvers.linear.base import Inertia, LinearSolver, Shell
from elastocap.solvers.linear.deflation import Deflation
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

type Map = Callable[[Array], Array]
type Penalised = Callable[[float, Array], Array]
"""This function takes a penalty's strength and a vector, and applies the penalised tangent."""


class Count(NamedTuple):
    """A Count holds the number of unstable modes, and the vectors that were found on the way.

    Attributes:
        inertia: The number of negative eigenvalues, and whether it is certain.
        soft: A vector in which the modes with eigenvalues nearest zero stand out, however local
            they are.
        deflation: One spring for each unstable mode, if there are any and their count is certain.
    """

    inertia: Inertia
    soft: Array | None = None
    deflation: Deflation | None = None


class _SpringCount(NamedTuple):
    """A _SpringCount tells which springs the constrained tangent needs to be stable.

    Each row of `needed` holds the weights of a combination of springs that holds one unstable mode.
    The count is `certain` if the error of the solves cannot have changed it.
    """

    needed: Array
    certain: bool


class _SearchResult(NamedTuple):
    """A _SearchResult holds the result of one run of conjugate gradients.

    `direction` is the first search direction with negative curvature, if there was one.
    """

    converged: bool
    direction: Array | None
    solution: Array


def count_negative(solver: LinearSolver, stiffness: Penalised, cycle: Map, limit: int) -> Count:
    """Count the negative eigenvalues of the solver's tangent under its constraints.

    `stiffness` applies the penalised tangent, `cycle` is a positive definite preconditioner, and
    `limit` is the greatest number of iterations in each run of conjugate gradients. With
    multipliers, weak penalties are tried first, and each is allowed only a few springs.
    """
    early_attempts = SETTINGS.early_attempts if solver.mixed else ()
    for penalty, max_springs in [
        *early_attempts,
        (SETTINGS.strongest_penalty, SETTINGS.max_springs),
    ]:
        stiffened = _StiffnessWithSprings(solver, partial(stiffness, penalty), cycle)
        outcome = stiffened.search(limit)
        while outcome.direction is not None and len(stiffened.springs) < max_springs:
            stiffened.add_spring(outcome.direction)
            outcome = stiffened.search(limit)
        if outcome.direction is None:
            break
    spring_count, responses = _count_on_springs(solver, stiffened.springs)
    if not outcome.converged:
        return Count(Inertia(len(spring_count.needed), certain=False))
    soft = _random_combination(solver, [outcome.solution, *responses])
    deflation = None
    if spring_count.certain and len(spring_count.needed):
        springs = spring_count.needed @ stiffened.springs
        deflation = Deflation.from_responses(solver.comm, springs, spring_count.needed @ responses)
    return Count(Inertia(len(spring_count.needed), spring_count.certain), soft, deflation)


def _count_on_springs(solver: LinearSolver, springs: Array) -> tuple[_SpringCount, Array]:
    """Return which of the `springs` the constrained tangent needs, and its responses to them.

    The responses A⁻¹U are refined until the count is certain, or the refinements are used up.
    """
    responses = np.zeros_like(springs)
    spring_count = _SpringCount(np.zeros((0, len(springs))), certain=not len(springs))
    for _ in range(SETTINGS.max_refinements):
        if spring_count.certain:
            break
        for spring, response in zip(springs, responses, strict=True):
            response += solver.solve(spring - solver.multiply(response), SETTINGS.spring_solve)
        spring_count = _needed_springs(solver, springs, responses)
    return spring_count, responses


def _needed_springs(solver: LinearSolver, springs: Array, responses: Array) -> _SpringCount:
    """Return the eigenvectors of I + UᵀA⁻¹U that have negative eigenvalues.

    The `responses` approximate A⁻¹U, and their residuals give a correction of first order. The
    result is certain if that correction is too small to change the sign of an eigenvalue.
    """
    residuals = springs - np.array([solver.multiply(response) for response in responses])
    uncorrected = np.eye(len(springs)) + solver.comm.allreduce(springs @ responses.T)
    correction = solver.comm.allreduce(responses @ residuals.T)

    corrected = uncorrected + correction
    eigenvalues, eigenvectors = np.linalg.eigh((corrected + corrected.T) / 2)
    scaled = eigenvectors / np.sqrt(np.abs(eigenvalues))
    relative_error = np.linalg.norm(scaled.T @ correction @ scaled, 2)
    return solver.comm.bcast(
        _SpringCount(
            eigenvectors.T[eigenvalues < 0], bool(relative_error < SETTINGS.max_count_error)
        )
    )


def _random_combination(solver: LinearSolver, shapes: list[Array]) -> Array:
    """Return a sum of the normalised `shapes`, with random weights so that they do not cancel."""
    sizes = np.sqrt(solver.comm.allreduce(np.square(shapes) @ solver.operator.mass))
    weights = np.random.default_rng(0).uniform(0.5, 1, len(shapes))
    return np.asarray(weights / np.maximum(sizes, 1e-300) @ np.array(shapes))


class _StiffnessWithSprings:
    """This matrix is the penalised tangent plus s sᵀ for each row s of `springs`."""

    def __init__(self, solver: LinearSolver, stiffness: Map, cycle: Map) -> None:
        self._solver, self._comm = solver, solver.comm
        self._stiffness, self._cycle = stiffness, cycle
        self._diagonal = solver.diagonal * (solver.operator.mass > 0)
        self.springs = self._responses = np.zeros((0, len(self._diagonal)))
        self._flexibility = np.zeros((0, 0))
        self._negative_direction: Array | None = None

    def add_spring(self, direction: Array) -> None:
        """Add a spring that reverses the negative curvature along `direction`.

        The directions that are conjugate to it keep their curvature.
        """
        forces = self._multiply(direction)
        spring = forces * np.sqrt(2 / abs(self._comm.allreduce(forces @ direction)))
        self.springs = np.vstack([self.springs, spring])
        self._responses = np.vstack([self._responses, self._cycle(spring)])
        products = self._comm.allreduce(self.springs @ self._responses.T)
        self._flexibility = np.eye(len(products)) + products

    def _multiply(self, x: Array) -> Array:
        """Return the matrix times `x`, and remember the first `x` that has negative curvature."""
        forces = self._stiffness(x) + self._comm.allreduce(self.springs @ x) @ self.springs
        # PETSc stops only where the curvature changes sign, and does not tell the direction.
        if self._negative_direction is None and self._comm.allreduce(x @ forces) < 0:
            self._negative_direction = x.copy()
        return np.asarray(forces)

    def _precondition(self, forces: Array) -> Array:
        """Apply the multigrid cycle, corrected for the springs by Woodbury's formula."""
        stretches = self._comm.allreduce(self._responses @ forces)
        tensions = np.linalg.solve(self._flexibility, stretches)
        return np.asarray(self._cycle(forces) - tensions @ self._responses)

    def search(self, limit: int) -> _SearchResult:
        """Run at most `limit` iterations of conjugate gradients for a random force."""
        size, self._negative_direction = len(self._diagonal), None
        matrix = Shell(self._multiply).as_matrix(size, self._comm)
        cg = PETSc.KSP().create(self._comm)
        cg.setOperators(matrix)
        cg.setType("cg")
        cg.setNormType(PETSc.KSP.NormType.NATURAL)
        cg.setTolerances(rtol=SETTINGS.definite_solve, atol=0.0, divtol=1e30, max_it=limit)
        cg.getPC().setType("python")
        cg.getPC().setPythonContext(Shell(self._precondition))
        solution, forces = matrix.createVecs()
        noise = np.random.default_rng([self._comm.rank, len(self.springs)]).normal(size=size)
        forces.array[:] = self._solver.balanced(np.sqrt(self._diagonal) * noise)
        cg.solve(forces, solution)
        converged = cg.getConvergedReason() > 0 and self._negative_direction is None
        outcome = _SearchResult(converged, self._negative_direction, np.array(solution.array_r))
        for petsc_object in (cg, matrix, solution, forces):
            petsc_object.destroy()
        return outcome
