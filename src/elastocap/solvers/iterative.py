"""GMRES with multigrid, for large problems."""

from contextlib import ExitStack, closing
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.solvers import options
from elastocap.solvers.counting import Count, count_negative
from elastocap.solvers.linear import Inertia, LinearSolveFailed, LinearSolver, Shell
from elastocap.solvers.preconditioner import Penalty, Preconditioner, Splitting
from elastocap.solvers.system import Array

# Near a critical point GMRES needs some 60 iterations to find the mode, and a restart forgets it.
RESTART = 200
# A preconditioner costs as much as a solve. It is kept until the diagonal changes by this share.
STALE = 0.05


class IterativeSolver(LinearSolver):
    max_iterations = 1000
    _preconditioner: Preconditioner | None = None
    _count: Count | None = None
    _triangle: Any = None

    @property
    def prefix(self) -> str:
        return "mixed_" if self.mixed else "iterative_"

    @property
    def _cycle_prefix(self) -> str:
        return self.prefix + "fieldsplit_u_" * self.mixed

    @cached_property
    def _splitting(self) -> Splitting:
        return Splitting(self.operator)

    def _configure(self) -> None:
        self.ksp.setOptionsPrefix(self.prefix)
        self.ksp.setType("gmres")
        self.ksp.setGMRESRestart(RESTART)
        # From the left the residual is about the error, on any grading and for any contrast.
        self.ksp.setPCSide(PETSc.PC.Side.LEFT)
        self.ksp.setTolerances(max_it=self.max_iterations, atol=0.0)
        acting = Shell(lambda x: self.balanced(self.multiply(x)))
        self.ksp.setOperators(acting.as_matrix(len(self.operator.mass), self.comm))
        pc = self.ksp.getPC()
        pc.setOptionsPrefix("shell_")
        pc.setType("python")
        pc.setPythonContext(Shell(self._precondition))
        with options.defaults({"ksp_gmres_cgs_refinement_type": "refine_ifneeded"}, self.prefix):
            options.apply(self.ksp)

    def _precondition(self, forces: Array) -> Array:
        assert self._preconditioner is not None
        return self.centred(self._preconditioner(forces) * self.operator.free)

    def _prepare(self) -> None:
        self._count = None
        self._discard_triangle()
        if self._is_stale():
            self._discard()
            self._preconditioner = self._build(self._cycle_prefix)
            self._built_at_shift = self.shift
        if self.symmetric:
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self._triangle = self.matrix.convert("sbaij", PETSc.Mat())

    @property
    def _for_products(self) -> Any:
        """Products wait for memory, so one triangle of the matrix is twice as fast."""
        return self._triangle or self.matrix

    def _discard_triangle(self) -> None:
        if self._triangle is not None:
            self._triangle.destroy()
        self._triangle = None

    def _build(self, prefix: str) -> Preconditioner:
        return Preconditioner(self._splitting, self.matrix, self.diagonal, prefix)

    def _is_stale(self) -> bool:
        if self._preconditioner is None or self.shift != self._built_at_shift:
            return True
        moving = self.operator.mass > 0
        changes = self.diagonal[moving] / self._preconditioner.diagonal[moving] - 1
        squares, count = self.comm.allreduce(np.array([changes @ changes, len(changes)]))
        return bool(squares > STALE**2 * count)

    def _discard(self) -> None:
        self._discard_triangle()
        if self._preconditioner is not None:
            self._preconditioner.close()
        self._preconditioner = None

    def close(self) -> None:
        self._discard()
        if "_splitting" in vars(self):
            self._splitting.close()
        super().close()

    def solve(self, forces: Array, tolerance: float = 1e-8) -> Array:
        self.ksp.setTolerances(rtol=tolerance)
        try:
            return self._run(self.balanced(forces * self.operator.free))
        except LinearSolveFailed:
            self._built_at_shift = np.nan
            raise

    def inertia(self) -> Inertia:
        return super().inertia() if self.understudy else self._searched_inertia()

    def _searched_inertia(self) -> Inertia:
        if self._count is None:
            try:
                self._count = self._search()
            except LinearSolveFailed:
                self._count = Count(Inertia(0, certain=False), None)
        return self._count.inertia

    @property
    def soft_shape(self) -> Array | None:
        return self._count.soft if self._count else None

    def _search(self) -> Count:
        moving, preconditioner = self.operator.mass > 0, self._preconditioner
        assert preconditioner is not None
        with ExitStack() as stack:
            # The test is sound with a positive definite cycle, which the user's need not be.
            if options.any_given(self._cycle_prefix + "pc_", self._cycle_prefix + "mg_"):
                preconditioner = stack.enter_context(closing(self._build("inertia_cycle_")))
            penalty = stack.enter_context(
                closing(Penalty(self._splitting, self.matrix, preconditioner))
            )

            def stiffness(strength: float, x: Array) -> Array:
                return self.balanced(moving * self.multiply(penalty.with_pressures(strength, x)))

            def cycle(forces: Array) -> Array:
                return self.centred(moving * preconditioner.cycle(self.balanced(forces)))

            return count_negative(self, stiffness, cycle, self.max_iterations)
