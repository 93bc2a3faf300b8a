"""This module defines an indenter whose adhesion has no range, and ends at a sharp contact line.

`Indenter` defines the gap and the reports, and `contact.Law` the energy of adhesion. Two laws are
needed. The cohesive law has a range of a few cells, which makes the energy a differentiable
function of the displacement alone, for a contact of any shape and in 3D. Its limit without a range
is exact, but its energy jumps where the gap closes. It is differentiable only if the edge of the
contact is an unknown that the mesh follows, and that needs a single line on a flat layer in 2D.

In that limit the indenter is `Approaching` until it touches, and `Sticking` from then on.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace

import ufl

from elastocap.forms import contact
from elastocap.forms.declarations import Field, Integral, Output, Over, Role, Sliding, Space, Unit
from elastocap.forms.kinematics import Expr, Motion
from elastocap.forms.obstacles import Indenter
from elastocap.forms.site import Patch, Site

# The work of adhesion counts per deformed area up to this multiple of the surface's tension, and
# the rest counts per reference area. From twice the tension on, no contact angle balances the line,
# and it would tear the cells.
MOST_SPREADING = 1.8
# The gap between the nodes is penalised with this multiple of the tension. Without that a tense
# surface would shorten itself by bunching the nodes, against the bulk's much weaker resistance.
SMOOTHING = 400.0


@dataclass
class Approaching(Indenter):
    """An Approaching indenter stands in for an adhesive one until it touches the body.

    It has no adhesion, since the cohesive law would attract the body from afar.
    """

    def _work_of_adhesion(self, site: Site) -> Expr:
        return site.patch.constant(0)

    def _work_of_force(self, site: Site) -> Expr:
        """Return the work of a pressing force, and zero for a pull, which nothing would resist."""
        return ufl.conditional(ufl.gt(site.c["force"], 0), super()._work_of_force(site), 0)


@dataclass
class Sticking(Indenter):
    """A Sticking indenter closes the gap on all its facets, which end at a contact line.

    The line lies at the radius `line` in the mesh, and slides through the material to where the
    energy is least. If `finest` is given, the cells at the line shrink to that fraction of its
    radius. The work of adhesion is multiplied by `patch.adhesion_factor`.
    """

    is_smooth = True
    is_stiff = True

    _: KW_ONLY
    line: float = 0.0
    finest: float | None = None

    def fields(self) -> dict[str, Field]:
        slide = Field(
            Space.SCALAR,
            Unit.LENGTH,
            Role.MESH_MOTION,
            reach=self.line,
            slides=Sliding.SCALING,
            finest=self.finest,
        )
        grip = Field(Space.NODAL, Unit.LENGTH, Role.MULTIPLIER)
        return super().fields() | {"slide": slide, "grip": grip}

    def _cone_distance(self, across: Expr, height: Expr, angle: Expr, radius: Expr | None) -> Expr:
        """Return the distance from a cone, which for a sharp one is that from its flank.

        The true distance from a sharp tip has a kink at the tip, just where a node sticks.
        """
        if radius is None:
            return contact.flank_distance(across, height, angle)
        return super()._cone_distance(across, height, angle, radius)

    def _law(self, site: Site) -> contact.Law:
        """Return the law without a range, whose penalty acts on the gap between the nodes."""
        patch, work = site.patch, self._work_of_adhesion(site)
        # At small strain the nodes keep their places anyway, and a stiff gap only slows the solves.
        softness = work / (work + patch.modulus * patch.constant(self.line))
        cohesive = super()._law(site)
        return contact.SharpLaw(
            stiffness=site.load_factor * SMOOTHING * softness * patch.tension / patch.cell_size**2,
            work=patch.adhesion_factor * cohesive.work,
            reach=0,
            spreading=contact.spreading_fraction(work, MOST_SPREADING * patch.tension),
            closed=cohesive.closed,
        )

    def _contact_energy(self, site: Site, travel: Expr) -> Expr:
        """Return the law's energy, with adhesion on the area as projected on the indenter.

        Unlike the true area, that leaves the surface its tension.
        """
        u = ufl.variable(site.motion.u)
        gap = self._gap(replace(site, motion=Motion(u, site.motion.gradient)), travel)
        outward = ufl.diff(gap, u)
        projected_area = -ufl.dot(ufl.cofac(site.motion.F) * site.N, outward) / ufl.sqrt(
            ufl.dot(outward, outward)
        )
        return self._law(site).energy(gap, projected_area)

    def _energies_at_nodes(self, site: Site, travel: Expr) -> list[Integral]:
        """Return the multiplier's term that closes the gap at every node.

        If the gap were closed only in the mean, the line could lift off by sliding the nodes behind
        it.
        """
        patch = site.patch
        ring = 2 * math.pi * self.line if patch.geometry == "axisymmetric" else 1.0
        # With this scale, a gap counts in the residual as much as the force that would close it.
        stiffness = patch.modulus * patch.constant(ring / patch.least_cell_size)
        return [Integral(-stiffness * site.fields["grip"] * self._gap(site, travel), Over.NODES)]

    def _force_potential(self, site: Site) -> Integral:
        """Return the potential of the given force. A sticking indenter needs no tether."""
        return Integral(-self._work_of_force(site), Over.LINE)

    def outputs(self, site: Site) -> dict[str, Output]:
        """Return the outputs, with the radius at the line, and the penetration anywhere."""
        outputs = super().outputs(site)
        outputs["contact_radius"] = outputs["contact_radius"]._replace(over=Over.LINE)
        outputs["penetration"] = outputs["penetration"]._replace(over=Over.SKIN)
        return outputs

    def unresolved(self, patch: Patch, values: dict[str, float]) -> None:
        """Return None, since the cells scale with the line and resolve a contact of any size."""

    def review(self, site: Site, values: dict[str, float]) -> None:
        """Check nothing, since the indenter for which this one stands in has been reviewed."""
