"""This module connects the unknowns of a fit to its data sets and experiments."""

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
from elastocap.studies.fitting import readings
from elastocap.studies.fitting.comparisons import Comparison, Series
from elastocap.studies.fitting.curves import CurveComparison
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.experiment import Experiment
from elastocap.studies.fitting.outlines import OutlineComparison
from elastocap.studies.fitting.screening.exclusions import (
    remote_rows,
    screen_residuals,
    screen_table,
)
from elastocap.studies.fitting.tracing import Requirements, Trial


class Unknown(NamedTuple):
    """An Unknown holds the starting value and the bounds of a fitted parameter or offset.

    `size` is the order of magnitude of the unknown, or zero if nothing indicates one.
    """

    start: float
    low: float
    high: float
    size: float


@dataclass
class Evaluation:
    """An Evaluation holds the results of solving all experiments at the unknowns `x`.

    `trials` and `series` each have one entry per comparison.
    """

    x: Array
    trials: list[Trial]
    series: list[list[Series]]


class Problem:
    """A Problem holds the unknowns of a fit, and evaluates the residuals at trial values.

    There is one of the `comparisons` for each data set. Data sets with the same model and the same
    conditions `at` share one of the `experiments`. The `unknowns` are the fitted parameters,
    followed by the fitted offsets.
    """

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
            [checks.text("a parameter", parameter) for parameter in parameters],
        )
        data_sets = list(data) if isinstance(data, list | tuple) else [data]
        if not data_sets or not all(isinstance(entry, Data) for entry in data_sets):
            raise InputError("data must be one or more of Data, or in a case file [[fit.data]]")
        experiments: dict[Any, Experiment] = {}
        self.comparisons: list[Comparison] = []
        for number, entry in enumerate(data_sets, 1):
            name = entry.name or f"data{number if len(data_sets) > 1 else ''}"
            with concerning(name):
                data_model = entry.model or model
                conditions = {
                    data_model.registry.resolve(key): value for key, value in entry.at.items()
                }
                if (key := (id(data_model), *sorted(conditions.items()))) not in experiments:
                    experiments[key] = Experiment(data_model, stages, options)
                    experiments[key].set(conditions)
                prefix = f"{name}." * (len(data_sets) > 1)
                comparison = self._comparison(name, entry, experiments[key], conditions, prefix)
            screen = partial(screen_table, comparison)
            comparison.exclusions = parallel.on_root(self.comm, screen)
            self.comparisons.append(comparison)
        if len({comparison.name for comparison in self.comparisons}) < len(data_sets):
            raise InputError("two data sets have the same name")
        self.experiments = list(experiments.values())
        self.unknowns = self._unknowns(model, checks.dotted("bounds", bounds))

    def _comparison(
        self,
        name: str,
        data: Data,
        experiment: Experiment,
        conditions: dict[str, float],
        prefix: str,
    ) -> Comparison:
        """Read a data set, and return its comparison with the experiment.

        Parameters that the data set fixes by its `conditions` are not fitted in this experiment.
        """
        registry = experiment.model.registry
        names: dict[str, str] = {}
        for parameter in self.parameters:
            if (
                registry.knows(parameter)
                and (model_name := registry.resolve(parameter)) not in conditions
            ):
                if model_name in names.values():
                    raise InputError(f"the parameter {model_name!r} is listed twice")
                names[parameter] = model_name
        table = readings.read(data, experiment.model.mesh.dim, self.comm)
        comparison_class = CurveComparison if data.outline is None else OutlineComparison
        return comparison_class(name, data, table, experiment, names, prefix)

    def _unknowns(self, model: Model, bounds: dict[str, Any]) -> dict[str, Unknown]:
        """Return the fitted parameters and offsets by name, with the user's bounds applied."""
        unknowns = {}
        for name in self.parameters:
            owner = next((c for c in self.comparisons if name in c.names), None)
            if owner is None:
                model.registry.resolve(name)
                raise InputError(f"{name} cannot be fitted, as all data fix it by `at`")
            model_name, experiment = owner.names[name], owner.experiment
            start = experiment.value_of(model_name)
            unknowns[name] = Unknown(
                start, *experiment.model.registry.bounds(model_name), abs(start)
            )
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
        """Build the solvers of each experiment, and check each data set against its experiment."""
        for experiment in self.experiments:
            experiment.open(interrupted, self._names_in(experiment).values())
        for comparison in self.comparisons:
            with concerning(comparison.name):
                comparison.prepare()

    def close(self) -> None:
        """Release the solvers of all experiments."""
        for experiment in self.experiments:
            experiment.close()

    def _by_name(self, x: Array) -> dict[str, float]:
        return dict(zip(self.unknowns, x.tolist(), strict=True))

    def _names_in(self, experiment: Experiment) -> dict[str, str]:
        """Return a map from the user's names of the fitted parameters to those in an experiment."""
        return next(c.names for c in self.comparisons if c.experiment is experiment)

    def _starts(self) -> dict[str, float]:
        return {name: unknown.start for name, unknown in self.unknowns.items()}

    def find_offsets(self) -> None:
        """Estimate starting values for the offsets that the user has left at zero."""
        for comparison in self.comparisons:
            with suppress(SolverError):  # The data may reach less far than the stages.
                for name, start in self.comm.bcast(
                    comparison.initial_offsets(self._starts())
                ).items():
                    unknown = self.unknowns[name]
                    self.unknowns[name] = unknown._replace(
                        start=min(max(start, unknown.low), unknown.high)
                    )

    def likely_cause(self, may_run: bool = True) -> str | None:
        """Return a hint if a sign or a unit of the data looks wrong at the starting values.

        The hint explains a fit that has failed or is poor. Unless `may_run` is true, no further
        solve is made to find it.
        """
        hints = []
        for comparison in self.comparisons:
            with suppress(SolverError, InputError):
                hints += comparison.hints(self._starts(), may_run)
        text = f"the likely cause is {', and '.join(dict.fromkeys(hints))}. Correct that by `scale`"
        return self.comm.bcast(text if hints else None)

    def evaluate(self, x: Array, sizes: Array) -> Evaluation:
        """Solve every experiment at the unknowns `x`, and return the residuals and derivatives.

        `sizes` are the orders of magnitude of the unknowns, which scale the finite differences.
        """
        values, size_of, trials = self._by_name(x), self._by_name(sizes), {}
        for experiment in self.experiments:
            names = self._names_in(experiment)
            requirements = Requirements(
                {model_name: size_of[name] for name, model_name in names.items()}
            )
            for comparison in self.comparisons:
                if comparison.experiment is experiment:
                    comparison.add_requirements(requirements, values)
            model_values = {model_name: values[name] for name, model_name in names.items()}
            trials[experiment] = experiment.run(model_values, requirements)
        by_comparison = [trials[comparison.experiment] for comparison in self.comparisons]
        pairs = zip(self.comparisons, by_comparison, strict=True)
        series = [comparison.compare(trial, values, comparison.rows) for comparison, trial in pairs]
        # The ranks must agree to the last bit on where to go next.
        return Evaluation(x, by_comparison, self.comm.bcast(series))

    def drop_remote_rows(self) -> bool:
        """Leave out the end rows that lie far from all others. Tell whether there were any."""
        remote = [remote_rows(comparison) for comparison in self.comparisons]
        for comparison, exclusions in zip(self.comparisons, remote, strict=True):
            comparison.exclusions += exclusions
        return any(remote)

    def revise_rows(self, evaluation: Evaluation) -> bool:
        """Decide from the residuals which rows are left out. Tell whether that has changed any."""
        values, is_changed = self._by_name(evaluation.x), False
        for comparison, trial in zip(self.comparisons, evaluation.trials, strict=True):
            before = comparison.rows
            screen = partial(screen_residuals, comparison, trial, values)
            comparison.exclusions = parallel.on_root(self.comm, screen)
            is_changed |= any(not np.array_equal(before[m], comparison.rows[m]) for m in before)
        return is_changed

    def refine(self, evaluation: Evaluation, allowed: list[Array]) -> bool:
        """Ask for more states where a curve is interpolated too coarsely. Return whether any is.

        `allowed` holds the permitted errors of interpolation, with one array per series.
        """
        values, remaining, refined = self._by_name(evaluation.x), iter(allowed), False
        for comparison, trial, series in zip(
            self.comparisons, evaluation.trials, evaluation.series, strict=True
        ):
            refined |= comparison.refine(trial, values, [next(remaining) for _ in series])
        return refined

    def adopt(self, x: Array) -> float:
        """Rebuild the models at the unknowns `x`, and return how much their moduli have changed.

        The result is the greatest factor by which the modulus of a model has grown or shrunk. It is
        infinite if a model needs other elements, because the old ones would lock.
        """
        values, factors = self._by_name(x), []
        for experiment in self.experiments:
            before, elements = experiment.model.system.loaded.modulus, experiment.model.elements
            experiment.set(
                {
                    model_name: values[name]
                    for name, model_name in self._names_in(experiment).items()
                }
            )
            after = experiment.model.system.loaded.modulus
            factors.append(max(before / after, after / before))
            factors += [math.inf] * (experiment.model.elements != elements)
        return max(factors)


def _bounded(name: str, unknown: Unknown, pair: Any) -> Unknown:
    """Check the user's [low, high] for an unknown, and return the unknown with these bounds."""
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
