"""Stability from the inertia of LDLᵀ and from the eigenproblem K v = λ M v.

SLEPc works on M^½ K⁻¹ M^½. The mass vanishes on prescribed unknowns and pressures, so they
add no eigenvalues, and every mode satisfies the constraints.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from slepc4py import SLEPc

from elastocap.base.errors import SolverError
from elastocap.solvers import options
from elastocap.solvers.direct import DirectSolver
from elastocap.solvers.iterative import IterativeSolver
from elastocap.solvers.linear import LinearSolveFailed, LinearSolver, Shell, has_pressures
from elastocap.solvers.system import Array, Operator

# Unknowns from which multigrid is chosen, by the mesh's dimension and by mixed or not.
ITERATIVE_FROM = {(2, False): 2e6, (2, True): 2e6, (3, False): 6e4, (3, True): 2e5}


def make_solver(operator: Operator, method: str = "auto", symmetric: bool = True) -> LinearSolver:
    large = operator.size >= ITERATIVE_FROM[operator.dim, has_pressures(operator)]
    iterative = method == "iterative" or (method == "auto" and large)
    return (IterativeSolver if iterative else DirectSolver)(operator, symmetric)


@dataclass
class Modes:
    """Eigenvalues in ascending order, with their vectors as rows of unit mass."""

    values: Array
    vectors: Array


class Stability:
    """Questions about the tangent that `solver` was last updated with."""

    def __init__(self, solver: LinearSolver, by_inertia: bool = True) -> None:
        self.solver, self.operator, self._by_inertia = solver, solver.operator, by_inertia
        options.try_out(SLEPc.EPS().create(solver.comm))
        self._root = np.sqrt(self.operator.mass)
        self._inverse_root = np.divide(1, self._root, where=self._root > 0, out=0 * self._root)
        counts = [np.count_nonzero(m) for m in (self.operator.mass, self.operator.pressure_mass)]
        self._dimension = int(solver.comm.allreduce(counts[0] - counts[1])) - len(solver.pins)
        self._start = self._root * solver.centred(self.operator.generic_vector())

    @property
    def _preconditioned(self) -> bool:
        return isinstance(self.solver, IterativeSolver) and not self.solver.mixed

    def assess(self) -> tuple[int, float]:
        """The number of unstable modes, and the eigenvalue nearest zero."""
        count = self.solver.negative_count() if self._by_inertia else None
        if count is None:
            wanted, tolerance = 1, 1e-5 if self._preconditioned else 1e-3
            values = self.lowest(wanted, tolerance).values
            while values[-1] < 0 and wanted < self._dimension:
                wanted = 2 * len(values) + 1
                values = self.lowest(wanted, tolerance).values
            return int((values < 0).sum()), float(values[np.abs(values).argmin()])
        if count < 0:
            raise SolverError(
                "the pressure has modes that no displacement feels: the mesh is too coarse "
                "between the supports for the mixed formulation"
            )
        return count, float(self.nearest(1, 1e-2).values[0])

    def nearest(self, count: int, tolerance: float = 1e-7) -> Modes:
        """The `count` eigenpairs nearest the solver's shift, which is normally zero."""
        count = min(count, self._dimension)
        if count < 1:
            return Modes(np.array([np.inf]), np.zeros((1, len(self._root))))
        if self._preconditioned:
            wanted = count
            while ((modes := self._by_multigrid(wanted, tolerance)).values >= 0).sum() < count:
                wanted += count + int((modes.values < 0).sum())
        else:
            modes = self._by_inverse(count, tolerance)
        keep = np.sort(np.abs(modes.values).argsort()[:count])
        return Modes(modes.values[keep] - self.solver.shift, modes.vectors[keep])

    def lowest(self, count: int = 1, tolerance: float = 1e-7) -> Modes:
        """The `count` smallest eigenpairs. The system must still be at the solver's state."""
        if self._preconditioned:
            return self._by_multigrid(count, tolerance)
        negative = self.solver.negative_count()
        if negative is None:
            # With no inertia to confirm it, a few neighbours of zero must stand for the rest.
            modes = self.nearest(count + 2, tolerance)
            return Modes(modes.values[:count], modes.vectors[:count])
        modes = self.nearest(count + negative if negative < 3 else count, tolerance)
        if (modes.values < 0).sum() < negative:
            shift = 4 * float(np.abs(modes.values).max())
            while self._negative_count_at(shift):
                shift *= 8
            modes = self.nearest(count, tolerance)
            self.solver.update()
        return Modes(modes.values[:count], modes.vectors[:count])

    def _negative_count_at(self, shift: float) -> int | None:
        if not shift < 1e30:
            raise LinearSolveFailed
        self.solver.update(shift)
        return self.solver.negative_count()

    def generic_direction(self, vectors: Array, seed: int = 0) -> Array:
        """A unit vector in the span of `vectors` that is the same for any basis of it."""
        weighted = self.operator.mass * self.operator.generic_vector(seed)
        parts = self.solver.comm.allreduce(vectors @ weighted)
        return np.asarray(parts / np.linalg.norm(parts) @ vectors)

    def _by_inverse(self, count: int, tolerance: float) -> Modes:
        failures = []

        def inverse(y: Array) -> Array:
            try:
                return np.asarray(self._root * self.solver.solve(self._root * y, tolerance / 10))
            except LinearSolveFailed as failure:  # It must not unwind through SLEPc.
                failures.append(failure)
                return y

        eps = self._eigensolver(inverse, count, tolerance)
        eps.setDimensions(
            count, min(max(2 * count + 2, 4 if tolerance > 1e-3 else 12), self._dimension + 1)
        )
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        values, rows = self._eigenpairs(eps, count, self._start)
        if failures:
            raise failures[0]
        order = np.argsort(1 / values)
        return Modes(1 / values[order], rows[order] * self._inverse_root)

    def _by_multigrid(self, count: int, tolerance: float) -> Modes:
        """LOBPCG, which descends to the smallest eigenvalues whatever their sign."""
        solver, root = self.solver, self._root
        assert isinstance(solver, IterativeSolver)
        top = solver.comm.allreduce(solver.diagonal @ (root > 0)) / solver.comm.allreduce(
            root @ root
        )

        def stiffness(y: Array) -> Array:
            x = solver.centred(self._inverse_root * y)
            # Whatever is not a free deformation is lifted out of the way.
            return np.asarray(
                self._inverse_root * solver.balanced(solver.multiply(x)) + top * (y - root * x)
            )

        def cycle(y: Array) -> Array:
            deforming = root * solver.centred(self._inverse_root * y)
            return np.asarray(root * solver.precondition(root * y) + (y - deforming) / top)

        eps = self._eigensolver(stiffness, count, tolerance)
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
        start = cycle(cycle(self._start))
        typical = abs(
            solver.comm.allreduce(start @ stiffness(start)) / solver.comm.allreduce(start @ start)
        )
        eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        eps.setTolerances(max(np.sqrt(tolerance) * typical, 1e-11 * top), 2000)
        values, rows = self._eigenpairs(eps, count, start)
        if tolerance > 1e-9 and np.abs(values).min() < 10 * tolerance * typical:
            return self._by_multigrid(count, 1e-3 * tolerance)  # The sign is not certain yet.
        order = np.argsort(values)
        return Modes(values[order], rows[order] * self._inverse_root)

    def _eigensolver(self, action: Any, count: int, tolerance: float) -> Any:
        eps = SLEPc.EPS().create(self.solver.comm)
        eps.setOperators(Shell(action).as_matrix(len(self._root), self.solver.comm))
        eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
        eps.setTolerances(tolerance, 500)
        return eps

    def _eigenpairs(self, eps: Any, count: int, start: Array) -> tuple[Array, Array]:
        matrix = eps.getOperators()[0]
        vector = matrix.createVecRight()
        vector.array[:] = start
        eps.setInitialSpace([vector])
        options.apply(eps)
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
