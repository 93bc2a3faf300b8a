"""This module ends a stage where a measure reaches the value that its `until` gives.

The gap of a measure is its value less the wanted one. Once a gap changes its sign over a step, a
root search finds the state within that step at which it vanishes.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

from elastocap.base import checks
from elastocap.base.errors import SolverError
from elastocap.results.summary import flattened
from elastocap.solutions.measuring import Measurer
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.leaving import Jump
from elastocap.solvers.continuation.points import ConvergedStep, Point
from elastocap.solvers.continuation.steppers.stepper import Event
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.roots import find_root

# The root is located to within this share of the step in which the value is reached.
RESOLUTION = 1e-9
# The secant method starts with this share of the stage's range, and takes at most so many steps.
FIRST_SECANT_STEP = 1e-6
MAX_SECANT_STEPS = 8


@dataclass
class Arrival(ConvergedStep):
    """An Arrival is the state at which a goal ends a stage.

    If it was reached `by_jump`, the measure lies beyond the wanted value.
    """

    by_jump: bool = False


class _NoEquilibrium(Exception):
    """This exception ends a root search in which a solve has failed."""


def reached_between(before: dict[str, float], after: dict[str, float]) -> list[str]:
    """Return the measures that have reached their values, given their gaps at two states."""
    return [name for name in after if before.get(name) and before[name] * after[name] <= 0]


class Goal:
    """A Goal watches the measures of a stage, and ends it at the first that reaches its value.

    `until` gives the values by the names of columns in states.csv. A goal without any is false.
    """

    def __init__(self, until: Mapping[str, float], measurer: Measurer) -> None:
        for name in until:
            checks.choice("measure in until", name, measurer.columns)
        self._until, self._measurer = until, measurer

    def __str__(self) -> str:
        return " or ".join(f"{name} = {value:g}" for name, value in self._until.items())

    def __bool__(self) -> bool:
        return bool(self._until)

    def gaps_at(self, branch: Branch, point: Point) -> dict[str, float]:
        """Return how far each measure lies above its wanted value at a point, if it has a value."""
        branch.load_point(point)
        measures = flattened(self._measurer())
        return {k: measures[k] - v for k, v in self._until.items() if measures[k] is not None}

    def cut(self, events: Iterator[Event], branch: Branch, start: Point) -> Iterator[Event]:
        """Yield the `events` until the goal is reached, and then an `Arrival`.

        After a jump across the value, the arrival is the state on which the body lands.
        """
        if not self._until:
            yield from events
            return
        last, gaps, jumped = start, self.gaps_at(branch, start), False
        for event in events:
            if isinstance(event, Jump):
                jumped = True
                yield event
                continue
            new_gaps = self.gaps_at(branch, event.point)
            reached = reached_between(gaps, new_gaps)
            if reached and jumped:
                yield Arrival(event.point, by_jump=True)
                return
            if reached:
                locate = self._locate
                if isinstance(event, ConvergedStep) and event.within:
                    locate = partial(self._locate_in_time, event.within)
                ends = [
                    locate(branch.with_history_of(event.point), last, event.point, name)
                    for name in reached
                ]
                yield Arrival(min(ends, key=lambda end: branch.length(end.z - last.z)))
                return
            yield event
            last, gaps, jumped = event.point, new_gaps, False

    def relocated(self, branch: Branch, point: Point) -> Point:
        """Return the state near `point` at which the measure has exactly its wanted value.

        A change of mesh moves an arrival slightly off that value. The secant method in t brings it
        back.
        """
        gaps = self.gaps_at(branch, point)
        name = min(gaps, key=lambda measure: abs(gaps[measure] / (self._until[measure] or 1.0)))
        gap, step, z = gaps[name], FIRST_SECANT_STEP * branch.line.span, point.z
        for _ in range(MAX_SECANT_STEPS):
            if (near := branch.solve(z + step * point.rate)) is None:
                break
            z, previous_gap, gap = near.z, gap, self.gaps_at(branch, near)[name]
            step *= gap / (previous_gap - gap) if previous_gap != gap else 0.0
            if abs(step) <= RESOLUTION * branch.line.span:
                break
        return branch.assessed_point(z)

    def _locate_in_time(
        self, within: Callable[[float], Point], branch: Branch, a: Point, b: Point, name: str
    ) -> Point:
        """Return the state between a and b at which the measure `name` reaches its value in time.

        `within(t)` returns the state at the time t, by a new time step from a.
        """

        @cache
        def state(t: float) -> Point:
            return a if t == a.t else b if t == b.t else within(t)

        def gap(t: float) -> float:
            return self.gaps_at(branch, state(t))[name]

        return state(find_root(gap, a.t, b.t, RESOLUTION * (b.t - a.t)))

    def _locate(self, branch: Branch, a: Point, b: Point, name: str) -> Point:
        """Return the equilibrium between a and b at which the measure `name` reaches its value.

        The unknown s runs from 0 to 1 along the chord from a to b. Each trial state is solved in a
        plane normal to that chord, so that the search also works near a fold.
        """
        states, chord = {0.0: a.z, 1.0: b.z}, b.z - a.z

        def gap(s: float) -> float:
            if s not in states:
                low, high = max(k for k in states if k < s), min(k for k in states if k > s)
                guess = states[low] + (s - low) / (high - low) * (states[high] - states[low])
                if (point := branch.solve(guess, Task(chord))) is None:
                    raise _NoEquilibrium
                states[s] = point.z
            return self.gaps_at(branch, branch.point(states[s]))[name]

        with suppress(_NoEquilibrium):
            return branch.assessed_point(states[find_root(gap, 0.0, 1.0, RESOLUTION)])
        raise SolverError(
            f"{name} reaches {self._until[name]:g} between {branch.describe(a.t)} and "
            f"{branch.describe(b.t)}, but no equilibrium was found there"
        )
