"""A table's rows, and how lines of text are cut into their cells."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from elastocap.base import numerals

BLANKS = " "
"""The delimiter that stands for any run of blanks."""
# In the order of preference.
DELIMITERS = ("\t", ";", "|", ",", BLANKS)
# So many lines from the end tell the delimiter. The first ones may be any preamble.
TELLING_LINES = 200
UNCALCULATED = "=…"
"""Stands for a workbook's formula that has no stored value."""
_COMMENTS = ("#", "%", "//", "```")
# A unit in brackets belongs to the word before it.
WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?')


class Row(NamedTuple):
    """`text` is the whole line, where blanks alone part its cells."""

    line: int
    cells: list[str]
    text: str = ""

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def numerals(self) -> int:
        return sum(numerals.is_numeral(cell) or cell == UNCALCULATED for cell in self.cells)

    @property
    def is_data(self) -> bool:
        return self.numerals >= max(2, sum(map(bool, self.cells)) / 2) and not self.is_comment

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(_COMMENTS) and not numerals.is_missing(self.cells[0])


class Sheet(NamedTuple):
    """A sheet has the `rows` that hold anything. Only text has a `delimiter` and raw `lines`.

    A workbook does not show the rows whose numbers are in `hidden`.
    """

    rows: list[Row]
    delimiter: str | None = None
    lines: Sequence[str] = ()
    hidden: frozenset[int] = frozenset()

    def text_of(self, row: Row) -> str:
        """Return a row's line of text, or for a workbook its filled cells between tabs."""
        return self.lines[row.line - 1] if self.lines else "\t".join(filter(None, row.cells))


def from_text(text: str) -> Sheet:
    lines = text.replace("\ufeff", "").split("\n")
    delimiter = max(DELIMITERS, key=lambda mark: _fitness(_rows(lines[-TELLING_LINES:], mark)))
    rows = _rows(lines, delimiter)
    for index, row in enumerate(rows):
        if row.is_comment and len(row.cells) == 1:  # It may name the columns between blanks.
            rows[index] = _row(row.line, lines[row.line - 1], BLANKS)
    return Sheet(rows, delimiter, lines)


def _row(number: int, line: str, delimiter: str) -> Row:
    if delimiter == BLANKS:
        marker = line.lstrip()[:1] * line.lstrip().startswith(_COMMENTS)
        # A comment may list the headings with commas.
        text = re.sub(r"[,;](?=\s)", " ", line) if marker else line
        cells = [word.strip('"') for word in WORD.findall(text.lstrip("#% "))] or [""]
        return Row(number, [marker + cells[0], *cells[1:]], line.expandtabs())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return Row(number, [cell.strip() for cell in cells])


def _rows(lines: list[str], delimiter: str) -> list[Row]:
    rows = [_row(number, line, delimiter) for number, line in enumerate(lines, 1)]
    return [row for row in rows if any(row.cells)]


def _fitness(rows: list[Row]) -> tuple[int, float]:
    """How many rows the delimiter splits into numbers, and how little else it leaves in them."""
    numeric = [row for row in rows if row.numerals >= 2]
    filled = sum(bool(cell) for row in numeric for cell in row.cells)
    return len(numeric), sum(row.numerals for row in numeric) / max(filled, 1)
