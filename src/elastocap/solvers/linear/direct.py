"""This module solves with the tangent by a sparse factorisation from MUMPS.

One LDLᵀ factorisation serves Newton's method, the count of unstable modes and the eigenproblem. The
number of negative eigenvalues is the number of negative pivots, less one for each multiplier, such
as a pressure or a bending moment. An unsymmetric tangent is factorised as LU, which gives no count.
If PETSc options choose another factorisation, `FallbackFactors` computes an LDLᵀ beside it.
"""

import weakref
from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.base.errors import SolverError
from elastocap.solvers import options
from elastocap.solvers.linear.base import Inertia, LinearSolveFailed, LinearSolver
from elastocap.solvers.system import Array

# These values of MUMPS's INFOG(1) mean that a workspace was too small, or the matrix singular.
WORKSPACE_ERRORS = (-8, -9, -17, -20)
_SINGULAR = (-6, -10)


class DirectSolver(LinearSolver):
    """A DirectSolver factorises each tangent, and counts unstable modes from the pivots."""

    factorises = True
    _workspace = 30  # MUMPS may use this many per cent more memory than it has estimated.

    def _configure(self) -> None:
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self.symmetric)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self.ksp.setOptionsPrefix(self.prefix)
        self.ksp.setOperators(self.matrix)
        self.ksp.setType("preonly")
        pc = self.ksp.getPC()
        pc.setType("cholesky" if self.symmetric else "lu")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        factor = pc.getFactorMatrix()
        factor.setMumpsIcntl(13, 1)  # ScaLAPACK would not count the root's pivots.
        factor.setMumpsIcntl(24, 1)  # This detects null pivots.
        factor.setMumpsIcntl(14, self._workspace)
        if self.operator.dim == 2:
            factor.setMumpsIcntl(7, 2)  # In 2D, minimum fill orders better than nested dissection.
        options.apply(self.ksp)
        self._multipliers = self.comm.allreduce(
            int(np.count_nonzero(self.operator.multiplier_mass))
        )

    def _mumps(self) -> PETSc.Mat | None:
        """Return the MUMPS factor matrix, or None if PETSC_OPTIONS chose another solver."""
        pc = self.ksp.getPC()
        uses_mumps = pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps"
        return pc.getFactorMatrix() if uses_mumps else None

    def _restart(self) -> None:
        """Replace the PETSc solver by a new one, which analyses the matrix again."""
        self.ksp.destroy()
        self.ksp = PETSc.KSP().create(self.comm)
        self._configure()

    def _replace_matrix(self, matrix: Any) -> None:
        super()._replace_matrix(matrix)
        self._restart()

    def _factorise(self) -> None:
        """Factorise the matrix, and double the extra workspace whenever MUMPS runs out of it.

        A singular matrix raises `LinearSolveFailed`, and any other failure raises `SolverError`.
        """
        for _ in range(8):
            # KSP.setUp would delay the factorisation until the next solve, and keep the old count.
            self.ksp.getPC().setUp()
            factor = self._mumps()
            status = factor.getMumpsInfog(1) if factor else 0
            if not factor or (status >= 0 and factor.getMumpsInfog(28) == 0):
                return
            self._workspace *= 2 if status in WORKSPACE_ERRORS else 1
            self._restart()
            if status >= 0 or status in _SINGULAR:
                raise LinearSolveFailed
            if status not in WORKSPACE_ERRORS:
                break
        raise SolverError(
            f"MUMPS failed with error {status}, usually for lack of memory: "
            "use more ranks, a coarser mesh or the iterative solver"
        )

    def _prepare(self) -> None:
        self._factorise()
        if len(self.pins):
            # For k rigid motions, the matrix is bordered by 2k rows and columns. Half of them
            # cancel the springs at the pins, and the others impose the constraint Cᵀx = 0.
            self._border = np.vstack([self.pins, self.constraints])
            self._responses = np.array([self._run(row) for row in self._border])
            corner = np.diag(np.concatenate([1 / self.springs, np.zeros(len(self.pins))]))
            self._schur = corner - self.comm.allreduce(self._border @ self._responses.T)

    def solve(self, forces: Array, tolerance: float = 1e-8) -> Array:
        x = self._run(forces)
        if len(self.pins):
            border_values = self.comm.allreduce(self._border @ x)
            x += np.linalg.solve(self._schur, border_values) @ self._responses
        return x

    def inertia(self) -> Inertia:
        factor = self._mumps()
        if not factor or self.ksp.getPC().getType() != "cholesky":
            return super().inertia()
        count = int(factor.getMumpsInfog(12)) - self._multipliers
        if len(self.pins):
            # By Haynsworth's formula, the border adds the inertia of its Schur complement. One
            # negative eigenvalue of that belongs to each constraint, and is not a mode.
            scale = 1 / np.sqrt(np.abs(self._schur).max(axis=0))
            border_eigenvalues = np.linalg.eigvalsh(self._schur * scale * scale[:, None])
            count += int((border_eigenvalues < 0).sum()) - len(self.pins)
        return Inertia(count, certain=True)


class FallbackFactors(DirectSolver):
    """This direct solver factorises the matrix of another solver, but only on demand."""

    def __init__(self, owner: LinearSolver) -> None:
        super().__init__(owner.operator, owner.symmetric)
        self._owner, self.matrix = weakref.proxy(owner), owner.matrix
        self._x, self._b = self.matrix.createVecs()
        self._factor_and_product = ()
        self._configure()

    @property
    def prefix(self) -> str:
        return "inertia_"

    def _factorise_if_outdated(self) -> None:
        """Factorise the owner's present matrix, unless that has been done already."""
        owner = self._owner
        if self.updates != owner.updates or not self.ready:
            self.updates, self.springs, self.ready = owner.updates, owner.springs, False
            self.pins, self.constraints = owner.pins, owner.constraints
            self.motions = owner.motions
            self._prepare()
            self.ready = True

    def solve(self, forces: Array, tolerance: float = 1e-8) -> Array:
        self._factorise_if_outdated()
        return super().solve(forces, tolerance)

    def inertia(self) -> Inertia:
        self._factorise_if_outdated()
        return super().inertia()
