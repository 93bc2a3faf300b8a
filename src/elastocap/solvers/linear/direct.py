"""MUMPS LDLᵀ: one factorisation serves Newton, the inertia and the eigenproblem."""

import weakref
from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.base.errors import SolverError
from elastocap.solvers import options
from elastocap.solvers.linear.base import Inertia, LinearSolveFailed, LinearSolver
from elastocap.solvers.system import Array

WORKSPACE_ERRORS = (-8, -9, -17, -20)
_SINGULAR = (-6, -10)


class DirectSolver(LinearSolver):
    factorises = True
    _workspace = 30  # Per cent beyond MUMPS's estimate.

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
        factor.setMumpsIcntl(24, 1)
        factor.setMumpsIcntl(14, self._workspace)
        if self.operator.dim == 2:
            factor.setMumpsIcntl(7, 2)  # Minimum fill beats nested dissection on sections.
        options.apply(self.ksp)
        self._multipliers = self.comm.allreduce(
            int(np.count_nonzero(self.operator.multiplier_mass))
        )

    def _mumps(self) -> PETSc.Mat | None:
        """The factor, unless PETSC_OPTIONS chose another solver."""
        pc = self.ksp.getPC()
        chosen = pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps"
        return pc.getFactorMatrix() if chosen else None

    def _restart(self) -> None:
        self.ksp.destroy()
        self.ksp = PETSc.KSP().create(self.comm)
        self._configure()

    def _replace_matrix(self, matrix: Any) -> None:
        super()._replace_matrix(matrix)
        self._restart()

    def _factorise(self) -> None:
        for _ in range(8):
            # KSP.setUp would put it off until the next solve, and leave the old inertia.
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
            # A border of 2k unknowns takes the springs away and imposes the constraint.
            self._border = np.vstack([self.pins, self.constraints])
            self._responses = np.array([self._run(row) for row in self._border])
            corner = np.diag(np.concatenate([1 / self.springs, np.zeros(len(self.pins))]))
            self._schur = corner - self.comm.allreduce(self._border @ self._responses.T)

    def solve(self, forces: Array, tolerance: float = 1e-8) -> Array:
        x = self._run(forces)
        if len(self.pins):
            moved = self.comm.allreduce(self._border @ x)
            x += np.linalg.solve(self._schur, moved) @ self._responses
        return x

    def inertia(self) -> Inertia:
        factor = self._mumps()
        if not factor or self.ksp.getPC().getType() != "cholesky":
            return super().inertia()
        count = int(factor.getMumpsInfog(12)) - self._multipliers
        if len(self.pins):
            # Haynsworth: the border adds its own inertia, with one negative per constraint.
            scale = 1 / np.sqrt(np.abs(self._schur).max(axis=0))
            border = np.linalg.eigvalsh(self._schur * scale * scale[:, None])
            count += int((border < 0).sum()) - len(self.pins)
        return Inertia(count, certain=True)


class FallbackFactors(DirectSolver):
    """The factors of another solver's matrix, made only when they are asked something."""

    def __init__(self, owner: LinearSolver) -> None:
        super().__init__(owner.operator, owner.symmetric)
        self._owner, self.matrix = weakref.proxy(owner), owner.matrix
        self._x, self._b = self.matrix.createVecs()
        self._factor_and_product = ()
        self._configure()

    @property
    def prefix(self) -> str:
        return "inertia_"

    def _catch_up(self) -> None:
        owner = self._owner
        if self.updates != owner.updates or not self.ready:
            self.updates, self.springs, self.ready = owner.updates, owner.springs, False
            self._prepare()
            self.ready = True

    def solve(self, forces: Array, tolerance: float = 1e-8) -> Array:
        self._catch_up()
        return super().solve(forces, tolerance)

    def inertia(self) -> Inertia:
        self._catch_up()
        return super().inertia()
