"""This module gathers the frequencies and the growth rate of a state, for the error estimates."""

from typing import NamedTuple

import numpy as np

from elastocap.solutions.discretisation import Solution
from elastocap.solutions.vibrations import Vibration, Vibrations

GROWTH_RATE = "growth_rate"


class Spectrum(NamedTuple):
    """A Spectrum holds the `vibrations` of a state, and the growth rate of its fastest mode.

    The vibrations are listed by their columns in states.csv. A mesh with few cells may have fewer
    of them than the `frequencies_asked`. The `growth_rate` is None unless a mode grows at a finite
    rate.
    """

    vibrations: dict[str, Vibration]
    growth_rate: float | None
    frequencies_asked: int

    def values(self) -> dict[str, float]:
        """Return the frequencies and the growth rate by their columns in states.csv."""
        values = {name: vibration.frequency for name, vibration in self.vibrations.items()}
        return values | ({GROWTH_RATE: self.growth_rate} if self.growth_rate else {})


def spectrum_of(solution: Solution, frequencies: int, grows: bool) -> Spectrum:
    """Return the given number of lowest `frequencies`, and the growth rate if `grows` is set."""
    solution.load()
    rate, vibrations = None, []
    if grows and not solution.is_relaxed:
        point = solution.point
        if point.unstable is None:  # The state has been solved without its stability.
            point = solution.branch.assessed_point(point.z, rate=np.append(0 * point.x, 1.0))
        rate = solution.branch.outlook(point).growth_rate
    if frequencies:
        vibrations = Vibrations(solution.discretisation, frequencies).of(solution.state)
    by_column = {f"frequencies.{number}": mode for number, mode in enumerate(vibrations, 1)}
    return Spectrum(by_column, rate if rate and rate < np.inf else None, frequencies)
