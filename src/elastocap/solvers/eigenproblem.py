"""K v = λ M v by SLEPc, for a diagonal M.

M vanishes on prescribed unknowns and pressures, so they add no eigenvalues, and every mode
satisfies the constraints.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from slepc4py import SLEPc

from elastocap.solvers import options
from elastocap.solvers.breakdown import reported_as
from elastocap.solvers.iterative import IterativeSolver
from elastocap.solvers.linear import LinearSolveFailed, LinearSolver, Shell
from elastocap.solvers.system import Array, Operator

MAX_RESTARTS = 500
MAX_LOBPCG_STEPS = 2000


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


class Eigenproblem:
    """`dimension` is the number of eigenvalues. A failure is a `LinearSolveFailed`."""

    def __init__(self, operator: Operator, mass: Array) -> None:
        self._comm, self.mass, self._root = operator.comm, mass, np.sqrt(mass)
        self._inverse_root = np.divide(1, self._root, where=mass > 0, out=0 * mass)
        free = np.count_nonzero(mass) - np.count_nonzero(operator.pressure_mass)
        self.dimension = int(self._comm.allreduce(free)) - len(operator.rigid)
        self._generic = operator.generic_vector()

    def by_inverse(self, solver: LinearSolver, count: int, tolerance: float) -> Modes:
        """Those nearest zero, as the largest of M^½ K⁻¹ M^½."""
        failures: list[LinearSolveFailed] = []

        def inverse(y: Array) -> Array:
            try:
                if not failures:
                    return np.asarray(self._root * solver.solve(self._root * y, tolerance / 10))
            except LinearSolveFailed as failure:  # It must not unwind through SLEPc.
                failures.append(failure)
            return y

        eps = self._eigensolver(inverse, tolerance)
        basis = max(2 * count + 2, 4 if tolerance > 1e-3 else 12)
        eps.setDimensions(count, min(basis, self.dimension + 1))
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        start = self._root * solver.centred(self._generic)
        values, rows = self._eigenpairs(eps, count, start)
        if failures:
            raise failures[0]
        return self._modes(1 / values, rows)

    def by_multigrid(self, solver: IterativeSolver, count: int, tolerance: float) -> Modes:
        """The smallest, whatever their sign, by LOBPCG. M must be the true mass."""
        root, comm = self._root, self._comm
        top = comm.allreduce(solver.diagonal @ (root > 0)) / comm.allreduce(root @ root)

        def stiffness(y: Array) -> Array:
            x = solver.centred(self._inverse_root * y)
            # Whatever is not a free deformation is lifted out of the way.
            return np.asarray(
                self._inverse_root * solver.balanced(solver.multiply(x)) + top * (y - root * x)
            )

        def cycle(y: Array) -> Array:
            deforming = root * solver.centred(self._inverse_root * y)
            return np.asarray(root * solver.precondition(root * y) + (y - deforming) / top)

        eps = self._eigensolver(stiffness, tolerance)
        eps.setType(SLEPc.EPS.Type.LOBPCG)
        eps.setDimensions(count)
        eps.setLOBPCGBlockSize(count)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        transform = eps.getST()
        transform.setType(SLEPc.ST.Type.PRECOND)
        transform.setPreconditionerMat(eps.getOperators()[0])
        transform.getKSP().setType("preonly")
        transform.getKSP().getPC().setType("python")
        transform.getKSP().getPC().setPythonContext(Shell(cycle))
        # A test relative to λ would never end at a critical point: use a smooth mode's stiffness.
        start = cycle(cycle(root * solver.centred(self._generic)))
        typical = abs(comm.allreduce(start @ stiffness(start)) / comm.allreduce(start @ start))
        eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        eps.setTolerances(max(np.sqrt(tolerance) * typical, 1e-11 * top), MAX_LOBPCG_STEPS)
        values, rows = self._eigenpairs(eps, count, start)
        if tolerance > 1e-9 and np.abs(values).min() < 10 * tolerance * typical:
            return self.by_multigrid(solver, count, 1e-3 * tolerance)  # The sign is not certain.
        return self._modes(values, rows)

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
