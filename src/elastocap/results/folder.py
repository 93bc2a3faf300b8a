"""The output folder: claiming it, and writing each state so that a kill loses nothing."""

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
from elastocap.discrete.fields import shown_among
from elastocap.results import checkpoint, storage, summary, xdmf
from elastocap.results.archive import Arrays
from elastocap.results.mode_shapes import ModeShapes
from elastocap.solvers.system import TIME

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
_OURS = (*_MARKERS, *_DATA, "path.gif", "data/row-*.json", *(f"{name}.png" for name in _PLOTS))
_LEFT_BY_A_KILL = (".*.partial", "data/.*.partial")


def check_folder(path: Path, resume: bool | None, overwrite: bool) -> None:
    """Refuse a folder that cannot be written or that holds results. Changes nothing.

    `resume` is None for a task that cannot be resumed.
    """
    if resume and overwrite:
        raise InputError("choose either resume or overwrite")
    try:
        existing = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
        tempfile.TemporaryFile(dir=existing).close()
        found = [name for name in _MARKERS if (path / name).exists()]
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot write to the output folder {path}: {cause}") from None
    if found and not (resume or overwrite):
        resuming = "" if resume is None else f"continue them with {spelled('resume')}, "
        raise InputError(
            f"{path} holds an earlier run's results: choose another {spelled('output', '')}, "
            f"{resuming}or replace them with {spelled('overwrite')}"
        )


def _claim(path: Path, resume: bool | None, overwrite: bool) -> IO[str]:
    """Make the folder and lock it for as long as the returned file is open."""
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
    for pattern in _LEFT_BY_A_KILL + _OURS * overwrite:
        for file in path.glob(pattern):
            file.unlink()
    return lock


@contextmanager
def claimed(comm: MPI.Comm, path: Path, resume: bool | None, overwrite: bool) -> Iterator[Path]:
    """Make the folder and its `data`, and keep other runs out of it meanwhile."""
    with ExitStack() as stack:
        with parallel.together(comm):
            if comm.rank == 0:
                stack.enter_context(_claim(path, resume, overwrite))
                with storage.explained(path / "data"):
                    (path / "data").mkdir(exist_ok=True)
        yield path


def _real_times(contents: dict[str, Any]) -> list[float] | None:
    """Return the time of each state of a summary, or None unless all its stages are in time."""
    if {stage["type"] for stage in contents["inputs"]["stages"]} != {"Time"}:
        return None
    return [state["parameters"][TIME] for state in contents["states"]]


class Folder:
    """Data files come first and the files that name them last, so all stay consistent.

    `steps` lists those of solution.xdmf, and grows with each state.
    """

    def __init__(self, path: Path, comm: MPI.Comm, steps: list[dict[str, Any]]) -> None:
        self.comm, self.path, self.steps = comm, path, steps
        self._grid: dict[str, Any] = {}

    def add_state(self, dim: int, fields: Arrays, grid: Arrays | None) -> None:
        """The arrays hold this rank's rows. Without a `grid` the last one still holds."""
        number = len(self.steps)
        if grid:
            name = f"data/grid-{number:05d}.h5"
            self._grid = xdmf.write_grid(self.comm, self.path, name, dim, grid)
        name = f"data/state-{number:05d}.h5"
        entry = xdmf.write_fields(self.comm, self.path, name, fields, shown_among(fields))
        self.steps.append(self._grid | entry)

    def drop_data(self) -> None:
        """Remove the fields and modes of states that the summary lists no longer."""

        def drop() -> None:
            for pattern in _DATA:
                for file in self.path.glob(pattern):
                    file.unlink()

        parallel.on_root(self.comm, drop)

    def add_modes(self, label: str, shapes: ModeShapes, kind: str = "mode") -> str:
        """Write modes of this `kind`, one per time step."""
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
        parallel.on_root(self.comm, lambda: self.write_index(contents))

    def write_index(self, contents: dict[str, Any]) -> None:
        """The files that name the data, from this rank alone."""
        # After an error, the last step may belong to a state that was never recorded.
        if steps := self.steps[: len(contents["states"])]:
            series = xdmf.series(steps, _real_times(contents))
            storage.write_text(self.path / "solution.xdmf", series)
        states = enumerate(contents["states"])
        table = summary.as_csv({"step": i} | summary.flattened(s) for i, s in states)
        storage.write_text(self.path / "states.csv", table)
        storage.write_text(self.path / "summary.json", summary.as_json(contents))
