"""This module defines liquids of a given volume: one sealed in a hollow, and a sessile drop."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms.declarations import (
    Field,
    Integral,
    Output,
    Over,
    Role,
    Space,
    Unit,
    Unresolved,
)
from elastocap.forms.kinematics import REST, Expr, norm
from elastocap.forms.loads import Load
from elastocap.forms.site import Datum, Patch, Site
from elastocap.forms.term import Coefficient, Place, coefficient

# A line that is dragged along the surface crushes it on one side, the more so the finer the
# cells. Below this stretch a barrier energy resists. Above it the user's laws hold exactly.
LEAST_STRETCH = 0.4
# A barrier that carries this fraction of the drop's tension moves Neumann's angle by about 1°.
NOTICEABLE_DRAG = 0.15
# The crushed cells lie within about this fraction of the drop's radius from its line.
CRUSHED_ZONE = 0.02
# A spring holds a free line while the first state is loaded. It has this fraction of the force per
# length that would crush the finest cell.
SPRING = 0.1

_PRESSURE = Field(Space.SCALAR, Unit.STRESS, Role.MULTIPLIER)


def _stretch_along(site: Site) -> Expr:
    """Return the stretch along the boundary curve of a 2D mesh."""
    return norm(site.motion.F * ufl.as_vector([-site.N[1], site.N[0], 0]))


def _enclosed(site: Site, weights: Expr, origin: Expr) -> Expr:
    """Return the density, per reference area, of the volume in front of the facets.

    By Gauss's theorem, that volume is the flux of the field `weights` (y − `origin`).
    """
    field = weights * (site.y - origin)
    return -ufl.dot(field, ufl.cofac(site.motion.F) * site.N)


@dataclass
class Cavity(Load):
    """A Cavity is an incompressible liquid that is sealed in a hollow of the body.

    The pressure of the liquid is an unknown, which every state reports with the volume.

    Args:
        fill: The volume of the liquid, as a multiple of the hollow's volume at rest, or of
            `volume` if that is given.
        on: The facets that form the wall of the hollow.
        name: The name that qualifies the parameters and the reports.
        volume: The volume that `fill` multiplies. A hollow that is flat at rest needs it.
    """

    case_name = "cavity"
    place = Place.OUTER_FACETS
    holds_liquid = True

    fill: Coefficient = coefficient(1.0, above=0)
    _: KW_ONLY
    volume: Coefficient | None = coefficient(None, above=0)

    def fields(self) -> dict[str, Field]:
        return {"pressure": _PRESSURE}

    def _volume(self, site: Site) -> Expr:
        """Return the density of the hollow's deformed volume, per reference area of its wall."""
        hollow = site.patch.hollow
        origin = ufl.as_vector([site.patch.constant(value) for value in hollow.origin])
        return _enclosed(site, ufl.as_matrix(hollow.weights), origin)

    def energy(self, site: Site) -> list[Integral]:
        """Return the pressure times the constraint on the volume, which is met at rest at zero
        load.
        """
        patch, at_rest = site.patch, self._volume(replace(site, motion=REST))
        if self.volume is not None:
            nominal_volume = site.c["volume"] / patch.constant(patch.hollow.parts * patch.area)
        elif patch.hollow.volume > 0:
            nominal_volume = at_rest
        else:
            raise InputError("a cavity whose hollow is flat at rest needs its `volume`")
        gain = site.load_factor * (site.c["fill"] * nominal_volume - at_rest)
        return [Integral(site.fields["pressure"] * (gain - (self._volume(site) - at_rest)))]

    def outputs(self, site: Site) -> dict[str, Output]:
        return {"volume": Output(self._volume(site) * site.patch.hollow.parts / site.patch.copies)}

    def review(self, site: Site, values: dict[str, float]) -> None:
        site.patch.check_closed()


class _Cap(NamedTuple):
    """A _Cap holds the area of a drop's free surface, and the volume above its base."""

    area: Expr
    volume: Expr


def _cap(radius: Expr, angle: Expr, geometry: str) -> _Cap:
    """Return the area and the volume of a spherical cap with this base radius and contact angle.

    In plane strain they are those of half a circular cap, per unit depth.
    """
    if geometry == "axisymmetric":
        slope = ufl.tan(angle / 2)
        return _Cap(
            math.pi * radius**2 * (1 + slope**2), math.pi / 6 * radius**3 * slope * (3 + slope**2)
        )
    curvature_radius = radius / ufl.sin(angle)
    segment = angle - ufl.sin(angle) * ufl.cos(angle)
    return _Cap(curvature_radius * angle, curvature_radius**2 * segment / 2)


@dataclass
class Drop(Load):
    """A Drop is a liquid cap that wets the surface, on an axisymmetric or a plane-strain mesh.

    Give either `angle` or `volume`. Without both, the angle is 90°.

    Args:
        tension: The surface tension of the liquid.
        on: The wetted facets. They start on the axis or on a mirror plane, and end at the contact
            line.
        name: The name that qualifies the parameters and the reports.
        angle: An angle in degrees that sets the volume. The drop has the volume of a cap that
            meets the horizontal at this angle on the body at rest.
        volume: The volume of the drop.
        line: "pinned" if the contact line is fixed to the solid, or "free" if it slides to where
            the energy is least.
    """

    case_name = "drop"
    place = Place.OUTER_FACETS
    holds_liquid = True

    tension: Coefficient = coefficient(at_least=0)
    _: KW_ONLY
    angle: Coefficient | None = coefficient(None, above=0, below=180)
    volume: Coefficient | None = coefficient(None, above=0)
    line: str = "pinned"

    def __post_init__(self) -> None:
        checks.choice("line", self.line, ["pinned", "free"])
        if self.angle is not None and self.volume is not None:
            raise InputError("give a drop either its angle or its volume")
        if self.angle is None and self.volume is None:
            self.angle = 90.0
        super().__post_init__()

    def fields(self) -> dict[str, Field]:
        fields = {"pressure": _PRESSURE, "tilt": Field(Space.SCALAR, Unit.LENGTH)}
        if self.line == "free":
            fields["slide"] = Field(Space.SCALAR, Unit.LENGTH, Role.MESH_MOTION)
        return fields

    @property
    def admits_waves(self) -> bool:
        return False

    def _rest_radius(self, site: Site) -> Expr:
        """Return the distance of the contact line from the drop's centre, in the mesh."""
        return site.patch.constant(abs(site.patch.line.x - site.patch.line.centre))

    def _radius(self, site: Site, position: Expr) -> Expr:
        """Return the distance of `position` from the drop's centre, along x towards the line."""
        line = site.patch.line
        return math.copysign(1, line.x - line.centre) * (
            position[0] - site.patch.constant(line.centre)
        )

    def _angle(self, site: Site) -> Expr:
        """Return the angle of the cap against the horizontal, in radians.

        Unknowns start at zero, so the unloaded drop stands at a right angle.
        """
        return math.pi / 2 + site.fields["tilt"] / self._rest_radius(site)

    def _dimple_volume(self, site: Site) -> Expr:
        """Return the density of the volume between the wet surface and the plane of the line."""
        weights = [0.5, 0, 0.5] if site.patch.geometry == "axisymmetric" else [1, 0, 0]
        origin = ufl.as_vector([site.patch.constant(site.patch.line.centre), 0, 0])
        return _enclosed(site, ufl.diag(ufl.as_vector(weights)), origin)

    def _image_count(self, site: Site) -> int:
        """Return how many mirror images of the modelled part make up the whole drop."""
        return 1 if site.patch.geometry == "axisymmetric" else 2

    def energy(self, site: Site) -> list[Integral]:
        barrier = site.load_factor * site.c["tension"] * self._barrier(site, _stretch_along(site))
        return [
            Integral(self._dimple_energy(site)),
            Integral(self._cap_energy(site), Over.LINE),
            Integral(barrier, Over.SKIN),
        ]

    def _dimple_energy(self, site: Site) -> Expr:
        """Return the part of the volume constraint that is integrated over the wet surface."""
        rest_weight = 1 if self.volume is None else 1 - site.load_factor
        at_rest = rest_weight * self._dimple_volume(replace(site, motion=REST))
        return site.fields["pressure"] * (at_rest - self._dimple_volume(site))

    def _cap_energy(self, site: Site) -> Expr:
        """Return the energy of the cap's surface, plus the cap's part of the volume constraint."""
        geometry, rest_radius = site.patch.geometry, self._rest_radius(site)
        load_factor = site.load_factor
        hemisphere = _cap(rest_radius, math.pi / 2, geometry)
        if self.volume is None:
            angle = math.pi / 180 * (90 + load_factor * (site.c["angle"] - 90))
            target_volume = _cap(rest_radius, angle, geometry).volume
        else:
            target_volume = (1 - load_factor) * hemisphere.volume + load_factor * site.c[
                "volume"
            ] / self._image_count(site)
        cap = _cap(self._radius(site, site.y), self._angle(site), geometry)
        energy = load_factor * site.c["tension"] * cap.area
        if self.line == "free":
            # Without tensions nothing would hold the line. This spring is gone at full load.
            relative_slide = site.fields["slide"] / rest_radius
            stiffness = (
                site.patch.constant(SPRING * site.patch.least_cell_size) * site.patch.modulus
            )
            energy += (1 - load_factor) * stiffness * hemisphere.area * relative_slide**2 / 2
        return energy + site.fields["pressure"] * (target_volume - cap.volume)

    def _barrier(self, site: Site, stretch: Expr) -> Expr:
        """Return the energy per tension that keeps the cells at the line from being crushed."""
        line, constant = site.patch.line, site.patch.constant
        distance = norm(site.x - ufl.as_vector([constant(line.x), constant(line.y), 0]))
        is_near = ufl.lt(distance, self._rest_radius(site) / 2)
        return ufl.conditional(is_near, ufl.max_value(ufl.ln(LEAST_STRETCH / stretch), 0) ** 3, 0)

    def unresolved(self, patch: Patch, values: dict[str, float]) -> Unresolved | None:
        if (drag := values["drag"]) <= NOTICEABLE_DRAG:
            return None
        reason = (
            f"drags its line along the surface with {drag:.0%} of its tension, which crushes the "
            "cells there. A free line finds the place where nothing drags it"
        )
        # The drop's reports hardly change with those cells, but the angle at the ridge's tip does.
        line = patch.line
        zone = CRUSHED_ZONE * abs(line.x - line.centre)
        return Unresolved(reason, (), point=(line.x, line.y, 0.0), within=zone)

    def datum(self, patch: Patch) -> Datum:
        return Datum((patch.line.x, patch.line.y, 0), (0, 1, 0), wets=True)

    def outputs(self, site: Site) -> dict[str, Output]:
        at_line = {
            "angle": 180 / math.pi * self._angle(site),
            "radius": self._radius(site, site.y),
            "wetted_radius": self._radius(site, site.x),
            "ridge_height": site.motion.u[1] - site.patch.level,
        }
        stretch = ufl.variable(_stretch_along(site))
        force = -ufl.diff(self._barrier(site, stretch), stretch)
        drag = Output(force, Over.SKIN, is_peak=True, guides_mesh=False)
        return {k: Output(v, Over.LINE, is_peak=True) for k, v in at_line.items()} | {"drag": drag}

    def review(self, site: Site, values: dict[str, float]) -> None:
        """Raise an error if the three tensions at the line cannot form Neumann's triangle.

        A free line without a tension is refused too.
        """
        tension = values["tension"]
        if not tension:
            if self.line == "free":
                raise InputError("a free line needs a tension above zero, from the start")
            return
        wet, dry = site.patch.tensions_at_line()
        if tension >= wet.most + dry.most:
            cause = "is at least the sum of"
        elif tension < max(wet.least - dry.most, dry.least - wet.most):
            cause = "is less than the difference between"
        else:
            return
        raise InputError(
            f"the tensions allow no Neumann triangle: the drop's, {tension:g}, {cause} the solid's "
            f"on the wet and the dry side of the line, {wet.most:g} and {dry.most:g}"
        )
