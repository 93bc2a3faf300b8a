"""This module implements Newton's method for contact, where the stiffness is discontinuous.

The stiffness jumps at the edge of a contact. An old factorisation is of no use there, and full
Newton steps do not shrink steadily. They still find that edge fast, as an active-set method does.
Each step therefore has a new tangent until the same points stay in contact, and its strain is
limited by `SETTINGS.max_strain`. A line search on the slope of the energy is used only where full
steps fail: it lengthens a step that falls short, and shortens one that runs deep into an obstacle.

The unknown y is defined in `equations.py`. As in SNES, steps are subtracted from y.
"""

from functools import cache

import numpy as np

from elastocap.solvers.nonlinear.equations import Equations
from elastocap.solvers.nonlinear.methods import Method, Reason
from elastocap.solvers.roots import find_root
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class ContactNewton(Method):
    """A ContactNewton steers one solve with contact.

    It gives up on a solution that is far from the guess, unless the task is to go `downhill`.
    """

    linear_tolerance: float = SETTINGS.contact_solve
    max_iterations = SETTINGS.downhill_steps
    span_weight = 0.0  # The contact force needs accuracy relative to the state itself.

    def __init__(self, equations: Equations, tolerance: float, reuse_tangent: bool = False) -> None:
        super().__init__(equations, tolerance)
        self._correction_norms: list[float] = []
        self._blocked_searches = self._saddles = 0

    def test_guess(self, residual: Array) -> None:
        """Leave the guess untested, since the first step tests it with its own Jacobian."""

    def test_iterate(self, y: Array, residual: Array) -> None:
        """Do nothing, since `step` has already tested for convergence."""

    def step(self, y: Array, residual: Array, correction: Array) -> Array:
        """Return the step to subtract from y, and decide whether the solve ends after it."""
        equations = self._equations
        if (fall := equations.falls.until_touch(equations.z(y))) is not None:
            if equations.falls.are_endless:
                self.reason = Reason.DIVERGED_DTOL
            return -np.append(fall, 0.0)
        self._correction_norms.append(size := equations.size(correction))
        scale = equations.scale(y)
        allowed_error = self._tolerance * scale
        if size <= allowed_error or self._is_noise(residual, correction):
            self.reason = Reason.CONVERGED_SNORM_RELATIVE
            return correction if self._admissible_trial(y, correction, 0) else 0 * y
        if size <= SETTINGS.nearly_last_step * scale:
            final_step = self._finish_with_old_tangent(y, correction, allowed_error)
            if final_step is not None:
                self.reason = Reason.CONVERGED_SNORM_RELATIVE
                return final_step
        if not np.isfinite(size) or self._should_give_up(y):
            self.reason = Reason.DIVERGED_DTOL
        elif (step := self._safe_step(y, residual, correction)) is not None:
            return step
        else:
            self.reason = Reason.DIVERGED_FUNCTION_DOMAIN
        return 0 * y

    def _finish_with_old_tangent(self, y: Array, step: Array, allowed_error: float) -> Array | None:
        """Return `step` plus the chord steps that finish the solve, or None if they are slow.

        The old tangent gains digits fast only if the same points stay in contact.
        """
        equations, size = self._equations, self._equations.size(step)
        while trial := self._admissible_trial(y, step, halvings=0):
            correction = equations.correction(trial.residual, self.linear_tolerance)
            step, previous_size, size = step + correction, size, equations.size(correction)
            if size <= allowed_error:
                return np.asarray(step)
            if not size < SETTINGS.fixed_contact_contraction * previous_size:
                break
        return None

    def _should_give_up(self, y: Array) -> bool:
        """Tell whether the solve should be abandoned at the iterate y.

        That is so after too many steps, after too many iterates with more unstable modes than
        expected, or if the iterate stays too far from the guess. A descent is limited only by its
        number of steps.
        """
        equations, steps = self._equations, len(self._correction_norms)
        if self._is_beyond_search_strain(y):
            return True
        if equations.task.downhill:
            return steps > SETTINGS.downhill_steps
        is_far = equations.size(y - equations.start) > equations.task.search_radius
        # Without factors, counting the unstable modes costs more than the steps that it may save.
        if equations.solver.factorises:
            self._saddles += (
                equations.solver.inertia().negative > equations.task.expected_unstable_modes
            )
        return (
            steps > SETTINGS.contact_steps
            or self._saddles > SETTINGS.max_unstable_iterates
            or (steps > SETTINGS.contact_stagnation_steps and is_far)
        )

    def _is_beyond_search_strain(self, y: Array) -> bool:
        equations, limit = self._equations, self._equations.task.search_strain
        return limit < np.inf and equations.strain(y - equations.start) > limit

    def _is_noise(self, residual: Array, correction: Array) -> bool:
        """Tell whether the residual is rounding noise and its correction is negligible too.

        The residual alone does not tell, since the rounding errors of large cells far away can
        exceed a force that matters at the contact.
        """
        equations = self._equations
        return equations.is_noise(residual) and equations.strain(correction) < SETTINGS.noise_strain

    def _safe_step(self, y: Array, residual: Array, correction: Array) -> Array | None:
        """Return an admissible step along Newton's `correction`, or None if there is none.

        The correction is scaled down to the strain limit. A line search replaces it in a descent,
        if the iteration cycles, or if the energy's slope after it shows that it is too long or too
        short.
        """
        correction = correction / max(1, self._equations.strain(correction) / SETTINGS.max_strain)
        task, descent_rate = self._equations.task, self._descent_rate(correction, residual)
        # Full steps can cycle between sets of touching points, as under a thin shell.
        is_cycling = (
            len(self._correction_norms) - 1 - np.argmin(self._correction_norms)
            >= SETTINGS.contact_stagnation_steps
        )
        if task.downhill or (is_cycling and task.normal is None):
            downhill = np.sign(descent_rate) * correction
            return self._line_search(y, self._equations.short_of_barriers(downhill))
        trial = self._admissible_trial(y, correction, halvings=0)
        if (
            task.normal is not None or descent_rate <= 0
        ):  # The energy need not be least at the solution.
            trial = trial or self._admissible_trial(y, correction, SETTINGS.max_halvings)
            return trial.step if trial else None
        if trial:
            relative_slope = self._descent_rate(correction, trial.residual) / descent_rate
            if SETTINGS.overshoot_slope < relative_slope < SETTINGS.undershoot_slope:
                return correction
        return self._line_search(y, self._equations.short_of_barriers(correction))

    def _descent_rate(self, step: Array, residual: Array) -> float:
        """Return the rate at which the energy falls as `step` is subtracted."""
        return float(self._equations.comm.allreduce(step[:-1] @ residual[:-1]))

    def _line_search(self, y: Array, step: Array) -> Array | None:
        """Return the multiple of the downhill `step` at which the energy first stops falling.

        The search brackets a root of the energy's slope, and refines it by Brent's method. The
        strain limit bounds how far the step is lengthened. If the energy still falls where cells
        invert, the longest admissible multiple is returned. The result is None if there is no such
        multiple, or if this has happened too often.
        """

        @cache
        def descent_rate(factor: float) -> float:
            residual = self._equations.residual(y - factor * step)
            return np.nan if residual is None else self._descent_rate(step, residual)

        initial_rate, low, high, factor = descent_rate(0.0), 0.0, np.inf, 1.0
        longest = max(1, SETTINGS.max_strain / max(self._equations.strain(step), 1e-300))
        for _ in range(SETTINGS.line_trials):
            if abs(descent_rate(factor)) <= SETTINGS.line_tolerance * initial_rate or (
                factor == longest and descent_rate(factor) > 0
            ):
                return np.asarray(factor * step)
            low, high = (factor, high) if descent_rate(factor) > 0 else (low, factor)
            if high <= 4 * low and descent_rate(high) < 0:
                return np.asarray(find_root(descent_rate, low, high, 1e-3 * low) * step)
            factor = high / 4 if not low else min(2 * low, (low + high) / 2, longest)
        self._blocked_searches += 1
        return (
            low * step if low and self._blocked_searches < SETTINGS.max_blocked_searches else None
        )
