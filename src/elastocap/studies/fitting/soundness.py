"""Refuse to vouch for a fit whose measure the run at the fitted values had to leave out."""

from collections import Counter
from itertools import pairwise
from typing import Any

from elastocap.base.errors import SolverError
from elastocap.results.result import Result
from elastocap.results.summary import flattened
from elastocap.studies.fitting.comparisons import Comparison

# A contact starts too small for any cells, but its force then hardly counts in a fit.
MOST_LEFT_OUT = 0.4


def check_measures(comparison: Comparison, run: Result) -> None:
    """Raise if a compared measure is left out over much of the range of a stage with data."""
    stages = comparison.experiment.stages
    for measure in comparison.rows:
        reasons = [_reason(state, measure) for state in run.states]
        whole: Counter[int] = Counter()
        missing: Counter[int] = Counter()
        for (before, state), reason in zip(pairwise(run.states), reasons[1:], strict=True):
            if comparison.data.stage in (None, number := state["stage"]):
                name = stages[number - 1].parameter
                step = abs(flattened(state)[name] - flattened(before).get(name, 0.0))
                whole[number] += step
                missing[number] += step * bool(reason)
        if any(missing[number] > MOST_LEFT_OUT * whole[number] for number in whole):
            cause = next(reason for reason in reversed(reasons) if reason)
            raise SolverError(f"{measure} is not sound where {comparison.name} lies, as {cause}")


def _reason(state: dict[str, Any], measure: str) -> str | None:
    """Return why the state lacks this measure, if it has been left out."""
    withheld = state.get("withheld", {}).items()
    return next((why for name, why in withheld if f"{measure}.".startswith(f"{name}.")), None)
