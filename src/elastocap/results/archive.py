"""The arrays of a run's states: those in its folder, or the same ones in memory."""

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
    """Reading needs no other rank."""

    def __getitem__(self, step: int) -> Arrays:
        """Those of the grid and of the fields, whole."""


class FolderArchive:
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
    """An array without its zeros, which are half of the fields' entries."""

    shape: tuple[int, ...]
    is_set: Array
    values: Array

    @classmethod
    def of(cls, array: Array) -> "_Packed":
        return cls(array.shape, np.packbits(array != 0), array[array != 0])

    def unpacked(self) -> Array:
        array = np.zeros(self.shape, self.values.dtype)
        array.ravel()[np.unpackbits(self.is_set, count=array.size) > 0] = self.values
        return array


class MemoryArchive:
    def __init__(self) -> None:
        self._grid: dict[str, _Packed] = {}
        self._steps: list[dict[str, _Packed]] = []

    def add(self, comm: MPI.Comm, fields: Arrays, grid: Arrays | None) -> None:
        """The arrays hold this rank's rows. Without a `grid` the last one still holds."""

        def whole(arrays: Arrays) -> dict[str, _Packed]:
            return {key: _Packed.of(parallel.joined(comm, rows)) for key, rows in arrays.items()}

        self._grid = whole(grid) if grid else self._grid
        self._steps.append(self._grid | whole(fields))

    def clear(self) -> None:
        self._steps.clear()

    def __getitem__(self, step: int) -> Arrays:
        return {key: packed.unpacked() for key, packed in self._steps[step].items()}
