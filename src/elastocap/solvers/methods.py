"""How a solve uses SNES's hooks: when to renew the Jacobian, how far to step, when to end."""

from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from elastocap.solvers.equations import Equations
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
    """

    linear_tolerance: float | None = None
    """For Krylov solves, where it is not left to SNES."""

    def __init__(self, equations: Equations, tolerance: float) -> None:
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


class FullNewton(Method):
    """A new Jacobian for every step. It gives up early, since a shorter load step is cheaper."""

    def __init__(self, equations: Equations, tolerance: float) -> None:
        super().__init__(equations, tolerance)
        self._newton_steps: list[float] = []

    def step(self, y: Array, residual: Array, correction: Array) -> Array:
        equations = self._equations
        self._newton_steps.append(size := equations.size(correction))
        at_noise = equations.is_noise(residual)
        trial = self._admissible(y, correction, SETTINGS.max_halvings)
        if at_noise:
            self.reason = Reason.CONVERGED_FNORM_ABS
            # Nothing is left to gain; near a critical point the step only magnifies the noise.
            return trial.step if trial and equations.is_noise(trial.residual) else 0 * y
        if trial is None or not np.isfinite(size):
            self.reason = Reason.DIVERGED_FUNCTION_DOMAIN
            return 0 * y
        return self._after_newton_step(y, trial)

    def begin(self, residual: Array) -> None:
        """The first step tells, by its own Jacobian."""

    def judge(self, y: Array, residual: Array) -> None:
        """`step` has done so already."""

    def _after_newton_step(self, y: Array, trial: Trial) -> Array:
        # The step itself gains what the linear solve does, so no further one need measure it.
        enough = min(self._equations.task.lag, self._tolerance / SETTINGS.newton_solve)
        if self._newton_steps[-1] <= max(enough, self._tolerance) * self._equations.scale(trial.y):
            self.reason = Reason.CONVERGED_SNORM_RELATIVE
        self._ask_for_jacobian()
        return trial.step

    def _ask_for_jacobian(self) -> None:
        self.wants_jacobian = True
        if self.reason != Reason.ITERATING:
            return
        sizes = self._newton_steps
        if len(sizes) > 2 and sizes[-1] > sizes[-2] > sizes[-3]:
            self.reason = Reason.DIVERGED_DTOL
        elif self._equations.factorisations >= SETTINGS.max_factorisations:
            self.reason = Reason.DIVERGED_MAX_IT
