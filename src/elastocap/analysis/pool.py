"""Build the discretisations of one run, and free those that it has left behind."""

import gc
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import NamedTuple

from elastocap.accuracy.estimation.estimates import Estimator, estimator_for, richer_models
from elastocap.analysis.plan import Plan
from elastocap.analysis.rule import Rule
from elastocap.analysis.undisturbed import Undisturbed
from elastocap.model import variants
from elastocap.model.model import Model
from elastocap.model.variants import Variant
from elastocap.solutions.discretisation import Discretisation
from elastocap.solutions.measuring import Measurer, Measures
from elastocap.solutions.solver_setup import solvers_for

type Values = dict[str, float]


class Choices(NamedTuple):
    """The options of `solve` that every discretisation needs."""

    measures: Measures | None
    solver: str
    stability: str


class Work(NamedTuple):
    factorisations: int = 0
    iterations: int = 0


@dataclass
class _Parts:
    """What belongs to a discretisation. `richer` are the models of its `estimator`."""

    undisturbed: Undisturbed
    stack: ExitStack
    estimator: Estimator | None = None
    richer: list[Model] = field(default_factory=list)


class DiscretisationPool(Rule):
    """`given` is the user's own model. Close it to free all solvers."""

    def __init__(
        self, model: Model, plan: Plan, choices: Choices, interrupted: Callable[[], bool]
    ) -> None:
        self.plan, self._choices, self._interrupted = plan, choices, interrupted
        self._open: dict[Discretisation, _Parts] = {}
        self._first: Values | None = None
        self._known: Values = {}
        self._levels: Values = {}
        self._remarks: dict[str, None] = {}
        self._past = Work()
        self.variants = variants.Variants(model)
        self.given = self._opened(model, Variant())

    def _opened(self, model: Model, variant: Variant) -> Discretisation:
        undisturbed, choices = Undisturbed(model, self.plan, self._interrupted), self._choices
        measurer = Measurer(model, self.plan.probes, choices.measures, undisturbed.level)
        solvers = solvers_for(
            model, self.plan.checks, self._interrupted, choices.solver, choices.stability
        )
        stack = ExitStack()
        own = Discretisation(model, measurer, stack.enter_context(solvers), variant)
        self._open[own] = _Parts(undisturbed, stack)
        self._set_up(own)
        return own

    def build(self, variant: Variant) -> Discretisation:
        for own in self._open:
            if (
                own.variant.has_same_changes(variant)
                and own.model.degree == self.given.model.degree
            ):
                return own
        return self._opened(self.variants.build_model(variant), variant)

    def enriched(self, discretisation: Discretisation) -> Discretisation:
        """On the same cells, with the next degree."""
        mesh = variants.higher_order_mesh(discretisation.model)
        return self._opened(
            variants.with_degree(discretisation.model, mesh, discretisation.model.degree + 1),
            discretisation.variant,
        )

    def estimator(self, discretisation: Discretisation) -> Estimator:
        parts = self._open[discretisation]
        if parts.estimator is None:
            parts.richer = richer_models(discretisation.model, discretisation.measurer)
            arguments = (
                discretisation.measurer,
                self.plan.checks,
                self._choices.solver,
                self._interrupted,
            )
            estimating = estimator_for(discretisation.model, parts.richer, *arguments)
            parts.estimator = parts.stack.enter_context(estimating)
            self._set_up(discretisation)
        return parts.estimator

    def set_up_loads(self, first: Values, known: Values, stored: Values | None = None) -> Values:
        """Return the loads' first levels: those `known`, or else at the `first` parameters.

        Those `stored` by a run that is resumed hold for the given mesh.
        """
        self._first, self._known, self._levels = first, known, stored or known
        for own in self._open:
            self._set_up(own)
        return self._levels

    def _set_up(self, discretisation: Discretisation) -> None:
        if self._first is not None:
            parts, given = self._open[discretisation], self.given.model
            is_alike = (
                discretisation.variant.subdivision is None
                and discretisation.model.degree == given.degree
            )
            known = self._levels if is_alike else self._known
            levels = parts.undisturbed.set_up(
                [discretisation.model, *parts.richer], self._first, known
            )
            self._levels = levels if discretisation is self.given else self._levels

    def keep_only(self, *needed: Discretisation) -> None:
        self.free([own for own in self._open if own not in (self.given, *needed)])

    def free(self, unneeded: Iterable[Discretisation]) -> None:
        for own in (unneeded := list(unneeded)):
            if own not in self._open:
                continue
            self._past = self._work_of([own])
            parts = self._open.pop(own)
            self._remarks |= dict.fromkeys(parts.undisturbed.remarks())
            parts.stack.close()
            own.system.release()
        if unneeded and self._open:
            gc.collect()  # Their meshes hold MPI communicators, of which there are few.

    def close(self) -> None:
        for parts in self._open.values():
            parts.stack.close()

    def _work_of(self, those: Iterable[Discretisation]) -> Work:
        newtons = [own.solvers.newton for own in those]
        return Work(
            self._past.factorisations + sum(newton.solver.updates for newton in newtons),
            self._past.iterations + sum(newton.snes.iterations for newton in newtons),
        )

    def work(self) -> Work:
        return self._work_of(self._open)

    def remarks(self) -> list[str]:
        """Those about the undisturbed surface."""
        current = [text for parts in self._open.values() for text in parts.undisturbed.remarks()]
        return [*self._remarks, *current]
