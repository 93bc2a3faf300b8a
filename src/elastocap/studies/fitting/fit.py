"""This module provides `fit`, which finds the parameters with which a model reproduces data."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.accuracy.adaptation.tolerances import Accuracy, accuracy_for
from elastocap.analysis.log import Log, Status
from elastocap.analysis.solve import solve
from elastocap.analysis.stages.stage import Stage
from elastocap.base import checks, parallel
from elastocap.base.errors import ElastocapError, InputError, OutputError, SolverError
from elastocap.base.signals import stop_requests
from elastocap.model.model import Model
from elastocap.results import storage, summary
from elastocap.results.folder import claimed
from elastocap.solutions.measuring import Measures
from elastocap.studies.fitting import outcome, verdicts
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.fronts import resolve_fronts
from elastocap.studies.fitting.outcome import Fit
from elastocap.studies.fitting.problem import Problem
from elastocap.studies.fitting.search import Search
from elastocap.studies.fitting.withheld import check_measures
from elastocap.studies.least_squares.summary import FORMAT, completion_text

# A model's penalty factors are scaled by its starting modulus. If the fitted modulus differs from
# that by more than this factor, the search is repeated with new penalties.
STALE_MODULUS = 3.0
# The mesh is refined at most this many times, since each finer mesh changes the answer by less.
# The run at the fitted values checks the last mesh.
MAX_ADAPTATIONS = 3
# A misfit above this fraction of the data's range is worth a further run, to look for a wrong sign
# or unit.
POOR_FIT = 0.05
# The choice of rows to leave out must settle within this many searches.
MAX_SCREENINGS = 6


def fit(
    model: Model,
    stages: Stage | Sequence[Stage],
    parameters: Sequence[str],
    data: Data | Sequence[Data],
    *,
    bounds: Mapping[str, Sequence[float]] | None = None,
    output: str | Path | None = None,
    probes: Mapping[str, Sequence[float]] | None = None,
    measures: Measures | None = None,
    azimuthal: Sequence[int] = (),
    stability: str = "inertia",
    solver: str = "auto",
    overwrite: bool = False,
    plots: bool = True,
    quiet: bool = False,
    tolerance: float | None = None,
    max_unknowns: int | None = None,
    bloch: bool = False,
    robust: bool = False,
    whole_body: bool = True,
    frequencies: int = 0,
) -> Fit:
    """Fit parameters of a model to measured curves and outlines by least squares.

    Each trial solves the stages with finite elements. After the search, every experiment is solved
    once more at the fitted values, with all the checks and the output of `solve`.

    Args:
        model: The model. Its parameter values are the starting values of the fit.
        stages: The stage or stages that reproduce the experiment.
        parameters: The names of the parameters to fit. If a stage moves one of them, the value
            at which the stage ends is fitted.
        data: One `Data`, or a list of them that are fitted together.
        bounds: [low, high] by name. They narrow the range that each parameter has in any case.
        output: The folder for fit.json, fit.png and the run at the fitted values.
        probes: Named reference points whose displacement each state records, as in `solve`.
        measures: A function of the model that returns further measures, as in `solve`.
        azimuthal: Wavenumbers against which the run at the fitted values is checked as well.
        stability: Count unstable modes by the "inertia" of LDLᵀ, or by "eigenvalue".
        solver: "direct", "iterative", or "auto" to choose by size.
        overwrite: Replace earlier results in `output`.
        plots: Whether to draw fit.png and the plots of the run at the fitted values.
        quiet: Print no progress.
        tolerance: Adapt the mesh, and the time steps, until the relative errors are below this.
        max_unknowns: The greatest number of unknowns that such a mesh may have.
        bloch: Check a periodic cell against all wavelengths in the run at the fitted values.
        robust: Use the Cauchy loss instead of squares, for noise with long tails. Outliers are
            left out with either loss.
        whole_body: In the run at the fitted values, check the modes that axisymmetry and mirror
            planes hide.
        frequencies: How many of the lowest vibrations the run at the fitted values finds.

    Returns:
        The fitted values with their standard errors, and the runs at those values.

    Raises:
        InputError: If a table holds several branches or specimens that disagree.
        SolverError: If the starting values cannot be solved, or the fit does not converge, or it
            ends at a bound, on an unstable state or with the wrong sign. No value is then stored.
    """
    start_time, comm = time.perf_counter(), model.mesh.comm
    path = None if output is None else Path(output)
    options = {"probes": probes, "measures": measures, "solver": solver, "stability": stability}
    with ExitStack() as stack:
        log = stack.enter_context(Log(speaks=not quiet and comm.rank == 0))
        problem = Problem(model, stages, parameters, data, bounds or {}, options)
        accuracies = [
            accuracy_for(experiment.model, tolerance, max_unknowns)
            for experiment in problem.experiments
        ]
        search = Search(problem, log.say, checks.flag("robust", robust))
        log.status = lambda: Status(f"trial {search.trials}")
        with stop_requests(comm) as interrupted, closing(problem):
            problem.open(interrupted)
            _check_counts(problem)
            if path:
                stack.enter_context(claimed(comm, path, resume=None, overwrite=overwrite))
            _search(problem, search, accuracies, interrupted)
            result = _result_of_search(problem, search, path)
            result.summary["work"]["seconds"] = round(time.perf_counter() - start_time, 2)
            if _is_failed_or_poor(result, search) and (cause := problem.likely_cause()):
                result.summary["warnings"].insert(0, cause)
                if reason := result.summary["reason"]:
                    result.summary["reason"] = f"{reason}. But {cause}"
        log.status = lambda: Status("the run at the fitted values")
        _write_output(result, comm, plots)  # A failure of the last runs must not lose the numbers.
        _raise_if_failed(result, problem)
        values = dict(zip(problem.unknowns, search.x.tolist(), strict=True))
        try:
            final_options = {"azimuthal": azimuthal, "bloch": bloch, "plots": plots}
            final_options |= {"whole_body": whole_body, "frequencies": frequencies}
            final_options |= {"tolerance": tolerance, "max_unknowns": max_unknowns}
            _solve_at_fitted_values(result, problem, values, options | final_options)
        except ElastocapError as error:
            result.summary["status"] = "failed"
            result.summary["reason"] = f"the run at the fitted values failed: {error}"
            with suppress(OutputError):
                _write_output(result, comm, plots=False)
            raise
        _add_final_checks(result, problem, values)
        result.summary["work"]["seconds"] = round(time.perf_counter() - start_time, 2)
        _write_output(result, comm, plots=False)
        _raise_if_failed(result, problem)
    log.say(result)
    status = completion_text(result.undetermined)
    log.say(f"{status}: {search.trials} trials" + (f"; results in {output}" if path else ""))
    return result


def _is_failed_or_poor(result: Fit, search: Search) -> bool:
    """Tell whether the fit has failed or is poor, so that a wrong sign or unit may be the cause."""
    misfits = [np.sqrt(np.mean(series.residuals**2)) / series.spread for series in result.series]
    return not search.is_converged or bool(result.undetermined) or max(misfits) > POOR_FIT


def _check_counts(problem: Problem) -> None:
    """Raise an InputError if there are too few measured values for the unknowns and the noise."""
    unknowns, total = len(problem.unknowns), 0
    for comparison in problem.comparisons:
        for measure, rows in comparison.rows.items():
            count = len(rows)
            total += count
            if count <= unknowns and measure not in comparison.readings.sigmas:
                raise InputError(
                    f"{comparison.name}: {count} value(s) of {measure} cannot tell both their "
                    f"noise and {unknowns} unknown(s): give more, or their `sigma`"
                    + "".join(f". Note that {text}" for text in comparison.omissions())
                )
    if total < unknowns:
        raise InputError(f"{total} measured value(s) cannot determine {unknowns} unknowns")


def _search(
    problem: Problem,
    search: Search,
    accuracies: list[Accuracy | None],
    interrupted: Callable[[], bool],
) -> None:
    """Repeat the search until neither the fitted rows nor the meshes change any more.

    Within one search, both the rows and the meshes are fixed.
    """

    def adapt() -> bool:
        """Adapt the mesh of each experiment that has a tolerance. Return whether any changed."""
        pairs = zip(problem.experiments, accuracies, strict=True)
        return sum(experiment.adapt(accuracy) for experiment, accuracy in pairs if accuracy) > 0

    try:
        if adapt():
            problem.open(interrupted)
        _first_search(problem, search)
    except SolverError as error:
        hint = f". But {cause}" if (cause := problem.likely_cause()) else ""
        failure = f"the fit cannot set out from the values written: {error}{hint}"
        raise SolverError(failure) from None
    adaptations = 0
    while True:
        _screen_until_settled(problem, search)
        is_stale = problem.adopt(search.x) > STALE_MODULUS
        if not search.is_converged:
            return
        is_refined = adaptations < MAX_ADAPTATIONS and adapt()
        if adaptations < MAX_ADAPTATIONS:
            is_refined |= resolve_fronts(
                problem, dict(zip(problem.unknowns, search.x, strict=True))
            )
        if not (is_stale or is_refined):
            return
        adaptations += is_refined
        problem.open(interrupted)
        search.run()


def _first_search(problem: Problem, search: Search) -> None:
    """Run the first search. If its first trial fails, retry without rows far from all others."""
    try:
        search.run_from_start()
    except SolverError:
        if search.trials > 1 or not problem.drop_remote_rows():
            raise
        search.run_from_start()


def _screen_until_settled(problem: Problem, search: Search) -> None:
    """Search again until the residuals confirm which rows are left out."""
    for _ in range(MAX_SCREENINGS):
        if not search.is_converged or not problem.revise_rows(search.evaluation):
            return
        _check_counts(problem)
        search.run_on_other_rows()
    omissions = "; ".join(
        text for comparison in problem.comparisons for text in comparison.omissions()
    )
    raise SolverError(
        "the fit cannot tell which rows belong to the curve, since that changes with each search: "
        f"choose them with `lines` or `rows`. In the last search, {omissions or 'all were fitted'}"
    )


def _result_of_search(problem: Problem, search: Search, path: Path | None) -> Fit:
    """Return the result of the search. A failed search has a reason and no values."""
    best, series = search.best, search.best.series
    if (search.x != best.x).any():
        pairs = zip(series, best.residuals_after_step(), strict=True)
        series = [replace(old_series, residuals=residuals) for old_series, residuals in pairs]
    statistics = outcome.statistics(replace(best, series=series), search.x)
    omissions = [text for comparison in problem.comparisons for text in comparison.omissions()]
    statistics["warnings"] = omissions + statistics["warnings"]
    work = {
        "trials": search.trials,
        "failed_trials": search.failures,
        "factorisations": sum(experiment.factorisations for experiment in problem.experiments),
    }
    head = {"format": FORMAT, "status": "running", "reason": None}
    tail = {"left_out": _left_out(problem), "work": work}
    result = Fit(head | statistics | tail, [], path, series)
    if reason := verdicts.failure_reason(problem, search):
        _withhold_values(result, reason)
    return result


def _left_out(problem: Problem) -> list[dict[str, Any]]:
    """Return the entries of fit.json that list the lines which the fit has left out."""
    return [
        {
            "name": comparison.name,
            "lines": comparison.readings.lines[np.sort(exclusion.rows)].tolist(),
            "cause": exclusion.cause,
        }
        for comparison in problem.comparisons
        for exclusion in comparison.exclusions
    ]


def _withhold_values(result: Fit, reason: str) -> None:
    """Mark the fit as failed, and take its values out of the summary."""
    result.summary |= {"status": "failed", "reason": reason, "parameters": {}, "correlations": {}}
    if reason == verdicts.UNSTABLE:
        result.summary["stable"] = False


def _run_folders(result: Fit, problem: Problem) -> list[Path | None]:
    """Return the folder of each experiment's run at the fitted values."""
    count = len(problem.experiments)
    names = [f"run-{number}" if count > 1 else "run" for number in range(1, count + 1)]
    return [result.folder and result.folder / name for name in names]


def _solve_at_fitted_values(
    result: Fit, problem: Problem, values: dict[str, float], options: dict[str, Any]
) -> None:
    """Solve each experiment at the fitted `values`, with all checks and output."""
    for experiment, folder in zip(problem.experiments, _run_folders(result, problem), strict=True):
        comparisons = [c for c in problem.comparisons if c.experiment is experiment]
        stages = experiment.stages
        for comparison in comparisons:
            stages = comparison.stages_to_check(stages, values)
        output_options: dict[str, Any] = {"output": folder, "overwrite": True, "quiet": True}
        result.results.append(solve(experiment.model, stages, **output_options, **options))
        for comparison in comparisons:
            check_measures(comparison, result.results[-1])


def _add_final_checks(result: Fit, problem: Problem, values: dict[str, float]) -> None:
    """Add the stability, warnings and work of the runs at the fitted `values` to the summary."""
    runs = dict(zip(problem.experiments, result.results, strict=True))
    stabilities = [
        verdicts.stability_of(comparison, runs[comparison.experiment], values)
        for comparison in problem.comparisons
    ]
    result.summary["stable"] = None if None in stabilities else True
    warnings = (warning for run in result.results for warning in run.summary["warnings"])
    result.summary["warnings"] += dict.fromkeys(warnings)
    result.summary["work"]["factorisations"] += sum(
        run.summary["work"]["factorisations"] for run in result.results
    )
    result.summary["status"] = "complete"
    result.summary["versions"] = result.results[0].summary["versions"]
    if False in stabilities:
        _withhold_values(result, verdicts.UNSTABLE)


def _raise_if_failed(result: Fit, problem: Problem) -> None:
    """Raise a SolverError with the reason if the fit has failed.

    The runs at the fitted values are removed first, because their output lists those values.
    """
    if not result.summary["reason"]:
        return
    for folder in filter(None, _run_folders(result, problem)):
        if parallel.on_root(problem.comm, folder.exists):
            with claimed(problem.comm, folder, resume=None, overwrite=True):
                pass  # Claiming a folder removes the results in it, and nothing else.
    raise SolverError(result.summary["reason"])


def _write_output(result: Fit, comm: Any, plots: bool) -> None:
    """Write fit.json, and fit.png if `plots` is true, provided that the fit has a folder."""

    def write() -> None:
        if result.folder:
            storage.write_text(result.folder / "fit.json", summary.as_json(result.summary))
            if plots:
                result.plot(result.folder / "fit.png")

    parallel.on_root(comm, write)
