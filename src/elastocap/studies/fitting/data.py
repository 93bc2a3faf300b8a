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
        file: A text table, or its columns by heading. An outline can be rows of points.
        columns: A stage's parameter and then measures, each with its column's heading or number.
            For an outline, "x", "y" and "z", unless the table has only these.
        offsets: The `columns` whose zero is fitted too, with or without starting values.
        scale: By column, the factor from the table's unit to the model's. One number serves all.
        sigma: The noise in the table's units, by measure: a number, or a column's heading.
            By default the residuals tell it.
        weight: How much it counts beside other data, beyond what its noise says.
        at: Parameters that differ in this experiment: where their stages end, if they have any.
        stage: The number of the curve's stage, if several move its parameter.
        model: That of this experiment, if it has its own, as with another radius.
        decimal: "." or ",", for a table that does not show which it uses.
        name: For its offsets and in plots.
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

    @property
    def path(self) -> Path | None:
        return Path(self.file) if isinstance(self.file, str | Path) else None


def _numbers(what: str, table: Any) -> dict[str, float]:
    entries = checks.dotted(what, table).items()
    return {name: checks.number(f"{name} in {what}", value) for name, value in entries}
