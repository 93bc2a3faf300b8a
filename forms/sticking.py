"""An indenter to which the body sticks with no range at all, up to a contact line."""

import math
from dataclasses import KW_ONLY, dataclass, replace

import ufl

from elastocap.forms import contact
from elastocap.forms.declarations import Field, Integral, Output, Over, Role, Sliding, Space, Unit
from elastocap.forms.kinematics import Expr, Motion, area_ratio
from elastocap.forms.obstacles import Indenter
from elastocap.forms.site import Patch, Site

# Of the surface's tension: so much of the work of adhesion counts per deformed area. From twice
# that on no contact angle balances the line, and it would tear the cells. The rest counts at rest.
MOST_SPREADING = 1.8
# Per the tension, the stiffness of the gap between the nodes. Without it a tense surface would
# shorten itself by bunching them, against the bulk's much weaker hold.
SMOOTHING = 200.0


@dataclass
class Approaching(Indenter):
    """It does not adhere until it touches, since the cohesive law would reach far."""

    def _work(self, site: Site) -> Expr:
        return site.patch.constant(0)

    def _work_of_force(self, site: Site) -> Expr:
        """Nothing would hold it against a pull."""
        return ufl.conditional(ufl.gt(site.c["force"], 0), super()._work_of_force(site), 0)


@dataclass
class Sticking(Indenter):
    """The gap is closed on all its facets, which end at the radius `line` in the mesh.

    That line slides through the material to where the energy is least. The work of adhesion counts
    with the share `patch.easing`.
    """

    is_smooth = True
    is_stiff = True

    _: KW_ONLY
    line: float = 0.0
    finest: float | None = None

    def fields(self) -> dict[str, Field]:
        slide = Field(
            Space.SCALAR, Unit.LENGTH, reach=self.line, slides=Sliding.SCALING, finest=self.finest
        )
        grip = Field(Space.NODAL, Unit.LENGTH, Role.MULTIPLIER)
        return super().fields() | {"slide": slide, "grip": grip}

    def _gap(self, site: Site, travel: Expr) -> Expr:
        """The distance from a sharp tip has a kink there, just where a node sticks."""
        if self.shape != "cone" or self.radius is not None:
            return super()._gap(site, travel)
        place, angle = self._place(site, travel), math.pi / 180 * site.c["half_angle"]
        return contact.flank_distance(place.across, place.height, angle)

    def _contact_energy(self, site: Site, travel: Expr) -> Expr:
        u = ufl.variable(site.motion.u)
        gap = self._gap(replace(site, motion=Motion(u, site.motion.gradient)), travel)
        # As seen from the indenter. Unlike the area itself, that leaves the surface its tension.
        outward = ufl.diff(gap, u)
        covered = -ufl.dot(ufl.cofac(site.motion.F) * site.N, outward) / ufl.sqrt(
            ufl.dot(outward, outward)
        )
        spreading = ufl.min_value(site.c["adhesion"], MOST_SPREADING * site.patch.tension)
        work = spreading * covered + site.c["adhesion"] - spreading
        # At small strain the nodes keep their places anyway, and a stiff gap only slows the solves.
        softness = site.c["adhesion"] / (
            site.c["adhesion"] + site.patch.modulus * site.patch.constant(self.line)
        )
        between_nodes = (
            SMOOTHING * softness * site.patch.tension * (gap / site.patch.cell_size) ** 2
        )
        return site.load_factor * (between_nodes - site.patch.easing * work)

    def _energies_at_nodes(self, site: Site, travel: Expr) -> list[Integral]:
        """Held only in the mean, the line could lift off by sliding the nodes behind it."""
        patch = site.patch
        ring = 2 * math.pi * self.line if patch.geometry == "axisymmetric" else 1.0
        # So scaled, a gap counts in the residual as much as the force that would close it.
        stiffness = patch.modulus * patch.constant(ring / patch.least_cell_size)
        return [Integral(-stiffness * site.fields["grip"] * self._gap(site, travel), Over.NODES)]

    def _drive(self, site: Site) -> Integral:
        return Integral(-self._work_of_force(site), Over.LINE)

    def outputs(self, site: Site) -> dict[str, Output]:
        outputs, travel = super().outputs(site), self._travel(site)
        share, zero = self._parts(site.patch) / site.patch.copies, site.patch.constant(0)
        values = {
            "contact_area": share * area_ratio(site.motion.F, site.N),
            "contact_cells": share / self._facet_area(site),
        }
        values |= dict.fromkeys(["cohesive_area", "range", "edge_range"], zero * site.x[0])
        outputs |= {k: outputs[k]._replace(value=value, front=None) for k, value in values.items()}
        radius = self._within_radius(site, self._place(site, travel).across)
        outputs["contact_radius"] = Output(radius, Over.LINE, is_peak=True)
        outputs["penetration"] = outputs["penetration"]._replace(over=Over.SKIN)
        return outputs

    def unresolved(self, patch: Patch, values: dict[str, float]) -> None:
        """The cells scale with the line, so they resolve a contact of any size."""

    def review(self, site: Site, values: dict[str, float]) -> None:
        """The indenter that it stands in for has been reviewed."""
