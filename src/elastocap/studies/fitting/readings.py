"""This module reads and checks the columns of a data set, with their scales and their noise."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.base.tables import Heading
from elastocap.results.storage import Array
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.selection import Selection, select

DISTANCE = "distance"
"""This is the name of the only measure of an outline."""
MAX_LISTED = 10


@dataclass
class Column:
    """A Column holds `values` in the table's units, with NaN where they are missing.

    `scale` converts them to the model's units, and `label` names the column in plots.
    """

    label: str
    values: Array
    scale: float


@dataclass
class Readings:
    """A Readings object holds the rows of a data set that the user has chosen.

    Attributes:
        columns: The columns by the model's names for them.
        sigmas: For each measure whose noise is given, the standard deviation of each row.
        lines: The number of each row in its source, counted from 1.
        line_word: What messages call a row: "line" in a file, and "row" in arrays.
        others: The unused columns, as text.
        hidden: The lines that are left out because their workbook hides them.
    """

    columns: dict[str, Column]
    sigmas: dict[str, Array]
    lines: Array
    line_word: str
    others: dict[str, Array]
    hidden: Sequence[int] = ()

    def where(self, rows: Array) -> str:
        """Name the lines of these rows, as in "line 7" or "lines 2 to 9, 12"."""
        return listed_lines(self.line_word, self.lines[rows])


def listed_lines(word: str, lines: Sequence[int] | Array) -> str:
    """List rising line numbers after the `word` for them, as in "lines 2 to 9, 12"."""
    stretches = np.split(np.asarray(lines), np.flatnonzero(np.diff(lines) != 1) + 1)
    words = [" to ".join(map(str, np.unique(stretch[[0, -1]]))) for stretch in stretches]
    listed = words[:MAX_LISTED] + ["…"] * (len(words) > MAX_LISTED)
    return f"{word}{'s' * (len(lines) > 1)} {', '.join(listed)}"


def read(data: Data, dim: int, comm: MPI.Comm) -> Readings:
    """Read a data set on rank 0 and return it on all ranks. `dim` is the mesh's dimension."""
    is_outline = data.outline is not None
    names = list("xyz"[:dim]) if is_outline else list(data.columns)
    if is_outline and data.columns and sorted(data.columns) != names:
        raise InputError(f"an outline's columns are {', '.join(names)}")
    for name in data.offsets:
        checks.choice("offset", name, names)
    measures = [DISTANCE] if is_outline else names[1:]
    sigmas = _by_name("sigma", data.sigma, measures) if data.sigma is not None else {}
    scales = dict.fromkeys(names, 1.0) | _by_name("scale", data.scale, names)
    if is_outline and not data.columns:
        if isinstance(sigmas.get(DISTANCE), str):
            raise InputError("with a column for sigma, give the `columns` of the coordinates too")
        table = parallel.on_root(comm, lambda: select(data, None))
        by_heading: dict[Heading, Array] = dict(enumerate(_coordinates(table, dim), 1))
        headings: dict[str, Any] = dict(zip(names, by_heading, strict=True))
    else:
        headings = dict(data.columns)
        wanted = [*headings.values(), *(s for s in sigmas.values() if isinstance(s, str))]
        table = parallel.on_root(comm, lambda: select(data, wanted))
        by_heading = dict(zip(wanted, table.columns, strict=True))
    columns = {
        name: Column(_label(name, headings[name]), by_heading[headings[name]], _scale(scales[name]))
        for name in names
    }
    by_row = {name: _sigma(sigma, by_heading, len(table.lines)) for name, sigma in sigmas.items()}
    line_word = "line" if data.path else "row"
    return Readings(columns, by_row, table.lines, line_word, table.others, table.hidden)


def _label(name: str, heading: Heading) -> str:
    return heading if isinstance(heading, str) else name


def _by_name(argument: str, value: Any, names: list[str]) -> dict[str, Any]:
    """Return an argument as a value per name. A single value applies to all the names."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(names, value)
    table = checks.dotted(argument, value)
    return {checks.choice(f"name in {argument}", name, names): table[name] for name in table}


def _scale(value: Any) -> float:
    """Check that a scale is a number other than zero, and return it."""
    if not checks.number("scale", value):
        raise InputError("scale must not be zero")
    return float(value)


def _sigma(sigma: Any, by_heading: dict[Heading, Array], rows: int) -> Array:
    """Return the standard deviation of each row, from a number or the heading of a column."""
    if not isinstance(sigma, str):
        return np.full(rows, checks.number("sigma", sigma, above=0))
    if (by_heading[sigma] <= 0).any():
        raise InputError(
            f"sigma must be positive, but {sigma!r} has {np.nanmin(by_heading[sigma]):g}"
        )
    return by_heading[sigma]


def _coordinates(table: Selection, dim: int) -> list[Array]:
    """Return the coordinate columns of an outline in the order of the axes.

    The table's order is kept, unless the headings begin with the letters of axes, as in "z, r".
    """
    if len(table.columns) != dim:
        raise InputError(
            f"the outline has {len(table.columns)} columns of numbers, and the mesh {dim} "
            "dimensions: say which are the coordinates in `columns`"
        )
    letters = [re.match(r"[#%\s]*([rxyz])(?![a-z])", text.lower()) for text in table.headings]
    axes = [letter[1] for letter in letters if letter]
    order = np.argsort(axes) if len(set(axes)) == dim else range(dim)
    return [table.columns[index] for index in order]
