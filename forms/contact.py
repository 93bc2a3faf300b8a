"""The energy of a gap, with a stiffness and a range that follow the cells, and two distances."""

from typing import NamedTuple

import ufl

from elastocap.forms.kinematics import Expr

# Contact is this much stiffer than the cell beneath it, and than that cell's surface. A tense
# surface yields so little between nodes that more would only make Newton's method fail.
BULK_HARDNESS = 1000.0
SURFACE_HARDNESS = 10.0
# The one node under a sharp tip bears much of its force, and must be this much harder still.
TIP_HARDNESS = 10.0
# Adhesion sets out with these shares of the two stiffnesses. That spreads its tension over five
# cells or so. With fewer the contact's edge would catch on them.
BULK_COHESION = 0.7
SURFACE_COHESION = 0.25
# Adhesion treats cells below this share of W/μ as that large, or it would tear and tangle them.
# A surface in tension bears half the size.
LEAST_CELL = 0.4
# As a share of the cell, the gap that still counts as contact where nothing adheres.
TOUCHING = 1e-6
# Likewise, a gap that is no contact however far adhesion reaches.
VISIBLE = 0.25
# Likewise, an overlap that is more than rounding.
PRESSING = 1e-11


def stiffness_for(cell_size: Expr, modulus: Expr, tension: Expr) -> Expr:
    return BULK_HARDNESS * 4 * modulus / cell_size + SURFACE_HARDNESS * tension / cell_size**2


def overlap_energy(gap: Expr, stiffness: Expr) -> Expr:
    return stiffness * ufl.conditional(ufl.le(gap, 0), gap, 0) ** 2 / 2


def tip_energy(gap: Expr, cell_size: Expr, modulus: Expr, tension: Expr) -> Expr:
    return overlap_energy(gap, TIP_HARDNESS * stiffness_for(cell_size, modulus, tension))


class Law(NamedTuple):
    """K g²/2 for a gap g < 0, and −W (1 − s)³ (1 + 3s) with s = g/`reach` between 0 and 1.

    The share `spreading` of W counts per deformed area, and the rest per reference area. A gap
    counts as `closed` up to that of the greatest tension, unless the cells can see it.
    """

    stiffness: Expr
    work: Expr
    reach: Expr
    spreading: Expr
    closed: Expr

    def energy(self, gap: Expr, area_ratio: Expr) -> Expr:
        s = ufl.min_value(ufl.max_value(gap / self.reach, 0), 1)
        work = self.work * (1 + self.spreading * (area_ratio - 1))
        return overlap_energy(gap, self.stiffness) - work * (1 - s) ** 3 * (1 + 3 * s)

    def touches(self, gap: Expr) -> Expr:
        return ufl.conditional(ufl.lt(gap, self.closed), 1, 0)

    def front(self, gap: Expr, cell_size: Expr) -> Expr:
        """Negative in the contact, but not where the body only just touches."""
        adhering = ufl.conditional(ufl.gt(self.work, 0), self.closed, 0)
        return gap - adhering + PRESSING * cell_size

    def attracts(self, gap: Expr) -> Expr:
        """1 where the tension is more than about half its greatest, and 0 elsewhere."""
        return ufl.conditional(ufl.lt(abs(gap / self.reach - 0.4), 0.3), 1, 0)


def law_for(cell_size: Expr, modulus: Expr, tension: Expr, work: Expr) -> Law:
    """For cells with this shear `modulus` and surface `tension`, and the `work` of adhesion."""
    stiffness = stiffness_for(cell_size, modulus, tension)
    # Adhesion lowers the tension in the contact. Below zero that would crumple the surface.
    spreading = ufl.conditional(ufl.gt(work, tension), tension / work, 1)
    size = ufl.sqrt(cell_size**2 + (LEAST_CELL / (1 + spreading) * work / modulus) ** 2)
    cohesion = BULK_COHESION * 4 * modulus / size + SURFACE_COHESION * tension / size**2
    reach = ufl.sqrt(12 * abs(work) / cohesion + (TOUCHING * cell_size) ** 2)
    return Law(stiffness, work, reach, spreading, ufl.min_value(reach / 3, VISIBLE * cell_size))


def circle_distance(across: Expr, height: Expr, radius: Expr) -> Expr:
    """From the circle that stands on the origin, in a form that keeps small gaps exact."""
    to_centre = ufl.sqrt(across**2 + (height - radius) ** 2)
    return (across**2 + height * (height - 2 * radius)) / (to_centre + radius)


def flank_distance(across: Expr, height: Expr, half_angle: Expr) -> Expr:
    """From the flank of a sharp cone that stands on the origin, continued past its tip."""
    return across * ufl.cos(half_angle) - height * ufl.sin(half_angle)


def cone_distance(across: Expr, height: Expr, half_angle: Expr, radius: Expr) -> Expr:
    """From a cone whose tip, rounded with this `radius`, stands on the origin."""
    sine, cosine = ufl.sin(half_angle), ufl.cos(half_angle)
    from_flank = flank_distance(across, height - radius, half_angle) - radius
    faces_flank = ufl.gt(across * sine + (height - radius) * cosine, 0)
    return ufl.conditional(faces_flank, from_flank, circle_distance(across, height, radius))


def punch_distance(beyond: Expr, height: Expr, edge: Expr) -> Expr:
    """From a punch with a round `edge`, at a point that lies `beyond` its flat face."""
    below = circle_distance(ufl.max_value(beyond, 0), height, edge)
    return ufl.conditional(ufl.lt(height, edge), below, ufl.max_value(beyond - edge, -height))
