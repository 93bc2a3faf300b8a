"""A data set beside a trial: the residuals, and their derivatives by the unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.experiment import Experiment
from elastocap.studies.fitting.readings import DISTANCE, Readings
from elastocap.studies.fitting.tracing import Needs, Trial

type Values = Mapping[str, float]
"""Those of the fit's unknowns, by name."""


class Drawing(NamedTuple):
    """The data's `points` and the model's `line`, with the residuals' `positions` along it."""

    labels: tuple[str, str]
    points: Array
    line: Array
    positions: Array


@dataclass
class Series:
    """One measure of one data set, in the table's units.

    `residuals` are the data less the model. `derivatives` are theirs, by the unknowns' names.
    `spread` is the size of the data. In the `order`, neighbours may share their noise.
    """

    name: str
    measure: str
    residuals: Array
    derivatives: dict[str, Array]
    sigma: Array | None
    weight: float
    spread: float
    drawing: Drawing

    @property
    def order(self) -> Array:
        if self.measure == DISTANCE:
            return np.argsort(self.drawing.positions, kind="stable")
        return np.arange(len(self.residuals))


@dataclass
class Comparison:
    """`names` are the experiment's own for the fitted parameters that it has.

    After `prepare`, `rows` are by measure those that are compared.
    """

    name: str
    data: Data
    readings: Readings
    experiment: Experiment
    names: dict[str, str]
    prefix: str
    rows: dict[str, Array] = field(default_factory=dict)

    def offset_name(self, column: str) -> str:
        return f"{self.prefix}offset.{column}"

    def _offset(self, column: str, values: Values) -> float:
        return values[self.offset_name(column)] if column in self.data.offsets else 0.0

    def _in_model(self, column: str, values: Values) -> Array:
        own = self.readings.columns[column]
        return (own.values - self._offset(column, values)) * own.scale

    def _complete_rows(self, columns: list[str], measure: str) -> Array:
        arrays = [self.readings.columns[name].values for name in columns]
        arrays += [self.readings.sigmas[measure]] if measure in self.readings.sigmas else []
        rows = np.flatnonzero(np.isfinite(arrays).all(axis=0))
        if not len(rows):
            raise InputError(f"no row has a value for each of {', '.join(columns)}")
        return rows

    def omissions(self) -> list[str]:
        total, found = len(self.readings.lines), []
        for measure, rows in self.rows.items():
            if len(gaps := np.setdiff1d(np.arange(total), rows)):
                found.append(
                    f"{len(gaps)} of {total} rows in {self.name} lack a value for {measure}, and "
                    f"are left out: {self.readings.where(gaps)}"
                )
        return found

    def _sigma(self, measure: str, rows: Array) -> Array | None:
        return self.readings.sigmas[measure][rows] if measure in self.readings.sigmas else None

    def prepare(self) -> None:
        """Check it against the experiment, which has been opened."""
        raise NotImplementedError

    def ask(self, needs: Needs, values: Values) -> None:
        raise NotImplementedError

    def compare(self, trial: Trial, values: Values) -> list[Series]:
        raise NotImplementedError

    def first_offsets(self, values: Values) -> dict[str, float]:
        """Better starting values for some offsets, by their names."""
        return {}

    def hints(self, values: Values, may_run: bool) -> list[str]:
        """Signs and units that look wrong beside the model, which it `may_run` at these values."""
        return []

    def refine(self, trial: Trial, values: Values, allowed: list[Array]) -> bool:
        """Ask for more states from now on, if some series is less exact than is `allowed`."""
        return False
