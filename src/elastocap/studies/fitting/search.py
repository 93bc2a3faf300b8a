"""This module minimises the residuals of a fit with SciPy's trust-region least squares.

It adds what SciPy lacks: trials may fail, the noise is not known beforehand, and the curves are
interpolated between states that may have to be refined during the search.

Each trial solves the stages from rest. A trial that fails shrinks the trust region. The search ends
with a Gauss–Newton step of at most one standard error.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from elastocap.base.errors import InputError, SolverError
from elastocap.results.storage import Array
from elastocap.studies.fitting.linearised import LinearisedProblem
from elastocap.studies.fitting.problem import Evaluation, Problem
from elastocap.studies.least_squares.minimisation import minimise

MAX_TRIALS = 80
# These two lengths are in standard errors. A step shorter than LAST_STEP ends the search and is
# taken without a trial, provided that the model is linear over it. A step shorter than
# NEGLIGIBLE_STEP is not worth a trial in any case.
LAST_STEP = 1.0
NEGLIGIBLE_STEP = 0.1
# The model counts as linear over a step within this fraction of each unknown's size.
LINEAR = 0.03
# Once the step is within this fraction of each unknown's size, the residuals show the noise, which
# then decides the weights and the knots.
NEAR = 0.3
# Weights that are wrong by less than this factor cost no accuracy.
WEIGHTS_AGREE = 1.3
# The weights of whole series settle in the first number of iterations, and the weights of single
# rows under the Cauchy loss in the second.
REWEIGHTINGS, ROBUST_REWEIGHTINGS = 3, 30
# The error of interpolation may be at most this fraction of the standard error of a series' mean.
INTERPOLATION = 0.5
# This is the first radius of the trust region, in sizes of the unknowns. It is large because a
# force is linear in a modulus over any distance. SciPy at most doubles it after a successful step.
INITIAL_RADIUS = 3.0
# The search gives up when its steps have shrunk to this fraction of the sizes of the unknowns.
SMALLEST_STEP = 1e-7


class _StopSearch(Exception):
    """This exception leaves SciPy's loop when the problem has changed or the search has ended."""


class _StepTooSmall(Exception):
    """This exception leaves SciPy's loop when even the shortest step does not succeed."""


class Search:
    """A Search finds the unknowns that minimise the weighted residuals of a problem.

    After `run`, `evaluation` is the best trial, `best` is the problem linearised there, and `x` is
    the answer. The answer may lie one short Gauss–Newton step beyond the best trial.
    """

    def __init__(self, problem: Problem, say: Callable[[str], None], robust: bool = False) -> None:
        self._problem, self._say, self._is_robust = problem, say, robust
        unknowns = problem.unknowns.values()
        self.x = np.array([unknown.start for unknown in unknowns])
        self._bounds = np.array([[unknown.low, unknown.high] for unknown in unknowns]).T
        self._sizes = np.array([unknown.size for unknown in unknowns], dtype=float)
        self.trials = self.failures = 0
        self.is_converged = False
        self._noise: list[Array] = []

    def run_from_start(self) -> None:
        """Search from the starting values, with the offsets that the data suggest."""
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
        """Search from the present `x` until convergence, stagnation or the limit on trials."""
        self.is_converged = False
        self._start(self._evaluate(self.x))
        while not self.is_converged and self.trials < MAX_TRIALS:
            if not self._update_and_check(self.best) and not self._run_trust_region():
                break

    def _start(self, evaluation: Evaluation) -> None:
        """Accept the first evaluation of a search, and estimate the noise and any missing sizes."""
        series = [entry for group in evaluation.series for entry in group]
        self._noise = self._noise or [
            np.full(len(s.residuals), s.spread) if s.sigma is None else s.sigma for s in series
        ]
        self._accept(evaluation)
        column_norms = np.linalg.norm(self.best.jacobian, axis=0)
        misfit = np.linalg.norm(self.best.residuals)
        for index in np.flatnonzero(self._sizes == 0):
            # An unknown without a size gets the size at which it alone could explain the misfit.
            self._sizes[index] = (
                misfit / column_norms[index] if misfit and column_norms[index] else 1.0
            )
        self._noise = self._linearised(evaluation).estimated_noise()
        self._accept(evaluation)

    def _sizes_at(self, x: Array) -> Array:
        """Return the order of magnitude of each unknown at `x`.

        The size of a parameter follows its value as that grows or shrinks. An offset keeps its
        size.
        """
        is_parameter = np.arange(len(x)) < len(self._problem.parameters)
        sizes = np.where(self._sizes, self._sizes, 1.0)
        return np.where(is_parameter, np.maximum(np.abs(x), 1e-2 * sizes), sizes)

    def _linearised(self, evaluation: Evaluation) -> LinearisedProblem:
        """Return the problem linearised at an evaluation, with the present noise."""
        series, x = [entry for group in evaluation.series for entry in group], evaluation.x
        names = list(self._problem.unknowns)
        return LinearisedProblem(
            names, x, self._sizes_at(x), self._bounds, series, self._noise, self._is_robust
        )

    def _accept(self, evaluation: Evaluation) -> None:
        """Make an evaluation the best one so far."""
        self.evaluation, self.best, self.x = evaluation, self._linearised(evaluation), evaluation.x

    def _evaluate(self, x: Array) -> Evaluation:
        """Run a trial at `x`, count it, and print its misfits or the reason for its failure."""
        x, self.trials = self._problem.comm.bcast(x), self.trials + 1
        pairs = zip(self._problem.unknowns, x, strict=True)
        label = ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
        try:
            evaluation = self._problem.evaluate(x, self._sizes_at(x))
        except (SolverError, InputError) as error:
            self.failures += 1
            self._say(f"{self.trials:4d}  {label}  failed: {error}")
            raise
        misfits = [np.sqrt(np.mean(s.residuals**2)) for group in evaluation.series for s in group]
        self._say(f"{self.trials:4d}  {label}  misfit {', '.join(f'{m:.3g}' for m in misfits)}")
        return evaluation

    def _try(self, x: Array) -> Evaluation | None:
        """Run a trial at `x`, and return None if it fails."""
        with suppress(SolverError, InputError):
            return self._evaluate(x)
        return None

    def _update_and_check(self, linearised: LinearisedProblem) -> bool:
        """Update the weights and the knots near the answer, and test for convergence.

        Return whether the weights or the knots have changed or the search has converged. In each of
        these cases SciPy's iteration must not go on.
        """
        reweighted = _reweighted(linearised)
        is_near = _is_within(linearised, NEAR)
        if not is_near and reweighted.step_in_errors > NEGLIGIBLE_STEP:
            return False
        ratios = np.concatenate(reweighted.noise) / np.concatenate(self._noise)
        if weights_changed := ratios.max() > WEIGHTS_AGREE * ratios.min():
            self._noise = reweighted.noise
            self._accept(self.evaluation)
        is_linear = _is_within(reweighted, LINEAR)
        next_x = (reweighted.x + reweighted.step).clip(*self._bounds)
        allowed = [
            INTERPOLATION * noise / np.sqrt(len(noise)) for noise in reweighted.tightest_noise()
        ]
        if self._problem.refine(self.evaluation, allowed):
            next_evaluation = self._try(next_x) if _is_within(reweighted, NEAR) else None
            self._accept(next_evaluation or self._evaluate(reweighted.x))
            return True
        if reweighted.step_in_errors <= (LAST_STEP if is_linear else NEGLIGIBLE_STEP):
            self.best, self.x, self.is_converged = (
                reweighted,
                next_x if is_linear else reweighted.x,
                True,
            )
        return bool(weights_changed or self.is_converged)

    def _run_trust_region(self) -> bool:
        """Run SciPy's trust-region method from the best trial.

        Return True if it was stopped because the problem changed, the search converged or the
        trials ran out. Return False if SciPy could get no further.

        SciPy takes its first trust radius from the norm of the starting point. Its variables `y`
        are therefore scaled by the sizes of the unknowns, and shifted to start at INITIAL_RADIUS.
        """
        origin, scales = self.best.x, np.maximum(self.best.sizes, self._sizes)
        latest, radius, calls = self.best, INITIAL_RADIUS, count()

        def residuals(y: Array) -> Array:
            """Return the residuals at `y`, or NaN to make SciPy shorten its step."""
            nonlocal latest, radius
            x = (origin + scales * (y - INITIAL_RADIUS)).clip(*self._bounds)
            if next(calls) == 0:  # This is the start, which SciPy may have nudged off a bound.
                return latest.augmented_residuals
            # SciPy does not test the length of a step that has failed.
            if (length := np.abs((x - self.best.x) / scales).max()) < SMALLEST_STEP:
                raise _StepTooSmall
            if self.trials >= MAX_TRIALS:
                raise _StopSearch
            # Near a bound, SciPy's first trust region is vast whatever the starting point is.
            is_too_long = length > radius * np.sqrt(len(x)) + SMALLEST_STEP
            if is_too_long or (evaluation := self._try(x)) is None:
                return np.full(len(latest.augmented_residuals), np.nan)
            latest = self._linearised(evaluation)
            if np.linalg.norm(latest.residuals) < np.linalg.norm(self.best.residuals):
                self._accept(evaluation)
                radius *= 2
                if self._update_and_check(self.best):
                    raise _StopSearch
            return latest.augmented_residuals

        try:
            with suppress(_StepTooSmall):
                minimise(
                    residuals,
                    np.full(len(origin), INITIAL_RADIUS),
                    INITIAL_RADIUS + (self._bounds - origin) / scales,
                    jacobian=lambda _: latest.augmented_jacobian * scales,
                    last_step=SMALLEST_STEP,
                    max_trials=10 * MAX_TRIALS,
                )
        except _StopSearch:
            return True
        self.best = _reweighted(self.best)
        self.is_converged = self.best.step_in_errors <= LAST_STEP
        return False


def _is_within(linearised: LinearisedProblem, fraction: float) -> bool:
    """Tell whether the Gauss–Newton step is within this fraction of each unknown's size."""
    return bool((np.abs(linearised.step) <= fraction * linearised.sizes).all())


def _reweighted(linearised: LinearisedProblem) -> LinearisedProblem:
    """Return the linearised problem with the noise estimated from its residuals.

    The estimate is iterated, because the noise changes the weights and with them the residuals.
    """
    for _ in range(ROBUST_REWEIGHTINGS if linearised.is_robust else REWEIGHTINGS):
        linearised = replace(linearised, noise=linearised.estimated_noise())
    return linearised
