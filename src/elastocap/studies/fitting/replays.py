"""This module differentiates the measures of time-dependent stages by finite differences.

Such measures depend on the whole history. The path is therefore replayed once for each parameter,
with that parameter changed a little and with exactly the same time steps.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from elastocap.analysis.stages.static import Stage
from elastocap.analysis.stages.time import Time, TimeWithoutStability
from elastocap.base.errors import SolverError
from elastocap.solvers.evolution.stepper import Control
from elastocap.solvers.state import TIME
from elastocap.studies.fitting.tracing import MAX_EXTRAPOLATION, Requirements, Trial

# The finite difference changes a parameter by this fraction of its size. A time step is solved to
# an accuracy of about its square.
DIFFERENCE_STEP = 1e-6
# A knot at this fraction of a stage's range before its end confines the kink between two stages to
# a short interval.
BEFORE_KINK = 1e-3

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
) -> None:
    """Add the derivatives to the knots of a trial's time-dependent stages.

    If the last stage takes time, the final positions of the nodes get their derivatives too.
    """
    requests = {
        n: request for n, request in requirements.requests.items() if stages[n - 1].takes_time
    }
    wanted = Requirements(
        {}, requests, requirements.columns, requirements.nodes and stages[-1].takes_time
    )
    if not (wanted.requests or wanted.nodes):
        return
    for number in requests:
        knots = trial.knots[number]
        times = sorted(knots)
        rows = np.array([knots[t].values for t in times])
        slopes = np.gradient(rows, times, axis=0, edge_order=2) if len(times) > 2 else 0 * rows
        for t, slope in zip(times, slopes, strict=True):
            knots[t].derivatives[TIME] = slope
    replays = [
        _Replay.like(stage).with_reported_values(trial.times[number])
        if isinstance(stage, Time)
        else stage
        for number, stage in enumerate(stages, 1)
    ]
    for name, size in requirements.sizes.items():
        step = DIFFERENCE_STEP * size
        replayed = run({**values, name: values[name] + step}, replays, wanted)
        pairs = [
            (knot, replayed.knots[n][t]) for n in requests for t, knot in trial.knots[n].items()
        ]
        if trial.nodes and replayed.nodes:
            pairs.append((trial.nodes, replayed.nodes))
        for original, perturbed in pairs:
            original.derivatives[name] = (perturbed.values - original.values) / step
