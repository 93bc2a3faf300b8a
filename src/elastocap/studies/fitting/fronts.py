"""This module refines the mesh of a gel to resolve its solvent fronts at the times of the data."""

import numpy as np

from elastocap.analysis.solve import solve
from elastocap.base.errors import SolverError
from elastocap.meshes.cells import Array
from elastocap.model.variants import Variant, Variants
from elastocap.solutions.thin_fronts import has_fronts
from elastocap.studies.fitting.curves import CurveComparison
from elastocap.studies.fitting.experiment import Experiment
from elastocap.studies.fitting.problem import Problem

# The mesh is checked at this many times, which are evenly spaced quantiles of the data's times.
CHECKED_TIMES = 20


def resolve_fronts(problem: Problem, values: dict[str, float]) -> bool:
    """Refine the meshes that do not resolve their fronts. Return whether any was refined.

    The experiments must already have the fitted `values`.
    """
    is_refined = False
    for experiment in problem.experiments:
        comparisons = [
            comparison for comparison in problem.comparisons if comparison.experiment is experiment
        ]
        times = [
            t
            for comparison in comparisons
            if isinstance(comparison, CurveComparison)
            for t in comparison.times(values)
        ]
        if times and has_fronts(experiment.model):
            quantiles = (np.arange(CHECKED_TIMES) + 0.5) / CHECKED_TIMES
            is_refined |= _refine(
                experiment, np.unique(np.quantile(times, quantiles, method="lower"))
            )
    return is_refined


def _refine(experiment: Experiment, times: Array) -> bool:
    """Solve with states at these times, and keep the refined mesh. Return whether there is one.

    Raises:
        SolverError: If the front is still not resolved at one of the times.
    """
    stages, start = [], 0.0
    for stage in experiment.stages:
        if stage.takes_time:
            stage, start = (
                stage.with_reported_values([t for t in times if start < t < stage.to]),
                stage.to,
            )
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
    if result.final_state is None or (cells := result.final_state.variant.subdivision) is None:
        return False
    experiment.model = Variants(experiment.model).build_model(Variant(cells))
    return True
