"""Linear solves with the tangent, with the free rigid motions removed.

The motions Z are removed by the constraint Cᵀx = 0 with C = MZ, which applies no force to a
body in equilibrium. The matrix itself is made regular by a few springs, whose effect the
solvers undo exactly.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from elastocap.base.errors import SolverError
from elastocap.solvers import options
from elastocap.solvers.breakdown import translating_petsc_errors
from elastocap.solvers.system import Array, Operator

type Strain = Callable[[Array], float]


class LinearSolveFailed(Exception):
    """The step that needed this solve should be shortened."""


class Inertia(NamedTuple):
    """The number of negative eigenvalues under all constraints: a lower bound unless `certain`."""

    negative: int
    certain: bool


def orthonormal(comm: Any, rows: Array, weights: Array | float = 1.0) -> Array:
    """The Gram-Schmidt basis of distributed `rows`, in the inner product with `weights`."""
    overlap = comm.allreduce(rows * weights @ rows.T)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(overlap)) @ rows)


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
    """Return for each of this rank's rows the sum of its magnitudes to that `power`."""
    starts, _, values = matrix.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.bincount(rows, np.abs(values) ** power, len(starts) - 1)


def _set_up_error(cause: str) -> SolverError:
    return SolverError(f"PETSc could not set up the linear solver: {cause}")


def has_multipliers(operator: Operator) -> bool:
    return bool(operator.comm.allreduce(operator.multiplier_mass.sum()))


def _independent_columns(matrix: Array, count: int) -> Array:
    """Return the first `count` pivots of a QR factorisation with column pivoting.

    SciPy has one, but loading it would take a tenth of the time of a small run.
    """
    rest = np.array(matrix)
    pivots: list[int] = []
    for _ in range(min(count, matrix.shape[1])):
        squares = np.einsum("ij,ij->j", rest, rest)
        squares[pivots] = -1.0
        pivots.append(best := int(squares.argmax()))
        if squares[best] > 0:
            rest -= np.outer(rest[:, best], rest[:, best] @ rest / squares[best])
    return np.array(pivots, dtype=int)


class LinearSolver:
    """Solves with K + shift·M at the state of the last `update`.

    If it cannot tell the inertia, its `fallback` may factorise the same matrix.
    """

    factorises = False
    """Whether solves are exact, whatever their tolerance."""

    def __init__(self, operator: Operator, symmetric: bool) -> None:
        self.symmetric, self.mixed = symmetric, has_multipliers(operator)
        self.operator, self.comm, self.updates = operator, operator.comm, 0
        self.shift, self.ready = 0.0, False
        self.motions = operator.rigid
        if len(self.motions):
            self.motions = orthonormal(self.comm, self.motions, operator.mass)
        self.constraints = self.motions * operator.mass
        self.pins = self._pins()
        self.ksp = PETSc.KSP().create(self.comm)
        self.matrix: Any = None
        self.fallback: LinearSolver | None = None
        options.check_options(PETSc.KSP().create(self.comm), self.prefix)

    @property
    def prefix(self) -> str:
        """What the names of its PETSc options start with."""
        return ""

    @property
    def needs_current_tangent(self) -> bool:
        """Whether Newton's method must make its last tangent closer to the solution than usual."""
        return False

    def close(self) -> None:
        """Free the PETSc objects now: in parallel, Python's collector only queues them."""
        if self.fallback:
            self.fallback.close()
        self.ksp.destroy()
        if self.matrix is not None:
            for vector in (self._x, self._b, *self._factor_and_product):
                vector.destroy()
        self.operator.release()
        PETSc.garbage_cleanup(self.comm)

    def _pins(self) -> Array:
        """One unit row per motion, at unknowns that together hold them all."""
        pins = np.zeros_like(self.motions)
        if count := len(pins):
            best = _independent_columns(self.motions, count)
            offers = self.comm.allgather(self.motions[:, best])
            chosen = self.comm.bcast(_independent_columns(np.hstack(offers), count))
            start = sum(offer.shape[1] for offer in offers[: self.comm.rank])
            for row, column in enumerate(chosen - start):
                if 0 <= column < len(best):
                    pins[row, best[column]] = 1
        return pins

    def balanced(self, forces: Array) -> Array:
        """`forces` less the part that the rigid-motion constraint carries."""
        if not len(self.motions):
            return forces
        return np.asarray(forces - self.comm.allreduce(self.motions @ forces) @ self.constraints)

    def rigid_part(self, x: Array) -> Array:
        """The mean rigid motion in `x`."""
        return self.rigid_response(self.operator.mass * x)

    def rigid_response(self, forces: Array) -> Array:
        """The rigid motion whose inertia is the part of `forces` that is not balanced."""
        if not len(self.motions):
            return np.zeros_like(forces)
        return np.asarray(self.comm.allreduce(self.motions @ forces) @ self.motions)

    def centred(self, x: Array) -> Array:
        """`x` less its mean rigid motion."""
        return np.asarray(x - self.rigid_part(x)) if len(self.motions) else x

    def update(self, shift: float = 0.0) -> None:
        """Assemble the tangent at the loaded state and prepare to solve with it."""
        first, tangent = self.matrix is None, self.operator.tangent()
        if not first and tangent is not self.matrix:
            self._replace_matrix(tangent)
        self.matrix, self.shift = tangent, shift
        self.updates, self.ready = self.updates + 1, False
        if first:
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
            if first:
                self._configure()
            self._prepare()
        self.ready = True

    def _replace_matrix(self, matrix: Any) -> None:
        """Take a matrix with another pattern in place of the last one."""
        self.matrix = matrix
        if self.fallback:
            self.fallback._replace_matrix(matrix)

    def _run(self, forces: Array) -> Array:
        self._b.array[:] = forces
        with translating_petsc_errors(
            self.comm, lambda cause: LinearSolveFailed(f"PETSc broke down: {cause}")
        ):
            self.ksp.solve(self._b, self._x)
        if self.ksp.getConvergedReason() < 0:
            raise LinearSolveFailed
        return np.array(self._x.array_r)

    def multiply(self, x: Array, transposed: bool = False) -> Array:
        """(K + shift·M) x."""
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
        return self.matrix

    def _configure(self) -> None:
        raise NotImplementedError

    def _prepare(self) -> None:
        raise NotImplementedError

    def solve(self, forces: Array, tolerance: float = 1e-8) -> Array:
        raise NotImplementedError

    def solve_for_motion(self, forces: Array, tolerance: float, strain: Strain) -> Array:
        """Like `solve`, but also true in its peak `strain`.

        A small residual does not ensure that: multipliers may take up nearly all load, or the error
        may lie in a single cell.
        """
        return self.solve(forces, tolerance)

    def inertia(self) -> Inertia:
        return self.fallback.inertia() if self.fallback else Inertia(0, certain=False)

    @property
    def soft_shape(self) -> Array | None:
        """A start for eigenproblems, where inexact solves would overlook a mode on few nodes."""
        return None

    @property
    def mode_springs(self) -> Array | None:
        """Springs, as rows, that hold the unstable modes, if counting them has found such."""
        return None

    @property
    def held_shapes(self) -> Array | None:
        """The responses to those springs, as rows. The tangent is negative in their span."""
        return None

    def stiffnesses_at(self, springs: Array) -> Array:
        """The eigenvalues of (UᵀA⁻¹U)⁻¹, with some state's `mode_springs` as the columns of U."""
        raise NotImplementedError

    @property
    def for_modes(self) -> "LinearSolver":
        """The solver for the many solves of an eigenproblem."""
        return self.fallback or self


class Shell:
    """A PETSc matrix or preconditioner that applies a function of arrays."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array[:] = self.function(x.array_r)

    apply = mult

    def as_matrix(self, local_size: int, comm: Any) -> Any:
        matrix = PETSc.Mat().createPython([(local_size, None)] * 2, self, comm=comm)
        matrix.setUp()
        return matrix
