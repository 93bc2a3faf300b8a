"""This module splits lines of text into a table's rows and cells."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from elastocap.base import numerals

BLANKS = " "
"""This delimiter stands for any run of blanks."""
# The delimiters are listed in the order of preference.
DELIMITERS = ("\t", ";", "|", ",", BLANKS)
# The delimiter is detected from this many lines at the end, since the first may be any preamble.
SAMPLED_LINES = 200
UNCALCULATED = "=…"
"""This text stands for a workbook's formula that has no stored value."""
_COMMENTS = ("#", "%", "//", "```")
# A unit in brackets belongs to the word before it.
WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?')


class Row(NamedTuple):
    """A Row holds the cells of one line as text.

    `text` is the whole line if blanks alone separate its cells, and is otherwise empty.
    """

    line: int
    cells: list[str]
    text: str = ""

    def cell(self, index: int) -> str:
        """Return the cell in the column `index`, or an empty string if the row is too short."""
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def numerals(self) -> int:
        """Return how many cells hold a number, or a formula without a value."""
        return sum(numerals.is_numeral(cell) or cell == UNCALCULATED for cell in self.cells)

    @property
    def is_data(self) -> bool:
        """Return whether at least two cells, and at least half the filled ones, are numbers.

        A comment is never data.
        """
        return self.numerals >= max(2, sum(map(bool, self.cells)) / 2) and not self.is_comment

    @property
    def is_comment(self) -> bool:
        """Return whether the row begins with a comment mark, other than in a value like "#N/A"."""
        return self.cells[0].startswith(_COMMENTS) and not numerals.is_missing(self.cells[0])


class Sheet(NamedTuple):
    """A Sheet holds the non-empty `rows` of a text file or of one sheet of a workbook.

    Only text has a `delimiter` and raw `lines`. `hidden` holds the line numbers of the rows that a
    workbook does not show.
    """

    rows: list[Row]
    delimiter: str | None = None
    lines: Sequence[str] = ()
    hidden: frozenset[int] = frozenset()

    def text_of(self, row: Row) -> str:
        """Return a row's line of text, or for a workbook its filled cells between tabs."""
        return self.lines[row.line - 1] if self.lines else "\t".join(filter(None, row.cells))


def from_text(text: str) -> Sheet:
    """Split text into rows and cells, with the delimiter that fits it best."""
    lines = text.replace("\ufeff", "").split("\n")
    delimiter = max(DELIMITERS, key=lambda mark: _fitness(_rows(lines[-SAMPLED_LINES:], mark)))
    rows = _rows(lines, delimiter)
    for index, row in enumerate(rows):
        if row.is_comment and len(row.cells) == 1:  # It may name the columns between blanks.
            rows[index] = _row(row.line, lines[row.line - 1], BLANKS)
    return Sheet(rows, delimiter, lines)


def _row(number: int, line: str, delimiter: str) -> Row:
    """Split the line with this `number` into cells at the `delimiter`."""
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
    """Split the lines into cells, and return the rows that are not empty."""
    rows = [_row(number, line, delimiter) for number, line in enumerate(lines, 1)]
    return [row for row in rows if any(row.cells)]


def _fitness(rows: list[Row]) -> tuple[int, float]:
    """Return a score for the delimiter with which the `rows` were split.

    The score is the number of rows with several numbers, and then the fraction of their filled
    cells that are numbers.
    """
    numeric = [row for row in rows if row.numerals >= 2]
    filled = sum(bool(cell) for row in numeric for cell in row.cells)
    return len(numeric), sum(row.numerals for row in numeric) / max(filled, 1)
