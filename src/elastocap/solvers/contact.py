"""Newton's method where the stiffness jumps along a front, as at the edge of a contact.

An old factorisation is of no use there, and full steps do not shrink steadily. They still find
the front fast, as an active-set method does, so a line is searched only where they go astray.
"""

from functools import cache

import numpy as np

from elastocap.solvers.equations import Equations
from elastocap.solvers.methods import MAX_HALVINGS, Method, Reason
from elastocap.solvers.roots import find_root
from elastocap.solvers.system import Array

# Relative to the state, the step after which the old Jacobian may finish the solve.
NEARLY_LAST_STEP = 1e-4
# A strain that may be all rounding, as under a flat surface in tension.
NOISE_STRAIN = 1e-8
# An adhering front crosses about one cell in each step, and in a jump it may cross hundreds.
MAX_STEPS = 60
MAX_DOWNHILL_STEPS = 600
# After so many steps a solve must be within its task's reach. After so many that are no shorter
# than an earlier one, all lines are searched.
PATIENCE = 6
# Iterates with further unstable modes. More than a few mean that a snap has begun.
MAX_SADDLES = 4
# No step strains more. A surface slides so easily that it would else be tangled for good.
MAX_STRAIN = 0.2
# The energy's slope at the end of a full step, as a share of that at its start, beyond which the
# step has run into a wall, or has fallen short.
WALL = -1e6
SHORT = 0.2
LINE_TOLERANCE = 0.05
MAX_TRIALS = 60
# Searches that end at an inadmissible state with the energy still falling.
MAX_DEAD_ENDS = 5


class ContactNewton(Method):
    """Unless the task is to go `downhill`, it gives up on a solution that is far away."""

    def __init__(self, equations: Equations, tolerance: float) -> None:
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
        if size <= NEARLY_LAST_STEP * scale and (trial := self._admissible(y, correction, 0)):
            last = equations.correction(trial.residual)
            if equations.size(last) <= enough:
                self.reason = Reason.CONVERGED_SNORM_RELATIVE
                return np.asarray(correction + last)
        if not np.isfinite(size) or self._is_astray(y):
            self.reason = Reason.DIVERGED_DTOL
        elif (step := self._safe_step(y, residual, correction)) is not None:
            return step
        else:
            self.reason = Reason.DIVERGED_FUNCTION_DOMAIN
        return 0 * y

    def _is_astray(self, y: Array) -> bool:
        equations, steps = self._equations, len(self._sizes)
        if equations.task.downhill:
            return steps > MAX_DOWNHILL_STEPS
        is_far = equations.size(y - equations.start) > equations.task.reach
        self._saddles += equations.solver.inertia().negative > equations.task.unstable
        return steps > MAX_STEPS or self._saddles > MAX_SADDLES or (steps > PATIENCE and is_far)

    def _is_noise(self, residual: Array, correction: Array) -> bool:
        """The rounding of large cells far away can exceed a force that matters at the front."""
        equations = self._equations
        return equations.is_noise(residual) and equations.strain(correction) < NOISE_STRAIN

    def _safe_step(self, y: Array, residual: Array, correction: Array) -> Array | None:
        correction = correction / max(1, self._equations.strain(correction) / MAX_STRAIN)
        task, fall = self._equations.task, self._work(correction, residual)
        is_wary = len(self._sizes) - 1 - np.argmin(self._sizes) >= PATIENCE
        if task.downhill or (is_wary and task.normal is None):
            return self._least_energy(y, np.sign(fall) * correction)
        trial = self._admissible(y, correction, halvings=0)
        if task.normal is not None or fall <= 0:  # The energy need not be least at the solution.
            trial = trial or self._admissible(y, correction, MAX_HALVINGS)
            return trial.step if trial else None
        if trial and WALL < self._work(correction, trial.residual) / fall < SHORT:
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
        longest = max(1, MAX_STRAIN / max(self._equations.strain(step), 1e-300))
        for _ in range(MAX_TRIALS):
            if abs(fall(share)) <= LINE_TOLERANCE * start or (share == longest and fall(share) > 0):
                return np.asarray(share * step)
            low, high = (share, high) if fall(share) > 0 else (low, share)
            if high <= 4 * low and fall(high) < 0:
                return np.asarray(find_root(fall, low, high, 1e-3 * low) * step)
            share = high / 4 if not low else min(2 * low, (low + high) / 2, longest)
        self._dead_ends += 1
        return low * step if low and self._dead_ends < MAX_DEAD_ENDS else None
