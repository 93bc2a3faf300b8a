"""This module compares a measured curve with the path of a stage."""

from dataclasses import dataclass, field, replace

import numpy as np

from elastocap.analysis.stages.stage import Stage
from elastocap.base import checks
from elastocap.base.errors import InputError, concerning
from elastocap.results.storage import Array
from elastocap.solvers.state import TIME
from elastocap.studies.fitting.alignment import CLEAR_IMPROVEMENT, CurveAlignment
from elastocap.studies.fitting.comparisons import Comparison, PlotData, Series, State, Values
from elastocap.studies.fitting.interpolation import Curve
from elastocap.studies.fitting.replays import check_time_range
from elastocap.studies.fitting.tracing import (
    MAX_EXTRAPOLATION,
    Differentiated,
    Requirements,
    StageRequest,
    Trial,
)
from elastocap.studies.fitting.turns import is_shuffled, starts_of_runs

# Two states that are closer than this fraction of a stage's range cannot both be knots.
SAME_KNOT = 1e-6
DRAWN_POINTS = 300


@dataclass
class CurveComparison(Comparison):
    """A CurveComparison compares measures, as functions of a stage's parameter, with a trial.

    Attributes:
        x_name: The name of the first column, which is the stage's parameter.
        is_in_time: Whether that parameter is the time of a time-dependent stage.
        knots: The values of that parameter at which each trial must have a state.
        initial_alignments: For each measure, the alignment from which the starting offsets were
            estimated, if they were.
    """

    knots: list[float] = field(default_factory=list)
    initial_alignments: dict[str, CurveAlignment] | None = None

    def __post_init__(self) -> None:
        self.x_name, *self._measures = self.readings.columns
        self.is_in_time = self.x_name == TIME and any(s.takes_time for s in self.experiment.stages)
        self.complete = {m: self._complete_rows([self.x_name, m], m) for m in self._measures}

    def prepare(self) -> None:
        """Find the stages that the curve belongs to, and check the names of its measures."""
        self._parameter = self.x_name
        if not self.is_in_time:
            self._parameter = self.experiment.model.registry.resolve(self.x_name)
        if self._parameter in self.names.values():
            raise InputError(f"{self.x_name} cannot be fitted, as the curve runs along it")
        self._stages = self._stage_numbers()
        for name in self._measures:
            checks.choice("measure", name, self.experiment.measurer.columns)

    def _stage_numbers(self) -> list[int]:
        """Return the numbers of the stages that move the curve's parameter.

        A curve belongs to a single stage, except that a curve in time may span consecutive ones.
        """
        stages, chosen = self.experiment.stages, self.data.stage
        numbers = [i for i, stage in enumerate(stages, 1) if stage.parameter == self._parameter]
        if not numbers:
            raise InputError(
                f"the first column must be a stage's parameter, and {self.x_name} is none"
            )
        if self.is_in_time and not chosen and numbers[-1] - numbers[0] < len(numbers):
            return numbers
        if chosen not in numbers and (chosen or len(numbers) > 1):
            listed = " or ".join(map(str, numbers))
            raise InputError(f"say which stage moves {self.x_name} in these data: stage = {listed}")
        if not stages[(chosen or numbers[0]) - 1].is_monotonic:
            raise InputError("a curve needs a ramp, since on an arclength a value may recur")
        return [chosen or numbers[0]]

    def times(self, values: Values) -> list[float]:
        """Return the times of the data. There are none unless the curve runs in time."""
        t = self._in_model_units(self.x_name, values)[np.concatenate([*self.rows.values()])]
        return list(t) if self.is_in_time else []

    def add_requirements(self, requirements: Requirements, values: Values) -> None:
        """Require the measures over the range of the data, with states at the knots."""
        # A trial reaches the outliers too, since they are judged again by their residuals.
        rows = self.rows_without([cut for cut in self.exclusions if not cut.is_outlier])
        t = self._in_model_units(self.x_name, values)[np.concatenate([*rows.values()])]
        for stage in self._stages:
            request = requirements.requests.setdefault(stage, StageRequest())
            request.low = min(request.low, float(t.min()))
            request.high = max(request.high, float(t.max()))
            request.knots += self.knots
        requirements.columns += self._measures

    def _alignments(self, values: Values) -> dict[str, CurveAlignment]:
        """Return for each measure the alignment of its data with the model's curve.

        The stages are run as the user has written them, wherever the data lie.
        """
        requirements = Requirements(
            {}, {stage: StageRequest() for stage in self._stages}, list(self._measures)
        )
        trial = self.experiment.run(
            {model_name: values[k] for k, model_name in self.names.items()}, requirements
        )
        if len(self._states(trial)) < 2:
            return {}
        x, is_free = self._in_model_units(self.x_name, values), self.data.offsets.__contains__
        return {
            name: CurveAlignment(
                self._curve(trial, name),
                x[rows],
                self._in_model_units(name, values)[rows],
                is_free(self.x_name),
                is_free(name),
            )
            for name, rows in self.rows.items()
        }

    def initial_offsets(self, values: Values) -> dict[str, float]:
        """Return starting offsets by name, found by shifting the data onto the model's curve.

        This is only needed if the offset of the first column is fitted and starts at zero. The
        offset of a measure enters linearly, so on its own it converges from any start.
        """
        if self.x_name not in self.data.offsets or self._offset(self.x_name, values):
            return {}
        self.initial_alignments = self._alignments(values)
        matches = {name: alignment.best() for name, alignment in self.initial_alignments.items()}
        shift = next((match.shift for match in matches.values() if match.factor > 0), 0.0)
        moves = {name: match.level for name, match in matches.items()} | {self.x_name: shift}
        return {
            self.offset_name(column): self._offset(column, values)
            + move / self.readings.columns[column].scale
            for column, move in moves.items()
            if shift and column in self.data.offsets
        }

    def hints(self, values: Values, may_run: bool) -> list[str]:
        """Describe the signs and units of the data that look wrong beside the model's curve."""
        alignments = (
            self.initial_alignments or (self._alignments(values) if may_run else {})
        ).items()
        x_label = f"{self.x_name} in {self.name}"
        return [
            hint
            for measure, alignment in alignments
            for hint in alignment.hints(x_label, f"{measure} in {self.name}")
        ]

    def _states(self, trial: Trial) -> dict[float, Differentiated]:
        """Return the knots of a trial in the curve's stages, by the value of the parameter."""
        return {t: state for stage in self._stages for t, state in trial.knots[stage].items()}

    def _curve(self, trial: Trial, measure: str) -> Curve:
        """Return the interpolant of one measure through the states of a trial."""
        states, index = self._states(trial), trial.columns.index(measure)
        knots = np.array(sorted(states))
        span = knots - knots[0] if self.is_in_time else np.ptp(knots)  # Time may span decades.
        knots = knots[np.diff(knots, append=np.inf) > SAME_KNOT * span]
        if len(knots) < 2:
            raise InputError(f"neither the stage nor the data move {self.x_name}")
        kept = [states[knot] for knot in knots]
        return Curve(
            knots,
            np.array([state.values[index] for state in kept]),
            np.array([state.derivative(self._parameter)[index] for state in kept]),
            np.array(
                [[state.derivative(name)[index] for name in self.names.values()] for state in kept]
            ),
        )

    def in_loading_order(self, rows: Array) -> Array:
        """Return the rows as the loading passed them, also if the table is reversed or shuffled."""
        if len(rows) < 2:
            return rows
        x = self.readings.columns[self.x_name]
        if is_shuffled(x.values[rows]):
            rows = rows[np.argsort(x.values[rows], kind="stable")]
        if len(starts_of_runs(x.values[rows])) or (start := self._start_of_stage()) is None:
            return rows
        distances = np.abs(x.values[rows] * x.scale - start)
        first, last = (np.median(half) for half in np.array_split(distances, 2))
        return rows[::-1] if first > last else rows

    def _start_of_stage(self) -> float | None:
        """Return the stage parameter at which the loading starts, if the table's rows share it."""
        if self.is_in_time or self.data.way or self.x_name in self.data.offsets:
            return None
        with concerning(self.name):
            name = self.experiment.model.registry.resolve(self.x_name)
        is_moved_once = sum(stage.parameter == name for stage in self.experiment.stages) == 1
        return self.experiment.model.registry.initial.get(name) if is_moved_once else None

    def rows_within_path(self, rows: Array, trial: Trial, values: Values) -> Array:
        """Return those of the rows that lie between the first and the last state of a trial."""
        t, knots = self._in_model_units(self.x_name, values)[rows], self._states(trial)
        return np.asarray(rows[(t >= min(knots)) & (t <= max(knots))])

    def has_data_in(self, stage: int) -> bool:
        """Tell whether the curve runs along the stage of this number."""
        return stage in self._stages

    def stages_to_check(self, stages: list[Stage], values: Values) -> list[Stage]:
        """Return the stages with a state at the last row, if the data end within their stage."""
        if self.is_in_time:
            return stages
        index, name = self._stages[-1] - 1, self._parameter
        stage, earlier = (
            stages[index],
            [s.final_values[name] for s in stages[:index] if name in s.final_values],
        )
        start = (earlier or [self.experiment.model.registry.initial[name]])[-1]
        t = self._in_model_units(self.x_name, values)[np.concatenate([*self.rows.values()])]
        last, span = float(t.max() if stage.to > start else t.min()), stage.to - start
        if not (span and MAX_EXTRAPOLATION < (last - start) / span < 1 - MAX_EXTRAPOLATION):
            return stages
        return [
            *stages[:index],
            stage.with_reported_values([*stage.reported_values, last]),
            *stages[index + 1 :],
        ]

    def states_with_data(self, states: list[State], values: Values) -> list[State]:
        """Return the states of a run up to the first that has passed all rows."""
        t = self._in_model_units(self.x_name, values)[np.concatenate([*self.rows.values()])]
        states = [state for state in states if state["stage"] <= self._stages[-1]]
        first = max(sum(state["stage"] < self._stages[0] for state in states) - 1, 0)
        path = np.array([state["parameters"].get(self._parameter, 0.0) for state in states[first:]])
        direction = np.sign(path[-1] - path[0])
        passed = np.flatnonzero(direction * path >= (direction * t).max())
        return states[: first + passed[0] + 1] if len(passed) and direction else states

    def runs_the_other_way(self, series: Series, values: Values) -> bool:
        """Tell whether the series lies opposite to its stage, and fits far better if mirrored."""
        t = self._in_model_units(self.x_name, values)[self.rows[series.measure]]
        end = self.experiment.stages[self._stages[-1] - 1].to
        if self.x_name in self.data.offsets or t.mean() * end >= 0:
            return False
        alignment = self._alignments(values).get(series.measure)
        if alignment is None:
            return False
        scale = abs(self.readings.columns[series.measure].scale)
        misfit = scale * np.sqrt(np.mean(series.residuals**2))
        return bool(CLEAR_IMPROVEMENT * alignment._replace(x=-alignment.x).best().misfit < misfit)

    def table_series(self, measure: str, rows: Array) -> Series:
        """Return a series without a model, whose residuals are the measured values themselves."""
        x, y = self.readings.columns[self.x_name], self.readings.columns[measure]
        points = np.column_stack([x.values[rows], y.values[rows]])
        return Series(
            self.name,
            measure,
            residuals=y.values[rows],
            derivatives={},
            sigma=self._sigma(measure, rows),
            weight=self.data.weight,
            spread=float(np.ptp(y.values[rows]) or np.abs(y.values[rows]).max() or 1.0),
            plot_data=PlotData((x.label, y.label), points, points[:0], positions=x.values[rows]),
        )

    def compare(self, trial: Trial, values: Values, rows: dict[str, Array]) -> list[Series]:
        """Return a series for each measure in `rows`, on the rows given for it."""
        return [self._series(self._curve(trial, name), name, values, rows[name]) for name in rows]

    def _series(self, curve: Curve, measure: str, values: Values, rows: Array) -> Series:
        """Return the residuals of one measure and their derivatives, in the table's units."""
        x, y = self.readings.columns[self.x_name], self.readings.columns[measure]
        t = self._in_model_units(self.x_name, values)[rows]
        if self.is_in_time:
            check_time_range(curve.knots.tolist(), t.min(), t.max())

        def predicted(t: Array) -> Array:
            return np.asarray(curve.at(t) / y.scale + self._offset(measure, values))

        derivatives = dict(zip(self.names, -curve.sensitivities_at(t).T / y.scale, strict=True))
        if self.x_name in self.data.offsets:
            derivatives[self.offset_name(self.x_name)] = curve.at(t, 1) * x.scale / y.scale
        if measure in self.data.offsets:
            derivatives[self.offset_name(measure)] = -np.ones(len(rows))
        table, drawn = self.table_series(measure, rows), np.linspace(t.min(), t.max(), DRAWN_POINTS)
        in_table = drawn / x.scale + self._offset(self.x_name, values)
        return replace(
            table,
            residuals=table.residuals - predicted(t),
            derivatives=derivatives,
            plot_data=table.plot_data._replace(line=np.column_stack([in_table, predicted(drawn)])),
        )

    def refine(self, trial: Trial, values: Values, allowed: list[Array]) -> bool:
        """Add knots where the error of interpolation exceeds `allowed`. Return whether it does."""
        t, wanted = self._in_model_units(self.x_name, values), set()
        for measure, tolerance in zip(self._measures, allowed, strict=True):
            model_tolerance = tolerance * abs(self.readings.columns[measure].scale)
            wanted |= {
                *self._curve(trial, measure).further_knots(t[self.rows[measure]], model_tolerance)
            }
        if not wanted - {*self.knots}:
            return False
        # The path's own states must stay too, or its steps would shift and leave other gaps.
        self.knots = sorted(wanted | {*self.knots, *self._states(trial)})
        return True
