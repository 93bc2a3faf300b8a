"""Lay a measured curve on the model's by a shift and a factor: for first offsets, and for hints."""

from typing import NamedTuple

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.fitting.interpolation import Curve

# Shifts are tried at so many places, and in each round between the best one's neighbours.
SHIFTS, ROUNDS = 41, 3
# A shift or a flip counts if it shrinks the misfit by this factor. Less may be a wrong parameter's.
CLEARLY = 2.0
# Units differ by at least a thousand, and a guess is seldom off by a third of that.
OTHER_UNIT = 300.0
# Of the data's standard deviation: a misfit below this is as good as any.
PERFECT = 1e-3


class Match(NamedTuple):
    """The data are about `factor` times the model at their place less `shift`, plus `level`."""

    misfit: float
    shift: float
    factor: float
    level: float


class Likeness(NamedTuple):
    """The points `x`, `y` in the model's units, and whether the zero of each may move."""

    curve: Curve
    x: Array
    y: Array
    shifts: bool
    levels: bool

    def _model(self, x: Array) -> Array:
        """Straight on beyond its ends."""
        inside = x.clip(self.curve.knots[0], self.curve.knots[-1])
        return np.asarray(self.curve.at(inside) + self.curve.at(inside, 1) * (x - inside))

    def _at(self, shift: float) -> Match:
        basis = np.column_stack([self._model(self.x - shift), np.full(len(self.x), self.levels)])
        sizes = np.abs(basis).max(axis=0).clip(1e-300)
        factor, level = np.linalg.lstsq(basis / sizes, self.y)[0] / sizes
        misfit = np.sqrt(np.mean((self.y - basis @ (factor, level)) ** 2))
        return Match(float(max(misfit, PERFECT * self.y.std())), shift, factor, level)

    def best(self) -> Match:
        """With no shift, unless one is clearly better."""
        unshifted = best = self._at(0.0)
        low, high = self.x.min() - self.curve.knots[-1], self.x.max() - self.curve.knots[0]
        for _ in range(ROUNDS * self.shifts):
            best = min(map(self._at, np.linspace(low, high, SHIFTS)))
            spacing = (high - low) / (SHIFTS - 1)
            low, high = best.shift - spacing, best.shift + spacing
        return best if CLEARLY * best.misfit < unshifted.misfit else unshifted

    def hints(self, along: str, measure: str) -> list[str]:
        """Of a sign or a unit that looks wrong."""
        reach, own = np.abs(self.curve.knots).max(), self.best()
        if not 1 / OTHER_UNIT < (ratio := np.ptp(self.x) / reach) < OTHER_UNIT:
            return [f"the unit of {along}: the data span {ratio:.2g} times the stage's range"]
        mirrored, found = self._replace(x=-self.x).best(), []
        if CLEARLY * mirrored.misfit < own.misfit:
            own, found = mirrored, [f"the sign of {along}: the data run the other way"]
        if own.factor < 0:
            found.append(f"the sign of {measure}: the data fall where the model rises, or back")
        if own.factor and not 1 / OTHER_UNIT < abs(own.factor) < OTHER_UNIT:
            found.append(f"the unit of {measure}: it is {abs(own.factor):.2g} times the model's")
        return found
