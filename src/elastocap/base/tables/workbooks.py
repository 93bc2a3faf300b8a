"""The sheets of an .xlsx workbook, through openpyxl."""

import io
import warnings
import zipfile
from contextlib import closing
from decimal import Decimal
from typing import Any

from elastocap.base.errors import InputError
from elastocap.base.tables.rows import UNCALCULATED, Row, Sheet

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED_SIZE = 10**9


def sheets(data: bytes) -> dict[str, Sheet]:
    """By name, in the workbook's order."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_SIZE:
            raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_SIZE:,} bytes")
        values, formulas = _cells(data, calculated=True), _cells(data, calculated=False)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        raise InputError(
            "this workbook is damaged, locked or not an .xlsx: save it as one, or save its sheet "
            "as CSV. An instrument's force curves are read by `elastocap afm`"
        ) from None
    return {name: _sheet(values[name], formulas[name]) for name in values}


def _cells(data: bytes, calculated: bool) -> dict[str, list[Any]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern styles and extensions.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated)
        with closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs state too few.
            return {sheet.title: list(sheet.values) for sheet in book.worksheets}


def _sheet(values: list[Any], formulas: list[Any]) -> Sheet:
    # A formula may also give nothing. Only a program that does not calculate leaves all so.
    results = [
        value
        for own, written in zip(values, formulas, strict=True)
        for value, formula in zip(own, written, strict=True)
        if value != formula
    ]
    no_result = "" if any(value is not None for value in results) else UNCALCULATED
    rows = []
    for line, (own, written) in enumerate(zip(values, formulas, strict=True), 1):
        pairs = zip(own, written, strict=True)
        cells = [no_result if a is None and b is not None else _text(a) for a, b in pairs]
        rows += [Row(line, cells)] * any(cells)
    width = max((len(row.cells) for row in rows), default=0)
    return Sheet([Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows])


def _text(value: Any) -> str:
    """A number has no decimal mark, so it reads the same whichever the text cells have."""
    if isinstance(value, float) and (number := Decimal(repr(value))).is_finite():
        sign, digits, exponent = number.as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else str(value).strip()
