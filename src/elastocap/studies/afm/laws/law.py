"""This module gives the force of a tip by small-strain theory, corrected by finite elements.

The correction for large strain is solved in dimensionless form, at depths a factor of 2 apart (√2
for a sharp tip), and at a few tensions and adhesions, between which it is nearly linear. Each curve
uses the solutions around it, which are kept in the cache folder. A pyramid counts as a cone, whose
angle comes from the boundary elements of `reference.pyramids`.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.interpolate import CubicSpline

from elastocap.results.storage import Array
from elastocap.studies.afm.laws.large_strain import Correction, correction
from elastocap.studies.afm.laws.rig import Material, Rig
from elastocap.studies.afm.laws.small_strain import Branch, branch, loading_at

# The finite elements reach these depths in good time, in a sphere's radii and a layer's
# thicknesses.
DEEPEST_RADII, DEEPEST_THICKNESS = 2.0, 0.7
# Successive solved depths differ by these factors. Those of a sharp tip lie closer, since it has
# enough cells in contact only near the greatest depth.
ROUND_SPACING, SHARP_SPACING = 2.0, math.sqrt(2)
# Tensions are solved where ℓ/(ℓ + a) has these values, for ℓ = Υ/μ and the contact radius a.
TENSION_RATIOS = np.array([0, 0.35, 0.7, 0.95])
# Adhesions are solved where the lift of the tip (see `Loading`), divided by the depth, has these
# values. The correction is nearly linear in both this ratio and the one for the tension.
LIFTS = np.array([0, 0.5, 1, 2, 4, 8, 16])


class ForceLaw(Protocol):
    """A ForceLaw gives the force of a tip as a function of its depth."""

    def force(self, depth: Array, material: Material) -> Array:
        """Return the force at each depth, while the tip touches."""


class Textbook(NamedTuple):
    """A Textbook law is Hertz's, or Sneddon's for a cone. It depends only on the modulus."""

    rig: Rig

    def force(self, depth: Array, material: Material) -> Array:
        return self.rig.textbook_force(depth, material)


class _Path(NamedTuple):
    """A _Path holds the dimensionless `force` as a spline in the depth.

    The finite elements have solved it up to the depth `reach`. `linear` is the small-strain branch.
    """

    force: CubicSpline
    reach: float
    linear: Branch


def deepest(rig: Rig) -> float:
    """Return the greatest depth for which there is a law."""
    by_tip = DEEPEST_RADII * rig.radius if rig.half_angle is None else math.inf
    return min(by_tip, DEEPEST_THICKNESS * rig.thickness)


def _interpolation_weights(value: float, nodes: Array) -> list[tuple[float, float]]:
    """Return the weight and the value of each node between which `value` is interpolated."""
    weights = (np.interp(value, nodes, unit_vector) for unit_vector in np.eye(len(nodes)))
    return [
        (float(weight), float(node)) for weight, node in zip(weights, nodes, strict=True) if weight
    ]


def _spacing(rig: Rig) -> float:
    """Return the factor between successive depths that are solved for this tip."""
    return ROUND_SPACING if rig.half_angle is None else SHARP_SPACING


def _rigs_around(rig: Rig) -> list[tuple[float, Rig]]:
    """Return the rigs that are solved in place of one whose thickness varies, with their weights.

    The unit of length is tied to the radius or to the thickness, so one of the two is a node.
    """

    def around(value: float, node: float, spacing: float) -> list[tuple[float, float]]:
        """Return the weights and values of the powers of `spacing` times `node` around `value`."""
        if not value:
            return [(1.0, 0.0)]
        place = round(math.log(value / node, spacing), 5)
        powers = _interpolation_weights(place, math.floor(place) + np.arange(2))
        return [(weight, node * spacing**power) for weight, power in powers]

    if not rig.varies:
        return [(1.0, rig)]
    return [
        (first * second, Rig(radius, rig.half_angle, thickness, rig.nu).in_units_of(1.0))
        for first, radius in around(rig.radius, 1 / DEEPEST_RADII, ROUND_SPACING)
        for second, thickness in around(rig.thickness, 1 / DEEPEST_THICKNESS, _spacing(rig))
    ]


def _weighted_corrections(
    rig: Rig, tension: float, adhesion: float
) -> list[tuple[float, Correction]]:
    """Return the solved cases around this tension and adhesion, with their weights."""

    def lift(surface_tension: float) -> float:
        """Return the lift per √W at unit depth for a tension, or 1 if there is no adhesion."""
        return float(loading_at(rig, surface_tension, np.ones(1)).lift[0]) if adhesion else 1.0

    contact = float(loading_at(rig, 0.0, np.ones(1)).radius[0]) if tension else 1.0
    lifts, corrections = _interpolation_weights(math.sqrt(adhesion) * lift(tension), LIFTS), []
    for weight, ratio in _interpolation_weights(tension / (tension + contact), TENSION_RATIOS):
        node_tension = contact * ratio / (1 - ratio)
        corrections += [
            (
                weight * lift_weight,
                correction(rig, node_tension, (node_lift / lift(node_tension)) ** 2),
            )
            for lift_weight, node_lift in lifts
        ]
    return corrections


@lru_cache(maxsize=64)
def _path(rig: Rig, tension: float, adhesion: float, large_strain: bool) -> _Path:
    """Return the force against the depth, in units in which μ and the greatest depth are 1."""
    linear = branch(rig, tension, adhesion)
    blend = [
        (rig_weight * weight, solved_case)
        for rig_weight, other in (_rigs_around(rig) if large_strain else [])
        for weight, solved_case in _weighted_corrections(other, tension, adhesion)
    ]
    added = (
        sum(weight * solved_case.at(linear.depth) for weight, solved_case in blend)
        * linear.non_adhesive.force
    )
    reach = min((solved_case.last for _, solved_case in blend), default=math.inf)
    return _Path(CubicSpline(linear.depth, linear.force + added), reach, linear)


class Law(NamedTuple):
    """A Law gives the force of a tip at depths up to its `unit` of length.

    If `large_strain` is true, the law includes the correction from finite elements.
    """

    rig: Rig
    unit: float
    large_strain: bool

    @classmethod
    def for_depth(cls, rig: Rig, depth: float, large_strain: bool) -> "Law":
        """Return a law for this depth. It has one of a few units, so that curves share solves."""
        spacing = _spacing(rig)
        top = deepest(rig) if deepest(rig) < math.inf else 1.0
        steps = max(math.floor(math.log(top / depth, spacing)), 0)
        return cls(rig, top / spacing**steps, large_strain)

    def _path(self, material: Material) -> _Path:
        """Return the dimensionless force curve for a material."""
        per_length = self.rig.shear_modulus(material.E) * self.unit
        tension, adhesion = material.tension / per_length, material.adhesion / per_length
        return _path(self.rig.in_units_of(self.unit), tension, adhesion, self.large_strain)

    def force(self, depth: Array, material: Material) -> Array:
        """Return the force at each depth, extrapolated linearly beyond the tabulated depths."""
        spline = self._path(material).force
        inside = (depth / self.unit).clip(*spline.x[[0, -1]])
        beyond = (depth / self.unit - inside).clip(0) * spline(spline.x[-1], 1)
        return np.asarray(self._unit_force(material) * (spline(inside) + beyond))

    def _unit_force(self, material: Material) -> float:
        """Return the force that is 1 in the dimensionless force curve."""
        return self.rig.shear_modulus(material.E) * self.unit**2

    def pull_off(self, material: Material) -> tuple[float, float]:
        """Return the depth and the size of the greatest pull, at small strain."""
        linear = self._path(material).linear
        depth, force = linear.depth[linear.force.argmin()], linear.force.min()
        return float(self.unit * depth), float(-self._unit_force(material) * force)

    def contact_radius(self, depth: float, material: Material) -> float:
        """Return the radius of the contact at this depth, at small strain."""
        linear = self._path(material).linear
        return self.unit * float(
            np.interp(depth / self.unit, linear.depth, linear.non_adhesive.radius)
        )

    def force_at_radius(self, radius: float, material: Material) -> float:
        """Return the force that holds a contact of this radius, at small strain.

        It is -inf for a contact narrower than at the greatest pull, and inf for a very wide one.
        """
        linear = self._path(material).linear
        wider = slice(linear.force.argmin(), None)
        known = linear.non_adhesive.radius[wider], linear.force[wider]
        force = np.interp(radius / self.unit, *known, left=-math.inf, right=math.inf)
        return self._unit_force(material) * float(force)

    def reach(self, material: Material) -> float:
        """Return the greatest depth that the finite elements have solved."""
        return self.unit * min(self._path(material).reach, 1.0)
