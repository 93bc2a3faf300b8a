"""This module gives access to the arrays of a run's states, in its folder or in memory."""

from pathlib import Path
from typing import NamedTuple, Protocol
from xml.etree import ElementTree

from mpi4py import MPI

import h5py
import numpy as np

from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.results.storage import Array

type Arrays = dict[str, Array]


class Archive(Protocol):
    """An Archive returns the arrays of each state of a run. One rank alone may read it."""

    def __getitem__(self, step: int) -> Arrays:
        """Return the arrays of the grid and of the fields in state `step`, for the whole mesh."""


class FolderArchive:
    """A FolderArchive reads the HDF5 files that the XDMF file `series` in a folder names."""

    def __init__(self, folder: Path, series: str = "solution.xdmf") -> None:
        self._folder, self._series = folder, series

    def __getitem__(self, step: int) -> Arrays:
        arrays: Arrays = {}
        try:
            grid = ElementTree.parse(self._folder / self._series).findall("Domain/Grid/Grid")
            for name in {(item.text or "").split(":/")[0] for item in grid[step].iter("DataItem")}:
                with h5py.File(self._folder / name, locking=False) as file:
                    arrays |= {key: np.asarray(values) for key, values in file.items()}
        except (OSError, IndexError, ElementTree.ParseError) as error:
            raise InputError(f"cannot read state {step} in {self._folder}: {error}") from None
        return arrays


class _Packed(NamedTuple):
    """This tuple stores an array without its zeros, which are half of the fields' entries.

    `is_set` is a bit mask of the entries that are not zero, and `values` holds these entries.
    """

    shape: tuple[int, ...]
    is_set: Array
    values: Array

    @classmethod
    def of(cls, array: Array) -> "_Packed":
        """Return `array` in packed form."""
        return cls(array.shape, np.packbits(array != 0), array[array != 0])

    def unpacked(self) -> Array:
        """Return the original array, with its zeros."""
        array = np.zeros(self.shape, self.values.dtype)
        array.ravel()[np.unpackbits(self.is_set, count=array.size) > 0] = self.values
        return array


class MemoryArchive:
    """A MemoryArchive keeps the arrays of all states on every rank, for a run without a folder."""

    def __init__(self) -> None:
        self._grid: dict[str, _Packed] = {}
        self._steps: list[dict[str, _Packed]] = []

    def add(self, comm: MPI.Comm, fields: Arrays, grid: Arrays | None) -> None:
        """Append a state, whose arrays hold this rank's rows. All ranks must call this method.

        Without a `grid`, the state has the grid of the previous one.
        """

        def whole(arrays: Arrays) -> dict[str, _Packed]:
            return {key: _Packed.of(parallel.joined(comm, rows)) for key, rows in arrays.items()}

        self._grid = whole(grid) if grid else self._grid
        self._steps.append(self._grid | whole(fields))

    def clear(self) -> None:
        self._steps.clear()

    def __getitem__(self, step: int) -> Arrays:
        return {key: packed.unpacked() for key, packed in self._steps[step].items()}
