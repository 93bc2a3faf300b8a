"""This module solves a case file, either once or at every point of its sweep."""

from pathlib import Path
from typing import Any

from elastocap.base import checks
from elastocap.base.errors import InputError, SolverError
from elastocap.cli.case_file import read_case
from elastocap.results.summary import flattened
from elastocap.studies.sweeps import sweep


def run_case(file: str | Path, *, output: str | Path | None = None, **options: Any) -> Any:
    """Solve the problem that a case file describes.

    Return a `Result`. If the case has a [sweep], solve it at every point, and return the rows of
    the sweep's table instead. If any point fails, a `SolverError` is raised after the sweep.

    Args:
        file: The path of the case file, which is written in TOML.
        output: The folder for the results. Each point of a sweep gets a subfolder of it. Without
            a folder no files are written.
        **options: `degree`, and any keyword argument of `solve`. They take precedence over the
            values in the file.
    """
    case = read_case(file)
    if not (grid := case.tables["sweep"]):
        return case.solve(output=output, **options)
    # Try each value once, so that a mistake is reported before anything is solved.
    for name, values in grid.items():
        numbers = checks.numbers(f"the sweep of {name}", values)
        if len(set(numbers)) < len(numbers):  # Equal values would share a folder.
            raise InputError(f"the sweep of {name!r} repeats a value")
        for value in numbers:
            case.with_values({name: value})

    def solve_point(**values: float) -> dict[str, Any]:
        """Solve the case at one point of the sweep, and return its row of the table."""
        folder = None
        if output is not None:
            number = 0
            for name, value in values.items():
                number = number * len(grid[name]) + grid[name].index(value)
            folder = Path(output) / f"point-{number + 1:04d}"
        result = case.with_values(values).solve(output=folder, **options | {"quiet": True})
        first_critical = result.critical_points[0] if result.critical_points else {}
        keys = ["value", "kind"] + ["wavenumber"] * result.summary["inputs"]["bloch"]
        critical = {f"critical_{key}": first_critical.get(key) for key in keys}
        last_state = {
            f"final.{key}" if key in values else key: entry
            for key, entry in flattened(result.states[-1]).items()
        }
        return critical | last_state | {"warnings": "; ".join(result.summary["warnings"])}

    # Each point resumes from its own folder, which also checks that its inputs are the same.
    replacing = options.get("resume", False) or options.get("overwrite", False)
    rows = sweep(
        solve_point, grid, output=output, overwrite=replacing, quiet=options.get("quiet", False)
    )
    if failed := [row for row in rows if row["status"] != "complete"]:
        raise SolverError(
            f"{len(failed)} of {len(rows)} points failed, the first because {failed[0]['reason']}"
        )
    return rows
