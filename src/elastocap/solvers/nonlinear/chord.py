"""This module implements the chord method, a Newton iteration that reuses its factorisation.

A correction is the inverse of the factorised Jacobian times the residual. The factorisation is kept
as long as the corrections shrink fast enough, as `SETTINGS.contraction` defines, and Anderson
acceleration combines the iterates that were computed with it. If the corrections stop shrinking,
the Jacobian is factorised again at the best iterate. The iterative solver reuses its tangent in the
same way, and solves each step to one digit. A Newton step is halved if it gives NaN or inverts a
cell.

The iteration ends when the correction is within the tolerance, or the residual is rounding noise.
One last factorisation next to the solution serves the stability check, the predictor and the next
load step. The unknown y is defined in `equations.py`. As in SNES, steps are subtracted from y.

Solving for several right-hand sides at once would not help. Four cost MUMPS as much as two, but
Newton's and Lanczos's methods need each solution before they can form the next right-hand side.
"""

from typing import NamedTuple

import numpy as np

from elastocap.solvers.nonlinear.equations import Equations
from elastocap.solvers.nonlinear.methods import Method, Reason, Trial
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class _Iterate(NamedTuple):
    """An _Iterate holds a vector of unknowns and the correction that was computed there."""

    y: Array
    correction: Array


class Chord(Method):
    """A Chord steers one solve by the chord method with Anderson acceleration.

    It gives up early on a solve that converges badly, since a shorter load step is cheaper.
    """

    linear_tolerance: float = SETTINGS.chord_solve

    def __init__(self, equations: Equations, tolerance: float, reuse_tangent: bool = False) -> None:
        super().__init__(equations, tolerance)
        self._contraction = SETTINGS.contraction[equations.solver.operator.dim]
        self.wants_jacobian = not reuse_tangent
        if equations.task.near_critical and not equations.solver.factorises:
            self.wants_jacobian, self.linear_tolerance = True, SETTINGS.critical_solve
        self._best = equations.start
        self._newton_step_norms: list[float] = []
        # These hold the iterates since the last factorisation, and the norms of their corrections.
        self._iterates: list[_Iterate] = []
        self._correction_norms: list[float] = []

    def test_guess(self, residual: Array) -> None:
        """Leave the guess untested, since the first step tests it with its own Jacobian."""

    def test_iterate(self, y: Array, residual: Array) -> None:
        """Do nothing, since `step` has already tested the new iterate."""

    def renew_jacobian(self, y: Array) -> None:
        super().renew_jacobian(y)
        self.wants_jacobian, self._iterates, self._correction_norms = False, [], []

    def step(self, y: Array, residual: Array, correction: Array) -> Array:
        """Return the step to subtract from y, and decide whether the solve ends after it.

        The first step after a factorisation is a Newton step, and later ones are Anderson steps. If
        these fail or converge too slowly, the step leads back to the best iterate.
        """
        if not self._iterates:
            self._record(_Iterate(y, correction), self._equations.size(correction))
            if self._equations.factorisations:
                return self._newton_step(y, residual, correction)
        trial = self._admissible_trial(y, self._anderson_step(), halvings=0)
        if trial is None:
            return self._step_back_to_best(y)
        reached = self._iterate_at(trial)
        size = self._equations.size(reached.correction)
        if not size < self._contraction.setback * min(self._correction_norms):
            return self._step_back_to_best(y)
        self._accept(reached, size)
        return self._step_back_to_best(y) if self._is_slow() else trial.step

    def _newton_step(self, y: Array, residual: Array, correction: Array) -> Array:
        """Return the first step after a factorisation, halved if need be to stay admissible."""
        equations = self._equations
        self._newton_step_norms.append(self._correction_norms[0])
        at_noise = equations.is_noise(residual)
        trial = self._admissible_trial(y, correction, SETTINGS.max_halvings)
        if at_noise:
            self.reason = Reason.CONVERGED_FNORM_ABS
            # Nothing is left to gain; near a critical point the step only magnifies the noise.
            return trial.step if trial and equations.is_noise(trial.residual) else 0 * y
        if trial is None:
            self.reason = Reason.DIVERGED_FUNCTION_DOMAIN
            return 0 * y
        reached = self._iterate_at(trial)
        size = self._equations.size(reached.correction)
        self._accept(reached, size)
        # Going back to the point of the factorisation would only repeat this step.
        self._best = trial.y
        if size > self._contraction.first * self._correction_norms[0]:
            self._ask_for_jacobian()
        return trial.step

    def _iterate_at(self, trial: Trial) -> _Iterate:
        """Return the iterate that a trial step reaches, with its correction."""
        return _Iterate(trial.y, self._equations.correction(trial.residual, self.linear_tolerance))

    def _record(self, iterate: _Iterate, size: float) -> None:
        """Store an iterate whose correction has the norm `size`, and note if it is the best."""
        self._iterates = [*self._iterates, iterate][-SETTINGS.anderson_depth :]
        self._correction_norms.append(size)
        if size <= min(self._correction_norms):
            self._best = iterate.y
        if not np.isfinite(size):
            self.reason = Reason.DIVERGED_LINEAR_SOLVE

    def _accept(self, iterate: _Iterate, size: float) -> None:
        """Record an iterate, and end the solve or request a final Jacobian if it is accurate."""
        self._record(iterate, size)
        scale = self._equations.scale(iterate.y)
        allowed_lag = self._allowed_lag(iterate.y, scale)
        is_current = self._equations.lag(iterate.y) <= allowed_lag + size
        if size <= self._tolerance * scale and (
            is_current or size > SETTINGS.final_lag_fraction * allowed_lag
        ):
            self.reason = Reason.CONVERGED_SNORM_RELATIVE
        elif not is_current and size <= SETTINGS.final_lag_fraction * allowed_lag:
            self.wants_jacobian = True  # This last Jacobian gives the stability of the solution.

    def _allowed_lag(self, y: Array, scale: float) -> float:
        """Return how far from y the last factorisation may have been made.

        The distance is relative to the norm of the state alone. It is raised to what a solve within
        the tolerance can resolve, but stays within the allowed lag times `scale`.
        """
        lag, resolution = (
            self._equations.allowed_lag,
            self._tolerance * scale / SETTINGS.final_lag_fraction,
        )
        if lag == np.inf:
            return lag
        return min(max(lag * self._equations.state_norm(y), resolution), lag * scale)

    def _is_slow(self) -> bool:
        """Tell whether the recent corrections shrink too slowly to keep the factorisation."""
        rate, window = self._contraction.rate, self._contraction.window
        recent = self._correction_norms[-window - 1 :]
        lagging = len(recent) >= window and recent[-1] > rate ** (len(recent) - 1) * recent[0]
        return lagging and self.reason == Reason.ITERATING

    def _ask_for_jacobian(self) -> None:
        """Request a new Jacobian, or end the solve if Newton's steps grow or are too many."""
        self.wants_jacobian, sizes = True, self._newton_step_norms
        if self.reason != Reason.ITERATING:
            return
        if len(sizes) > 2 and sizes[-1] > sizes[-2] > sizes[-3]:
            self.reason = Reason.DIVERGED_DTOL
        elif self._equations.factorisations >= SETTINGS.max_factorisations:
            self.reason = Reason.DIVERGED_MAX_IT

    def _step_back_to_best(self, y: Array) -> Array:
        """Request a new Jacobian, and return the step back to the best iterate so far."""
        self._ask_for_jacobian()
        return np.asarray(y - self._best)

    def _anderson_step(self) -> Array:
        """Return the step of Anderson acceleration.

        Among the affine combinations of the stored iterates, it finds the one with the least
        correction by linear least squares. The step leads to that combination less its correction.
        """
        latest = self._iterates[-1].correction
        if len(self._iterates) < 2:
            return latest
        iterate_changes = np.diff([iterate.y for iterate in self._iterates], axis=0)
        correction_changes = np.diff([iterate.correction for iterate in self._iterates], axis=0)
        products = self._equations.dot(correction_changes, np.vstack([correction_changes, latest]))
        scale = 1 / np.sqrt(np.maximum(products.diagonal(), 1e-300))
        gram = products[:, :-1] * scale * scale[:, None]
        coefficients = scale * np.linalg.lstsq(gram, scale * products[:, -1], rcond=1e-12)[0]
        step = latest + coefficients @ (iterate_changes - correction_changes)
        # Rounding may differ between ranks, but all ranks must have the same t.
        step[-1] = self._equations.comm.bcast(step[-1])
        return np.asarray(step)
