"""This module chooses between the direct and the iterative solver.

The method "auto" solves iteratively if the factors would not fit in about 4 GB. Otherwise it
factorises two-dimensional, small and slender problems, those with diffusive or condensed fields or
with contact between soft surfaces, and those for which the user has given PETSc options of the
direct solver. The remaining problems start with the iterative solver, but any tangent that takes
over 200 iterations is factorised. After three such tangents the direct solver is kept.
"""

from elastocap.solvers import options
from elastocap.solvers.linear.base import Inertia, LinearSolveFailed, LinearSolver, has_multipliers
from elastocap.solvers.linear.direct import DirectSolver, FallbackFactors
from elastocap.solvers.linear.iterative import IterativeSolver
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array, Operator


def is_factorisable(operator: Operator) -> bool:
    """Return whether the factors of the operator's tangent are expected to fit in memory."""
    # The factors grow as the size times the width of the section.
    return bool(operator.size * operator.aspect_factor**0.25 < SETTINGS.factorisable[operator.dim])


def _has_costly_blocks(operator: Operator) -> bool:
    """Return whether there are diffusive or condensed fields, which are costly to precondition.

    A factorisation that fits in memory is then about as fast as the iterative solver.
    """
    blocks = operator.blocks()
    return bool(operator.comm.allreduce(len(blocks.condensed) + int(blocks.is_diffusive.sum())))


def make_solver(operator: Operator, method: str = "auto", symmetric: bool = True) -> LinearSolver:
    """Return a linear solver for the operator. The `method` is "auto", "direct" or "iterative"."""
    if method != "auto":
        return (IterativeSolver if method == "iterative" else DirectSolver)(operator, symmetric)
    if not is_factorisable(operator):
        return IterativeSolver(operator, symmetric)
    equivalent_cube_size = operator.size * operator.aspect_factor
    is_small = (
        operator.dim == 2
        or equivalent_cube_size < SETTINGS.iterative_from[has_multipliers(operator)]
    )
    has_direct_options = options.any_given("ksp_", "pc_", "mat_mumps_")
    if is_small or has_direct_options or operator.couples_surfaces or _has_costly_blocks(operator):
        return DirectSolver(operator, symmetric)
    return IterativeWithFallback(operator, symmetric)


class IterativeWithFallback(IterativeSolver):
    """This iterative solver factorises the tangents on which multigrid converges slowly.

    Very slender bodies have such tangents. After a few of them, it factorises every tangent.
    """

    max_iterations = SETTINGS.worthwhile_iterations
    _hard_tangents = 0
    _is_hard = False

    def _prepare(self) -> None:
        self._is_hard = self.factorises
        if not self.factorises:
            super()._prepare()

    def _give_up(self) -> None:
        """Switch to the direct solver for this tangent, and for good if that has happened often."""
        self.fallback = self.fallback or FallbackFactors(self)
        self._is_hard, self._count = True, None
        self._hard_tangents += 1
        if self._hard_tangents >= SETTINGS.hard_tangents:
            self.factorises = True
            self._discard()

    def solve(self, forces: Array, tolerance: float = 1e-8) -> Array:
        if not self._is_hard:
            try:
                return super().solve(forces, tolerance)
            except LinearSolveFailed:
                self._give_up()
        assert self.fallback is not None
        return self.fallback.solve(forces, tolerance)

    def inertia(self) -> Inertia:
        if not self._is_hard:
            if (inertia := self._searched_inertia()).certain:
                return inertia
            self._give_up()
        return super().inertia()

    @property
    def eigenproblem_solver(self) -> LinearSolver:
        return self
