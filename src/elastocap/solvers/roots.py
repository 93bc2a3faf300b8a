"""This module finds a bracketed root of a scalar function by Brent's method."""

import math
from collections.abc import Callable


def find_root(function: Callable[[float], float], a: float, b: float, tolerance: float) -> float:
    """Return a root of `function`, which must change sign between a and b.

    `tolerance` is the absolute error of the root. A value that is not finite is replaced by the
    value at b.
    """
    from scipy.optimize import brentq  # A run without roots need not wait for SciPy to load.

    def finite(x: float) -> float:
        return value if math.isfinite(value := function(x)) else function(b)

    return float(brentq(finite, a, b, xtol=tolerance, disp=False))
