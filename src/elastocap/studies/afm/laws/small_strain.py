"""This module solves the contact of a tip with a bonded layer that has surface tension.

The strain is small, and μ = 1. The pressure within each contact radius follows from Galerkin's
method on Hankel transforms.

The solution holds for any axisymmetric tip, thickness, Poisson's ratio, tension and short-ranged
adhesion.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.special import eval_legendre

from elastocap.reference import layers
from elastocap.results.storage import Array
from elastocap.studies.afm.laws.rig import Rig
from elastocap.studies.afm.recording import NoFit

# These wavenumbers are multiplied by the contact radius. The compliance is so smooth that a spline
# through them is accurate to 1e-5.
WAVENUMBERS = np.geomspace(1e-5, layers.LAST_WAVENUMBER, 160)
# These radii are relative to the contact radius at unit depth on a half-space. Between them the
# force is interpolated to 1e-5.
CONTACT_RADII = np.geomspace(2e-3, 8, 36)
# The compliance is differentiated with this step in the logarithm of the contact radius.
RADIUS_STEP = 1e-4
PROFILE_POINTS = 200
# These are depths without adhesion, relative to that of the deepest state wanted. They reach far
# beyond it, since the trials of a fit do.
NON_ADHESIVE_DEPTHS = np.linspace(0, 2.2, 133)[1:] ** 2


class Loading(NamedTuple):
    """A Loading holds the states of a contact without adhesion, by their contact `radius`.

    At the same radius a work of adhesion W lifts the tip by √W times the `lift`.
    """

    radius: Array
    depth: Array
    force: Array
    stiffness: Array
    lift: Array


class Branch(NamedTuple):
    """A Branch holds the `depth` and the `force` of the stable states of an adhesive contact.

    `non_adhesive` holds the states without adhesion that have the same contact radii. `pull` is the
    depth without adhesion that gives the same contact radius as zero depth does with adhesion.
    """

    depth: Array
    force: Array
    non_adhesive: Loading
    pull: float

    def scale(self, depth: Array) -> Array:
        """Return the force without adhesion. It serves as a scale, since it is never zero."""
        return np.asarray(CubicSpline(self.depth, self.non_adhesive.force)(depth))


def branch(rig: Rig, tension: float, adhesion: float) -> Branch:
    """Return the stable states of the contact with this tension and work of adhesion.

    Adhesion pulls the tip back at a fixed radius, as in Johnson, Kendall and Roberts's law.
    """
    solved, sqrt_adhesion = loading(rig, tension), math.sqrt(adhesion)
    pull = (
        float(np.interp(sqrt_adhesion, solved.depth / solved.lift, solved.depth))
        if adhesion
        else 0.0
    )
    non_adhesive = loading_at(rig, tension, (1 + pull) * NON_ADHESIVE_DEPTHS)
    depth = non_adhesive.depth - sqrt_adhesion * non_adhesive.lift
    force = non_adhesive.force - sqrt_adhesion * non_adhesive.lift * non_adhesive.stiffness
    is_kept = np.arange(len(depth)) >= min(int(depth.argmin()), len(depth) - 2)
    is_kept[is_kept] = np.diff(np.maximum.accumulate(depth[is_kept]), prepend=-np.inf) > 0
    if is_kept.sum() < 2:
        raise NoFit("no law: adhesion outweighs the modulus beyond all measure")
    return Branch(
        depth[is_kept], force[is_kept], Loading(*(values[is_kept] for values in non_adhesive)), pull
    )


@cache
def _flexibilities() -> Array:
    """Return the flexibility matrix of the pressure modes on the unit disc, per wavenumber.

    The matrix of a body is the sum of these, each multiplied by k times the body's compliance at
    that one of the `WAVENUMBERS` k.
    """
    (k, weights), (transforms, _) = layers.wavenumber_rule(), layers.disc_pressures()
    spline = CubicSpline(np.log(WAVENUMBERS), np.eye(len(WAVENUMBERS)))
    node_weights = spline(np.log(k.clip(WAVENUMBERS[0]))).T * weights
    return np.stack([node_weights @ (transforms * transform).T for transform in transforms], axis=1)


@cache
def _disc_rule() -> tuple[Array, Array]:
    """Return quadrature radii on the unit disc, and the weights for the work of each pressure mode.

    The last radius is the rim.
    """
    points, weights = np.polynomial.legendre.leggauss(PROFILE_POINTS)
    angles = math.pi / 4 * (1 + points)
    r, root = np.sin(angles), np.cos(angles)
    smooth = eval_legendre(np.arange(layers.POLYNOMIALS)[:, None], 1 - 2 * r**2) * root
    inside = np.vstack([0 * r, 1 + 0 * r, 2 - 3 * r**2, smooth]) * r * weights * math.pi / 4
    return np.append(r, 1.0), np.column_stack([inside, np.eye(len(inside))[0]])


def _flexibility(rig: Rig, tension: float, radii: Array) -> Array:
    """Return the flexibility matrix of the pressure modes for each of the contact `radii`."""
    k, nu = WAVENUMBERS, rig.nu
    x = np.minimum(2 * k * rig.thickness / radii[:, None], 100.0)
    excess = np.where(x < 1e-2, x**3 / 6 * (1 + x**2 / 20), np.sinh(x) - x)
    resisting = (3 - 4 * nu) * np.cosh(x) + x**2 / 2 + 5 - 12 * nu + 8 * nu**2
    bulk = resisting / ((1 - nu) * (excess + (2 - 4 * nu) * np.sinh(x)))
    matrices = np.tensordot(1 / (bulk + tension / radii[:, None] * k), _flexibilities(), 1)
    return np.asarray(matrices * (1 + layers.REGULARISATION * np.eye(matrices.shape[1])))


@lru_cache(maxsize=32)
def loading(rig: Rig, tension: float) -> Loading:
    """Solve the contact without adhesion at many radii. The unit of length is about the depth."""
    a = CONTACT_RADII * (math.sqrt(rig.radius) + rig.width_per_height)
    r, weights = _disc_rule()
    heights, slopes = rig.profile(a[:, None] * r)
    flat, tip, tip_rate = weights.sum(axis=1), heights @ weights.T, (slopes * r) @ weights.T
    inner, outer = (_flexibility(rig, tension, a * math.exp(way * RADIUS_STEP)) for way in (-1, 1))
    loads = np.stack(np.broadcast_arrays(flat, tip), axis=2)
    pressures = np.linalg.solve((inner + outer) / 2, loads)
    punch = pressures[:, :, 0]
    # These are the forces that push the disc in by 1 and by the tip's height, divided by 2πa. Their
    # derivatives with respect to the radius follow.
    forces = np.einsum("n,anj->ja", flat, pressures)
    softening = np.einsum("an,anm,amj->ja", punch, (outer - inner) / (2 * RADIUS_STEP), pressures)
    flat_rate, curved_rate = forces - softening
    depth = (curved_rate + a * np.sum(punch * tip_rate, axis=1)) / flat_rate
    stiffness, curved = 2 * math.pi * a * forces
    states = Loading(a, depth, stiffness * depth - curved, stiffness, np.sqrt(2 * a / flat_rate))
    # A contact far wider than a layer is thick has an edge that the pressures cannot resolve.
    is_valid = (np.diff(depth, prepend=0) > 0) & (states.force > 0) & (flat_rate > 0)
    return Loading(*(values[np.logical_and.accumulate(is_valid)] for values in states))


@lru_cache(maxsize=32)
def _splines(rig: Rig, tension: float) -> tuple[CubicHermiteSpline, CubicSpline]:
    """Return splines of log force, and of log radius and log lift, against log depth."""
    known = loading(rig, tension)
    logs, power = np.log(known.depth), known.stiffness * known.depth / known.force
    others = CubicSpline(logs, np.log([known.radius, known.lift]), axis=1)
    return CubicHermiteSpline(logs, np.log(known.force), power), others


def loading_at(rig: Rig, tension: float, depth: Array) -> Loading:
    """Return the contact without adhesion at positive depths.

    Beyond the depths that were solved, each quantity goes on as a power of the depth.
    """
    forces, others = _splines(rig, tension)
    logs = np.log(depth)
    inside = logs.clip(forces.x[0], forces.x[-1])
    power = forces(inside, 1)
    force = np.exp(forces(inside) + power * (logs - inside))
    radius, lift = np.exp(others(inside) + others(inside, 1) * (logs - inside))
    return Loading(radius, depth, force, power * force / depth, lift)
