"""This module reads the sheets of an .xlsx workbook with openpyxl."""

import io
import warnings
import zipfile
from contextlib import closing
from decimal import Decimal
from typing import Any, NamedTuple

from elastocap.base.errors import InputError
from elastocap.base.tables.rows import UNCALCULATED, Row, Sheet

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED_SIZE = 10**9


class Layout(NamedTuple):
    """A sheet's layout has its `hidden` rows, and the (column, rows) of each merged cell."""

    hidden: frozenset[int]
    merged: list[tuple[int, range]]


def sheets(data: bytes) -> dict[str, Sheet]:
    """Return a workbook's sheets by name, in its own order."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_SIZE:
            raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_SIZE:,} bytes")
        values, formulas = _cells(data, calculated=True), _cells(data, calculated=False)
        layouts = _layouts(data)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        raise InputError(
            "this workbook is damaged, locked or not an .xlsx: save it as one, or save its sheet "
            "as CSV. An instrument's force curves are read by `elastocap afm`"
        ) from None
    return {name: _sheet(values[name], formulas[name], layouts[name]) for name in values}


def _cells(data: bytes, calculated: bool) -> dict[str, list[Any]]:
    """Return each sheet's rows by its name, with the results of formulas if `calculated`."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns only of styles and extensions.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated)
        with closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs state too few rows or columns.
            return {sheet.title: list(sheet.values) for sheet in book.worksheets}


def _layouts(data: bytes) -> dict[str, Layout]:
    """Return the layout of each sheet, which openpyxl leaves out when it only reads values."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(io.BytesIO(data))
    return {
        sheet.title: Layout(
            frozenset(line for line, row in sheet.row_dimensions.items() if row.hidden),
            [
                (cells.min_col - 1, range(cells.min_row, cells.max_row + 1))
                for cells in sheet.merged_cells.ranges
            ],
        )
        for sheet in book.worksheets
    }


def _sheet(values: list[Any], formulas: list[Any], layout: Layout) -> Sheet:
    """Return the filled rows of a sheet as text, all of one width."""
    # A formula's result may really be empty. Only if all results are empty was the workbook saved
    # by a program that does not calculate.
    results = [
        value
        for calculated, written in zip(values, formulas, strict=True)
        for value, formula in zip(calculated, written, strict=True)
        if value != formula
    ]
    no_result = "" if any(value is not None for value in results) else UNCALCULATED
    rows = []
    for line, (calculated, written) in enumerate(zip(values, formulas, strict=True), 1):
        pairs = zip(calculated, written, strict=True)
        cells = [
            no_result if value is None and formula is not None else _text(value)
            for value, formula in pairs
        ]
        rows += [Row(line, cells)] * any(cells)
    width = max((len(row.cells) for row in rows), default=0)
    by_line = {row.line: Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows}
    # A merged cell is stored in its first row only. It holds for all rows of numbers beside it.
    for column, lines in layout.merged:
        if first := by_line.get(lines[0]):
            for row in (by_line[line] for line in lines[1:] if line in by_line):
                if row.numerals and column < width:
                    row.cells[column] = first.cells[column]
    return Sheet([*by_line.values()], hidden=layout.hidden)


def _text(value: Any) -> str:
    """Return the value of a cell as text.

    A float is written without a decimal mark, so that it reads the same whichever mark the text
    cells use.
    """
    if isinstance(value, float) and (number := Decimal(repr(value))).is_finite():
        sign, digits, exponent = number.as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else str(value).strip()
