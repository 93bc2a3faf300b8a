"""This module aligns a measured curve with the model's curve by a shift and a factor.

The alignment gives starting values for the offsets, and hints about wrong signs and units.

The model's curve comes from one run of the stages as they are written. A wrong sign shows as a
negative factor or as a better match of the mirrored data, and a wrong unit as a range or a factor
that is far off.
"""

from typing import NamedTuple

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.fitting.interpolation import Curve

# Each round tries this many shifts, between the neighbours of the best shift of the round before.
SHIFTS, ROUNDS = 41, 3
# A shift or a change of sign counts only if it divides the misfit by this factor. A smaller gain
# may be due to a wrong parameter.
CLEAR_IMPROVEMENT = 2.0
# A ratio above this suggests a wrong unit. Units differ by at least a thousand, and a starting
# value is seldom off by a third of that.
OTHER_UNIT = 300.0
# All misfits below this fraction of the data's standard deviation count as equally good.
PERFECT = 1e-3


class Match(NamedTuple):
    """A Match says that y ≈ factor · model(x − shift) + level, with a root-mean-square `misfit`."""

    misfit: float
    shift: float
    factor: float
    level: float


class CurveAlignment(NamedTuple):
    """A CurveAlignment matches the measured points `x`, `y` to the model's `curve`.

    The points are in the model's units. `fits_shift` and `fits_level` say whether `x` and `y`,
    respectively, may have an offset.
    """

    curve: Curve
    x: Array
    y: Array
    fits_shift: bool
    fits_level: bool

    def _model(self, x: Array) -> Array:
        """Evaluate the model's curve, extrapolated linearly beyond its ends."""
        inside = x.clip(self.curve.knots[0], self.curve.knots[-1])
        return np.asarray(self.curve.at(inside) + self.curve.at(inside, 1) * (x - inside))

    def _match_at(self, shift: float) -> Match:
        """Return the match with the best factor and level for a given shift."""
        basis = np.column_stack(
            [self._model(self.x - shift), np.full(len(self.x), self.fits_level)]
        )
        sizes = np.abs(basis).max(axis=0).clip(1e-300)
        factor, level = np.linalg.lstsq(basis / sizes, self.y)[0] / sizes
        misfit = np.sqrt(np.mean((self.y - basis @ (factor, level)) ** 2))
        return Match(float(max(misfit, PERFECT * self.y.std())), shift, factor, level)

    def best(self) -> Match:
        """Return the best match. It has no shift unless a shift is clearly better."""
        unshifted = best = self._match_at(0.0)
        low, high = self.x.min() - self.curve.knots[-1], self.x.max() - self.curve.knots[0]
        for _ in range(ROUNDS * self.fits_shift):
            best = min(map(self._match_at, np.linspace(low, high, SHIFTS)))
            spacing = (high - low) / (SHIFTS - 1)
            low, high = best.shift - spacing, best.shift + spacing
        return best if CLEAR_IMPROVEMENT * best.misfit < unshifted.misfit else unshifted

    def hints(self, x_name: str, measure: str) -> list[str]:
        """Describe the signs and units that look wrong, given the names of the two columns."""
        extent, match = np.abs(self.curve.knots).max(), self.best()
        if not 1 / OTHER_UNIT < (ratio := np.ptp(self.x) / extent) < OTHER_UNIT:
            return [f"the unit of {x_name}: the data span {ratio:.2g} times the stage's range"]
        mirrored, hints = self._replace(x=-self.x).best(), []
        if CLEAR_IMPROVEMENT * mirrored.misfit < match.misfit:
            match, hints = mirrored, [f"the sign of {x_name}: the data run the other way"]
        if match.factor < 0:
            hints.append(f"the sign of {measure}: the data fall where the model rises, or back")
        if match.factor and not 1 / OTHER_UNIT < abs(match.factor) < OTHER_UNIT:
            hints.append(f"the unit of {measure}: it is {abs(match.factor):.2g} times the model's")
        return hints
