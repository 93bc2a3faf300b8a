"""Newton's method where the stiffness jumps at the edge of a contact.

An old factorisation is of no use there, and full steps do not shrink steadily. They still find
that edge fast, as an active-set method does, so a line is searched only where they go astray.
"""

from functools import cache

import numpy as np

from elastocap.solvers.nonlinear.equations import Equations
from elastocap.solvers.nonlinear.methods import Method, Reason
from elastocap.solvers.roots import find_root
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class ContactNewton(Method):
    """Unless the task is to go `downhill`, it gives up on a solution that is far away."""

    linear_tolerance: float = SETTINGS.contact_solve
    max_iterations = SETTINGS.downhill_steps

    def __init__(self, equations: Equations, tolerance: float, inherit: bool = False) -> None:
        super().__init__(equations, tolerance)
        self._sizes: list[float] = []
        self._dead_ends = self._saddles = 0

    def begin(self, residual: Array) -> None:
        """The first step tells, by its own Jacobian."""

    def judge(self, y: Array, residual: Array) -> None:
        """`step` has done so already."""

    def step(self, y: Array, residual: Array, correction: Array) -> Array:
        equations = self._equations
        self._sizes.append(size := equations.size(correction))
        scale = equations.scale(y)
        enough = self._tolerance * scale
        if size <= enough or self._is_noise(residual, correction):
            self.reason = Reason.CONVERGED_SNORM_RELATIVE
            return correction if self._admissible(y, correction, 0) else 0 * y
        if size <= SETTINGS.nearly_last_step * scale:
            rest = self._rest_of_way(y, correction, enough)
            if rest is not None:
                self.reason = Reason.CONVERGED_SNORM_RELATIVE
                return rest
        if not np.isfinite(size) or self._is_astray(y):
            self.reason = Reason.DIVERGED_DTOL
        elif (step := self._safe_step(y, residual, correction)) is not None:
            return step
        else:
            self.reason = Reason.DIVERGED_FUNCTION_DOMAIN
        return 0 * y

    def _rest_of_way(self, y: Array, step: Array, enough: float) -> Array | None:
        """By the old tangent, which gains digits fast only if the same points still touch."""
        equations, size = self._equations, self._equations.size(step)
        while trial := self._admissible(y, step, halvings=0):
            further = equations.correction(trial.residual, self.linear_tolerance)
            step, before, size = step + further, size, equations.size(further)
            if size <= enough:
                return np.asarray(step)
            if not size < SETTINGS.same_contact * before:
                break
        return None

    def _is_astray(self, y: Array) -> bool:
        equations, steps = self._equations, len(self._sizes)
        if equations.task.downhill:
            return steps > SETTINGS.downhill_steps
        is_far = equations.size(y - equations.start) > equations.task.reach
        if equations.solver.factorises:  # Otherwise a count costs more than the steps it may save.
            self._saddles += equations.solver.inertia().negative > equations.task.unstable
        return (
            steps > SETTINGS.contact_steps
            or self._saddles > SETTINGS.max_saddles
            or (steps > SETTINGS.contact_patience and is_far)
        )

    def _is_noise(self, residual: Array, correction: Array) -> bool:
        """The rounding of large cells far away can exceed a force that matters at the contact."""
        equations = self._equations
        return equations.is_noise(residual) and equations.strain(correction) < SETTINGS.noise_strain

    def _safe_step(self, y: Array, residual: Array, correction: Array) -> Array | None:
        correction = correction / max(1, self._equations.strain(correction) / SETTINGS.max_strain)
        task, fall = self._equations.task, self._work(correction, residual)
        # Full steps can cycle between sets of touching points, as under a thin shell.
        is_cycling = len(self._sizes) - 1 - np.argmin(self._sizes) >= SETTINGS.contact_patience
        if task.downhill or (is_cycling and task.normal is None):
            return self._least_energy(y, np.sign(fall) * correction)
        trial = self._admissible(y, correction, halvings=0)
        if task.normal is not None or fall <= 0:  # The energy need not be least at the solution.
            trial = trial or self._admissible(y, correction, SETTINGS.max_halvings)
            return trial.step if trial else None
        if (
            trial
            and SETTINGS.wall_slope
            < self._work(correction, trial.residual) / fall
            < SETTINGS.short_slope
        ):
            return correction
        return self._least_energy(y, correction)

    def _work(self, step: Array, residual: Array) -> float:
        """The rate at which the energy falls as `step` is subtracted."""
        return float(self._equations.comm.allreduce(step[:-1] @ residual[:-1]))

    def _least_energy(self, y: Array, step: Array) -> Array | None:
        """The multiple of `step`, which leads downhill, at which the energy first stops falling."""

        @cache
        def fall(share: float) -> float:
            residual = self._equations.residual(y - share * step)
            return np.nan if residual is None else self._work(step, residual)

        start, low, high, share = fall(0.0), 0.0, np.inf, 1.0
        longest = max(1, SETTINGS.max_strain / max(self._equations.strain(step), 1e-300))
        for _ in range(SETTINGS.line_trials):
            if abs(fall(share)) <= SETTINGS.line_tolerance * start or (
                share == longest and fall(share) > 0
            ):
                return np.asarray(share * step)
            low, high = (share, high) if fall(share) > 0 else (low, share)
            if high <= 4 * low and fall(high) < 0:
                return np.asarray(find_root(fall, low, high, 1e-3 * low) * step)
            share = high / 4 if not low else min(2 * low, (low + high) / 2, longest)
        self._dead_ends += 1
        return low * step if low and self._dead_ends < SETTINGS.max_dead_ends else None
