"""Between blanks an empty cell leaves no mark, so only alignment tells the columns of the rest."""

import re
from itertools import pairwise

from elastocap.base import numerals
from elastocap.base.errors import InputError
from elastocap.base.tables.headings import Parts
from elastocap.base.tables.rows import WORD, Row

type Span = tuple[int, int]


def with_cells_in_place(parts: Parts, uses_headings: bool) -> Parts:
    """With the empty cells of rows that are short, and with headings of several words joined."""
    header, body = parts
    body = _with_gaps(body) if body[0].text else body
    widest = max(body, key=lambda row: len(row.cells))
    if header and any(header.cells[len(widest.cells) :]) and (header.text or header.is_comment):
        header = _headings_for(header, widest, uses_headings)
    return Parts(header, body)


def _with_gaps(body: list[Row]) -> list[Row]:
    widths = [_numeric_width(row) for row in body]
    width = max(widths)
    if min(widths) == width:
        return body
    full = [row for row, own in zip(body, widths, strict=True) if own == width]
    spans, count = _column_spans(full, width), min(len(row.cells) for row in full)
    pairs = zip(body, widths, strict=True)
    return [row if own == width else _placed(row, spans, count) for row, own in pairs]


def _numeric_width(row: Row) -> int:
    """Up to its last number. Remarks may follow in any number of words."""
    places = (i for i in reversed(range(len(row.cells))) if numerals.is_numeral(row.cells[i]))
    return next(places, -1) + 1


def _spans(row: Row) -> list[Span]:
    return [word.span() for word in WORD.finditer(row.text)]


def _column_spans(full: list[Row], width: int) -> list[Span]:
    """The characters that each column takes up, or none if the columns are not aligned."""
    columns = zip(*(_spans(row)[:width] for row in full), strict=False)
    spans = [(min(a for a, _ in own), max(b for _, b in own)) for own in columns]
    return spans if all(left[1] <= right[0] for left, right in pairwise(spans)) else []


def _columns_of(row: Row, spans: list[Span]) -> list[int] | None:
    """By cell the one column that it lies in, if each has its own. Remarks follow the last."""
    if not spans:
        return None
    within = [span for span in _spans(row) if span[0] < spans[-1][1]]
    found = [
        [index for index, (low, high) in enumerate(spans) if start < high and low < end]
        for start, end in within
    ]
    columns = [own[0] for own in found if len(own) == 1]
    remarks = range(len(spans), len(spans) + len(row.cells) - len(within))
    return [*columns, *remarks] if len(set(columns)) == len(within) else None


def _placed(row: Row, spans: list[Span], count: int) -> Row:
    """Full rows have `count` cells."""
    # Cells that only follow one another, one blank apart, show nothing of where the gap is.
    is_spaced = "  " in row.text or row.text != row.text.strip()
    if len(single := row.text.split(" ")) == count:
        return Row(row.line, single)
    if is_spaced and (columns := _columns_of(row, spans)):
        by_column = dict(zip(columns, row.cells, strict=True))
        return Row(row.line, [by_column.get(index, "") for index in range(columns[-1] + 1)])
    # With one number it is left out or refused, wherever that belongs.
    if len(row.cells) >= count or row.numerals < 2:
        return row
    raise InputError(
        f"line {row.line} has {len(row.cells)} cells where others have {count}, and does not show "
        "which are empty: write NaN in them"
    )


def _headings_for(header: Row, row: Row, uses_headings: bool) -> Row:
    """From a `header` with more words than there are columns."""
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
