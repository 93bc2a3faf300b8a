"""A fit's unknowns and data, and the trials that connect them."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError, SolverError, concerning
from elastocap.model.model import Model
from elastocap.results.storage import Array
from elastocap.studies.fitting import readings, screening
from elastocap.studies.fitting.comparisons import Comparison, Series
from elastocap.studies.fitting.curves import CurveComparison
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.experiment import Experiment
from elastocap.studies.fitting.outlines import OutlineComparison
from elastocap.studies.fitting.tracing import Needs, Trial


class Unknown(NamedTuple):
    """`size` is its order of magnitude, or zero if nothing tells that."""

    start: float
    low: float
    high: float
    size: float


@dataclass
class Evaluation:
    """The `trials` and the `series` are by comparison."""

    x: Array
    trials: list[Trial]
    series: list[list[Series]]


class Problem:
    """Data without conditions or a model of their own share one of the `experiments`."""

    def __init__(
        self,
        model: Model,
        stages: Any,
        parameters: Sequence[str],
        data: Any,
        bounds: Mapping[str, Sequence[float]],
        options: dict[str, Any],
    ) -> None:
        if isinstance(parameters, str):
            parameters = [parameters]
        if not checks.is_list(parameters) or not len(parameters):
            raise InputError(f"parameters must list the names of those to fit, not {parameters!r}")
        self.comm, self.parameters = (
            model.mesh.comm,
            [checks.text("a parameter", n) for n in parameters],
        )
        sets = list(data) if isinstance(data, list | tuple) else [data]
        if not sets or not all(isinstance(entry, Data) for entry in sets):
            raise InputError("data must be one or more of Data, or in a case file [[fit.data]]")
        shared: dict[Any, Experiment] = {}
        self.comparisons: list[Comparison] = []
        for number, entry in enumerate(sets, 1):
            name = entry.name or f"data{number if len(sets) > 1 else ''}"
            with concerning(name):
                own = entry.model or model
                at = {own.registry.resolve(key): value for key, value in entry.at.items()}
                if (key := (id(own), *sorted(at.items()))) not in shared:
                    shared[key] = Experiment(own, stages, options)
                    shared[key].set(at)
                prefix = f"{name}." * (len(sets) > 1)
                comparison = self._comparison(name, entry, shared[key], at, prefix)
            screen = partial(screening.screen_table, comparison)
            comparison.exclusions = parallel.on_root(self.comm, screen)
            self.comparisons.append(comparison)
        if len({comparison.name for comparison in self.comparisons}) < len(sets):
            raise InputError("two data sets have the same name")
        self.experiments = list(shared.values())
        self.unknowns = self._unknowns(model, checks.dotted("bounds", bounds))

    def _comparison(
        self, name: str, data: Data, experiment: Experiment, at: dict[str, float], prefix: str
    ) -> Comparison:
        registry = experiment.model.registry
        names: dict[str, str] = {}
        for parameter in self.parameters:
            if registry.knows(parameter) and (own := registry.resolve(parameter)) not in at:
                if own in names.values():
                    raise InputError(f"the parameter {own!r} is listed twice")
                names[parameter] = own
        table = readings.read(data, experiment.model.mesh.dim, self.comm)
        kind = CurveComparison if data.outline is None else OutlineComparison
        return kind(name, data, table, experiment, names, prefix)

    def _unknowns(self, model: Model, bounds: dict[str, Any]) -> dict[str, Unknown]:
        unknowns = {}
        for name in self.parameters:
            user = next((c for c in self.comparisons if name in c.names), None)
            if user is None:
                model.registry.resolve(name)
                raise InputError(f"{name} cannot be fitted, as all data fix it by `at`")
            own, experiment = user.names[name], user.experiment
            start = experiment.value_of(own)
            unknowns[name] = Unknown(start, *experiment.model.registry.bounds(own), abs(start))
        for comparison in self.comparisons:
            for column, start in dict(comparison.data.offsets).items():  # type: ignore[arg-type]
                rows = np.concatenate([*comparison.rows.values()])
                values = comparison.readings.columns[column].values[rows]
                size = (
                    float(np.ptp(values[np.isfinite(values)])) if np.isfinite(values).any() else 0
                )
                unknowns[comparison.offset_name(column)] = Unknown(start, -math.inf, math.inf, size)
        for name, pair in bounds.items():
            unknown = unknowns[checks.choice("name in bounds", name, unknowns)]
            unknowns[name] = _bounded(name, unknown, pair)
        return unknowns

    def open(self, interrupted: Callable[[], bool]) -> None:
        for experiment in self.experiments:
            experiment.open(interrupted)
        for comparison in self.comparisons:
            with concerning(comparison.name):
                comparison.prepare()

    def close(self) -> None:
        for experiment in self.experiments:
            experiment.close()

    def _by_name(self, x: Array) -> dict[str, float]:
        return dict(zip(self.unknowns, x.tolist(), strict=True))

    def _names_in(self, experiment: Experiment) -> dict[str, str]:
        return next(c.names for c in self.comparisons if c.experiment is experiment)

    def _starts(self) -> dict[str, float]:
        return {name: unknown.start for name, unknown in self.unknowns.items()}

    def find_offsets(self) -> None:
        """Move the starts of those that the user has left at zero."""
        for comparison in self.comparisons:
            with suppress(SolverError):  # The data may reach less far than the stages.
                for name, start in self.comm.bcast(
                    comparison.first_offsets(self._starts())
                ).items():
                    own = self.unknowns[name]
                    self.unknowns[name] = own._replace(start=min(max(start, own.low), own.high))

    def likely_cause(self, may_run: bool = True) -> str | None:
        """Of a fit that has gone wrong, if a sign or a unit looks wrong at the starting values."""
        hints = []
        for comparison in self.comparisons:
            with suppress(SolverError, InputError):
                hints += comparison.hints(self._starts(), may_run)
        text = f"the likely cause is {', and '.join(dict.fromkeys(hints))}. Correct that by `scale`"
        return self.comm.bcast(text if hints else None)

    def evaluate(self, x: Array, sizes: Array) -> Evaluation:
        values, spans, trials = self._by_name(x), self._by_name(sizes), {}
        for experiment in self.experiments:
            names = self._names_in(experiment)
            needs = Needs({own: spans[name] for name, own in names.items()})
            for comparison in self.comparisons:
                if comparison.experiment is experiment:
                    comparison.ask(needs, values)
            own_values = {own: values[name] for name, own in names.items()}
            trials[experiment] = experiment.run(own_values, needs)
        by_comparison = [trials[comparison.experiment] for comparison in self.comparisons]
        pairs = zip(self.comparisons, by_comparison, strict=True)
        series = [comparison.compare(trial, values, comparison.rows) for comparison, trial in pairs]
        # The ranks must agree to the last bit on where to go next.
        return Evaluation(x, by_comparison, self.comm.bcast(series))

    def drop_remote_rows(self) -> bool:
        """Leave out the end rows that lie far from all others. Tell whether there were any."""
        found = [screening.remote_rows(comparison) for comparison in self.comparisons]
        for comparison, exclusions in zip(self.comparisons, found, strict=True):
            comparison.exclusions += exclusions
        return any(found)

    def revise_rows(self, evaluation: Evaluation) -> bool:
        """Decide from the residuals which rows are left out. Tell whether that has changed any."""
        values, is_changed = self._by_name(evaluation.x), False
        for comparison, trial in zip(self.comparisons, evaluation.trials, strict=True):
            before = comparison.rows
            screen = partial(screening.screen_residuals, comparison, trial, values)
            comparison.exclusions = parallel.on_root(self.comm, screen)
            is_changed |= any(not np.array_equal(before[m], comparison.rows[m]) for m in before)
        return is_changed

    def refine(self, evaluation: Evaluation, allowed: list[Array]) -> bool:
        """`allowed` are the errors of interpolation, by series. Returns if they are exceeded."""
        values, remaining, refined = self._by_name(evaluation.x), iter(allowed), False
        for comparison, trial, series in zip(
            self.comparisons, evaluation.trials, evaluation.series, strict=True
        ):
            refined |= comparison.refine(trial, values, [next(remaining) for _ in series])
        return refined

    def adopt(self, x: Array) -> float:
        """Build the models anew with these values. Returns the greatest factor in a modulus.

        The factor is infinite if a model has needed other elements, since the old ones lock.
        """
        values, factors = self._by_name(x), []
        for experiment in self.experiments:
            before, elements = experiment.model.system.state.modulus, experiment.model.elements
            experiment.set({own: values[name] for name, own in self._names_in(experiment).items()})
            after = experiment.model.system.state.modulus
            factors.append(max(before / after, after / before))
            factors += [math.inf] * (experiment.model.elements != elements)
        return max(factors)


def _bounded(name: str, unknown: Unknown, pair: Any) -> Unknown:
    is_pair = checks.is_list(pair) and len(pair) == 2 and all(map(checks.is_number, pair))
    if not (is_pair and pair[0] < pair[1]):
        raise InputError(
            f"the bounds of {name} must be [low, high], with inf for none, not {pair!r}"
        )
    low, high = max(unknown.low, float(pair[0])), min(unknown.high, float(pair[1]))
    if not (low <= unknown.start <= high and low < high):
        raise InputError(f"{name} starts at {unknown.start:g}, outside its bounds {list(pair)}")
    width = high - low if high - low < math.inf else 0.0
    return Unknown(unknown.start, low, high, unknown.size or width)
