"""This module solves a model with its stages repeatedly, at the trial parameters of a fit."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from elastocap.accuracy.adaptation.tolerances import Accuracy
from elastocap.analysis.driver import Driver
from elastocap.analysis.formulation import parameter_range_of, with_suitable_elements
from elastocap.analysis.plan import make_plan, named_stages
from elastocap.analysis.pool import DiscretisationOptions, DiscretisationPool
from elastocap.analysis.restart import Progress
from elastocap.analysis.rules.selection import rules_for
from elastocap.analysis.solve import solve
from elastocap.analysis.stages.stage import Stage
from elastocap.base.errors import InputError
from elastocap.model import variants
from elastocap.model.model import Model
from elastocap.model.variants import Variant
from elastocap.solutions.solver_setup import explained_failures
from elastocap.solvers.state import TIME
from elastocap.studies.fitting import replays
from elastocap.studies.fitting.levels import add_level_derivatives
from elastocap.studies.fitting.tracing import Requirements, Trial, TrialObserver


def with_ends(stages: Sequence[Stage], values: Mapping[str, float]) -> list[Stage]:
    """Return the stages, with the last one that moves each parameter ending at its given value."""
    stages, last = (
        list(stages),
        {name: i for i, stage in enumerate(stages) for name in stage.final_values},
    )
    for name in values.keys() & last.keys():
        stages[last[name]] = stages[last[name]].ending_at(name, values[name])
    return stages


class Experiment:
    """An Experiment holds one model with its stages, and solves them at trial parameters.

    If a stage moves a parameter, the value of that parameter means the value at which the last such
    stage ends. For any other parameter it is the model's initial value.
    """

    def __init__(self, model: Model, stages: Any, options: dict[str, Any]) -> None:
        self.model, self.options = model, options
        model.revert()
        self.stages = named_stages(model, stages)
        for stage in self.stages:
            if stage.reason_not_to_fit:
                raise InputError(stage.reason_not_to_fit)
        self._moving = {name for stage in self.stages for name in stage.final_values}
        self._stack = ExitStack()
        self.factorisations = 0

    def value_of(self, name: str) -> float:
        """Return the value at which the stages leave a parameter, or else its initial value."""
        ends = {name: end for stage in self.stages for name, end in stage.final_values.items()}
        return (self.model.registry.initial | ends)[name]

    def set(self, values: Mapping[str, float]) -> None:
        """Rebuild the model and the stages with these values, and with elements that suit them."""
        starting = {name: value for name, value in values.items() if name not in self._moving}
        self.model = variants.with_values(self.model, starting)
        self.stages = with_ends(self.stages, {k: v for k, v in values.items() if k not in starting})
        initial = {TIME: 0.0} | self.model.registry.initial
        self.model, _ = with_suitable_elements(
            self.model, parameter_range_of(self.model, self.stages, initial)
        )

    def adapt(self, accuracy: Accuracy) -> bool:
        """Refine the mesh until it is accurate along the whole path. Return whether it changed."""
        options: dict[str, Any] = self.options | {"tolerance": accuracy._replace(coarsens=False)}
        self.stages = [stage.with_tolerance(accuracy.tolerance) for stage in self.stages]
        final_state = solve(
            self.model, self.stages, quiet=True, keep_fields=False, **options
        ).final_state
        self.model.revert()
        if final_state is None or final_state.variant.subdivision is None:
            return False
        self.model = variants.Variants(self.model).build_model(
            Variant(final_state.variant.subdivision)
        )
        return True

    def open(self, interrupted: Callable[[], bool], fitted: Collection[str]) -> None:
        """Check the model against its stages, and build solvers for any `fitted` parameters."""
        self.close()
        self.model = variants.with_varying(self.model, fitted)
        self._plan = make_plan(self.model, self.stages, (), self.options["probes"] or {})
        choices = DiscretisationOptions(
            *(self.options[key] for key in DiscretisationOptions._fields)
        )
        self._pool = DiscretisationPool(self.model, self._plan, choices, interrupted)
        self._stack.callback(self._pool.close)
        self.measurer = self._pool.given.measurer

    def close(self) -> None:
        """Release the solvers."""
        self._stack.close()

    def run(self, values: Mapping[str, float], requirements: Requirements) -> Trial:
        """Solve the stages at these values, and return the required measures and derivatives."""
        for name, value in values.items():
            self.model.registry.check(name, value)
        stages = with_ends(self.stages, values)
        for number, request in requirements.requests.items():
            stages[number - 1] = stages[number - 1].with_reported_values(request.knots)
        stages = replays.trial_stages(stages, requirements)
        # The tangent at a state holds the history fixed, and so misses what the path has left.
        follows_path = self.model.system.follows_path
        by_tangent = replace(requirements, sizes={}) if follows_path else requirements
        trial = self._follow(values, stages, by_tangent)
        starting = {name: value for name, value in values.items() if name not in self._moving}
        add_level_derivatives(trial, self._pool, self._plan.first | starting, stages, by_tangent)
        replays.add_derivatives(
            trial, self._follow_again, values, stages, requirements, follows_path
        )
        return trial

    def _follow_again(
        self, values: Mapping[str, float], stages: list[Stage], requirements: Requirements
    ) -> Trial:
        """Follow the path at perturbed values, which may also move the ends of the stages."""
        return self._follow(values, with_ends(stages, values), requirements)

    def _follow(
        self, values: Mapping[str, float], stages: list[Stage], requirements: Requirements
    ) -> Trial:
        """Follow the path through the stages from the undeformed state, and record a trial."""
        starting = {name: value for name, value in values.items() if name not in self._moving}
        pool, plan = (
            self._pool,
            replace(self._plan, stages=stages, first=self._plan.first | starting, is_replayed=True),
        )
        progress = Progress(plan.initial_state(pool.given.system))
        pool.set_up_loads(dict(plan.first), {})
        observer = TrialObserver(pool.given, stages, progress, requirements)
        rules = rules_for(pool, observer, frees=False)
        driver = Driver(pool.given, plan, progress, observer, rules)
        factorisations_before = pool.work().factorisations
        try:
            with explained_failures(self.model.mesh.comm, None):
                driver.complete()
                return observer.finish()
        finally:
            self.factorisations += pool.work().factorisations - factorisations_before
            pool.keep_only(*observer.visited)
