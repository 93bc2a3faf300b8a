"""This module computes the force of a rigid, frictionless pyramid on an elastic half-space.

It uses boundary elements, and assumes small strains.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import fft
from scipy.optimize import Bounds, minimize

type Array = np.ndarray[Any, Any]

# The surface is divided into this many square elements each way. The force is then right to 0.03%.
ELEMENTS = 96
# The elements reach this far from the axis, in depths, which is beyond the edge of the contact.
HALF_WIDTH = 1.4


def _influence(size: float) -> Array:
    """Return how far a unit pressure on one square element moves the centres of the others.

    This is Love's solution for E/(1 - ν²) = 1. It covers twice the grid in the order of an FFT,
    so that the convolution does not wrap around.
    """
    offsets = fft.fftfreq(2 * ELEMENTS, 1 / (2 * ELEMENTS * size))
    x, y = np.meshgrid(offsets, offsets)
    total = np.zeros_like(x)
    for side_x, side_y in [(1, 1), (1, -1), (-1, 1), (-1, -1)]:
        a, b = x + side_x * size / 2, y + side_y * size / 2
        total += side_x * side_y * (a * np.arcsinh(b / abs(a)) + b * np.arcsinh(a / abs(b)))
    return total / math.pi


@cache
def pyramid_factor(sides: int) -> float:
    """Return C in the force C E d² tan θ/(1 - ν²) of a regular pyramid at the depth d.

    θ is the angle between its axis and a face. The pressures minimise the complementary energy
    among those that are nowhere negative.
    """
    size = 2 * HALF_WIDTH / ELEMENTS
    centres = (np.arange(ELEMENTS) + 0.5) * size - HALF_WIDTH
    x, y = np.meshgrid(centres, centres)
    # Edges that ran along the rows of elements would bias the force, so the pyramid is turned.
    normals = 0.3 + 2 * math.pi * np.arange(sides) / sides
    overlap = 1 - np.max([x * math.cos(angle) + y * math.sin(angle) for angle in normals], axis=0)
    may_touch = overlap > 0
    spectrum = fft.rfft2(_influence(size))

    def energy_and_gaps(pressures: Array) -> tuple[float, Array]:
        """Return the complementary energy per element area, and its gradient, which is the gaps."""
        grid = np.zeros_like(overlap)
        grid[may_touch] = pressures
        displacements = fft.irfft2(fft.rfft2(grid, (2 * ELEMENTS,) * 2) * spectrum)[
            :ELEMENTS, :ELEMENTS
        ]
        return float(np.sum(grid * (displacements / 2 - overlap))), (displacements - overlap)[
            may_touch
        ]

    start = overlap[may_touch] ** 2
    minimum = minimize(energy_and_gaps, start, jac=True, method="L-BFGS-B", bounds=Bounds(0))
    # The energy is the integral of the force over the depth, and converges faster than the force.
    return float(-3 * minimum.fun * size**2)
