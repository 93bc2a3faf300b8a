"""This module decides whether a state is stable, and computes its modes.

A state is stable if the tangent stiffness K has no negative eigenvalue under the constraints.
Computed eigenvalues can only prove instability, so "stable" needs a test that cannot miss a mode.
With the direct solver, the number of negative eigenvalues is the number of negative pivots of LDLᵀ,
less one for each multiplier. With the iterative solver, conjugate gradients must converge without
meeting negative curvature. If the solver cannot count, as when PETSc options choose another
factorisation, an LDLᵀ is computed beside it.

The modes solve K v = λ M v for a diagonal mass M. Continuation watches the few eigenvalues nearest
zero to foresee critical points. On a graded mesh these use the local mass, which is the mass
divided by the squared cell size, so that the modes of a large far field cannot hide those of a
small cavity.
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
    """A Verdict holds the result of a stability check.

    Attributes:
        unstable: The number of unstable modes. It is only a lower bound unless `certain`.
        certain: Whether that number comes from a test that cannot miss a mode.
        eigenvalue: The eigenvalue nearest zero for the ordinary mass, if it was computed.
        watched: The eigenpairs nearest zero, for the local mass if the mesh is graded.
    """

    unstable: int
    certain: bool
    eigenvalue: float | None
    watched: Modes


class Stability:
    """A Stability analyses the tangent with which `solver` was last updated.

    If that solver cannot count the unstable modes or fails in an eigenproblem, an LDLᵀ
    factorisation of the same matrix takes over if it is affordable. Without `by_inertia`, `assess`
    counts unstable modes by computing the lowest eigenvalues. `copies` is the multiplicity that
    every eigenvalue has, which is 2 for Bloch waves.
    """

    def __init__(self, solver: LinearSolver, by_inertia: bool = True, copies: int = 1) -> None:
        self._copies = copies
        self.solver, self.operator, self._by_inertia = solver, solver.operator, by_inertia
        options.check_options(SLEPc.EPS().create(solver.comm))
        self._problem = self._watched_problem = Eigenproblem(self.operator, self.operator.mass)
        if self.operator.grading > SETTINGS.grading_threshold:
            self._watched_problem = Eigenproblem(self.operator, self.operator.local_mass)

    def inertia(self) -> Inertia:
        """Count the negative eigenvalues, with factors if the solver alone is not certain."""
        if not self.solver.inertia().certain:
            self._fall_back_on_factors()
        return self.solver.inertia()

    def _fall_back_on_factors(self) -> bool:
        """Give the solver an LDLᵀ fallback. Return False if it has one or cannot afford it."""
        solver = self.solver
        if solver.fallback or (solver.factorises and solver.inertia().certain):
            return False
        if not (solver.factorises or is_factorisable(self.operator)):
            return False
        solver.fallback = FallbackFactors(solver)
        return True

    def _with_fallback[T](self, compute: Callable[[], T]) -> T:
        """Return the result of `compute`, trying again with an LDLᵀ if a linear solve fails."""
        try:
            return compute()
        except LinearSolveFailed:
            if not self._fall_back_on_factors():
                raise
        return compute()

    def assess(self, thorough: bool = True) -> Verdict:
        """Count the unstable modes, and compute the eigenvalues nearest zero.

        Unless `thorough` is set, only one watched eigenvalue is computed, and the verdict has no
        `eigenvalue`.
        """
        return self._with_fallback(lambda: self._assess(thorough))

    def _assess(self, thorough: bool) -> Verdict:
        """Return the verdict of `assess`, without recovering from a failed linear solve."""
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
        count = SETTINGS.watched_count[self.operator.dim] + min(unstable, 2) if thorough else 1
        count = min(count, self._watched_problem.dimension)
        watched = self._watched_problem.approximate_modes(
            self.solver.eigenproblem_solver, count, SETTINGS.watched_modes
        )
        if not certain:
            unstable = max(unstable, int((watched.values < 0).sum()))
        if not thorough:
            return Verdict(unstable, certain, None, watched)
        by_mass = watched
        if self._watched_problem is not self._problem:
            by_mass = self._problem.approximate_modes(
                self.solver.eigenproblem_solver, 1, SETTINGS.watched_modes
            )
        eigenvalue = float(by_mass.nearest_zero(1).values[0])
        return Verdict(unstable, certain, eigenvalue, watched)

    def _all_negative(self, tolerance: float) -> Modes:
        """Return the lowest eigenpairs, enough of them to include one that is not negative."""
        modes = self.lowest(1, tolerance)
        while modes.values[-1] < 0 and len(modes.values) < self._problem.dimension:
            modes = self.lowest(2 * len(modes.values) + 1, tolerance)
        return modes

    def nearest(self, count: int, tolerance: float = SETTINGS.exact_modes) -> Modes:
        """Return the `count` eigenpairs nearest zero.

        If the solver holds K + shift·M, they are those nearest −shift. The eigenvalues are always
        those of K. A system without modes gives one infinite eigenvalue.
        """
        count = min(count, self._problem.dimension)
        if count < 1:
            return Modes(np.array([np.inf]), np.zeros((1, len(self.operator.mass))))
        modes = self._with_fallback(
            lambda: self._problem.nearest_zero(self.solver.eigenproblem_solver, count, tolerance)
        )
        return Modes(modes.values - self.solver.shift, modes.vectors)

    def critical_modes(self, count: int) -> Modes:
        """Return the `count` modes of a nearby critical point, which are those nearest zero.

        Without factors a looser tolerance is used, since these eigenvalues are well isolated and
        Krylov solves are expensive there.
        """
        if self.solver.eigenproblem_solver.factorises:
            return self.nearest(count)
        return self.nearest(count, SETTINGS.isolated_modes)

    def lowest(self, count: int = 1, tolerance: float = SETTINGS.exact_modes) -> Modes:
        """Return the `count` lowest eigenpairs. The solver's state must still be loaded."""
        return self._with_fallback(lambda: self._lowest(count, tolerance)).lowest(count)

    def negative_curvature_directions(self) -> Array:
        """Return one row for each unstable mode, such that the tangent is negative on their span.

        The rows need not be eigenvectors: if the solver's count has left such shapes, these are
        returned, since they cost nothing.
        """
        negative, shapes = self.inertia().negative, self.solver.deflation_shapes
        return self.lowest(negative, SETTINGS.watched_modes).vectors if shapes is None else shapes

    def _lowest(self, count: int, tolerance: float) -> Modes:
        """Return at least the `count` lowest eigenpairs.

        If the eigenvalues nearest zero do not include all negative ones, the tangent is shifted
        until it is positive definite. The eigenvalues nearest that shift are then the lowest.
        """
        negative, certain = self.inertia()
        if not (certain or negative):
            # With no inertia to confirm it, a few neighbours of zero must stand for the rest.
            return self.nearest(count + 2, tolerance)
        if negative == self._copies:
            negative = 1  # Lanczos's method need not find the copies.
        modes = self.nearest(count + negative if negative < 3 else count, tolerance)
        if (modes.values < 0).sum() < negative:
            shift = 4 * float(np.abs(modes.values).max())
            try:
                while self._negative_count_at(shift):
                    shift *= 8
                modes = self.nearest(count, tolerance)
            finally:  # A shift that stayed would hide the unstable modes from the next count.
                self.solver.update()
        return modes

    def _negative_count_at(self, shift: float) -> int:
        """Update the solver with K + shift·M, and count the negative eigenvalues of that matrix."""
        if not shift < 1e30:
            raise LinearSolveFailed
        self.solver.update(shift)
        return self.inertia().negative

    def generic_direction(self, vectors: Array, seed: int = 0) -> Array:
        """Return a unit vector in the span of `vectors` that does not depend on their choice.

        The rows must be orthonormal in the mass. The result is the normalised projection of the
        operator's generic vector with this `seed`.
        """
        weighted = self.operator.mass * self.operator.generic_vector(seed)
        components = self.solver.comm.allreduce(vectors @ weighted)
        return np.asarray(components / np.linalg.norm(components) @ vectors)
