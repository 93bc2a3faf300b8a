"""This module defines the energy of a contact gap, and the signed distances from indenters.

The penalty stiffness and the range of adhesion follow the size of the cells. `SharpLaw` is the
limit without a range, which needs a contact line: see `forms.sticking`.

In the distances, `height` is measured from the indenter's tip up its centre line, and `across` is
the lateral distance from that line.
"""

from collections.abc import Callable
from typing import NamedTuple

import ufl

from elastocap.forms.declarations import Integral, Over
from elastocap.forms.kinematics import Expr

# Contact is this much stiffer than the cell beneath it, and than that cell's surface. A tense
# surface yields so little between nodes that more would only make Newton's method fail.
BULK_PENALTY_FACTOR = 1000.0
SURFACE_PENALTY_FACTOR = 10.0
# The one node under a sharp tip bears much of the force, so its penalty is this much stiffer still.
TIP_PENALTY_FACTOR = 10.0
# At zero gap the adhesive law has these fractions of the stiffness of the cell and of its surface.
# That spreads the adhesive traction over about five cells. With fewer, the edge of the contact
# would catch on them.
BULK_COHESION = 0.7
SURFACE_COHESION = 0.25
# Adhesion treats cells below this fraction of W/μ as that large, or it would tear and tangle them.
# Under a surface in tension, cells of half that size are safe.
LEAST_CELL = 0.4
# Where that exceeds this fraction of the surface's extent, it shrinks again. The body is then
# nearly a liquid, and its tension alone bears the adhesion that counts per deformed area.
LARGEST_LEAST_CELL = 0.02
# Where nothing adheres, a gap of this fraction of a cell still counts as contact.
TOUCHING_GAP = 1e-6
# A gap above this fraction of a cell never counts as contact, however far adhesion reaches.
WIDEST_CLOSED_GAP = 0.25
# An overlap above this fraction of a cell is more than a rounding error.
LEAST_OVERLAP = 1e-11


def penalty_stiffness(cell_size: Expr, modulus: Expr, tension: Expr) -> Expr:
    """Return the penalty stiffness per area, for this shear modulus and surface tension."""
    return (
        BULK_PENALTY_FACTOR * 4 * modulus / cell_size
        + SURFACE_PENALTY_FACTOR * tension / cell_size**2
    )


def overlap_energy(gap: Expr, stiffness: Expr) -> Expr:
    """Return the penalty energy K g²/2 where the gap g is negative, and zero elsewhere."""
    return stiffness * ufl.conditional(ufl.le(gap, 0), gap, 0) ** 2 / 2


class Penalty(NamedTuple):
    """A Penalty keeps the quadrature points of the domain `over` out of an obstacle.

    `gap` gives their distance from it, for a displacement and for the obstacle's travel. The energy
    has this `stiffness`, and is multiplied by `weight` in its integral.
    """

    over: Over
    stiffness: Expr
    weight: Expr
    gap: Callable[[Expr, Expr], Expr]

    def energy(self, u: Expr, travel: Expr) -> Integral:
        """Return the energy for the displacement u, once the obstacle has moved by `travel`."""
        return Integral(
            self.weight * overlap_energy(self.gap(u, travel), self.stiffness), self.over
        )


class Law(NamedTuple):
    """A Law gives the energy per reference area as a function of the gap g.

    The penalty is K g²/2 for g < 0. The adhesion is −W (1 − s)³ (1 + 3s), where s is g/`reach`,
    limited to the interval from 0 to 1.

    Attributes:
        stiffness: The penalty stiffness K.
        work: The work of adhesion W.
        reach: The range of the adhesion.
        spreading: The fraction of W that counts per deformed area. The rest counts per reference
            area.
        closed: The widest gap that counts as contact. It is the gap of the greatest adhesive
            traction, unless the cells are fine enough to resolve that gap.
    """

    stiffness: Expr
    work: Expr
    reach: Expr
    spreading: Expr
    closed: Expr

    def adhesion(self, area_ratio: Expr) -> Expr:
        """Return the energy per reference area that closing the gap gains."""
        return self.work * (1 + self.spreading * (area_ratio - 1))

    def energy(self, gap: Expr, area_ratio: Expr) -> Expr:
        """Return the energy of the penalty and of the adhesion, per reference area."""
        s = ufl.min_value(ufl.max_value(gap / self.reach, 0), 1)
        work = self.adhesion(area_ratio)
        return overlap_energy(gap, self.stiffness) - work * (1 - s) ** 3 * (1 + 3 * s)

    def touches(self, gap: Expr) -> Expr:
        """Return 1 where the gap counts as closed, and 0 elsewhere."""
        return ufl.conditional(ufl.lt(gap, self.closed), 1, 0)

    def front(self, gap: Expr, cell_size: Expr) -> Expr:
        """Return a value that is negative in the contact, but not where the body just touches."""
        adhering = ufl.conditional(ufl.gt(self.work, 0), self.closed, 0)
        return gap - adhering + LEAST_OVERLAP * cell_size

    def attracts(self, gap: Expr) -> Expr:
        """Return 1 where the adhesive traction exceeds about half its maximum, and 0 elsewhere."""
        return ufl.conditional(ufl.lt(abs(gap / self.reach - 0.4), 0.3), 1, 0)


class SharpLaw(Law):
    """A SharpLaw holds on facets that are all in contact, so its adhesion has no range.

    Its penalty K g²/2 acts on a gap of either sign.
    """

    def energy(self, gap: Expr, area_ratio: Expr) -> Expr:
        return self.stiffness * gap**2 / 2 - self.adhesion(area_ratio)

    def touches(self, gap: Expr) -> Expr:
        return 1

    def front(self, gap: Expr, cell_size: Expr) -> None:
        """Return None, since the contact ends on a vertex, and not within a cell."""

    def attracts(self, gap: Expr) -> Expr:
        return 0


def spreading_fraction(work: Expr, most: Expr) -> Expr:
    """Return the fraction of the `work` of adhesion that counts per deformed area, up to `most`."""
    return ufl.conditional(ufl.gt(work, most), most / work, 1)


def contact_law(cell_size: Expr, modulus: Expr, tension: Expr, work: Expr, extent: Expr) -> Law:
    """Return the law for cells with this shear `modulus` and surface `tension`.

    `work` is the work of adhesion, and `extent` is the size of the surface on which it acts.
    """
    stiffness = penalty_stiffness(cell_size, modulus, tension)
    # Adhesion lowers the tension in the contact. Below zero that would crumple the surface.
    spreading = spreading_fraction(work, tension)
    least, largest = LEAST_CELL / (1 + spreading) * work / modulus, LARGEST_LEAST_CELL * extent
    least *= 1 - spreading * (1 - (largest / ufl.max_value(least, largest)) ** 3)
    size = ufl.sqrt(cell_size**2 + least**2)
    cohesion = BULK_COHESION * 4 * modulus / size + SURFACE_COHESION * tension / size**2
    reach = ufl.sqrt(12 * abs(work) / cohesion + (TOUCHING_GAP * cell_size) ** 2)
    return Law(
        stiffness, work, reach, spreading, ufl.min_value(reach / 3, WIDEST_CLOSED_GAP * cell_size)
    )


def circle_distance(across: Expr, height: Expr, radius: Expr) -> Expr:
    """Return the signed distance from a circle whose lowest point is the origin.

    The expression avoids cancellation, so that small gaps stay exact.
    """
    to_centre = ufl.sqrt(across**2 + (height - radius) ** 2)
    return (across**2 + height * (height - 2 * radius)) / (to_centre + radius)


def flank_distance(across: Expr, height: Expr, half_angle: Expr) -> Expr:
    """Return the signed distance from the flank of a sharp cone whose tip is the origin.

    The flank is continued past the tip.
    """
    return across * ufl.cos(half_angle) - height * ufl.sin(half_angle)


def cone_distance(across: Expr, height: Expr, half_angle: Expr, radius: Expr) -> Expr:
    """Return the signed distance from a cone whose tip, rounded with `radius`, is the origin."""
    sine, cosine = ufl.sin(half_angle), ufl.cos(half_angle)
    from_flank = flank_distance(across, height - radius, half_angle) - radius
    faces_flank = ufl.gt(across * sine + (height - radius) * cosine, 0)
    return ufl.conditional(faces_flank, from_flank, circle_distance(across, height, radius))


def punch_distance(beyond: Expr, height: Expr, edge: Expr) -> Expr:
    """Return the signed distance from a flat punch whose edge is rounded with the radius `edge`.

    `beyond` is the lateral distance by which the point lies outside the flat face.
    """
    below = circle_distance(ufl.max_value(beyond, 0), height, edge)
    return ufl.conditional(ufl.lt(height, edge), below, ufl.max_value(beyond - edge, -height))
