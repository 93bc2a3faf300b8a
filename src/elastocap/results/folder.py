"""This module locks the output folder, and writes each state so that a kill loses nothing."""

import errno
import fcntl
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from mpi4py import MPI

from elastocap.base import parallel
from elastocap.base.errors import InputError, spelled
from elastocap.discrete.fields import output_field_names
from elastocap.results import checkpoint, storage, summary, xdmf
from elastocap.results.archive import Arrays
from elastocap.results.mode_shapes import ModeShapes
from elastocap.solvers.state import TIME

# A folder that has one of these files holds the results of an earlier run.
_MARKERS: tuple[str, ...] = (
    "summary.json",
    "states.csv",
    "solution.xdmf",
    checkpoint.NAME,
    "sweep.csv",
    "fit.json",
)
_MARKERS += ("curves.csv", "batch.csv", "depths.csv")
_PLOTS: tuple[str, ...] = (
    "bifurcation",
    "boundary",
    "dispersion",
    "profiles",
    "ridge",
    "body",
    "fit",
)
_PLOTS += ("mode-[0-9]*", "map", "curve-[0-9]*", "histogram", "depths")
_DATA: tuple[str, ...] = ("solution.xdmf", "data/grid-*.h5", "data/state-*.h5")
_DATA += ("mode-[0-9]*.xdmf", "data/mode-*.h5", "vibration-[0-9]*.xdmf", "data/vibration-*.h5")
_OUTPUT_FILES = (
    *_MARKERS,
    *_DATA,
    "path.gif",
    "data/row-*.json",
    *(f"{name}.png" for name in _PLOTS),
)
_PARTIAL_FILES = (".*.partial", "data/.*.partial")


def check_folder(path: Path, resume: bool | None, overwrite: bool) -> None:
    """Raise an error if the folder cannot be written, or holds results that would be lost.

    The check changes no file. `resume` is None for a task that cannot be resumed.
    """
    if resume and overwrite:
        raise InputError("choose either resume or overwrite")
    try:
        existing = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
        tempfile.TemporaryFile(dir=existing).close()
        earlier_files = [name for name in _MARKERS if (path / name).exists()]
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot write to the output folder {path}: {cause}") from None
    if earlier_files and not (resume or overwrite):
        resuming = "" if resume is None else f"continue them with {spelled('resume')}, "
        raise InputError(
            f"{path} holds an earlier run's results: choose another {spelled('output', '')}, "
            f"{resuming}or replace them with {spelled('overwrite')}"
        )


def _claim(path: Path, resume: bool | None, overwrite: bool) -> IO[str]:
    """Make the folder, and lock it for as long as the returned file is open.

    Partial files that a killed run has left are removed, and with `overwrite` all earlier results.
    """
    check_folder(path, resume, overwrite)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = (path / ".lock").open("w")
    except OSError as error:
        raise InputError(f"cannot write to the output folder {path}: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # Other errors mean a file system without locks.
        if error.errno in (errno.EAGAIN, errno.EACCES):
            lock.close()
            advice = f"choose another {spelled('output', '')}"
            raise InputError(f"another run is writing to {path}: {advice}") from None
    for pattern in _PARTIAL_FILES + _OUTPUT_FILES * overwrite:
        for file in path.glob(pattern):
            file.unlink()
    return lock


@contextmanager
def claimed(comm: MPI.Comm, path: Path, resume: bool | None, overwrite: bool) -> Iterator[Path]:
    """Make the folder and its subfolder `data`, and keep other runs out during the context."""
    with ExitStack() as stack:
        with parallel.together(comm):
            if comm.rank == 0:
                stack.enter_context(_claim(path, resume, overwrite))
                with storage.as_output_error(path / "data"):
                    (path / "data").mkdir(exist_ok=True)
        yield path


def _real_times(contents: dict[str, Any]) -> list[float] | None:
    """Return the time of each state of a summary, or None unless all its stages are in time."""
    if {stage["type"] for stage in contents["inputs"]["stages"]} != {"Time"}:
        return None
    return [state["parameters"][TIME] for state in contents["states"]]


class Folder:
    """A Folder writes the states, the modes and the summary of a run.

    Data files are written first and the files that name them last, so the folder is consistent at
    every moment. `steps` lists the time steps of solution.xdmf, and grows with each state.
    """

    def __init__(self, path: Path, comm: MPI.Comm, steps: list[dict[str, Any]]) -> None:
        self.comm, self.path, self.steps = comm, path, steps
        self._grid: dict[str, Any] = {}

    def add_state(self, dim: int, fields: Arrays, grid: Arrays | None) -> None:
        """Write the data files of a state, whose arrays hold this rank's rows.

        Without a `grid`, the state has the grid of the previous one.
        """
        number = len(self.steps)
        if grid:
            name = f"data/grid-{number:05d}.h5"
            self._grid = xdmf.write_grid(self.comm, self.path, name, dim, grid)
        name = f"data/state-{number:05d}.h5"
        entry = xdmf.write_fields(self.comm, self.path, name, fields, output_field_names(fields))
        self.steps.append(self._grid | entry)

    def drop_data(self) -> None:
        """Remove the files of all fields and modes, after the summary has dropped its states."""

        def drop() -> None:
            for pattern in _DATA:
                for file in self.path.glob(pattern):
                    file.unlink()

        parallel.on_root(self.comm, drop)

    def add_modes(self, label: str, shapes: ModeShapes, kind: str = "mode") -> str:
        """Write the modes as an XDMF series with one mode per time step, and return its file name.

        The name consists of `kind` and `label`, as in "mode-1.xdmf".
        """
        grid, steps = shapes.grid, []
        name, arrays = f"data/{kind}-{label}-grid.h5", {"points": grid.points, "cells": grid.cells}
        entry = xdmf.write_grid(self.comm, self.path, name, grid.dim, arrays)
        for index, mode in enumerate(shapes.modes):
            fields = {"displacement": shapes.displacement, "mode": mode}
            name = f"data/{kind}-{label}-{index}.h5"
            steps.append(entry | xdmf.write_fields(self.comm, self.path, name, fields, fields))
        path = self.path / f"{kind}-{label}.xdmf"
        parallel.on_root(self.comm, lambda: storage.write_text(path, xdmf.series(steps)))
        return path.name

    def publish(self, contents: dict[str, Any]) -> None:
        """Let rank 0 write the index files for the summary `contents`. All ranks must call this."""
        parallel.on_root(self.comm, lambda: self.write_index(contents))

    def write_index(self, contents: dict[str, Any]) -> None:
        """Write solution.xdmf, states.csv and summary.json, from the calling rank alone."""
        # After an error, the last step may belong to a state that was never recorded.
        if steps := self.steps[: len(contents["states"])]:
            series = xdmf.series(steps, _real_times(contents))
            storage.write_text(self.path / "solution.xdmf", series)
        states = enumerate(contents["states"])
        table = summary.as_csv({"step": i} | summary.flattened(state) for i, state in states)
        storage.write_text(self.path / "states.csv", table)
        storage.write_text(self.path / "summary.json", summary.as_json(contents))
