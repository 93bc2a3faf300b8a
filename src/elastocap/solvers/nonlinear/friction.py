"""This module extends Newton's method for contact to friction.

A point sticks only within a tiny range of displacements. A full step leaps over that range, from a
slip one way to a slip the other way, and the next step leaps back. As in a primal-dual active-set
method, a point whose slip a step has reversed is therefore taken to stick in the next step. The
forms note the directions of slip in a copy of the history that only this solve sees. No slip is
reversed near a solution, so that is the solution of the true law.
"""

from elastocap.solvers.nonlinear.contact import ContactNewton
from elastocap.solvers.nonlinear.methods import Reason
from elastocap.solvers.system import Array


class FrictionNewton(ContactNewton):
    """A FrictionNewton steers one solve with contact and friction."""

    def step(self, y: Array, residual: Array, correction: Array) -> Array:
        equations = self._equations
        noted = equations.history_with_slip_noted(y)
        step = super().step(y, residual, correction)
        equations.use_history(noted if self.reason == Reason.ITERATING else None)
        return step

    def _finish_with_old_tangent(self, y: Array, step: Array, allowed_error: float) -> Array | None:
        """Finish with the true law, since the noted directions would stay as they are."""
        self._equations.use_history(None)
        return super()._finish_with_old_tangent(y, step, allowed_error)
