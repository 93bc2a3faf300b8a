"""Give the gels of a fit the cells that their fronts need at the times of the data."""

import numpy as np

from elastocap.analysis.front_gauge import has_fronts
from elastocap.analysis.solve import solve
from elastocap.base.errors import SolverError
from elastocap.meshes.cells import Array
from elastocap.model.variants import Variant, Variants
from elastocap.studies.fitting.curves import CurveComparison
from elastocap.studies.fitting.experiment import Experiment
from elastocap.studies.fitting.problem import Problem

# The data are checked at so many of their times, each in the middle of an equal share of them.
CHECKED_TIMES = 20


def resolve_fronts(problem: Problem, values: dict[str, float]) -> bool:
    """Refine the experiments, which have the fitted `values`. Tell whether any needed that."""
    is_refined = False
    for experiment in problem.experiments:
        curves = [own for own in problem.comparisons if own.experiment is experiment]
        times = [t for own in curves if isinstance(own, CurveComparison) for t in own.times(values)]
        if times and has_fronts(experiment.model):
            shares = (np.arange(CHECKED_TIMES) + 0.5) / CHECKED_TIMES
            is_refined |= _refine(experiment, np.unique(np.quantile(times, shares, method="lower")))
    return is_refined


def _refine(experiment: Experiment, times: Array) -> bool:
    stages, start = [], 0.0
    for stage in experiment.stages:
        if stage.takes_time:
            stage, start = stage.reporting([t for t in times if start < t < stage.to]), stage.to
        stages.append(stage)
    options = experiment.options
    result = solve(
        experiment.model, stages, quiet=True, keep_fields=False, whole_body=False, **options
    )
    experiment.model.revert()
    for state in result.states:
        time = state["parameters"].get("time")
        if state.get("resolved") is False and time and time in times:
            raise SolverError(
                f"the cells cannot resolve the solvent's front in the data at time = {time:.4g}: "
                "grade them towards it, or leave out the data so soon after a change"
            )
    if result.ending is None or (cells := result.ending.variant.subdivision) is None:
        return False
    experiment.model = Variants(experiment.model).model_of(Variant(cells))
    return True
