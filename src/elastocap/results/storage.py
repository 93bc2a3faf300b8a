"""This module writes files atomically: whenever the process dies, each is whole or absent."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from mpi4py import MPI

import h5py
import numpy as np

from elastocap.base.errors import OutputError, spelled

type Array = np.ndarray[Any, Any]


@contextmanager
def as_output_error(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` within the context into an `OutputError`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise OutputError(
            f"cannot write {path}: {cause}. The states written so far are intact: "
            f"make room, then continue with {spelled('resume')}"
        ) from None


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file that is renamed to `path` once it is complete and on the disk."""
    # A name that was used before may have stale pages in the cache of a network file system.
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with as_output_error(path):
            with partial.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def write_text(path: Path, text: str) -> None:
    """Write `text` to `path` atomically, in UTF-8."""
    with writing(path) as file:
        file.write(text.encode())


class _SparseFile:
    """This file in memory keeps only the bytes that are written, not the gaps between them."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        self.pieces.append((self._position, bytes(data)))
        self._position += len(data)
        self.size = max(self.size, self._position)
        return len(data)

    def read(self, size: int) -> bytes:
        return bytes(size)

    def truncate(self, size: int) -> None:
        self.size = size

    def flush(self) -> None:
        pass


class _Dataset(NamedTuple):
    """A _Dataset describes an array of an HDF5 file, without its values."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


@lru_cache(maxsize=4)  # The files of all states have the same structure.
def _skeleton(datasets: tuple[_Dataset, ...]) -> tuple[_SparseFile, list[int]]:
    """Return the bytes of an HDF5 file without its values, and the offset of each dataset.

    The datasets are contiguous, so their values can be written at these offsets without HDF5.
    """
    skeleton, offsets = _SparseFile(), []
    with h5py.File(skeleton, "w") as file:
        for name, shape, dtype in datasets:
            options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(name, shape, dtype, dcpl=options, fill_time="never")
            offsets.append(dataset.id.get_offset())
    return skeleton, offsets


def _gathered(comm: MPI.Comm, array: Array) -> Array:
    """Return the flattened values of all ranks in order on rank 0, and no values elsewhere."""
    values = np.ascontiguousarray(array).ravel()
    sizes = comm.gather(len(values))
    whole = np.empty(sum(sizes or []), values.dtype)
    comm.Gatherv(values, (whole, sizes) if sizes else None)
    return whole


def write_arrays(comm: MPI.Comm, path: Path, arrays: dict[str, Array], text: str = "") -> None:
    """Write one HDF5 file in which each array consists of the ranks' rows in order.

    Rank 0 alone writes, an array at a time: writers on several nodes could overwrite each other's
    pages on a network file system. The `text` of rank 0 becomes the UTF-8 dataset "metadata".
    """
    if text:
        arrays = arrays | {"metadata": np.frombuffer(text.encode() * (comm.rank == 0), np.uint8)}
    rows = comm.allreduce(np.array([len(array) for array in arrays.values()]))
    datasets = tuple(
        _Dataset(name, (int(count), *array.shape[1:]), array.dtype)
        for (name, array), count in zip(arrays.items(), rows, strict=True)
    )
    gathering = (_gathered(comm, array) for array in arrays.values())
    failure: OutputError | None = None
    if comm.rank == 0:
        try:
            _write_datasets(path, datasets, gathering)
        except OutputError as error:
            failure = error
    # Gathering is collective. The other ranks take part here, as does rank 0 after a failure.
    for _ in gathering:
        pass
    if failure := comm.bcast(failure):
        raise failure


def _write_datasets(path: Path, datasets: tuple[_Dataset, ...], values: Iterator[Array]) -> None:
    """Write an HDF5 file atomically, taking the array of each dataset from `values` in turn."""
    skeleton, offsets = _skeleton(datasets)
    pieces: Iterator[tuple[int, Any]] = chain(skeleton.pieces, zip(offsets, values, strict=True))
    with writing(path) as file:
        file.truncate(skeleton.size)
        for offset, data in pieces:
            if len(data):
                file.seek(offset)
                file.write(data)
