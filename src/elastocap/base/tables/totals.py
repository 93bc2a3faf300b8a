"""Rows that sum up the others, and are no measurements."""

import re

import numpy as np

from elastocap.base import numerals
from elastocap.base.errors import InputError
from elastocap.base.tables.rows import Row

_SUMMING_UP = re.compile(
    r"(?i)\b((sub)?tota(le?|ls|al)|sum(me|a|mary)?|somme|gesamt|means?|average|avg|median|"
    r"mittel(wert)?|moyenne|std|st\.? ?dev\w*|sd|deviation)\b|^(min|max)(imum)?\W*$|[Σ∑]"
)
# Of a sum or a mean: what the rounding of the rows above can change.
ROUNDING = 2e-4
# With fewer rows above it, a row may be their sum by chance, as 3 is of 0, 1 and 2.
LEAST_SUMMED = 5
_ADVICE = "delete it, or choose the `lines` to read"


def refuse_labelled(body: list[Row], unused: list[int]) -> None:
    """Text among a first column's numbers or blanks, or a word like "Total" among labels."""
    for index in unused:
        labels = [row.cell(index) for row in body]
        if _is_text(labels[0]):
            odd = [place for place, label in enumerate(labels) if _SUMMING_UP.search(label)]
            odd = odd if len(odd) <= len(labels) / 2 else []  # Each may be a mean of repeats.
        else:
            odd = [place for place, label in enumerate(labels) if index == 0 and _is_text(label)]
        if odd:
            line, label = body[odd[0]].line, labels[odd[0]]
            raise InputError(f"line {line} is no measurement, but {label!r}: {_ADVICE}")


def refuse_calculated(body: list[Row], columns: list[list[float]]) -> None:
    """A last row that is the sum of the others, or with a label of its own their mean."""
    values = np.array(columns)
    above, last = values[:, :-1], values[:, -1]
    counts = np.isfinite(above).sum(axis=1)
    if counts.min() < LEAST_SUMMED:
        return
    sums = np.nansum(above, axis=1)
    others = {cell for row in body[:-1] for cell in row.cells}
    has_own_label = any(_is_text(cell) and cell not in others for cell in body[-1].cells)
    candidates = {"sum": sums} | ({"mean": sums / counts} if has_own_label else {})
    for name, expected in candidates.items():
        if last.any() and np.allclose(last, expected, rtol=ROUNDING, atol=0):
            what = f"the {name} of the rows above"
            raise InputError(f"line {body[-1].line} is no measurement, but {what}: {_ADVICE}")


def _is_text(cell: str) -> bool:
    return not (numerals.is_missing(cell) or numerals.is_numeral(cell))
