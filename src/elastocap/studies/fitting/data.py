"""What the user says of a set of measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

from elastocap.base import checks, numerals
from elastocap.base.errors import InputError
from elastocap.model.model import Model


@dataclass
class Data:
    """A measured curve, or with `outline` points on a region's deformed surface.

    A table's value is the model's, divided by its `scale`, plus its offset.

    Args:
        file: A text table, a workbook, or columns by heading. An outline can be rows of points.
        columns: A stage's parameter and then measures, each with its column's heading or number.
            For an outline, "x", "y" and "z", unless the table has only these.
        offsets: The `columns` whose zero is fitted too, with or without starting values. Those
            of a curve that have none, or zero, are found by laying it on the model's.
        scale: By column, the factor from the table's unit to the model's. One number serves all.
        sigma: The noise in the table's units, by measure: a number, or a column's heading.
            By default the residuals tell it.
        weight: How much it counts beside other data, beyond what its noise says.
        at: Parameters that differ in this experiment: where their stages end, if they have any.
        stage: The number of the curve's stage, if several move its parameter.
        model: That of this experiment, if it has its own, as with another radius.
        decimal: "." or ",", for a table that does not show which it uses.
        name: For its offsets and in plots.
        sheet: A workbook's, by name or by number from 1, if several hold such a table.
        lines: The first and the last line to read, counted from 1.
        rows: By column, the label that a row must have, or the [low, high] of its value.
        way: "out" or "back": the rows of a curve up to its turning point, or those after it.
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
        if not isinstance(self.sheet, str | None):
            checks.integer("sheet, unless a name,", self.sheet, 1)
        if self.sheet is not None and self.path is None:
            raise InputError("only a workbook has a `sheet`")
        if self.lines is not None:
            if not _is_interval(self.lines):
                raise InputError(f"lines must be [first, last], not {self.lines!r}")
            self.lines = [checks.integer("a line", line, 1) for line in self.lines]
        self.rows = checks.dotted("rows", self.rows)
        for column, wish in self.rows.items():
            if not (isinstance(wish, str) or checks.is_number(wish) or _is_interval(wish)):
                raise InputError(f"{column} in rows must be a label or [low, high], not {wish!r}")
        if self.way is not None:
            checks.choice("way", self.way, ["out", "back"])
            if self.outline is not None:
                raise InputError("only a curve has a `way`: choose an outline's `lines` or `rows`")

    @property
    def path(self) -> Path | None:
        return Path(self.file) if isinstance(self.file, str | Path) else None


def _is_interval(pair: Any) -> bool:
    is_pair = checks.is_list(pair) and len(pair) == 2 and all(map(checks.is_number, pair))
    return bool(is_pair and pair[0] <= pair[1])


def _numbers(what: str, table: Any) -> dict[str, float]:
    entries = checks.dotted(what, table).items()
    return {name: checks.number(f"{name} in {what}", value) for name, value in entries}
