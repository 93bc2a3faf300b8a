"""The rows of a data set that the user has chosen, from a file or from arrays."""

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
    """A selection holds the chosen numbers of a data set, in `columns` by (column, row).

    The `lines` number the rows as their source does, from 1. A workbook hides the lines `hidden`.
    """

    headings: list[str]
    columns: Array
    lines: Array
    others: dict[str, Array]
    hidden: Sequence[int] = ()

    def only(self, rows: Array) -> "Selection":
        others = {name: cells[rows] for name, cells in self.others.items()}
        return replace(self, columns=self.columns[:, rows], lines=self.lines[rows], others=others)


def select(data: Data, wanted: Sequence[Heading] | None) -> Selection:
    """The `wanted` columns, or else all of numbers. A curve runs along the first."""
    wishes = {data.columns.get(name, name): wish for name, wish in data.rows.items()}
    ranges = {heading: wish for heading, wish in wishes.items() if checks.is_list(wish)}
    labels = {heading: wish for heading, wish in wishes.items() if heading not in ranges}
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


def _way(along: Array, way: str) -> Array:
    """Return a mask of the rows on this way. A pause at the turning point belongs to neither."""
    sound = np.flatnonzero(np.isfinite(along))
    sound = sound[~out_of_sequence(along[sound])]
    distance = np.abs(along[sound] - along[sound[0]])
    farthest = sound[distance == distance.max()]
    rows = np.arange(len(along))
    return np.asarray(rows <= farthest[0] if way == "out" else rows > farthest[-1])


def _read(
    data: Data, wanted: Sequence[Heading] | None, labels: Mapping[Heading, Label]
) -> Selection:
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


def _from_arrays(given: Any, wanted: Sequence[Heading] | None, labels: list[Heading]) -> Selection:
    if not hasattr(given, "keys"):
        if wanted is not None or labels:
            raise InputError("the data must be a file, or columns by their headings")
        columns = _array(given).T
        return Selection([""] * len(columns), columns, 1 + np.arange(columns.shape[1]), {})
    keys = list(given.keys())
    wanted = wanted or [heading for heading in keys if heading not in labels]
    if unknown := [heading for heading in [*wanted, *labels] if heading not in keys]:
        raise checks.unknown("column", unknown[0], map(str, keys))
    columns = _array([given[heading] for heading in wanted])
    unused = {str(key): given[key] for key in keys if key not in wanted}
    others = {
        heading: np.array([*map(str, cells)])
        for heading, cells in unused.items()
        if isinstance(cells, Collection) and len(cells) == columns.shape[1]
    }
    return Selection([*map(str, wanted)], columns, 1 + np.arange(columns.shape[1]), others)


def _array(rows: Any) -> Array:
    try:
        array = np.array(rows, dtype=float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 2 or np.isinf(array).any():
        raise InputError("the data must be columns of finite numbers, all of one length")
    return array
