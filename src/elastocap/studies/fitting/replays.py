"""Derivatives of what is measured in time, which depend on all that went before.

The path is taken again with each parameter changed a little, in the very same steps.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from elastocap.analysis.stages import Stage
from elastocap.analysis.timing import Time, UnwatchedTime
from elastocap.base.errors import SolverError
from elastocap.solvers.evolution.stepper import Control
from elastocap.solvers.system import TIME
from elastocap.studies.fitting.tracing import OVERHANG, Needs, Trial

# Of a parameter. A state in time is solved to about its square.
DIFFERENCE_STEP = 1e-6
# Of a stage's range: a knot so near its end keeps the kink there out of the last interval.
BEFORE_KINK = 1e-3

type Run = Callable[[Mapping[str, float], list[Stage], Needs], Trial]
"""From the fitted parameters' values and the stages."""


class _Replay(UnwatchedTime):
    """It steps from each reported time to the next."""

    def _control(self) -> Control:
        return super()._control()._replace(tolerance=math.inf)


def fitted_to(stages: list[Stage], needs: Needs) -> list[Stage]:
    """With no more work in time than a trial needs. A last wait lasts as long as the data."""
    own, start = list(stages), 0.0
    for number, stage in enumerate(stages, 1):
        if not isinstance(stage, Time):
            continue
        stage = UnwatchedTime.like(stage)
        if (request := needs.requests.get(number)) and number < len(stages):
            stage = stage.reporting([*stage.marks, stage.to - BEFORE_KINK * (stage.to - start)])
        elif request and not stage.move:
            stage = replace(stage, to=max(stage.to, request.high))
        own[number - 1], start = stage, stage.to
    return own


def check_reach(times: list[float], low: float, high: float) -> None:
    first, last = min(times), max(times)
    if max(first - low, high - last) > OVERHANG * (last - first):
        raise SolverError(
            f"the data run from time = {low:g} to {high:g}, and the stages only from {first:g} to "
            f"{last:g}"
        )


def add_derivatives(
    trial: Trial, run: Run, values: Mapping[str, float], stages: list[Stage], needs: Needs
) -> None:
    """To the knots of the stages in time, and to the last positions if the path ends in time."""
    requests = {n: own for n, own in needs.requests.items() if stages[n - 1].takes_time}
    wanted = Needs({}, requests, needs.columns, needs.nodes and stages[-1].takes_time)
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
        _Replay.like(stage).reporting(trial.times[number]) if isinstance(stage, Time) else stage
        for number, stage in enumerate(stages, 1)
    ]
    for name, span in needs.spans.items():
        step = DIFFERENCE_STEP * span
        other = run({**values, name: values[name] + step}, replays, wanted)
        pairs = [(own, other.knots[n][t]) for n in requests for t, own in trial.knots[n].items()]
        if trial.nodes and other.nodes:
            pairs.append((trial.nodes, other.nodes))
        for here, there in pairs:
            here.derivatives[name] = (there.values - here.values) / step
