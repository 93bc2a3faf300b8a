"""Where an indenter adheres to a flat layer, make the edge of the contact a contact line.

The two approach without adhesion. The cohesive law takes over wherever the line cannot be had.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Accept, Retry, Rule, Verdict
from elastocap.analysis.rules.contact_line import Closing, Widths, line_state
from elastocap.analysis.stages.static import Stage
from elastocap.base.errors import InputError, SolverError
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.first_state import from_rest
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.leaving import Jump
from elastocap.solvers.continuation.points import AcceptedStep, Memory, Point
from elastocap.solvers.continuation.steppers.stepper import Event
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS

# Adhesion that widens the contact by less than this share hardly holds a line, and hardly matters.
LEAST_NECK = 0.02
# Where no line was found, it is sought again once the contact or its neck has grown so much.
RADIUS_RETRY = 1.2
NECK_RETRY = 2.0
# Within these factors of its radius in the mesh, a line leaves the cells their shapes.
LINE_RANGE = (1 / 40, 3.0)
# Of the depth: a free surface that sinks into the indenter by more needs its contact.
PENETRATION = 0.01

APPROACH = {"approaching": True}


class _Retry(NamedTuple):
    """A line is sought once the contact's `radius` or its `neck` exceeds these."""

    radius: float = 0.0
    neck: float = 0.0

    def is_due(self, widths: Widths) -> bool:
        has_grown = widths.expected > self.radius or widths.neck > self.neck
        return has_grown and widths.neck > LEAST_NECK


def sticking_for(pool: DiscretisationPool, adapts: bool) -> "StickingEdge | None":
    """For a run whose one indenter with adhesion may have a contact line."""
    model, plan = pool.given.model, pool.plan
    state = model.system.loaded
    flows = model.system.relaxes and any(stage.takes_time for stage in plan.stages)
    if plan.wavenumbers or plan.bloch or model.system.follows_path or flows or state.mesh_motion:
        return None
    terms = model.system.potential.terms
    if any(term.holds_ufl() for term in model.terms.values()):
        return None
    names = [own.name for own in terms if own.term.may_stick(own.patch)]
    return StickingEdge(pool, names[0], adapts) if len(names) == 1 else None


class StickingEdge(Rule):
    """For the indenter `name`."""

    def __init__(self, pool: DiscretisationPool, name: str, adapts: bool) -> None:
        self._pool, self._name = pool, name
        self._adapts = adapts
        self._is_possible, self._is_given_up = True, False
        self._retry = _Retry()
        self._was_apart = False
        self._closings: dict[Discretisation, Closing] = {}

    def keep_only(self, *needed: Discretisation) -> None:
        self._closings = {
            discretisation: own
            for discretisation, own in self._closings.items()
            if discretisation in needed
        }

    def _closing(self, discretisation: Discretisation) -> Closing:
        if discretisation not in self._closings:
            self._closings[discretisation] = Closing(discretisation, self._name)
        return self._closings[discretisation]

    def _keys(self, discretisation: Discretisation) -> dict[str, Any]:
        return dict(discretisation.variant.stand_ins.get(self._name, {}))

    def _with(self, discretisation: Discretisation, keys: dict[str, Any]) -> Discretisation:
        return self._pool.build(
            replace(discretisation.variant, stand_ins={self._name: keys} if keys else {})
        )

    def _work(self, discretisation: Discretisation) -> float:
        """That of adhesion, at the loaded parameters."""
        return discretisation.model.coefficients[self._name].typical_values()["adhesion"]

    def _apart(self, discretisation: Discretisation) -> Discretisation:
        """Return the discretisation in which the indenter approaches the body.

        Where a contact line can follow, adhesion sets in at the first touch. The cohesive law
        would make the jump at a distance that depends on the cells.
        """
        cohesive = self._with(discretisation, {})
        cohesive.system.loaded.rest(discretisation.model.parameters)
        if self._work(cohesive) <= 0:
            return cohesive
        has_line = self._with_line(cohesive, self._closing(cohesive).first_radius())
        return self._with(discretisation, APPROACH) if has_line else cohesive

    def _with_line(self, discretisation: Discretisation, radius: float) -> Discretisation | None:
        """`discretisation` must have the cohesive law, whose facets tell where the line can be."""
        try:
            if self._is_possible:
                return self._with(
                    discretisation, self._closing(discretisation).anchor_for(radius, self._adapts)
                )
        except InputError:  # The body is no flat layer.
            self._is_possible = False
        return None

    def initial_discretisation(
        self, discretisation: Discretisation, parameters: dict[str, float]
    ) -> Discretisation:
        discretisation.system.loaded.rest(parameters)
        return self._apart(discretisation)

    def judge_state(self, solution: Solution) -> Verdict:
        solution.load()
        if "line" in self._keys(solution.discretisation):
            return self._of_line_state(solution)
        if (
            not (self._is_possible and self._work(solution.discretisation) > 0)
            or solution.point.unstable
        ):
            return Accept(solution)
        was_apart, self._was_apart = (
            self._was_apart,
            not self._closing(solution.discretisation).touches(),
        )
        if self._was_apart:
            self._is_given_up, self._retry = False, _Retry()
            return self._in(solution, self._apart(solution.discretisation))
        widths = self._closing(solution.discretisation).widths()
        if self._is_given_up:  # Only a way back can help, on which adhesion matters more.
            self._is_given_up, self._retry = False, _Retry(math.inf, NECK_RETRY * widths.neck)
        if self._retry.is_due(widths):
            sticking = self._with_line(solution.discretisation, widths.expected)
            if found := sticking and line_state(solution, sticking, widths):
                return self._of_line_state(found)
            if self._keys(solution.discretisation) == APPROACH:
                self._is_possible = False
                return Retry(self._with(solution.discretisation, {}))
            if was_apart and sticking:  # It has jumped in from further away than a line holds.
                return Retry(self._with(solution.discretisation, APPROACH))
            self._retry = _Retry(RADIUS_RETRY * widths.expected, NECK_RETRY * widths.neck)
        return self._in(solution, self._with(solution.discretisation, {}))

    def _in(self, solution: Solution, discretisation: Discretisation) -> Verdict:
        moved = (
            solution
            if discretisation is solution.discretisation
            else solution.solved_in(discretisation)
        )
        return Accept(moved) if moved else Retry(discretisation)

    def _of_line_state(self, solution: Solution) -> Verdict:
        solution.load()
        mesh_motion, reports = (
            solution.system.loaded.mesh_motion,
            solution.discretisation.model.reports()[self._name],
        )
        assert mesh_motion is not None
        state, radius = solution.system.loaded, mesh_motion.line_radius()
        if reports["penetration"] > PENETRATION * state.largest(state.displacement()):
            self._is_given_up = True
            return self._in(solution, self._with(solution.discretisation, {}))
        if not LINE_RANGE[0] < radius / mesh_motion.radius < LINE_RANGE[1]:
            other = self._with_line(self._with(solution.discretisation, {}), radius)
            moved = (
                solution.solved_in(other)
                if other and other is not solution.discretisation
                else None
            )
            if moved and moved.point.unstable == solution.point.unstable:
                return Accept(moved)
        return Accept(solution)

    def _pulls(self, solution: Solution) -> bool:
        solution.load()
        return solution.discretisation.model.reports()[self._name]["force"] < 0

    def judge_critical_point(self, solution: Solution, critical: Critical) -> Verdict:
        """An adhesion that is too weak to hold the line makes a fold under pressure."""
        if (
            "line" in self._keys(solution.discretisation)
            and critical.kind == "fold"
            and not self._pulls(solution)
        ):
            return Retry(self._giving_up(solution.discretisation))
        return Accept(solution)

    def discretisation_after_failure(
        self, discretisation: Discretisation, error: SolverError
    ) -> Discretisation | None:
        is_lost = "line" in self._keys(discretisation) and not isinstance(error, _LetGo)
        return self._giving_up(discretisation) if is_lost else None

    def _giving_up(self, discretisation: Discretisation) -> Discretisation:
        self._is_given_up = True
        return self._with(discretisation, {})

    def landing_after_fold(self, solution: Solution, fold: Critical, t: float) -> Solution | None:
        if "line" not in self._keys(solution.discretisation):
            return None
        solution.load()
        apart = self._apart(solution.discretisation)
        if self._closing(apart).placed.term.fields():  # It is driven by force.
            raise _LetGo(
                f"no stable state was found past the fold, at {solution.branch.describe(t)}: "
                "the body lets go of the load"
            )
        landing = from_rest(apart, solution.line, t)
        if self._keys(apart) != APPROACH and self._pulls(landing):  # It reaches across the gap.
            return from_rest(self._with(apart, APPROACH), solution.line, t)
        return landing

    def filter_events(
        self, events: Iterator[Event], start: Solution, stage: Stage
    ) -> Iterator[Event]:
        """An approach without adhesion has no fold of its own. Its first touch is one."""
        start.load()
        if (
            self._is_possible
            and self._work(start.discretisation) > 0
            and "line" not in self._keys(start.discretisation)
        ):
            self._was_apart = not self._touches(start, start.point)
        if self._keys(start.discretisation) != APPROACH or not stage.is_monotonic:
            yield from events
            return
        last: Point | None = None if self._touches(start, start.point) else start.point
        for event in events:
            if last and isinstance(event, AcceptedStep) and self._touches(start, event.point):
                apart, touching = self._first_touch(start, last, event.point)
                mode, step = (
                    self._closing(start.discretisation).pulled_up(),
                    abs(touching.t - apart.t),
                )
                fold = Critical(apart, touching, "fold", mode[None], step, is_first_touch=True)
                yield fold
                if stage.past_fold(fold, start.line.span) is None:
                    return
                yield Jump(touching.z, touching, "fold")
                # The path goes on in another discretisation, and needs no such short steps.
                memory = Memory(SETTINGS.first_arc * start.line.span, start=touching.t)
                yield AcceptedStep(touching, memory)
            last = event.point if last and isinstance(event, AcceptedStep) else None
            yield event

    def _touches(self, start: Solution, point: Point) -> bool:
        start.branch.visit(point)
        return self._closing(start.discretisation).touches()

    def _first_touch(self, start: Solution, apart: Point, touching: Point) -> tuple[Point, Point]:
        while abs(touching.t - apart.t) > SETTINGS.contact_fold * start.line.span:
            guess = np.append(apart.x, (apart.t + touching.t) / 2)
            if (middle := start.branch.settle(guess, Task(downhill=True))) is None:
                break
            apart, touching = (
                (apart, middle) if self._touches(start, middle) else (middle, touching)
            )
        return apart, touching


class _LetGo(SolverError):
    """No other discretisation would hold on."""
