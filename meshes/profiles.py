"""This module describes the height of a layer's top, which may be rippled and notched."""

import math
from dataclasses import dataclass
from itertools import pairwise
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
        wave = self.amplitude * np.cos(k * x)
        dip = self.depth * np.exp(-(s**2)) * (np.abs(x) < NOTCH_REACH * self.width)
        slope = self.amplitude * k * np.sin(k * x) + 2 * s * dip / self.width
        return -wave - dip, slope, k**2 * wave + (2 - 4 * s**2) * dip / self.width**2

    def spline(self, x: Array) -> Any:
        """Return SciPy's B-spline for the point (x, height), with the breakpoints `x`.

        It is the quintic Hermite interpolant, so it is exactly flat far from a notch.
        """
        from scipy.interpolate import BSpline

        before, after = -np.diff(x, prepend=x[0]), np.diff(x, append=x[-1])
        height, slope, second = self.derivatives(x)
        # Each control point is the blossom of the Taylor polynomial at a triple knot.
        control = [
            [x + (p + q) / 5, height + slope * (p + q) / 5 + second * p * q / 20]
            for p, q in ((before, before), (before, after), (after, after))
        ]
        knots = np.pad(np.repeat(x, 3), 3, mode="edge")
        return BSpline(knots, np.transpose(control, (2, 0, 1)).reshape(-1, 2), 5)

    def arcs(self, length: float) -> list[Array]:
        """Return the breakpoints of each arc from 0 to `length`. Arcs end at crests and troughs.

        gmsh is much faster with many short splines than with one long one.
        """
        count = round(2 * length / self.wavelength) if self.amplitude else 1
        ends = [0.0, *(n * self.wavelength / 2 for n in range(1, count)), length]
        return [self._breakpoints(start, end) for start, end in pairwise(ends)]

    def _breakpoints(self, start: float, end: float) -> Array:
        """Return breakpoints from `start` to `end`, which lie closer together within a notch."""
        far = self.wavelength / PIECES_PER_WAVELENGTH if self.amplitude else end
        x, reach = np.array([start]), NOTCH_REACH * self.width
        if self.depth and start + self.width / 2 < reach:
            near = min(far, self.width / PIECES_PER_WIDTH)
            x = _spaced(start, reach if reach + self.width < end else end, near)
        return np.concatenate([x, _spaced(x[-1], end, far)[1:]])


def _spaced(start: float, end: float, step: float) -> Array:
    """Return evenly spaced numbers from `start` to `end`, at most a `step` apart."""
    return np.linspace(start, end, 1 + math.ceil((end - start) / step))


def _height_and_length(name: str, pair: Any, height: str, length: str) -> tuple[float, float]:
    """Return the two checked numbers of a ripple or a notch. Without one the height is 0."""
    if pair is None:
        return 0.0, math.inf
    first, second = checks.numbers(f"{name} = [{height}, {length}]", pair, [2])
    return (
        checks.number(f"the {name}'s {height}", first, at_least=0),
        checks.number(f"the {name}'s {length}", second, above=0),
    )
