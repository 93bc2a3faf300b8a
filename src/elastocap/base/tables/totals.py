"""This module detects rows such as totals and means, which are not measurements."""

import re

import numpy as np

from elastocap.base import numerals
from elastocap.base.errors import InputError
from elastocap.base.tables.rows import Row

_SUMMARY_WORDS = re.compile(
    r"(?i)\b((sub)?tota(le?|ls|al)|sum(me|a|mary)?|somme|gesamt|means?|average|avg|median|"
    r"mittel(wert)?|moyenne|std|st\.? ?dev\w*|sd|deviation)\b|^(min|max)(imum)?\W*$|[Σ∑]"
)
# Rounding in the rows above can change their sum or mean by this fraction.
ROUNDING = 2e-4
# With fewer rows above it, a row may be their sum by chance, as 3 is of 0, 1 and 2.
MIN_SUMMED_ROWS = 5
_ADVICE = "delete it, or choose the `lines` to read"


def refuse_labelled(body: list[Row], unused: list[int]) -> None:
    """Raise an error if a label in one of the `unused` columns marks a row as a summary.

    Such a label is text among the numbers or blanks of the first column, or a word like "Total"
    among other labels.
    """
    for index in unused:
        labels = [row.cell(index) for row in body]
        if _is_text(labels[0]):
            summaries = [i for i, label in enumerate(labels) if _SUMMARY_WORDS.search(label)]
            # If most rows have such a label, each may be the mean of repeated measurements.
            summaries = summaries if len(summaries) <= len(labels) / 2 else []
        else:
            summaries = [i for i, label in enumerate(labels) if index == 0 and _is_text(label)]
        if summaries:
            line, label = body[summaries[0]].line, labels[summaries[0]]
            raise InputError(f"line {line} is no measurement, but {label!r}: {_ADVICE}")


def refuse_calculated(body: list[Row], columns: list[list[float]]) -> None:
    """Raise an error if the last row is the sum of the others, or their mean.

    A mean counts only if the row has a label that no other row has.
    """
    values = np.array(columns)
    above, last = values[:, :-1], values[:, -1]
    counts = np.isfinite(above).sum(axis=1)
    if counts.min() < MIN_SUMMED_ROWS:
        return
    sums = np.nansum(above, axis=1)
    cells_above = {cell for row in body[:-1] for cell in row.cells}
    has_unique_label = any(_is_text(cell) and cell not in cells_above for cell in body[-1].cells)
    candidates = {"sum": sums} | ({"mean": sums / counts} if has_unique_label else {})
    for name, expected in candidates.items():
        if last.any() and np.allclose(last, expected, rtol=ROUNDING, atol=0):
            description = f"the {name} of the rows above"
            raise InputError(
                f"line {body[-1].line} is no measurement, but {description}: {_ADVICE}"
            )


def _is_text(cell: str) -> bool:
    """Return whether a cell holds something other than a number or a missing value."""
    return not (numerals.is_missing(cell) or numerals.is_numeral(cell))
