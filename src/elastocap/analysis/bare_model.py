"""This module solves a second, bare model alongside a run: the body without some of its loads.

The bare model shows where the surface would lie without drops and indenters. It is solved only on
demand, each time from the last state that it has reached. If the body relaxes in time, the bare
model must go through the same history of loading as the run.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from elastocap.analysis.driver import Driver
from elastocap.analysis.origin import Origin
from elastocap.analysis.plan import Plan
from elastocap.analysis.restart import Progress
from elastocap.analysis.stages.stage import Stage, Values
from elastocap.analysis.stages.time import TimeWithoutStability
from elastocap.meshes.cells import Array
from elastocap.model.formulas.parameters import Parameters
from elastocap.model.model import Model
from elastocap.solutions.discretisation import Discretisation
from elastocap.solutions.measuring import Measurer
from elastocap.solutions.observer import Observer
from elastocap.solutions.solver_setup import explained_failures, solvers_for
from elastocap.solvers.evolution.stepper import Control
from elastocap.solvers.state import TIME, State

# So many states in time are kept. A run looks back no further than to the start of its step.
KEPT_STATES = 16


class _CatchingUp(TimeWithoutStability):
    """This stage brings the bare model up to the time of the run.

    It is about as long as one step of the run, so it may be taken in a single step.
    """

    def _control(self) -> Control:
        return super()._control()._replace(longest=1.0)


class Loading(NamedTuple):
    """A Loading holds the `parameters` of a state, and says whether that state `is_relaxed`."""

    parameters: Values
    is_relaxed: bool


def corners(stages: Sequence[Stage], first: Loading) -> list[Loading]:
    """Return the loadings of the `first` state and of the ends of all stages.

    A run that sets out from a later time counts as having had its first loads since time 0.
    """
    loadings = [first]
    if not first.is_relaxed:
        loadings.insert(0, Loading(first.parameters | {TIME: 0.0}, is_relaxed=False))
    for stage in stages:
        loadings.append(Loading(loadings[-1].parameters | stage.final_values, not stage.takes_time))
    return loadings


def bare_parameters(registry: Parameters, bare: Model, values: Values) -> Values:
    """Return the parameters of a `bare` model, given the `values` of those in a `registry`."""
    owners = bare.registry.owners.items()
    full_names = {name: f"{term.name}.{key}" for name, (term, key) in owners}
    return {
        name: values[registry.resolve(full_names.get(name, name))] for name in bare.registry.initial
    }


class Companion:
    """A Companion solves the `bare` model under the loadings that the full `model` reaches.

    `plan` is the plan of the bare model. `loadings` are the corners of the run's path, between
    which the parameters change linearly.
    """

    def __init__(
        self,
        model: Model,
        bare: Model,
        plan: Plan,
        loadings: list[Loading],
        interrupted: Callable[[], bool],
    ) -> None:
        self._registry, self._bare, self._plan = model.registry, bare, plan
        self._loadings, self._interrupted = loadings, interrupted
        self._reached: list[State] = []

    def _for_bare_model(self, loading: Loading) -> Loading:
        """Return a loading of the model with only the bare model's parameters, by their names."""
        values = loading.parameters
        kept = bare_parameters(self._registry, self._bare, values)
        relaxes = self._bare.system.relaxes
        if relaxes and TIME in values:
            kept[TIME] = values[TIME]
        return Loading(kept, loading.is_relaxed or not relaxes)

    def displacement(self, loading: Loading) -> Array:
        """Return the bare model's displacement by node, under a loading of the model."""
        wanted = self._for_bare_model(loading)
        if not wanted.is_relaxed:
            now = wanted.parameters[TIME]
            self._reached = [state for state in self._reached if state.parameters[TIME] <= now]
            earlier = [corner for corner in self._loadings if corner.parameters[TIME] < now]
            for corner in [] if self._reached else earlier:
                self._go_to(self._for_bare_model(corner))
        self._go_to(wanted)
        self._reached[-1].load()
        return self._bare.system.loaded.displacement()

    def _go_to(self, wanted: Loading) -> None:
        """Solve the bare model under a loading, from the last state that it has reached."""
        bare, last = self._bare, self._reached[-1] if self._reached else None
        if last and Loading(last.parameters, last.is_relaxed) == wanted:
            return
        first, plan = wanted.parameters, self._plan
        if last and not wanted.is_relaxed and first[TIME] > last.parameters[TIME]:
            move = {k: v for k, v in first.items() if v != last.parameters[k] and k != TIME}
            plan = replace(plan, stages=[_CatchingUp(first[TIME], move=move)])
            first = last.parameters
        origin = Origin(last, first, is_unchanged=True) if last else None
        plan = replace(plan, origin=origin, first=first, starts_relaxed=wanted.is_relaxed)
        progress = Progress(plan.initial_state(bare.system))
        with (
            solvers_for(bare, plan.checks, self._interrupted, "auto") as solvers,
            explained_failures(bare.mesh.comm, None),
        ):
            discretisation = Discretisation(bare, Measurer(bare, {}, None), solvers)
            Driver(discretisation, plan, progress, Observer()).complete()
        kept_count = 1 if wanted.is_relaxed else KEPT_STATES
        self._reached = [*self._reached, progress.state][-kept_count:]
