"""This module builds the contents of summary.json and states.csv."""

import csv
import io
import json
import math
import platform
from collections.abc import Iterable
from typing import Any

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc
from slepc4py import SLEPc

import elastocap
from elastocap.results.migrations import SUMMARY_FORMAT

NUMBERED = ("frequencies", "frequencies_azimuthal")
"""These lists of a state are not vectors, so their columns are numbered, not named x, y and z."""


def new_summary(inputs: dict[str, Any], ranks: int, dofs: int, scope: str) -> dict[str, Any]:
    """Return the summary of a run that has no states yet.

    `scope` says which perturbations the check of stability covers.
    """
    versions = {
        "elastocap": elastocap.__version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "ufl": ufl.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "numpy": np.__version__,
    }
    return {
        "format": SUMMARY_FORMAT,
        "status": "running",
        "reason": None,
        "ranks": ranks,
        "dofs": dofs,
        "warnings": [],
        "shortfalls": [],
        "stability_covers": scope,
        "critical_points": [],
        "jumps": [],
        "boundaries": [],
        "states": [],
        "inputs": inputs,
        "versions": versions,
    }


def finite(value: Any) -> Any:
    """Return `value` with None for each NaN and infinity in it, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(summary: dict[str, Any]) -> str:
    """Return the summary as JSON text, with null for each number that is not finite."""
    try:
        return _dumped(summary)
    except ValueError:  # This is rare, and a finite copy for every state would slow long runs.
        return _dumped(finite(summary))


def _dumped(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Return a state or a critical point as a row of states.csv, with one value per column.

    Parameters appear under their names, and the components of vectors as in "reactions.top.x".
    """
    columns: dict[str, Any] = {}

    def add(name: str, value: Any) -> None:
        if isinstance(value, dict):
            for key, entry in value.items():
                add(f"{name}.{key}", entry)
        elif isinstance(value, list) and name in NUMBERED:
            columns.update({f"{name}.{i}": entry for i, entry in enumerate(value, 1)})
        elif isinstance(value, list):
            for axis, entry in zip("xyz", value, strict=False):
                columns[f"{name}.{axis}"] = entry
        else:
            columns[name] = value

    for name, value in record.get("parameters", {}).items():
        columns[f"parameters.{name}" if name in record else name] = value
    for name, value in record.items():
        is_curve = name == "dispersion" and isinstance(value, dict)
        if name != "parameters" and not is_curve:
            add(name, value)
    return columns


def as_csv(rows: Iterable[dict[str, Any]]) -> str:
    """Return the rows as CSV text, with a column for every key that any row has."""
    rows = list(rows)
    names = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """Return a value as it is written in a cell of a CSV file."""
    if isinstance(value, bool):
        return str(value).lower()
    # A spreadsheet would run such text as a formula.
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value
