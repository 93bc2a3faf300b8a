"""SciPy's least squares, with trials that may fail and a noise that is not known beforehand."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from elastocap.base.errors import InputError, SolverError
from elastocap.results.storage import Array
from elastocap.studies.fitting.linearised import Linearised
from elastocap.studies.fitting.problem import Evaluation, Problem

MAX_TRIALS = 80
# In standard errors. A last step that is shorter than the first is taken without a trial, if it
# is also linear. One that is shorter than the second is not worth taking.
LAST_STEP = 1.0
IDLE_STEP = 0.1
# Of an unknown's size: within this share the model counts as linear in it.
LINEAR = 0.03
# Once steps are this short the residuals tell the noise, and with it the weights and the knots.
NEAR = 0.3
# Weights that are wrong by less than this factor cost no accuracy.
WEIGHTS_AGREE = 1.3
# So many rounds settle the weights of the series, and those of single rows.
REWEIGHINGS, ROBUST_REWEIGHINGS = 3, 30
# Of the noise in a series' mean: the greatest error of interpolation.
INTERPOLATION = 0.5
# The first trust region, in sizes of the unknowns. A force is linear in a modulus, however far.
# SciPy doubles it at most with each step that succeeds.
REACH = 3.0
# The search gives up where its steps have shrunk to this share of the unknowns.
SMALLEST_STEP = 1e-7


class _Pause(Exception):
    """The problem has changed, or is solved."""


class _Stuck(Exception):
    """No step is short enough to succeed."""


class Search:
    """After `run`, `best` is the problem at the best trial, and `x` the answer."""

    def __init__(self, problem: Problem, say: Callable[[str], None], robust: bool = False) -> None:
        self._problem, self._say, self._is_robust = problem, say, robust
        unknowns = problem.unknowns.values()
        self.x = np.array([unknown.start for unknown in unknowns])
        self._bounds = np.array([[unknown.low, unknown.high] for unknown in unknowns]).T
        self._sizes = np.array([unknown.size for unknown in unknowns], dtype=float)
        self.trials = self.failures = 0
        self.is_converged = False
        self._noise: list[Array] = []

    def set_out(self) -> None:
        """From the starting values, with the offsets that the data suggest."""
        self._problem.find_offsets()
        if cause := self._problem.likely_cause(may_run=False):
            self._say(f"warning: if the fit fails, {cause}")
        self.x = np.array([unknown.start for unknown in self._problem.unknowns.values()])
        self.run()

    def run_on_other_rows(self) -> None:
        """Search again from the present answer, after the fitted rows have changed."""
        self._noise = []
        self.run()

    def run(self) -> None:
        self.is_converged = False
        self._start(self._evaluate(self.x))
        while not self.is_converged and self.trials < MAX_TRIALS:
            if not self._judge(self.best) and not self._descend():
                break

    def _start(self, evaluation: Evaluation) -> None:
        series = [own for listed in evaluation.series for own in listed]
        self._noise = self._noise or [
            np.full(len(s.residuals), s.spread) if s.sigma is None else s.sigma for s in series
        ]
        self._keep(evaluation)
        effects = np.linalg.norm(self.best.jacobian, axis=0)
        misfit = np.linalg.norm(self.best.residuals)
        for index in np.flatnonzero(self._sizes == 0):
            # One that starts at zero is as large as it would take to explain the misfit.
            self._sizes[index] = misfit / effects[index] if misfit and effects[index] else 1.0
        self._noise = self._linearised(evaluation).told_noise()
        self._keep(evaluation)

    def _sizes_at(self, x: Array) -> Array:
        """A parameter that has grown or shrunk has a new size. An offset keeps its own."""
        is_parameter = np.arange(len(x)) < len(self._problem.parameters)
        sizes = np.where(self._sizes, self._sizes, 1.0)
        return np.where(is_parameter, np.maximum(np.abs(x), 1e-2 * sizes), sizes)

    def _linearised(self, evaluation: Evaluation) -> Linearised:
        series, x = [own for listed in evaluation.series for own in listed], evaluation.x
        names = list(self._problem.unknowns)
        return Linearised(
            names, x, self._sizes_at(x), self._bounds, series, self._noise, self._is_robust
        )

    def _keep(self, evaluation: Evaluation) -> None:
        self.evaluation, self.best, self.x = evaluation, self._linearised(evaluation), evaluation.x

    def _evaluate(self, x: Array) -> Evaluation:
        x, self.trials = self._problem.comm.bcast(x), self.trials + 1
        pairs = zip(self._problem.unknowns, x, strict=True)
        where = ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
        try:
            evaluation = self._problem.evaluate(x, self._sizes_at(x))
        except (SolverError, InputError) as error:
            self.failures += 1
            self._say(f"{self.trials:4d}  {where}  failed: {error}")
            raise
        misfits = [np.sqrt(np.mean(s.residuals**2)) for own in evaluation.series for s in own]
        self._say(f"{self.trials:4d}  {where}  misfit {', '.join(f'{m:.3g}' for m in misfits)}")
        return evaluation

    def _try(self, x: Array) -> Evaluation | None:
        with suppress(SolverError, InputError):
            return self._evaluate(x)
        return None

    def _judge(self, at: Linearised) -> bool:
        """Near the answer, revise the weights and the knots, or finish. Returns whether it did."""
        told = _told(at)
        is_near = _is_within(at, NEAR)
        if not is_near and told.step_in_errors > IDLE_STEP:
            return False
        ratios = np.concatenate(told.noise) / np.concatenate(self._noise)
        if reweighed := ratios.max() > WEIGHTS_AGREE * ratios.min():
            self._noise = told.noise
            self._keep(self.evaluation)
        is_linear = _is_within(told, LINEAR)
        ahead = (told.x + told.step).clip(*self._bounds)
        allowed = [INTERPOLATION * noise / np.sqrt(len(noise)) for noise in told.precision()]
        if self._problem.refine(self.evaluation, allowed):
            moved = self._try(ahead) if _is_within(told, NEAR) else None
            self._keep(moved or self._evaluate(told.x))
            return True
        if told.step_in_errors <= (LAST_STEP if is_linear else IDLE_STEP):
            self.best, self.x, self.is_converged = told, ahead if is_linear else told.x, True
        return bool(reweighed or self.is_converged)

    def _descend(self) -> bool:
        """Returns whether it stopped for a reason, and not because SciPy could get no further."""
        from scipy.optimize import least_squares

        origin, scales = self.best.x, np.maximum(self.best.sizes, self._sizes)
        latest, reach, calls = self.best, REACH, count()

        def residuals(y: Array) -> Array:
            """NaN makes SciPy shorten its step."""
            nonlocal latest, reach
            x = (origin + scales * (y - REACH)).clip(*self._bounds)
            if next(calls) == 0:  # The start, which SciPy may have nudged off a bound.
                return latest.held_residuals
            # SciPy does not test the length of a step that has failed.
            if (length := np.abs((x - self.best.x) / scales).max()) < SMALLEST_STEP:
                raise _Stuck
            if self.trials >= MAX_TRIALS:
                raise _Pause
            # Near a bound SciPy's first trust region is vast, whatever its start says.
            is_too_long = length > reach * np.sqrt(len(x)) + SMALLEST_STEP
            if is_too_long or (evaluation := self._try(x)) is None:
                return np.full(len(latest.held_residuals), np.nan)
            latest = self._linearised(evaluation)
            if np.linalg.norm(latest.residuals) < np.linalg.norm(self.best.residuals):
                self._keep(evaluation)
                reach *= 2
                if self._judge(self.best):
                    raise _Pause
            return latest.held_residuals

        try:
            with suppress(_Stuck):
                least_squares(
                    residuals,
                    np.full(len(origin), REACH),
                    lambda _: latest.held_jacobian * scales,
                    REACH + (self._bounds - origin) / scales,
                    ftol=None,
                    xtol=SMALLEST_STEP,
                    gtol=None,
                    max_nfev=10 * MAX_TRIALS,
                )
        except _Pause:
            return True
        self.best = _told(self.best)
        self.is_converged = self.best.step_in_errors <= LAST_STEP
        return False


def _is_within(at: Linearised, share: float) -> bool:
    """Whether its step is within this share of each unknown's size."""
    return bool((np.abs(at.step) <= share * at.sizes).all())


def _told(at: Linearised) -> Linearised:
    """With the noise that its residuals tell. That changes the weights, and so the residuals."""
    for _ in range(ROBUST_REWEIGHINGS if at.is_robust else REWEIGHINGS):
        at = replace(at, noise=at.told_noise())
    return at
