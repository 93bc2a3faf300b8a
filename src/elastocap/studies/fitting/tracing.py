"""Along one trial path, what is measured and its derivatives by the fitted parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from elastocap.analysis.discretisation import Discretisation
from elastocap.analysis.observer import Observer
from elastocap.analysis.restart import Progress
from elastocap.analysis.stages import Stage
from elastocap.base import parallel
from elastocap.base.errors import SolverError
from elastocap.model.course import with_course
from elastocap.results.storage import Array
from elastocap.results.summary import finite, flattened
from elastocap.solvers.continuation.branch import Branch, Point, Step
from elastocap.solvers.continuation.follow import follow
from elastocap.solvers.equilibrium import Line
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import STEP, TIME

# Of a parameter, and at most this strain: the step of the measures' one-sided differences.
DIFFERENCE_STEP = 1e-7
# Of a stage's range: data beyond its ends by less are reached by extrapolation.
OVERHANG = 1e-3


@dataclass
class Request:
    """What curves need of a stage: the range from `low` to `high`, and states at the `knots`."""

    low: float = np.inf
    high: float = -np.inf
    knots: list[float] = field(default_factory=list)


@dataclass
class Needs:
    """`spans` are the sizes of the fitted parameters. `requests` are by the stage's number."""

    spans: dict[str, float]
    requests: dict[int, Request] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)
    nodes: bool = False


class Differentiated(NamedTuple):
    """`values`, and their derivatives by the names of parameters. Those not named are zero."""

    values: Array
    derivatives: dict[str, Array]

    def by(self, name: str | None) -> Array:
        return self.derivatives.get(name or "", 0 * self.values)


@dataclass
class Trial:
    """`knots` hold the `columns`, by stage and by its parameter. `nodes` are the last positions.

    `times` are those of the states in each stage that takes time. What is measured there comes
    without derivatives, since they depend on the history.
    """

    columns: list[str]
    knots: dict[int, dict[float, Differentiated]]
    nodes: Differentiated | None = None
    is_unstable: bool = False
    times: dict[int, list[float]] = field(default_factory=dict)


class _Visit(NamedTuple):
    on: Discretisation
    parameters: dict[str, float]
    x: Array


class _Direction(NamedTuple):
    line: Line
    rate: Array


class Tracer(Observer):
    """`visited` are the discretisations that the path has been in."""

    def __init__(
        self, on: Discretisation, stages: list[Stage], progress: Progress, needs: Needs
    ) -> None:
        self._on, self.visited = on, [on]
        self._stages, self._progress, self._needs = stages, progress, needs
        self._ends: dict[int, _Visit] = {}
        self._ends_unstable = False
        self._trial = Trial(needs.columns, {number: {} for number in needs.requests})
        self._trial.times = {n: [] for n, stage in enumerate(stages, 1) if stage.takes_time}

    def move_to(self, on: Discretisation) -> None:
        self._on = on
        self.visited.append(on)

    def state(self, branch: Branch, point: Point, entries: Mapping[str, Any]) -> None:
        stage = self._progress.stage
        visit = _Visit(self._on, branch.line.at(point.t), point.x)
        last = max(self._ends, default=None)
        if last is not None and STEP in self._ends[last].parameters.keys() - visit.parameters:
            self._ends[last] = visit  # A ramp sets out from the state that has relaxed.
        self._ends[stage] = visit
        self._ends_unstable = bool(point.unstable)
        # The first state is made for the first stage.
        number = max(stage, 1)
        if number in self._needs.requests and not self._stages[number - 1].takes_time:
            self._add_knot(number, branch, point)
        if self._trial.times:
            self._note_in_time(stage, branch, point)

    def _note_in_time(self, stage: int, branch: Branch, point: Point) -> None:
        """A state may be the last before a stage, so it counts as the next one's first."""
        time, requests = branch.line.at(point.t)[TIME], self._needs.requests
        own = [n for n in (stage, stage + 1) if n in self._trial.times]
        branch.visit(point)
        measures = self._measures() if requests.keys() & own else np.zeros(0)
        for number in own:
            knots = self._trial.knots.get(number, {})
            if number > stage:
                knots.clear()
            else:
                self._trial.times[number].append(time)
            knots[time] = Differentiated(measures, {})

    def _end_before(self, number: int) -> _Visit:
        return self._ends[max(stage for stage in self._ends if stage < number)]

    def finish(self) -> Trial:
        if self._needs.nodes and len(self._stages) in self._trial.times:
            self._on.system.load(self._progress.x, self._progress.values)
            self._trial.nodes = Differentiated(self._positions(), {})
        elif self._needs.nodes:
            after_all = len(self._stages) + 1
            last = self._end_before(after_all)
            self._trial.nodes = self._differentiate(after_all, last, self._positions, {})
            self._trial.is_unstable |= self._ends_unstable
        for number in sorted(self._needs.requests.keys() - self._trial.times.keys()):
            self._complete(number)
        return self._trial

    def _complete(self, number: int) -> None:
        """Add the stage's start, and go on from its ends as far as the data reach."""
        request, name = self._needs.requests[number], self._stages[number - 1].parameter
        ends = [self._end_before(number), self._end_before(number + 1)]
        ends.sort(key=lambda visit: visit.parameters[name])
        low, high = (visit.parameters[name] for visit in ends)
        span = max(high, request.high) - min(low, request.low) or abs(low) or 1.0
        for visit, way, reach in [(ends[1], 1, request.high), (ends[0], -1, request.low)]:
            t = visit.parameters[name]
            goes_on = (reach - t) * way > OVERHANG * (high - low)
            if goes_on or t not in self._trial.knots[number]:
                self._on = visit.on
                line = Line.along(visit.parameters, name, span)
                line = with_course(line, visit.on.model, t, reach) if goes_on else line
                branch = visit.on.branch.on(line)
                point = branch.revisit(np.append(visit.x, t))
                self._add_knot(number, branch, point)
                if goes_on:
                    self._go_on(number, branch, point, reach)

    def _go_on(self, number: int, branch: Branch, point: Point, reach: float) -> None:
        stage, (low, high) = self._stages[number - 1], sorted((point.t, reach))
        between = [knot for knot in self._needs.requests[number].knots if low < knot < high]
        onward = replace(stage, to=reach).reporting(between)
        for event in follow(onward.stepper(branch, point, point.t, None)):
            if isinstance(event, Step):
                self._add_knot(number, branch, event.point)
        if reach not in self._trial.knots[number]:
            raise SolverError(
                f"the stage stops at a critical point before {branch.describe(reach)}"
            )

    def _add_knot(self, number: int, branch: Branch, point: Point) -> None:
        visit = _Visit(self._on, branch.line.at(point.t), point.x)
        request = self._needs.requests[number]
        along = dict.fromkeys(branch.line.direction, _Direction(branch.line, point.rate))
        knots = self._trial.knots[number]
        knots[point.t] = self._differentiate(number, visit, self._measures, along)
        self._trial.is_unstable |= bool(point.unstable) and request.low <= point.t <= request.high

    def _differentiate(
        self,
        number: int,
        visit: _Visit,
        evaluate: Callable[[], Array],
        known: dict[str, _Direction],
    ) -> Differentiated:
        """In stage `number`. A parameter that stages move counts only once the last has ended."""
        self._on = visit.on
        to_come = {name for stage in self._stages[number - 1 :] for name in stage.ends}
        fitted = [name for name in self._needs.spans if name not in to_come]
        directions = known | {name: self._direction(visit, name) for name in fitted}
        system, derivatives = visit.on.system, {}
        system.load(visit.x, visit.parameters)
        here = evaluate()
        share = DIFFERENCE_STEP if system.is_smooth else SETTINGS.kink_difference_step
        for name, (line, rate) in directions.items():
            step = share / max(1 / line.span, system.strain(rate[:-1]))
            z = np.append(visit.x, visit.parameters[name])
            visit.on.branch.equilibrium.load(z + step * rate, line)
            derivatives[name] = (evaluate() - here) / step
        system.load(visit.x, visit.parameters)
        return Differentiated(here, derivatives)

    def _direction(self, visit: _Visit, name: str) -> _Direction:
        """One solve with the factorisation that the path has left at this state."""
        line = Line.along(visit.parameters, name, self._needs.spans[name])
        z = np.append(visit.x, visit.parameters[name])
        visit.on.branch.newton.adopt(z, line)
        return _Direction(line, visit.on.branch.equilibrium.rate(z, line))

    def _measures(self) -> Array:
        measured = finite(flattened(self._on.measurer()))
        if lacking := [name for name in self._needs.columns if measured[name] is None]:
            raise SolverError(f"{lacking[0]} is not a finite number in some states")
        return np.array([measured[name] for name in self._needs.columns], dtype=float)

    def _positions(self) -> Array:
        layout = self._on.system.layout
        own = self._on.system.state.positions()[: layout.nodes.owned]
        return np.asarray(parallel.joined(layout.comm, own))
