"""This module reads the chosen columns and rows of a table as numbers."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from elastocap.base import checks, numerals
from elastocap.base.errors import InputError, concerning
from elastocap.base.tables import alignment, headings, rows, totals, workbooks
from elastocap.base.tables.headings import Heading, Parts
from elastocap.base.tables.rows import Row, Sheet
from elastocap.base.textfiles import decode, find_file

type Label = str | float

MAX_SIZE = 10**8


@dataclass
class Table:
    """A table holds the chosen columns of a file as numbers, with NaN for a missing value.

    Attributes:
        lines: The line of each row in the file, counted from 1.
        others: The remaining columns by heading, as text.
        units: The cells of a row between the headings and the numbers, if there is one.
        preamble: The text of the other rows above the data, and of all comment lines.
        hidden: The lines that are left out because their workbook hides them.
    """

    headings: list[str]
    columns: list[list[float]]
    lines: list[int]
    others: dict[str, list[str]] = field(default_factory=dict)
    units: list[str] = field(default_factory=list)
    preamble: list[str] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)


def read_table(
    path: Path,
    wanted: Sequence[Heading] | None,
    decimal: str | None = None,
    *,
    sheet: str | int | None = None,
    lines: range | None = None,
    labels: Mapping[Heading, Label] | None = None,
) -> Table:
    """Read columns of numbers from a text file or a workbook.

    Args:
        path: The file to read.
        wanted: The headings or numbers of the columns, or None for all that hold numbers.
        decimal: The decimal mark, "." or ",". By default it is inferred from the numbers.
        sheet: The name of a workbook's sheet, or its number counted from 1.
        lines: The line numbers to which the data are restricted.
        labels: For some columns, the label that a row must have there to be read.
    """
    data, labels = find_file(path, MAX_SIZE).read_bytes(), labels or {}
    names = [name for name in wanted or [] if isinstance(name, str)]
    with concerning(str(path)):
        chosen_sheet = _sheet(data, sheet, names)
        if not any(row.is_data for row in chosen_sheet.rows):
            between = ", between commas, semicolons or blanks" if chosen_sheet.delimiter else ""
            raise InputError(f"it has no row with two numbers{between}")
        parts = headings.split(chosen_sheet.rows, names, lines)
        parts = alignment.with_cells_in_place(parts, uses_headings=bool(names))
        label_by_column = {headings.index_of(name, parts): label for name, label in labels.items()}
        if wanted is None:
            fullest = max(parts.body, key=lambda row: row.numerals)
            numeric = (i for i, cell in enumerate(fullest.cells) if numerals.is_numeral(cell))
            wanted = [index + 1 for index in numeric if index not in label_by_column]
        indices = [headings.index_of(heading, parts) for heading in wanted]
        _check_shape(parts, uses_headings=bool(names))
        body = parts.body
        for index, label in label_by_column.items():
            body = _labelled(body, index, label)
        # A choice of `lines` or `labels` that holds only hidden rows must mean those.
        shown = [row for row in body if row.line not in chosen_sheet.hidden]
        hidden = [row.line for row in body if shown and row.line in chosen_sheet.hidden]
        body = shown or body
        unused = [index for index in range(len(parts.first.cells)) if index not in indices]
        totals.refuse_labelled(body, unused)
        mark = decimal or _decimal_mark(body, indices, chosen_sheet.delimiter)
        columns = [[_value(row, index, mark) for row in body] for index in indices]
        totals.refuse_calculated(body, columns)
    header = parts.header or Row(0, [])
    others = {
        _truncated(header.cell(index)) or str(index + 1): [
            _truncated(row.cell(index)) for row in body
        ]
        for index in unused
    }
    units, line_numbers = headings.units_of(chosen_sheet.rows, parts), [row.line for row in body]
    return Table(
        headings=[*map(header.cell, indices)],
        columns=columns,
        lines=line_numbers,
        others=others,
        units=[*map(units.cell, indices)],
        preamble=[*map(chosen_sheet.text_of, headings.preamble_of(chosen_sheet.rows, parts))],
        hidden=hidden,
    )


def _sheet(data: bytes, choice: str | int | None, names: list[str]) -> Sheet:
    """Return the chosen sheet of a file, or else the only sheet that could be meant."""
    if not data.startswith(workbooks.SIGNATURES):
        if choice is not None:
            raise InputError("it is text, and has no sheets: leave out `sheet`")
        return rows.from_text(decode(data))
    sheets = workbooks.sheets(data)
    if isinstance(choice, int):
        return [*sheets.values()][checks.integer("sheet", choice, 1, len(sheets)) - 1]
    if choice is not None:
        return sheets[checks.choice("sheet", choice, sheets)]
    filled = [name for name, sheet in sheets.items() if any(row.is_data for row in sheet.rows)]
    named = [
        name for name in filled if any(headings.has_all(row, names) for row in sheets[name].rows)
    ]
    if len(candidates := named or filled) > 1:
        listed = ", ".join(map(repr, candidates))
        raise InputError(f"it has tables on the sheets {listed}: choose one with `sheet`")
    return sheets[candidates[0]] if candidates else Sheet([])


def _check_shape(parts: Parts, uses_headings: bool) -> None:
    """Raise an error if a row repeats the headings, or has numbers beyond the last column."""
    header, body = parts
    # If columns are chosen by number, a comment above the data may be any title.
    first = body[0] if parts.first.is_comment and not uses_headings else parts.first
    width = len(first.cells)
    for row in body:
        if header and row.cells == header.cells:
            raise InputError(
                f"line {row.line} begins a second table: choose the `lines` of one of them"
            )
        if any(map(numerals.is_numeral, row.cells[width:])):
            raise InputError(
                f"line {row.line} has more cells than the {width} of line {first.line}. "
                "If it has decimal commas, save it with semicolons"
            )


def _labelled(body: list[Row], index: int, label: Label) -> list[Row]:
    """Return the rows that have this label in the column `index`."""

    def has_label(cell: str) -> bool:
        if isinstance(label, str):
            return _composed(label.strip()) == _composed(cell)
        return any(numerals.value_of(cell, mark) == label for mark in numerals.MARKS)

    if not (matches := [row for row in body if has_label(row.cell(index))]):
        present = dict.fromkeys(_truncated(row.cell(index)) for row in body)
        raise checks.unknown(f"label in column {index + 1}", label, present)
    is_blank = [not row.cell(index) for row in body]
    if len(matches) == 1 and is_blank[body.index(matches[0]) + 1 :][:2] == [True, True]:
        raise InputError(
            f"the label {label!r} is only on line {matches[0].line}, and the rows below have none: "
            "write it on each of its rows, or choose their `lines`"
        )
    return matches


def _composed(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


def _truncated(cell: str) -> str:
    """Return a cell's text, cut to a length that suits a message or a label."""
    return cell[:40]


def _decimal_mark(body: list[Row], indices: list[int], delimiter: str | None) -> str:
    """Return the decimal mark of the columns `indices`, or raise an error if it is unclear."""
    used = [(row, row.cell(index)) for row in body for index in indices]
    marks = numerals.possible_marks(cell for _, cell in used)
    if len(marks) == 2:
        marks = numerals.possible_marks(cell for row in body for cell in row.cells) or marks
    if not marks:
        point, comma = (_describe_first_cell(used, only=mark) for mark in numerals.MARKS)
        raise InputError(f"it mixes decimal points and commas: {point}, and {comma}")
    # Only programs with decimal commas group thousands by points, and they save with semicolons.
    has_commas = any("," in cell for _, cell in used)
    if (
        len(marks) == 2
        and (has_commas or delimiter == ";")
        and (unclear := _describe_first_cell(used, None))
    ):
        raise InputError(
            f'the mark in {unclear} may be a decimal one or group thousands: give decimal = "." '
            'or ","'
        )
    return marks[0]


def _describe_first_cell(cells: list[tuple[Row, str]], only: str | None) -> str | None:
    """Describe the first cell that is a number with the decimal mark `only`, but not the other.

    If `only` is None, describe the first cell whose value depends on the mark. Return None if there
    is no such cell.
    """
    for row, cell in cells:
        values = {mark: numerals.value_of(cell, mark) for mark in numerals.MARKS}
        readable = [mark for mark, value in values.items() if value is not None]
        if readable == [only] or (only is None and len(set(values.values()) - {None}) == 2):
            return f"{cell!r} on line {row.line}"
    return None


def _value(row: Row, index: int, mark: str) -> float:
    """Return the number in one cell, or NaN if it is missing. Raise an error for other text."""
    cell = row.cell(index)
    if numerals.is_missing(cell):
        return math.nan
    if cell == rows.UNCALCULATED:
        raise InputError(
            f"line {row.line} has a formula without a value in column {index + 1}: open the "
            "workbook in a spreadsheet, and save it"
        )
    value = numerals.value_of(cell, mark)
    if value is None or not math.isfinite(value):
        raise InputError(
            f"line {row.line} has {_truncated(cell)!r} in column {index + 1}, which is no number"
        )
    return value
