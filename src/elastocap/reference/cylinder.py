"""The neo-Hookean cylinder with surface energy γĴ + α‖F̂‖ and ends that slide radially."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh
from scipy.optimize import brentq, fsolve

_TERMS = 14


def _radius(stretch: float, gamma: float, alpha: float, kappa: float) -> float:
    if math.isinf(kappa):
        return float(stretch**-0.5)

    def radial_balance(a: float) -> float:
        bulk = a - 1 / a + kappa / 2 * (a**3 * stretch**2 - 1 / a)
        return bulk + gamma * stretch + alpha * a / math.hypot(a, stretch)

    return float(brentq(radial_balance, 1e-9, 2 + 2 / stretch, xtol=1e-15))


def _volumetric_slope(a: float, stretch: float, gamma: float, alpha: float) -> float:
    """h′(J) for the energy F:F/2 + h(J), from radial equilibrium. It holds for any κ."""
    return -(a + gamma * stretch + alpha * a / math.hypot(a, stretch)) / (a * stretch)


def homogeneous_cylinder(
    stretch: float, gamma: float, alpha: float = 0.0, kappa: float = 4.0
) -> tuple[float, float]:
    """The radius and the axial force of the uniform state."""
    a = _radius(stretch, gamma, alpha, kappa)
    bulk = stretch + _volumetric_slope(a, stretch, gamma, alpha) * a**2
    return a, math.pi * (bulk + 2 * gamma * a + 2 * alpha * stretch / math.hypot(a, stretch))


def _stiffness(k: float, stretch: float, gamma: float, alpha: float, kappa: float) -> float:
    """The least second variation for u = f(R) cos kZ, w = g(R) sin kZ / k, by a Ritz method.

    At k = 0 it is the Hessian of the uniform state's energy in radius and stretch.
    """
    a, lam = _radius(stretch, gamma, alpha, kappa), stretch
    terms = _TERMS if k else 1
    points, weights = legendre.leggauss(2 * _TERMS + 2)
    R = np.append((points + 1) / 2, 1.0)[:, None]
    weights = np.append(weights / 2, 0.0)[:, None] * R

    def even(derivative: int) -> np.ndarray:
        """A derivative in s = 2R² − 1 of the Legendre polynomials of s."""
        return legendre.legval(2 * R[:, 0] ** 2 - 1, legendre.legder(np.eye(terms), derivative)).T

    P, dP, ddP = even(0), even(1), even(2)
    hoop, radial = P, P + 4 * R**2 * dP
    if math.isinf(kappa):
        axial, axial_slope = -lam / a * (radial + hoop), -lam / a * (16 * R * dP + 16 * R**3 * ddP)
    else:
        # The slope is of order k, which keeps long waves well conditioned.
        scale = np.where(np.arange(terms) > 0, min(k, 1), 1)
        hoop, radial = np.hstack([hoop, 0 * P]), np.hstack([radial, 0 * P])
        axial, axial_slope = np.hstack([0 * P, P * scale]), np.hstack([0 * P, 4 * R * dP * scale])
    tilt, shear = -k * R * hoop, axial_slope / (k or 1)

    def inner(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.asarray((u.T @ (weights * v) + v.T @ (weights * u)) / 2)

    gradient = sum(inner(u, u) for u in (radial, hoop, axial, tilt, shear))
    minors = lam * inner(radial, hoop) + a * inner(axial, radial + hoop) - a * inner(tilt, shear)
    K = gradient + 2 * _volumetric_slope(a, lam, gamma, alpha) * minors
    if not math.isinf(kappa):
        J, dJ = a**2 * lam, a * lam * (radial + hoop) + a**2 * axial
        K = K + (1 / J**2 + kappa / 2 * (1 + 1 / J**2)) * inner(dJ, dJ)
    f, e, n = hoop[-1], axial[-1], math.hypot(a, lam)
    along = a * f + lam * e
    K = K + gamma * (np.outer(f, e) + np.outer(e, f) + a * k**2 / lam * np.outer(f, f))
    K = K + alpha / n * (
        (1 + k**2) * np.outer(f, f) + np.outer(e, e) - np.outer(along, along) / n**2
    )
    return float(eigh(K, gradient, eigvals_only=True, subset_by_index=[0, 0])[0])


def _first_root(function: Callable[[float], float]) -> float:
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
    """Whether the uniform state resists half a wave."""
    return _stiffness(math.pi / length, stretch, gamma, alpha, kappa) > 0


def cylinder_onset(
    stretch: float = 1.0, alpha: float = 0.0, kappa: float = 4.0, length: float = math.inf
) -> float:
    """The γ at which the uniform state loses stability to half a wave; inf if none up to 1000."""
    return _first_root(lambda gamma: _stiffness(math.pi / length, stretch, gamma, alpha, kappa))


def maxwell_stretches(gamma: float) -> tuple[float, float]:
    """The axial stretches of bead and neck that coexist in an incompressible cylinder."""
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
