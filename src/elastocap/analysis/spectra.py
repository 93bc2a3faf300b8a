"""The frequencies and the growth rate of a state as numbers whose errors can be estimated."""

from typing import NamedTuple

import numpy as np

from elastocap.analysis.discretisation import Place
from elastocap.analysis.restart import Progress
from elastocap.analysis.vibrations import Vibration, Vibrations
from elastocap.solvers.system import STEP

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


def spectrum_of(place: Place, frequencies: int, grows: bool) -> Spectrum:
    """Find so many `frequencies` of a state, and its growth rate if a mode `grows` in it."""
    place.load()
    rate, vibrations = None, []
    if grows and STEP in place.parameters:
        point = place.point
        if point.unstable is None:  # The state has been solved without its stability.
            point = place.branch.revisit(point.z, rate=np.append(0 * point.x, 1.0))
        rate = place.branch.outlook(point).growth_rate
    if frequencies:
        state = Progress(place.parameters, place.point.x, past=place.on.system.past)
        vibrations = Vibrations(place.on, frequencies).of(state)
    by_column = {f"frequencies.{number}": mode for number, mode in enumerate(vibrations, 1)}
    return Spectrum(by_column, rate if rate and rate < np.inf else None, frequencies)
