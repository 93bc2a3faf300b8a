"""This module keeps the surface from crossing the axis and the mirror planes."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import ufl

from elastocap.forms import contact
from elastocap.forms.declarations import Integral, Over
from elastocap.forms.kinematics import Expr
from elastocap.forms.loads import Load
from elastocap.forms.planes import Plane
from elastocap.forms.site import Patch, Site
from elastocap.forms.term import Place
from elastocap.forms.upright import upright_energy

# The surface is kept this fraction of a cell off the axis, since the hoop stretch must be positive.
AXIS_CLEARANCE = 0.01
# That distance is at most this fraction of the radius at rest.
LEAST_HOOP_STRETCH = 0.02


@dataclass
class Walls(Load):
    """Walls put the surface in frictionless contact with the axis and the mirror planes.

    A run adds this load when the body first reaches one of them. They do not act `at_mirrors` if
    the surface collides with its mirror images anyway.
    """

    place = Place.OUTER_FACETS
    is_smooth = False

    at_mirrors: bool = True

    @property
    def admits_waves(self) -> bool:
        """Return False: a wall stands still, but the body's image moves in an asymmetric mode."""
        return False

    def energy(self, site: Site) -> list[Integral]:
        patch = site.patch
        gaps = [_gap(site, patch, plane) for plane in patch.planes if self.at_mirrors]
        if patch.geometry == "axisymmetric":
            core = ufl.min_value(AXIS_CLEARANCE * patch.cell_size, LEAST_HOOP_STRETCH * site.x[0])
            gaps.append(site.y[0] - core)
        energy = sum(contact.overlap_energy(gap, _stiffness(patch)) for gap in gaps)
        return [*_integrals(site, energy), *upright_energy(site)]


@dataclass
class MovingWalls(Walls):
    """MovingWalls correct the stiffness of `Walls` for modes that are antisymmetric about them.

    In such a mode the surface and its image move across the plane together, so the penalty does not
    resist. But they slide along each other, which changes the gap at second order. With the contact
    pressure p, the energy of that is p uₜ·∇uₙ per deformed area, where n points into the body.

    Only the second variation of this term has a meaning. `antisymmetric` names the planes.
    """

    antisymmetric: Collection[str] = ()

    def energy(self, site: Site) -> list[Integral]:
        patch, motion, energy = site.patch, site.motion, 0
        for plane in (plane for plane in patch.planes if str(plane) in self.antisymmetric):
            normal = ufl.as_vector(np.asarray(plane.normal).tolist())
            overlap = -ufl.min_value(_gap(replace(site, motion=site.frozen), patch, plane), 0)
            along = motion.u - ufl.dot(motion.u, normal) * normal
            slope = -ufl.dot(normal, motion.gradient * ufl.inv(site.frozen.F))
            energy += _stiffness(patch) * overlap * ufl.dot(along, slope)
            energy -= contact.overlap_energy(_gap(site, patch, plane), _stiffness(patch))
        return _integrals(site, energy)


def _stiffness(patch: Patch) -> Expr:
    return contact.penalty_stiffness(patch.cell_size, patch.modulus, patch.tension)


def _integrals(site: Site, density: Expr) -> list[Integral]:
    """Return the integrals of a density at the quadrature points and at the nodes.

    Where a crease closes within a facet, its nodes would pass between the quadrature points.
    """
    geometry = site.patch.geometry
    ring = 2 * math.pi * site.x[0] if geometry == "axisymmetric" else 1
    at_nodes = Integral(ring * density, Over.VERTICES if geometry == "3d" else Over.NODES)
    return [Integral(density), at_nodes]


def _gap(site: Site, patch: Patch, plane: Plane) -> Expr:
    """Return the distance of the deformed surface from a mirror plane, negative beyond it."""
    normal = ufl.as_vector(np.asarray(plane.normal).tolist())
    return patch.constant(plane.offset) - ufl.dot(normal, site.x) - ufl.dot(normal, site.motion.u)
