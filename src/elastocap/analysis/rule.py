"""This module defines the rules that judge each converged state before it is recorded.

A rule accepts the state, perhaps after it has solved it again in another discretisation, or asks
for the step to be taken again in another one. It never moves the run itself: `follow` does that.
Adapting the mesh, contact with walls and anchoring a pattern are all rules.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from elastocap.analysis.stages.stage import Stage
from elastocap.base.errors import SolverError
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import ConvergedStep, Point
from elastocap.solvers.continuation.steppers.stepper import Event
from elastocap.solvers.state import Array, State


class Accept(NamedTuple):
    """This verdict lets a `solution` be recorded, with further `entries` for its record."""

    solution: Solution
    entries: Mapping[str, Any] = {}


class Retry(NamedTuple):
    """This verdict rejects a step, which is to be taken again in another `discretisation`."""

    discretisation: Discretisation


type Verdict = Accept | Retry


@dataclass(kw_only=True)
class Snap(ConvergedStep):
    """This event of a rule says that the body jumps, although its discretisation has no fold.

    The body leaves its branch in the `direction` between the state `before` and the step's `point`.
    It lands in the discretisation in which the rules accept that point.
    """

    before: Point
    direction: Array


class Rule:
    """A Rule is asked before anything is recorded. This base class accepts everything as it is."""

    def initial_discretisation(
        self, discretisation: Discretisation, parameters: dict[str, float]
    ) -> Discretisation:
        """Return the discretisation in which the first equilibrium is to be solved."""
        return discretisation

    def judge_state(self, solution: Solution) -> Verdict:
        """Accept or reject the equilibrium at which a step has ended."""
        return Accept(solution)

    def judge_critical_point(self, solution: Solution, critical: Critical) -> Verdict:
        """Accept a critical point as it is, or reject the step that has passed it."""
        return Accept(solution)

    def judge_snap(self, solution: Solution, uncertainty: float) -> Accept:
        """Accept the last state before a `Snap`, whose t is known to within the `uncertainty`."""
        return Accept(solution)

    def filter_events(
        self, events: Iterator[Event], start: Solution, stage: Stage
    ) -> Iterator[Event]:
        """Return the events of the path from `start` on, with some left out or added.

        A rule may pass over steps that are not worth a record, or add a `Snap`.
        """
        return events

    def landing_after_fold(self, solution: Solution, fold: Critical, t: float) -> Solution | None:
        """Return where the body lands at t, if it jumps into another discretisation."""
        return None

    def discretisation_after_failure(
        self, discretisation: Discretisation, error: SolverError
    ) -> Discretisation | None:
        """Return a discretisation in which a failed step might succeed, if there is one."""
        return None

    def objection_to(self, discretisation: Discretisation, state: State) -> str | None:
        """Return why a point of a stability boundary is no result, or None if it is one.

        A boundary stays in the discretisation in which its ramp has stopped, so a rule can only
        end it.
        """
        return None

    def discretisations_in_use(self) -> list[Discretisation]:
        """Return the discretisations that this rule has built for itself and still needs."""
        return []

    def keep_only(self, *needed: Discretisation) -> None:
        """Free what belongs to discretisations that are not `needed`.

        `AcceptedPath.set_state` calls this whenever it sets the state from which the next step
        starts. The first of the `needed` discretisations holds that state.
        """


class RuleSequence(Rule):
    """This rule asks several others in turn. Each sees the state as those before have left it."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules = rules

    def initial_discretisation(
        self, discretisation: Discretisation, parameters: dict[str, float]
    ) -> Discretisation:
        for rule in self._rules:
            discretisation = rule.initial_discretisation(discretisation, parameters)
        return discretisation

    def judge_state(self, solution: Solution) -> Verdict:
        return self._ask_in_turn(solution, lambda rule, latest: rule.judge_state(latest))

    def judge_critical_point(self, solution: Solution, critical: Critical) -> Verdict:
        return self._ask_in_turn(
            solution, lambda rule, _: rule.judge_critical_point(solution, critical)
        )

    def _ask_in_turn(self, solution: Solution, ask: Callable[[Rule, Solution], Verdict]) -> Verdict:
        """Return the first rule's `Retry`, or else the verdicts of all rules joined into one.

        `ask` is called with each rule, and with the solution as the earlier rules have left it.
        """
        accepted = Accept(solution)
        for rule in self._rules:
            if isinstance(verdict := ask(rule, accepted.solution), Retry):
                return verdict
            accepted = _combined(accepted, verdict)
        return accepted

    def judge_snap(self, solution: Solution, uncertainty: float) -> Accept:
        accepted = Accept(solution)
        for rule in self._rules:
            accepted = _combined(accepted, rule.judge_snap(solution, uncertainty))
        return accepted

    def filter_events(
        self, events: Iterator[Event], start: Solution, stage: Stage
    ) -> Iterator[Event]:
        for rule in self._rules:
            events = rule.filter_events(events, start, stage)
        return events

    def landing_after_fold(self, solution: Solution, fold: Critical, t: float) -> Solution | None:
        landings = (rule.landing_after_fold(solution, fold, t) for rule in self._rules)
        return next(filter(None, landings), None)

    def discretisation_after_failure(
        self, discretisation: Discretisation, error: SolverError
    ) -> Discretisation | None:
        offers = (rule.discretisation_after_failure(discretisation, error) for rule in self._rules)
        return next(filter(None, offers), None)

    def objection_to(self, discretisation: Discretisation, state: State) -> str | None:
        objections = (rule.objection_to(discretisation, state) for rule in self._rules)
        return next(filter(None, objections), None)

    def keep_only(self, *needed: Discretisation) -> None:
        in_use = [used for rule in self._rules for used in rule.discretisations_in_use()]
        for rule in self._rules:
            rule.keep_only(*needed, *in_use)


def _combined(earlier: Accept, later: Accept) -> Accept:
    """Join two verdicts on one step. A change of discretisation voids the earlier entries."""
    discretisation = later.solution.discretisation
    solution = earlier.solution._replace(discretisation=discretisation, point=later.solution.point)
    if discretisation is not earlier.solution.discretisation:
        return Accept(solution, later.entries)
    entries = {**earlier.entries, **later.entries}
    if "withheld" in earlier.entries:
        entries["withheld"] = earlier.entries["withheld"] | entries["withheld"]
    return Accept(solution, entries)
