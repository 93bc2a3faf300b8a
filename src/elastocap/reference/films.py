"""Films with no bulk between two rings of radius 1, a distance `aspect` apart."""

import math

import numpy as np
from scipy.optimize import brentq

_SAMPLES = np.linspace(-1, 1, 101)


def _half_angle_at_limit() -> float:
    return float(brentq(lambda s: s * math.tanh(s) - 1, 1, 2, xtol=1e-15))


def catenoid_limit() -> float:
    """The largest aspect at which a catenoid exists."""
    s = _half_angle_at_limit()
    return 2 * s / math.cosh(s)


def catenoid(aspect: float, stable: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Radius and height (from the neck) along the film with energy γĴ."""
    if not 0 < aspect < catenoid_limit():
        raise ValueError(f"no catenoid exists at aspect {aspect:g}")
    ends = (0 if stable else 500, _half_angle_at_limit())
    s = brentq(lambda s: 2 * s / math.cosh(s) - aspect, *ends, xtol=1e-15)
    return np.cosh(s * _SAMPLES) / math.cosh(s), aspect / 2 * _SAMPLES


def alpha_film(aspect: float, prestretch: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Radius and height (from the neck) along the film with energy α‖F̂‖."""
    h = aspect / (2 * prestretch)
    if not 0 < h < math.pi / 2:
        raise ValueError(f"no film exists at aspect {aspect:g} and prestretch {prestretch:g}")
    return math.cos(h) / np.cos(h * _SAMPLES), aspect / 2 * np.tan(h * _SAMPLES) / math.tan(h)
