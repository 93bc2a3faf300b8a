"""A data set beside a trial: the residuals, and their derivatives by the unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from elastocap.analysis.stages import Stage
from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.experiment import Experiment
from elastocap.studies.fitting.readings import DISTANCE, Readings, listed_lines
from elastocap.studies.fitting.tracing import Needs, Trial

type Values = Mapping[str, float]
"""These are the values of the fit's unknowns, by name."""
type State = dict[str, Any]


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

    @property
    def precisions(self) -> Array:
        """Return the inverse of each row's `sigma`, or ones if none is given."""
        return np.ones(len(self.residuals)) if self.sigma is None else 1 / self.sigma

    @property
    def jacobian(self) -> Array:
        """Return the `derivatives` by (row, unknown), each scaled to a greatest size of one."""
        columns = np.column_stack([*self.derivatives.values()] or [0 * self.residuals])
        return np.asarray(columns / np.abs(columns).max(axis=0).clip(1e-300))

    @property
    def has_positions(self) -> bool:
        """Tell whether the rows lie along a line. The points of a surface do not."""
        return not (self.measure == DISTANCE and self.drawing.labels[1] == "z")

    def only(self, rows: Array) -> "Series":
        """Return the series of these rows, with their own spread."""
        points, positions = self.drawing.points[rows], self.drawing.positions[rows]
        measured = slice(None) if self.measure == DISTANCE else slice(1, None)
        part, whole = (
            np.ptp(xy[:, measured], axis=0).max() for xy in (points, self.drawing.points)
        )
        return replace(
            self,
            residuals=self.residuals[rows],
            derivatives={name: column[rows] for name, column in self.derivatives.items()},
            sigma=None if self.sigma is None else self.sigma[rows],
            spread=float(self.spread * part / whole if part else self.spread),
            drawing=self.drawing._replace(points=points, positions=positions),
        )


class Exclusion(NamedTuple):
    """Some `rows` of a table are left out of the fit, for a `cause` that the user is told.

    Attributes:
        measure: The measure that shows the cause, if any does.
        size: How far that measure has left its curve.
        is_outlier: Outliers are left out of their own measure only, and other rows out of all.
    """

    rows: Array
    cause: str
    measure: str | None = None
    size: float = 0.0
    is_outlier: bool = False


@dataclass
class Comparison:
    """A comparison sets one data set beside the trials of its experiment.

    Attributes:
        names: The experiment's own names for the fitted parameters that it has.
        complete: By measure, the rows that have all their values.
        exclusions: The complete rows that are left out nevertheless.
        restored: Former exclusions that the fitted model has turned out to explain.
    """

    name: str
    data: Data
    readings: Readings
    experiment: Experiment
    names: dict[str, str]
    prefix: str
    complete: dict[str, Array] = field(default_factory=dict)
    exclusions: list[Exclusion] = field(default_factory=list)
    restored: list[Exclusion] = field(default_factory=list)

    @property
    def rows(self) -> dict[str, Array]:
        """Return by measure the rows that are fitted."""
        return self.rows_without(self.exclusions)

    def rows_without(self, exclusions: list[Exclusion]) -> dict[str, Array]:
        """Return by measure the complete rows that these exclusions leave."""
        remaining = dict(self.complete)
        for exclusion in exclusions:
            for measure, rows in remaining.items():
                if measure == exclusion.measure or not exclusion.is_outlier:
                    remaining[measure] = rows[~np.isin(rows, exclusion.rows)]
        return remaining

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
        """Return a warning for each reason for which rows are not fitted."""
        total, found = len(self.readings.lines), []
        if len(hidden := self.readings.hidden):
            where = listed_lines(self.readings.line_word, hidden)
            found.append(f"rows that the workbook hides are left out of {self.name}: {where}")
        for cause in dict.fromkeys(exclusion.cause for exclusion in self.exclusions):
            rows = np.concatenate([cut.rows for cut in self.exclusions if cut.cause == cause])
            where, verb = self.readings.where(np.unique(rows)), "are" if len(rows) > 1 else "is"
            found.append(f"{where} of {self.name} {verb} left out: {cause}")
        for measure, rows in self.complete.items():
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

    def compare(self, trial: Trial, values: Values, rows: dict[str, Array]) -> list[Series]:
        """Return a series for each measure in `rows`, on the rows given for it."""
        raise NotImplementedError

    def stages_to_check(self, stages: list[Stage], values: Values) -> list[Stage]:
        """Return the stages for a run that shows whether the data's last state is stable."""
        return stages

    def states_with_data(self, states: list[State], values: Values) -> list[State]:
        """Return the states of a run up to the last one that the data depend on."""
        return states

    def runs_the_other_way(self, series: Series, values: Values) -> bool:
        """Tell whether the series would fit far better with the other sign of its first column."""
        return False

    def first_offsets(self, values: Values) -> dict[str, float]:
        """Better starting values for some offsets, by their names."""
        return {}

    def hints(self, values: Values, may_run: bool) -> list[str]:
        """Signs and units that look wrong beside the model, which it `may_run` at these values."""
        return []

    def refine(self, trial: Trial, values: Values, allowed: list[Array]) -> bool:
        """Ask for more states from now on, if some series is less exact than is `allowed`."""
        return False
