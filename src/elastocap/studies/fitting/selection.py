"""This module reads the rows of a data set that the user has chosen, from a file or arrays."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.base.tables import Heading, Label, read_table
from elastocap.results.storage import Array
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.turns import out_of_sequence


@dataclass
class Selection:
    """A Selection holds the chosen rows of a data set.

    Attributes:
        columns: The numbers, with shape (columns, rows).
        lines: The number of each row in its source, counted from 1.
        others: The unused columns as text, by heading.
        hidden: The lines that a workbook hides.
    """

    headings: list[str]
    columns: Array
    lines: Array
    others: dict[str, Array]
    hidden: Sequence[int] = ()

    def only(self, rows: Array) -> "Selection":
        """Return the selection restricted to these rows."""
        others = {name: cells[rows] for name, cells in self.others.items()}
        return replace(self, columns=self.columns[:, rows], lines=self.lines[rows], others=others)


def select(data: Data, wanted: Sequence[Heading] | None) -> Selection:
    """Read the `wanted` columns, and keep the rows chosen by `lines`, `rows` and `way`.

    If `wanted` is None, all numeric columns are read. The first column is a curve's abscissa.
    """
    conditions = {data.columns.get(name, name): condition for name, condition in data.rows.items()}
    ranges = {
        heading: condition for heading, condition in conditions.items() if checks.is_list(condition)
    }
    labels = {
        heading: condition for heading, condition in conditions.items() if heading not in ranges
    }
    table = _read(data, wanted, labels)
    if ranges:
        bounded = _read(data, list(ranges), labels).columns
        low, high = np.array(list(ranges.values())).T[..., None]
        table = table.only(((bounded >= low) & (bounded <= high)).all(axis=0))
    if data.way and np.isfinite(table.columns[0]).any():
        table = table.only(_way(table.columns[0], data.way))
    if not len(table.lines):
        raise InputError("no row is left by the choice of `lines`, `rows` and `way`")
    return table


def _way(x: Array, way: str) -> Array:
    """Return a mask of the rows on the way "out" or "back".

    A pause at the turning point belongs to neither way.
    """
    valid = np.flatnonzero(np.isfinite(x))
    valid = valid[~out_of_sequence(x[valid])]
    distance = np.abs(x[valid] - x[valid[0]])
    farthest = valid[distance == distance.max()]
    rows = np.arange(len(x))
    return np.asarray(rows <= farthest[0] if way == "out" else rows > farthest[-1])


def _read(
    data: Data, wanted: Sequence[Heading] | None, labels: Mapping[Heading, Label]
) -> Selection:
    """Read the `wanted` columns from a file or from arrays, on the chosen lines and labels."""
    lines = range(data.lines[0], data.lines[1] + 1) if data.lines else None
    if data.path:
        choice: dict[str, Any] = {"sheet": data.sheet, "lines": lines, "labels": labels}
        table = read_table(data.path, wanted, data.decimal, **choice)
        others = {name: np.array(cells) for name, cells in table.others.items()}
        columns, numbers = np.array(table.columns), np.array(table.lines)
        return Selection(table.headings, columns, numbers, others, table.hidden)
    whole = _from_arrays(data.file, wanted, [*labels])
    is_chosen = np.array([lines is None or line in lines for line in whole.lines.tolist()], bool)
    for heading, label in labels.items():
        if len(cells := data.file[heading]) != len(is_chosen):
            raise InputError(f"the column {heading!r} is not as long as the others")
        is_chosen &= np.array([label in (cell, str(cell)) for cell in cells], bool)
    return whole.only(is_chosen)


def _from_arrays(source: Any, wanted: Sequence[Heading] | None, labels: list[Heading]) -> Selection:
    """Return all rows of data that are given as columns by heading, or as an array of rows."""
    if not hasattr(source, "keys"):
        if wanted is not None or labels:
            raise InputError("the data must be a file, or columns by their headings")
        columns = _array(source).T
        return Selection([""] * len(columns), columns, 1 + np.arange(columns.shape[1]), {})
    keys = list(source.keys())
    wanted = wanted or [heading for heading in keys if heading not in labels]
    if unknown := [heading for heading in [*wanted, *labels] if heading not in keys]:
        raise checks.unknown("column", unknown[0], map(str, keys))
    columns = _array([source[heading] for heading in wanted])
    unused = {str(key): source[key] for key in keys if key not in wanted}
    others = {
        heading: np.array([*map(str, cells)])
        for heading, cells in unused.items()
        if isinstance(cells, Collection) and len(cells) == columns.shape[1]
    }
    return Selection([*map(str, wanted)], columns, 1 + np.arange(columns.shape[1]), others)


def _array(rows: Any) -> Array:
    """Convert to a two-dimensional array without infinities, or raise an InputError."""
    try:
        array = np.array(rows, dtype=float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 2 or np.isinf(array).any():
        raise InputError("the data must be columns of finite numbers, all of one length")
    return array
