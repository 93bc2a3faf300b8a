"""Whether a state is stable, and its modes.

"Stable" needs a test that cannot miss a negative eigenvalue: the inertia of LDLᵀ, or conjugate
gradients that converge without meeting negative curvature. Eigenvalues prove only instability.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from slepc4py import SLEPc

from elastocap.base.errors import SolverError
from elastocap.solvers import options
from elastocap.solvers.linear.base import Inertia, LinearSolveFailed, LinearSolver
from elastocap.solvers.linear.choice import is_factorisable
from elastocap.solvers.linear.direct import FallbackFactors
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.eigenproblem import Eigenproblem, Modes
from elastocap.solvers.system import Array


class Verdict(NamedTuple):
    """`unstable` counts modes, and is only a lower bound unless `certain`.

    `eigenvalue` is the one nearest zero by the mass. `watched` are those by the local mass.
    """

    unstable: int
    certain: bool
    eigenvalue: float | None
    watched: Modes


class Stability:
    """Questions about the tangent that `solver` was last updated with.

    Where that solver cannot answer them, an LDLᵀ of the same matrix takes over if it is affordable.
    Every eigenvalue of that matrix may have several `copies`.
    """

    def __init__(self, solver: LinearSolver, by_inertia: bool = True, copies: int = 1) -> None:
        self._copies = copies
        self.solver, self.operator, self._by_inertia = solver, solver.operator, by_inertia
        options.try_out(SLEPc.EPS().create(solver.comm))
        self._problem = self._local = Eigenproblem(self.operator, self.operator.mass)
        if self.operator.grading > SETTINGS.graded:
            self._local = Eigenproblem(self.operator, self.operator.local_mass)

    def inertia(self) -> Inertia:
        """Count the negative eigenvalues, with factors if the solver alone is not certain."""
        if not self.solver.inertia().certain:
            self._fall_back_on_factors()
        return self.solver.inertia()

    def _fall_back_on_factors(self) -> bool:
        """False if an LDLᵀ is at work already, or cannot be afforded."""
        solver = self.solver
        if solver.fallback or (solver.factorises and solver.inertia().certain):
            return False
        if not (solver.factorises or is_factorisable(self.operator)):
            return False
        solver.fallback = FallbackFactors(solver)
        return True

    def _recovering[T](self, task: Callable[[], T]) -> T:
        try:
            return task()
        except LinearSolveFailed:
            if not self._fall_back_on_factors():
                raise
        return task()

    def assess(self, thorough: bool = True) -> Verdict:
        """Unless `thorough`, it finds one watched eigenvalue and no other."""
        return self._recovering(lambda: self._assess(thorough))

    def _assess(self, thorough: bool) -> Verdict:
        if self._problem.dimension < 1:
            return Verdict(
                0, True, None, Modes(np.zeros(0), np.zeros((0, len(self.operator.mass))))
            )
        unstable, certain = self.inertia()
        if unstable < 0:
            raise SolverError(
                "the pressure has modes that no displacement feels: the mesh is too coarse "
                "between the supports for the mixed formulation"
            )
        if not self._by_inertia:
            unstable = int((self._all_negative(1e-3).values < 0).sum())
        # An unstable state has eigenvalues to watch on both sides of zero.
        count = SETTINGS.watched[self.operator.dim] + min(unstable, 2) if thorough else 1
        count = min(count, self._local.dimension)
        watched = self._local.roughly(self.solver.for_modes, count, SETTINGS.watched_modes)
        if not certain:
            unstable = max(unstable, int((watched.values < 0).sum()))
        if not thorough:
            return Verdict(unstable, certain, None, watched)
        by_mass = watched
        if self._local is not self._problem:
            by_mass = self._problem.roughly(self.solver.for_modes, 1, SETTINGS.watched_modes)
        eigenvalue = float(by_mass.nearest_zero(1).values[0])
        return Verdict(unstable, certain, eigenvalue, watched)

    def _all_negative(self, tolerance: float) -> Modes:
        """The lowest eigenpairs, up to a positive one."""
        modes = self.lowest(1, tolerance)
        while modes.values[-1] < 0 and len(modes.values) < self._problem.dimension:
            modes = self.lowest(2 * len(modes.values) + 1, tolerance)
        return modes

    def nearest(self, count: int, tolerance: float = SETTINGS.exact_modes) -> Modes:
        """The `count` eigenpairs nearest the solver's shift, which is normally zero."""
        count = min(count, self._problem.dimension)
        if count < 1:
            return Modes(np.array([np.inf]), np.zeros((1, len(self.operator.mass))))
        modes = self._recovering(
            lambda: self._problem.by_inverse(self.solver.for_modes, count, tolerance)
        )
        return Modes(modes.values - self.solver.shift, modes.vectors)

    def critical_modes(self, count: int) -> Modes:
        """Like `nearest`, next to a critical point with `count` modes."""
        if self.solver.for_modes.factorises:
            return self.nearest(count)
        return self.nearest(count, SETTINGS.isolated_modes)

    def lowest(self, count: int = 1, tolerance: float = SETTINGS.exact_modes) -> Modes:
        """The `count` smallest eigenpairs. The system must still be at the solver's state."""
        return self._recovering(lambda: self._lowest(count, tolerance)).lowest(count)

    def unstable_shapes(self) -> Array:
        """Rows that span as many directions of negative stiffness as there are, at least cost."""
        negative, shapes = self.inertia().negative, self.solver.held_shapes
        return self.lowest(negative, SETTINGS.watched_modes).vectors if shapes is None else shapes

    def _lowest(self, count: int, tolerance: float) -> Modes:
        negative, certain = self.inertia()
        if not (certain or negative):
            # With no inertia to confirm it, a few neighbours of zero must stand for the rest.
            return self.nearest(count + 2, tolerance)
        if negative == self._copies:
            negative = 1  # Lanczos's method need not find the copies.
        modes = self.nearest(count + negative if negative < 3 else count, tolerance)
        if (modes.values < 0).sum() < negative:
            shift = 4 * float(np.abs(modes.values).max())
            while self._negative_count_at(shift):
                shift *= 8
            modes = self.nearest(count, tolerance)
            self.solver.update()
        return modes

    def _negative_count_at(self, shift: float) -> int:
        if not shift < 1e30:
            raise LinearSolveFailed
        self.solver.update(shift)
        return self.inertia().negative

    def generic_direction(self, vectors: Array, seed: int = 0) -> Array:
        """A unit vector in the span of `vectors` that is the same for any basis of it."""
        weighted = self.operator.mass * self.operator.generic_vector(seed)
        parts = self.solver.comm.allreduce(vectors @ weighted)
        return np.asarray(parts / np.linalg.norm(parts) @ vectors)
