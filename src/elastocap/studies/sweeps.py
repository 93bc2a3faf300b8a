"""This module spreads a parameter grid over the MPI ranks and collects the results in a table."""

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
    """Call `function(**point)` at each point of a parameter grid, and return a table.

    The points are shared out among the MPI ranks, and each point runs on a single rank. An error
    fails only its own point.

    Args:
        function: The function to evaluate. It takes the names in `grid` as keyword arguments,
            and returns a mapping from names to results.
        grid: The list of values for each name. The sweep visits every combination.
        output: The folder in which each row is saved as soon as it is finished. The whole table
            is written there as sweep.csv.
        resume: Skip the points that are already complete in `output`.
        overwrite: Replace earlier results in `output`.
        quiet: Print no progress.

    Returns:
        One row per point, with the point's values, its "status", the "reason" for a failure,
        and the entries that `function` returned.

    Raises:
        Interrupted: If a signal has stopped the sweep. The finished rows are saved first.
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
                row = _load_row(file, points[index]) if file and resume else None
                rows[index] = row = row or _evaluate(function, points[index])
                if file:
                    storage.write_text(file, json.dumps(row))
                if not quiet:
                    label = ", ".join(f"{name} = {value}" for name, value in points[index].items())
                    parallel.say(
                        f"{index + 1}/{len(points)}  {label}: {row['reason'] or 'complete'}"
                    )
                if row["status"] == "interrupted" or stopped():
                    break
        for rows_of_rank in comm.allgather(rows):
            rows |= rows_of_rank
        not_started = {"status": "interrupted", "reason": "not started"}
        table = [rows.get(index, point | not_started) for index, point in enumerate(points)]
        if folder:
            parallel.on_root(
                comm, lambda: storage.write_text(folder / "sweep.csv", summary.as_csv(table))
            )
    if any(row["status"] == "interrupted" for row in table):
        raise Interrupted("stopped by a signal")
    return table


def _json_value(value: Any) -> Any:
    """Convert a value that JSON cannot store to a list, a Python number or a string."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _points(grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Check the grid, and return every combination of its values."""
    for name, values in grid.items():
        if not checks.is_list(values) or not len(values) or name in ("status", "reason"):
            raise InputError(f"the sweep of {name!r} needs a list of values, and a free name")
        if len(set(map(repr, values))) < len(values):
            raise InputError(f"the sweep of {name!r} repeats a value")
    if np.prod([float(len(values)) for values in grid.values()]) > MAX_POINTS:
        raise InputError(f"a sweep may have {MAX_POINTS:,} points at most")
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


def _as_stored(row: dict[str, Any]) -> dict[str, Any]:
    """Return the row as it would be read back from a JSON file."""
    return dict(json.loads(json.dumps(row, default=_json_value)))


def _load_row(file: Path, point: dict[str, Any]) -> dict[str, Any] | None:
    """Return the row saved in the file if it is complete and is for this point, or else None."""
    with suppress(OSError, ValueError):
        row = json.loads(file.read_text(encoding="utf-8"))
        expected = _as_stored(point) | {"status": "complete", "reason": None}
        if isinstance(row, dict) and row == row | expected:
            return row
    return None


def _evaluate(function: Callable[..., Mapping[str, Any]], point: dict[str, Any]) -> dict[str, Any]:
    """Call the function at one point, and return its row. An exception is recorded in the row."""
    row = point | {"status": "complete", "reason": None}
    try:
        row |= {key: value for key, value in function(**point).items() if key not in row}
    except Exception as error:
        status = "interrupted" if isinstance(error, Interrupted) else "failed"
        row |= {"status": status, "reason": str(error) or type(error).__name__}
    return _as_stored(row)
