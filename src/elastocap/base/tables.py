"""Columns of numbers from delimited text, as instruments and spreadsheets save it."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from elastocap.base import checks, numerals
from elastocap.base.errors import InputError, concerning
from elastocap.base.textfiles import UNDECODED, decode_loosely, find_file

type Heading = str | int
"""A column's heading, or its number from 1."""

MAX_SIZE = 10**8
# In the order of preference. A space stands for any run of blanks.
DELIMITERS = ("\t", ";", "|", ",", " ")
# So many lines from the end tell the delimiter. The first ones may be any preamble.
TELLING_LINES = 200
# Those of Windows in the West, of macOS and of DOS. A heading need only match in one of them.
CODE_PAGES = ("cp1252", "mac_roman", "cp850")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMMENTS = ("#", "%", "//")


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def numerals(self) -> int:
        return sum(map(numerals.is_numeral, self.cells))

    @property
    def is_data(self) -> bool:
        return self.numerals >= max(2, sum(map(bool, self.cells)) / 2) and not self.is_comment

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(_COMMENTS) and not numerals.is_missing(self.cells[0])


@dataclass
class Table:
    """A missing value is NaN."""

    headings: list[str]
    columns: list[list[float]]


def read_table(path: Path, wanted: Sequence[Heading] | None, decimal: str | None = None) -> Table:
    """The `wanted` columns, or else all that hold numbers."""
    data = find_file(path, MAX_SIZE).read_bytes()
    with concerning(str(path)):
        if data.startswith(_WORKBOOKS):
            raise InputError("this is a workbook: save its sheet as CSV")
        lines = decode_loosely(data).replace("\ufeff", "").split("\n")
        delimiter = max(DELIMITERS, key=lambda mark: _fitness(_rows(lines[-TELLING_LINES:], mark)))
        header, body = _split(_rows(lines, delimiter), wanted)
        if wanted is None:
            full = max(body, key=lambda row: row.numerals)
            wanted = [i + 1 for i, cell in enumerate(full.cells) if numerals.is_numeral(cell)]
        indices = [_index(header, heading, body[0]) for heading in wanted]
        _check_shape(header, body, indices)
        mark = decimal or _decimal_mark(body, indices, delimiter)
        columns = [[_value(row, index, mark) for row in body] for index in indices]
    return Table([header.cell(index) if header else "" for index in indices], columns)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # A unit in brackets belongs to the word before it.
        words = re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', line.lstrip("#% "))
        marker = line.lstrip()[:1] * line.lstrip().startswith(_COMMENTS)
        cells = [word.strip('"') for word in words] or [""]
        return [marker + cells[0], *cells[1:]]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _rows(lines: list[str], delimiter: str) -> list[_Row]:
    rows = [_Row(number, _cells(line, delimiter)) for number, line in enumerate(lines, 1)]
    return [row for row in rows if any(row.cells)]


def _fitness(rows: list[_Row]) -> tuple[int, float]:
    """How many rows the delimiter splits into numbers, and how little else it leaves in them."""
    numeric = [row for row in rows if row.numerals >= 2]
    filled = sum(bool(cell) for row in numeric for cell in row.cells)
    return len(numeric), sum(row.numerals for row in numeric) / max(filled, 1)


def _key(heading: str) -> str:
    return "".join(unicodedata.normalize("NFKC", heading).lstrip("#% ").split())


def _matches(row: _Row, heading: str) -> list[int]:
    """Exactly but for blanks, or else in any case. Never a unit's, since mN is not MN."""

    def spellings(cell: str) -> list[str]:
        if not UNDECODED.search(cell):
            return [_key(cell)]
        raw = cell.encode("utf-8", "surrogateescape")
        return [_key(raw.decode(page, "replace")) for page in CODE_PAGES]

    def folded(key: str) -> str:
        return re.sub(r"^[^(\[/]*", lambda name: name[0].casefold(), key)

    for form in (str, folded):
        wanted = form(_key(heading))
        found = [i for i, cell in enumerate(row.cells) if wanted in map(form, spellings(cell))]
        if found:
            return found
    return []


def _split(rows: list[_Row], wanted: Sequence[Heading] | None) -> tuple[_Row | None, list[_Row]]:
    """The row of headings, and the rows of data."""
    if not any(row.is_data for row in rows):
        raise InputError("it has no row with two numbers, between commas, semicolons or blanks")
    names = [heading for heading in wanted or [] if isinstance(heading, str)]
    named = (i for i, row in enumerate(rows) if names and all(_matches(row, n) for n in names))
    top = next(named, None)
    top = _row_above_data(rows) if top is None else top
    body = [row for row in rows[top + 1 :] if not row.is_comment]
    if body and not body[0].numerals and not _is_blank(body[0]):
        body = body[1:]  # The units.
    if not any(row.numerals for row in body):
        raise InputError("it has no numbers below its headings")
    return rows[top] if top >= 0 else None, body


def _row_above_data(rows: list[_Row]) -> int:
    """That of the headings, or -1. A flawed row is no preamble, and units are no headings."""
    first = next(index for index, row in enumerate(rows) if row.is_data)
    top, width = first - 1, len(rows[first].cells)
    while top >= 0 and rows[top].numerals and len(rows[top].cells) == width:
        top -= 1
    words = [
        sum(map(bool, row.cells)) * (not row.numerals) for row in rows[max(top - 1, 0) : top + 1]
    ]
    return top - 1 if len(words) == 2 and words[0] == words[1] > 1 else top


def _is_blank(row: _Row) -> bool:
    return all(map(numerals.is_missing, row.cells))


def _index(header: _Row | None, heading: Heading, first: _Row) -> int:
    if isinstance(heading, int):
        return checks.integer("a column's number", heading, 1, len(first.cells)) - 1
    if header is None:
        raise InputError(f"it has no headings: give the number of the column {heading!r}, from 1")
    found = _matches(header, heading)
    if not found:
        readable = [UNDECODED.sub("?", cell) for cell in header.cells if cell]
        raise checks.unknown("column", heading, readable)
    if len(found) > 1:
        numbers = " or ".join(str(index + 1) for index in found)
        raise InputError(f"several columns are headed {heading!r}: give the number, {numbers}")
    return found[0]


def _check_shape(header: _Row | None, body: list[_Row], indices: list[int]) -> None:
    """Refuse rows whose cells have slipped, and rows that sum up the others."""
    width = len((header or body[0]).cells)
    unused = [index for index in range(width) if index not in indices]
    labelled = [i for i in unused if body[0].cell(i) and not numerals.is_numeral(body[0].cell(i))]
    for row in body:
        if header and row.cells == header.cells:
            raise InputError(f"line {row.line} begins a second table: save each in its own file")
        if any(map(numerals.is_numeral, row.cells[width:])):
            raise InputError(
                f"line {row.line} has more cells than the {width} of line "
                f"{(header or body[0]).line}. If it has decimal commas, save it with semicolons"
            )
        label = row.cell(0) if 0 in unused and 0 not in labelled else ""
        if not (numerals.is_missing(label) or numerals.is_numeral(label)):
            raise InputError(f"line {row.line} is no measurement, but {label!r}: delete it")


def _decimal_mark(body: list[_Row], indices: list[int], delimiter: str) -> str:
    used = [(row, row.cell(index)) for row in body for index in indices]
    marks = numerals.possible_marks(cell for _, cell in used)
    if len(marks) == 2:
        marks = numerals.possible_marks(cell for row in body for cell in row.cells) or marks
    if not marks:
        point, comma = (_first(used, only=mark) for mark in numerals.MARKS)
        raise InputError(f"it mixes decimal points and commas: {point}, and {comma}")
    # Only programs with decimal commas group thousands by points, and they save with semicolons.
    has_commas = any("," in cell for _, cell in used)
    if len(marks) == 2 and (has_commas or delimiter == ";") and (unclear := _first(used, None)):
        raise InputError(
            f'the mark in {unclear} may be a decimal one or group thousands: give decimal = "." '
            'or ","'
        )
    return marks[0]


def _first(cells: list[tuple[_Row, str]], only: str | None) -> str | None:
    """The first cell that has `only` one reading, or else two that differ."""
    for row, cell in cells:
        values = {mark: numerals.value_of(cell, mark) for mark in numerals.MARKS}
        readable = [mark for mark, value in values.items() if value is not None]
        if readable == [only] or (only is None and len(set(values.values()) - {None}) == 2):
            return f"{cell!r} on line {row.line}"
    return None


def _value(row: _Row, index: int, mark: str) -> float:
    cell = row.cell(index)
    if numerals.is_missing(cell):
        return math.nan
    value = numerals.value_of(cell, mark)
    if value is None or not math.isfinite(value):
        shown = UNDECODED.sub("?", cell)[:40]
        raise InputError(f"line {row.line} has {shown!r} in column {index + 1}, which is no number")
    return value
