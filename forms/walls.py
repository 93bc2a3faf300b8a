"""The axis and the mirror planes, which the surface meets in frictionless contact."""

import math
from dataclasses import dataclass

import numpy as np
import ufl

from elastocap.forms import contact
from elastocap.forms.declarations import Integral, Over
from elastocap.forms.kinematics import Expr
from elastocap.forms.loads import Load
from elastocap.forms.planes import Plane
from elastocap.forms.site import Patch, Site
from elastocap.forms.term import Place

# The axis stands off by this share of a cell, since the hoop stretch must stay above zero.
CORE = 0.01
# But by no more than this share of the radius at rest.
LEAST_HOOP_STRETCH = 0.02


@dataclass
class Walls(Load):
    """A run adds it when the body first reaches one of them."""

    place = Place.OUTER_FACETS
    is_smooth = False

    @property
    def admits_waves(self) -> bool:
        """A wall stands still, but in a mode that is not symmetric the body's image would not."""
        return False

    def energy(self, site: Site) -> list[Integral]:
        patch = site.patch
        gaps = [_gap(site, patch, plane) for plane in patch.planes]
        if patch.geometry == "axisymmetric":
            core = ufl.min_value(CORE * patch.cell_size, LEAST_HOOP_STRETCH * site.x[0])
            gaps.append(site.y[0] - core)
        stiffness = contact.stiffness_for(patch.cell_size, patch.modulus, patch.tension)
        energy = sum(contact.overlap_energy(gap, stiffness) for gap in gaps)
        # Where a crease closes within a facet, its nodes would pass between the quadrature points.
        ring = 2 * math.pi * site.x[0] if patch.geometry == "axisymmetric" else 1
        at_nodes = Integral(ring * energy, Over.VERTICES if patch.geometry == "3d" else Over.NODES)
        return [Integral(energy), at_nodes]


def _gap(site: Site, patch: Patch, plane: Plane) -> Expr:
    normal = ufl.as_vector(np.asarray(plane.normal).tolist())
    return patch.constant(plane.offset) - ufl.dot(normal, site.x) - ufl.dot(normal, site.motion.u)
