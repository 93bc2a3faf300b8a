"""This module gives the shapes of films with no bulk that span two coaxial rings.

The rings have the radius 1, and are a distance `aspect` apart.
"""

import math

import numpy as np
from scipy.optimize import brentq

_SAMPLES = np.linspace(-1, 1, 101)


def _argument_at_limit() -> float:
    """Return s = (half the distance of the rings)/(neck radius) for the longest catenoid."""
    return float(brentq(lambda s: s * math.tanh(s) - 1, 1, 2, xtol=1e-15))


def catenoid_limit() -> float:
    """Return the largest distance between two rings of radius 1 at which a catenoid exists."""
    s = _argument_at_limit()
    return 2 * s / math.cosh(s)


def catenoid(aspect: float, stable: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Return the radius, and the height above the neck, along a film with the energy γĴ.

    Args:
        aspect: The distance between the rings, in ring radii. A `ValueError` is raised unless it is
            positive and below `catenoid_limit()`.
        stable: Whether to return the stable catenoid, or the unstable one with the narrower neck.
    """
    if not 0 < aspect < catenoid_limit():
        raise ValueError(f"no catenoid exists at aspect {aspect:g}")
    bracket = (0 if stable else 500, _argument_at_limit())
    s = brentq(lambda s: 2 * s / math.cosh(s) - aspect, *bracket, xtol=1e-15)
    return np.cosh(s * _SAMPLES) / math.cosh(s), aspect / 2 * _SAMPLES


def alpha_film(aspect: float, prestretch: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Return the radius, and the height above the neck, along a film with the energy α‖F̂‖.

    A `ValueError` is raised unless the undeformed length lies between 0 and π radii.

    Args:
        aspect: The distance between the rings, in ring radii.
        prestretch: The distance between the rings over the film's undeformed length.
    """
    h = aspect / (2 * prestretch)
    if not 0 < h < math.pi / 2:
        raise ValueError(f"no film exists at aspect {aspect:g} and prestretch {prestretch:g}")
    return math.cos(h) / np.cos(h * _SAMPLES), aspect / 2 * np.tan(h * _SAMPLES) / math.tan(h)
