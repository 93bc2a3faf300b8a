"""This module approximates an incompressible sphere with surface fibres along its parallels."""

import numpy as np
from scipy.optimize import minimize_scalar


def best_affine_sphere(gamma: float, alpha: float, eta: float) -> tuple[float, float]:
    """Return the equatorial and the polar radius of the spheroid of least energy.

    The energy is minimised over the affine maps of the unit sphere that keep its volume and its
    axis of symmetry. The shear modulus is 1.

    Args:
        gamma: The surface tension, which is the coefficient of Ĵ.
        alpha: The coefficient of ‖F̂‖ in the surface energy.
        eta: The coefficient of the fibres' stretch ‖F̂a‖ in the surface energy.
    """
    cosine, weights = np.polynomial.legendre.leggauss(60)

    def energy(equator: float) -> float:
        pole = equator**-2
        meridian = np.sqrt((equator * cosine) ** 2 + pole**2 * (1 - cosine**2))
        surface = gamma * equator * meridian + alpha * np.hypot(equator, meridian) + eta * equator
        return float((2 * equator**2 + pole**2 - 3) / 3 + weights @ surface)

    best = minimize_scalar(energy, bounds=(0.1, 3), method="bounded", options={"xatol": 1e-10})
    return float(best.x), float(best.x**-2)
