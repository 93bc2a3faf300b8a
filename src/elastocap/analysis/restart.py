"""What a checkpoint knows of a run, and how a later run takes it up."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from elastocap.analysis import formulation
from elastocap.analysis.discretisation import Discretisation
from elastocap.base import parallel
from elastocap.base.errors import InputError, spelled
from elastocap.discrete.constants import LOAD_FACTOR
from elastocap.discrete.state import State
from elastocap.discrete.system import DiscreteSystem
from elastocap.model.description import same_fingerprint
from elastocap.model.variants import Variant
from elastocap.results import checkpoint, migrations
from elastocap.results.ending import Ending
from elastocap.solvers.continuation.branch import Branch, Memory
from elastocap.solvers.equilibrium import Line
from elastocap.solvers.newton import Task
from elastocap.solvers.system import Array, Past

# The parts of a summary that tell the story so far. The others describe the latest start.
_HISTORY = ("warnings", "shortfalls", "critical_points", "jumps", "boundaries", "states")
# A strain and a relative error, both far above what Newton's method leaves.
SAME_STATE = 1e-7
# Of a stored state's strain and energies: a finer quadrature of its loads changes them by less.
SAME_MODEL = 1e-3


@dataclass
class Progress:
    """`values` and `x` are the last recorded state, in the stage `stage` that began at `start`.

    Stages count from 1; 0 is before the first state. `x` and its history `past` belong to that
    `variant` of the model.
    """

    values: dict[str, float]
    x: Array
    stage: int = 0
    start: float | None = None
    memory: Memory | None = None
    variant: Variant = field(default_factory=Variant)
    past: Past | None = None


@dataclass
class Run:
    """`steps` are those of solution.xdmf. `fingerprint` stands for the model's Python code."""

    summary: dict[str, Any]
    progress: Progress
    fingerprint: float | None
    steps: list[dict[str, Any]] = field(default_factory=list)


def ending_of(run: Run, state: State) -> Ending:
    layout, progress = state.layout, run.progress
    own = state.expanded(progress.x, progress.values)
    keys, unknowns = (parallel.joined(layout.comm, part) for part in (layout.keys, own))
    values, variant = dict(progress.values), progress.variant
    if history := _history_of(progress, state):
        history = history._replace(values=layout.nodes.mesh.whole(history.values))
    modulus, fingerprint = state.modulus, run.fingerprint
    return Ending(run.summary, values, keys, unknowns, modulus, fingerprint, variant, history)


def _history_of(progress: Progress, state: State) -> checkpoint.StoredHistory | None:
    if not state.history:
        return None
    past = progress.past or state.history.at_rest
    return checkpoint.StoredHistory(past.values, state.history.description(), past.dissipated)


def save(run: Run, path: Path, state: State) -> None:
    layout, progress, memory = state.layout, run.progress, run.progress.memory
    remembered = {k: v for k, v in vars(memory).items() if v is not None} if memory else {}
    vectors = {k: v for k, v in remembered.items() if isinstance(v, np.ndarray)}
    numbers = {k: v for k, v in remembered.items() if k not in vectors}
    position = {
        "stage": progress.stage,
        "start": progress.start,
        "values": progress.values,
        "numbers": numbers or None,
        "positions": {name: float(z[-1]) for name, z in vectors.items()},
    }
    metadata = {
        "summary": run.summary,
        "steps": run.steps,
        "progress": position,
        "fingerprint": run.fingerprint,
        "modulus": state.modulus,
    }
    arrays = {
        "state": progress.x,
        "prescribed": state.expanded(progress.x, progress.values) - progress.x,
    }
    arrays |= {name: z[:-1] for name, z in vectors.items()}
    whole = checkpoint.Checkpoint(metadata, arrays, variant=progress.variant)
    whole.cells, whole.history = layout.nodes.mesh.original, _history_of(progress, state)
    checkpoint.write(layout.comm, path, layout.keys, whole)


def resumed(
    fresh: Run, path: Path, comm: MPI.Comm, build: Callable[[Variant], Discretisation]
) -> tuple[Run, Discretisation] | None:
    """The run in the folder `path`, if there is one. It must have the inputs of `fresh`."""
    metadata = checkpoint.read_metadata(comm, path)
    if metadata is None:
        if parallel.on_root(comm, (path / "solution.xdmf").exists):
            raise InputError(f"{path} holds results but no {checkpoint.NAME} to resume from")
        return None
    inputs = json.loads(json.dumps(fresh.summary["inputs"]))
    model = build(Variant()).model
    stored = migrations.stored_model(
        metadata["summary"], metadata["fingerprint"], metadata["modulus"], model, inputs
    )
    # A run may gain the pressure fields that its later states need.
    has_more_fields = set(stored.inputs["mixed"]) < set(inputs["mixed"])
    if lacks_pressure := has_more_fields and model.formulation == "auto":
        stored.inputs["mixed"] = inputs["mixed"]
    changes = checkpoint.differences(stored.inputs, inputs)
    if not changes and not same_fingerprint(stored.fingerprint, fresh.fingerprint):
        changes = ["a Python function of the model gives other values"]
    if changes:
        raise _refusal(path, changes)
    if stored.changed_laws:
        raise InputError(
            f"cannot resume {path}, which an earlier version computed with another law: "
            f"{'; '.join(stored.changed_laws)}. Compute it anew with {spelled('overwrite')}, or "
            "let a new run start from it"
        )
    on = build(checkpoint.read_variant(comm, path, metadata))
    earlier = formulation.as_stored(on.model, metadata["summary"]) if lacks_pressure else on.model
    system, layout = earlier.system, earlier.system.layout
    vectors = checkpoint.read_vectors(layout.comm, path, layout.keys)
    history, kept = system.state.history, checkpoint.read_history(comm, path, metadata)
    if (kept.fields if kept else []) != history.description():
        raise _refusal(path, ["its terms kept a history in other fields"])
    if kept:
        system.past = kept.past(history.at_rest, layout.nodes.mesh.original)
    position, memory = metadata["progress"], None
    if position["numbers"] is not None:
        whole = {name: np.append(vectors[name], t) for name, t in position["positions"].items()}
        memory = Memory(**position["numbers"] | whole)
    values = fresh.progress.values | position["values"]
    progress = Progress(values, vectors["state"], position["stage"], position["start"], memory)
    if lacks_pressure:
        progress.x = formulation.with_pressure(earlier, on, progress.x, values)
        progress.memory, system = None, on.system
    progress.variant, progress.past = on.variant, system.past
    summary = fresh.summary | {key: metadata["summary"][key] for key in _HISTORY}
    if lacks_pressure:  # Its stored states have not locked, and the next ones will not.
        summary["warnings"] = [w for w in summary["warnings"] if "volumetric locking" not in w]
    if adaptation := metadata["summary"].get("adaptation"):
        summary["adaptation"] = adaptation
    if summary["states"]:
        summary["first_levels"] = metadata["summary"]["first_levels"]
    if stored.doubts and not _still_holds(progress, summary["states"], system, on.branch):
        raise _refusal(path, stored.doubts)
    return Run(summary, progress, fresh.fingerprint, metadata["steps"]), on


def _refusal(path: Path, changes: list[str]) -> InputError:
    return InputError(f"cannot resume {path} with different inputs: {'; '.join(changes[:6])}")


def _still_holds(
    progress: Progress, states: list[dict[str, Any]], system: DiscreteSystem, branch: Branch
) -> bool:
    """Whether the last state is an equilibrium of this model too, with the same energy."""
    if not states:
        return True
    loaded = branch.on(Line.along(progress.values, LOAD_FACTOR, 1.0))
    z = np.append(progress.x, 1.0)
    solved = loaded.newton.solve(z, loaded.line, Task())
    allowed = SAME_STATE + SAME_MODEL * system.strain(progress.x)
    if solved is None or system.strain(solved[:-1] - progress.x) > allowed:
        return False
    loaded.load(z)
    totals = system.totals()
    return all(
        math.isclose(totals[name], states[-1][name], rel_tol=SAME_MODEL)
        for name in ("bulk_energy", "surface_energy", "volume", "area")
    )
