"""Keep a factorisation while it still works, and speed its steps up by Anderson's mixing."""

from typing import NamedTuple

import numpy as np

from elastocap.solvers.nonlinear.equations import Equations
from elastocap.solvers.nonlinear.methods import Method, Reason, Trial
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class _Iterate(NamedTuple):
    y: Array
    correction: Array


class Chord(Method):
    """It gives up early, since a shorter load step is cheaper."""

    linear_tolerance: float = SETTINGS.chord_solve

    def __init__(self, equations: Equations, tolerance: float, inherit: bool = False) -> None:
        super().__init__(equations, tolerance)
        self._contraction = SETTINGS.contraction[equations.solver.operator.dim]
        self.wants_jacobian = not inherit
        if equations.task.near_critical and not equations.solver.factorises:
            self.wants_jacobian, self.linear_tolerance = True, SETTINGS.critical_solve
        self._best = equations.start
        self._newton_steps: list[float] = []
        # Since the last factorisation:
        self._iterates: list[_Iterate] = []
        self._sizes: list[float] = []

    def begin(self, residual: Array) -> None:
        """The first step tells, by its own Jacobian."""

    def judge(self, y: Array, residual: Array) -> None:
        """`step` has done so already."""

    def renew_jacobian(self, y: Array) -> None:
        super().renew_jacobian(y)
        self.wants_jacobian, self._iterates, self._sizes = False, [], []

    def step(self, y: Array, residual: Array, correction: Array) -> Array:
        if not self._iterates:
            self._record(_Iterate(y, correction), self._equations.size(correction))
            if self._equations.factorisations:
                return self._newton_step(y, residual, correction)
        trial = self._admissible(y, self._mixed(), halvings=0)
        if trial is None:
            return self._retreat(y)
        reached = self._iterate_at(trial)
        size = self._equations.size(reached.correction)
        if not size < self._contraction.setback * min(self._sizes):
            return self._retreat(y)
        self._arrive(reached, size)
        return self._retreat(y) if self._is_slow() else trial.step

    def _newton_step(self, y: Array, residual: Array, correction: Array) -> Array:
        equations = self._equations
        self._newton_steps.append(self._sizes[0])
        at_noise = equations.is_noise(residual)
        trial = self._admissible(y, correction, SETTINGS.max_halvings)
        if at_noise:
            self.reason = Reason.CONVERGED_FNORM_ABS
            # Nothing is left to gain; near a critical point the step only magnifies the noise.
            return trial.step if trial and equations.is_noise(trial.residual) else 0 * y
        if trial is None:
            self.reason = Reason.DIVERGED_FUNCTION_DOMAIN
            return 0 * y
        reached = self._iterate_at(trial)
        size = self._equations.size(reached.correction)
        self._arrive(reached, size)
        # Going back to the point of the factorisation would only repeat this step.
        self._best = trial.y
        if size > self._contraction.first * self._sizes[0]:
            self._ask_for_jacobian()
        return trial.step

    def _iterate_at(self, trial: Trial) -> _Iterate:
        return _Iterate(trial.y, self._equations.correction(trial.residual, self.linear_tolerance))

    def _record(self, iterate: _Iterate, size: float) -> None:
        self._iterates = [*self._iterates, iterate][-SETTINGS.mixed_iterates :]
        self._sizes.append(size)
        if size <= min(self._sizes):
            self._best = iterate.y
        if not np.isfinite(size):
            self.reason = Reason.DIVERGED_LINEAR_SOLVE

    def _arrive(self, iterate: _Iterate, size: float) -> None:
        self._record(iterate, size)
        scale = self._equations.scale(iterate.y)
        allowed_lag = self._allowed_lag(iterate.y, scale)
        is_current = self._equations.lag(iterate.y) <= allowed_lag + size
        if size <= self._tolerance * scale and (
            is_current or size > SETTINGS.final_share * allowed_lag
        ):
            self.reason = Reason.CONVERGED_SNORM_RELATIVE
        elif not is_current and size <= SETTINGS.final_share * allowed_lag:
            self.wants_jacobian = True  # The last one, for the stability of the solution.

    def _allowed_lag(self, y: Array, scale: float) -> float:
        """By the state's own size, as far as a solve within the tolerance can tell."""
        lag, resolved = self._equations.allowed_lag, self._tolerance * scale / SETTINGS.final_share
        if lag == np.inf:
            return lag
        return min(max(lag * self._equations.own_scale(y), resolved), lag * scale)

    def _is_slow(self) -> bool:
        rate, window = self._contraction.rate, self._contraction.window
        recent = self._sizes[-window - 1 :]
        lagging = len(recent) >= window and recent[-1] > rate ** (len(recent) - 1) * recent[0]
        return lagging and self.reason == Reason.ITERATING

    def _ask_for_jacobian(self) -> None:
        self.wants_jacobian, sizes = True, self._newton_steps
        if self.reason != Reason.ITERATING:
            return
        if len(sizes) > 2 and sizes[-1] > sizes[-2] > sizes[-3]:
            self.reason = Reason.DIVERGED_DTOL
        elif self._equations.factorisations >= SETTINGS.max_factorisations:
            self.reason = Reason.DIVERGED_MAX_IT

    def _retreat(self, y: Array) -> Array:
        """The old factorisation leads astray: make a new one at the best point it found."""
        self._ask_for_jacobian()
        return np.asarray(y - self._best)

    def _mixed(self) -> Array:
        """The step whose correction is least among the combinations of the iterates."""
        latest = self._iterates[-1].correction
        if len(self._iterates) < 2:
            return latest
        moves = np.diff([iterate.y for iterate in self._iterates], axis=0)
        changes = np.diff([iterate.correction for iterate in self._iterates], axis=0)
        products = self._equations.dot(changes, np.vstack([changes, latest]))
        scale = 1 / np.sqrt(np.maximum(products.diagonal(), 1e-300))
        overlap = products[:, :-1] * scale * scale[:, None]
        mix = scale * np.linalg.lstsq(overlap, scale * products[:, -1], rcond=1e-12)[0]
        step = latest + mix @ (moves - changes)
        # Rounding may differ between ranks, and t must not.
        step[-1] = self._equations.comm.bcast(step[-1])
        return np.asarray(step)
