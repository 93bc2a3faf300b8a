"""This module minimises the Cauchy loss by iteratively reweighted least squares.

The loss halves the weight of a row at HALF_WEIGHT times the noise that the median residual shows.
"""

from collections.abc import Callable

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.least_squares.noise import robust_std

# The Cauchy loss halves the weight of a row at this many standard deviations. For normal noise that
# costs 5% of the efficiency.
HALF_WEIGHT = 2.385
# A robust fit updates the weights of its rows this many times.
REWEIGHTINGS = 4


def cauchy_inflation(residuals: Array) -> Array:
    """Return the factor by which the Cauchy loss inflates the noise of each row.

    The residuals must be divided by their noise.
    """
    return np.asarray(np.hypot(1, residuals / HALF_WEIGHT))


def cauchy_fit[Solution](
    solution: Solution,
    residuals_of: Callable[[Solution], Array],
    refit: Callable[[Solution, Array], Solution],
    least_noise: Array | float,
    noise_rows: slice = slice(None),
) -> Solution:
    """Return the solution under the Cauchy loss, starting from that of plain least squares.

    Args:
        solution: The solution of plain least squares, in any form.
        residuals_of: A function that returns a solution's residuals, without the Cauchy weights.
        refit: A function that improves a solution, given the factors that inflate each row's noise.
        least_noise: The lower bound of the noise, in the units of the residuals.
        noise_rows: The rows from which the noise is estimated.
    """
    for _ in range(REWEIGHTINGS):
        residuals = residuals_of(solution)
        noise = np.maximum(robust_std(residuals[noise_rows]), least_noise)
        solution = refit(solution, cauchy_inflation(residuals / noise))
    return solution
