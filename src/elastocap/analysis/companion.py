"""A second model that keeps up with a run: the same body without some of its loads."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from elastocap.analysis.discretisation import Discretisation
from elastocap.analysis.driver import Driver
from elastocap.analysis.measuring import Measurer
from elastocap.analysis.observer import Observer
from elastocap.analysis.origin import Origin
from elastocap.analysis.plan import Plan
from elastocap.analysis.restart import Progress
from elastocap.analysis.solver_stack import explained_failures, solvers_for
from elastocap.analysis.stages import Stage, Values
from elastocap.analysis.timing import UnwatchedTime
from elastocap.meshes.cells import Array
from elastocap.model.model import Model
from elastocap.solvers.evolution.schedule import at_leisure
from elastocap.solvers.evolution.stepper import Control
from elastocap.solvers.system import STEP, TIME

# A run looks back in time no further than to the start of its step.
KEPT_STATES = 16


class _CatchingUp(UnwatchedTime):
    """It is about as long as one step of the run."""

    def _control(self) -> Control:
        return super()._control()._replace(longest=1.0)


def corners(stages: Sequence[Stage], first: Values) -> list[Values]:
    """The parameters from the `first` state on, where each stage is to end.

    A run that sets out from a later time counts as having had its first loads since time 0.
    """
    found = [first | {TIME: 0.0}, first] if STEP in first else [first]
    for stage in stages:
        found.append(at_leisure(found[-1]) | stage.ends | ({STEP: 0.0} if stage.takes_time else {}))
    return found


class Companion:
    """`bare` is the like of `model`, whose parameters pass through the corners of the `way`."""

    def __init__(
        self,
        model: Model,
        bare: Model,
        plan: Plan,
        way: list[Values],
        interrupted: Callable[[], bool],
    ) -> None:
        self._registry, self._bare, self._plan = model.registry, bare, plan
        self._way, self._interrupted = way, interrupted
        self._reached: list[Progress] = []

    def _own(self, values: Values) -> Values:
        registry = self._bare.registry
        full = {name: f"{term.name}.{key}" for name, (term, key) in registry.owners.items()}
        own = {
            name: values[self._registry.resolve(full.get(name, name))] for name in registry.initial
        }
        if self._bare.system.relaxes:
            own |= {name: values[name] for name in (TIME, STEP) if name in values}
        return own

    def displacement(self, values: Values) -> Array:
        """By node, at these parameters of the model."""
        wanted = self._own(values)
        if STEP in wanted:
            self._reached = [own for own in self._reached if own.values[TIME] <= wanted[TIME]]
            for corner in [] if self._reached else self._way_to(wanted[TIME]):
                self._go_to(self._own(corner))
        self._go_to(wanted)
        self._bare.system.load(self._reached[-1].x, wanted)
        return self._bare.system.state.displacement()

    def _way_to(self, time: float) -> list[Values]:
        return [own for own in self._way if own[TIME] < time]

    def _go_to(self, wanted: Values) -> None:
        bare, last = self._bare, self._reached[-1] if self._reached else None
        if last and last.values == wanted:
            return
        first, plan = wanted, self._plan
        if last and STEP in wanted and wanted[TIME] > last.values[TIME]:
            first = last.values | {STEP: 0.0}
            move = {k: v for k, v in wanted.items() if v != first[k] and k != TIME}
            plan = replace(plan, stages=[_CatchingUp(wanted[TIME], move=move)])
        if last:
            origin = Origin(last.x, last.values, first, is_unchanged=True, past=last.past)
            plan = replace(plan, origin=origin)
        progress = Progress(dict(first), np.zeros(bare.system.layout.owned))
        with (
            solvers_for(bare, plan, self._interrupted, "auto") as branch,
            explained_failures(lambda: bare.system.state, None),
        ):
            on = Discretisation(bare, Measurer(bare, {}, None), branch)
            Driver(on, plan, progress, Observer()).complete()
        kept = KEPT_STATES if STEP in wanted else 1
        self._reached = [*self._reached, progress][-kept:]
