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
from elastocap.solvers.direct import DirectSolver, Understudy
from elastocap.solvers.eigenproblem import Eigenproblem, Modes
from elastocap.solvers.iterative import IterativeSolver
from elastocap.solvers.linear import LinearSolveFailed, LinearSolver, has_pressures
from elastocap.solvers.system import Array, Operator

# Unknowns from which multigrid is chosen, by the mesh's dimension and by mixed or not.
ITERATIVE_FROM = {(2, False): 2e6, (2, True): 2e6, (3, False): 6e4, (3, True): 2e5}
# The modes that a path watches, by the mesh's dimension: in 3D their solves cost more.
WATCHED = {2: 3, 3: 2}
# The eigenvalues' error is about its square.
WATCH_TOLERANCE = 1e-2


def _is_large(operator: Operator) -> bool:
    return bool(operator.size >= ITERATIVE_FROM[operator.dim, has_pressures(operator)])


def make_solver(operator: Operator, method: str = "auto", symmetric: bool = True) -> LinearSolver:
    iterative = method == "iterative" or (method == "auto" and _is_large(operator))
    return (IterativeSolver if iterative else DirectSolver)(operator, symmetric)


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
    """

    def __init__(self, solver: LinearSolver, by_inertia: bool = True) -> None:
        self.solver, self.operator, self._by_inertia = solver, solver.operator, by_inertia
        options.try_out(SLEPc.EPS().create(solver.comm))
        self._problem = self._local = Eigenproblem(self.operator, self.operator.mass)
        if self.operator.is_graded:
            self._local = Eigenproblem(self.operator, self.operator.local_mass)

    def _exact(self) -> LinearSolver | None:
        """A solver that knows the inertia, if one is at work."""
        if self.solver.reusable and self.solver.negative_count() is None:
            self._call_understudy()  # The user's options chose another factorisation.
        if self.solver.negative_count() is None:
            return None
        return self.solver.understudy or self.solver

    def _call_understudy(self) -> bool:
        """False if it is at work already, or cannot be afforded."""
        if self.solver.understudy or self.solver.negative_count() is not None:
            return False
        if _is_large(self.operator) and not self.solver.reusable:
            return False
        self.solver.understudy = Understudy(self.solver)
        return True

    def _recovering[T](self, task: Callable[[], T]) -> T:
        try:
            return task()
        except LinearSolveFailed:
            if not self._call_understudy():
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
        definite = self._exact() is None and self.solver.is_positive_definite()
        if not definite:
            self._call_understudy()
        if exact := self._exact():
            return self._assess_exactly(exact, thorough)
        tolerance = 1e-3 if self.solver.mixed else 1e-5
        modes = self.lowest(1, tolerance) if definite else self._all_negative(tolerance)
        nearest = self._with_pressures(self.solver, self._problem, modes.nearest_zero(1))
        unstable = 0 if definite else int((modes.values < 0).sum())
        return Verdict(unstable, definite, float(nearest.values[0]), nearest)

    def _assess_exactly(self, solver: LinearSolver, thorough: bool) -> Verdict:
        unstable = solver.negative_count() or 0
        if unstable < 0:
            raise SolverError(
                "the pressure has modes that no displacement feels: the mesh is too coarse "
                "between the supports for the mixed formulation"
            )
        if not self._by_inertia:
            unstable = int((self._all_negative(1e-3).values < 0).sum())
        # An unstable state has eigenvalues to watch on both sides of zero.
        count = WATCHED[self.operator.dim] + min(unstable, 2) if thorough else 1
        watched = self._local.by_inverse(solver, min(count, self._local.dimension), WATCH_TOLERANCE)
        if not thorough:
            return Verdict(unstable, True, None, watched)
        by_mass = watched if self._local is self._problem else self.nearest(1, WATCH_TOLERANCE)
        eigenvalue = float(by_mass.nearest_zero(1).values[0])
        return Verdict(
            unstable, True, eigenvalue, self._with_pressures(solver, self._local, watched)
        )

    def _with_pressures(self, solver: LinearSolver, problem: Eigenproblem, modes: Modes) -> Modes:
        """The modes with the pressures that go with them, by a step of inverse iteration."""
        if not solver.mixed:
            return modes
        rows = np.array([solver.solve(problem.mass * mode, 1e-4) for mode in modes.vectors])
        return Modes(modes.values, modes.values[:, None] * rows)

    def _all_negative(self, tolerance: float) -> Modes:
        """The lowest eigenpairs, up to a positive one."""
        modes = self.lowest(1, tolerance)
        while modes.values[-1] < 0 and len(modes.values) < self._problem.dimension:
            modes = self.lowest(2 * len(modes.values) + 1, tolerance)
        return modes

    def _descends(self) -> IterativeSolver | None:
        """The solver, if LOBPCG is to find the modes."""
        usable = isinstance(self.solver, IterativeSolver) and not self.solver.mixed
        return self.solver if usable and self._exact() is None else None  # type: ignore[return-value]

    def nearest(self, count: int, tolerance: float = 1e-7) -> Modes:
        """The `count` eigenpairs nearest the solver's shift, which is normally zero."""
        count = min(count, self._problem.dimension)
        if count < 1:
            return Modes(np.array([np.inf]), np.zeros((1, len(self.operator.mass))))
        modes = self._recovering(lambda: self._around_zero(count, tolerance)).nearest_zero(count)
        return Modes(modes.values - self.solver.shift, modes.vectors)

    def _around_zero(self, count: int, tolerance: float) -> Modes:
        if (multigrid := self._descends()) is None:
            return self._problem.by_inverse(self._exact() or self.solver, count, tolerance)
        wanted = count
        while True:
            modes = self._problem.by_multigrid(multigrid, wanted, tolerance)
            if (modes.values >= 0).sum() >= count:
                return modes
            wanted += count + int((modes.values < 0).sum())

    def lowest(self, count: int = 1, tolerance: float = 1e-7) -> Modes:
        """The `count` smallest eigenpairs. The system must still be at the solver's state."""
        return self._recovering(lambda: self._lowest(count, tolerance)).lowest(count)

    def _lowest(self, count: int, tolerance: float) -> Modes:
        if multigrid := self._descends():
            return self._problem.by_multigrid(multigrid, count, tolerance)
        exact = self._exact()
        if exact is None:
            # With no inertia to confirm it, a few neighbours of zero must stand for the rest.
            return self.nearest(count + 2, tolerance)
        negative = exact.negative_count() or 0
        modes = self.nearest(count + negative if negative < 3 else count, tolerance)
        if (modes.values < 0).sum() < negative:
            shift = 4 * float(np.abs(modes.values).max())
            while self._negative_count_at(shift):
                shift *= 8
            modes = self.nearest(count, tolerance)
            self.solver.update()
        return modes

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
