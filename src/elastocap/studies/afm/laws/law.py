"""The force of a tip at any depth: theory at small strain, corrected by finite elements."""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.interpolate import CubicSpline

from elastocap.results.storage import Array
from elastocap.studies.afm.laws.large_strain import Correction, correction
from elastocap.studies.afm.laws.rig import Material, Rig
from elastocap.studies.afm.laws.small_strain import branch, loading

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
        """While the tip touches."""


class Textbook(NamedTuple):
    rig: Rig

    def force(self, depth: Array, material: Material) -> Array:
        return self.rig.textbook_force(depth, material)


class _Path(NamedTuple):
    """The `force` by the depth, which the finite elements have solved up to the `reach`."""

    force: CubicSpline
    reach: float


def deepest(rig: Rig) -> float:
    by_tip = DEEPEST_RADII * rig.radius if rig.half_angle is None else math.inf
    return min(by_tip, DEEPEST_THICKNESS * rig.thickness)


def _around(value: float, nodes: Array) -> list[tuple[float, float]]:
    """The nodes on both sides, each after its weight."""
    weights = (np.interp(value, nodes, own) for own in np.eye(len(nodes)))
    return [
        (float(weight), float(node)) for weight, node in zip(weights, nodes, strict=True) if weight
    ]


def _blend(rig: Rig, tension: float, adhesion: float) -> list[tuple[float, Correction]]:
    """The solved cases around this one, with their weights."""

    def lift(own: float) -> float:
        return float(loading(rig, own).at(np.ones(1)).lift[0]) if adhesion else 1.0

    contact = float(loading(rig, 0.0).at(np.ones(1)).radius[0]) if tension else 1.0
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
    blend = _blend(rig, tension, adhesion) if is_finite else []
    added = sum(weight * own.at(linear.depth) for weight, own in blend) * linear.plain.force
    reach = min((own.last for _, own in blend), default=math.inf)
    return _Path(CubicSpline(linear.depth, linear.force + added), reach)


class Law(NamedTuple):
    """For depths up to the `unit`. Unless it `is_finite`, it is that at small strain."""

    rig: Rig
    unit: float
    is_finite: bool

    @classmethod
    def reaching(cls, rig: Rig, depth: float, is_finite: bool) -> "Law":
        """With one of a few units, so that curves share their solves."""
        spacing = ROUND_SPACING if rig.half_angle is None else SHARP_SPACING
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
        unit = self.rig.shear_modulus(material.E) * self.unit**2
        return np.asarray(unit * (spline(inside) + beyond))

    def reach(self, material: Material) -> float:
        """The greatest depth that the finite elements have solved."""
        return self.unit * min(self._path(material).reach, 1.0)
