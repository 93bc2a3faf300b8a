"""This module records the measures along one trial path, and their parameter sensitivities.

A knot is a state on the path at which the measures are recorded, for later interpolation.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from elastocap.analysis.restart import Progress
from elastocap.analysis.stages.stage import Stage
from elastocap.base import parallel
from elastocap.base.errors import SolverError
from elastocap.model.course import with_course
from elastocap.results.storage import Array
from elastocap.results.summary import finite, flattened
from elastocap.solutions.discretisation import Discretisation
from elastocap.solutions.observer import Observer
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import ConvergedStep, Point
from elastocap.solvers.continuation.steppers.stepper import converged_steps
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.state import TIME, State

# The one-sided differences of the measures change a parameter by this fraction of its size, or by
# less if that would cause a greater strain than this.
DIFFERENCE_STEP = 1e-7
# Data that lie beyond the ends of a stage by less than this fraction of its range are extrapolated.
MAX_EXTRAPOLATION = 1e-3


@dataclass
class StageRequest:
    """A StageRequest says which part of a stage the measured curves need.

    The path must cover the stage's parameter from `low` to `high`, with states at the `knots`.
    """

    low: float = np.inf
    high: float = -np.inf
    knots: list[float] = field(default_factory=list)


@dataclass
class Requirements:
    """A Requirements object says what a trial must compute.

    Attributes:
        sizes: The order of magnitude of each parameter for which derivatives are wanted.
        requests: The part of each stage that is needed, by the stage's number from 1.
        columns: The names of the measures to record.
        nodes: Whether the positions of the nodes in the last state are needed, for an outline.
    """

    sizes: dict[str, float]
    requests: dict[int, StageRequest] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)
    nodes: bool = False


class Differentiated(NamedTuple):
    """A Differentiated holds an array of `values` and its `derivatives` by parameter name."""

    values: Array
    derivatives: dict[str, Array]

    def derivative(self, name: str | None) -> Array:
        """Return the derivative with respect to a parameter, which is zero if none is stored."""
        return self.derivatives.get(name or "", 0 * self.values)


@dataclass
class Trial:
    """A Trial holds what one solve of an experiment has recorded.

    Attributes:
        columns: The names of the recorded measures.
        knots: The measures, by the stage's number and then by the value of its parameter.
        nodes: The positions of the nodes in the last state, if they were required.
        is_unstable: Whether a state that is compared with data is unstable.
        times: The times of the states in each stage that takes time. The measures of such a
            stage are first recorded without derivatives, because those depend on the history.
        path: The parameters of all states that have entered a history which depends on the path.
    """

    columns: list[str]
    knots: dict[int, dict[float, Differentiated]]
    nodes: Differentiated | None = None
    is_unstable: bool = False
    times: dict[int, list[float]] = field(default_factory=dict)
    path: list[dict[str, float]] = field(default_factory=list)


class _PathState(NamedTuple):
    """A _PathState holds an equilibrium on the path, with its discretisation."""

    discretisation: Discretisation
    state: State

    @property
    def parameters(self) -> dict[str, float]:
        return self.state.parameters

    def branch(self, line: Line) -> Branch:
        """Return the branch through it on a line."""
        return self.discretisation.solvers.branch(line, self.state.history)


class _Tangent(NamedTuple):
    """A _Tangent holds the `rate` at which an equilibrium changes along a `line` of parameters."""

    line: Line
    rate: Array


class TrialObserver(Observer):
    """A TrialObserver follows the path of one trial, and records the required measures.

    `visited` lists the discretisations that the path has used.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        stages: list[Stage],
        progress: Progress,
        requirements: Requirements,
    ) -> None:
        self._discretisation, self.visited = discretisation, [discretisation]
        self._stages, self._progress, self._needs = stages, progress, requirements
        self._ends: dict[int, _PathState] = {}
        self._ends_unstable = False
        self._trial = Trial(requirements.columns, {number: {} for number in requirements.requests})
        self._trial.times = {n: [] for n, stage in enumerate(stages, 1) if stage.takes_time}

    def move_to(self, discretisation: Discretisation) -> None:
        """Continue on another discretisation."""
        self._discretisation = discretisation
        self.visited.append(discretisation)

    def state(self, branch: Branch, point: Point, entries: Mapping[str, Any]) -> None:
        """Record a converged state as the end of its stage so far, and as a knot if required."""
        stage = self._progress.stage
        visit = _PathState(self._discretisation, branch.state_of(point))
        last = max(self._ends, default=None)
        if last is not None and visit.state.is_relaxed and not self._ends[last].state.is_relaxed:
            self._ends[last] = visit  # A ramp starts from the state that has relaxed.
        self._ends[stage] = visit
        self._ends_unstable = bool(point.unstable)
        # The initial state, which has the number 0, belongs to the first stage.
        number = max(stage, 1)
        if number in self._needs.requests and not self._stages[number - 1].takes_time:
            self._add_knot(number, branch, point)
        if self._trial.times:
            self._record_timed_state(stage, branch, point)

    def _record_timed_state(self, stage: int, branch: Branch, point: Point) -> None:
        """Record a state for the stages that take time.

        Any state may be the last of its stage, so it is also stored as the first knot of the next.
        """
        time, requests = branch.line.at(point.t)[TIME], self._needs.requests
        timed_stages = [n for n in (stage, stage + 1) if n in self._trial.times]
        branch.load_point(point)
        measures = self._measures() if requests.keys() & timed_stages else np.zeros(0)
        for number in timed_stages:
            knots = self._trial.knots.get(number, {})
            if number > stage:
                knots.clear()
            else:
                self._trial.times[number].append(time)
            knots[time] = Differentiated(measures, {})

    def _end_before(self, number: int) -> _PathState:
        """Return the last state before the stage with this number."""
        return self._ends[max(stage for stage in self._ends if stage < number)]

    def finish(self) -> Trial:
        """Add the final positions and any knots that are still missing, and return the trial."""
        earlier_states = self._progress.state.history.earlier_states or ()
        self._trial.path = [state.parameters for state in earlier_states]
        if self._needs.nodes and len(self._stages) in self._trial.times:
            self._progress.state.load()
            self._trial.nodes = Differentiated(self._positions(), {})
        elif self._needs.nodes:
            after_all = len(self._stages) + 1
            last = self._end_before(after_all)
            self._trial.nodes = self._differentiate(after_all, last, self._positions, {})
            self._trial.is_unstable |= self._ends_unstable
        for number in sorted(self._needs.requests.keys() - self._trial.times.keys()):
            self._complete_stage(number)
        return self._trial

    def _complete_stage(self, number: int) -> None:
        """Add knots at the ends of a stage, and continue beyond them as far as the data reach."""
        request, name = self._needs.requests[number], self._stages[number - 1].parameter
        ends = [self._end_before(number), self._end_before(number + 1)]
        ends.sort(key=lambda visit: visit.parameters[name])
        low, high = (visit.parameters[name] for visit in ends)
        span = max(high, request.high) - min(low, request.low) or abs(low) or 1.0
        for visit, direction, target in [(ends[1], 1, request.high), (ends[0], -1, request.low)]:
            t = visit.parameters[name]
            must_extend = (target - t) * direction > MAX_EXTRAPOLATION * (high - low)
            if must_extend or t not in self._trial.knots[number]:
                self._discretisation = visit.discretisation
                line = Line.through(visit.state, name, span)
                line = (
                    with_course(line, visit.discretisation.model, t, target)
                    if must_extend
                    else line
                )
                branch = visit.branch(line)
                point = branch.assessed_point(np.append(visit.state.x, t))
                self._add_knot(number, branch, point)
                if must_extend:
                    self._extend_branch(number, branch, point, target)

    def _extend_branch(self, number: int, branch: Branch, point: Point, target: float) -> None:
        """Follow the branch from `point` until the stage's parameter is `target`, adding knots."""
        stage, (low, high) = self._stages[number - 1], sorted((point.t, target))
        between = [knot for knot in self._needs.requests[number].knots if low < knot < high]
        extension = replace(stage, to=target).with_reported_values(between)
        for event in converged_steps(extension.stepper(branch, point, point.t, None)):
            if isinstance(event, ConvergedStep):
                self._add_knot(number, branch, event.point)
        if target not in self._trial.knots[number]:
            raise SolverError(
                f"the stage stops at a critical point before {branch.describe(target)}"
            )

    def _add_knot(self, number: int, branch: Branch, point: Point) -> None:
        """Record the measures and their derivatives at a point of the stage with this number."""
        visit = _PathState(self._discretisation, branch.state_of(point))
        request = self._needs.requests[number]
        known_tangents = dict.fromkeys(branch.line.direction, _Tangent(branch.line, point.rate))
        knots = self._trial.knots[number]
        knots[point.t] = self._differentiate(number, visit, self._measures, known_tangents)
        self._trial.is_unstable |= bool(point.unstable) and request.low <= point.t <= request.high

    def _differentiate(
        self,
        number: int,
        visit: _PathState,
        evaluate: Callable[[], Array],
        known: dict[str, _Tangent],
    ) -> Differentiated:
        """Return the result of `evaluate` at a state of stage `number`, with its derivatives.

        Each derivative is a one-sided difference along the tangent of the equilibrium. `known`
        holds the tangents that need no further solve. If stages move a fitted parameter, its fitted
        value is the end of the last of them, and so has an effect only after that stage.
        """
        self._discretisation = visit.discretisation
        still_moving = {name for stage in self._stages[number - 1 :] for name in stage.final_values}
        fitted = [name for name in self._needs.sizes if name not in still_moving]
        tangents = known | {name: self._tangent(visit, name) for name in fitted}
        system, derivatives = visit.discretisation.system, {}
        visit.state.load()
        values = evaluate()
        relative_step = system.difference_step(DIFFERENCE_STEP)
        for name, (line, rate) in tangents.items():
            step = relative_step / max(1 / line.span, system.strain(rate[:-1]))
            z = np.append(visit.state.x, visit.parameters[name])
            visit.branch(line).load(z + step * rate)
            derivatives[name] = (evaluate() - values) / step
        visit.state.load()
        return Differentiated(values, derivatives)

    def _tangent(self, visit: _PathState, name: str) -> _Tangent:
        """Return the tangent of the equilibrium with respect to one parameter.

        This costs one solve with the factorisation that the path has left at this state.
        """
        line = Line.through(visit.state, name, self._needs.sizes[name])
        z = np.append(visit.state.x, visit.parameters[name])
        branch = visit.branch(line)
        branch.linearise(z)
        return _Tangent(line, branch.equilibrium.rate(z, branch.step))

    def _measures(self) -> Array:
        """Return the required measures in the loaded state, or raise if one is not finite."""
        measured = finite(flattened(self._discretisation.measurer()))
        if lacking := [name for name in self._needs.columns if measured[name] is None]:
            raise SolverError(f"{lacking[0]} is not a finite number in some states")
        return np.array([measured[name] for name in self._needs.columns], dtype=float)

    def _positions(self) -> Array:
        """Return the deformed positions of all nodes, gathered from all ranks."""
        layout = self._discretisation.system.layout
        owned_positions = self._discretisation.system.loaded.positions()[: layout.nodes.owned]
        return np.asarray(parallel.joined(layout.comm, owned_positions))
