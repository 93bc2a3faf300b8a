"""`fit`: find the parameters with which a model gives the measured data."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.analysis.adapting.tolerances import Accuracy, accuracy_for
from elastocap.analysis.log import Log, Status
from elastocap.analysis.measuring import Measures
from elastocap.analysis.solve import solve
from elastocap.analysis.stages import Stage
from elastocap.base import checks, parallel
from elastocap.base.errors import ElastocapError, InputError, OutputError, SolverError
from elastocap.base.signals import stop_requests
from elastocap.model.model import Model
from elastocap.results import storage, summary
from elastocap.results.folder import claimed
from elastocap.studies.fitting import outcome, verdicts
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.fronts import resolve_fronts
from elastocap.studies.fitting.outcome import Fit
from elastocap.studies.fitting.problem import Problem
from elastocap.studies.fitting.search import Search
from elastocap.studies.fitting.soundness import check_measures

# A model's penalties follow its starting modulus. Off by more than this factor, they are renewed.
STALE_MODULUS = 3.0
# Each finer mesh moves the answer by less. The run at the fitted values checks the last.
MAX_ADAPTATIONS = 3
# Of the data's range: a greater misfit is worth a further run, to look for a wrong sign or unit.
POOR_FIT = 0.05
# After so many searches, the rows that are left out must have settled.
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
) -> Fit:
    """Fit `parameters` to `data` by least squares. The other options are those of `solve`.

    Args:
        parameters: They start at the model's values. Of one that a stage moves, the end is fitted.
        bounds: [low, high] by name, within what each parameter can take anyway.
        output: The folder for fit.json, fit.png and the run at the fitted values.
        robust: Use Cauchy's loss instead, for noise with long tails. Outliers are left out anyway.

    Raises:
        InputError: If a table holds several branches or specimens that disagree.
        SolverError: If the starting values cannot be solved, or the fit does not converge, or it
            ends at a bound, on an unstable state or with the wrong sign. No value is then stored.
    """
    began, comm = time.perf_counter(), model.mesh.comm
    path = None if output is None else Path(output)
    options = {"probes": probes, "measures": measures, "solver": solver, "stability": stability}
    with ExitStack() as stack:
        log = stack.enter_context(Log(speaks=not quiet and comm.rank == 0))
        problem = Problem(model, stages, parameters, data, bounds or {}, options)
        accuracies = [
            accuracy_for(own.model, tolerance, max_unknowns) for own in problem.experiments
        ]
        search = Search(problem, log.say, checks.flag("robust", robust))
        log.status = lambda: Status(f"trial {search.trials}")
        with stop_requests(comm) as interrupted, closing(problem):
            problem.open(interrupted)
            _check_counts(problem)
            if path:
                stack.enter_context(claimed(comm, path, resume=None, overwrite=overwrite))
            _search(problem, search, accuracies, interrupted)
            found = _outcome(problem, search, path)
            found.summary["work"]["seconds"] = round(time.perf_counter() - began, 2)
            if _has_gone_wrong(found, search) and (cause := problem.likely_cause()):
                found.summary["warnings"].insert(0, cause)
                if reason := found.summary["reason"]:
                    found.summary["reason"] = f"{reason}. But {cause}"
        log.status = lambda: Status("the run at the fitted values")
        _publish(found, comm, plots)  # A failure of the last runs must not lose the numbers.
        _refuse_without_values(found, problem)
        values = dict(zip(problem.unknowns, search.x.tolist(), strict=True))
        try:
            further = {"azimuthal": azimuthal, "bloch": bloch, "plots": plots}
            further |= {"whole_body": whole_body}
            further |= {"tolerance": tolerance, "max_unknowns": max_unknowns}
            _run_at_answer(found, problem, values, options | further)
        except ElastocapError as error:
            found.summary["status"] = "failed"
            found.summary["reason"] = f"the run at the fitted values failed: {error}"
            with suppress(OutputError):
                _publish(found, comm, plots=False)
            raise
        _review(found, problem, values)
        found.summary["work"]["seconds"] = round(time.perf_counter() - began, 2)
        _publish(found, comm, plots=False)
        _refuse_without_values(found, problem)
    log.say(found)
    ending = outcome.ending(found.undetermined)
    log.say(f"{ending}: {search.trials} trials" + (f"; results in {output}" if path else ""))
    return found


def _has_gone_wrong(found: Fit, search: Search) -> bool:
    """Tell whether the fit has failed or is poor, so that a wrong sign or unit may be the cause."""
    misfits = [np.sqrt(np.mean(series.residuals**2)) / series.spread for series in found.series]
    return not search.is_converged or bool(found.undetermined) or max(misfits) > POOR_FIT


def _check_counts(problem: Problem) -> None:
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
    """Search until the rows and the meshes have settled. Within one search both are fixed."""

    def adapt() -> bool:
        pairs = zip(problem.experiments, accuracies, strict=True)
        return sum(experiment.adapt(accuracy) for experiment, accuracy in pairs if accuracy) > 0

    try:
        if adapt():
            problem.open(interrupted)
        _set_out(problem, search)
    except SolverError as error:
        hint = f". But {cause}" if (cause := problem.likely_cause()) else ""
        failure = f"the fit cannot set out from the values written: {error}{hint}"
        raise SolverError(failure) from None
    adaptations = 0
    while True:
        _settle_rows(problem, search)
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


def _set_out(problem: Problem, search: Search) -> None:
    """Run the first search. If its start fails, try without rows that lie far from all others."""
    try:
        search.set_out()
    except SolverError:
        if search.trials > 1 or not problem.drop_remote_rows():
            raise
        search.set_out()


def _settle_rows(problem: Problem, search: Search) -> None:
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


def _outcome(problem: Problem, search: Search, path: Path | None) -> Fit:
    """Return what the search has found. If that is no result, it has a reason and no values."""
    best, series = search.best, search.best.series
    if (search.x != best.x).any():
        after = zip(series, best.residuals_after_step(), strict=True)
        series = [replace(before, residuals=residuals) for before, residuals in after]
    numbers = outcome.statistics(replace(best, series=series), search.x)
    omissions = [text for comparison in problem.comparisons for text in comparison.omissions()]
    numbers["warnings"] = omissions + numbers["warnings"]
    work = {
        "trials": search.trials,
        "failed_trials": search.failures,
        "factorisations": sum(experiment.factorisations for experiment in problem.experiments),
    }
    head = {"format": outcome.FORMAT, "status": "running", "reason": None}
    tail = {"left_out": _left_out(problem), "work": work}
    found = Fit(head | numbers | tail, [], path, series)
    if reason := verdicts.fault_of(problem, search):
        _withhold_values(found, reason)
    return found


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


def _withhold_values(found: Fit, reason: str) -> None:
    """Mark the fit as failed, and take its values out of the summary."""
    found.summary |= {"status": "failed", "reason": reason, "parameters": {}, "correlations": {}}
    if reason == verdicts.UNSTABLE:
        found.summary["stable"] = False


def _run_folders(found: Fit, problem: Problem) -> list[Path | None]:
    """Return the folder of each experiment's run at the fitted values."""
    count = len(problem.experiments)
    names = [f"run-{number}" if count > 1 else "run" for number in range(1, count + 1)]
    return [found.folder and found.folder / name for name in names]


def _run_at_answer(
    found: Fit, problem: Problem, values: dict[str, float], options: dict[str, Any]
) -> None:
    """Solve each experiment at the fitted `values`, with all checks and output."""
    for experiment, folder in zip(problem.experiments, _run_folders(found, problem), strict=True):
        comparisons = [c for c in problem.comparisons if c.experiment is experiment]
        stages = experiment.stages
        for comparison in comparisons:
            stages = comparison.stages_to_check(stages, values)
        writing: dict[str, Any] = {"output": folder, "overwrite": True, "quiet": True}
        found.results.append(solve(experiment.model, stages, **writing, **options))
        for comparison in comparisons:
            check_measures(comparison, found.results[-1])


def _review(found: Fit, problem: Problem, values: dict[str, float]) -> None:
    """Add to the summary what the runs at the fitted `values` show."""
    runs = dict(zip(problem.experiments, found.results, strict=True))
    stabilities = [
        verdicts.stability_of(comparison, runs[comparison.experiment], values)
        for comparison in problem.comparisons
    ]
    found.summary["stable"] = None if None in stabilities else True
    warnings = (warning for run in found.results for warning in run.summary["warnings"])
    found.summary["warnings"] += dict.fromkeys(warnings)
    found.summary["work"]["factorisations"] += sum(
        run.summary["work"]["factorisations"] for run in found.results
    )
    found.summary["status"] = "complete"
    found.summary["versions"] = found.results[0].summary["versions"]
    if False in stabilities:
        _withhold_values(found, verdicts.UNSTABLE)


def _refuse_without_values(found: Fit, problem: Problem) -> None:
    """Raise the reason of a fit that has failed, and remove runs, which list fitted values."""
    if not found.summary["reason"]:
        return
    for folder in filter(None, _run_folders(found, problem)):
        if parallel.on_root(problem.comm, folder.exists):
            with claimed(problem.comm, folder, resume=None, overwrite=True):
                pass  # To claim a folder is to remove the results in it, and nothing else.
    raise SolverError(found.summary["reason"])


def _publish(found: Fit, comm: Any, plots: bool) -> None:
    def write() -> None:
        if found.folder:
            storage.write_text(found.folder / "fit.json", summary.as_json(found.summary))
            if plots:
                found.plot(found.folder / "fit.png")

    parallel.on_root(comm, write)
