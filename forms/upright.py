"""This module keeps the cells at the tip of a crease from turning inside out at the surface.

Surface tension draws the surface into the tip, whose radius is a tiny fraction of the
elastocapillary length. Cells that are larger than that radius let the surface shrink to nothing at
a quadrature point, since they keep their volume only at points in their interior. The area has a
kink there, on which Newton's method cannot converge.

A penalty on the volume ratio J at the surface prevents this. It is zero in the exact solution, and
on any mesh that resolves the tip.
"""

import ufl

from elastocap.forms.declarations import Integral
from elastocap.forms.site import Site

# The penalty sets in below this volume ratio. A weaker one would leave the area nearly singular.
LEAST_VOLUME = 0.1
# At zero volume its slope is this multiple of the tension, which it must outweigh.
STRENGTH = 2.0


def upright_energy(site: Site) -> list[Integral]:
    """Return the penalty for the facets of a site, or nothing if they have no tension.

    The threshold falls if the material shrinks along the normal too, as a drying gel does.
    """
    if isinstance(tension := site.patch.tension, int):
        return []
    F = site.motion.F
    threshold = ufl.min_value(ufl.dot(F * site.N, F * site.N), 1) ** 2
    deficit = ufl.min_value(ufl.det(F) / LEAST_VOLUME - threshold, 0)
    return [Integral(STRENGTH * tension * LEAST_VOLUME * deficit**2 / 2)]
