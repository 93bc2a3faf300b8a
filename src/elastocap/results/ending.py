"""The last state of a run, from which another can set out."""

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
class Ending:
    """Whole on every rank. `keys` name the `unknowns` of its `variant`; `values` are parameters.

    Pressures are in units of `modulus`, or in those of the present model if that is None.
    """

    summary: dict[str, Any]
    values: dict[str, float]
    keys: Array
    unknowns: Array
    modulus: float | None
    fingerprint: float | None
    variant: Variant
    history: StoredHistory | None = None

    @classmethod
    def load(cls, comm: MPI.Comm, folder: Path) -> "Ending":
        metadata = checkpoint.read_metadata(comm, folder)
        if metadata is None:
            raise InputError(f"{folder} holds no {checkpoint.NAME} to start from")
        keys, vectors = checkpoint.read_whole(comm, folder)
        return cls(
            metadata["summary"],
            metadata["progress"]["values"],
            keys,
            vectors["state"] + vectors["prescribed"],
            metadata["modulus"],
            metadata["fingerprint"],
            checkpoint.read_variant(comm, folder, metadata),
            checkpoint.read_history(comm, folder, metadata),
        )

    @property
    def written(self) -> dict[str, float]:
        """The parameters as the run's model gave them."""
        start = self.summary["inputs"]["start"]
        return dict(start["written"] if start else self.summary["states"][0]["parameters"])
