"""This module builds the discretisations of one run, and frees those that it has left behind.

A run may need several variants of the user's model, such as one with a finer mesh or with a contact
line. Each has its own solvers, which are costly to build and hold much memory. The pool therefore
builds each variant once, and frees it when neither the path nor a rule needs it.
"""

import gc
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import NamedTuple

from elastocap.accuracy.estimation.extrapolation import Estimator, estimator_for, richer_models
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


class DiscretisationOptions(NamedTuple):
    """This tuple holds the options of `solve` that every discretisation needs."""

    measures: Measures | None
    solver: str
    stability: str


class Work(NamedTuple):
    """Work counts the factorisations and the Newton iterations of a run."""

    factorisations: int = 0
    iterations: int = 0


@dataclass
class _Resources:
    """This class holds what the pool keeps for one discretisation.

    Closing the `stack` frees its solvers. `richer` are the models of higher degree with which its
    `estimator` compares it.
    """

    undisturbed: Undisturbed
    stack: ExitStack
    estimator: Estimator | None = None
    richer: list[Model] = field(default_factory=list)


class DiscretisationPool(Rule):
    """A DiscretisationPool owns all discretisations of a run. Close it to free their solvers.

    `given` is the discretisation of the user's own model, which is always kept. The pool is a rule
    only so that `keep_only` reaches it: it accepts every state.
    """

    def __init__(
        self,
        model: Model,
        plan: Plan,
        choices: DiscretisationOptions,
        interrupted: Callable[[], bool],
    ) -> None:
        self.plan, self._choices, self._interrupted = plan, choices, interrupted
        self._open: dict[Discretisation, _Resources] = {}
        self._first: Values | None = None
        self._known: Values = {}
        self._levels: Values = {}
        self._remarks: dict[str, None] = {}
        self._freed_work = Work()
        self.variants = variants.Variants(model)
        self.given = self._create(model, Variant())

    def _create(self, model: Model, variant: Variant) -> Discretisation:
        """Return a new discretisation of a model, with its solvers and measures, and keep it."""
        undisturbed, choices = Undisturbed(model, self.plan, self._interrupted), self._choices
        measurer = Measurer(model, self.plan.probes, choices.measures, undisturbed.level)
        solvers = solvers_for(
            model, self.plan.checks, self._interrupted, choices.solver, choices.stability
        )
        stack = ExitStack()
        discretisation = Discretisation(model, measurer, stack.enter_context(solvers), variant)
        self._open[discretisation] = _Resources(undisturbed, stack)
        self._set_up(discretisation)
        return discretisation

    def build(self, variant: Variant) -> Discretisation:
        """Return the discretisation of a variant of the model, and build it if there is none."""
        for discretisation in self._open:
            if (
                discretisation.variant.has_same_changes(variant)
                and discretisation.model.degree == self.given.model.degree
            ):
                return discretisation
        return self._create(self.variants.build_model(variant), variant)

    def enriched(self, discretisation: Discretisation) -> Discretisation:
        """Return a new discretisation on the same cells, with the next higher degree."""
        mesh = variants.higher_order_mesh(discretisation.model)
        return self._create(
            variants.with_degree(discretisation.model, mesh, discretisation.model.degree + 1),
            discretisation.variant,
        )

    def estimator(self, discretisation: Discretisation) -> Estimator:
        """Return the error estimator of a discretisation, which is built on first use."""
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
        """Place the loads on the surface, and return their first levels on the given mesh.

        A first level is the level of the undisturbed surface in the first state. Those that are not
        `known` from an earlier run are computed at the `first` parameters. A resumed run passes the
        levels that it has `stored`, which hold for the given mesh only.
        """
        self._first, self._known, self._levels = first, known, stored or known
        for discretisation in self._open:
            self._set_up(discretisation)
        return self._levels

    def _set_up(self, discretisation: Discretisation) -> None:
        """Give a discretisation's loads their first levels, once `set_up_loads` has been called."""
        if self._first is not None:
            parts, given = self._open[discretisation], self.given.model
            has_given_cells = (
                discretisation.variant.subdivision is None
                and discretisation.model.degree == given.degree
            )
            known = self._levels if has_given_cells else self._known
            levels = parts.undisturbed.set_up(
                [discretisation.model, *parts.richer], self._first, known
            )
            self._levels = levels if discretisation is self.given else self._levels

    def keep_only(self, *needed: Discretisation) -> None:
        self.free([other for other in self._open if other not in (self.given, *needed)])

    def free(self, unneeded: Iterable[Discretisation]) -> None:
        """Free the solvers and systems of discretisations, but keep their work and warnings."""
        for discretisation in (unneeded := list(unneeded)):
            if discretisation not in self._open:
                continue
            self._freed_work = self._work_of([discretisation])
            parts = self._open.pop(discretisation)
            self._remarks |= dict.fromkeys(parts.undisturbed.remarks())
            parts.stack.close()
            discretisation.system.release()
        if unneeded and self._open:
            gc.collect()  # Their meshes hold MPI communicators, of which there are few.

    def close(self) -> None:
        """Free the solvers of all discretisations."""
        for parts in self._open.values():
            parts.stack.close()

    def _work_of(self, discretisations: Iterable[Discretisation]) -> Work:
        """Return the work of these discretisations plus that of all which have been freed."""
        newtons = [discretisation.solvers.newton for discretisation in discretisations]
        return Work(
            self._freed_work.factorisations + sum(newton.solver.updates for newton in newtons),
            self._freed_work.iterations + sum(newton.snes.iterations for newton in newtons),
        )

    def work(self) -> Work:
        """Return the work that has been done in all discretisations so far."""
        return self._work_of(self._open)

    def remarks(self) -> list[str]:
        """Return the warnings about the undisturbed surface, from all discretisations."""
        current = [text for parts in self._open.values() for text in parts.undisturbed.remarks()]
        return [*self._remarks, *current]
