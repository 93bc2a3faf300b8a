"""This module switches on contact between soft surfaces once two of them meet.

Until then the energy is smooth, so the run is as fast and as exact as one without contact. Only a
body with a piece that may come to rest on another has the contact from the start.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Accept, Retry, Rule, Verdict
from elastocap.analysis.stages.stage import Stage
from elastocap.base.errors import SolverError
from elastocap.discrete.contact.watch import ContactWatch
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.steppers.stepper import Event
from elastocap.solvers.nonlinear.descent import NoStableState


class CollisionRule(Rule):
    """This rule repeats a step with collisions, if the surface has run into itself or an image."""

    def __init__(self, pool: DiscretisationPool) -> None:
        self._pool = pool
        self._watches: dict[Discretisation, ContactWatch] = {}

    def keep_only(self, *needed: Discretisation) -> None:
        self._watches = {key: watch for key, watch in self._watches.items() if key in needed}

    def _watch(self, discretisation: Discretisation) -> ContactWatch | None:
        """Return the watch of a discretisation, or None if it has collisions or cannot have any."""
        system = discretisation.system
        if system.contact or system.loaded.material_map.unknowns:
            return None
        if discretisation not in self._watches:
            self._watches[discretisation] = ContactWatch(system.loaded)
        return self._watches[discretisation]

    def _with_collisions(self, discretisation: Discretisation) -> Discretisation | None:
        """Return a discretisation with collisions, if the loaded state needs one."""
        if (watch := self._watch(discretisation)) is None:
            return None
        overlap = discretisation.overlap_search()
        is_needed = self._pool.plan.needs_collisions or (overlap and not overlap.is_at_wall)
        if not (is_needed or watch.have_met()):
            return None
        return self._colliding(discretisation)

    def _colliding(self, discretisation: Discretisation) -> Discretisation:
        """Return a discretisation with collisions, or raise an error if the run cannot have any."""
        if self._pool.plan.wavenumbers or self._pool.plan.bloch:
            raise SolverError(
                "two surfaces touch, and their contact cannot be checked against azimuthal modes "
                "or Bloch waves: end the stage earlier, or solve without `azimuthal` and `bloch`"
            )
        return self._pool.build(replace(discretisation.variant, collisions=True))

    def initial_discretisation(
        self, discretisation: Discretisation, parameters: dict[str, float]
    ) -> Discretisation:
        if watch := self._watch(discretisation):
            if self._pool.plan.needs_collisions:
                return self._colliding(discretisation)
            watch.set_out_from(np.zeros(discretisation.system.layout.owned))
        return discretisation

    def filter_events(
        self, events: Iterator[Event], start: Solution, stage: Stage
    ) -> Iterator[Event]:
        """Note the state at the `start`, and leave the events as they are."""
        if watch := self._watch(start.discretisation):
            watch.set_out_from(start.system.expanded(start.point.x, start.parameters))
        return events

    def judge_state(self, solution: Solution) -> Verdict:
        solution.load()
        colliding = self._with_collisions(solution.discretisation)
        return Retry(colliding) if colliding else Accept(solution)

    def judge_critical_point(self, solution: Solution, critical: Critical) -> Verdict:
        return self.judge_state(solution)

    def discretisation_after_failure(
        self, discretisation: Discretisation, error: SolverError
    ) -> Discretisation | None:
        if isinstance(error, NoStableState) and error.state.space is discretisation.system:
            error.state.load()
            return self._with_collisions(discretisation)
        return None
