"""Put a state where a load's report has an extreme, as at an indenter's largest pull."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from elastocap.discrete.system import DiscreteSystem
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import AcceptedStep, Point
from elastocap.solvers.continuation.steppers.stepper import Event
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

# Halvings of the step that holds an extreme. The error in its value falls by 4 with each.
BISECTIONS = 3
# Over a step with an extreme, the mean slope is about half the steeper end's at most. Where it is
# more than this share, the slopes only show the cells that a front passes.
MEAN_SLOPE = 0.7


class _Sample(NamedTuple):
    """The reports at a point, and their derivatives by t."""

    point: Point
    values: Array
    slopes: Array


def _hold_extremes(a: _Sample, b: _Sample) -> Array:
    mean = np.abs((b.values - a.values) / (b.point.t - a.point.t))
    steeper = np.maximum(np.abs(a.slopes), np.abs(b.slopes))
    return np.asarray((a.slopes * b.slopes < 0) & (mean < MEAN_SLOPE * steeper))


class Extremum(AcceptedStep):
    """A state within a step. A restart does not set out from it."""


class Extrema:
    def __init__(self, system: DiscreteSystem, branch: Branch) -> None:
        self._system, self._branch = system, branch
        self._keys = [name for name, own in system.reports.outputs.items() if own.locates_extrema]

    def among(self, events: Iterator[Event], start: Point) -> Iterator[Event]:
        """The `events` of a ramp from `start`, with the extremes within its plain steps."""
        if not self._keys:
            yield from events
            return
        last: _Sample | None = self._sample(start)
        for event in events:
            sample = self._sample(event.point) if isinstance(event, AcceptedStep) else None
            if last and sample:
                for index in np.flatnonzero(_hold_extremes(last, sample))[:1]:
                    yield from self._extreme(last, sample, index)
            last = sample
            yield event

    def _values(self, point: Point, offset: Array) -> Array:
        self._branch.at(point).load(point.z + offset)
        reports = self._system.reports.integrals()
        return np.array([reports[key] for key in self._keys])

    def _sample(self, point: Point) -> _Sample:
        nudge = SETTINGS.kink_difference_step * self._branch.line.span * point.rate
        behind, ahead = self._values(point, -nudge), self._values(point, nudge)
        return _Sample(point, ahead, (ahead - behind) / (2 * nudge[-1]))

    def _extreme(self, a: _Sample, b: _Sample, index: int) -> Iterator[Extremum]:
        ends, tried, branch = [a, b], [a, b], self._branch.at(b.point)
        for _ in range(BISECTIONS):
            if (point := branch.settle((ends[0].point.z + ends[1].point.z) / 2)) is None:
                break
            tried.append(middle := self._sample(point))
            ends[bool(middle.slopes[index] * a.slopes[index] < 0)] = middle
        sign = a.slopes[index] * (b.point.t - a.point.t)
        best = max(tried, key=lambda sample: sign * sample.values[index])
        if best is not a and best is not b:
            yield Extremum(best.point)
