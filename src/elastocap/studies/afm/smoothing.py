"""This module estimates the trend and the noise of a measured series, without a model of it."""

import numpy as np
from scipy.interpolate import make_lsq_spline
from scipy.ndimage import median_filter

from elastocap.results.storage import Array
from elastocap.studies.least_squares.noise import noise_from_differences

# Fewer rows than this are too few to fit anything to.
LEAST_ROWS = 10
# A median over this many rows removes a spike.
SPIKE_ROWS = 5
# This is the median absolute second difference of noise whose standard deviation is 1, rounded.
SECOND_DIFFERENCE = 1.65


def despiked(values: Array) -> Array:
    """Return the running median of a series, which removes spikes and keeps steps."""
    return np.asarray(median_filter(values, SPIKE_ROWS, mode="nearest"))


def smoothed(values: Array, width: int) -> Array:
    """Return the cubic spline that fits a series best, with a knot every `width` rows or so."""
    if min(width, len(values) // 2) < 3:
        return values
    rows = np.arange(float(len(values)))
    knots = np.pad(np.linspace(0, rows[-1], len(values) // width + 2), 3, "edge")
    return np.asarray(make_lsq_spline(rows, values, knots, method="norm-eq")(rows))


def row_noise(values: Array) -> float:
    """Return the standard deviation of the noise from one row of a series to the next."""
    return noise_from_differences(values, SECOND_DIFFERENCE)


def slope_of(x: Array, y: Array, noise: float) -> tuple[float, float]:
    """Return the slope of a series and its standard error, or zeros if it has too few rows."""
    if len(x) < LEAST_ROWS or not np.ptp(x):
        return 0.0, 0.0
    centred = x - x.mean()
    spread = float(centred @ centred)
    return float(centred @ despiked(y)) / spread, noise / spread**0.5


def block_means(values: Array, edges: Array) -> Array:
    """Return the mean of a series from each of the rising `edges` up to the next."""
    return np.asarray(np.add.reduceat(values[: edges[-1]], edges[:-1]) / np.diff(edges))
