"""This module defines how a data set is compared with a trial, to give residuals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from elastocap.analysis.stages.stage import Stage
from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.experiment import Experiment
from elastocap.studies.fitting.readings import DISTANCE, Readings, listed_lines
from elastocap.studies.fitting.tracing import Requirements, Trial

type Values = Mapping[str, float]
"""A Values mapping holds the values of the fit's unknowns by name."""
type State = dict[str, Any]


class PlotData(NamedTuple):
    """A PlotData holds what is needed to plot a series.

    Attributes:
        labels: The labels of the two axes.
        points: The measured points, with shape (rows, 2).
        line: The points of the model's curve.
        positions: The position of each row along the curve, against which residuals are plotted.
    """

    labels: tuple[str, str]
    points: Array
    line: Array
    positions: Array


@dataclass
class Series:
    """A Series holds the residuals of one measure of one data set, in the table's units.

    Attributes:
        name: The name of the data set.
        residuals: The data minus the model, for each row.
        derivatives: The derivatives of the residuals, by the name of the unknown.
        sigma: The standard deviation of each row, if the user has given it.
        weight: The user's weight of the data set.
        spread: The range of the data, which serves as their scale.
    """

    name: str
    measure: str
    residuals: Array
    derivatives: dict[str, Array]
    sigma: Array | None
    weight: float
    spread: float
    plot_data: PlotData

    @property
    def order(self) -> Array:
        """Return the order of the rows in which neighbours may have correlated noise."""
        if self.measure == DISTANCE:
            return np.argsort(self.plot_data.positions, kind="stable")
        return np.arange(len(self.residuals))

    @property
    def precisions(self) -> Array:
        """Return the inverse of each row's `sigma`, or ones if none is given."""
        return np.ones(len(self.residuals)) if self.sigma is None else 1 / self.sigma

    @property
    def jacobian(self) -> Array:
        """Return the `derivatives` as a (rows, unknowns) matrix, with columns scaled to 1."""
        columns = np.column_stack([*self.derivatives.values()] or [0 * self.residuals])
        return np.asarray(columns / np.abs(columns).max(axis=0).clip(1e-300))

    @property
    def has_positions(self) -> bool:
        """Tell whether the rows lie along a line. The points of a surface do not."""
        return not (self.measure == DISTANCE and self.plot_data.labels[1] == "z")

    def only(self, rows: Array) -> "Series":
        """Return the series of these rows, with their own spread."""
        points, positions = self.plot_data.points[rows], self.plot_data.positions[rows]
        measured = slice(None) if self.measure == DISTANCE else slice(1, None)
        part, whole = (
            np.ptp(xy[:, measured], axis=0).max() for xy in (points, self.plot_data.points)
        )
        return replace(
            self,
            residuals=self.residuals[rows],
            derivatives={name: column[rows] for name, column in self.derivatives.items()},
            sigma=None if self.sigma is None else self.sigma[rows],
            spread=float(self.spread * part / whole if part else self.spread),
            plot_data=self.plot_data._replace(points=points, positions=positions),
        )


class Exclusion(NamedTuple):
    """An Exclusion leaves some `rows` of a table out of the fit, for a `cause` told to the user.

    Attributes:
        measure: The measure that shows the cause, if any does.
        size: How far that measure has left its curve.
        is_outlier: Whether the rows are outliers. Outliers are left out of their own measure
            only, and other rows are left out of all measures.
    """

    rows: Array
    cause: str
    measure: str | None = None
    size: float = 0.0
    is_outlier: bool = False


@dataclass
class Comparison:
    """A Comparison compares one data set with the trials of its experiment.

    This is the base class for curves and outlines.

    Attributes:
        names: A map from the user's names of the fitted parameters to the names in the
            experiment's model. It holds only the parameters that are fitted in this experiment.
        prefix: The start of the names of this data set's offsets.
        complete: For each measure, the rows in which no value is missing.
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
        """Return the name of the unknown that is the offset of a column."""
        return f"{self.prefix}offset.{column}"

    def _offset(self, column: str, values: Values) -> float:
        """Return the offset of a column, which is zero unless it is fitted."""
        return values[self.offset_name(column)] if column in self.data.offsets else 0.0

    def _in_model_units(self, column: str, values: Values) -> Array:
        """Return the values of a column without their offset, in the model's units."""
        readings = self.readings.columns[column]
        return (readings.values - self._offset(column, values)) * readings.scale

    def _complete_rows(self, columns: list[str], measure: str) -> Array:
        """Return the rows that have a value in each column and in the measure's sigma, if any."""
        arrays = [self.readings.columns[name].values for name in columns]
        arrays += [self.readings.sigmas[measure]] if measure in self.readings.sigmas else []
        rows = np.flatnonzero(np.isfinite(arrays).all(axis=0))
        if not len(rows):
            raise InputError(f"no row has a value for each of {', '.join(columns)}")
        return rows

    def omissions(self) -> list[str]:
        """Return a warning for each reason for which rows are not fitted."""
        total, warnings = len(self.readings.lines), []
        if len(hidden := self.readings.hidden):
            where = listed_lines(self.readings.line_word, hidden)
            warnings.append(f"rows that the workbook hides are left out of {self.name}: {where}")
        for cause in dict.fromkeys(exclusion.cause for exclusion in self.exclusions):
            rows = np.concatenate([cut.rows for cut in self.exclusions if cut.cause == cause])
            where, verb = self.readings.where(np.unique(rows)), "are" if len(rows) > 1 else "is"
            warnings.append(f"{where} of {self.name} {verb} left out: {cause}")
        for measure, rows in self.complete.items():
            if len(gaps := np.setdiff1d(np.arange(total), rows)):
                warnings.append(
                    f"{len(gaps)} of {total} rows in {self.name} lack a value for {measure}, and "
                    f"are left out: {self.readings.where(gaps)}"
                )
        return warnings

    def _sigma(self, measure: str, rows: Array) -> Array | None:
        return self.readings.sigmas[measure][rows] if measure in self.readings.sigmas else None

    def prepare(self) -> None:
        """Check the data set against its experiment, which must have been opened."""
        raise NotImplementedError

    def add_requirements(self, requirements: Requirements, values: Values) -> None:
        """Add to `requirements` what a trial at these values must compute for this data set."""
        raise NotImplementedError

    def compare(self, trial: Trial, values: Values, rows: dict[str, Array]) -> list[Series]:
        """Return a series for each measure in `rows`, on the rows given for it."""
        raise NotImplementedError

    def has_data_in(self, stage: int) -> bool:
        """Tell whether the data are compared with the stage of this number."""
        return stage == len(self.experiment.stages)

    def stages_to_check(self, stages: list[Stage], values: Values) -> list[Stage]:
        """Return the stages for a run that shows whether the data's last state is stable."""
        return stages

    def states_with_data(self, states: list[State], values: Values) -> list[State]:
        """Return the states of a run up to the last one that the data depend on."""
        return states

    def runs_the_other_way(self, series: Series, values: Values) -> bool:
        """Tell whether the series would fit far better with the other sign of its first column."""
        return False

    def initial_offsets(self, values: Values) -> dict[str, float]:
        """Return better starting values for some of the offsets, by name."""
        return {}

    def hints(self, values: Values, may_run: bool) -> list[str]:
        """Describe the signs and units of the data that look wrong beside the model.

        The model is solved at these values for the purpose only if `may_run` is true.
        """
        return []

    def refine(self, trial: Trial, values: Values, allowed: list[Array]) -> bool:
        """Ask later trials for more states if the error of interpolation exceeds `allowed`.

        `allowed` has one array per series. Return whether more states were asked for.
        """
        return False
