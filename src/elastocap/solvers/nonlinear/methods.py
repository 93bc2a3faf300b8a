"""How a solve uses SNES's hooks: when to renew the Jacobian, how far to step, when to end."""

from typing import Any, NamedTuple

from petsc4py import PETSc

from elastocap.solvers.nonlinear.equations import Equations
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

Reason = PETSc.SNES.ConvergedReason


class Trial(NamedTuple):
    """A step to an admissible state, and the residual there."""

    step: Array
    y: Array
    residual: Array


class Method:
    """Leaves all to SNES, but for keeping cells upright and measuring the next correction.

    `reason` is SNES's, once the solve is to end. `tolerance` is relative to the solution.
    With `inherit` it may set out with the factorisation that an earlier solve left.
    """

    linear_tolerance: float | None = None
    """For Krylov solves, where it is not left to SNES."""
    max_iterations = SETTINGS.max_iterations

    def __init__(self, equations: Equations, tolerance: float, inherit: bool = False) -> None:
        self._equations, self._tolerance = equations, tolerance
        self.wants_jacobian = True
        self.reason: Any = Reason.ITERATING

    def begin(self, residual: Array) -> None:
        """A line search fails on a guess that is the solution already, so it must not start."""
        equations = self._equations
        if equations.solver.ready:
            solved = equations.is_noise(residual)
        else:
            solved = not equations.comm.allreduce(residual @ residual)
        if solved:
            self.reason = Reason.CONVERGED_FNORM_ABS

    def renew_jacobian(self, y: Array) -> None:
        self._equations.linearise(y)

    def step(self, y: Array, residual: Array, correction: Array) -> Array:
        """What the line search is to subtract from y, in place of Newton's `correction`."""
        trial = self._admissible(y, correction, SETTINGS.max_halvings)
        return correction if trial is None else trial.step

    def judge(self, y: Array, residual: Array) -> None:
        """Look at the state that a step has reached."""
        equations = self._equations
        if equations.is_noise(residual):
            self.reason = Reason.CONVERGED_FNORM_ABS
        elif equations.size(equations.correction(residual)) <= self._tolerance * equations.scale(y):
            self.reason = Reason.CONVERGED_SNORM_RELATIVE

    def _admissible(self, y: Array, step: Array, halvings: int) -> Trial | None:
        for _ in range(halvings + 1):
            if (residual := self._equations.residual(moved := y - step)) is not None:
                return Trial(step, moved, residual)
            step = step / 2
        return None
