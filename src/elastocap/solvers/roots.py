"""Brent's bracketing method."""

import math
from collections.abc import Callable


def find_root(function: Callable[[float], float], a: float, b: float, tolerance: float) -> float:
    """A root between a and b, where `function` changes sign. NaN counts as the value at b."""
    from scipy.optimize import brentq  # A run without roots need not wait for SciPy to load.

    def finite(x: float) -> float:
        return value if math.isfinite(value := function(x)) else function(b)

    return float(brentq(finite, a, b, xtol=tolerance, disp=False))
