"""This module describes the geometry of the tip and the sample, and the sample's material."""

import math
from typing import NamedTuple

import numpy as np

from elastocap.reference.pyramids import pyramid_factor
from elastocap.results.storage import Array


def equivalent_cone(half_angle: float, sides: int) -> float:
    """Return the half-angle of the cone that needs the same force as a pyramid at small strain.

    The pyramid's `half_angle` lies between its axis and a face. Both angles are in degrees.
    """
    slope = math.pi / 2 * pyramid_factor(sides) * math.tan(math.radians(half_angle))
    return round(math.degrees(math.atan(slope)), 4)


class Material(NamedTuple):
    """A Material holds Young's modulus, the surface tension Υ and the work of adhesion W."""

    E: float
    tension: float = 0.0
    adhesion: float = 0.0


class Rig(NamedTuple):
    """A Rig describes the tip and the sample of an indentation, apart from the fitted material.

    The tip is a sphere, or with a `half_angle` in degrees a cone that the `radius` rounds. The
    sample is bonded at its `thickness`, and has Poisson's ratio `nu`. If the thickness `varies`
    from curve to curve, their laws share the solves of a few thicknesses.
    """

    radius: float
    half_angle: float | None
    thickness: float
    nu: float
    varies: bool = False

    def in_units_of(self, length: float) -> "Rig":
        """Return the rig in this unit of length, rounded so that similar rigs are equal."""
        radius, thickness = (
            float(f"{value / length:.9g}") for value in (self.radius, self.thickness)
        )
        return self._replace(radius=radius, thickness=thickness)

    def shear_modulus(self, young: float) -> float:
        """Return the sample's shear modulus for a Young's modulus."""
        return young / (2 * (1 + self.nu))

    @property
    def width_per_height(self) -> float:
        """Return the tangent of a cone's half-angle, or 0 for a sphere."""
        return math.tan(math.radians(self.half_angle or 0.0))

    def profile(self, r: Array) -> tuple[Array, Array]:
        """Return the tip's height and slope at the radii `r`. A sphere counts as a paraboloid."""
        if self.half_angle is None:
            return r**2 / (2 * self.radius), r / self.radius
        radius, slope = self.radius, 1 / self.width_per_height
        on_ball = np.minimum(r, radius * math.cos(math.radians(self.half_angle)))
        below_centre = np.sqrt(radius**2 - on_ball**2)
        slopes = np.divide(r, below_centre, out=np.full_like(r, slope), where=r == on_ball)
        return radius - below_centre + slope * (r - on_ball), slopes

    @property
    def exponent(self) -> float:
        """Return the power of the depth with which the force rises in Hertz's or Sneddon's law."""
        return 1.5 if self.half_angle is None else 2.0

    def textbook_force(self, depth: Array, material: Material) -> Array:
        """Return the force on a half-space by Hertz's law, or by Sneddon's for a sharp cone."""
        shape = 4 / 3 * math.sqrt(self.radius)
        if self.half_angle is not None:
            shape = 2 / math.pi * self.width_per_height
        return shape * material.E / (1 - self.nu**2) * depth.clip(0) ** self.exponent
