"""This module rejects a fit if the run at the fitted values withholds a fitted measure.

A run withholds a measure in the states in which it cannot compute that measure reliably.
"""

from collections import Counter
from itertools import pairwise
from typing import Any

from elastocap.base.errors import SolverError
from elastocap.results.result import Result
from elastocap.results.summary import flattened
from elastocap.studies.fitting.comparisons import Comparison

# A measure may be withheld over this fraction of a stage. A contact starts too small for any mesh,
# but its force then hardly counts in a fit.
MAX_WITHHELD = 0.4


def check_measures(comparison: Comparison, run: Result) -> None:
    """Raise a SolverError if a fitted measure is withheld over much of a stage that has data."""
    stages = comparison.experiment.stages
    for measure in comparison.rows:
        reasons = [
            _reason(state, measure) if comparison.has_data_in(state["stage"]) else None
            for state in run.states
        ]
        total_range: Counter[int] = Counter()
        withheld_range: Counter[int] = Counter()
        for (before, state), reason in zip(pairwise(run.states), reasons[1:], strict=True):
            if comparison.has_data_in(number := state["stage"]):
                name = stages[number - 1].parameter
                step = abs(flattened(state)[name] - flattened(before).get(name, 0.0))
                total_range[number] += step
                withheld_range[number] += step * bool(reason)
        if any(
            withheld_range[number] > MAX_WITHHELD * total_range[number] for number in total_range
        ):
            cause = next(reason for reason in reversed(reasons) if reason)
            raise SolverError(f"{measure} is not sound where {comparison.name} lies, as {cause}")


def _reason(state: dict[str, Any], measure: str) -> str | None:
    """Return why the state lacks this measure, if it has been left out."""
    withheld = state.get("withheld", {}).items()
    return next((reason for name, reason in withheld if f"{measure}.".startswith(f"{name}.")), None)
