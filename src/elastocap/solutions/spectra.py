"""The frequencies and the growth rate of a state as numbers whose errors can be estimated."""

from typing import NamedTuple

import numpy as np

from elastocap.solutions.discretisation import Solution
from elastocap.solutions.vibrations import Vibration, Vibrations

GROWTH_RATE = "growth_rate"


class Spectrum(NamedTuple):
    """A state's `vibrations` by their columns in states.csv, and the rate of its fastest mode.

    The `growth_rate` is None unless a mode grows at a finite rate. Few cells may have fewer
    vibrations than the `frequencies_asked`.
    """

    vibrations: dict[str, Vibration]
    growth_rate: float | None
    frequencies_asked: int

    def values(self) -> dict[str, float]:
        """Return all its numbers by their columns."""
        values = {name: vibration.frequency for name, vibration in self.vibrations.items()}
        return values | ({GROWTH_RATE: self.growth_rate} if self.growth_rate else {})


def spectrum_of(solution: Solution, frequencies: int, grows: bool) -> Spectrum:
    """Find so many `frequencies` of a state, and its growth rate if a mode `grows` in it."""
    solution.load()
    rate, vibrations = None, []
    if grows and not solution.is_relaxed:
        point = solution.point
        if point.unstable is None:  # The state has been solved without its stability.
            point = solution.branch.revisit(point.z, rate=np.append(0 * point.x, 1.0))
        rate = solution.branch.outlook(point).growth_rate
    if frequencies:
        vibrations = Vibrations(solution.discretisation, frequencies).of(solution.state)
    by_column = {f"frequencies.{number}": mode for number, mode in enumerate(vibrations, 1)}
    return Spectrum(by_column, rate if rate and rate < np.inf else None, frequencies)
