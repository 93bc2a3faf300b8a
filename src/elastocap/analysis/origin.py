"""Set out from the last state of an earlier run."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from elastocap.base import parallel
from elastocap.base.errors import InputError, spelled
from elastocap.model.description import code_fingerprint, describe_model
from elastocap.model.model import Model
from elastocap.results import checkpoint
from elastocap.results.ending import Ending
from elastocap.results.result import Result
from elastocap.solvers.system import Array

# What decides the meaning of the unknowns.
_DISCRETISATION = ("mesh", "extent", "geometry", "degree", "mixed")


@dataclass
class Origin:
    """The unknowns `x` at the parameters `values`, and the parameters of the `first` state.

    Unless the model `is_unchanged`, `x` is only a guess.
    """

    x: Array
    values: dict[str, float]
    first: dict[str, float]
    is_unchanged: bool


def read_ending(comm: MPI.Comm, start: Any, output: Path | None) -> Ending:
    """That of a `Result` or of a folder."""
    if not isinstance(start, Result | str | Path):
        raise InputError(f"start must be a result or its folder, not {start!r}")
    ending, folder = (start.ending, start.folder) if isinstance(start, Result) else (None, start)
    if folder is not None and output is not None and Path(folder).resolve() == output.resolve():
        raise InputError(
            f"{folder} cannot be both the start and the output, or a failure would lose it: "
            f"choose another {spelled('output', '')}"
        )
    if ending is None and folder is not None:
        ending = Ending.load(comm, Path(folder))
    if ending is None or not ending.summary["states"]:
        raise InputError("the run to start from has no state")
    return ending


def origin_at(ending: Ending, model: Model, moving: set[str]) -> Origin:
    """`moving` are the parameters of the stages to come."""
    earlier, present = ending.summary["inputs"], json.loads(json.dumps(describe_model(model)))
    _check_discretisation(ending, present, model.dofs)
    layout, modulus = model.system.layout, model.system.state.modulus
    keys = layout.keys
    with parallel.together(layout.comm):
        try:
            x = ending.unknowns[checkpoint.rows_of(ending.keys, keys)]
        except ValueError:
            raise InputError("cannot start from a run with other unknowns") from None
    x[layout.pressure_mass > 0] *= (ending.modulus or modulus) / modulus
    same_terms = not checkpoint.differences(
        {key: earlier[key] for key in ("mesh", "terms", "parameters")}, present
    )
    same_code = math.isclose(ending.fingerprint or 0, code_fingerprint(model) or 0, rel_tol=1e-9)
    written, last = model.registry.initial, _known_values(ending, model)
    rewritten = {
        name: written[name]
        for name in last
        if name not in moving and written[name] != ending.written[name]
    }
    return Origin(x, written | last, written | last | rewritten, same_terms and same_code)


def _check_discretisation(ending: Ending, present: dict[str, Any], dofs: int) -> None:
    earlier = ending.summary["inputs"]
    compared = {key: earlier[key] for key in _DISCRETISATION}
    compared["mixed"], present = len(earlier["mixed"]), present | {"mixed": len(present["mixed"])}
    changes = checkpoint.differences(compared, present)
    if "groups" not in earlier:  # Its reader may have found fewer groups, and so another digest.
        changes = [change for change in changes if not change.startswith("mesh.digest")]
    if not changes and ending.summary["dofs"] != dofs:
        changes = [f"there were {ending.summary['dofs']} unknowns, and now there are {dofs}"]
    if changes:
        raise InputError(
            f"cannot start from a run on another mesh or with other unknowns: {'; '.join(changes)}"
        )


def _known_values(ending: Ending, model: Model) -> dict[str, float]:
    """The earlier run's last values of this model's parameters."""
    known = model.registry.initial
    for name, value in ending.values.items():
        if name not in known and value != ending.written[name]:
            raise InputError(
                f"the run to start from ended at {name} = {value:g}, but this model has no "
                f"parameter of that name. It has {', '.join(map(repr, known))}"
            )
    return {name: value for name, value in ending.values.items() if name in known}
