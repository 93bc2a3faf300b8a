"""Count the unstable modes of a tangent that is too large to factorise.

Conjugate gradients cannot reduce a random force's share along an unstable mode without meeting
negative curvature. If they converge, the matrix is positive definite. They know no constraint, so a
penalty stands in for the multipliers; what is stable with it is stable with them.

Where they do meet negative curvature, a spring holds that direction, until they converge. With the
k springs as the columns of U, the constrained tangent A then has as many negative eigenvalues as
the small matrix I + UᵀA⁻¹U (Haynsworth). Modes that only the penalty lets by drop out.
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
"""The product of a shape with the tangent that has a penalty of this strength."""


class Count(NamedTuple):
    """`soft` is a shape in which the modes nearest zero stand out, however local they are.

    `deflation` has a spring for each unstable mode, if there are any and their count is certain.
    """

    inertia: Inertia
    soft: Array | None = None
    deflation: Deflation | None = None


class _Trial(NamedTuple):
    """Of the springs. The rows of `needed` combine them into those that hold a mode."""

    needed: Array
    certain: bool


class _Outcome(NamedTuple):
    """Of conjugate gradients. `direction` is their first with negative curvature, if any."""

    converged: bool
    direction: Array | None
    solution: Array


def count_negative(solver: LinearSolver, stiffness: Penalised, cycle: Map, limit: int) -> Count:
    """`cycle` is the preconditioner, and `limit` is on the iterations of each search."""
    early = SETTINGS.early_attempts if solver.mixed else ()
    for penalty, most in [*early, (SETTINGS.strongest_penalty, SETTINGS.max_springs)]:
        stiffened = _StiffnessWithSprings(solver, partial(stiffness, penalty), cycle)
        outcome = stiffened.search(limit)
        while outcome.direction is not None and len(stiffened.springs) < most:
            stiffened.hold(outcome.direction)
            outcome = stiffened.search(limit)
        if outcome.direction is None:
            break
    trial, responses = _count_on_springs(solver, stiffened.springs)
    if not outcome.converged:
        return Count(Inertia(len(trial.needed), certain=False))
    soft = _blend(solver, [outcome.solution, *responses])
    deflation = None
    if trial.certain and len(trial.needed):
        springs = trial.needed @ stiffened.springs
        deflation = Deflation.from_responses(solver.comm, springs, trial.needed @ responses)
    return Count(Inertia(len(trial.needed), trial.certain), soft, deflation)


def _count_on_springs(solver: LinearSolver, springs: Array) -> tuple[_Trial, Array]:
    """Which of the `springs` the constrained tangent needs, and its responses to them."""
    responses = np.zeros_like(springs)
    trial = _Trial(np.zeros((0, len(springs))), certain=not len(springs))
    for _ in range(SETTINGS.max_refinements):
        if trial.certain:
            break
        for spring, response in zip(springs, responses, strict=True):
            response += solver.solve(spring - solver.multiply(response), SETTINGS.spring_solve)
        trial = _needed_among(solver, springs, responses)
    return trial, responses


def _needed_among(solver: LinearSolver, springs: Array, responses: Array) -> _Trial:
    """The negative axes of I + UᵀA⁻¹U: certain if the solves' error cannot change a sign."""
    remainders = springs - np.array([solver.multiply(response) for response in responses])
    plain = np.eye(len(springs)) + solver.comm.allreduce(springs @ responses.T)
    correction = solver.comm.allreduce(responses @ remainders.T)

    best = plain + correction
    values, axes = np.linalg.eigh((best + best.T) / 2)
    scaled = axes / np.sqrt(np.abs(values))
    doubt = np.linalg.norm(scaled.T @ correction @ scaled, 2)
    return solver.comm.bcast(_Trial(axes.T[values < 0], bool(doubt < SETTINGS.max_count_error)))


def _blend(solver: LinearSolver, shapes: list[Array]) -> Array:
    """A sum of the shapes at like sizes. Random weights keep them from cancelling."""
    sizes = np.sqrt(solver.comm.allreduce(np.square(shapes) @ solver.operator.mass))
    weights = np.random.default_rng(0).uniform(0.5, 1, len(shapes))
    return np.asarray(weights / np.maximum(sizes, 1e-300) @ np.array(shapes))


class _StiffnessWithSprings:
    """The stiffness plus s sᵀ for each row s of `springs`."""

    def __init__(self, solver: LinearSolver, stiffness: Map, cycle: Map) -> None:
        self._solver, self._comm = solver, solver.comm
        self._stiffness, self._cycle = stiffness, cycle
        self._diagonal = solver.diagonal * (solver.operator.mass > 0)
        self.springs = self._responses = np.zeros((0, len(self._diagonal)))
        self._flexibility = np.zeros((0, 0))
        self._softening: Array | None = None

    def hold(self, direction: Array) -> None:
        """Add a spring that reverses the curvature along `direction`, and no other's sign."""
        forces = self._multiply(direction)
        spring = forces * np.sqrt(2 / abs(self._comm.allreduce(forces @ direction)))
        self.springs = np.vstack([self.springs, spring])
        self._responses = np.vstack([self._responses, self._cycle(spring)])
        products = self._comm.allreduce(self.springs @ self._responses.T)
        self._flexibility = np.eye(len(products)) + products

    def _multiply(self, x: Array) -> Array:
        forces = self._stiffness(x) + self._comm.allreduce(self.springs @ x) @ self.springs
        # PETSc stops only where the curvature changes sign, and does not tell the direction.
        if self._softening is None and self._comm.allreduce(x @ forces) < 0:
            self._softening = x.copy()
        return np.asarray(forces)

    def _precondition(self, forces: Array) -> Array:
        """The cycle, with the springs by Woodbury's formula."""
        stretches = self._comm.allreduce(self._responses @ forces)
        tensions = np.linalg.solve(self._flexibility, stretches)
        return np.asarray(self._cycle(forces) - tensions @ self._responses)

    def search(self, limit: int) -> _Outcome:
        size, self._softening = len(self._diagonal), None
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
        converged = cg.getConvergedReason() > 0 and self._softening is None
        outcome = _Outcome(converged, self._softening, np.array(solution.array_r))
        for petsc_object in (cg, matrix, solution, forces):
            petsc_object.destroy()
        return outcome
