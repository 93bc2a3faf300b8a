"""This module assigns cells to columns in tables whose delimiter is a run of blanks.

An empty cell leaves no trace between blanks, so only the alignment of the other cells in its row
tells which columns they are in.
"""

import re
from itertools import pairwise

from elastocap.base import numerals
from elastocap.base.errors import InputError
from elastocap.base.tables.headings import Parts
from elastocap.base.tables.rows import WORD, Row

type Span = tuple[int, int]


def with_cells_in_place(parts: Parts, uses_headings: bool) -> Parts:
    """Insert the empty cells of short rows, and join headings that consist of several words."""
    header, body = parts
    body = _with_gaps(body) if body[0].text else body
    widest = max(body, key=lambda row: len(row.cells))
    if header and any(header.cells[len(widest.cells) :]) and (header.text or header.is_comment):
        header = _headings_for(header, widest, uses_headings)
    return Parts(header, body)


def _with_gaps(body: list[Row]) -> list[Row]:
    """Return the rows with empty cells inserted where a row is shorter than the widest."""
    widths = [_numeric_width(row) for row in body]
    width = max(widths)
    if min(widths) == width:
        return body
    full_rows = [row for row, row_width in zip(body, widths, strict=True) if row_width == width]
    spans, count = _column_spans(full_rows, width), min(len(row.cells) for row in full_rows)
    pairs = zip(body, widths, strict=True)
    return [
        row if row_width == width else _with_empty_cells(row, spans, count)
        for row, row_width in pairs
    ]


def _numeric_width(row: Row) -> int:
    """Return the number of cells up to a row's last number. A remark of any length may follow."""
    indices = (i for i in reversed(range(len(row.cells))) if numerals.is_numeral(row.cells[i]))
    return next(indices, -1) + 1


def _spans(row: Row) -> list[Span]:
    """Return the range of characters that each word of a row takes up."""
    return [word.span() for word in WORD.finditer(row.text)]


def _column_spans(full_rows: list[Row], width: int) -> list[Span]:
    """Return the range of characters of each column, or none if the columns are not aligned."""
    columns = zip(*(_spans(row)[:width] for row in full_rows), strict=False)
    spans = [
        (min(start for start, _ in column), max(end for _, end in column)) for column in columns
    ]
    return spans if all(left[1] <= right[0] for left, right in pairwise(spans)) else []


def _columns_of(row: Row, spans: list[Span]) -> list[int] | None:
    """Return the column of each cell in a row, or None unless each lies in exactly one, alone.

    The words of a trailing remark get the columns after the last.
    """
    if not spans:
        return None
    within = [span for span in _spans(row) if span[0] < spans[-1][1]]
    overlaps = [
        [index for index, (low, high) in enumerate(spans) if start < high and low < end]
        for start, end in within
    ]
    columns = [overlapped[0] for overlapped in overlaps if len(overlapped) == 1]
    remarks = range(len(spans), len(spans) + len(row.cells) - len(within))
    return [*columns, *remarks] if len(set(columns)) == len(within) else None


def _with_empty_cells(row: Row, spans: list[Span], count: int) -> Row:
    """Return a short row with its empty cells inserted, given that full rows have `count` cells.

    Raise an error if the row does not show which of its cells are empty.
    """
    # Cells that only follow one another, one blank apart, show nothing of where the gap is.
    is_spaced = "  " in row.text or row.text != row.text.strip()
    if len(single_spaced := row.text.split(" ")) == count:
        return Row(row.line, single_spaced)
    if is_spaced and (columns := _columns_of(row, spans)):
        by_column = dict(zip(columns, row.cells, strict=True))
        return Row(row.line, [by_column.get(index, "") for index in range(columns[-1] + 1)])
    # A row with only one number is later left out or refused, whichever column that number is in.
    if len(row.cells) >= count or row.numerals < 2:
        return row
    raise InputError(
        f"line {row.line} has {len(row.cells)} cells where others have {count}, and does not show "
        "which are empty: write NaN in them"
    )


def _headings_for(header: Row, row: Row, uses_headings: bool) -> Row:
    """Return the headings for the data in `row`, from a `header` with more words than columns.

    Words count as one heading if they are only one blank apart. If that does not give one heading
    for each column and the headings are needed, the last columns must be visibly empty.
    """
    phrases = re.split(r"\s{2,}", header.text.lstrip("#%/ ").rstrip())
    if len(phrases) == len(row.cells):
        return Row(header.line, phrases)
    only_last_are_empty = _columns_of(row, _spans(header)) == [*range(len(row.cells))]
    if uses_headings and (header.is_comment or not only_last_are_empty):
        raise InputError(
            f"line {header.line} has {len(header.cells)} headings, but line {row.line} has "
            f"{len(row.cells)} cells: give the columns' numbers instead"
        )
    return header
