"""This module treats the edge of an adhesive contact on a flat layer as a contact line.

An indenter with adhesion has three discretisations, which differ in the keys that the variant's
`stand_ins` give it:

- With the keys `APPROACH`, it approaches the body without adhesion.
- With the key "line", the gap is closed up to a contact line that moves with the mesh.
- Without keys, it has its cohesive law, which takes over wherever no line can be found.

The rule here switches between them as the indenter touches, presses and is pulled off. To find the
contact line, the solver fixes a small contact radius and finds the adhesion that holds it. It then
raises the adhesion and the load to the user's values: see `contact_line`. The neck of a contact is
the share by which adhesion widens it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Accept, Retry, Rule, Snap, Verdict
from elastocap.analysis.rules.contact_line import ContactGap, ContactRadii, line_state
from elastocap.analysis.stages.stage import Stage
from elastocap.base.errors import InputError, SolverError
from elastocap.forms.declarations import Role
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.first_state import from_rest
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import ConvergedStep, Point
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
# A free surface that penetrates the indenter by more than this share of the largest displacement
# needs the contact of the cohesive law.
PENETRATION = 0.01

APPROACH = {"approaching": True}


class _RetryThreshold(NamedTuple):
    """This class holds the `radius` and the `neck` beyond which a line is sought again."""

    radius: float = 0.0
    neck: float = 0.0

    def is_due(self, contact_radii: ContactRadii) -> bool:
        """Tell whether a contact has grown enough, and adheres enough, for a line to be sought."""
        has_grown = contact_radii.expected > self.radius or contact_radii.neck > self.neck
        return has_grown and contact_radii.neck > LEAST_NECK


def sticking_for(pool: DiscretisationPool, adapts: bool) -> "StickingEdge | None":
    """Return the rule for a run whose one adhesive indenter may have a contact line, or None."""
    model, plan = pool.given.model, pool.plan
    flows = model.system.relaxes and any(stage.takes_time for stage in plan.stages)
    has_free_line = model.declares(Role.MESH_MOTION)
    if plan.wavenumbers or plan.bloch or model.system.follows_path or flows or has_free_line:
        return None
    terms = model.system.potential.terms
    if model.system.rests_on_contact:  # A contact line needs a body that stays where it is.
        return None
    if model.system.contact or any(term.holds_ufl() for term in model.terms.values()):
        return None
    names = [placed.name for placed in terms if placed.term.may_stick(placed.patch)]
    return StickingEdge(pool, names[0], adapts) if len(names) == 1 else None


class StickingEdge(Rule):
    """This rule gives the indenter `name` a contact line while it adheres to the body."""

    def __init__(self, pool: DiscretisationPool, name: str, adapts: bool) -> None:
        self._pool, self._name = pool, name
        self._adapts = adapts
        self._is_possible, self._is_given_up = True, False
        self._retry = _RetryThreshold()
        self._was_apart = False
        self._contact_gaps: dict[Discretisation, ContactGap] = {}

    def keep_only(self, *needed: Discretisation) -> None:
        self._contact_gaps = {
            discretisation: gap
            for discretisation, gap in self._contact_gaps.items()
            if discretisation in needed
        }

    def _contact_gap(self, discretisation: Discretisation) -> ContactGap:
        """Return the object that measures the indenter's gap in a discretisation."""
        if discretisation not in self._contact_gaps:
            self._contact_gaps[discretisation] = ContactGap(discretisation, self._name)
        return self._contact_gaps[discretisation]

    def _contact_keys(self, discretisation: Discretisation) -> dict[str, Any]:
        """Return the keys that say how a discretisation models the indenter's contact."""
        return dict(discretisation.variant.stand_ins.get(self._name, {}))

    def _with_keys(self, discretisation: Discretisation, keys: dict[str, Any]) -> Discretisation:
        """Return a discretisation like the given one, but with these keys for the indenter."""
        return self._pool.build(
            replace(discretisation.variant, stand_ins={self._name: keys} if keys else {})
        )

    def _work_of_adhesion(self, discretisation: Discretisation) -> float:
        """Return the indenter's work of adhesion at the loaded parameters."""
        return discretisation.model.coefficients[self._name].typical_values()["adhesion"]

    def _for_approach(self, discretisation: Discretisation) -> Discretisation:
        """Return the discretisation in which the indenter approaches the body.

        Where a contact line can follow, adhesion sets in at the first touch. The cohesive law
        would make the jump at a distance that depends on the cells.
        """
        cohesive = self._with_keys(discretisation, {})
        cohesive.system.loaded.load_zero_unknowns(discretisation.model.parameters)
        if self._work_of_adhesion(cohesive) <= 0:
            return cohesive
        has_line = self._with_line(cohesive, self._contact_gap(cohesive).first_radius())
        return self._with_keys(discretisation, APPROACH) if has_line else cohesive

    def _with_line(self, discretisation: Discretisation, radius: float) -> Discretisation | None:
        """Return a discretisation with a contact line near `radius`, or None if there is none.

        The given `discretisation` must have the cohesive law, whose facets tell where the line can
        be.
        """
        try:
            if self._is_possible:
                return self._with_keys(
                    discretisation,
                    self._contact_gap(discretisation).line_keys_for(radius, self._adapts),
                )
        except InputError:  # The body is no flat layer.
            self._is_possible = False
        return None

    def initial_discretisation(
        self, discretisation: Discretisation, parameters: dict[str, float]
    ) -> Discretisation:
        discretisation.system.loaded.load_zero_unknowns(parameters)
        return self._for_approach(discretisation)

    def judge_state(self, solution: Solution) -> Verdict:
        """Move a state to the discretisation that suits its contact, or repeat the step there."""
        solution.load()
        if "line" in self._contact_keys(solution.discretisation):
            return self._judge_line_state(solution)
        may_stick = self._is_possible and self._work_of_adhesion(solution.discretisation) > 0
        if not may_stick or solution.point.unstable:
            return Accept(solution)
        was_apart = self._was_apart
        self._was_apart = not self._contact_gap(solution.discretisation).touches()
        if self._was_apart:
            self._is_given_up, self._retry = False, _RetryThreshold()
            return self._accept_in(solution, self._for_approach(solution.discretisation))
        contact_radii = self._contact_gap(solution.discretisation).contact_radii()
        if self._is_given_up:  # A line can only return on unloading, where adhesion matters more.
            self._is_given_up, self._retry = (
                False,
                _RetryThreshold(math.inf, NECK_RETRY * contact_radii.neck),
            )
        if self._retry.is_due(contact_radii):
            sticking = self._with_line(solution.discretisation, contact_radii.expected)
            if line_solution := sticking and line_state(solution, sticking, contact_radii):
                return self._judge_line_state(line_solution)
            if self._contact_keys(solution.discretisation) == APPROACH:
                self._is_possible = False
                return Retry(self._with_keys(solution.discretisation, {}))
            if was_apart and sticking:  # It has jumped in from further away than a line holds.
                return Retry(self._with_keys(solution.discretisation, APPROACH))
            self._retry = _RetryThreshold(
                RADIUS_RETRY * contact_radii.expected, NECK_RETRY * contact_radii.neck
            )
        return self._accept_in(solution, self._with_keys(solution.discretisation, {}))

    def _accept_in(self, solution: Solution, discretisation: Discretisation) -> Verdict:
        """Accept a state once it is solved in a discretisation, or else repeat the step there."""
        moved = (
            solution
            if discretisation is solution.discretisation
            else solution.solved_in(discretisation)
        )
        return Accept(moved) if moved else Retry(discretisation)

    def _judge_line_state(self, solution: Solution) -> Verdict:
        """Judge a state that has a contact line.

        The cohesive law takes over if the free surface penetrates the indenter. If the line has
        moved so far that it distorts the cells, it is put on another vertex.
        """
        solution.load()
        state = solution.system.loaded
        reports = solution.discretisation.model.reports()[self._name]
        (radius,) = state.material_map.line_coordinates()
        (radius_in_mesh,) = state.material_map.line_coordinates({})
        if reports["penetration"] > PENETRATION * state.largest(state.displacement()):
            self._is_given_up = True
            return self._accept_in(solution, self._with_keys(solution.discretisation, {}))
        if not LINE_RANGE[0] < radius / radius_in_mesh < LINE_RANGE[1]:
            other = self._with_line(self._with_keys(solution.discretisation, {}), radius)
            moved = (
                solution.solved_in(other)
                if other and other is not solution.discretisation
                else None
            )
            if moved and moved.point.unstable == solution.point.unstable:
                return Accept(moved)
        return Accept(solution)

    def _pulls(self, solution: Solution) -> bool:
        """Tell whether the indenter pulls on the body."""
        solution.load()
        return solution.discretisation.model.reports()[self._name]["force"] < 0

    def judge_critical_point(self, solution: Solution, critical: Critical) -> Verdict:
        """Return to the cohesive law at a fold that a contact line has under pressure.

        Such a fold shows that the adhesion is too weak to hold the line.
        """
        if (
            "line" in self._contact_keys(solution.discretisation)
            and critical.kind == "fold"
            and not self._pulls(solution)
        ):
            return Retry(self._give_up_line(solution.discretisation))
        return Accept(solution)

    def discretisation_after_failure(
        self, discretisation: Discretisation, error: SolverError
    ) -> Discretisation | None:
        is_lost = "line" in self._contact_keys(discretisation) and not isinstance(error, _Detached)
        return self._give_up_line(discretisation) if is_lost else None

    def _give_up_line(self, discretisation: Discretisation) -> Discretisation:
        """Note that the line has failed, and return the discretisation with the cohesive law."""
        self._is_given_up = True
        return self._with_keys(discretisation, {})

    def landing_after_fold(self, solution: Solution, fold: Critical, t: float) -> Solution | None:
        """Return the detached state at t, to which the body jumps when the indenter pulls off."""
        if "line" not in self._contact_keys(solution.discretisation):
            return None
        solution.load()
        apart = self._for_approach(solution.discretisation)
        if self._contact_gap(apart).placed.term.fields():  # The indenter is driven by its force.
            raise _Detached(
                f"no stable state was found past the fold, at {solution.branch.describe(t)}: "
                "the body lets go of the load"
            )
        landing = from_rest(apart, solution.line, t, solution.history_in(apart))
        # The cohesive law may reach across the gap, although the indenter has come off.
        if self._contact_keys(apart) != APPROACH and self._pulls(landing):
            approaching = self._with_keys(apart, APPROACH)
            return from_rest(approaching, solution.line, t, solution.history_in(approaching))
        return landing

    def filter_events(
        self, events: Iterator[Event], start: Solution, stage: Stage
    ) -> Iterator[Event]:
        """Yield the `events`, with a `Snap` into contact at the first touch.

        Adhesion without a range sets in there, so the body jumps although the approach has no fold.
        """
        start.load()
        if (
            self._is_possible
            and self._work_of_adhesion(start.discretisation) > 0
            and "line" not in self._contact_keys(start.discretisation)
        ):
            self._was_apart = not self._touches(start, start.point)
        if self._contact_keys(start.discretisation) != APPROACH or not stage.is_monotonic:
            yield from events
            return
        last: Point | None = None if self._touches(start, start.point) else start.point
        for event in events:
            if last and isinstance(event, ConvergedStep) and self._touches(start, event.point):
                apart, touching = self._first_touch(start, last, event.point)
                pulled = self._contact_gap(start.discretisation).response_to_pull()
                yield Snap(touching, before=apart, direction=pulled)
            last = event.point if last and isinstance(event, ConvergedStep) else None
            yield event

    def _touches(self, start: Solution, point: Point) -> bool:
        """Tell whether the indenter touches the body at a point on the branch of `start`."""
        start.branch.load_point(point)
        return self._contact_gap(start.discretisation).touches()

    def _first_touch(self, start: Solution, apart: Point, touching: Point) -> tuple[Point, Point]:
        """Bisect a step, and return the states just before and just after the first touch."""
        while abs(touching.t - apart.t) > SETTINGS.contact_fold * start.line.span:
            guess = np.append(apart.x, (apart.t + touching.t) / 2)
            if (middle := start.branch.solve_and_assess(guess, Task(downhill=True))) is None:
                break
            apart, touching = (
                (apart, middle) if self._touches(start, middle) else (middle, touching)
            )
        return apart, touching


class _Detached(SolverError):
    """This error says that the body has come off its indenter, which no discretisation can mend."""
