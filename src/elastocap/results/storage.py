"""Files that are whole or absent, whenever the process dies."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import h5py
import numpy as np

from elastocap.base import parallel
from elastocap.base.errors import OutputError

type Array = np.ndarray[Any, Any]


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield the name to write under until `path` is complete; explain any failure."""
    try:
        yield _partial(path)
    except OSError as error:
        with suppress(OSError):
            _partial(path).unlink()
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise OutputError(
            f"cannot write {path}: {cause}. The states written so far are intact: "
            "make room, then continue with --resume"
        ) from None


def write_text(path: Path, text: str) -> None:
    with writing(path) as partial:
        with partial.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)


class _Recorder:
    """A file in memory that keeps only the bytes written, not the gaps between them."""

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


def _skeleton(shapes: dict[str, tuple[Any, Any]], text: str) -> tuple[_Recorder, list[int]]:
    """An HDF5 file's structure, and the offsets at which its contiguous datasets start."""
    recorder, offsets = _Recorder(), []
    with h5py.File(recorder, "w") as file:
        for name, (shape, dtype) in shapes.items():
            options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(name, shape, dtype, dcpl=options, fill_time="never")
            offsets.append(dataset.id.get_offset())
        if text:
            file["metadata"] = np.frombuffer(text.encode(), dtype=np.uint8)
    return recorder, offsets


def _write_pieces(path: Path, pieces: list[tuple[int, Any]], size: int | None = None) -> None:
    with path.open("r+b" if size is None else "wb") as file:
        if size is not None:
            file.truncate(size)
        for offset, data in pieces:
            file.seek(offset)
            file.write(data)
        if size is None:  # The data follow the layout, so one flush to the disk serves both.
            file.flush()
            os.fsync(file.fileno())


def write_arrays(comm: MPI.Comm, path: Path, arrays: dict[str, Array], text: str = "") -> None:
    """Write one HDF5 file in which each array is the ranks' rows in order.

    Rank 0 lays the file out and every rank writes its own bytes, so nothing is gathered and
    h5py need not be built with MPI. `text` becomes the UTF-8 dataset "metadata".
    """
    rows = np.array(comm.allgather([len(array) for array in arrays.values()]))
    totals, starts = rows.sum(axis=0), rows[: comm.rank].sum(axis=0)

    def lay_out() -> list[int]:
        shapes = {
            name: ((total, *array.shape[1:]), array.dtype)
            for (name, array), total in zip(arrays.items(), totals, strict=True)
        }
        recorder, offsets = _skeleton(shapes, text)
        with writing(path) as partial:
            _write_pieces(partial, recorder.pieces, recorder.size)
        return offsets

    offsets = parallel.on_root(comm, lay_out)
    with parallel.together(comm), writing(path) as partial:
        pieces = [
            (offset + start * array[0].nbytes, np.ascontiguousarray(array).data)
            for offset, start, array in zip(offsets, starts, arrays.values(), strict=True)
            if len(array)
        ]
        _write_pieces(partial, pieces)
    with parallel.together(comm), writing(path) as partial:
        if comm.rank == 0:
            partial.replace(path)
