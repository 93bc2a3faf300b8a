"""This module solves for the uniform state of a neo-Hookean cylinder, and for its stability.

The surface has the energy γĴ + α‖F̂‖, and the ends slide radially. Units are μ = R = 1.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh
from scipy.optimize import brentq, fsolve

# The Ritz method uses this many polynomials for each component of the displacement.
_RITZ_TERMS = 14


def _radius(stretch: float, gamma: float, alpha: float, kappa: float) -> float:
    """Return the deformed radius of the uniform state, from radial equilibrium."""
    if math.isinf(kappa):
        return float(stretch**-0.5)

    def radial_balance(a: float) -> float:
        bulk = a - 1 / a + kappa / 2 * (a**3 * stretch**2 - 1 / a)
        return bulk + gamma * stretch + alpha * a / math.hypot(a, stretch)

    return float(brentq(radial_balance, 1e-9, 2 + 2 / stretch, xtol=1e-15))


def _volumetric_slope(a: float, stretch: float, gamma: float, alpha: float) -> float:
    """Return h′(J) for the bulk energy F:F/2 + h(J), in the uniform state of radius `a`.

    The value follows from radial equilibrium, so it holds for any κ, including an infinite one.
    """
    return -(a + gamma * stretch + alpha * a / math.hypot(a, stretch)) / (a * stretch)


def homogeneous_cylinder(
    stretch: float, gamma: float, alpha: float = 0.0, kappa: float = 4.0
) -> tuple[float, float]:
    """Return the deformed radius and the axial force of a uniformly stretched cylinder.

    Args:
        stretch: The axial stretch.
        gamma: The surface tension γ/(μR).
        alpha: The surface modulus α/(μR).
        kappa: The volumetric modulus κ/μ, which is `math.inf` for an incompressible solid.
    """
    a = _radius(stretch, gamma, alpha, kappa)
    bulk = stretch + _volumetric_slope(a, stretch, gamma, alpha) * a**2
    return a, math.pi * (bulk + 2 * gamma * a + 2 * alpha * stretch / math.hypot(a, stretch))


def _lowest_eigenvalue(k: float, stretch: float, gamma: float, alpha: float, kappa: float) -> float:
    """Return the smallest eigenvalue of the second variation at the axial wavenumber `k`.

    The uniform state is stable to such waves if the value is positive. The perturbation has the
    radial part u = f(R) cos kZ and the axial part w = g(R) sin kZ / k, and a Ritz method expands f
    and g in polynomials. The eigenvalue is relative to the squared norm of the perturbation's
    gradient. At k = 0 the second variation is the Hessian of the uniform state's energy with
    respect to radius and stretch.
    """
    a, lam = _radius(stretch, gamma, alpha, kappa), stretch
    terms = _RITZ_TERMS if k else 1
    points, weights = legendre.leggauss(2 * _RITZ_TERMS + 2)
    # A last point at R = 1, with no weight, supplies the values on the surface.
    R = np.append((points + 1) / 2, 1.0)[:, None]
    weights = np.append(weights / 2, 0.0)[:, None] * R

    def even(derivative: int) -> np.ndarray:
        """Return a derivative in s = 2R² − 1 of each Legendre polynomial of s, at all points R."""
        return legendre.legval(2 * R[:, 0] ** 2 - 1, legendre.legder(np.eye(terms), derivative)).T

    P, dP, ddP = even(0), even(1), even(2)
    # These arrays hold components of the perturbation's gradient, with a column per Ritz function.
    hoop, radial = P, P + 4 * R**2 * dP
    if math.isinf(kappa):
        axial, axial_slope = -lam / a * (radial + hoop), -lam / a * (16 * R * dP + 16 * R**3 * ddP)
    else:
        # The radial slope of g is of order k. Scaling by k keeps long waves well conditioned.
        scale = np.where(np.arange(terms) > 0, min(k, 1), 1)
        hoop, radial = np.hstack([hoop, 0 * P]), np.hstack([radial, 0 * P])
        axial, axial_slope = np.hstack([0 * P, P * scale]), np.hstack([0 * P, 4 * R * dP * scale])
    tilt, shear = -k * R * hoop, axial_slope / (k or 1)

    def inner(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the symmetrised matrix of the integrals of u v R dR, for all pairs of columns."""
        return np.asarray((u.T @ (weights * v) + v.T @ (weights * u)) / 2)

    gradient = sum(inner(u, u) for u in (radial, hoop, axial, tilt, shear))
    minors = lam * inner(radial, hoop) + a * inner(axial, radial + hoop) - a * inner(tilt, shear)
    K = gradient + 2 * _volumetric_slope(a, lam, gamma, alpha) * minors
    if not math.isinf(kappa):
        J, dJ = a**2 * lam, a * lam * (radial + hoop) + a**2 * axial
        K = K + (1 / J**2 + kappa / 2 * (1 + 1 / J**2)) * inner(dJ, dJ)
    # The surface energies depend on the hoop and axial components at R = 1.
    f, e, n = hoop[-1], axial[-1], math.hypot(a, lam)
    along = a * f + lam * e
    K = K + gamma * (np.outer(f, e) + np.outer(e, f) + a * k**2 / lam * np.outer(f, f))
    K = K + alpha / n * (
        (1 + k**2) * np.outer(f, f) + np.outer(e, e) - np.outer(along, along) / n**2
    )
    return float(eigh(K, gradient, eigvals_only=True, subset_by_index=[0, 0])[0])


def _first_root(function: Callable[[float], float]) -> float:
    """Return the smallest γ at which `function` is not positive, or infinity if none up to 1000."""
    grid = np.append(0, np.geomspace(0.1, 1e3, 300))
    if function(0.0) <= 0:
        return 0.0
    for index, gamma in enumerate(grid[1:]):
        if function(gamma) <= 0:
            return float(brentq(function, grid[index], gamma, xtol=1e-13))
    return math.inf


def uniform_cylinder_is_stable(
    stretch: float, gamma: float, alpha: float = 0.0, kappa: float = 4.0, length: float = math.inf
) -> bool:
    """Return whether the uniform state is stable to half a wave over the cylinder's length.

    Args:
        stretch: The axial stretch.
        gamma: The surface tension γ/(μR).
        alpha: The surface modulus α/(μR).
        kappa: The volumetric modulus κ/μ, which is `math.inf` for an incompressible solid.
        length: The undeformed length L/R.
    """
    return _lowest_eigenvalue(math.pi / length, stretch, gamma, alpha, kappa) > 0


def cylinder_onset(
    stretch: float = 1.0, alpha: float = 0.0, kappa: float = 4.0, length: float = math.inf
) -> float:
    """Return the surface tension γ/(μR) at which the uniform cylinder becomes unstable.

    The mode is half a wave over the cylinder's length. The result is infinite if the cylinder is
    stable up to γ/(μR) = 1000.

    Args:
        stretch: The axial stretch.
        alpha: The surface modulus α/(μR).
        kappa: The volumetric modulus κ/μ, which is `math.inf` for an incompressible solid.
        length: The undeformed length L/R.
    """
    return _first_root(
        lambda gamma: _lowest_eigenvalue(math.pi / length, stretch, gamma, alpha, kappa)
    )


def maxwell_stretches(gamma: float) -> tuple[float, float]:
    """Return the axial stretches of the bead and the neck that coexist in a long cylinder.

    The cylinder is incompressible, and the stretches follow from Maxwell's common tangent to its
    energy. `gamma` is the surface tension γ/(μR). A `ValueError` is raised unless it exceeds √32.
    """
    if gamma <= math.sqrt(32):
        raise ValueError("bead and neck coexist only for gamma > sqrt(32)")

    def energy(lam: float) -> float:
        return (lam**2 + 2 / lam) / 2 + 2 * gamma * math.sqrt(lam)

    def force(lam: float) -> float:
        return lam - 1 / lam**2 + gamma / math.sqrt(lam)

    def common_tangent(logs: np.ndarray) -> list[float]:
        bead, neck = np.exp(logs)
        chord = (energy(neck) - energy(bead)) / (neck - bead)
        return [(force(bead) - chord) / (neck - bead), (force(neck) - chord) / (neck - bead)]

    spread = 2 / math.sqrt(3) * math.acosh(gamma / math.sqrt(32))
    bead, neck = np.exp(fsolve(common_tangent, math.log(2) / 3 + np.array([-spread, spread])))
    return float(bead), float(neck)
