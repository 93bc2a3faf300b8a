"""This module adds a state where a load's report has an extremum, as at the pull-off force.

The reports and their slopes by the stage's parameter t are sampled at the end of each step. Where a
slope changes its sign, the step is bisected, and the best state found is recorded before the step's
end.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from elastocap.discrete.system import DiscreteSystem
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import ConvergedStep, Point
from elastocap.solvers.continuation.steppers.stepper import Event
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

# A step that holds an extremum is halved so often. Each halving divides the value's error by 4.
BISECTIONS = 3
# Over a step with an extremum, the mean slope is at most about half that of the steeper end. Where
# it is more than this share, the slopes only show the cells that a front passes.
MEAN_SLOPE = 0.7


class _Sample(NamedTuple):
    """A sample holds the values of the reports at a point, and their derivatives by t."""

    point: Point
    values: Array
    slopes: Array


def _have_extremum(a: _Sample, b: _Sample) -> Array:
    """Tell for each report whether it has an extremum between two samples."""
    mean = np.abs((b.values - a.values) / (b.point.t - a.point.t))
    steeper = np.maximum(np.abs(a.slopes), np.abs(b.slopes))
    return np.asarray((a.slopes * b.slopes < 0) & (mean < MEAN_SLOPE * steeper))


class Extremum(ConvergedStep):
    """An Extremum is an additional state within a step. No restart sets out from it."""


class Extrema:
    """This class locates the extrema on a branch of those reports that ask for it."""

    def __init__(self, system: DiscreteSystem, branch: Branch) -> None:
        self._system, self._branch = system, branch
        self._keys = [
            name for name, output in system.reports.outputs.items() if output.locates_extrema
        ]

    def among(self, events: Iterator[Event], start: Point) -> Iterator[Event]:
        """Yield the `events` of a ramp from `start`, and the extrema within its ordinary steps."""
        if not self._keys:
            yield from events
            return
        last: _Sample | None = self._sample(start)
        for event in events:
            sample = self._sample(event.point) if isinstance(event, ConvergedStep) else None
            if last and sample:
                for index in np.flatnonzero(_have_extremum(last, sample))[:1]:
                    yield from self._locate_extremum(last, sample, index)
            last = sample
            yield event

    def _values(self, point: Point, offset: Array) -> Array:
        """Return the reports at the unknowns and parameter z + `offset` near a point."""
        self._branch.with_history_of(point).load(point.z + offset)
        reports = self._system.reports.integrals()
        return np.array([reports[key] for key in self._keys])

    def _sample(self, point: Point) -> _Sample:
        """Return the reports at a point, with their slopes from a central difference."""
        offset = SETTINGS.kink_difference_step * self._branch.line.span * point.rate
        behind, ahead = self._values(point, -offset), self._values(point, offset)
        return _Sample(point, ahead, (ahead - behind) / (2 * offset[-1]))

    def _locate_extremum(self, a: _Sample, b: _Sample, index: int) -> Iterator[Extremum]:
        """Yield the extremum of report `index` between a and b, unless it lies at one of them."""
        ends, tried, branch = [a, b], [a, b], self._branch.with_history_of(b.point)
        for _ in range(BISECTIONS):
            if (point := branch.solve_and_assess((ends[0].point.z + ends[1].point.z) / 2)) is None:
                break
            tried.append(middle := self._sample(point))
            ends[bool(middle.slopes[index] * a.slopes[index] < 0)] = middle
        sign = a.slopes[index] * (b.point.t - a.point.t)
        best = max(tried, key=lambda sample: sign * sample.values[index])
        if best is not a and best is not b:
            yield Extremum(best.point)
