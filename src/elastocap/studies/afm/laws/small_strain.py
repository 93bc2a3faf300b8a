"""A tip on a bonded layer with surface tension, at small strain and with μ = 1.

The pressure within each contact radius follows from Galerkin's method on Hankel transforms.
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

# Per contact radius. The compliance is so smooth that a spline through these has it to 1e-5.
WAVENUMBERS = np.geomspace(1e-5, layers.LAST_WAVENUMBER, 160)
# In those of the unit depth on a half-space. Between them the force is interpolated to 1e-5.
CONTACT_RADII = np.geomspace(2e-3, 8, 36)
# In its logarithm, the step of the compliance's derivative by the contact radius.
RADIUS_STEP = 1e-4
PROFILE_POINTS = 200
# Of the depth without adhesion, per that of the deepest state wanted. Trials of a fit stray so far.
PLAIN_DEPTHS = np.linspace(0, 2.2, 133)[1:] ** 2


class Loading(NamedTuple):
    """The states of a contact without adhesion, by their contact `radius`.

    At the same radius a work of adhesion W lifts the tip by √W times the `lift`.
    """

    radius: Array
    depth: Array
    force: Array
    stiffness: Array
    lift: Array


class Branch(NamedTuple):
    """The stable states by their `depth`, each with the `plain` one that is as wide.

    That has no adhesion. At no depth, it lies at the depth `pull`.
    """

    depth: Array
    force: Array
    plain: Loading
    pull: float

    def scale(self, depth: Array) -> Array:
        """The plain force, which unlike the force itself does not pass through zero."""
        return np.asarray(CubicSpline(self.depth, self.plain.force)(depth))


def branch(rig: Rig, tension: float, adhesion: float) -> Branch:
    """Adhesion pulls the tip back at a fixed radius, as in Johnson, Kendall and Roberts's law."""
    known, root = loading(rig, tension), math.sqrt(adhesion)
    pull = float(np.interp(root, known.depth / known.lift, known.depth)) if adhesion else 0.0
    plain = loading_at(rig, tension, (1 + pull) * PLAIN_DEPTHS)
    depth = plain.depth - root * plain.lift
    force = plain.force - root * plain.lift * plain.stiffness
    is_kept = np.arange(len(depth)) >= min(int(depth.argmin()), len(depth) - 2)
    is_kept[is_kept] = np.diff(np.maximum.accumulate(depth[is_kept]), prepend=-np.inf) > 0
    if is_kept.sum() < 2:
        raise NoFit("no law: adhesion outweighs the modulus beyond all measure")
    return Branch(depth[is_kept], force[is_kept], Loading(*(own[is_kept] for own in plain)), pull)


@cache
def _flexibilities() -> Array:
    """Of the pressures on the unit disc, by the value of k times the compliance at each k."""
    (k, weights), (transforms, _) = layers.wavenumber_rule(), layers.disc_pressures()
    spline = CubicSpline(np.log(WAVENUMBERS), np.eye(len(WAVENUMBERS)))
    shares = spline(np.log(k.clip(WAVENUMBERS[0]))).T * weights
    return np.stack([shares @ (transforms * own).T for own in transforms], axis=1)


@cache
def _disc_rule() -> tuple[Array, Array]:
    """Radii, and by pressure the weights with which it does work. The last radius is the rim."""
    points, weights = np.polynomial.legendre.leggauss(PROFILE_POINTS)
    angles = math.pi / 4 * (1 + points)
    r, root = np.sin(angles), np.cos(angles)
    smooth = eval_legendre(np.arange(layers.POLYNOMIALS)[:, None], 1 - 2 * r**2) * root
    inside = np.vstack([0 * r, 1 + 0 * r, 2 - 3 * r**2, smooth]) * r * weights * math.pi / 4
    return np.append(r, 1.0), np.column_stack([inside, np.eye(len(inside))[0]])


def _flexibility(rig: Rig, tension: float, radii: Array) -> Array:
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
    # Over 2πa, the forces that push the disc in by 1 and by the tip's height; and their rates.
    forces = np.einsum("n,anj->ja", flat, pressures)
    softening = np.einsum("an,anm,amj->ja", punch, (outer - inner) / (2 * RADIUS_STEP), pressures)
    flat_rate, curved_rate = forces - softening
    depth = (curved_rate + a * np.sum(punch * tip_rate, axis=1)) / flat_rate
    stiffness, curved = 2 * math.pi * a * forces
    found = Loading(a, depth, stiffness * depth - curved, stiffness, np.sqrt(2 * a / flat_rate))
    # A contact far wider than a layer is thick has an edge that the pressures cannot resolve.
    is_sound = (np.diff(depth, prepend=0) > 0) & (found.force > 0) & (flat_rate > 0)
    return Loading(*(own[np.logical_and.accumulate(is_sound)] for own in found))


@lru_cache(maxsize=32)
def _splines(rig: Rig, tension: float) -> tuple[CubicHermiteSpline, CubicSpline]:
    """Return the logarithms of the force, and of the radius and lift, by that of the depth."""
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
