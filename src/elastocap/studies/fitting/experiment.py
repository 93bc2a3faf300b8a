"""A model with its stages, which is solved again and again at trial parameters."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from elastocap.analysis.driver import Driver
from elastocap.analysis.goals import Goal
from elastocap.analysis.measuring import Measurer
from elastocap.analysis.plan import make_plan, named_stages
from elastocap.analysis.restart import Progress
from elastocap.analysis.solver_stack import explained_failures, solvers_for
from elastocap.analysis.stages import Stage
from elastocap.analysis.undisturbed import Undisturbed
from elastocap.base.errors import InputError
from elastocap.model import variants
from elastocap.model.model import Model
from elastocap.studies.fitting.tracing import Needs, Tracer, Trial


def with_ends(stages: Sequence[Stage], values: Mapping[str, float]) -> list[Stage]:
    """The last stage that moves one of these parameters ends at its value."""
    stages, last = list(stages), {stage.parameter: i for i, stage in enumerate(stages)}
    for name in values.keys() & last.keys():
        stages[last[name]] = replace(stages[last[name]], to=values[name]).reporting(())
    return stages


class Experiment:
    """One model with its stages. A parameter that a stage moves is set where the last one ends."""

    def __init__(self, model: Model, stages: Any, options: dict[str, Any]) -> None:
        self.model, self.options = model, options
        model.refuse_history("a fit")
        self.stages = named_stages(model, stages)
        for stage in self.stages:
            if stage.fit_refusal:
                raise InputError(stage.fit_refusal)
        self._moving = {stage.parameter for stage in self.stages}
        self._stack = ExitStack()
        self.factorisations = 0

    def value_of(self, name: str) -> float:
        ends = {stage.parameter: stage.to for stage in self.stages}
        return (self.model.registry.initial | ends)[name]

    def set(self, values: Mapping[str, float]) -> None:
        """Make these the model's own values."""
        starting = {name: value for name, value in values.items() if name not in self._moving}
        self.model = variants.with_values(self.model, starting)
        self.stages = with_ends(self.stages, {k: v for k, v in values.items() if k not in starting})

    def open(self, interrupted: Callable[[], bool]) -> None:
        """Review the model, and build its solvers."""
        self.close()
        self._undisturbed = Undisturbed(self.model)
        self._undisturbed.interrupted = interrupted
        self._plan = make_plan(self.model, self.stages, (), self.options["probes"] or {})
        measures = self.options["measures"]
        self.measurer = Measurer(self.model, self._plan.probes, measures, self._undisturbed.level)
        choices = self.options["solver"], self.options["stability"]
        solvers = solvers_for(self.model, self._plan, interrupted, *choices)
        self._branch = self._stack.enter_context(solvers)

    def close(self) -> None:
        self._stack.close()

    def run(self, values: Mapping[str, float], needs: Needs) -> Trial:
        for name, value in values.items():
            self.model.registry.check(name, value)
        stages = with_ends(self.stages, values)
        for number, request in needs.requests.items():
            stages[number - 1] = stages[number - 1].reporting(request.knots)
        starting = {name: value for name, value in values.items() if name not in self._moving}
        system, solver = self.model.system, self._branch.newton.solver
        progress = Progress(self.model.registry.initial | starting, np.zeros(system.layout.owned))
        self._undisturbed.set_up([self.model], progress.values, {})
        tracer = Tracer(system, self.measurer, self._branch, stages, progress, needs)
        goals = [Goal(stage.goals, self.measurer) for stage in stages]
        plan, before = replace(self._plan, stages=stages), solver.updates
        try:
            with explained_failures(system.state, None):
                Driver(system, self._branch, plan, goals, progress, tracer).complete()
                return tracer.finish()
        finally:
            self.factorisations += solver.updates - before
