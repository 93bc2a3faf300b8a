"""End a stage where a measure reaches a value."""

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
from elastocap.solvers.continuation.points import AcceptedStep, Point
from elastocap.solvers.continuation.steppers.stepper import Event
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.roots import find_root

# Of the step in which the value is reached.
RESOLUTION = 1e-9
# Of the stage's range: the first step of the secant method, and how many it may take.
NUDGE = 1e-6
SECANTS = 8


@dataclass
class Arrival(AcceptedStep):
    """The state that ends a stage. After a jump the measure is beyond its value."""

    by_jump: bool = False


class _Lost(Exception):
    pass


class Goal:
    """`until` gives values by the names of columns in states.csv. The first reached counts."""

    def __init__(self, until: Mapping[str, float], measurer: Measurer) -> None:
        for name in until:
            checks.choice("measure in until", name, measurer.columns)
        self._until, self._measurer = until, measurer

    def __str__(self) -> str:
        return " or ".join(f"{name} = {value:g}" for name, value in self._until.items())

    def __bool__(self) -> bool:
        return bool(self._until)

    def _gaps(self, branch: Branch, point: Point) -> dict[str, float]:
        branch.visit(point)
        measures = flattened(self._measurer())
        return {k: measures[k] - v for k, v in self._until.items() if measures[k] is not None}

    def cut(self, events: Iterator[Event], branch: Branch, start: Point) -> Iterator[Event]:
        """The `events` up to an `Arrival`. A jump across the value ends where it lands."""
        if not self._until:
            yield from events
            return
        last, gaps, jumped = start, self._gaps(branch, start), False
        for event in events:
            if isinstance(event, Jump):
                jumped = True
                yield event
                continue
            now = self._gaps(branch, event.point)
            reached = [k for k in now if k in gaps and gaps[k] and gaps[k] * now[k] <= 0]
            if reached and jumped:
                yield Arrival(event.point, by_jump=True)
                return
            if reached:
                locate = self._locate
                if isinstance(event, AcceptedStep) and event.within:
                    locate = partial(self._locate_in_time, event.within)
                ends = [locate(branch.at(event.point), last, event.point, name) for name in reached]
                yield Arrival(min(ends, key=lambda end: branch.length(end.z - last.z)))
                return
            yield event
            last, gaps, jumped = event.point, now, False

    def regained(self, branch: Branch, point: Point) -> Point:
        """The state with the exact value near `point`, which a change of mesh has moved off it."""
        gaps = self._gaps(branch, point)
        name = min(gaps, key=lambda own: abs(gaps[own] / (self._until[own] or 1.0)))
        gap, step, z = gaps[name], NUDGE * branch.line.span, point.z
        for _ in range(SECANTS):
            if (near := branch.solve(z + step * point.rate)) is None:
                break
            z, before, gap = near.z, gap, self._gaps(branch, near)[name]
            step *= gap / (before - gap) if before != gap else 0.0
            if abs(step) <= RESOLUTION * branch.line.span:
                break
        return branch.revisit(z)

    def _locate_in_time(
        self, within: Callable[[float], Point], branch: Branch, a: Point, b: Point, name: str
    ) -> Point:
        """By ever new steps from a."""

        @cache
        def state(t: float) -> Point:
            return a if t == a.t else b if t == b.t else within(t)

        def gap(t: float) -> float:
            return self._gaps(branch, state(t))[name]

        return state(find_root(gap, a.t, b.t, RESOLUTION * (b.t - a.t)))

    def _locate(self, branch: Branch, a: Point, b: Point, name: str) -> Point:
        states, chord = {0.0: a.z, 1.0: b.z}, b.z - a.z

        def gap(s: float) -> float:
            if s not in states:
                low, high = max(k for k in states if k < s), min(k for k in states if k > s)
                guess = states[low] + (s - low) / (high - low) * (states[high] - states[low])
                if (point := branch.solve(guess, Task(chord))) is None:
                    raise _Lost
                states[s] = point.z
            return self._gaps(branch, branch.point(states[s]))[name]

        with suppress(_Lost):
            return branch.revisit(states[find_root(gap, 0.0, 1.0, RESOLUTION)])
        raise SolverError(
            f"{name} reaches {self._until[name]:g} between {branch.describe(a.t)} and "
            f"{branch.describe(b.t)}, but no equilibrium was found there"
        )
