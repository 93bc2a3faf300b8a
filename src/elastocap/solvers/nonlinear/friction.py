"""This module extends Newton's method for contact to friction, as a primal-dual active-set method.

A point sticks only within a tiny range of displacements. A full step leaps over that range, from a
slip one way to a slip the other way, and the next step leaps back. A point whose slip a step has
reversed is therefore taken to stick in the next step. Likewise a straight step along a curved
obstacle leaves it, and a point may then be taken to touch it still.

For this the forms note what their points do at each iterate, in a copy of the history that only
this solve sees. A solve ends only where those notes change no force.
"""

from mpi4py import MPI

import numpy as np

from elastocap.solvers.nonlinear.contact import ContactNewton
from elastocap.solvers.nonlinear.equations import Equations
from elastocap.solvers.nonlinear.methods import Reason
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class FrictionNewton(ContactNewton):
    """A FrictionNewton steers one solve with contact and friction."""

    def __init__(self, equations: Equations, tolerance: float, reuse_tangent: bool = False) -> None:
        """Take the start of the step, if there is one, as the iterate before the guess."""
        super().__init__(equations, tolerance)
        if equations.origin:
            equations.use_history(equations.history_with_slip_noted(equations.origin))

    def step(self, y: Array, residual: Array, correction: Array) -> Array:
        equations = self._equations
        noted = equations.history_with_slip_noted(equations.state(y))
        step = super().step(y, residual, correction)
        equations.use_history(noted if self.reason == Reason.ITERATING else None)
        if self.reason > 0:
            is_true = np.array_equal(np.asarray(equations.residual(y)), residual)
            if not equations.comm.allreduce(is_true, MPI.LAND):
                self.reason = Reason.ITERATING
        return step

    def _finish_with_old_tangent(self, y: Array, step: Array, allowed_error: float) -> Array | None:
        """Finish with the true law, but only if the tangent lags by no more than is allowed.

        Where points slip along a curved obstacle, an older tangent would give a wrong rate.
        """
        equations = self._equations
        if equations.size(step) > equations.allowed_lag * equations.scale(y):
            return None
        equations.use_history(None)
        return super()._finish_with_old_tangent(y, step, allowed_error)

    def _safe_step(self, y: Array, residual: Array, correction: Array) -> Array | None:
        """Take full steps at first, since the forces of friction are not the slope of an energy."""
        if len(self._correction_norms) > SETTINGS.full_friction_steps:
            return super()._safe_step(y, residual, correction)
        limited = correction / max(1, self._equations.strain(correction) / SETTINGS.max_strain)
        trial = self._admissible_trial(y, limited, SETTINGS.max_halvings)
        return trial.step if trial else None
