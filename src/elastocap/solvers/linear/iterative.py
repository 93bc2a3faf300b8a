"""This module solves large problems by GMRES with a multigrid preconditioner.

GMRES is preconditioned from the left, so that its residual approximates the error however the mesh
is graded. No solve has a looser tolerance than the ratio of the smallest cell to the largest. The
preconditioner is kept until an entry of the tangent's diagonal has changed by 20%, the shift has
changed, or a solve has failed.

The unstable modes are counted as `counting.py` describes. In an unstable state, the shapes that the
springs of that count hold are solved for directly, and GMRES is deflated by them.

A small residual can hide a large error in one cell. `solve_for_motion`, which gives the slope of a
path, therefore refines its solution until the peak strain of a correction is below 2% of that of
the solution.
"""

from contextlib import ExitStack, closing
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from elastocap.solvers import options
from elastocap.solvers.linear.base import Inertia, LinearSolveFailed, LinearSolver, Shell, Strain
from elastocap.solvers.linear.counting import Count, Map, count_negative
from elastocap.solvers.linear.deflation import Deflation, ProjectedTangent
from elastocap.solvers.linear.penalty import Penalty
from elastocap.solvers.linear.preconditioner import Preconditioner
from elastocap.solvers.linear.splitting import Splitting
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

# An exact preconditioner leaves about this fraction of the residual after one iteration.
ROUNDING = 1e-13
_GMRES = {
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
    # One badly preconditioned node can dominate the residual, and be all that an iteration solves.
    "ksp_min_it": 3,
}


class _StopAtRounding:
    """This convergence test stops GMRES once the residual has fallen to rounding errors.

    GMRES would break down if it had to take its minimum number of iterations with nothing left to
    solve.
    """

    _first = 0.0

    def __call__(self, _: Any, iteration: int, residual: float) -> int:
        if iteration == 0:
            self._first = residual
        reasons = PETSc.KSP.ConvergedReason
        is_exact = residual < ROUNDING * self._first
        return int(reasons.CONVERGED_RTOL if is_exact else reasons.ITERATING)


class IterativeSolver(LinearSolver):
    """An IterativeSolver solves by preconditioned GMRES, and never factorises the whole tangent."""

    max_iterations = SETTINGS.krylov_iterations
    _preconditioner: Preconditioner | None = None
    _count: Count | None = None
    _deflation: Deflation | None = None
    _projection: ProjectedTangent | None = None
    _triangle: Any = None

    @property
    def prefix(self) -> str:
        return "mixed_" if self.mixed else "iterative_"

    @property
    def _cycle_prefix(self) -> str:
        """Return the prefix of the PETSc options for the displacements' multigrid cycle."""
        return self.prefix + "fieldsplit_u_" * self.mixed

    @cached_property
    def _splitting(self) -> Splitting:
        return Splitting(self.operator)

    @property
    def needs_current_tangent(self) -> bool:
        """Return whether there is a diffusive block, which may be huge and changes with the motion.

        With inexact Newton steps, the last tangent lags behind the solution by as much as is
        allowed. The rate of the diffusive multipliers is then wrong by the same fraction. That
        error holds more energy than the motion itself, so good steps would be rejected.
        """
        return self._splitting.diffuses

    def _configure(self) -> None:
        self.ksp.setOptionsPrefix(self.prefix)
        self.ksp.setType("gmres")
        self.ksp.setGMRESRestart(SETTINGS.restart)
        # With left preconditioning the residual approximates the error, for any grading of the
        # mesh and any contrast of stiffness.
        self.ksp.setPCSide(PETSc.PC.Side.LEFT)
        self.ksp.setTolerances(max_it=self.max_iterations, atol=0.0)
        balanced_tangent = Shell(lambda x: self.balanced(self.multiply(x)))
        self.ksp.setOperators(balanced_tangent.as_matrix(len(self.operator.mass), self.comm))
        pc = self.ksp.getPC()
        pc.setOptionsPrefix("shell_")
        pc.setType("python")
        self._shell = Shell(self._precondition)
        pc.setPythonContext(self._shell)
        self.ksp.addConvergenceTest(_StopAtRounding())
        with options.defaults(_GMRES, self.prefix):
            options.apply(self.ksp)
        self._users_tolerance = (
            self.ksp.rtol if options.is_given(f"{self.prefix}ksp_rtol") else None
        )

    def _precondition(self, forces: Array) -> Array:
        """Apply the preconditioner, and remove prescribed unknowns and the mean rigid motion."""
        assert self._preconditioner is not None
        return self.without_rigid_motion(self._preconditioner(forces) * self.operator.free)

    def _prepare(self) -> None:
        self._count = None
        self._discard_triangle()
        if self._is_stale():
            self._discard()
            self._preconditioner = self._build(self._cycle_prefix)
            self._built_at_shift = self.shift
        else:
            assert self._preconditioner is not None
            self._preconditioner.update(self.matrix)
        if self.symmetric:
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self._triangle = self.matrix.convert("sbaij", PETSc.Mat())
        self._deflate(self._deflation)

    @property
    def _for_products(self) -> Any:
        """Return the upper triangle of a symmetric matrix, or else the whole matrix.

        Products are limited by the memory's bandwidth, so one triangle is twice as fast.
        """
        return self._triangle or self.matrix

    def _discard_triangle(self) -> None:
        if self._triangle is not None:
            self._triangle.destroy()
        self._triangle = None

    def _build(self, prefix: str) -> Preconditioner:
        return Preconditioner(self._splitting, self.matrix, self.diagonal, prefix)

    def _is_stale(self) -> bool:
        """Return whether the preconditioner must be built again for the present matrix."""
        if self._preconditioner is None or self.shift != self._built_at_shift:
            return True
        old_diagonal = self._preconditioner.diagonal
        has_changed = (
            np.abs(self.diagonal - old_diagonal)
            > SETTINGS.preconditioner_renewal_change * old_diagonal
        )
        return bool(self.comm.allreduce(has_changed[self.operator.mass > 0].any(), MPI.LOR))

    def _discard(self) -> None:
        """Free the preconditioner and the triangular copy of the matrix."""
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
        forces = self.balanced(forces * self.operator.free)
        # The error is alike at all nodes, and must not exceed the motion across the finest cells.
        tolerance = min(tolerance, 1 / self.operator.grading)
        try:
            if self._projection:
                return self._deflated(self._projection, forces, tolerance)
            return self._gmres(forces, tolerance, self._precondition)
        except LinearSolveFailed:
            # NaN equals no shift, so the next update builds a new preconditioner.
            self._built_at_shift = np.nan
            raise

    def _gmres(
        self, forces: Array, tolerance: float, precondition: Map, completed: Map = np.asarray
    ) -> Array:
        """Solve by GMRES to a relative `tolerance`, with the preconditioner `precondition`.

        If GMRES solves for only a part, `completed` turns its iterate into the whole solution.
        """
        self._shell.function = precondition
        self.ksp.setTolerances(rtol=self._users_tolerance or tolerance)
        x = self._run(self.balanced(forces))
        # The verdict on stability depends on these solves. If the user's options set a looser
        # tolerance, the solve is therefore repeated for the residual.
        reached = self.ksp.rtol
        while reached > SETTINGS.tolerance_slack * tolerance:
            x += self._run(self.balanced(forces - self.multiply(x)))
            reached *= self.ksp.rtol
        return self._refined(x, forces, tolerance, completed)

    def _refined(self, x: Array, forces: Array, tolerance: float, completed: Map) -> Array:
        """Refine the iterate `x` until its error is small against the `completed` solution.

        GMRES compares the error with the preconditioned forces, which are far larger than the
        solution if the multigrid cycle overshoots.
        """
        x = completed(x)
        if self.ksp.getNormType() != PETSc.KSP.NormType.PRECONDITIONED:
            return x  # The user's options have chosen a residual that the cycle does not distort.
        for attempts_left in range(SETTINGS.max_refinements, -1, -1):
            error, allowed = self.ksp.norm, tolerance * np.sqrt(self.comm.allreduce(x @ x))
            if error <= SETTINGS.tolerance_slack * allowed:
                return x
            if attempts_left:
                self.ksp.setTolerances(rtol=allowed / error)
                x = completed(x + self._run(self.balanced(forces - self.multiply(x))))
        raise LinearSolveFailed

    def _deflated(self, projection: ProjectedTangent, forces: Array, tolerance: float) -> Array:
        """Solve directly within the span of the deflation's shapes, and by GMRES for the rest.

        Without deflation, GMRES would have to find those shapes again in every solve.
        """

        def precondition(residual: Array) -> Array:
            return self._precondition(projection.remainder(residual))

        return self._gmres(
            forces, tolerance, precondition, lambda x: projection.corrected(x, forces)
        )

    def solve_for_motion(self, forces: Array, tolerance: float, strain: Strain) -> Array:
        x = self.solve(forces, tolerance)
        if self.factorises:
            return x
        for _ in range(SETTINGS.max_refinements):
            correction = self.solve(forces - self.multiply(x), SETTINGS.rate_refinement)
            x = x + correction
            if strain(correction) <= SETTINGS.rate_strain * strain(x):
                break
        return x

    def inertia(self) -> Inertia:
        return super().inertia() if self.fallback else self._searched_inertia()

    def _searched_inertia(self) -> Inertia:
        """Return the inertia that conjugate gradients find, computed once for each tangent."""
        if self._count is None:
            # Deflation would hide the error of the solves, which the count has to check.
            self._deflate(None)
            try:
                self._count = self._search()
            except LinearSolveFailed:
                self._count = Count(Inertia(0, certain=False))
            self._deflate(self._count.deflation)
        return self._count.inertia

    @property
    def eigenproblem_start(self) -> Array | None:
        return self._count.soft if self._count else None

    @property
    def mode_springs(self) -> Array | None:
        return self._count.deflation.springs if self._count and self._count.deflation else None

    @property
    def deflation_shapes(self) -> Array | None:
        return self._count.deflation.shapes if self._count and self._count.deflation else None

    def stiffnesses_at_springs(self, springs: Array) -> Array:
        responses = np.array([self.solve(spring, SETTINGS.spring_solve) for spring in springs])
        self._deflate(Deflation.from_responses(self.comm, springs, responses))
        assert self._projection is not None
        return self._projection.stiffnesses

    def _deflate(self, deflation: Deflation | None) -> None:
        """Deflate later solves by the shapes of `deflation`, or not at all if it is None."""
        self._deflation = deflation
        self._projection = deflation and ProjectedTangent(
            self.comm, self.multiply, deflation.shapes
        )

    def _search(self) -> Count:
        """Count the unstable modes, with a penalty in place of the multipliers."""
        has_mass, preconditioner = self.operator.mass > 0, self._preconditioner
        assert preconditioner is not None
        with ExitStack() as stack:
            # The count needs a positive definite cycle, which the user's options may not give.
            if options.any_given(self._cycle_prefix + "pc_", self._cycle_prefix + "mg_"):
                preconditioner = stack.enter_context(closing(self._build("inertia_cycle_")))
            penalty = stack.enter_context(
                closing(Penalty(self._splitting, self.matrix, preconditioner))
            )

            def stiffness(strength: float, x: Array) -> Array:
                return self.balanced(
                    has_mass * self.multiply(penalty.with_multipliers(strength, x))
                )

            def cycle(forces: Array) -> Array:
                return self.without_rigid_motion(
                    has_mass * preconditioner.cycle(self.balanced(forces))
                )

            return count_negative(self, stiffness, cycle, self.max_iterations)
