"""This module solves for drops and indenters on a layer with surface tension, at small strain.

The layer is incompressible and bonded at its base, and its shear modulus is 1. All solutions use
Hankel transforms, after Style and Dufresne (arXiv:1203.1654) and Hui et al. (arXiv:1409.7360).
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import j0, j1, jv, spherical_jn

type Array = np.ndarray[Any, Any]

# The integrals run up to this wavenumber, in units of the inverse of the loaded radius.
LAST_WAVENUMBER = 1280 * math.pi
# This many polynomials resolve the pressure to 1e-4, down to a tension of 0.01 times μ × radius.
POLYNOMIALS = 24
# The basis pressures are nearly linearly dependent. Without this relative shift of the diagonal,
# rounding would spoil the finite differences between radii.
REGULARISATION = 1e-9


class Contact(NamedTuple):
    """A Contact holds the contact radius, the depth and the force of an indenter in equilibrium."""

    radius: float
    depth: float
    force: float


@cache
def wavenumber_rule() -> tuple[Array, Array]:
    """Return the wavenumbers and weights of the quadrature rule for the Hankel integrals.

    The weights in the upper half of the range are doubled. That accounts for the rest of the
    integral, up to infinity, if the integrand decays as 1/k².
    """
    panel_ends = np.append(np.geomspace(1e-9, 2, 40), np.arange(1, 2561) * LAST_WAVENUMBER / 2560)
    panel_ends = np.sort(panel_ends)
    points, weights = np.polynomial.legendre.leggauss(6)
    k = (panel_ends[:-1, None] + np.diff(panel_ends)[:, None] * (1 + points) / 2).ravel()
    return k, (np.diff(panel_ends)[:, None] * weights / 2).ravel() * (1 + (k > LAST_WAVENUMBER / 2))


def _compliance(k: Array, tension: float, thickness: float) -> Array:
    """Return the displacement of the surface per unit pressure, at the wavenumbers `k`."""
    x = np.minimum(2 * k * thickness, 100.0)
    # At small x the series avoids the cancellation in sinh x − x.
    excess = np.where(x < 1e-2, x**3 / 6 * (1 + x**2 / 20), np.sinh(x) - x)
    return np.asarray(1 / (2 * k * (np.cosh(x) + x**2 / 2 + 1) / excess + tension * k**2))


def pinned_drop(r: float, radius: float, tension: float, thickness: float) -> float:
    """Return the height of the surface under a pinned drop, per unit surface tension of the drop.

    The drop has a contact angle of 90°, and the layer's shear modulus is 1.

    Args:
        r: The distance from the drop's axis at which the height is wanted.
        radius: The radius of the contact line.
        tension: The surface tension of the solid.
        thickness: The thickness of the layer.
    """
    k, weights = wavenumber_rule()
    load = j0(k) - 2 * j1(k) / k
    response = _compliance(k, tension / radius, thickness / radius)
    return float(weights @ (load * response * j0(k * r / radius) * k))


@cache
def disc_pressures() -> tuple[Array, Array]:
    """Return the Hankel transforms and the moments of a basis of pressures on the unit disc.

    The basis consists of a ring force at the edge, two pressures with the singularity of a crack,
    and Zernike's polynomials. Both arrays have one row for each pressure. The transforms are taken
    at the wavenumbers of `wavenumber_rule`, and the moments with 1 and with r².
    """
    k = wavenumber_rule()[0]
    smooth = [jv(2 * n + 1, k) / k for n in range(POLYNOMIALS)]
    moments = np.zeros((3 + POLYNOMIALS, 2))
    moments[:5] = [(1, 1), (1, 2 / 3), (0, -4 / 15), (1 / 2, 1 / 4), (0, -1 / 12)]
    return np.array([j0(k), spherical_jn(0, k), spherical_jn(2, k), *smooth]), moments


def _disc_forces(radius: float, tension: float, thickness: float) -> Array:
    """Return the two forces that push a disc of the surface in by 1, and by r²/2.

    The pressure under the disc is found by Galerkin's method.
    """
    (k, weights), (transforms, moments) = wavenumber_rule(), disc_pressures()
    response = _compliance(k, tension / radius, thickness / radius)
    flexibility = transforms * (weights * k * response) @ transforms.T
    flexibility += REGULARISATION * np.diag(flexibility.diagonal())
    forces = 2 * math.pi * np.linalg.solve(flexibility, moments[:, 0]) @ moments
    return np.asarray(forces * [radius, radius**3 / 2])


def punch_stiffness(tension: float = 0.0, thickness: float = math.inf) -> float:
    """Return the force per unit depth of a flat punch of radius 1, on a layer with μ = 1.

    Args:
        tension: The surface tension of the solid.
        thickness: The thickness of the layer. The default is a half-space.
    """
    return float(_disc_forces(1.0, tension, thickness)[0])


def sphere_contact(
    radius: float, tension: float = 0.0, adhesion: float = 0.0, thickness: float = math.inf
) -> Contact:
    """Return the equilibrium of a rigid sphere of radius 1 that has the given contact `radius`.

    The adhesion is of short range, as in the JKR theory. The other arguments are those of
    `sphere_at_depth`.
    """
    step = 1e-3 * radius
    inner, outer = (_disc_forces(radius + sign * step, tension, thickness) for sign in (-1, 1))
    flat, curved = _disc_forces(radius, tension, thickness)
    flat_slope, curved_slope = (outer - inner) / (2 * step)
    # The energy release rate equals the work of adhesion. It grows with the square of the distance
    # by which the sphere is lifted from the depth that it would have without adhesion.
    depth = curved_slope / flat_slope - math.sqrt(4 * math.pi * radius * adhesion / flat_slope)
    return Contact(radius, float(depth), float(flat * depth - curved))


def sphere_at_depth(
    depth: float, tension: float = 0.0, adhesion: float = 0.0, thickness: float = math.inf
) -> Contact:
    """Return the stable equilibrium of a rigid sphere of radius 1 on a layer with μ = 1.

    The result has the fields `radius` (of the contact), `depth` and `force`.

    Args:
        depth: The depth of indentation, which must not be negative.
        tension: The surface tension of the solid.
        adhesion: The work of adhesion.
        thickness: The thickness of the layer. The default is a half-space.
    """

    def excess(radius: float) -> float:
        return sphere_contact(radius, tension, adhesion, thickness).depth - depth

    high = 3 * (math.sqrt(depth) + adhesion ** (1 / 3))
    while excess(high / 2) > 0:
        high /= 2
    contact_radius = brentq(excess, high / 2, high, xtol=1e-7 * high)
    return sphere_contact(contact_radius, tension, adhesion, thickness)


def sphere_pull_off(adhesion: float, tension: float = 0.0, thickness: float = math.inf) -> Contact:
    """Return the equilibrium with the largest pull, for a rigid sphere of radius 1 and μ = 1.

    The result has the fields `radius` (of the contact), `depth` and `force`. A pull is a negative
    force.

    Args:
        adhesion: The work of adhesion.
        tension: The surface tension of the solid.
        thickness: The thickness of the layer. The default is a half-space.
    """

    def contact(exponent: float) -> Contact:
        return sphere_contact(
            adhesion ** (1 / 3) * math.exp(exponent), tension, adhesion, thickness
        )

    return contact(minimize_scalar(lambda exponent: contact(exponent).force, bounds=(-6, 1)).x)
