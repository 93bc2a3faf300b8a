"""K v = λ M v by SLEPc, for a diagonal M.

M vanishes on prescribed unknowns and multipliers, so they add no eigenvalues, and every mode
satisfies the constraints.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from slepc4py import SLEPc

from elastocap.solvers import options
from elastocap.solvers.breakdown import reported_as
from elastocap.solvers.linear.base import LinearSolveFailed, LinearSolver, Shell, orthonormal
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array, Operator

MAX_RESTARTS = 500

type Solve = Callable[[Array, float], Array]
"""The response to forces, within a tolerance."""


@dataclass
class Modes:
    """Eigenvalues in ascending order, with their vectors as rows of unit mass."""

    values: Array
    vectors: Array

    def lowest(self, count: int) -> "Modes":
        return Modes(self.values[:count], self.vectors[:count])

    def nearest_zero(self, count: int) -> "Modes":
        keep = np.sort(np.abs(self.values).argsort()[:count])
        return Modes(self.values[keep], self.vectors[keep])


def best_within(solver: LinearSolver, vectors: Array, mass: Array) -> tuple[Modes, Array]:
    """Rayleigh and Ritz's modes in the span of `vectors`, and the tangent times them."""
    try:
        basis = orthonormal(solver.comm, vectors, mass)
    except np.linalg.LinAlgError:
        raise LinearSolveFailed from None
    forces = np.array([solver.multiply(row) for row in basis])
    values, axes = solver.comm.bcast(np.linalg.eigh(solver.comm.allreduce(basis @ forces.T)))
    return Modes(values, axes.T @ basis), axes.T @ forces


class Eigenproblem:
    """`dimension` is the number of eigenvalues. A failure is a `LinearSolveFailed`."""

    def __init__(self, operator: Operator, mass: Array) -> None:
        self._comm, self.mass, self._root = operator.comm, mass, np.sqrt(mass)
        self._inverse_root = np.divide(1, self._root, where=mass > 0, out=0 * mass)
        constraints = np.count_nonzero(operator.multiplier_mass) - operator.is_derived.sum()
        free = np.count_nonzero(mass) - constraints
        self.dimension = int(self._comm.allreduce(free)) - len(operator.rigid)
        self._generic = operator.generic_vector()
        self._latest = np.zeros((0, len(mass)))

    def by_inverse(self, solver: LinearSolver, count: int, tolerance: float) -> Modes:
        """Those nearest zero, as the largest of M^½ K⁻¹ M^½. Their multipliers are left at zero."""
        solve = partial(solver.solve, tolerance=tolerance / 10)
        return self._lanczos(solve, self._start(solver), count, tolerance)

    def roughly(self, solver: LinearSolver, count: int, tolerance: float) -> Modes:
        """Like `by_inverse` for a loose `tolerance`, and with the multipliers."""
        if solver.factorises:
            return self._whole(solver, solver.solve, count, tolerance)
        rough = self._whole(solver, solver.solve, count, SETTINGS.unpolished_modes)
        refining = partial(solver.solve_for_motion, strain=self._norm)
        polished = self._polished(solver, rough.vectors)
        modes = polished or self._whole(solver, refining, count, tolerance)
        self._latest = modes.vectors
        return modes

    def _norm(self, x: Array) -> float:
        return float(np.sqrt(self._comm.allreduce(x**2 @ self.mass)))

    def _whole(self, solver: LinearSolver, respond: Solve, count: int, tolerance: float) -> Modes:
        """With the multipliers."""
        loads: list[Array] = []
        responses: list[Array] = []

        def solve(forces: Array) -> Array:
            responses.append(respond(forces, tolerance))
            loads.append(self._inverse_root * forces)
            return responses[-1]

        modes = self._lanczos(solve, self._start(solver), count, tolerance)
        if solver.factorises and not solver.mixed:
            return modes
        # The modes combine the loads, so the responses give a step of inverse iteration for free.
        shares = self._shares(self._root * modes.vectors, np.array(loads))
        vectors = modes.values[:, None] * (shares @ np.array(responses))
        vectors /= np.sqrt(self._comm.allreduce(vectors**2 @ self.mass))[:, None]
        return Modes(modes.values, vectors)

    def _polished(self, solver: LinearSolver, vectors: Array) -> Modes | None:
        """Remove what rough solves leave of stiff modes. In a slender body it weighs heavily.

        None if the eigenvalue nearest zero does not settle, as between modes of both signs.
        """
        modes, forces = best_within(solver, vectors, self.mass)
        for tolerance in SETTINGS.polishing:
            before = modes.values
            remainders = forces - before[:, None] * self.mass * modes.vectors
            errors = np.array([solver.solve(row, tolerance) for row in remainders])
            modes, forces = best_within(solver, modes.vectors - errors, self.mass)
            changes = self._comm.bcast(np.abs(modes.values / before - 1))
            is_settled = changes[np.abs(modes.values).argmin()] <= SETTINGS.settled
            if is_settled and changes.max() <= SETTINGS.others_settled:
                break
        return modes if is_settled else None

    def _start(self, solver: LinearSolver) -> Array:
        """A random shape may by chance lack the softest mode, so the latest ones are added."""
        if (soft := solver.soft_shape) is None:
            return solver.centred(self._generic)
        signs = np.sign(self._comm.allreduce(self._latest @ (self.mass * soft)))
        return solver.centred(
            soft + SETTINGS.latest_share * self._norm(soft) * signs @ self._latest
        )

    def _shares(self, rows: Array, basis: Array) -> Array:
        """The matrix S with `rows` = S `basis`."""
        overlap, products = (self._comm.allreduce(basis @ other.T) for other in (basis, rows))
        return np.asarray(np.linalg.lstsq(overlap, products, rcond=1e-10)[0].T)

    def _lanczos(
        self, solve: Callable[[Array], Array], start: Array, count: int, tolerance: float
    ) -> Modes:
        failures: list[LinearSolveFailed] = []

        def inverse(y: Array) -> Array:
            try:
                if not failures:
                    return np.asarray(self._root * solve(self._root * y))
            except LinearSolveFailed as failure:  # It must not unwind through SLEPc.
                failures.append(failure)
            return y

        eps = self._eigensolver(inverse, tolerance)
        basis = max(2 * count + 2, 4 if tolerance > 1e-3 else 12)
        eps.setDimensions(count, min(basis, self.dimension + 1))
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        values, rows = self._eigenpairs(eps, count, self._root * start)
        if failures:
            raise failures[0]
        return self._modes(1 / values, rows)

    def _modes(self, values: Array, rows: Array) -> Modes:
        order = np.argsort(values)
        return Modes(values[order], rows[order] * self._inverse_root)

    def _eigensolver(self, action: Any, tolerance: float) -> Any:
        eps = SLEPc.EPS().create(self._comm)
        eps.setOperators(Shell(action).as_matrix(len(self._root), self._comm))
        eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
        eps.setTolerances(tolerance, MAX_RESTARTS)
        return eps

    def _eigenpairs(self, eps: Any, count: int, start: Array) -> tuple[Array, Array]:
        matrix = eps.getOperators()[0]
        vector = matrix.createVecRight()
        vector.array[:] = start
        eps.setInitialSpace([vector])
        options.apply(eps)
        with reported_as(self._comm, lambda cause: _abandon(eps, cause)):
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
    """After a breakdown its work space is locked, and freeing it would raise again."""
    eps.incRef()
    return LinearSolveFailed(f"SLEPc broke down: {cause}")
