"""This module defines an indenter whose adhesion has no range, and ends at a sharp contact line."""

import math
from dataclasses import KW_ONLY, dataclass, replace

import ufl

from elastocap.forms import contact
from elastocap.forms.declarations import Field, Integral, Output, Over, Role, Sliding, Space, Unit
from elastocap.forms.kinematics import Expr, Motion, area_ratio
from elastocap.forms.obstacles import Indenter
from elastocap.forms.site import Patch, Site

# The work of adhesion counts per deformed area up to this multiple of the surface's tension, and
# the rest counts per reference area. From twice the tension on, no contact angle balances the line,
# and it would tear the cells.
MOST_SPREADING = 1.8
# The gap between the nodes is penalised with this multiple of the tension. Without that a tense
# surface would shorten itself by bunching the nodes, against the bulk's much weaker resistance.
SMOOTHING = 200.0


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

    def _gap(self, site: Site, travel: Expr) -> Expr:
        """Return the gap, which for a sharp cone is the distance from its flank.

        The true distance from a sharp tip has a kink at the tip, just where a node sticks.
        """
        if self.shape != "cone" or self.radius is not None:
            return super()._gap(site, travel)
        position, angle = self._tip_coordinates(site, travel), math.pi / 180 * site.c["half_angle"]
        return contact.flank_distance(position.across, position.height, angle)

    def _contact_energy(self, site: Site, travel: Expr) -> Expr:
        """Return the density of a penalty on the gap between nodes, minus the work of adhesion."""
        u = ufl.variable(site.motion.u)
        gap = self._gap(replace(site, motion=Motion(u, site.motion.gradient)), travel)
        # Adhesion acts on the area as projected on the indenter. Unlike the true area, that leaves
        # the surface its tension.
        outward = ufl.diff(gap, u)
        projected_area = -ufl.dot(ufl.cofac(site.motion.F) * site.N, outward) / ufl.sqrt(
            ufl.dot(outward, outward)
        )
        spreading = ufl.min_value(site.c["adhesion"], MOST_SPREADING * site.patch.tension)
        work = spreading * projected_area + site.c["adhesion"] - spreading
        # At small strain the nodes keep their places anyway, and a stiff gap only slows the solves.
        softness = site.c["adhesion"] / (
            site.c["adhesion"] + site.patch.modulus * site.patch.constant(self.line)
        )
        between_nodes = (
            SMOOTHING * softness * site.patch.tension * (gap / site.patch.cell_size) ** 2
        )
        return site.load_factor * (between_nodes - site.patch.adhesion_factor * work)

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
        outputs, travel = super().outputs(site), self._travel(site)
        share, zero = self._image_count(site.patch) / site.patch.copies, site.patch.constant(0)
        values = {
            "contact_area": share * area_ratio(site.motion.F, site.N),
            "contact_cells": share / self._facet_area(site),
        }
        values |= dict.fromkeys(["cohesive_area", "range", "edge_range"], zero * site.x[0])
        outputs |= {k: outputs[k]._replace(value=value, front=None) for k, value in values.items()}
        radius = self._limited_to_radius(site, self._tip_coordinates(site, travel).across)
        outputs["contact_radius"] = Output(radius, Over.LINE, is_peak=True)
        outputs["penetration"] = outputs["penetration"]._replace(over=Over.SKIN)
        return outputs

    def unresolved(self, patch: Patch, values: dict[str, float]) -> None:
        """Return None, since the cells scale with the line and resolve a contact of any size."""

    def review(self, site: Site, values: dict[str, float]) -> None:
        """Check nothing, since the indenter for which this one stands in has been reviewed."""
