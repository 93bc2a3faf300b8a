"""The incompressible sphere with fibres along its parallels."""

import numpy as np
from scipy.optimize import minimize_scalar


def best_affine_sphere(gamma: float, alpha: float, eta: float) -> tuple[float, float]:
    """The equator and pole radius of the spheroid of least energy among affine maps."""
    cosine, weights = np.polynomial.legendre.leggauss(60)

    def energy(equator: float) -> float:
        pole = equator**-2
        meridian = np.sqrt((equator * cosine) ** 2 + pole**2 * (1 - cosine**2))
        surface = gamma * equator * meridian + alpha * np.hypot(equator, meridian) + eta * equator
        return float((2 * equator**2 + pole**2 - 3) / 3 + weights @ surface)

    best = minimize_scalar(energy, bounds=(0.1, 3), method="bounded", options={"xatol": 1e-10})
    return float(best.x), float(best.x**-2)
