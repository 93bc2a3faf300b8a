"""Drops and indenters on an incompressible layer with surface tension, at small strain.

The layer is bonded at its base, and its shear modulus is 1. All is solved by Hankel transforms,
after Style and Dufresne (arXiv:1203.1654) and Hui et al. (arXiv:1409.7360).
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import j0, j1, jv, spherical_jn

type Array = np.ndarray[Any, Any]

# Integrals run to this wavenumber, in units of the loaded radius.
LAST_WAVENUMBER = 1280 * math.pi
# So many polynomials resolve the pressure to 1e-4 down to a tension of 0.01 radii.
POLYNOMIALS = 24
# The pressures are nearly dependent, and rounding would spoil differences between radii.
REGULARISATION = 1e-9


class Contact(NamedTuple):
    radius: float
    depth: float
    force: float


@cache
def wavenumber_rule() -> tuple[Array, Array]:
    """Wavenumbers and weights. The last half counts twice, for the rest of a 1/k² tail."""
    ends = np.append(np.geomspace(1e-9, 2, 40), np.arange(1, 2561) * LAST_WAVENUMBER / 2560)
    ends = np.sort(ends)
    points, weights = np.polynomial.legendre.leggauss(6)
    k = (ends[:-1, None] + np.diff(ends)[:, None] * (1 + points) / 2).ravel()
    return k, (np.diff(ends)[:, None] * weights / 2).ravel() * (1 + (k > LAST_WAVENUMBER / 2))


def _compliance(k: Array, tension: float, thickness: float) -> Array:
    """The displacement per pressure at the wavenumber k."""
    x = np.minimum(2 * k * thickness, 100.0)
    excess = np.where(x < 1e-2, x**3 / 6 * (1 + x**2 / 20), np.sinh(x) - x)
    return np.asarray(1 / (2 * k * (np.cosh(x) + x**2 / 2 + 1) / excess + tension * k**2))


def pinned_drop(r: float, radius: float, tension: float, thickness: float) -> float:
    """The height of the surface at `r` per tension of a drop that stands at a right angle."""
    k, weights = wavenumber_rule()
    load = j0(k) - 2 * j1(k) / k
    response = _compliance(k, tension / radius, thickness / radius)
    return float(weights @ (load * response * j0(k * r / radius) * k))


@cache
def disc_pressures() -> tuple[Array, Array]:
    """Pressures on the unit disc: their transforms, and their moments with 1 and r².

    They are a ring force, two with a crack's singularity, and Zernike's polynomials.
    """
    k = wavenumber_rule()[0]
    smooth = [jv(2 * n + 1, k) / k for n in range(POLYNOMIALS)]
    moments = np.zeros((3 + POLYNOMIALS, 2))
    moments[:5] = [(1, 1), (1, 2 / 3), (0, -4 / 15), (1 / 2, 1 / 4), (0, -1 / 12)]
    return np.array([j0(k), spherical_jn(0, k), spherical_jn(2, k), *smooth]), moments


def _held_disc(radius: float, tension: float, thickness: float) -> Array:
    """The forces that push a disc of the surface in by 1, and by r²/2. By Galerkin's method."""
    (k, weights), (transforms, moments) = wavenumber_rule(), disc_pressures()
    response = _compliance(k, tension / radius, thickness / radius)
    flexibility = transforms * (weights * k * response) @ transforms.T
    flexibility += REGULARISATION * np.diag(flexibility.diagonal())
    forces = 2 * math.pi * np.linalg.solve(flexibility, moments[:, 0]) @ moments
    return np.asarray(forces * [radius, radius**3 / 2])


def punch_stiffness(tension: float = 0.0, thickness: float = math.inf) -> float:
    """The force per depth of a flat punch of radius 1."""
    return float(_held_disc(1.0, tension, thickness)[0])


def sphere_contact(
    radius: float, tension: float = 0.0, adhesion: float = 0.0, thickness: float = math.inf
) -> Contact:
    """The equilibrium of a sphere of radius 1 with this contact `radius`, for short adhesion."""
    step = 1e-3 * radius
    inner, outer = (_held_disc(radius + way * step, tension, thickness) for way in (-1, 1))
    flat, curved = _held_disc(radius, tension, thickness)
    flat_slope, curved_slope = (outer - inner) / (2 * step)
    # The energy release rate grows with the square of the lift from the depth without adhesion.
    depth = curved_slope / flat_slope - math.sqrt(4 * math.pi * radius * adhesion / flat_slope)
    return Contact(radius, float(depth), float(flat * depth - curved))


def sphere_at_depth(
    depth: float, tension: float = 0.0, adhesion: float = 0.0, thickness: float = math.inf
) -> Contact:
    """That sphere's stable equilibrium at a `depth` which is not negative."""

    def excess(radius: float) -> float:
        return sphere_contact(radius, tension, adhesion, thickness).depth - depth

    high = 3 * (math.sqrt(depth) + adhesion ** (1 / 3))
    while excess(high / 2) > 0:
        high /= 2
    found = brentq(excess, high / 2, high, xtol=1e-7 * high)
    return sphere_contact(found, tension, adhesion, thickness)


def sphere_pull_off(adhesion: float, tension: float = 0.0, thickness: float = math.inf) -> Contact:
    """That sphere's equilibrium with the largest pull."""

    def contact(exponent: float) -> Contact:
        return sphere_contact(
            adhesion ** (1 / 3) * math.exp(exponent), tension, adhesion, thickness
        )

    return contact(minimize_scalar(lambda e: contact(e).force, bounds=(-6, 1)).x)
