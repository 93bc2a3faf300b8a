"""A model with its stages, which is solved again and again at trial parameters."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from elastocap.analysis.adapting.tolerances import Accuracy
from elastocap.analysis.driver import Driver
from elastocap.analysis.formulation import range_of, suited
from elastocap.analysis.plan import make_plan, named_stages
from elastocap.analysis.restart import Progress
from elastocap.analysis.revisers import reviser_for
from elastocap.analysis.solve import solve
from elastocap.analysis.solver_stack import explained_failures
from elastocap.analysis.stages import Stage
from elastocap.analysis.workshop import Choices, Workshop
from elastocap.base.errors import InputError
from elastocap.model import variants
from elastocap.model.model import Model
from elastocap.model.variants import Variant
from elastocap.solvers.system import TIME
from elastocap.studies.fitting import replays
from elastocap.studies.fitting.levels import add_level_derivatives
from elastocap.studies.fitting.tracing import Needs, Tracer, Trial


def with_ends(stages: Sequence[Stage], values: Mapping[str, float]) -> list[Stage]:
    """The last stage that moves one of these parameters ends at its value."""
    stages, last = list(stages), {name: i for i, own in enumerate(stages) for name in own.ends}
    for name in values.keys() & last.keys():
        stages[last[name]] = stages[last[name]].ending_at(name, values[name])
    return stages


class Experiment:
    """One model with its stages. A parameter that a stage moves is set where the last one ends."""

    def __init__(self, model: Model, stages: Any, options: dict[str, Any]) -> None:
        self.model, self.options = model, options
        model.revert()
        model.refuse_history("a fit")
        self.stages = named_stages(model, stages)
        for stage in self.stages:
            if stage.fit_refusal:
                raise InputError(stage.fit_refusal)
        self._moving = {name for stage in self.stages for name in stage.ends}
        self._stack = ExitStack()
        self.factorisations = 0

    def value_of(self, name: str) -> float:
        ends = {name: end for stage in self.stages for name, end in stage.ends.items()}
        return (self.model.registry.initial | ends)[name]

    def set(self, values: Mapping[str, float]) -> None:
        """Make these the model's own values, and give it the elements that they need."""
        starting = {name: value for name, value in values.items() if name not in self._moving}
        self.model = variants.with_values(self.model, starting)
        self.stages = with_ends(self.stages, {k: v for k, v in values.items() if k not in starting})
        first = {TIME: 0.0} | self.model.registry.initial
        self.model, _ = suited(self.model, range_of(self.model, self.stages, first))

    def adapt(self, accuracy: Accuracy) -> bool:
        """Refine the mesh until it serves the whole path. Returns whether that was needed."""
        options: dict[str, Any] = self.options | {"tolerance": accuracy._replace(coarsens=False)}
        self.stages = [stage.within(accuracy.tolerance) for stage in self.stages]
        ending = solve(self.model, self.stages, quiet=True, keep_fields=False, **options).ending
        self.model.revert()
        if ending is None or ending.variant.subdivision is None:
            return False
        self.model = variants.Variants(self.model).model_of(Variant(ending.variant.subdivision))
        return True

    def open(self, interrupted: Callable[[], bool]) -> None:
        """Review the model, and build its solvers."""
        self.close()
        self._plan = make_plan(self.model, self.stages, (), self.options["probes"] or {})
        choices = Choices(*(self.options[key] for key in Choices._fields))
        self._workshop = Workshop(self.model, self._plan, choices, interrupted)
        self._stack.callback(self._workshop.close)
        self.measurer = self._workshop.given.measurer

    def close(self) -> None:
        self._stack.close()

    def run(self, values: Mapping[str, float], needs: Needs) -> Trial:
        for name, value in values.items():
            self.model.registry.check(name, value)
        stages = with_ends(self.stages, values)
        for number, request in needs.requests.items():
            stages[number - 1] = stages[number - 1].reporting(request.knots)
        stages = replays.fitted_to(stages, needs)
        trial = self._follow(values, stages, needs)
        starting = {name: value for name, value in values.items() if name not in self._moving}
        add_level_derivatives(trial, self._workshop, self._plan.first | starting, stages, needs)
        replays.add_derivatives(trial, self._follow_again, values, stages, needs)
        return trial

    def _follow_again(
        self, values: Mapping[str, float], stages: list[Stage], needs: Needs
    ) -> Trial:
        return self._follow(values, with_ends(stages, values), needs)

    def _follow(self, values: Mapping[str, float], stages: list[Stage], needs: Needs) -> Trial:
        starting = {name: value for name, value in values.items() if name not in self._moving}
        workshop, at_rest = self._workshop, np.zeros(self.model.system.layout.owned)
        progress = Progress(self._plan.first | starting, at_rest)
        workshop.set_up_loads(dict(progress.values), {})
        tracer = Tracer(workshop.given, stages, progress, needs)
        reviser = reviser_for(workshop, tracer, frees=False)
        driver = Driver(
            workshop.given,
            replace(self._plan, stages=stages, first=dict(progress.values)),
            progress,
            tracer,
            reviser,
        )
        before = workshop.work().factorisations
        try:
            with explained_failures(lambda: driver.on.system.state, None):
                driver.complete()
                return tracer.finish()
        finally:
            self.factorisations += workshop.work().factorisations - before
            workshop.keep_only(*tracer.visited)
