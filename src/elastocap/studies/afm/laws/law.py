"""The force of a tip at any depth: theory at small strain, corrected by finite elements."""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.interpolate import CubicSpline

from elastocap.results.storage import Array
from elastocap.studies.afm.laws.large_strain import Correction, correction
from elastocap.studies.afm.laws.rig import Material, Rig
from elastocap.studies.afm.laws.small_strain import Branch, branch, loading_at

# In a sphere's radii and a layer's thicknesses, how deep the finite elements go in good time.
DEEPEST_RADII, DEEPEST_THICKNESS = 2.0, 0.7
# The factor between the depths that are solved. A sharp tip has enough cells only near the end.
ROUND_SPACING, SHARP_SPACING = 2.0, math.sqrt(2)
# Tensions are solved where ℓ/(ℓ + a) has these values, for ℓ = Υ/μ and the contact radius a.
TENSE_SHARES = np.array([0, 0.35, 0.7, 0.95])
# Likewise adhesions, by their lift per the depth. The correction is nearly linear in both.
LIFTS = np.array([0, 0.5, 1, 2, 4, 8, 16])


class ForceLaw(Protocol):
    def force(self, depth: Array, material: Material) -> Array:
        """Return the force at each depth, while the tip touches."""


class Textbook(NamedTuple):
    """Hertz's law, or Sneddon's for a cone, which know only the modulus."""

    rig: Rig

    def force(self, depth: Array, material: Material) -> Array:
        return self.rig.textbook_force(depth, material)


class _Path(NamedTuple):
    """The `force` by the depth, which the finite elements have solved up to the `reach`."""

    force: CubicSpline
    reach: float
    linear: Branch


def deepest(rig: Rig) -> float:
    """Return the greatest depth for which there is a law."""
    by_tip = DEEPEST_RADII * rig.radius if rig.half_angle is None else math.inf
    return min(by_tip, DEEPEST_THICKNESS * rig.thickness)


def _around(value: float, nodes: Array) -> list[tuple[float, float]]:
    """Return the weight and the value of each node between which `value` is interpolated."""
    weights = (np.interp(value, nodes, own) for own in np.eye(len(nodes)))
    return [
        (float(weight), float(node)) for weight, node in zip(weights, nodes, strict=True) if weight
    ]


def _spacing(rig: Rig) -> float:
    return ROUND_SPACING if rig.half_angle is None else SHARP_SPACING


def _rigs_around(rig: Rig) -> list[tuple[float, Rig]]:
    """Return the rigs that are solved in place of one whose thickness varies, with their weights.

    The unit of length is tied to the radius or to the thickness, so one of the two is a node.
    """

    def around(value: float, node: float, spacing: float) -> list[tuple[float, float]]:
        if not value:
            return [(1.0, 0.0)]
        place = round(math.log(value / node, spacing), 5)
        powers = _around(place, math.floor(place) + np.arange(2))
        return [(weight, node * spacing**power) for weight, power in powers]

    if not rig.varies:
        return [(1.0, rig)]
    return [
        (first * second, Rig(radius, rig.half_angle, thickness, rig.nu).per(1.0))
        for first, radius in around(rig.radius, 1 / DEEPEST_RADII, ROUND_SPACING)
        for second, thickness in around(rig.thickness, 1 / DEEPEST_THICKNESS, _spacing(rig))
    ]


def _blend(rig: Rig, tension: float, adhesion: float) -> list[tuple[float, Correction]]:
    """Return the solved cases around this tension and adhesion, with their weights."""

    def lift(own: float) -> float:
        return float(loading_at(rig, own, np.ones(1)).lift[0]) if adhesion else 1.0

    contact = float(loading_at(rig, 0.0, np.ones(1)).radius[0]) if tension else 1.0
    lifts, found = _around(math.sqrt(adhesion) * lift(tension), LIFTS), []
    for weight, share in _around(tension / (tension + contact), TENSE_SHARES):
        own = contact * share / (1 - share)
        found += [
            (weight * w, correction(rig, own, (lifted / lift(own)) ** 2)) for w, lifted in lifts
        ]
    return found


@lru_cache(maxsize=64)
def _path(rig: Rig, tension: float, adhesion: float, is_finite: bool) -> _Path:
    linear = branch(rig, tension, adhesion)
    blend = [
        (share * weight, solved)
        for share, other in (_rigs_around(rig) if is_finite else [])
        for weight, solved in _blend(other, tension, adhesion)
    ]
    added = sum(weight * solved.at(linear.depth) for weight, solved in blend) * linear.plain.force
    reach = min((solved.last for _, solved in blend), default=math.inf)
    return _Path(CubicSpline(linear.depth, linear.force + added), reach, linear)


class Law(NamedTuple):
    """The force of a tip at depths up to the `unit`: at large strain if the law `is_finite`."""

    rig: Rig
    unit: float
    is_finite: bool

    @classmethod
    def reaching(cls, rig: Rig, depth: float, is_finite: bool) -> "Law":
        """Return a law for this depth. It has one of a few units, so that curves share solves."""
        spacing = _spacing(rig)
        top = deepest(rig) if deepest(rig) < math.inf else 1.0
        steps = max(math.floor(math.log(top / depth, spacing)), 0)
        return cls(rig, top / spacing**steps, is_finite)

    def _path(self, material: Material) -> _Path:
        per_length = self.rig.shear_modulus(material.E) * self.unit
        tension, adhesion = material.tension / per_length, material.adhesion / per_length
        return _path(self.rig.per(self.unit), tension, adhesion, self.is_finite)

    def force(self, depth: Array, material: Material) -> Array:
        spline = self._path(material).force
        inside = (depth / self.unit).clip(*spline.x[[0, -1]])
        beyond = (depth / self.unit - inside).clip(0) * spline(spline.x[-1], 1)
        return np.asarray(self._unit_force(material) * (spline(inside) + beyond))

    def _unit_force(self, material: Material) -> float:
        return self.rig.shear_modulus(material.E) * self.unit**2

    def pull_off(self, material: Material) -> tuple[float, float]:
        """Return the depth and the size of the greatest pull, at small strain."""
        linear = self._path(material).linear
        depth, force = linear.depth[linear.force.argmin()], linear.force.min()
        return float(self.unit * depth), float(-self._unit_force(material) * force)

    def contact_radius(self, depth: float, material: Material) -> float:
        """Return the radius of the contact at this depth, at small strain."""
        linear = self._path(material).linear
        return self.unit * float(np.interp(depth / self.unit, linear.depth, linear.plain.radius))

    def force_at_radius(self, radius: float, material: Material) -> float:
        """Return the force that holds a contact of this radius, at small strain.

        It is -inf for a contact narrower than at the greatest pull, and inf for a very wide one.
        """
        linear = self._path(material).linear
        wider = slice(linear.force.argmin(), None)
        known = linear.plain.radius[wider], linear.force[wider]
        force = np.interp(radius / self.unit, *known, left=-math.inf, right=math.inf)
        return self._unit_force(material) * float(force)

    def reach(self, material: Material) -> float:
        """Return the greatest depth that the finite elements have solved."""
        return self.unit * min(self._path(material).reach, 1.0)
