"""Bracketing root finders. Importing SciPy's takes a quarter of a small run's time."""

from collections.abc import Callable

type RootFinder = Callable[[Callable[[float], float], float, float, float], float]


def find_root(function: Callable[[float], float], a: float, b: float, tolerance: float) -> float:
    """A root between a and b, where `function` changes sign, by Chandrupatla's method."""
    fa, fb = function(a), function(b)
    fraction = fa / (fa - fb) if fa != fb else 0.5
    for _ in range(100):
        if not fa or not fb or abs(b - a) <= tolerance:
            break
        margin = tolerance / abs(b - a) / 2
        x = a + min(max(fraction, margin), 1 - margin) * (b - a)
        fx = function(x)
        # The bracket becomes (x, b), and c is the point that it drops.
        if (fx > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa, fraction = x, fx, 0.5
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        if phi**2 < xi and (1 - phi) ** 2 < 1 - xi:  # The inverse parabola is monotone.
            fraction = fa / (fb - fa) * fc / (fb - fc)
            fraction += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return a if abs(fa) < abs(fb) else b


def find_smooth_root(
    function: Callable[[float], float], a: float, b: float, tolerance: float
) -> float:
    """By Brent's method, which bisects less often. For dear functions without jumps."""
    from scipy.optimize import brentq

    return float(brentq(function, a, b, xtol=tolerance, disp=False))
