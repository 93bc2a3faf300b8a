"""This module estimates the size of noise, from residuals or from a smooth sequence."""

import numpy as np

from elastocap.results.storage import Array

# This is the median absolute value of a standard normal variable.
NORMAL_MEDIAN = 0.6745
# This is the median absolute second difference of noise whose standard deviation is 1.
SECOND_DIFFERENCE = NORMAL_MEDIAN * 6**0.5


def robust_std(residuals: Array) -> float:
    """Estimate the standard deviation of residuals robustly, from their median absolute value."""
    return float(np.median(np.abs(residuals))) / NORMAL_MEDIAN


def noise_from_differences(values: Array, unit_median: float = SECOND_DIFFERENCE) -> float:
    """Estimate the standard deviation of a smooth sequence's noise from its second differences.

    Their median absolute value is divided by `unit_median`, the value that it has for unit noise.
    """
    if len(values) < 3:
        return 0.0
    return float(np.median(np.abs(np.diff(values, 2)))) / unit_median


def noise_of(values: Array) -> float:
    """Estimate the noise of a smooth sequence from its second differences, or from its rounding."""
    steps = np.abs(np.diff(values))
    # Rounding shows as a staircase, in which several different values are repeated.
    is_rounded = len(np.unique(values[1:][steps == 0])) > 2
    rounding = steps[steps > 0].min() / 12**0.5 if is_rounded else 0.0
    return float(max(noise_from_differences(values), rounding))
