"""This module finds the row that holds a table's headings, and the column that each one names."""

import re
import unicodedata
from typing import NamedTuple

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.base.tables.rows import Row

type Heading = str | int
"""A column is identified by its heading, or by its number counted from 1."""

# This pattern matches what may stand before the headings, as in "# columns: x y".
_LEAD_IN = re.compile(r"[#%/]*[^\d:=(\[]*[:=]\s*")


class Parts(NamedTuple):
    """Parts hold a table's row of headings, if it has one, and its rows of data."""

    header: Row | None
    body: list[Row]

    @property
    def first(self) -> Row:
        return self.header or self.body[0]


def split(rows: list[Row], names: list[str], lines: range | None) -> Parts:
    """Split the rows into the header and the data, of which only the `lines` are kept.

    The header is the row that has all these `names`, or else the row of headings above the data.
    """
    header_index = _named_row(rows, names, lines.start if lines else 0)
    header_index = _row_above_data(rows) if header_index is None else header_index
    body = [row for row in rows[header_index + 1 :] if not row.is_comment]
    if body and not body[0].numerals:
        body = body[1:]  # This row holds the units.
    body = [row for row in body if lines is None or row.line in lines]
    if not any(row.numerals for row in body):
        where = f"on the lines {lines[0]} to {lines[-1]}" if lines else "below its headings"
        raise InputError(f"it has no numbers {where}")
    return Parts(_without_lead_in(rows[header_index], body) if header_index >= 0 else None, body)


def units_of(rows: list[Row], parts: Parts) -> Row:
    """Return the first row without numbers between the headings and the data, or an empty row."""
    first = parts.header.line if parts.header else parts.body[0].line
    between = (row for row in rows if first < row.line < parts.body[0].line and not row.numerals)
    return _without_lead_in(row, parts.body) if (row := next(between, None)) else Row(0, [])


def preamble_of(rows: list[Row], parts: Parts) -> list[Row]:
    """Return the rows above the data and all comments, without the headings and the units."""
    header_line = parts.header.line if parts.header else 0
    excluded = (header_line, units_of(rows, parts).line)
    return [
        row
        for row in rows
        if row.line not in excluded
        and (
            row.line < header_line
            or row.is_comment
            or (row.line < parts.body[0].line and not row.numerals)
        )
    ]


def has_all(row: Row, names: list[str]) -> bool:
    """Return whether the row holds each of the `names` as a heading."""
    return all(_matches(row, name) for name in names)


def _named_row(rows: list[Row], names: list[str], from_line: int) -> int | None:
    """Return the index of the row with these `names` that is nearest above the data, or None.

    The nearest row is taken because a preamble may mention the names too. The data begin at
    `from_line` at the earliest.
    """
    header_index = None
    for index, row in enumerate(rows if names else []):
        if header_index is not None and row.line >= from_line and row.is_data:
            break
        is_remark = (
            header_index is not None and row.is_comment and not rows[header_index].is_comment
        )
        if has_all(row, names) and not is_remark:
            header_index = index
    return header_index


def _row_above_data(rows: list[Row]) -> int:
    """Return the index of the row of headings above the first data, or -1 if there is none.

    A flawed row of data is not mistaken for preamble, nor a row of units for the headings.
    """
    first = next(index for index, row in enumerate(rows) if row.is_data)
    top, width = first - 1, len(rows[first].cells)
    while top >= 0 and rows[top].numerals and len(rows[top].cells) == width:
        top -= 1
    word_counts = [
        sum(map(bool, row.cells)) * (not row.numerals) for row in rows[max(top - 1, 0) : top + 1]
    ]
    if not (len(word_counts) == 2 and word_counts[0] == word_counts[1] > 1):
        return top
    is_remark = any(cell.endswith(":") for cell in rows[top - 1].cells)
    return top if is_remark and not rows[top].is_comment else top - 1


def _without_lead_in(header: Row, body: list[Row]) -> Row:
    """Return the header without a lead-in such as "# columns:", which heads no column."""
    cells = header.cells
    count = max(len(cells) - max(len(row.cells) for row in body), 0)
    if header.text and len(colons := [i for i, cell in enumerate(cells) if cell[-1:] == ":"]) == 1:
        count = colons[0] + 1
    lead_in = " ".join(cells[:count])
    if count < len(cells) and (_LEAD_IN.fullmatch(lead_in) or re.fullmatch(r"\W+", lead_in)):
        return Row(header.line, cells[count:], header.text.partition(cells[count - 1][-1])[2])
    return header


def _key(heading: str) -> str:
    """Return a heading without blanks and comment marks, in a form that can be compared."""
    return "".join(unicodedata.normalize("NFKC", heading).lstrip("#% ").split())


def _matches(row: Row, heading: str) -> list[int]:
    """Return the indices of the row's cells that hold this heading, apart from blanks.

    If none does, the case of the name is ignored, but never that of the unit: mN is not MN.
    """

    def folded(text: str) -> str:
        return re.sub(r"^[^(\[/]*", lambda name: name[0].casefold(), _key(text))

    texts = [[cell] for cell in row.cells]
    if row.is_comment and (lead_in := _LEAD_IN.match(row.cells[0])):
        texts[0].append(row.cells[0][lead_in.end() :])
    for form in (_key, folded):
        wanted = form(heading)
        if indices := [index for index, cell in enumerate(texts) if wanted in map(form, cell)]:
            return indices
    return []


def index_of(heading: Heading, parts: Parts) -> int:
    """Return the index, counted from 0, of the column with this heading or number."""
    header = parts.header
    if (
        isinstance(heading, str)
        and heading.isdecimal()
        and not (header and has_all(header, [heading]))
    ):
        heading = int(heading)  # A key in a case file cannot be a number.
    if isinstance(heading, int):
        width = max(len(row.cells) for row in parts.body)
        return checks.integer("a column's number", heading, 1, width) - 1
    if header is None:
        raise InputError(f"it has no headings: give the number of the column {heading!r}, from 1")
    indices = _matches(header, heading)
    if not indices:
        raise checks.unknown("column", heading, [cell for cell in header.cells if cell])
    if len(indices) > 1:
        numbers = " or ".join(str(index + 1) for index in indices)
        raise InputError(f"several columns are headed {heading!r}: give the number, {numbers}")
    return indices[0]
