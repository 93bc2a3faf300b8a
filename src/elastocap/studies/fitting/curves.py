"""A measured curve beside the path of a stage."""

from dataclasses import dataclass, field

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.results.storage import Array
from elastocap.solvers.system import TIME
from elastocap.studies.fitting.comparisons import Comparison, Drawing, Series, Values
from elastocap.studies.fitting.interpolation import Curve
from elastocap.studies.fitting.likeness import Likeness
from elastocap.studies.fitting.replays import check_reach
from elastocap.studies.fitting.tracing import Differentiated, Needs, Request, Trial

# Of a stage's range: states that are closer than this cannot both be knots.
SAME_KNOT = 1e-6
DRAWN_POINTS = 300


@dataclass
class CurveComparison(Comparison):
    knots: list[float] = field(default_factory=list)
    laid: dict[str, Likeness] | None = None

    def prepare(self) -> None:
        self._along, *self._measures = self.readings.columns
        self._parameter = self._along
        self._is_in_time = self._along == TIME and any(s.takes_time for s in self.experiment.stages)
        if not self._is_in_time:
            self._parameter = self.experiment.model.registry.resolve(self._along)
        if self._parameter in self.names.values():
            raise InputError(f"{self._along} cannot be fitted, as the curve runs along it")
        self._stages = self._stage_numbers()
        for name in self._measures:
            checks.choice("measure", name, self.experiment.measurer.columns)
        self.rows = {m: self._complete_rows([self._along, m], m) for m in self._measures}

    def _stage_numbers(self) -> list[int]:
        """A curve in time runs through all stages that follow each other."""
        stages, chosen = self.experiment.stages, self.data.stage
        numbers = [i for i, stage in enumerate(stages, 1) if stage.parameter == self._parameter]
        if not numbers:
            raise InputError(
                f"the first column must be a stage's parameter, and {self._along} is none"
            )
        if self._is_in_time and not chosen and numbers[-1] - numbers[0] < len(numbers):
            return numbers
        if chosen not in numbers and (chosen or len(numbers) > 1):
            listed = " or ".join(map(str, numbers))
            raise InputError(f"say which stage moves {self._along} in these data: stage = {listed}")
        if not stages[(chosen or numbers[0]) - 1].is_monotonic:
            raise InputError("a curve needs a ramp, since on an arclength a value may recur")
        return [chosen or numbers[0]]

    def times(self, values: Values) -> list[float]:
        """Return the times of the data. There are none unless the curve runs in time."""
        t = self._in_model(self._along, values)[np.concatenate([*self.rows.values()])]
        return list(t) if self._is_in_time else []

    def ask(self, needs: Needs, values: Values) -> None:
        t = self._in_model(self._along, values)[np.concatenate([*self.rows.values()])]
        for stage in self._stages:
            request = needs.requests.setdefault(stage, Request())
            request.low = min(request.low, float(t.min()))
            request.high = max(request.high, float(t.max()))
            request.knots += self.knots
        needs.columns += self._measures

    def _likenesses(self, values: Values) -> dict[str, Likeness]:
        """By measure, from a run of the stages as they are written, wherever the data lie."""
        needs = Needs({}, {stage: Request() for stage in self._stages}, list(self._measures))
        trial = self.experiment.run({own: values[k] for k, own in self.names.items()}, needs)
        if len(self._states(trial)) < 2:
            return {}
        x, is_free = self._in_model(self._along, values), self.data.offsets.__contains__
        return {
            name: Likeness(
                self._curve(trial, name),
                x[rows],
                self._in_model(name, values)[rows],
                is_free(self._along),
                is_free(name),
            )
            for name, rows in self.rows.items()
        }

    def first_offsets(self, values: Values) -> dict[str, float]:
        """A measure's own offset enters linearly, and any start will do for it alone."""
        if self._along not in self.data.offsets or self._offset(self._along, values):
            return {}
        self.laid = self._likenesses(values)
        matches = {name: own.best() for name, own in self.laid.items()}
        shift = next((own.shift for own in matches.values() if own.factor > 0), 0.0)
        moves = {name: own.level for name, own in matches.items()} | {self._along: shift}
        return {
            self.offset_name(k): self._offset(k, values) + move / self.readings.columns[k].scale
            for k, move in moves.items()
            if shift and k in self.data.offsets
        }

    def hints(self, values: Values, may_run: bool) -> list[str]:
        likenesses = (self.laid or (self._likenesses(values) if may_run else {})).items()
        along = f"{self._along} in {self.name}"
        return [hint for k, own in likenesses for hint in own.hints(along, f"{k} in {self.name}")]

    def _states(self, trial: Trial) -> dict[float, Differentiated]:
        return {t: own for stage in self._stages for t, own in trial.knots[stage].items()}

    def _curve(self, trial: Trial, measure: str) -> Curve:
        states, index = self._states(trial), trial.columns.index(measure)
        knots = np.array(sorted(states))
        span = knots - knots[0] if self._is_in_time else np.ptp(knots)  # Time may span decades.
        knots = knots[np.diff(knots, append=np.inf) > SAME_KNOT * span]
        if len(knots) < 2:
            raise InputError(f"neither the stage nor the data move {self._along}")
        kept = [states[knot] for knot in knots]
        return Curve(
            knots,
            np.array([state.values[index] for state in kept]),
            np.array([state.by(self._parameter)[index] for state in kept]),
            np.array([[state.by(own)[index] for own in self.names.values()] for state in kept]),
        )

    def compare(self, trial: Trial, values: Values) -> list[Series]:
        return [self._series(self._curve(trial, name), name, values) for name in self._measures]

    def _series(self, curve: Curve, measure: str, values: Values) -> Series:
        rows = self.rows[measure]
        x, y = self.readings.columns[self._along], self.readings.columns[measure]
        t = self._in_model(self._along, values)[rows]
        if self._is_in_time:
            check_reach(curve.knots.tolist(), t.min(), t.max())

        def predicted(t: Array) -> Array:
            return np.asarray(curve.at(t) / y.scale + self._offset(measure, values))

        derivatives = dict(zip(self.names, -curve.sensitivities_at(t).T / y.scale, strict=True))
        derivatives[self.offset_name(self._along)] = curve.at(t, 1) * x.scale / y.scale
        derivatives[self.offset_name(measure)] = -np.ones(len(rows))
        measured, drawn = y.values[rows], np.linspace(t.min(), t.max(), DRAWN_POINTS)
        in_table = drawn / x.scale + self._offset(self._along, values)
        drawing = Drawing(
            labels=(x.label, y.label),
            points=np.column_stack([x.values[rows], measured]),
            line=np.column_stack([in_table, predicted(drawn)]),
            positions=x.values[rows],
        )
        return Series(
            self.name,
            measure,
            residuals=measured - predicted(t),
            derivatives=derivatives,
            sigma=self._sigma(measure, rows),
            weight=self.data.weight,
            spread=float(np.ptp(measured) or np.abs(measured).max() or 1.0),
            drawing=drawing,
        )

    def refine(self, trial: Trial, values: Values, allowed: list[Array]) -> bool:
        t, wanted = self._in_model(self._along, values), set()
        for measure, tolerance in zip(self._measures, allowed, strict=True):
            in_model = tolerance * abs(self.readings.columns[measure].scale)
            wanted |= {*self._curve(trial, measure).further_knots(t[self.rows[measure]], in_model)}
        if not wanted - {*self.knots}:
            return False
        # The path's own states must stay too, or its steps would shift and leave other gaps.
        self.knots = sorted(wanted | {*self.knots, *self._states(trial)})
        return True
