"""This module finds the eigenpairs of K v = λ M v nearest zero, for a diagonal mass M.

K is the tangent stiffness. SLEPc applies Lanczos's method to the symmetric operator M^½ K⁻¹ M^½,
whose eigenvalues of largest magnitude are the wanted 1/λ. M vanishes on prescribed unknowns,
multipliers and the fields of bending, so these add no eigenvalues, and every mode satisfies the
constraints.

If the linear solver is iterative, accurate solves are expensive. Approximate modes are then found
with loose solves, and polished by inverse iteration with a Rayleigh–Ritz projection.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from slepc4py import SLEPc

from elastocap.solvers import options
from elastocap.solvers.breakdown import translating_petsc_errors
from elastocap.solvers.linear.base import LinearSolveFailed, LinearSolver, Shell, orthonormal
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array, Operator

MAX_RESTARTS = 500

type Solve = Callable[[Array, float], Array]
"""A Solve returns the response to some forces, within a relative tolerance."""


@dataclass
class Modes:
    """A Modes holds eigenvalues in ascending order, and their vectors as rows of unit mass."""

    values: Array
    vectors: Array

    def lowest(self, count: int) -> "Modes":
        """Return the `count` lowest eigenpairs."""
        return Modes(self.values[:count], self.vectors[:count])

    def nearest_zero(self, count: int) -> "Modes":
        """Return the `count` eigenpairs nearest zero, in ascending order."""
        keep = np.sort(np.abs(self.values).argsort()[:count])
        return Modes(self.values[keep], self.vectors[keep])


def rayleigh_ritz(solver: LinearSolver, vectors: Array, mass: Array) -> tuple[Modes, Array]:
    """Return the Ritz pairs in the span of `vectors`, and the tangent times each Ritz vector."""
    try:
        basis = orthonormal(solver.comm, vectors, mass)
    except np.linalg.LinAlgError:
        raise LinearSolveFailed from None
    forces = np.array([solver.multiply(row) for row in basis])
    values, coefficients = solver.comm.bcast(
        np.linalg.eigh(solver.comm.allreduce(basis @ forces.T))
    )
    return Modes(values, coefficients.T @ basis), coefficients.T @ forces


class Eigenproblem:
    """An Eigenproblem computes the modes of an operator for one diagonal `mass`.

    `dimension` is the number of eigenvalues, which excludes the constraints and the rigid motions.
    Any failure raises `LinearSolveFailed`.
    """

    def __init__(self, operator: Operator, mass: Array) -> None:
        self._comm, self.mass, self._sqrt_mass = operator.comm, mass, np.sqrt(mass)
        self._inverse_sqrt_mass = np.divide(1, self._sqrt_mass, where=mass > 0, out=0 * mass)
        constraints = np.count_nonzero(operator.multiplier_mass) - operator.is_derived.sum()
        free = np.count_nonzero(mass) - constraints
        self.dimension = int(self._comm.allreduce(free)) - len(operator.rigid)
        self._generic = operator.generic_vector()
        self._latest_modes = np.zeros((0, len(mass)))

    def nearest_zero(self, solver: LinearSolver, count: int, tolerance: float) -> Modes:
        """Return the `count` eigenpairs nearest zero, with the multipliers left at zero."""
        solve = partial(solver.solve, tolerance=tolerance / 10)
        return self._lanczos(solve, self._start(solver), count, tolerance)

    def approximate_modes(self, solver: LinearSolver, count: int, tolerance: float) -> Modes:
        """Return the `count` eigenpairs nearest zero to a loose `tolerance`, with multipliers.

        Without factors, the modes are computed with loose solves and then polished. If polishing
        does not converge, they are computed again with iteratively refined solves.
        """
        if solver.factorises:
            return self._modes_with_multipliers(solver, solver.solve, count, tolerance)
        rough = self._modes_with_multipliers(solver, solver.solve, count, SETTINGS.unpolished_modes)
        refining = partial(solver.solve_for_motion, strain=self._norm)
        polished = self._polished(solver, rough.vectors)
        modes = polished or self._modes_with_multipliers(solver, refining, count, tolerance)
        self._latest_modes = modes.vectors
        return modes

    def _norm(self, x: Array) -> float:
        """Return the norm of x that the mass defines."""
        return float(np.sqrt(self._comm.allreduce(x**2 @ self.mass)))

    def _modes_with_multipliers(
        self, solver: LinearSolver, respond: Solve, count: int, tolerance: float
    ) -> Modes:
        """Return the eigenpairs nearest zero, including the multipliers of their vectors.

        Lanczos's vectors lack the unknowns without mass. These are recovered from the responses
        that `respond` gave during the iteration.
        """
        loads: list[Array] = []
        responses: list[Array] = []

        def solve(forces: Array) -> Array:
            responses.append(respond(forces, tolerance))
            loads.append(self._inverse_sqrt_mass * forces)
            return responses[-1]

        modes = self._lanczos(solve, self._start(solver), count, tolerance)
        if solver.factorises and not solver.mixed:
            return modes
        # The modes combine the loads, so the responses give a step of inverse iteration for free.
        coefficients = self._coefficients(self._sqrt_mass * modes.vectors, np.array(loads))
        vectors = modes.values[:, None] * (coefficients @ np.array(responses))
        vectors /= np.sqrt(self._comm.allreduce(vectors**2 @ self.mass))[:, None]
        return Modes(modes.values, vectors)

    def _polished(self, solver: LinearSolver, vectors: Array) -> Modes | None:
        """Return the modes that result from improving approximate `vectors` by inverse iteration.

        Loose solves leave traces of stiff modes in the vectors, which weigh heavily in a slender
        body. The result is None if the eigenvalue nearest zero does not converge, as happens
        between modes of both signs.
        """
        modes, forces = rayleigh_ritz(solver, vectors, self.mass)
        for tolerance in SETTINGS.polishing:
            previous_values = modes.values
            residuals = forces - previous_values[:, None] * self.mass * modes.vectors
            errors = np.array([solver.solve(row, tolerance) for row in residuals])
            modes, forces = rayleigh_ritz(solver, modes.vectors - errors, self.mass)
            changes = self._comm.bcast(np.abs(modes.values / previous_values - 1))
            is_settled = changes[np.abs(modes.values).argmin()] <= SETTINGS.eigenvalue_change
            if is_settled and changes.max() <= SETTINGS.other_eigenvalues_change:
                break
        return modes if is_settled else None

    def _start(self, solver: LinearSolver) -> Array:
        """Return the starting vector for Lanczos's method.

        It is the solver's soft shape if there is one, and otherwise a generic vector. The soft
        shape is random and may by chance lack the softest mode, so the latest modes are added to
        it.
        """
        if (soft := solver.eigenproblem_start) is None:
            return solver.without_rigid_motion(self._generic)
        signs = np.sign(self._comm.allreduce(self._latest_modes @ (self.mass * soft)))
        return solver.without_rigid_motion(
            soft + SETTINGS.previous_modes_weight * self._norm(soft) * signs @ self._latest_modes
        )

    def _coefficients(self, rows: Array, basis: Array) -> Array:
        """Return the matrix S for which `rows` = S `basis`, by least squares."""
        gram, products = (self._comm.allreduce(basis @ other.T) for other in (basis, rows))
        return np.asarray(np.linalg.lstsq(gram, products, rcond=1e-10)[0].T)

    def _lanczos(
        self, solve: Callable[[Array], Array], start: Array, count: int, tolerance: float
    ) -> Modes:
        """Return the `count` eigenpairs nearest zero, given a function `solve` that applies K⁻¹."""
        failures: list[LinearSolveFailed] = []

        def inverse(y: Array) -> Array:
            try:
                if not failures:
                    return np.asarray(self._sqrt_mass * solve(self._sqrt_mass * y))
            except LinearSolveFailed as failure:  # It must not unwind through SLEPc.
                failures.append(failure)
            return y

        eps = self._eigensolver(inverse, tolerance)
        basis_size = max(2 * count + 2, 4 if tolerance > 1e-3 else 12)
        eps.setDimensions(count, min(basis_size, self.dimension + 1))
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        values, rows = self._eigenpairs(eps, count, self._sqrt_mass * start)
        if failures:
            raise failures[0]
        return self._modes(1 / values, rows)

    def _modes(self, values: Array, rows: Array) -> Modes:
        """Sort the eigenpairs, and convert their `rows` from M^½ v to v."""
        order = np.argsort(values)
        return Modes(values[order], rows[order] * self._inverse_sqrt_mass)

    def _eigensolver(self, action: Any, tolerance: float) -> Any:
        """Create a SLEPc solver for the symmetric operator that the function `action` applies."""
        eps = SLEPc.EPS().create(self._comm)
        eps.setOperators(Shell(action).as_matrix(len(self._sqrt_mass), self._comm))
        eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
        eps.setTolerances(tolerance, MAX_RESTARTS)
        return eps

    def _eigenpairs(self, eps: Any, count: int, start: Array) -> tuple[Array, Array]:
        """Run `eps` from the vector `start`, destroy it, and return `count` values and vectors."""
        matrix = eps.getOperators()[0]
        vector = matrix.createVecRight()
        vector.array[:] = start
        eps.setInitialSpace([vector])
        options.apply(eps)
        with translating_petsc_errors(self._comm, lambda cause: _abandon(eps, cause)):
            eps.solve()
        values, rows = [], []
        for i in range(min(count, eps.getConverged())):
            values.append(eps.getEigenpair(i, vector).real)
            rows.append(np.array(vector.array_r))
        for petsc_object in (eps, matrix, vector):
            petsc_object.destroy()
        if len(values) < count:
            raise LinearSolveFailed
        return np.array(values), np.array(rows)


def _abandon(eps: Any, cause: str) -> LinearSolveFailed:
    """Keep a SLEPc solver that broke down from being freed, and return the error to raise.

    After a breakdown its work space is locked, and freeing it would raise another error.
    """
    eps.incRef()
    return LinearSolveFailed(f"SLEPc broke down: {cause}")
