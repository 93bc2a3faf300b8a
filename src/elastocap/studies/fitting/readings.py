"""The numbers of a data set, checked."""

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
"""An outline's one measure."""
MAX_LISTED = 10


@dataclass
class Column:
    """`values` are in the table's units, and NaN where they are missing."""

    label: str
    values: Array
    scale: float


@dataclass
class Readings:
    """The readings are the rows of a data set that the user has chosen.

    Attributes:
        sigmas: By measure, the noise of each row, where it is given.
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
        found: dict[Heading, Array] = dict(enumerate(_coordinates(table, dim), 1))
        headings: dict[str, Any] = dict(zip(names, found, strict=True))
    else:
        headings = dict(data.columns)
        wanted = [*headings.values(), *(s for s in sigmas.values() if isinstance(s, str))]
        table = parallel.on_root(comm, lambda: select(data, wanted))
        found = dict(zip(wanted, table.columns, strict=True))
    columns = {
        name: Column(_label(name, headings[name]), found[headings[name]], _scale(scales[name]))
        for name in names
    }
    by_row = {name: _sigma(sigma, found, len(table.lines)) for name, sigma in sigmas.items()}
    line_word = "line" if data.path else "row"
    return Readings(columns, by_row, table.lines, line_word, table.others, table.hidden)


def _label(name: str, heading: Heading) -> str:
    return heading if isinstance(heading, str) else name


def _by_name(what: str, given: Any, names: list[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    table = checks.dotted(what, given)
    return {checks.choice(f"name in {what}", name, names): table[name] for name in table}


def _scale(value: Any) -> float:
    if not checks.number("scale", value):
        raise InputError("scale must not be zero")
    return float(value)


def _sigma(sigma: Any, found: dict[Heading, Array], rows: int) -> Array:
    if not isinstance(sigma, str):
        return np.full(rows, checks.number("sigma", sigma, above=0))
    if (found[sigma] <= 0).any():
        raise InputError(f"sigma must be positive, but {sigma!r} has {np.nanmin(found[sigma]):g}")
    return found[sigma]


def _coordinates(table: Selection, dim: int) -> list[Array]:
    """In their order, unless the headings begin with the letters of axes, as in z, r."""
    if len(table.columns) != dim:
        raise InputError(
            f"the outline has {len(table.columns)} columns of numbers, and the mesh {dim} "
            "dimensions: say which are the coordinates in `columns`"
        )
    letters = [re.match(r"[#%\s]*([rxyz])(?![a-z])", text.lower()) for text in table.headings]
    axes = [letter[1] for letter in letters if letter]
    order = np.argsort(axes) if len(set(axes)) == dim else range(dim)
    return [table.columns[index] for index in order]
