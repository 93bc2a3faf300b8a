"""Where an indenter adheres to a flat layer, make the edge of the contact a contact line.

The two approach without adhesion. The cohesive law takes over wherever the line cannot be had.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from elastocap.analysis.closing import Closing, Widths, line_state
from elastocap.analysis.discretisation import Discretisation, Place
from elastocap.analysis.first_state import from_rest
from elastocap.analysis.revising import Reviser, Revision
from elastocap.analysis.stages import Stage
from elastocap.analysis.workshop import Workshop
from elastocap.base.errors import InputError, SolverError
from elastocap.solvers.continuation.branch import Memory, Point, Step
from elastocap.solvers.continuation.critical import Critical
from elastocap.solvers.continuation.follow import Event
from elastocap.solvers.continuation.leaving import Jump
from elastocap.solvers.equations import Task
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


def sticking_for(workshop: Workshop, adapts: bool) -> "StickingEdge | None":
    """For a run whose one indenter with adhesion may have a contact line."""
    model, plan = workshop.given.model, workshop.plan
    state = model.system.state
    flows = model.system.relaxes and any(stage.takes_time for stage in plan.stages)
    if plan.wavenumbers or plan.bloch or model.system.follows_path or flows or state.chart:
        return None
    terms = model.system.potential.terms
    if any(term.holds_ufl() for term in model.terms.values()):
        return None
    names = [own.name for own in terms if own.term.may_stick(own.patch)]
    return StickingEdge(workshop, names[0], adapts) if len(names) == 1 else None


class StickingEdge(Reviser):
    """For the indenter `name`."""

    def __init__(self, workshop: Workshop, name: str, adapts: bool) -> None:
        self._workshop, self._name = workshop, name
        self._adapts = adapts
        self._is_possible, self._is_given_up = True, False
        self._retry = _Retry()
        self._was_apart = False
        self._closings: dict[Discretisation, Closing] = {}

    def keep_only(self, *needed: Discretisation) -> None:
        self._closings = {on: own for on, own in self._closings.items() if on in needed}

    def _closing(self, on: Discretisation) -> Closing:
        if on not in self._closings:
            self._closings[on] = Closing(on, self._name)
        return self._closings[on]

    def _keys(self, on: Discretisation) -> dict[str, Any]:
        return dict(on.variant.stand_ins.get(self._name, {}))

    def _with(self, on: Discretisation, keys: dict[str, Any]) -> Discretisation:
        return self._workshop.build(
            replace(on.variant, stand_ins={self._name: keys} if keys else {})
        )

    def _work(self, on: Discretisation) -> float:
        """That of adhesion, at the loaded parameters."""
        return on.model.coefficients[self._name].typical_values()["adhesion"]

    def _apart(self, on: Discretisation) -> Discretisation:
        """Return the discretisation in which the indenter approaches the body.

        Where a contact line can follow, adhesion sets in at the first touch. The cohesive law
        would make the jump at a distance that depends on the cells.
        """
        cohesive = self._with(on, {})
        cohesive.system.state.rest(on.model.parameters)
        if self._work(cohesive) <= 0:
            return cohesive
        has_line = self._with_line(cohesive, self._closing(cohesive).first_radius())
        return self._with(on, APPROACH) if has_line else cohesive

    def _with_line(self, on: Discretisation, radius: float) -> Discretisation | None:
        """`on` must have the cohesive law, whose facets tell where the line can be."""
        try:
            if self._is_possible:
                return self._with(on, self._closing(on).anchor_for(radius, self._adapts))
        except InputError:  # The body is no flat layer.
            self._is_possible = False
        return None

    def at_rest(self, on: Discretisation, parameters: dict[str, float]) -> Discretisation:
        on.system.state.rest(parameters)
        return self._apart(on)

    def of_state(self, place: Place) -> Revision:
        place.load()
        if "line" in self._keys(place.on):
            return self._of_line_state(place)
        if not (self._is_possible and self._work(place.on) > 0) or place.point.unstable:
            return Revision.to(place)
        was_apart, self._was_apart = self._was_apart, not self._closing(place.on).touches()
        if self._was_apart:
            self._is_given_up, self._retry = False, _Retry()
            return self._in(place, self._apart(place.on))
        widths = self._closing(place.on).widths()
        if self._is_given_up:  # Only a way back can help, on which adhesion matters more.
            self._is_given_up, self._retry = False, _Retry(math.inf, NECK_RETRY * widths.neck)
        if self._retry.is_due(widths):
            sticking = self._with_line(place.on, widths.expected)
            if found := sticking and line_state(place, sticking, widths):
                return self._of_line_state(found)
            if self._keys(place.on) == APPROACH:
                self._is_possible = False
                return Revision(self._with(place.on, {}))
            if was_apart and sticking:  # It has jumped in from further away than a line holds.
                return Revision(self._with(place.on, APPROACH))
            self._retry = _Retry(RADIUS_RETRY * widths.expected, NECK_RETRY * widths.neck)
        return self._in(place, self._with(place.on, {}))

    def _in(self, place: Place, on: Discretisation) -> Revision:
        moved = place if on is place.on else place.carried_to(on)
        return Revision.to(moved) if moved else Revision(on)

    def _of_line_state(self, place: Place) -> Revision:
        place.load()
        chart, reports = place.on.system.state.chart, place.on.model.reports()[self._name]
        assert chart is not None
        state, radius = place.on.system.state, chart.line_radius()
        if reports["penetration"] > PENETRATION * state.largest(state.displacement()):
            self._is_given_up = True
            return self._in(place, self._with(place.on, {}))
        if not LINE_RANGE[0] < radius / chart.radius < LINE_RANGE[1]:
            other = self._with_line(self._with(place.on, {}), radius)
            moved = place.carried_to(other) if other and other is not place.on else None
            if moved and moved.point.unstable == place.point.unstable:
                return Revision.to(moved)
        return Revision.to(place)

    def _pulls(self, place: Place) -> bool:
        place.load()
        return place.on.model.reports()[self._name]["force"] < 0

    def of_critical(self, place: Place, critical: Critical) -> Revision:
        """An adhesion that is too weak to hold the line makes a fold under pressure."""
        if "line" in self._keys(place.on) and critical.kind == "fold" and not self._pulls(place):
            return Revision(self._giving_up(place.on))
        return Revision.to(place)

    def of_failure(self, on: Discretisation, error: SolverError) -> Discretisation | None:
        is_lost = "line" in self._keys(on) and not isinstance(error, _LetGo)
        return self._giving_up(on) if is_lost else None

    def _giving_up(self, on: Discretisation) -> Discretisation:
        self._is_given_up = True
        return self._with(on, {})

    def past_fold(self, place: Place, fold: Critical, t: float) -> Place | None:
        if "line" not in self._keys(place.on):
            return None
        place.load()
        apart = self._apart(place.on)
        if self._closing(apart).placed.term.fields():  # It is driven by force.
            raise _LetGo(
                f"no stable state was found past the fold, at {place.branch.describe(t)}: the body "
                "lets go of the load"
            )
        landing = from_rest(apart, place.line, t)
        if self._keys(apart) != APPROACH and self._pulls(landing):  # It reaches across the gap.
            return from_rest(self._with(apart, APPROACH), place.line, t)
        return landing

    def among(self, events: Iterator[Event], start: Place, stage: Stage) -> Iterator[Event]:
        """An approach without adhesion has no fold of its own. Its first touch is one."""
        start.load()
        if self._is_possible and self._work(start.on) > 0 and "line" not in self._keys(start.on):
            self._was_apart = not self._touches(start, start.point)
        if self._keys(start.on) != APPROACH or not stage.is_monotonic:
            yield from events
            return
        last: Point | None = None if self._touches(start, start.point) else start.point
        for event in events:
            if last and isinstance(event, Step) and self._touches(start, event.point):
                apart, touching = self._first_touch(start, last, event.point)
                mode, step = self._closing(start.on).pulled_up(), abs(touching.t - apart.t)
                fold = Critical(apart, touching, "fold", mode[None], step, is_first_touch=True)
                yield fold
                if stage.past_fold(fold, start.line.span) is None:
                    return
                yield Jump(touching.z, touching, "fold")
                # The path goes on in another discretisation, and needs no such short steps.
                memory = Memory(SETTINGS.first_arc * start.line.span, start=touching.t)
                yield Step(touching, memory)
            last = event.point if last and isinstance(event, Step) else None
            yield event

    def _touches(self, start: Place, point: Point) -> bool:
        start.branch.load(point.z)
        return self._closing(start.on).touches()

    def _first_touch(self, start: Place, apart: Point, touching: Point) -> tuple[Point, Point]:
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
