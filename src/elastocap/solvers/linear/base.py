"""This module defines the base class of the solvers for linear systems with the tangent.

The matrix is K + shift·M, where K is the tangent stiffness and M is the diagonal mass. Vectors are
NumPy arrays of this rank's unknowns, and a set of vectors is stored as the rows of an array.

The supports may leave some rigid motions free. With these as the columns of Z, they are removed
from a solution x by the constraint Cᵀx = 0, where C = MZ. This constraint applies no force to a
body in equilibrium. The matrix itself is made regular by one spring for each rigid motion, at an
unknown that is called a pin. The solvers undo the effect of these springs exactly. If contact may
hold the body, each tangent has its own Z.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from elastocap.base.errors import SolverError
from elastocap.solvers import options
from elastocap.solvers.breakdown import translating_petsc_errors
from elastocap.solvers.linear.remainder import gmres
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array, Operator, Product

type Strain = Callable[[Array], float]


class LinearSolveFailed(Exception):
    """A linear solve has failed, so the step that needed it should be shortened."""


class Inertia(NamedTuple):
    """An Inertia holds the number of negative eigenvalues of the tangent under all constraints.

    The number is only a lower bound unless it is `certain`.
    """

    negative: int
    certain: bool


def orthonormal(comm: Any, rows: Array, weights: Array | float = 1.0) -> Array:
    """Return the Gram-Schmidt basis of distributed `rows`, in the inner product with `weights`."""
    gram_matrix = comm.allreduce(rows * weights @ rows.T)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(gram_matrix)) @ rows)


def product(matrix: Any, x: Array, transposed: bool = False) -> Array:
    """Return a PETSc `matrix`, or its transpose, times this rank's part `x` of a vector."""
    right, left = matrix.createVecs()
    given, result = (left, right) if transposed else (right, left)
    given.array[:] = x
    (matrix.multTranspose if transposed else matrix.mult)(given, result)
    values = np.array(result.array_r)
    left.destroy()
    right.destroy()
    return values


def row_norms(matrix: Any, power: int) -> Array:
    """Return the sum of |entry| to the given `power` for each of this rank's rows of a matrix."""
    starts, _, values = matrix.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.bincount(rows, np.abs(values) ** power, len(starts) - 1)


def _set_up_error(cause: str) -> SolverError:
    return SolverError(f"PETSc could not set up the linear solver: {cause}")


def has_multipliers(operator: Operator) -> bool:
    """Return whether the operator has Lagrange multipliers, such as pressures, on any rank."""
    return bool(operator.comm.allreduce(operator.multiplier_mass.sum()))


def _independent_columns(matrix: Array, count: int) -> Array:
    """Return the first `count` pivots of a QR factorisation with column pivoting.

    SciPy has one, but loading it would take a tenth of the time of a small run.
    """
    remainder = np.array(matrix)
    pivots: list[int] = []
    for _ in range(min(count, matrix.shape[1])):
        squares = np.einsum("ij,ij->j", remainder, remainder)
        squares[pivots] = -1.0
        pivots.append(best := int(squares.argmax()))
        if squares[best] > 0:
            remainder -= np.outer(
                remainder[:, best], remainder[:, best] @ remainder / squares[best]
            )
    return np.array(pivots, dtype=int)


class LinearSolver:
    """A LinearSolver solves with K + shift·M at the state of its last `update`.

    If it cannot count the negative eigenvalues itself, its `fallback` may factorise the same matrix
    to count them.

    Attributes:
        mixed: Whether there are Lagrange multipliers.
        updates: The number of tangents that have been assembled.
        ready: Whether the last `update` succeeded.
        is_tangent: Whether the matrix is K itself, without a shift or damping.
        motions: The free rigid motions as rows, orthonormal with respect to the mass.
        constraints: The rows of Cᵀ, which are those motions times the mass.
        pins: A unit row for each unknown at which a spring holds the rigid motions.
        springs: The stiffnesses of those springs.
        diagonal: The magnitudes of the diagonal entries of K.
    """

    factorises = False
    """This tells whether solves are exact, whatever their tolerance."""

    def __init__(self, operator: Operator, symmetric: bool) -> None:
        self.symmetric, self.mixed = symmetric, has_multipliers(operator)
        self.operator, self.comm, self.updates = operator, operator.comm, 0
        self.shift, self.ready, self.is_tangent = 0.0, False, True
        self._remove(operator.rigid)
        self.ksp = PETSc.KSP().create(self.comm)
        self.matrix: Any = None
        self._remainders: list[Product] = []
        self.fallback: LinearSolver | None = None
        options.check_options(PETSc.KSP().create(self.comm), self.prefix)

    @property
    def prefix(self) -> str:
        """Return the prefix of this solver's PETSc options."""
        return ""

    @property
    def needs_current_tangent(self) -> bool:
        """Return whether Newton's method must assemble its last tangent unusually near the
        solution.
        """
        return False

    def close(self) -> None:
        """Free the PETSc objects at once. In parallel, Python's collector only queues them."""
        if self.fallback:
            self.fallback.close()
        self.ksp.destroy()
        if self.matrix is not None:
            for vector in (self._x, self._b, *self._factor_and_product):
                vector.destroy()
        self.operator.release()
        PETSc.garbage_cleanup(self.comm)

    def _remove(self, rigid: Array) -> None:
        """Constrain the motions that the rows of `rigid` span."""
        self._rigid = self.motions = rigid
        if len(rigid):
            self.motions = orthonormal(self.comm, rigid, self.operator.mass)
        self.constraints = self.motions * self.operator.mass
        self.pins = self._pins()

    def _pins(self) -> Array:
        """Return one unit row for each rigid motion, at unknowns that together hold all motions.

        Each rank proposes its best unknowns, and the pins are chosen among these candidates.
        """
        pins = np.zeros_like(self.motions)
        if count := len(pins):
            local_candidates = _independent_columns(self.motions, count)
            candidates = self.comm.allgather(self.motions[:, local_candidates])
            chosen = self.comm.bcast(_independent_columns(np.hstack(candidates), count))
            start = sum(columns.shape[1] for columns in candidates[: self.comm.rank])
            for row, column in enumerate(chosen - start):
                if 0 <= column < len(local_candidates):
                    pins[row, local_candidates[column]] = 1
        return pins

    def balanced(self, forces: Array) -> Array:
        """Return `forces` without the part that the constraint on the rigid motions carries."""
        if not len(self.motions):
            return forces
        return np.asarray(forces - self.comm.allreduce(self.motions @ forces) @ self.constraints)

    def rigid_part(self, x: Array) -> Array:
        """Return the mass-weighted mean rigid motion in the displacement `x`."""
        return self.rigid_response(self.operator.mass * x)

    def rigid_response(self, forces: Array) -> Array:
        """Return the rigid acceleration that the unbalanced part of `forces` would cause."""
        if not len(self.motions):
            return np.zeros_like(forces)
        return np.asarray(self.comm.allreduce(self.motions @ forces) @ self.motions)

    def without_rigid_motion(self, x: Array) -> Array:
        """Return the displacement `x` without its mean rigid motion."""
        return np.asarray(x - self.rigid_part(x)) if len(self.motions) else x

    def update(self, shift: float = 0.0, damping: tuple[float, Any] | None = None) -> None:
        """Assemble the tangent at the loaded state and prepare to solve with it.

        The `damping` is a factor and a PETSc matrix, whose product is added to the tangent.
        """
        is_first, tangent = self.matrix is None, self.operator.tangent()
        if not is_first and tangent is not self.matrix:
            self._replace_matrix(tangent)
        if self.operator.rigid is not self._rigid:
            self._remove(self.operator.rigid)
        self.matrix, self.shift, self._remainders = tangent, shift, self.operator.remainders()
        self.updates, self.ready = self.updates + 1, False
        self.is_tangent = not (shift or damping)
        if damping:
            self.matrix.axpy(*damping, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        if is_first:
            self._x, self._b = self.matrix.createVecs()
            self._factor_and_product = self.matrix.createVecs()
        self.matrix.getDiagonal(self._b)
        self.diagonal = np.abs(self._b.array_r)
        if not np.isfinite(self.comm.allreduce(self.diagonal.sum())):
            raise LinearSolveFailed
        self.springs = self.comm.allreduce(self.pins @ self.diagonal)
        if shift or len(self.pins):
            self._b.array[:] = shift * self.operator.mass + self.springs @ self.pins
            self.matrix.setDiagonal(self._b, PETSc.InsertMode.ADD_VALUES)
        with translating_petsc_errors(self.comm, _set_up_error):
            if is_first:
                self._configure()
            self._prepare()
        self.ready = True

    def _replace_matrix(self, matrix: Any) -> None:
        """Replace the matrix by one that has another sparsity pattern."""
        self.matrix = matrix
        if self.fallback:
            self.fallback._replace_matrix(matrix)

    def _run(self, forces: Array) -> Array:
        """Return the result of one PETSc solve, or raise `LinearSolveFailed`."""
        self._b.array[:] = forces
        with translating_petsc_errors(
            self.comm, lambda cause: LinearSolveFailed(f"PETSc broke down: {cause}")
        ):
            self.ksp.solve(self._b, self._x)
        if self.ksp.getConvergedReason() < 0:
            raise LinearSolveFailed
        return np.array(self._x.array_r)

    def multiply(self, x: Array, transposed: bool = False) -> Array:
        """Return K + shift·M, or its transpose, times `x`. The springs at the pins are left out."""
        factor, product = self._factor_and_product
        factor.array[:] = x
        matrix = self._for_products
        (matrix.multTranspose if transposed else matrix.mult)(factor, product)
        if not len(self.pins):
            return np.array(product.array_r)
        return np.asarray(
            product.array_r - self.springs * self.comm.allreduce(self.pins @ x) @ self.pins
        )

    @property
    def _for_products(self) -> Any:
        """Return the copy of the matrix with which products are computed."""
        return self.matrix

    def _configure(self) -> None:
        """Set up the PETSc solver, once the first matrix has been assembled."""
        raise NotImplementedError

    def _prepare(self) -> None:
        """Compute the factors or the preconditioner for a matrix that has just been assembled."""
        raise NotImplementedError

    def solve(self, forces: Array, tolerance: float = 1e-8) -> Array:
        """Return the solution for the right-hand side `forces`, without its mean rigid motion.

        The relative `tolerance` matters only to an iterative solver.
        """
        raise NotImplementedError

    def solve_for_motion(self, forces: Array, tolerance: float, strain: Strain) -> Array:
        """Return a solution as `solve` does, but one whose peak `strain` is accurate too.

        A small residual does not ensure that, because multipliers may take up nearly all of the
        load, or the error may lie in a single cell.
        """
        return self.solve(forces, tolerance)

    def remainder(self, x: Array, transposed: bool = False) -> Array | float:
        """Return N, or its transpose, times `x`. N is the operator's unsymmetric remainder."""
        return sum(multiply(x, transposed) for multiply in self._remainders)

    @property
    def has_remainder(self) -> bool:
        return bool(self._remainders)

    def solve_with_remainder(self, forces: Array, tolerance: float = 1e-8) -> Array:
        """Return a solution as `solve` does, but with the operator's remainder N added to K."""
        if not self._remainders:
            return self.solve(forces, tolerance)
        solve = partial(self.solve, tolerance=SETTINGS.symmetric_solve)

        def operator(x: Array) -> Array:
            return np.asarray(x + solve(self.balanced(np.asarray(self.remainder(x)))))

        solution = gmres(self.comm, operator, solve(forces), SETTINGS.remainder_solve)
        if solution is None:
            raise LinearSolveFailed
        return solution

    def inertia(self) -> Inertia:
        """Return the number of negative eigenvalues under all constraints, and whether it is
        certain.
        """
        return self.fallback.inertia() if self.fallback else Inertia(0, certain=False)

    @property
    def eigenproblem_start(self) -> Array | None:
        """Return a starting vector for eigenproblems, if counting the unstable modes has given one.

        Without it, inexact solves could overlook a mode that is confined to a few nodes.
        """
        return None

    @property
    def mode_springs(self) -> Array | None:
        """Return the springs that hold the unstable modes, as rows, if the count has found any.

        A spring is a vector s that adds s sᵀ to the tangent, as `counting.py` explains.
        """
        return None

    @property
    def deflation_shapes(self) -> Array | None:
        """Return rows that span the responses to `mode_springs`, or None if there are none.

        The tangent is negative definite in their span.
        """
        return None

    def stiffnesses_at_springs(self, springs: Array) -> Array:
        """Return the eigenvalues of (UᵀA⁻¹U)⁻¹, the stiffness of the tangent A at some `springs`.

        The springs are the columns of U. They are the `mode_springs` of this or another state.
        """
        raise NotImplementedError

    @property
    def eigenproblem_solver(self) -> "LinearSolver":
        """Return the solver to use for the many solves of an eigenproblem."""
        return self.fallback or self


class Shell:
    """A Shell lets a function of NumPy arrays act as a PETSc matrix or preconditioner."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array[:] = self.function(x.array_r)

    apply = mult

    def as_matrix(self, local_size: int, comm: Any) -> Any:
        """Return a square PETSc matrix whose product with a vector calls the function."""
        matrix = PETSc.Mat().createPython([(local_size, None)] * 2, self, comm=comm)
        matrix.setUp()
        return matrix
