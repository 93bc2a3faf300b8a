"""This module minimises the energy by a damped Newton method, from a guess that may be far away.

Where the tangent has unstable modes, a viscosity is added to it until it has none. The step then
leads downhill, and is that of a Kelvin-Voigt solid in one implicit step of time. A line search ends
it where the energy stops falling, which is mostly where further points come into contact. Near a
minimum no viscosity is needed, and the method is Newton's.

With multipliers, such as pressures, the solution is a saddle of the Lagrangian. The line search
therefore holds them at the values that the whole step would give them.

The unknown y is defined in `equations.py`. As in SNES, steps are subtracted from y.
"""

from functools import cache

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.contact import ContactNewton
from elastocap.solvers.nonlinear.equations import Equations
from elastocap.solvers.nonlinear.methods import Reason
from elastocap.solvers.roots import find_root
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.state import State
from elastocap.solvers.system import Array


class NoStableState(SolverError):
    """This error says that a descent of the energy found no stable state, and ended at `state`."""

    def __init__(self, message: str, state: State) -> None:
        super().__init__(message)
        self.state = state


class Descent(ContactNewton):
    """A Descent steers one solve to a minimum of the energy. It needs a symmetric factorisation.

    A symmetric guess may lead to a saddle, from which no force drives the body away. The solve then
    ends there. `NoStableState` is raised if the body meets a surface whose contact is not yet part
    of the energy, so that the run can add it.
    """

    def __init__(self, equations: Equations, tolerance: float, reuse_tangent: bool = False) -> None:
        super().__init__(equations, tolerance)
        self._viscosity, self._last_needed = 0.0, SETTINGS.first_viscosity
        self._is_falling = self._is_at_saddle = False

    def renew_jacobian(self, y: Array) -> None:
        """Factorise the tangent at y, with about the least viscosity that makes it stable.

        The tangent alone is tried first, unless the viscosity has had to grow in the last step.
        """
        equations, factor = self._equations, SETTINGS.viscosity_factor
        least = self._last_needed / factor**0.8
        viscosity = least if self._is_falling else 0.0
        while True:
            equations.linearise(y, viscosity)
            if self._is_at_saddle or not equations.solver.inertia().negative:
                break
            viscosity = factor * viscosity or least
            if viscosity > SETTINGS.max_viscosity:
                raise LinearSolveFailed
        self._viscosity, self._is_falling = viscosity, viscosity > least
        self._last_needed = viscosity or self._last_needed

    def test_iterate(self, y: Array, residual: Array) -> None:
        """Raise `NoStableState` if the iterate needs a contact that the system lacks."""
        state = self._equations.state(y)
        state.load()
        if state.space.lacks_contact():
            raise NoStableState("no stable state was found", state)

    def step(self, y: Array, residual: Array, correction: Array) -> Array:
        """Return the step to subtract from y. Only a step without viscosity can end the solve."""
        equations = self._equations
        if not self._viscosity:
            return super().step(y, residual, correction)
        self._correction_norms.append(size := equations.size(correction))
        if size <= self._tolerance * equations.scale(y) or self._is_noise(residual, correction):
            self._is_at_saddle, self._is_falling = True, False
        if self._should_give_up(y) or (step := self._safe_step(y, residual, correction)) is None:
            self.reason = Reason.DIVERGED_DTOL
            return 0 * y
        return step

    def _safe_step(self, y: Array, residual: Array, correction: Array) -> Array | None:
        """Return the multiple of `correction` at which the energy has about stopped falling.

        The strain limit, barriers and inverted cells bound it. The result is None if they leave no
        step at all.
        """
        equations = self._equations
        strain = max(equations.strain(correction), 1e-300)
        longest = SETTINGS.descent_strain / strain
        whole = min(longest, SETTINGS.descent_stretch) * correction
        longest = equations.strain(equations.short_of_barriers(whole)) / strain
        motion = correction * np.append(equations.solver.operator.multiplier_mass == 0, False)
        # This is the work of the change that the whole step makes to the multipliers.
        of_multipliers = self._descent_rate(motion, equations.multiply(correction - motion))

        @cache
        def descent_rate(factor: float) -> float:
            if (forces := equations.residual(y - factor * correction)) is None:
                return -np.inf
            return self._descent_rate(motion, forces) - (1 - factor) * of_multipliers

        initial, factor = self._descent_rate(motion, residual) - of_multipliers, min(1.0, longest)
        while descent_rate(factor) == -np.inf:
            longest = factor = factor / 2
            if factor * strain < SETTINGS.noise_strain:
                return None
        if initial <= 0 or self._is_at_saddle or strain < SETTINGS.noise_strain:
            return np.asarray(factor * correction)
        while (
            descent_rate(factor) > SETTINGS.undershoot_slope * initial
            and 2 * factor <= longest
            and descent_rate(2 * factor) > 0
        ):
            factor *= 2
        if descent_rate(factor) < SETTINGS.descent_overshoot * initial:
            while descent_rate(factor / 4) < 0 and factor * strain > SETTINGS.noise_strain:
                factor /= 4
            if descent_rate(factor / 4) >= 0:
                root = find_root(descent_rate, factor / 4, factor, factor / 400)
                # The points that stop the step must be in contact for the next tangent.
                factor = min(1.02 * root, factor)
        return np.asarray(factor * correction)
