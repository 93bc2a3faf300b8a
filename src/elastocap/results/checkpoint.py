"""This module writes and reads the checkpoint, from which a run can be resumed.

The checkpoint is one HDF5 file of arrays and JSON, which any number of ranks can read.
"""

import json
import math
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import h5py
import numpy as np

from elastocap.base import parallel
from elastocap.base.errors import InputError, spelled
from elastocap.meshes.subdivision import Subdivision
from elastocap.model.variants import Variant
from elastocap.results import migrations, storage
from elastocap.results.storage import Array
from elastocap.solvers.state import History, State

NAME = "checkpoint.h5"
# The format marks a state in time by this key among its parameters, with the value zero.
_IN_TIME = "time step"


def stored_parameters(state: State) -> dict[str, float]:
    """Return the parameters of a state as a checkpoint stores them."""
    return state.parameters | ({} if state.is_relaxed else {_IN_TIME: 0.0})


def read_parameters(metadata: dict[str, Any]) -> tuple[dict[str, float], bool]:
    """Return the parameters of a checkpoint's state, and whether that state is relaxed."""
    parameters = dict(metadata["progress"]["values"])
    return parameters, parameters.pop(_IN_TIME, None) is None


class StoredHistory(NamedTuple):
    """A StoredHistory holds the history variables of the terms, as a checkpoint stores them.

    `values` has a row for each cell, and `fields` lists the keys and widths of its columns.
    `dissipated` is the energy that has been dissipated so far.
    """

    values: Array
    fields: list[list[Any]]
    dissipated: float

    def on_cells(self, at_rest: History, cells: Array) -> History:
        """Return the history of some `cells`, which are given by their numbers in the mesh file."""
        return replace(at_rest, values=self.values[cells], dissipated=self.dissipated)


@dataclass
class Checkpoint:
    """A Checkpoint holds this rank's part of the data that a checkpoint file stores.

    Attributes:
        metadata: All data that are stored as JSON.
        vectors: The vectors of unknowns, by name, with this rank's entries.
        cells: For each row of `history`, the number of its cell in the mesh file.
        history: The history variables of the terms, if there are any.
        variant: The variant of the model to which the unknowns belong.
    """

    metadata: dict[str, Any]
    vectors: dict[str, Array]
    cells: Array | None = None
    history: StoredHistory | None = None
    variant: Variant = field(default_factory=Variant)


def write(comm: MPI.Comm, folder: Path, keys: Array, checkpoint: Checkpoint) -> None:
    """Write the checkpoint into `folder`. All ranks must call this function.

    `keys` identifies this rank's unknowns, independently of the partition of the mesh.
    """
    arrays = {"keys": keys} | {f"vectors/{k}": v for k, v in checkpoint.vectors.items()}
    variant, history = checkpoint.variant, checkpoint.history
    header = {
        "format": migrations.CHECKPOINT_FORMAT,
        "stand_ins": variant.stand_ins,
        "walls": variant.walls,
        "anchors": variant.anchors,
        "collisions": variant.collisions,
        "history": history.fields if history else [],
        "dissipated": history.dissipated if history else 0.0,
    }
    if history and checkpoint.cells is not None:
        arrays |= {"cells": checkpoint.cells, "history": history.values}
    for attribute in fields(Subdivision) if variant.subdivision else []:
        whole = getattr(variant.subdivision, attribute.name)
        arrays[f"subdivision/{attribute.name}"] = whole if comm.rank == 0 else whole[:0]
    text = json.dumps(header | checkpoint.metadata)
    storage.write_arrays(comm, folder / NAME, arrays, text)


def _damaged(folder: Path, cause: object) -> InputError:
    """Return the error for a checkpoint that cannot be read because of `cause`."""
    return InputError(
        f"{folder / NAME} is damaged ({cause}): start again with {spelled('overwrite')}"
    )


def read_metadata(comm: MPI.Comm, folder: Path) -> dict[str, Any] | None:
    """Return the metadata in the current format, or None if the folder has no checkpoint."""

    def read() -> dict[str, Any] | None:
        if not (folder / NAME).exists():
            return None
        try:
            with h5py.File(folder / NAME, "r", locking=False) as file:
                stored = dict(json.loads(file["metadata"][:].tobytes()))
        except (OSError, KeyError, ValueError, TypeError) as error:
            raise _damaged(folder, error) from None
        return migrations.current_checkpoint(stored, folder / NAME)

    return parallel.on_root(comm, read)


def read_variant(comm: MPI.Comm, folder: Path, metadata: dict[str, Any]) -> Variant:
    """Return the variant of the model to which the stored unknowns belong."""
    with parallel.together(comm):
        try:
            with h5py.File(folder / NAME, "r", locking=False) as file:
                arrays = {name: data[:] for name, data in file.get("subdivision", {}).items()}
            subdivision = Subdivision(**arrays) if arrays else None
            terms = (metadata[key] for key in ("stand_ins", "walls", "anchors", "collisions"))
            variant = Variant(subdivision, *terms)
        except (OSError, KeyError, ValueError, TypeError) as error:
            raise _damaged(folder, error) from None
    return variant


def read_whole(comm: MPI.Comm, folder: Path) -> tuple[Array, dict[str, Array]]:
    """Return the keys of all stored unknowns, and the whole vectors in the same order."""
    with parallel.together(comm):
        try:
            with h5py.File(folder / NAME, "r", locking=False) as file:
                keys = file["keys"][:]
                vectors = {name: data[:] for name, data in file["vectors"].items()}
            vectors = migrations.current_vectors(vectors)
        except (OSError, KeyError, ValueError) as error:
            raise _damaged(folder, error) from None
    return keys, vectors


def rows_of(stored: Array, keys: Array) -> Array:
    """Return the index of each of the `keys` in the array of `stored` keys.

    Raise a ValueError if a key is missing.
    """
    order = np.argsort(stored)
    rows = order[np.searchsorted(stored, keys, sorter=order).clip(max=len(order) - 1)]
    if (stored[rows] != keys).any():
        raise ValueError("its unknowns do not match the mesh")
    return np.asarray(rows)


def read_vectors(comm: MPI.Comm, folder: Path, keys: Array) -> dict[str, Array]:
    """Return the stored vectors, with the entries of the unknowns that `keys` identifies."""
    stored, vectors = read_whole(comm, folder)
    with parallel.together(comm):
        try:
            rows = rows_of(stored, keys)
        except ValueError as error:
            raise _damaged(folder, error) from None
    return {name: values[rows] for name, values in vectors.items()}


def read_history(comm: MPI.Comm, folder: Path, metadata: dict[str, Any]) -> StoredHistory | None:
    """Return the history of all cells, in the order of their numbers."""
    if not metadata["history"]:
        return None
    with parallel.together(comm):
        try:
            with h5py.File(folder / NAME, "r", locking=False) as file:
                values = file["history"][:][np.argsort(file["cells"][:])]
            return StoredHistory(values, metadata["history"], metadata["dissipated"])
        except (OSError, KeyError, ValueError) as error:
            raise _damaged(folder, error) from None


def differences(stored: Any, current: Any, path: str = "") -> list[str]:
    """Return a sentence for each difference between the `stored` and the `current` inputs.

    Floats that differ only by rounding count as equal. `path` is the name of the compared entry.
    """
    if isinstance(stored, dict) and isinstance(current, dict):
        return [
            sentence
            for key in stored | current
            for sentence in differences(
                stored.get(key), current.get(key), f"{path}.{key}".lstrip(".")
            )
        ]
    nested = isinstance(stored, list) and any(isinstance(entry, dict | list) for entry in stored)
    if nested and isinstance(current, list):
        if len(stored) != len(current):
            return [f"{path} had {len(stored)} entries and now has {len(current)}"]
        pairs = enumerate(zip(stored, current, strict=True), 1)
        return [sentence for i, pair in pairs for sentence in differences(*pair, f"{path}[{i}]")]
    if isinstance(stored, list) and isinstance(current, list) and len(stored) == len(current):
        stored = [b if not differences(a, b) else a for a, b in zip(stored, current, strict=True)]
    numeric = isinstance(stored, float) and isinstance(current, float)
    if stored == current or (numeric and math.isclose(stored, current, rel_tol=1e-14)):
        return []
    return [f"{path} was {json.dumps(stored)} and is now {json.dumps(current)}"]
