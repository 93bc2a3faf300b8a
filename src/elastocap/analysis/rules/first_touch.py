"""This module passes over the first steps of a contact that is still too small for the cells.

Such a state would have no reliable number to show, and an adaptive mesh would refine without end as
the contact shrinks to a point.
"""

from collections.abc import Iterator

from elastocap.analysis.rule import Rule
from elastocap.analysis.stages.stage import Stage
from elastocap.solutions.discretisation import Solution
from elastocap.solutions.reliability import unresolved_terms
from elastocap.solvers.continuation.points import ConvergedStep, Point
from elastocap.solvers.continuation.steppers.stepper import Event

# A mesh adapts to a contact from this share of the way to the next state that was asked for.
ADAPTED_FROM = 1 / 8


class FirstTouch(Rule):
    """This rule drops the steps whose contact is too small, unless the user asked for them."""

    def __init__(self, adapts: bool) -> None:
        self._adapts = adapts

    def filter_events(
        self, events: Iterator[Event], start: Solution, stage: Stage
    ) -> Iterator[Event]:
        """Yield the `events`, without the steps at which the contact is too small for the cells.

        Steps are dropped only in a monotonic stage whose parameter belongs to a contact term, or in
        which only contact holds a piece. A step is always kept if it ends at a reported value or at
        the stage's end, or if it follows an event that is not a step. On an adaptive mesh, only the
        steps early on the way to the next reported value are dropped.
        """
        model = start.discretisation.model
        owner, _ = model.registry.owners.get(stage.parameter, (None, None))
        rests = (footing := model.system.footing) is not None and footing.holds_alone
        names = [
            name
            for name, term in model.terms.items()
            if not term.is_smooth and (rests or term is owner)
        ]
        if not names or not stage.is_monotonic:
            yield from events
            return
        last_t, follows_step = start.point.t, True
        for event in events:
            if isinstance(event, ConvergedStep):
                t = event.point.t
                distance_to_report = min(
                    abs(mark - t) for mark in (stage.to, *stage.reported_values)
                )
                is_early = abs(t - last_t) < ADAPTED_FROM * (abs(t - last_t) + distance_to_report)
                may_drop = (
                    follows_step and distance_to_report > 0 and (is_early or not self._adapts)
                )
                if may_drop and _is_too_small(start, event.point, names):
                    continue
                last_t = t
            follows_step = isinstance(event, ConvergedStep)
            yield event


def _is_too_small(start: Solution, point: Point, names: list[str]) -> bool:
    """Tell whether a contact of the terms `names` is too small for the cells at a point."""
    start.branch.load_point(point)
    model = start.discretisation.model
    record = {"reports": model.reports()} | start.discretisation.measurer.pointwise()
    unresolved = unresolved_terms(model, record)
    return any(unresolved[name].is_too_small for name in names if name in unresolved)
