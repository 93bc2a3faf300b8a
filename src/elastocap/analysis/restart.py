"""This module saves a run in a checkpoint, and resumes a run from one.

A checkpoint holds the summary so far, the last state with its history, the position in the stages,
and the stepper's memory. A run is resumed only if its inputs are the same as the stored ones. The
file format is the business of `results.checkpoint`.
"""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from elastocap.analysis import formulation
from elastocap.analysis.stored_state import restored_state
from elastocap.base import parallel
from elastocap.base.errors import InputError, spelled
from elastocap.discrete.system import DiscreteSystem
from elastocap.model.description import same_fingerprint
from elastocap.model.variants import Variant
from elastocap.results import checkpoint, migrations
from elastocap.results.final_state import FinalState
from elastocap.solutions.discretisation import Discretisation
from elastocap.solvers.continuation.branch import Solvers
from elastocap.solvers.continuation.points import Memory
from elastocap.solvers.state import State

# A resumed run keeps these parts of the stored summary. The others describe the latest start.
_HISTORY = ("warnings", "shortfalls", "critical_points", "jumps", "boundaries", "states")
# Two states are the same if they differ by this strain, which is far above what Newton's method
# leaves.
SAME_STATE = 1e-7
# A stored state's strain and energies may change by this share if the model is to count as the
# same. A finer quadrature of its loads changes them by less.
SAME_MODEL = 1e-3


@dataclass
class Progress:
    """Progress says where a run stands. It is all that is needed to go on.

    Attributes:
        state: The last recorded state.
        stage: The number of the current stage, from 1. It is 0 before the first state.
        start: The value from which that stage's parameter has set out.
        memory: What the stage's stepper carries from step to step.
        variant: The variant of the model to which the state belongs.
    """

    state: State[DiscreteSystem]
    stage: int = 0
    start: float | None = None
    memory: Memory | None = None
    variant: Variant = field(default_factory=Variant)


@dataclass
class Run:
    """A Run holds all that a checkpoint stores.

    Attributes:
        summary: The inputs and the records so far.
        progress: The last state, and the position in the stages.
        fingerprint: A number that changes if the model's Python functions give other values.
        steps: The entries of solution.xdmf, one for each state.
    """

    summary: dict[str, Any]
    progress: Progress
    fingerprint: float | None
    steps: list[dict[str, Any]] = field(default_factory=list)


def final_state_of(run: Run) -> FinalState:
    """Gather the last state of a run from all ranks, so that another run can start from it."""
    state = run.progress.state
    layout = state.space.layout
    owned = state.space.expanded(state.x, state.parameters)
    keys, unknowns = (parallel.joined(layout.comm, part) for part in (layout.keys, owned))
    if history := _stored_history(state):
        history = history._replace(values=layout.nodes.mesh.whole(history.values))
    return FinalState(
        run.summary,
        dict(state.parameters),
        state.is_relaxed,
        keys,
        unknowns,
        state.space.loaded.modulus,
        run.fingerprint,
        run.progress.variant,
        history,
    )


def _stored_history(state: State[DiscreteSystem]) -> checkpoint.StoredHistory | None:
    """Return this rank's part of a state's history with its description, if the model has one."""
    if not (fields := state.space.loaded.history):
        return None
    history = state.history
    return checkpoint.StoredHistory(history.values, fields.description(), history.dissipated)


def save(run: Run, path: Path) -> None:
    """Write the checkpoint of a run into the folder `path`."""
    state = run.progress.state
    layout, progress, memory = state.space.layout, run.progress, run.progress.memory
    remembered = {k: v for k, v in vars(memory).items() if v is not None} if memory else {}
    vectors = {k: v for k, v in remembered.items() if isinstance(v, np.ndarray)}
    numbers = {k: v for k, v in remembered.items() if k not in vectors}
    position = {
        "stage": progress.stage,
        "start": progress.start,
        "values": checkpoint.stored_parameters(state),
        "numbers": numbers or None,
        "positions": {name: float(z[-1]) for name, z in vectors.items()},
    }
    metadata = {
        "summary": run.summary,
        "steps": run.steps,
        "progress": position,
        "fingerprint": run.fingerprint,
        "modulus": state.space.loaded.modulus,
    }
    arrays = {
        "state": state.x,
        "prescribed": state.space.expanded(state.x, state.parameters) - state.x,
    }
    arrays |= {name: z[:-1] for name, z in vectors.items()}
    contents = checkpoint.Checkpoint(metadata, arrays, variant=progress.variant)
    contents.cells, contents.history = layout.nodes.mesh.original, _stored_history(state)
    checkpoint.write(layout.comm, path, layout.keys, contents)


def resumed(
    fresh: Run, path: Path, comm: MPI.Comm, build: Callable[[Variant], Discretisation]
) -> tuple[Run, Discretisation] | None:
    """Return the run that is stored in the folder `path` and its discretisation, or None.

    `fresh` is the run as it would start from the beginning. Raise an error unless the stored run
    has the same inputs. `build` returns the discretisation of a variant of the model.
    """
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
    discretisation = build(checkpoint.read_variant(comm, path, metadata))
    stored_model = (
        formulation.as_stored(discretisation.model, metadata["summary"])
        if lacks_pressure
        else discretisation.model
    )
    system, layout = stored_model.system, stored_model.system.layout
    vectors = checkpoint.read_vectors(layout.comm, path, layout.keys)
    history, stored_history = system.loaded.history, checkpoint.read_history(comm, path, metadata)
    if (stored_history.fields if stored_history else []) != history.description():
        raise _refusal(path, ["its terms kept a history in other fields"])
    parameters, is_relaxed = checkpoint.read_parameters(metadata)
    parameters = fresh.progress.state.parameters | parameters
    state = restored_state(
        system, vectors["state"], parameters, is_relaxed, stored_history, system.loaded.modulus
    )
    position, memory = metadata["progress"], None
    if position["numbers"] is not None:
        memory_vectors = {
            name: np.append(vectors[name], t) for name, t in position["positions"].items()
        }
        memory = Memory(**position["numbers"] | memory_vectors)
    if lacks_pressure:
        state, memory = formulation.with_pressure(state, discretisation), None
    progress = Progress(state, position["stage"], position["start"], memory, discretisation.variant)
    summary = fresh.summary | {key: metadata["summary"][key] for key in _HISTORY}
    if lacks_pressure:  # Its stored states have not locked, and the next ones will not.
        summary["warnings"] = [w for w in summary["warnings"] if "volumetric locking" not in w]
    if adaptation := metadata["summary"].get("adaptation"):
        summary["adaptation"] = adaptation
    if summary["states"]:
        summary["first_levels"] = metadata["summary"]["first_levels"]
    if stored.doubts and not _still_holds(state, summary["states"], discretisation.solvers):
        raise _refusal(path, stored.doubts)
    return Run(summary, progress, fresh.fingerprint, metadata["steps"]), discretisation


def _refusal(path: Path, changes: list[str]) -> InputError:
    """Return the error which says that these `changes` of the inputs forbid resuming."""
    return InputError(f"cannot resume {path} with different inputs: {'; '.join(changes[:6])}")


def _still_holds(
    state: State[DiscreteSystem], states: list[dict[str, Any]], solvers: Solvers
) -> bool:
    """Tell whether the last state is an equilibrium of this model too, with the same energy."""
    if not states:
        return True
    system, solved = state.space, solvers.loading(state).solve(np.append(state.x, 1.0))
    allowed = SAME_STATE + SAME_MODEL * system.strain(state.x)
    if solved is None or system.strain(solved.x - state.x) > allowed:
        return False
    state.load()
    totals = system.totals()
    return all(
        math.isclose(totals[name], states[-1][name], rel_tol=SAME_MODEL)
        for name in ("bulk_energy", "surface_energy", "volume", "area")
    )
