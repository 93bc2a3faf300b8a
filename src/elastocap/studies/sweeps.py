"""Spread a parameter grid over the MPI ranks, and collect one table."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError, Interrupted
from elastocap.base.signals import stop_requests
from elastocap.results import storage, summary
from elastocap.results.folder import claimed

MAX_POINTS = 100_000


def sweep(
    function: Callable[..., Mapping[str, Any]],
    grid: Mapping[str, Sequence[Any]],
    *,
    output: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
) -> list[dict[str, Any]]:
    """Call `function(**point)` at each point of `grid`, each on one rank alone.

    Returns a row per point: its values, "status", "reason" and what `function` returned. An error
    fails only its own point. With `output`, rows are saved as they come, the table is
    sweep.csv, and `resume` skips the points that are complete.
    """
    parallel.refuse_foreign_launcher()
    comm, points = parallel.world(), _points(grid)
    folder = None if output is None else Path(output)
    with ExitStack() as stack:
        if folder:
            stack.enter_context(claimed(comm, folder, resume, overwrite))
            parallel.on_root(comm, lambda: storage.write_text(folder / "sweep.csv", ""))
        rows = {}
        with parallel.together(comm), parallel.alone(), stop_requests(parallel.world()) as stopped:
            for index in range(comm.rank, len(points), comm.size):
                file = folder / "data" / f"row-{index + 1:06d}.json" if folder else None
                row = _stored(file, points[index]) if file and resume else None
                rows[index] = row = row or _evaluate(function, points[index])
                if file:
                    storage.write_text(file, json.dumps(row))
                if not quiet:
                    listed = ", ".join(f"{name} = {value}" for name, value in points[index].items())
                    parallel.say(
                        f"{index + 1}/{len(points)}  {listed}: {row['reason'] or 'complete'}"
                    )
                if row["status"] == "interrupted" or stopped():
                    break
        for part in comm.allgather(rows):
            rows |= part
        missing = {"status": "interrupted", "reason": "not started"}
        table = [rows.get(index, point | missing) for index, point in enumerate(points)]
        if folder:
            parallel.on_root(
                comm, lambda: storage.write_text(folder / "sweep.csv", summary.as_csv(table))
            )
    if any(row["status"] == "interrupted" for row in table):
        raise Interrupted("stopped by a signal")
    return table


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _points(grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    for name, values in grid.items():
        if not checks.is_list(values) or not len(values) or name in ("status", "reason"):
            raise InputError(f"the sweep of {name!r} needs a list of values, and a free name")
        if len(set(map(repr, values))) < len(values):
            raise InputError(f"the sweep of {name!r} repeats a value")
    if np.prod([float(len(values)) for values in grid.values()]) > MAX_POINTS:
        raise InputError(f"a sweep may have {MAX_POINTS:,} points at most")
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


def _as_stored(row: dict[str, Any]) -> dict[str, Any]:
    return dict(json.loads(json.dumps(row, default=_plain)))


def _stored(file: Path, point: dict[str, Any]) -> dict[str, Any] | None:
    with suppress(OSError, ValueError):
        row = dict(json.loads(file.read_text(encoding="utf-8")))
        if row["status"] == "complete" and row == row | _as_stored(point):
            return row
    return None


def _evaluate(function: Callable[..., Mapping[str, Any]], point: dict[str, Any]) -> dict[str, Any]:
    row = point | {"status": "complete", "reason": None}
    try:
        row |= {key: value for key, value in function(**point).items() if key not in row}
    except Exception as error:
        status = "interrupted" if isinstance(error, Interrupted) else "failed"
        row |= {"status": status, "reason": str(error) or type(error).__name__}
    return _as_stored(row)
