"""This module decides whether a search has ended with a valid result, and says why if not."""

from contextlib import suppress

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.results.result import Result
from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Comparison, Series, Values
from elastocap.studies.fitting.linearised import LinearisedProblem
from elastocap.studies.fitting.problem import Problem
from elastocap.studies.fitting.readings import DISTANCE
from elastocap.studies.fitting.search import Search

UNSTABLE = (
    "the fitted state is unstable, so no experiment would show it and no value is stored. Let the "
    'ramp follow the stable branch with at_critical = "switch", or fit only the `rows` before the '
    "instability"
)
# An unknown is at its bound if the distance is within this fraction of its size.
AT_BOUND = 1e-6
# The data have the wrong sign if their correlation with the model is below OPPOSED, and noise would
# give such a correlation with a probability below BY_CHANCE.
OPPOSED, BY_CHANCE = -0.7, 1e-3


def failure_reason(problem: Problem, search: Search) -> str | None:
    """Return why the search has no result, or None if it has one."""
    if not search.is_converged:
        pairs = zip(problem.unknowns, search.x, strict=True)
        return (
            f"the fit did not converge in {search.trials} trials, of which {search.failures} "
            f"failed. Its best had {', '.join(f'{name} = {value:.6g}' for name, value in pairs)}: "
            "try other starting values, or bounds"
        )
    values = dict(zip(problem.unknowns, search.x.tolist(), strict=True))
    for comparison, group in zip(problem.comparisons, search.evaluation.series, strict=True):
        for series in group:
            if reason := _wrong_sign(comparison, series, values):
                return reason
    if reason := _at_bound(search.best):
        return reason
    return UNSTABLE if any(trial.is_unstable for trial in search.evaluation.trials) else None


def _wrong_sign(comparison: Comparison, series: Series, values: Values) -> str | None:
    """Return a message if the series has the opposite sign to the fitted model on either axis."""
    if series.measure == DISTANCE:
        return None
    advice = "so no value is stored. A negative `scale` flips a column"
    with suppress(SolverError):  # The stage as it is written may not be solvable.
        if comparison.experiment.model.mesh.comm.bcast(
            comparison.runs_the_other_way(series, values)
        ):
            x_name = next(iter(comparison.readings.columns))
            return f"the sign of {x_name} in {series.name} is opposite to its stage's, {advice}"
    measured = series.plot_data.points[:, 1]
    model = measured - series.residuals
    has_opposite_trend = _is_anticorrelated(measured - measured.mean(), model - model.mean())
    if has_opposite_trend or _is_anticorrelated(measured, model):
        return f"{series.measure} in {series.name} has the wrong sign for the model, {advice}"
    return None


def _is_anticorrelated(measured: Array, model: Array) -> bool:
    """Tell whether two vectors point in opposite directions, beyond what noise would give."""
    from scipy.special import stdtr

    size, freedom = np.linalg.norm(measured) * np.linalg.norm(model), len(measured) - 2
    if freedom < 1 or not size or (cosine := measured @ model / size) > OPPOSED:
        return False
    return bool(stdtr(freedom, cosine * np.sqrt(freedom / max(1 - cosine**2, 1e-16))) < BY_CHANCE)


def _at_bound(linearised: LinearisedProblem) -> str | None:
    """Return a message if the least misfit lies at or beyond a bound of some unknown."""
    distances = np.abs(linearised.bounds - (linearised.x + linearised.step))
    is_at_bound = (distances <= AT_BOUND * linearised.sizes) & linearised.has_effect
    messages = [
        f"{linearised.names[index]} ends at its {('lower', 'upper')[side]} bound "
        f"{linearised.bounds[side, index]:g}"
        for side, index in np.argwhere(is_at_bound)
    ]
    if not messages:
        return None
    return (
        f"{' and '.join(messages)}, so no value is stored. If the bound is the true value, as 0 is "
        "for a surface without tension, write it in the model and fit only the other `parameters`. "
        "Otherwise widen the `bounds`, or check the model and the data's signs and units"
    )


def stability_of(comparison: Comparison, run: Result, values: Values) -> bool | None:
    """Tell whether a run is stable as far as the data reach, or None if that was not checked.

    Unlike a trial, a run also checks azimuthal modes, Bloch waves and the whole body.
    """
    states = comparison.states_with_data(run.states, values)
    lowest = [min(state["azimuthal"].values()) for state in states if "azimuthal" in state]
    if run.summary["inputs"].get("bloch"):
        lowest += [state["bloch"]["eigenvalue"] for state in states if "bloch" in state]
    if np.min(lowest, initial=1) <= 0 or any(state.get("hidden_mode") for state in states):
        return False
    stable: bool | None = states[-1]["stable"]
    return stable
