"""This module holds the last state of a run, from which another run can start."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from elastocap.base.errors import InputError
from elastocap.model.variants import Variant
from elastocap.results import checkpoint
from elastocap.results.checkpoint import StoredHistory
from elastocap.results.storage import Array


@dataclass
class FinalState:
    """A FinalState is the last state of a run. Every rank holds all of it.

    Attributes:
        summary: The summary of the run.
        values: The parameters in the last state.
        is_relaxed: Whether the last state is that of a ramp, and not an instant in time.
        keys: The identifiers of the unknowns, which do not depend on the partition of the mesh.
        unknowns: The values of the unknowns, including the prescribed ones.
        modulus: The unit of the pressures. None means that of the present model.
        fingerprint: A number by which changes in the model's Python functions are detected.
        variant: The variant of the model to which the unknowns belong.
        history: The history variables of the terms, if there are any.
    """

    summary: dict[str, Any]
    values: dict[str, float]
    is_relaxed: bool
    keys: Array
    unknowns: Array
    modulus: float | None
    fingerprint: float | None
    variant: Variant
    history: StoredHistory | None = None

    @classmethod
    def load(cls, comm: MPI.Comm, folder: Path) -> "FinalState":
        """Read the last state from the checkpoint in `folder`. All ranks must call this method."""
        metadata = checkpoint.read_metadata(comm, folder)
        if metadata is None:
            raise InputError(f"{folder} holds no {checkpoint.NAME} to start from")
        keys, vectors = checkpoint.read_whole(comm, folder)
        return cls(
            metadata["summary"],
            *checkpoint.read_parameters(metadata),
            keys,
            vectors["state"] + vectors["prescribed"],
            metadata["modulus"],
            metadata["fingerprint"],
            checkpoint.read_variant(comm, folder, metadata),
            checkpoint.read_history(comm, folder, metadata),
        )

    @property
    def written(self) -> dict[str, float]:
        """Return the parameters as the run's model stated them, before any stage moved them."""
        start = self.summary["inputs"]["start"]
        return dict(start["written"] if start else self.summary["states"][0]["parameters"])
