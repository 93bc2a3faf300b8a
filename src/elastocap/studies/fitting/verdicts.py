"""Decide whether the end of a search is a result, and say why not."""

from contextlib import suppress

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.results.result import Result
from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Comparison, Series, Values
from elastocap.studies.fitting.linearised import Linearised
from elastocap.studies.fitting.problem import Problem
from elastocap.studies.fitting.readings import DISTANCE
from elastocap.studies.fitting.search import Search

UNSTABLE = (
    "the fitted state is unstable, so no experiment would show it and no value is stored. Let the "
    'ramp follow the stable branch with at_critical = "switch", or fit only the `rows` before the '
    "instability"
)
# An unknown is at its bound if it is within this share of its size.
AT_BOUND = 1e-6
# The data oppose the model if they correlate with it by less than the first, and by less than
# chance would give as often as the second.
OPPOSED, BY_CHANCE = -0.7, 1e-3


def fault_of(problem: Problem, search: Search) -> str | None:
    """Return why the search has no result, or None if it has one."""
    if not search.is_converged:
        pairs = zip(problem.unknowns, search.x, strict=True)
        return (
            f"the fit did not converge in {search.trials} trials, of which {search.failures} "
            f"failed. Its best had {', '.join(f'{name} = {value:.6g}' for name, value in pairs)}: "
            "try other starting values, or bounds"
        )
    values = dict(zip(problem.unknowns, search.x.tolist(), strict=True))
    for comparison, listed in zip(problem.comparisons, search.evaluation.series, strict=True):
        for series in listed:
            if fault := _wrong_sign(comparison, series, values):
                return fault
    if fault := _at_bound(search.best):
        return fault
    return UNSTABLE if any(trial.is_unstable for trial in search.evaluation.trials) else None


def _wrong_sign(comparison: Comparison, series: Series, values: Values) -> str | None:
    """Return a fault if the series has the opposite sign to the fitted model, on either axis."""
    if series.measure == DISTANCE:
        return None
    advice = "so no value is stored. A negative `scale` flips a column"
    with suppress(SolverError):  # The stage as it is written may not be solvable.
        if comparison.experiment.model.mesh.comm.bcast(
            comparison.runs_the_other_way(series, values)
        ):
            along = next(iter(comparison.readings.columns))
            return f"the sign of {along} in {series.name} is opposite to its stage's, {advice}"
    measured = series.drawing.points[:, 1]
    model = measured - series.residuals
    falls = _opposes(measured - measured.mean(), model - model.mean())
    if falls or _opposes(measured, model):
        return f"{series.measure} in {series.name} has the wrong sign for the model, {advice}"
    return None


def _opposes(measured: Array, model: Array) -> bool:
    """Tell whether two vectors point in opposite directions, beyond what noise would give."""
    from scipy.special import stdtr

    size, freedom = np.linalg.norm(measured) * np.linalg.norm(model), len(measured) - 2
    if freedom < 1 or not size or (cosine := measured @ model / size) > OPPOSED:
        return False
    return bool(stdtr(freedom, cosine * np.sqrt(freedom / max(1 - cosine**2, 1e-16))) < BY_CHANCE)


def _at_bound(at: Linearised) -> str | None:
    """Return a fault if the least misfit lies at or beyond a bound of some unknown."""
    is_touching = (np.abs(at.bounds - (at.x + at.step)) <= AT_BOUND * at.sizes) & at.has_effect
    ends = [
        f"{at.names[index]} ends at its {('lower', 'upper')[side]} bound {at.bounds[side, index]:g}"
        for side, index in np.argwhere(is_touching)
    ]
    if not ends:
        return None
    return (
        f"{' and '.join(ends)}, so no value is stored. If the bound is the true value, as 0 is for "
        "a surface without tension, write it in the model and fit only the other `parameters`. "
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
