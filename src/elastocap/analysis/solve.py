"""This module defines `solve`, the one call that runs an analysis.

`solve` checks the inputs and makes a plan, opens or resumes the output folder, and connects the
driver with the rules and the recorder. Whether the run completes or fails, it then writes the
summary and draws the plots.

The stages are run in `driver`, and their steps are taken in `follow`. A `tolerance` adds the rule
in `rules.adapting`, and `resume` is carried out by `restart`.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from elastocap.accuracy.adaptation.tolerances import Accuracy, accuracy_for
from elastocap.analysis.driver import Driver
from elastocap.analysis.log import Log, Status
from elastocap.analysis.origin import read_final_state
from elastocap.analysis.plan import Plan, make_plan
from elastocap.analysis.pool import DiscretisationOptions, DiscretisationPool, Work
from elastocap.analysis.recorder import Recorder
from elastocap.analysis.restart import Progress, Run, final_state_of, resumed
from elastocap.analysis.rule import RuleSequence
from elastocap.analysis.rules.selection import rules_for
from elastocap.analysis.rules.soundness import SoundStates
from elastocap.analysis.stages.goals import Goal
from elastocap.analysis.stages.stage import Stage
from elastocap.analysis.whole_body import hidden_warnings
from elastocap.base import blas, checks, parallel
from elastocap.base.errors import ElastocapError, InputError, OutputError, SolverError, spelled
from elastocap.base.signals import stop_requests
from elastocap.model.description import code_fingerprint
from elastocap.model.model import Model
from elastocap.model.review import remarks
from elastocap.results.archive import MemoryArchive
from elastocap.results.folder import claimed
from elastocap.results.illustrations import illustrate
from elastocap.results.result import Result
from elastocap.results.summary import NUMBERED, new_summary
from elastocap.solutions.discretisation import Discretisation
from elastocap.solutions.measuring import Measurer, Measures
from elastocap.solutions.solver_setup import explained_failures, option_warnings
from elastocap.solutions.vibrations import checked_frequency_count

type Plots = bool | Callable[[Result], None]


def solve(
    model: Model,
    stages: Stage | Sequence[Stage] = (),
    *,
    output: str | Path | None = None,
    probes: Mapping[str, Sequence[float]] | None = None,
    measures: Measures | None = None,
    azimuthal: Sequence[int] = (),
    stability: str = "inertia",
    solver: str = "auto",
    resume: bool = False,
    overwrite: bool = False,
    plots: Plots = True,
    quiet: bool = False,
    caveat: str | None = None,
    start: Result | str | Path | None = None,
    errors: bool = False,
    animate: bool = False,
    keep_fields: bool = True,
    tolerance: float | None = None,
    max_unknowns: int | None = None,
    bloch: bool = False,
    frequencies: int = 0,
    whole_body: bool = True,
) -> Result:
    """Find the equilibrium at the model's starting parameters, then run the stages in order.

    Under MPI, all ranks must call this function together.

    Args:
        model: The body with its mesh, materials, surfaces, loads and supports. Afterwards it
            holds the last state of the run.
        stages: A stage such as a `Ramp`, or a list of stages. Each starts where the one before
            has ended. Without stages, only the first state is solved.
        output: The folder for the XDMF files, the summary, the checkpoint and the plots. Without
            it, nothing is written.
        probes: Points of the undeformed body, by name. Each state records their displacements.
        measures: A function that takes the model and returns further numbers to record, by name.
            It is called on all ranks at each state.
        azimuthal: The azimuthal wavenumbers against which the stability of an axisymmetric state
            is checked as well.
        stability: How unstable modes are counted: "inertia" counts the negative pivots of an LDLᵀ
            factorisation, and "eigenvalue" counts the negative ones among computed eigenvalues.
        solver: The linear solver: "direct", "iterative", or "auto" to choose by the size of the
            problem.
        resume: Whether to continue from the checkpoint in `output`, if there is one.
        overwrite: Whether to replace earlier results in `output`.
        plots: True for the standard plots, False for none, or a function that takes the result
            and draws further plots. That function is called on rank 0.
        quiet: Whether to print no progress.
        caveat: A known weakness of the problem, in words. It is given as a warning, and becomes
            part of the reason if the run fails.
        start: An earlier result on the same mesh, or its folder. The run starts from its last
            state, and not from the undeformed body.
        errors: Whether to estimate the discretisation error of the reported states, the final
            states and the critical points.
        animate: Whether to write the animation path.gif into `output`.
        keep_fields: Whether a run without `output` keeps the fields of each state in memory, so
            that the `Result` can return them.
        tolerance: The relative error to reach. The mesh and the time steps adapt until the
            estimated errors are below it. Without a tolerance, errors do not change the mesh.
        max_unknowns: The greatest number of unknowns to which a mesh may adapt. It needs a
            `tolerance`.
        bloch: Whether to check a periodic cell against Bloch waves of all wavelengths, and not
            only against modes with the period of the cell.
        frequencies: How many of the lowest natural frequencies to find about the reported and
            final states.
        whole_body: Whether to check also the modes that axisymmetry and mirror planes hide.

    Returns:
        The `Result`, with the recorded states and critical points.

    Raises:
        InputError: If the problem is wrongly stated. This is checked before anything is solved.
        SolverError: If a state cannot be reached. The error's `result` holds the states before it.
    """
    start_time = time.perf_counter()
    if resume and output is None:
        raise InputError("resume needs the output folder of the earlier run")
    if animate and output is None:
        raise InputError("animate needs an output folder")
    comm, path = model.mesh.comm, None if output is None else Path(output)
    with ExitStack() as stack:
        log = stack.enter_context(Log(speaks=not quiet and comm.rank == 0))
        model.revert()
        accuracy = accuracy_for(model, tolerance, max_unknowns)
        earlier_state = None if start is None else read_final_state(comm, start, path)
        plan = make_plan(model, stages, azimuthal, probes or {}, earlier_state, bloch, whole_body)
        frequency_count = checked_frequency_count(model, frequencies, plan.conservative)
        if accuracy:
            plan.stages = [stage.with_tolerance(accuracy.tolerance) for stage in plan.stages]
            plan.adapts = True
        plan.is_replayed = checks.flag("errors", errors) or accuracy is not None
        interrupted = stack.enter_context(stop_requests(comm))
        pool = DiscretisationPool(
            model, plan, DiscretisationOptions(measures, solver, stability), interrupted
        )
        stack.callback(pool.close)
        _check_measures(pool.given.measurer, plan, accuracy, frequency_count)
        # With a tolerance, the adaptation estimates the errors of every state anyway.
        estimators = pool.estimator if errors and not accuracy else None
        if estimators:
            estimators(pool.given)
        run, discretisation = _fresh_run(pool.given, plan, errors, accuracy), pool.given
        run.summary["inputs"]["frequencies"] = frequency_count
        if plan.origin:
            _refuse_lost_path(plan, model, "start from an earlier run", "run all stages at once")
        if path:
            stack.enter_context(claimed(comm, path, resume, overwrite))
        if resumed_run := path and resume and resumed(run, path, comm, pool.build):
            run, discretisation = resumed_run
            if 0 < run.progress.stage <= len(plan.stages):
                advice = f"compute it anew with {spelled('overwrite')}"
                _refuse_lost_path(plan, model, f"resume {path}", advice)
        elif plan.origin:
            discretisation = pool.build(plan.origin.variant)
            run.progress = Progress(
                plan.initial_state(discretisation.system), variant=discretisation.variant
            )

        _set_up_loads(pool, run)
        archive = MemoryArchive() if keep_fields and not path else None
        recorder = Recorder(discretisation, run, path, archive, log, estimators)
        _log_start(recorder, model, plan, caveat)
        rules = RuleSequence([rules_for(pool, recorder, accuracy), SoundStates(pool)])
        driver = Driver(discretisation, plan, run.progress, recorder, rules)
        log.status = driver.status
        failure = _run_driver(driver, recorder, caveat or plan.likely_cause)
        final_discretisation = driver.discretisation
        load_warnings = pool.remarks() + remarks(model, run.summary["states"])
        for warning in (
            load_warnings
            + hidden_warnings(run.summary)
            + option_warnings(final_discretisation.solvers.newton)
        ):
            recorder.warn(warning)
        run.progress.state.load()
        model.adopt_state_of(final_discretisation.model)
        run.summary["work"] = _work(
            final_discretisation, pool.work(), time.perf_counter() - start_time
        )
        result = Result(run.summary, path)
        result.final_state, result.archive = final_state_of(run), archive
        log.status = lambda: Status("drawing", 1.0)
        draw = partial(parallel.on_root, comm, partial(illustrate, result, plots, animate))
        _finish(result, recorder, draw if plots or animate else None, failure)

    where = f"; results in {output}" if path else ""
    log.say(
        f"complete: {len(result.states)} states in {time.perf_counter() - start_time:.1f} s{where}"
    )
    return result


def _refuse_lost_path(plan: Plan, model: Model, action: str, advice: str) -> None:
    """Raise an error if a run that goes on from a stored state needs the states before that.

    It needs them if it estimates errors and a term depends on the loading path, because the
    estimate follows that whole path again. `action` and `advice` become parts of the message.
    """
    if plan.needs_whole_path(model.system):
        raise InputError(
            f"cannot {action} and estimate errors: a term remembers its path, so the errors of all "
            f"earlier states count, and these states are not stored. Instead, {advice}"
        )


def _check_measures(
    measurer: Measurer, plan: Plan, accuracy: Accuracy | None, frequencies: int
) -> None:
    """Raise an error if an `until` names no measure, or if a measure's name is taken.

    The options of a run add entries to each record, and a measure must not be called like these.
    """
    for stage in plan.stages:
        Goal(stage.goals, measurer)
    reserved = {"dofs", "errors"} if accuracy else set()
    reserved |= {"bloch", "dispersion", "wavenumber", "wavevector"} if plan.bloch else set()
    reserved |= {*NUMBERED, "vibration_file"} if frequencies else set()
    if taken := reserved & {*measurer.names}:
        raise InputError(f"the name {min(taken)!r} is taken: call the measure something else")


def _fresh_run(given: Discretisation, plan: Plan, errors: bool, accuracy: Accuracy | None) -> Run:
    """Return a run that has no states yet, with its inputs entered in the summary."""
    model = given.model
    inputs = plan.inputs(model) | {"measures": given.measurer.names, "errors": errors}
    inputs["tolerance"] = accuracy.tolerance if accuracy else None
    summary = new_summary(inputs, model.mesh.comm.size, model.dofs, plan.scope)
    summary["mirrors"] = {
        "xyz"[mirror.axis]: mirror.position
        for mirror in model.restraints.mirrors
        if mirror.axis is not None
    }
    at_rest = Progress(plan.initial_state(model.system))
    return Run(summary, at_rest, code_fingerprint(model))


def _set_up_loads(pool: DiscretisationPool, run: Run) -> None:
    """Fix the surface levels at which the loads are placed, and enter them in the summary.

    A load that was placed by an earlier run, or before a restart, stays where it was.
    """
    plan, model, stored = pool.plan, pool.given.model, None
    known = plan.origin.first_levels if plan.origin else {}
    if run.summary["states"]:
        stored = dict.fromkeys(model.terms, 0.0) | run.summary["first_levels"]
    run.summary["first_levels"] = pool.set_up_loads(plan.first, known, stored)


def _log_start(recorder: Recorder, model: Model, plan: Plan, caveat: str | None) -> None:
    """Log the size of the problem, where the run starts, and the warnings known beforehand."""
    mesh = model.mesh
    recorder.say(
        f"{mesh.cell_count} cells ({mesh.shape}, {model.geometry}), degree {model.degree}, "
        f"{model.dofs} unknowns, {mesh.comm.size} rank(s). Stability covers {plan.scope}."
    )
    if recorder.summary["states"]:
        recorder.say(f"resuming after state {len(recorder.summary['states']) - 1}")
    elif origin := plan.origin:
        moved = [
            name
            for name, value in origin.first.items()
            if value != origin.state.parameters.get(name, value)
        ]
        changes = [f", {name} moved from {origin.state.parameters[name]:.7g}" for name in moved]
        recorder.say(f"starting from the earlier run's last state{''.join(changes)}")
    blas_warnings = [text for of_rank in mesh.comm.allgather(blas.warnings) for text in of_rank][:1]
    for warning in blas_warnings + plan.warnings + ([caveat] if caveat else []):
        recorder.warn(warning)


def _run_driver(driver: Driver, recorder: Recorder, caveat: str | None) -> ElastocapError | None:
    """Run to the end or to the first failure, and enter the outcome in the summary.

    Return the error that has ended the run, or None. An error that is not one of elastocap's is
    raised at once, because the other ranks may not share it.
    """
    failure: ElastocapError | None = None
    try:
        recorder.publish()
        with explained_failures(driver.discretisation.system.comm, caveat):
            driver.complete()
        if shortfalls := recorder.summary["shortfalls"]:
            raise SolverError("; ".join(shortfalls))
    except ElastocapError as error:
        failure = error
    except BaseException as error:  # The user's own measures may raise anything.
        recorder.abandon(error)
        raise
    recorder.summary["status"] = "failed" if failure else "complete"
    recorder.summary["reason"] = str(failure) if failure else None
    return failure


def _work(last: Discretisation, work: Work, seconds: float) -> dict[str, Any]:
    """Return the summary's entry on the cost of a run. `last` is its final discretisation."""
    return {
        "solver": "direct" if last.solvers.newton.solver.factorises else "iterative",
        "factorisations": work.factorisations,
        "iterations": work.iterations,
        "seconds": round(seconds, 2),
    }


def _finish(
    result: Result,
    recorder: Recorder,
    draw: Callable[[], list[str]] | None,
    failure: ElastocapError | None,
) -> None:
    """Write the outcome and the plots, then raise the `failure`, if there is one."""
    # A signal or a full disk leaves no time or room for plots.
    drawable = result.folder and result.states and isinstance(failure, SolverError | None)
    # The failure of the run is the error to report, even if the disk is full as well.
    with suppress(OutputError) if failure else nullcontext():
        recorder.publish()
        if draw and drawable:
            for warning in draw():
                recorder.warn(warning)
            recorder.publish()
    if failure:
        failure.result = result
        raise failure
