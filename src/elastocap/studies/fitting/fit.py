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
from elastocap.results.result import Result
from elastocap.studies.fitting import outcome
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.doubts import doubts_of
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
        robust: Use Cauchy's loss instead, under which wild rows hardly count.

    Raises:
        SolverError: If the starting values cannot be solved, or the fit does not converge.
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
            if _has_gone_wrong(found, search) and (cause := problem.likely_cause()):
                found.summary["warnings"].insert(0, cause)
                if reason := found.summary["reason"]:
                    found.summary["reason"] = f"{reason}. But {cause}"
        log.status = lambda: Status("the run at the fitted values")
        _publish(found, comm, plots)  # A failure of the last runs must not lose the numbers.
        try:
            further = {"azimuthal": azimuthal, "bloch": bloch, "plots": plots}
            further |= {"whole_body": whole_body}
            further |= {"tolerance": tolerance, "max_unknowns": max_unknowns}
            _run_at_answer(found, problem, options | further)
        except ElastocapError as error:
            found.summary["status"] = "failed"
            found.summary["reason"] = f"the run at the fitted values failed: {error}"
            with suppress(OutputError):
                _publish(found, comm, plots=False)
            raise
        _review(found, any(trial.is_unstable for trial in search.evaluation.trials))
        found.summary["work"]["seconds"] = round(time.perf_counter() - began, 2)
        _publish(found, comm, plots=False)
    if not search.is_converged:
        raise SolverError(found.summary["reason"])
    log.say(found)
    ending = outcome.ending(found.undetermined)
    log.say(f"{ending}: {search.trials} trials" + (f"; results in {output}" if path else ""))
    return found


def _has_gone_wrong(found: Fit, search: Search) -> bool:
    misfits = [np.sqrt(np.mean(own.residuals**2)) / own.spread for own in found.series]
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
                )
    if total < unknowns:
        raise InputError(f"{total} measured value(s) cannot determine {unknowns} unknowns")


def _search(
    problem: Problem,
    search: Search,
    accuracies: list[Accuracy | None],
    interrupted: Callable[[], bool],
) -> None:
    """Each search has one mesh for each experiment, so that its misfit is smooth."""

    def adapt() -> bool:
        pairs = zip(problem.experiments, accuracies, strict=True)
        return sum(experiment.adapt(accuracy) for experiment, accuracy in pairs if accuracy) > 0

    try:
        if adapt():
            problem.open(interrupted)
        search.set_out()
    except SolverError as error:
        hint = f". But {cause}" if (cause := problem.likely_cause()) else ""
        failure = f"the fit cannot set out from the values written: {error}{hint}"
        raise SolverError(failure) from None
    adaptations = 0
    while True:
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


def _outcome(problem: Problem, search: Search, path: Path | None) -> Fit:
    best, reason = search.best, None
    series = best.series
    if (search.x != best.x).any():
        after = zip(series, best.residuals_after_step(), strict=True)
        series = [replace(own, residuals=residuals) for own, residuals in after]
    numbers = outcome.statistics(replace(best, series=series), search.x)
    if not search.is_converged:
        pairs = zip(problem.unknowns, search.x, strict=True)
        reason = (
            f"the fit did not converge in {search.trials} trials, of which {search.failures} "
            f"failed. Its best had {', '.join(f'{name} = {value:.6g}' for name, value in pairs)}: "
            "try other starting values, or bounds"
        )
        numbers = {"parameters": {}, "warnings": []}
    by_name = {comparison.name: comparison for comparison in problem.comparisons}
    doubts = [text for own in series for text in doubts_of(own, by_name[own.name], best.is_robust)]
    omissions = [text for own in problem.comparisons for text in own.omissions()]
    numbers["warnings"] = doubts + numbers["warnings"] + omissions
    work = {
        "trials": search.trials,
        "failed_trials": search.failures,
        "factorisations": sum(experiment.factorisations for experiment in problem.experiments),
    }
    head = {"format": outcome.FORMAT, "status": "running", "reason": reason}
    return Fit(head | numbers | {"work": work}, [], path, series)


def _run_at_answer(found: Fit, problem: Problem, options: dict[str, Any]) -> None:
    for number, experiment in enumerate(problem.experiments, 1):
        name = f"run-{number}" if len(problem.experiments) > 1 else "run"
        own: dict[str, Any] = {"output": found.folder and found.folder / name, "overwrite": True}
        found.results.append(
            solve(experiment.model, experiment.stages, quiet=True, **own, **options)
        )
        for comparison in problem.comparisons:
            if comparison.experiment is experiment:
                check_measures(comparison, found.results[-1])


def _review(found: Fit, trial_is_unstable: bool) -> None:
    """Add what the runs at the fitted values show."""
    warnings, runs = found.summary["warnings"], found.results
    verdicts = [run.states[-1]["stable"] for run in runs]
    is_unstable = trial_is_unstable or any(_is_unstable(run) for run in runs)
    if is_unstable:
        warnings.append("the fitted state is unstable, so no experiment would show it")
    found.summary["stable"] = False if is_unstable else None if None in verdicts else True
    warnings += dict.fromkeys(warning for run in runs for warning in run.summary["warnings"])
    found.summary["work"]["factorisations"] += sum(
        r.summary["work"]["factorisations"] for r in runs
    )
    found.summary["status"] = "failed" if found.summary["reason"] else "complete"
    found.summary["versions"] = runs[0].summary["versions"]


def _is_unstable(run: Result) -> bool:
    """At its end, or anywhere against the azimuthal modes and waves that trials do not check."""
    lowest = [min(state["azimuthal"].values()) for state in run.states if "azimuthal" in state]
    if run.summary["inputs"].get("bloch"):
        lowest += [state["bloch"]["eigenvalue"] for state in run.states if "bloch" in state]
    if any(state.get("hidden_mode") for state in run.states):
        return True
    return run.states[-1]["stable"] is False or bool(np.min(lowest, initial=1) <= 0)


def _publish(found: Fit, comm: Any, plots: bool) -> None:
    def write() -> None:
        if found.folder:
            storage.write_text(found.folder / "fit.json", summary.as_json(found.summary))
            if plots:
                found.plot(found.folder / "fit.png")

    parallel.on_root(comm, write)
