"""How a run changes its discretisation between steps."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from elastocap.analysis.discretisation import Discretisation, Place
from elastocap.analysis.stages import Stage
from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Point
from elastocap.solvers.continuation.critical import Critical
from elastocap.solvers.continuation.follow import Event


class Revision(NamedTuple):
    """What a state or a critical point has become, with further `entries` for its record.

    Without a `point` the step that led there must be taken again, `on` the new discretisation.
    """

    on: Discretisation
    point: Point | None = None
    entries: Mapping[str, Any] = {}

    @classmethod
    def to(cls, place: Place, entries: Mapping[str, Any] | None = None) -> "Revision":
        return cls(place.on, place.point, entries or {})

    def after(self, earlier: "Revision") -> "Revision":
        """Return this revision with an earlier one's entries too, unless the mesh has changed."""
        if earlier.on is not self.on:
            return self
        entries = {**earlier.entries, **self.entries}
        if "withheld" in earlier.entries:
            entries["withheld"] = earlier.entries["withheld"] | entries["withheld"]
        return self._replace(entries=entries)


class Reviser:
    """It is asked before anything is recorded. Unless a subclass objects, all stays as it is."""

    def at_rest(self, on: Discretisation, parameters: dict[str, float]) -> Discretisation:
        """That in which to seek the first state."""
        return on

    def of_state(self, place: Place) -> Revision:
        return Revision.to(place)

    def of_critical(self, place: Place, critical: Critical) -> Revision:
        return Revision.to(place)

    def among(self, events: Iterator[Event], start: Place, stage: Stage) -> Iterator[Event]:
        """The `events` from `start` on, with those that this discretisation cannot show."""
        return events

    def past_fold(self, place: Place, fold: Critical, t: float) -> Place | None:
        """Where the body lands at `t`, if it jumps out of what this discretisation can show."""
        return None

    def of_failure(self, on: Discretisation, error: SolverError) -> Discretisation | None:
        """One in which the step might succeed."""
        return None

    def needs(self) -> list[Discretisation]:
        """Those that it has made for itself, and still uses."""
        return []

    def keep_only(self, *needed: Discretisation) -> None:
        """The others may be freed. The first is that of the last recorded state."""


class Revisers(Reviser):
    """Each sees what those before it have made."""

    def __init__(self, members: Sequence[Reviser]) -> None:
        self._members = members

    def at_rest(self, on: Discretisation, parameters: dict[str, float]) -> Discretisation:
        for member in self._members:
            on = member.at_rest(on, parameters)
        return on

    def of_state(self, place: Place) -> Revision:
        revision = Revision.to(place)
        for member in self._members:
            if revision.point is not None:
                moved = place._replace(on=revision.on, point=revision.point)
                revision = member.of_state(moved).after(revision)
        return revision

    def of_critical(self, place: Place, critical: Critical) -> Revision:
        revision = Revision.to(place)
        for member in self._members:
            if revision.point is not None:
                revision = member.of_critical(place, critical).after(revision)
        return revision

    def among(self, events: Iterator[Event], start: Place, stage: Stage) -> Iterator[Event]:
        for member in self._members:
            events = member.among(events, start, stage)
        return events

    def past_fold(self, place: Place, fold: Critical, t: float) -> Place | None:
        return next(filter(None, (own.past_fold(place, fold, t) for own in self._members)), None)

    def of_failure(self, on: Discretisation, error: SolverError) -> Discretisation | None:
        return next(filter(None, (own.of_failure(on, error) for own in self._members)), None)

    def keep_only(self, *needed: Discretisation) -> None:
        own = [on for member in self._members for on in member.needs()]
        for member in self._members:
            member.keep_only(*needed, *own)
