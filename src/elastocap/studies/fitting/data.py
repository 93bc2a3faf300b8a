"""This module defines `Data`, with which the user describes a set of measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

from elastocap.base import checks, numerals
from elastocap.base.errors import InputError
from elastocap.model.model import Model


@dataclass
class Data:
    """A Data object describes a measured curve, or measured points on a deformed surface.

    A value in the table equals the model's value divided by the column's `scale`, plus the column's
    offset.

    Args:
        file: The path of a text table or a workbook, or a mapping from headings to columns. An
            outline can also be an array with one point per row.
        columns: A map from the model's names to the headings or numbers of the columns. For a
            curve, a stage's parameter comes first and the measures follow. For an outline the
            names are "x", "y" and "z", and can be left out if the table has no other columns.
        outline: The region on whose deformed surface the points lie. Without it the data are a
            curve.
        offsets: The names in `columns` whose offsets are fitted too, as a list or as a map to
            starting values. If an offset of a curve has no starting value, or zero, one is found
            by aligning the curve with the model's.
        scale: The factor from the table's unit to the model's, by column. A single number
            applies to all columns.
        sigma: The standard deviation of the noise in the table's units, for all measures or by
            measure. It is a number, or the heading of a column. By default it is estimated from
            the residuals.
        weight: The weight of this data set relative to others, in addition to the weight that
            follows from its noise.
        at: The values of the parameters that differ in this experiment. If stages move such a
            parameter, this is the value at which they end.
        stage: The number of the curve's stage, if several stages move its parameter.
        model: The model of this experiment, if it has its own, for instance with another radius.
        decimal: The decimal mark, "." or ",", for a table that does not show which it uses.
        name: The name of the data set in plots, in messages and in the names of its offsets.
        sheet: The sheet of a workbook, by name or by number from 1, if several hold such a table.
        lines: The first and the last line to read, counted from 1.
        rows: For some columns, the label that a row must have, or the [low, high] in which its
            value must lie.
        way: "out" for the rows of a curve up to its turning point, or "back" for those after it.
    """

    file: Any
    columns: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    outline: Any = None
    offsets: Mapping[str, float] | Sequence[str] = ()
    scale: Mapping[str, float] | float = 1.0
    sigma: Mapping[str, float | str] | float | str | None = None
    weight: float = 1.0
    at: Mapping[str, float] = field(default_factory=dict)
    stage: int | None = None
    model: Model | None = None
    decimal: str | None = None
    name: str | None = None
    sheet: str | int | None = None
    lines: Sequence[int] | None = None
    rows: Mapping[str, Any] = field(default_factory=dict)
    way: str | None = None

    def __post_init__(self) -> None:
        self.columns = checks.dotted("columns", self.columns)
        if self.outline is None and len(self.columns) < 2:
            raise InputError(
                "data need either `columns`, with a stage's parameter and then measures, or the "
                "region of an `outline`"
            )
        for name, heading in self.columns.items():
            if not isinstance(heading, str):
                checks.integer(f"the column of {name}, unless a heading,", heading, 1)
        if checks.is_list(self.offsets):
            self.offsets = {checks.text("an offset", name): 0.0 for name in self.offsets}
        self.offsets, self.at = (_numbers(key, getattr(self, key)) for key in ("offsets", "at"))
        self.weight = checks.number("weight", self.weight, above=0)
        if self.stage is not None:
            checks.integer("stage", self.stage, 1)
        if self.decimal is not None:
            checks.choice("decimal mark", self.decimal, numerals.MARKS)
        if self.name is not None:
            checks.text("name", self.name)
        if not isinstance(self.model, Model | None):
            raise InputError(f"model must be a Model, not {self.model!r}")
        self._check_selection()

    def _check_selection(self) -> None:
        """Check the arguments that choose rows: `sheet`, `lines`, `rows` and `way`."""
        if not isinstance(self.sheet, str | None):
            checks.integer("sheet, unless a name,", self.sheet, 1)
        if self.sheet is not None and self.path is None:
            raise InputError("only a workbook has a `sheet`")
        if self.lines is not None:
            if not _is_interval(self.lines):
                raise InputError(f"lines must be [first, last], not {self.lines!r}")
            self.lines = [checks.integer("a line", line, 1) for line in self.lines]
        self.rows = checks.dotted("rows", self.rows)
        for column, condition in self.rows.items():
            if not (
                isinstance(condition, str) or checks.is_number(condition) or _is_interval(condition)
            ):
                raise InputError(
                    f"{column} in rows must be a label or [low, high], not {condition!r}"
                )
        if self.way is not None:
            checks.choice("way", self.way, ["out", "back"])
            if self.outline is not None:
                raise InputError("only a curve has a `way`: choose an outline's `lines` or `rows`")

    @property
    def path(self) -> Path | None:
        """Return the path of the file, or None if the data are given as arrays."""
        return Path(self.file) if isinstance(self.file, str | Path) else None


def _is_interval(pair: Any) -> bool:
    """Tell whether the argument is a pair of numbers of which the first is not the greater."""
    is_pair = checks.is_list(pair) and len(pair) == 2 and all(map(checks.is_number, pair))
    return bool(is_pair and pair[0] <= pair[1])


def _numbers(argument: str, table: Any) -> dict[str, float]:
    """Check that an argument maps names to numbers, and return it with dotted names."""
    entries = checks.dotted(argument, table).items()
    return {name: checks.number(f"{name} in {argument}", value) for name, value in entries}
