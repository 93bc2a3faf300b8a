"""This module describes the height of a layer's top, which may be rippled and notched."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.meshes.cells import Array

# With this many quintic pieces to a wavelength, or to the width of a notch, a spline follows the
# height to about 10⁻⁹ of the amplitude or the depth.
PIECES_PER_WAVELENGTH = 32
PIECES_PER_WIDTH = 12
# This many widths from its middle, a notch's depth is lost in rounding.
NOTCH_REACH = 6


@dataclass(frozen=True)
class Profile:
    """A Profile is the height −amplitude cos(2πx/wavelength) − depth exp(−(x/width)²)."""

    amplitude: float
    wavelength: float
    depth: float
    width: float

    @classmethod
    def of(cls, ripple: Any, notch: Any) -> "Profile":
        """Return the profile for the user's `ripple` and `notch`, each of which may be None."""
        return cls(
            *_height_and_length("ripple", ripple, "amplitude", "wavelength"),
            *_height_and_length("notch", notch, "depth", "width"),
        )

    @property
    def lowest(self) -> float:
        """Return the least height, which is that at x = 0."""
        return -self.amplitude - self.depth

    @property
    def is_flat(self) -> bool:
        return not self.lowest

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the height at `x`, and its first and second derivatives."""
        k, s = 2 * math.pi / self.wavelength, x / self.width
        wave, dip = self.amplitude * np.cos(k * x), self.depth * np.exp(-(s**2))
        slope = self.amplitude * k * np.sin(k * x) + 2 * s * dip / self.width
        return -wave - dip, slope, k**2 * wave + (2 - 4 * s**2) * dip / self.width**2

    def spline(self, length: float) -> Any:
        """Return SciPy's B-spline that maps x, from 0 to `length`, to the point (x, height).

        It is the quintic Hermite interpolant, so it is exactly flat far from a notch.
        """
        from scipy.interpolate import BSpline

        x = self._breakpoints(length)
        before, after = -np.diff(x, prepend=x[0]), np.diff(x, append=x[-1])
        height, slope, second = self.derivatives(x)
        # Each control point is the blossom of the Taylor polynomial at a triple knot.
        control = [
            [x + (p + q) / 5, height + slope * (p + q) / 5 + second * p * q / 20]
            for p, q in ((before, before), (before, after), (after, after))
        ]
        knots = np.pad(np.repeat(x, 3), 3, mode="edge")
        return BSpline(knots, np.transpose(control, (2, 0, 1)).reshape(-1, 2), 5)

    def _breakpoints(self, length: float) -> Array:
        """Return the ends of the spline's pieces, from 0 to `length`."""
        far = self.wavelength / PIECES_PER_WAVELENGTH if self.amplitude else length
        x = [0.0]
        if self.depth:
            reach = NOTCH_REACH * self.width
            end = reach if 2 * reach < length else length
            x = [*np.linspace(0, end, 1 + math.ceil(end / min(far, self.width / PIECES_PER_WIDTH)))]
        rest = np.linspace(x[-1], length, 1 + math.ceil((length - x[-1]) / far))
        return np.concatenate([x, rest[1:]])


def _height_and_length(name: str, pair: Any, height: str, length: str) -> tuple[float, float]:
    """Return the two checked numbers of a ripple or a notch. Without one the height is 0."""
    if pair is None:
        return 0.0, math.inf
    first, second = checks.numbers(f"{name} = [{height}, {length}]", pair, [2])
    return (
        checks.number(f"the {name}'s {height}", first, at_least=0),
        checks.number(f"the {name}'s {length}", second, above=0),
    )
