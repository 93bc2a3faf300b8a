"""`solve`: the one call that runs an analysis."""

import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any

from elastocap.analysis.driver import Run
from elastocap.analysis.plan import check_stages, check_wavenumbers, stability_scope
from elastocap.analysis.recorder import Measures, Recorder
from elastocap.analysis.stages import Stage
from elastocap.base import checks, parallel
from elastocap.base.errors import ElastocapError, InputError, OutputError, SolverError
from elastocap.base.signals import stop_requests
from elastocap.discrete.azimuthal import harmonic_stiffnesses
from elastocap.model.model import Model
from elastocap.model.review import code_fingerprint, describe, describe_model
from elastocap.results import checkpoint
from elastocap.results.folder import Folder
from elastocap.results.illustrations import illustrate
from elastocap.results.result import Result
from elastocap.results.summary import new_summary
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.linear import LinearSolveFailed
from elastocap.solvers.newton import Line, Newton
from elastocap.solvers.stability import Stability, make_solver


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
    plots: bool | Callable[[Result], None] = True,
    quiet: bool = False,
    caveat: str | None = None,
) -> Result:
    """Find the state at the model's starting parameters, then run the stages in order.

    Args:
        output: The folder for XDMF, summary, checkpoint and plots. Without it nothing is written.
        probes: Named reference points whose displacement each state records.
        measures: A function of the model, called on all ranks at each state, for further numbers.
        azimuthal: Wavenumbers against which an axisymmetric state is checked as well.
        stability: Count unstable modes by the "inertia" of LDLᵀ, or by "eigenvalue".
        solver: "direct", "iterative", or "auto" to choose by size.
        resume: Continue from the checkpoint in `output`, if there is one.
        overwrite: Replace earlier results in `output`.
        plots: False for none, or a function that draws further ones on rank 0.
        quiet: Print no progress.
        caveat: A known weakness of the problem: a warning, and part of a failure's reason.

    Raises:
        InputError: Before any solve, for a problem that is wrongly stated.
        SolverError: If a state cannot be reached. Its `result` holds the states before.
    """
    began, comm, system = time.perf_counter(), model.mesh.comm, model.system
    checks.choice("stability method", stability, ["inertia", "eigenvalue"])
    checks.choice("solver", solver, ["auto", "direct", "iterative"])
    wavenumbers, values = check_wavenumbers(model, azimuthal), dict(model.registry.initial)
    stages, warnings = check_stages(model, stages, values)
    if resume and output is None:
        raise InputError("resume needs the output folder of the earlier run")
    points = {
        name: list(checks.numbers(f"probe {name!r}", p)) for name, p in (probes or {}).items()
    }
    inputs = describe_model(model) | {"stages": [describe(stage) for stage in stages]}
    inputs |= {"azimuthal": wavenumbers, "probes": points}
    fingerprint = code_fingerprint(model, values)
    system.load(0 * system.mass, values)
    recorder = Recorder(model, new_summary(inputs, comm.size, model.dofs), measures, points, quiet)
    inputs["measures"] = recorder.measure_names
    recorder.summary["stability_covers"] = scope = stability_scope(model, wavenumbers)
    harmonics = (
        harmonic_stiffnesses(system, wavenumbers) if wavenumbers and system.symmetric else {}
    )

    with ExitStack() as stack:
        interrupted = stack.enter_context(stop_requests(comm))
        newton = Newton(system, make_solver(system, solver), interrupted)
        stack.callback(newton.close)
        others = {
            m: Stability(make_solver(operator, "direct")) for m, operator in harmonics.items()
        }
        for test in others.values():
            stack.callback(test.solver.close)
        own = Stability(newton.solver, by_inertia=stability == "inertia")
        run = Run(system, Branch(newton, own, others, Line(values, {}, 1.0)), stages, recorder)
        run.fingerprint = fingerprint
        if output is not None:
            recorder.folder = Folder(comm, Path(output), system.layout.nodes, resume, overwrite)
            stack.callback(recorder.folder.close)
            if resume:
                _resume(run, recorder, recorder.folder, model)
        recorder.say(
            f"{model.mesh.cell_count} cells ({model.mesh.shape}, {model.geometry}), degree "
            f"{model.degree}, {model.dofs} unknowns, {comm.size} rank(s). Stability covers {scope}."
        )
        if recorder.summary["states"]:
            recorder.say(f"resuming after state {len(recorder.summary['states']) - 1}")
        for warning in model.mesh.notes + warnings + ([caveat] if caveat else []):
            recorder.warn(warning)
        failure = _attempt(run, recorder, caveat)
        system.load(run.x, run.values)
        recorder.summary["work"] = {
            "solver": "direct" if newton.solver.reusable else "iterative",
            "factorisations": newton.solver.updates,
            "iterations": newton.iterations,
            "seconds": round(time.perf_counter() - began, 2),
        }
        result = Result(recorder.summary, recorder.folder.path if recorder.folder else None)
        # After a failure, that is the error to report, even if the disk is full as well.
        with suppress(OutputError) if failure else nullcontext():
            # A signal or a full disk leaves no time or room for plots.
            drawable = result.states and (failure is None or isinstance(failure, SolverError))
            _finish(result, recorder, model, bool(drawable) and plots)
    if failure:
        failure.result = result
        raise failure
    where = f"; results in {output}" if output is not None else ""
    recorder.say(
        f"complete: {len(result.states)} states in {time.perf_counter() - began:.1f} s{where}"
    )
    return result


def _attempt(run: Run, recorder: Recorder, caveat: str | None) -> ElastocapError | None:
    """Run to the end or to the first failure, and enter the outcome in the summary."""
    failure: ElastocapError | None = None
    try:
        if recorder.folder:
            recorder.folder.publish(recorder.summary)
        run.complete()
    except LinearSolveFailed:
        failure = SolverError("a linear or eigenvalue solve did not converge")
    except SolverError as error:
        failure = SolverError(f"{error}. Note that {caveat}") if caveat else error
    except ElastocapError as error:
        failure = error
    recorder.summary["status"] = "failed" if failure else "complete"
    recorder.summary["reason"] = str(failure) if failure else None
    return failure


def _resume(run: Run, recorder: Recorder, folder: Folder, model: Model) -> None:
    if (metadata := checkpoint.read_metadata(folder.comm, folder.path)) is None:

        def holds_states() -> bool:
            return (folder.path / "solution.xdmf").exists()

        if parallel.on_root(folder.comm, holds_states):
            raise InputError(f"{folder.path} holds results but no {checkpoint.NAME} to resume from")
        return
    inputs: dict[str, Any] = json.loads(json.dumps(recorder.summary["inputs"]))
    changes = checkpoint.differences(metadata["summary"]["inputs"], inputs)
    if not changes and not math.isclose(
        metadata["fingerprint"] or 0, run.fingerprint or 0, rel_tol=1e-9
    ):
        changes = ["a Python function of the model gives other values"]
    if changes:
        raise InputError(
            f"cannot resume {folder.path} with different inputs: {'; '.join(changes[:6])}"
        )
    vectors = checkpoint.read_vectors(folder.comm, folder.path, model.system.layout.keys)
    run.restore(checkpoint.Checkpoint(metadata, vectors))
    kept = ("warnings", "critical_points", "jumps", "boundaries", "states")
    recorder.summary |= {key: metadata["summary"][key] for key in kept}
    folder.steps = metadata["steps"]


def _finish(
    result: Result, recorder: Recorder, model: Model, plots: bool | Callable[[Result], None]
) -> None:
    if not (folder := recorder.folder):
        return
    folder.publish(recorder.summary)
    if plots:
        mirrors = [(mirror.axis, mirror.position) for mirror in model.supports.mirrors]
        body = {"axisymmetric": model.geometry == "axisymmetric", "mirrors": mirrors}
        for warning in parallel.on_root(folder.comm, lambda: illustrate(result, body, plots)):
            recorder.warn(warning)
        folder.publish(recorder.summary)
