"""Which row holds a table's headings, and which column each of them names."""

import re
import unicodedata
from typing import NamedTuple

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.base.tables.rows import Row

type Heading = str | int
"""A column's heading, or its number from 1."""

# What may stand before the headings, as in "# columns: x y".
_LEAD_IN = re.compile(r"[#%/]*[^\d:=(\[]*[:=]\s*")


class Parts(NamedTuple):
    header: Row | None
    body: list[Row]

    @property
    def first(self) -> Row:
        return self.header or self.body[0]


def split(rows: list[Row], names: list[str], lines: range | None) -> Parts:
    """The row that has these `names`, or else any headings, and the data within `lines`."""
    top = _named_row(rows, names, lines.start if lines else 0)
    top = _row_above_data(rows) if top is None else top
    body = [row for row in rows[top + 1 :] if not row.is_comment]
    if body and not body[0].numerals:
        body = body[1:]  # The units.
    body = [row for row in body if lines is None or row.line in lines]
    if not any(row.numerals for row in body):
        where = f"on the lines {lines[0]} to {lines[-1]}" if lines else "below its headings"
        raise InputError(f"it has no numbers {where}")
    return Parts(_without_lead_in(rows[top], body) if top >= 0 else None, body)


def units_of(rows: list[Row], parts: Parts) -> Row:
    """The first row between the headings and the data, or an empty one."""
    first = parts.header.line if parts.header else parts.body[0].line
    between = (row for row in rows if first < row.line < parts.body[0].line and not row.numerals)
    return _without_lead_in(row, parts.body) if (row := next(between, None)) else Row(0, [])


def preamble_of(rows: list[Row], parts: Parts) -> list[Row]:
    """Return the rows above the data and all comments, without the headings and the units."""
    top = parts.header.line if parts.header else 0
    taken = (top, units_of(rows, parts).line)
    return [
        row
        for row in rows
        if row.line not in taken
        and (
            row.line < top or row.is_comment or (row.line < parts.body[0].line and not row.numerals)
        )
    ]


def has_all(row: Row, names: list[str]) -> bool:
    return all(_matches(row, name) for name in names)


def _named_row(rows: list[Row], names: list[str], from_line: int) -> int | None:
    """The nearest above the data, since a preamble may mention the names too."""
    found = None
    for index, row in enumerate(rows if names else []):
        if found is not None and row.line >= from_line and row.is_data:
            break
        is_remark = found is not None and row.is_comment and not rows[found].is_comment
        if has_all(row, names) and not is_remark:
            found = index
    return found


def _row_above_data(rows: list[Row]) -> int:
    """That of the headings, or -1. A flawed row is no preamble, and units are no headings."""
    first = next(index for index, row in enumerate(rows) if row.is_data)
    top, width = first - 1, len(rows[first].cells)
    while top >= 0 and rows[top].numerals and len(rows[top].cells) == width:
        top -= 1
    words = [
        sum(map(bool, row.cells)) * (not row.numerals) for row in rows[max(top - 1, 0) : top + 1]
    ]
    if not (len(words) == 2 and words[0] == words[1] > 1):
        return top
    is_remark = any(cell.endswith(":") for cell in rows[top - 1].cells)
    return top if is_remark and not rows[top].is_comment else top - 1


def _without_lead_in(header: Row, body: list[Row]) -> Row:
    """Without the cells before the first heading, where the data have no columns for them."""
    cells = header.cells
    count = max(len(cells) - max(len(row.cells) for row in body), 0)
    if header.text and len(colons := [i for i, cell in enumerate(cells) if cell[-1:] == ":"]) == 1:
        count = colons[0] + 1
    lead_in = " ".join(cells[:count])
    if count < len(cells) and (_LEAD_IN.fullmatch(lead_in) or re.fullmatch(r"\W+", lead_in)):
        return Row(header.line, cells[count:], header.text.partition(cells[count - 1][-1])[2])
    return header


def _key(heading: str) -> str:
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
        if found := [index for index, cell in enumerate(texts) if wanted in map(form, cell)]:
            return found
    return []


def index_of(heading: Heading, parts: Parts) -> int:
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
    found = _matches(header, heading)
    if not found:
        raise checks.unknown("column", heading, [cell for cell in header.cells if cell])
    if len(found) > 1:
        numbers = " or ".join(str(index + 1) for index in found)
        raise InputError(f"several columns are headed {heading!r}: give the number, {numbers}")
    return found[0]
