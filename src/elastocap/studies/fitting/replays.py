"""This module differentiates measures that depend on the history, by finite differences.

These are the measures of the stages that take time, and all measures of a model with a term that
remembers its path. The path is replayed once for each parameter, with that parameter changed a
little and in the same steps. The time steps are prescribed. A ramp takes the same steps by itself,
because their lengths are rounded.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from elastocap.analysis.stages.stage import Stage
from elastocap.analysis.stages.time import Time, TimeWithoutStability
from elastocap.base.errors import SolverError
from elastocap.solvers.evolution.stepper import Control
from elastocap.solvers.state import TIME
from elastocap.studies.fitting.tracing import MAX_EXTRAPOLATION, Differentiated, Requirements, Trial

# The finite difference changes a parameter by this fraction of its size. A time step is solved to
# an accuracy of about its square.
DIFFERENCE_STEP = 1e-6
# A knot at this fraction of a stage's range before its end confines the kink between two stages to
# a short interval.
BEFORE_KINK = 1e-3
# The parameters of a replay's states may differ from those of the trial by this fraction.
SAME_STEP = 1e-4

type Knot = tuple[float, Differentiated]
"""A Knot holds the value of a stage's parameter, and the measures there."""
type Run = Callable[[Mapping[str, float], list[Stage], Requirements], Trial]
"""A Run solves a trial, given the fitted parameters' values, the stages and the requirements."""


class _Replay(TimeWithoutStability):
    """A _Replay steps from each reported time straight to the next, without error control."""

    def _control(self) -> Control:
        return super()._control()._replace(tolerance=math.inf)


def trial_stages(stages: list[Stage], requirements: Requirements) -> list[Stage]:
    """Return the stages with the time-dependent ones adapted for a trial.

    These skip the stability checks, which a trial does not need. If the last stage only waits, it
    is extended to last as long as the data.
    """
    adapted, start = list(stages), 0.0
    for number, stage in enumerate(stages, 1):
        if not isinstance(stage, Time):
            continue
        stage = TimeWithoutStability.like(stage)
        if (request := requirements.requests.get(number)) and number < len(stages):
            stage = stage.with_reported_values(
                [*stage.reported_values, stage.to - BEFORE_KINK * (stage.to - start)]
            )
        elif request and not stage.move:
            stage = replace(stage, to=max(stage.to, request.high))
        adapted[number - 1], start = stage, stage.to
    return adapted


def check_time_range(times: list[float], low: float, high: float) -> None:
    """Raise a SolverError if the data, from `low` to `high`, lie beyond the solved times."""
    first, last = min(times), max(times)
    if max(first - low, high - last) > MAX_EXTRAPOLATION * (last - first):
        raise SolverError(
            f"the data run from time = {low:g} to {high:g}, and the stages only from {first:g} to "
            f"{last:g}"
        )


def add_derivatives(
    trial: Trial,
    run: Run,
    values: Mapping[str, float],
    stages: list[Stage],
    requirements: Requirements,
    follows_path: bool,
) -> None:
    """Add the derivatives to those knots and final positions that depend on the history.

    These belong to the stages that take time, or to all stages if the model `follows_path`.
    """
    requests = {
        number: request
        for number, request in requirements.requests.items()
        if follows_path or stages[number - 1].takes_time
    }
    needs_nodes = requirements.nodes and (follows_path or stages[-1].takes_time)
    if not (requests or needs_nodes):
        return
    for number in requests.keys() & trial.times.keys():
        _add_time_derivatives(trial.knots[number])
    replays = [
        _Replay.like(stage).with_reported_values(trial.times[number])
        if isinstance(stage, Time)
        else stage
        for number, stage in enumerate(stages, 1)
    ]
    wanted = Requirements({}, requests, requirements.columns, needs_nodes)
    for name, size in requirements.sizes.items():
        # If a step of a ramp happens to be rounded differently, the other direction keeps it.
        for step in (DIFFERENCE_STEP * size, -DIFFERENCE_STEP * size):
            replayed = run({**values, name: values[name] + step}, replays, wanted)
            if _has_same_steps(trial, replayed, name, step):
                break
        else:
            raise SolverError(f"the path takes other steps with any change of {name}")
        for number in requests:
            parameter = stages[number - 1].parameter
            for (t, knot), (moved_t, moved) in _paired_knots(trial, replayed, number):
                change = moved.values - knot.values - (moved_t - t) * knot.derivative(parameter)
                knot.derivatives[name] = change / step
        if trial.nodes and replayed.nodes:
            trial.nodes.derivatives[name] = (replayed.nodes.values - trial.nodes.values) / step


def _add_time_derivatives(knots: dict[float, Differentiated]) -> None:
    """Give the knots of a stage in time their slopes, from differences between them."""
    times = sorted(knots)
    rows = np.array([knots[t].values for t in times])
    slopes = np.gradient(rows, times, axis=0, edge_order=2) if len(times) > 2 else 0 * rows
    for t, slope in zip(times, slopes, strict=True):
        knots[t].derivatives[TIME] = slope


def _has_same_steps(trial: Trial, replayed: Trial, name: str, step: float) -> bool:
    """Tell whether a replay with the parameter `name` changed by `step` has kept to the path."""
    if not (trial.path or replayed.path):  # No term remembers its path, so the steps do not matter.
        return True
    if [list(state) for state in trial.path] != [list(state) for state in replayed.path]:
        return False
    for key in {key for state in trial.path for key in state}:
        first, second = (
            np.array([state[key] for state in path if key in state])
            for path in (trial.path, replayed.path)
        )
        allowed = SAME_STEP * np.abs(first).max() + 2 * abs(step) * (key == name)
        if np.abs(first - second).max() > allowed:
            return False
    return all(len(knots) == len(trial.knots[n]) for n, knots in replayed.knots.items())


def _paired_knots(trial: Trial, replayed: Trial, number: int) -> Iterator[tuple[Knot, Knot]]:
    """Yield each knot of a trial's stage with the one of the replay that is nearest to it."""
    moved = replayed.knots[number]
    positions = np.array(list(moved))
    for t, knot in trial.knots[number].items():
        nearest = float(positions[np.abs(positions - t).argmin()])
        yield (t, knot), (nearest, moved[nearest])
