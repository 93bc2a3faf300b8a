"""This module defines a rigid indenter by a potential of its gap to the body.

Its friction comes from `forms.rough`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms import contact, planes
from elastocap.forms.contact_resolution import ContactSetup, unresolved_contact
from elastocap.forms.declarations import (
    Field,
    Integral,
    Output,
    Over,
    Space,
    Unit,
    Unresolved,
)
from elastocap.forms.kinematics import REST, Expr, Motion, area_ratio
from elastocap.forms.planes import Plane
from elastocap.forms.rough import RoughObstacle
from elastocap.forms.site import Cohesion, Datum, Detail, Patch, Site
from elastocap.forms.term import Coefficient, Place, coefficient, function_of_point

SHAPES = ("sphere", "cylinder", "punch", "cone", "plane")
# A punch's edge is rounded over this many of the finest cells, plus this fraction of the
# elastocapillary length. On a sharper edge the ring force of a tense surface would push single
# nodes off sideways.
EDGE_CELLS = 2.0
EDGE_CAPILLARY_SHARE = 0.1
# A spring with this fraction of one cell's stiffness holds an indenter under force before it
# touches. The spring is too weak to show in the force.
TETHER = 1e-7
# At depth zero the indenter may overlap the body by this fraction of a cell, as a polygon overlaps
# a circle.
ALLOWED_OVERLAP = 0.1
# An adaptive mesh starts with this many cells along the radius of the indenter, or along that of
# its adhesive contact.
DETAIL_CELLS = 2
# The finest cells that withstand a punch's sharp edge, and a sharp tip, have these fractions of the
# depth as their size.
EDGE_DEPTH = 0.25
TIP_DEPTH = 0.025
# That limit holds within this fraction of the depth from a sharp tip. Beyond, cells may be finer.
TIP_ZONE = 0.1
# The surface folds down along a tip whose contact radius is below this fraction of the depth.
# Finer cells would be torn all over that contact.
STEEP_CONTACT = 0.6

# With friction a cone's tip is blunted over this fraction of a cell. A node that sticks under a
# sharper tip would buckle sideways within its spring, by far too little to be found.
BLUNTING = 1e-2
# A facet faces the indenter if its normal has more than this component towards it.
FACING = 0.5
# A tip that lies less than this fraction of a cell beneath the surface is there only by rounding.
TIP_ROUNDING = 1e-9

_ALONG_X = np.eye(3)[0]
_DIAGNOSTICS = {"contact_cells", "edge_cells", "penetration", "tip_overlap", "overhang"}
_DIAGNOSTICS |= {"cohesive_area", "range", "edge_range"}


class _Frame(NamedTuple):
    """A _Frame holds the indenter's position and orientation, as vectors with three components.

    `tip` is the position of the tip at depth zero. `direction` is the unit vector along which the
    indenter moves. `axis` is the unit vector along a cylinder in 3D, and zero otherwise.
    """

    tip: Any
    direction: Any
    axis: Any


class _TipCoordinates(NamedTuple):
    """This tuple holds the position of a point of the body relative to the indenter's tip.

    `offset` is the whole vector. `height` is its component up the indenter, against the direction
    of pressing, and `across` is the lateral distance from the indenter's centre.
    """

    offset: Expr
    height: Expr
    across: Expr


@dataclass
class Indenter(RoughObstacle):
    """An Indenter is a rigid body that presses on the facets `on`.

    It is driven either by its `depth` or by its `force`. Without either, the depth is zero.

    Args:
        shape: "sphere", "cylinder" or "punch", each with its `radius`; "cone"; or "plane".
        on: The outer facets that the indenter may touch.
        name: The name that qualifies the parameters and the reports.
        radius: The radius of a sphere, a cylinder or a punch. For a cone it is optional, and
            rounds the tip.
        edge_radius: The radius of the rounding around a punch's flat face. By default it is small.
        half_angle: The half angle of a cone, in degrees.
        depth: The distance by which the indenter has advanced.
        force: The force with which the indenter presses. The depth is then an unknown.
        adhesion: The work of adhesion, W.
        friction: Coulomb's coefficient of friction. `math.inf` bonds what has touched.
        slide: The distance by which the indenter has moved sideways, along x.
        distance: Instead of a shape, the signed distance from the indenter: a formula or a UFL
            function of the position relative to its tip.
        at: The position of the tip at depth zero. By default the tip touches the top of the facets
            over the origin, as they would lie in the first state without the indenter.
        direction: The direction in which the indenter presses. The default is down the last axis.
        axis: The direction of a cylinder's axis, in 3D. The default is y.
    """

    case_name = "indenter"
    place = Place.OUTER_FACETS
    is_smooth = False

    shape: str | None = None
    _: KW_ONLY
    radius: Coefficient | None = coefficient(None, above=0)
    edge_radius: Coefficient | None = coefficient(None, above=0)
    half_angle: Coefficient | None = coefficient(None, above=0, below=90)
    depth: Coefficient | None = coefficient(None)
    force: Coefficient | None = coefficient(None)
    adhesion: Coefficient = coefficient(0.0, at_least=0)
    slide: Coefficient = coefficient(0.0)
    distance: str | Callable[[Expr], Expr] | None = function_of_point()
    at: Sequence[float] | None = None
    direction: Sequence[float] | None = None
    axis: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if (self.shape is None) == (self.distance is None):
            raise InputError(
                f"an indenter needs either a shape ({', '.join(SHAPES)}) or a distance"
            )
        if self.shape is not None:
            checks.choice("indenter shape", self.shape, SHAPES)
        if self.shape != "cone" and (self.radius is None) != (self.shape in (None, "plane")):
            raise InputError(
                "a sphere, a cylinder and a punch need a radius, a cone may have one, and no other "
                "shape does"
            )
        if (self.half_angle is None) == (self.shape == "cone"):
            raise InputError("a cone needs a half_angle, and no other shape has one")
        if self.axis is not None and self.shape != "cylinder":
            raise InputError("only a cylinder has an axis: the way it presses is `direction`")
        if self.edge_radius is not None and self.shape != "punch":
            raise InputError("only a punch has an edge_radius")
        if self.depth is not None and self.force is not None:
            raise InputError("an indenter is driven by either depth or force")
        if self.depth is None and self.force is None:
            self.depth = 0.0
        super().__post_init__()

    def fields(self) -> dict[str, Field]:
        # A step longer than the radius could carry the indenter through the surface.
        reach = self.radius if isinstance(self.radius, float | int) else math.inf
        depth = Field(Space.SCALAR, Unit.LENGTH, reach=reach)
        return ({} if self.force is None else {"depth": depth}) | super().fields()

    def _frame(self, patch: Patch) -> _Frame:
        """Return the position and the orientation of the indenter, with the defaults filled in."""
        dim = 3 if patch.geometry == "3d" else 2
        direction = _unit_vector("direction", self.direction, -np.eye(3)[dim - 1], dim)
        axis = np.zeros(3)
        if self.shape == "cylinder" and dim == 3:
            axis = _unit_vector("axis", self.axis, np.eye(3)[1], dim)
        if self.at is not None:
            tip = _padded(checks.numbers("at", self.at, [dim]))
        elif np.count_nonzero(direction) == 1:
            tip = direction * (patch.bounds @ direction).min()
        else:
            raise InputError("an indenter that presses obliquely needs `at`, its tip at depth zero")
        frame = _Frame(tip, direction, axis)
        self._check_frame(frame, patch)
        return frame

    def _check_frame(self, frame: _Frame, patch: Patch) -> None:
        """Raise an error if the indenter's shape or placement does not suit the geometry."""
        if (self.shape, patch.geometry) == ("sphere", "plane-strain"):
            raise InputError('plane strain has no sphere: its round indenter is a "cylinder"')
        if (self.shape, patch.geometry) == ("cylinder", "axisymmetric"):
            raise InputError('a lying cylinder is not axisymmetric; an upright one is a "punch"')
        off_axis = frame.direction[0] or (frame.tip[0] and self.shape != "plane")
        if patch.geometry == "axisymmetric" and off_axis:
            raise InputError("an axisymmetric indenter lies on the axis, and moves along it")
        if abs(frame.axis @ frame.direction) > 1e-9:
            raise InputError("a cylinder's axis must be at a right angle to its direction")

    def _own_mirrors(self, patch: Patch, mirrors: list[Plane]) -> list[Plane]:
        """Return those `mirrors` that are planes of symmetry of the indenter as it presses."""
        frame = self._frame(patch)

        def is_symmetry_plane(mirror: Plane) -> bool:
            """Tell whether `mirror` is a plane of symmetry of the indenter and of its motion."""
            is_across_axis = abs(frame.axis @ mirror.normal) > 1 - planes.SAME_DIRECTION**2
            is_centred = mirror.contains(frame.tip) and mirror.runs_along(frame.axis)
            is_symmetric = is_centred or is_across_axis or self.shape == "plane"
            return mirror.runs_along(frame.direction) and is_symmetric

        return [mirror for mirror in mirrors if is_symmetry_plane(mirror)]

    def _image_count(self, patch: Patch) -> float:
        """Return how many mirror images of the contact belong to this one indenter."""
        return planes.copies(self._own_mirrors(patch, patch.mirrors))

    def _obstacle_to_sliding(self, patch: Patch) -> str | None:
        """Return why the indenter cannot move along x in this model, or None if it can."""
        if patch.geometry == "axisymmetric":
            return "an axisymmetric indenter stays on the axis: use plane strain or 3D"
        for mirror in self._own_mirrors(patch, patch.planes):
            if not mirror.runs_along(_ALONG_X):
                return f"that would break its symmetry about {mirror}: mesh both sides"
        return None

    def datum(self, patch: Patch) -> Datum | None:
        if self.at is not None:
            return None
        frame = self._frame(patch)
        point = None if self.shape == "plane" else frame.tip
        return Datum(point, frame.direction, stays=self.force is None)

    def detail(self, patch: Patch, values: dict[str, float]) -> Detail | None:
        """Return the cell sizes that resolve the contact, and those that would be torn."""
        tip = self._frame(patch).tip + values["slide"] * _ALONG_X
        depth = max(values.get("depth", 0.0), 0.0)
        width = values.get("radius", 0.0)
        if (adhesion_length := values["adhesion"] / float(patch.modulus)) and self.may_stick(patch):
            # This is the width of the adhesive contact, by the JKR theory.
            width = min(width, np.cbrt(adhesion_length * width**2)) or adhesion_length
        size = width / DETAIL_CELLS
        if self.shape == "punch":
            return Detail(
                tip, size, max(EDGE_DEPTH * depth - values.get("edge_radius", 0), 0), math.inf
            )
        if self.shape in ("cone", None):
            size = size or depth / DETAIL_CELLS  # A sharp tip has no other length.
            is_steep = values.get("contact_radius", math.inf) < STEEP_CONTACT * depth
            zone = STEEP_CONTACT if is_steep else TIP_ZONE
            return Detail(tip, size, TIP_DEPTH * depth, within=zone * depth)
        return Detail(tip, size)

    def _travel(self, site: Site) -> Expr:
        """Return how far the tip has moved from where it would touch the body at rest."""
        return self._depth(site) + site.load_factor * site.patch.first_level

    def _depth(self, site: Site) -> Expr:
        """Return the depth: an unknown under a given force, and otherwise the given coefficient."""
        if self.force is not None:
            return site.fields["depth"]
        # While the first state is loaded, an indenter that starts clear of the body must stay so.
        return site.c["depth"] - (1 - site.load_factor) * ufl.max_value(site.c["depth"], 0)

    def _relative(self, site: Site, travel: Expr) -> Expr:
        direction = ufl.as_vector(self._frame(site.patch).direction.tolist())
        slide = ufl.as_vector([site.load_factor * site.c["slide"], 0, 0])
        return site.motion.u - (travel * direction + slide)

    def _tip_coordinates(self, site: Site, travel: Expr) -> _TipCoordinates:
        """Return the deformed position relative to the tip, once that has moved by `travel`."""
        frame = self._frame(site.patch)
        direction, axis = (ufl.as_vector(v.tolist()) for v in (frame.direction, frame.axis))
        tip = ufl.as_vector([site.patch.constant(value) for value in frame.tip])
        # The small displacement is added last, so that little of it is rounded away.
        offset = (site.x - tip) + self._relative(site, travel)
        height = -ufl.dot(offset, direction)
        lateral = offset + height * direction - ufl.dot(offset, axis) * axis
        share = BLUNTING if self.shape == "cone" and self._friction_law else 1e-9
        smallest = site.patch.constant(share * site.patch.least_cell_size)
        return _TipCoordinates(offset, height, ufl.sqrt(ufl.dot(lateral, lateral) + smallest**2))

    def _gap(self, site: Site, travel: Expr) -> Expr:
        """Return the distance of the deformed surface from the indenter, negative inside it."""
        position, radius = self._tip_coordinates(site, travel), site.c.get("radius")
        if self.shape is None:
            if site.patch.geometry == "axisymmetric":
                return site.c["distance"](ufl.as_vector([position.across, position.offset[1], 0]))
            return site.c["distance"](position.offset)
        if self.shape == "plane":
            return -position.height
        if self.shape == "cone":
            angle = math.pi / 180 * site.c["half_angle"]
            return self._cone_distance(position.across, position.height, angle, radius)
        if self.shape == "punch":
            edge = site.c.get("edge_radius", _default_edge(site.patch))
            return contact.punch_distance(position.across - radius, position.height, edge)
        return contact.circle_distance(position.across, position.height, radius)

    def _cone_distance(self, across: Expr, height: Expr, angle: Expr, radius: Expr | None) -> Expr:
        """Return the signed distance from a cone, whose tip is sharp if it has no `radius`."""
        return contact.cone_distance(across, height, angle, 0 if radius is None else radius)

    def _work_of_adhesion(self, site: Site) -> Expr:
        """Return the work of adhesion that enters the contact law."""
        return site.c["adhesion"]

    def flat_normal(self, patch: Patch) -> Any:
        return self._frame(patch).direction if self.shape == "plane" else None

    def may_stick(self, patch: Patch) -> bool:
        """Tell whether the adhesive contact could end at a single contact line of a 2D mesh.

        The indenter must be centred on the axis or on a mirror plane. A punch and a plane do not
        qualify, since the contact of a flat face has no edge that moves smoothly.
        """
        if patch.geometry == "3d" or self.shape in ("punch", "plane"):
            return False
        frame = self._frame(patch)
        is_centred = patch.geometry == "axisymmetric" or self._image_count(patch) == 2
        return bool(is_centred and not frame.direction[0])

    def tip(self, patch: Patch) -> Any:
        """Return the position of the tip at depth zero."""
        return self._frame(patch).tip

    def cohesion(self, site: Site) -> Cohesion:
        """Return the gap, with the quantities that decide whether the surface adheres."""
        gap, closed = self._gap(site, self._travel(site)), self._law(site).closed
        return Cohesion(gap, closed, site.c["adhesion"], site.patch.tension, self._first_gap(site))

    def _first_gap(self, site: Site) -> Expr:
        """Return the gap of the body at rest, before the indenter has moved."""
        return self._gap(replace(site, motion=REST, c=site.c | {"slide": 0}), 0)

    def _law(self, site: Site) -> contact.Law:
        """Return the contact law, whose work of adhesion grows with the load factor."""
        patch = site.patch
        work, extent = self._work_of_adhesion(site), patch.constant(math.dist(*patch.bounds))
        law = contact.contact_law(patch.cell_size, patch.modulus, patch.tension, work, extent)
        return law._replace(work=site.load_factor * law.work)

    def _contact_energy(self, site: Site, travel: Expr) -> Expr:
        """Return the energy of contact and adhesion per reference area."""
        return self._law(site).energy(self._gap(site, travel), area_ratio(site.motion.F, site.N))

    @property
    def _penalty_domains(self) -> list[Over]:
        """Return where a penalty acts. A sharp tip would slip between the quadrature points."""
        return [Over.REGION, Over.VERTICES] if self.shape in ("cone", None) else [Over.REGION]

    def _penalty(self, site: Site, over: Over) -> contact.Penalty:
        patch, weight, lateral = site.patch, 1, 1
        stiffness = contact.penalty_stiffness(patch.cell_size, patch.modulus, patch.tension)
        if over is Over.VERTICES:
            stiffness *= contact.TIP_PENALTY_FACTOR
            if patch.geometry == "axisymmetric":
                # The node under the tip would slip off it sideways, which is no mode of the body.
                lateral = ufl.conditional(ufl.lt(site.x[0], patch.constant(patch.tolerance)), 0, 1)
                weight = 2 * math.pi * patch.cell_size

        def gap(u: Expr, travel: Expr) -> Expr:
            centred = ufl.as_vector([lateral * u[0], u[1], lateral * u[2]])
            return self._gap(replace(site, motion=Motion(centred, site.motion.gradient)), travel)

        return contact.Penalty(over, stiffness, weight, gap)

    def _energies_at_nodes(self, site: Site, travel: Expr) -> list[Integral]:
        """Return the penalty energy at the vertices, for a shape that may have a sharp tip."""
        penalties = [self._penalty(site, over) for over in self._penalty_domains[1:]]
        return [penalty.energy(site.motion.u, travel) for penalty in penalties]

    def energy(self, site: Site) -> list[Integral]:
        travel = self._travel(site)
        drive = [] if self.force is None else [self._force_potential(site)]
        return [
            Integral(self._contact_energy(site, travel)),
            *drive,
            *self._energies_at_nodes(site, travel),
            *(law.energy() for law in self._friction_laws(site)),
        ]

    def _work_of_force(self, site: Site) -> Expr:
        """Return the work of the given force, for the part of the indenter that the mesh models."""
        return (
            site.load_factor * site.c["force"] * self._depth(site) / self._image_count(site.patch)
        )

    def _force_potential(self, site: Site) -> Integral:
        """Return the potential of the force and of the tether, spread evenly over the facets."""
        patch = site.patch
        potential = self._tether_energy(patch, self._depth(site)) - self._work_of_force(site)
        return Integral(potential / patch.constant(patch.area))

    def _tether_energy(self, patch: Patch, depth: Expr) -> Expr:
        """Return the energy of a weak spring that holds the indenter before it touches.

        The energy is not a number once the depth exceeds the size of the facets' bounding box, when
        the indenter has left the body behind.
        """
        cell = 1.0 if patch.geometry == "plane-strain" else patch.least_cell_size
        diagonal = patch.constant(math.dist(*patch.bounds))
        stiffness = patch.constant(TETHER * cell) * patch.modulus
        return stiffness * diagonal**2 / 3 * (1 - ufl.sqrt(1 - (depth / diagonal) ** 2) ** 3)

    def outputs(self, site: Site) -> dict[str, Output]:
        outputs = {key: Output(density) for key, density in self._integrated_outputs(site).items()}
        outputs |= {
            key: Output(value, is_peak=True) for key, value in self._peak_outputs(site).items()
        }
        travel, slide = ufl.variable(self._travel(site)), ufl.variable(site.c["slide"])
        moving = replace(site, c=site.c | {"slide": slide})
        energies = [
            Integral(self._contact_energy(moving, travel)),
            *self._energies_at_nodes(moving, travel),
            *(law.energy() for law in self._friction_laws(site, (moving, travel))),
        ]
        share = self._image_count(site.patch) / site.patch.copies
        force, shear = (
            [Integral(share * ufl.diff(part.density, motion), part.over) for part in energies]
            for motion in (travel, slide)
        )
        # A given force has no extremes and no errors, but those of its rounding.
        is_force_unknown = self.force is None
        outputs = {
            "force": Output(
                force[0].density,
                locates_extrema=is_force_unknown,
                guides_mesh=is_force_unknown,
                further=force[1:],
            )
        } | outputs
        front = self._law(site).front(self._gap(site, self._travel(site)), site.patch.cell_size)
        for law in self._friction_laws(site)[:1]:
            front -= law.holds * site.patch.cell_size
        for key in ("contact_radius", "contact_area"):
            outputs[key] = outputs[key]._replace(front=front)
        outputs = {k: v._replace(is_diagnostic=k in _DIAGNOSTICS) for k, v in outputs.items()}
        # The shear forces on the mirror images of one indenter cancel.
        is_balanced = self._obstacle_to_sliding(site.patch) is not None
        outputs["shear_force"] = Output(
            0 if is_balanced else shear[0].density,
            is_diagnostic=not self._friction_law,
            further=[] if is_balanced else shear[1:],
        )
        return outputs | self._sticking_outputs(site)

    def _sticking_outputs(self, site: Site) -> dict[str, Output]:
        """Return the outputs for the `stick_radius`, from the areas as the indenter sees them."""
        if not (laws := self._friction_laws(site)):
            return {"stick_radius": Output(0, is_diagnostic=True)}
        frame, area = self._frame(site.patch), area_ratio(site.motion.F, site.N)
        if self.shape is not None:  # A user's shape may touch from any side.
            direction = ufl.as_vector(frame.direction.tolist())
            area = abs(ufl.dot(ufl.cofac(site.motion.F) * site.N, direction))
        is_strip = site.patch.geometry == "plane-strain" or frame.axis.any()
        return laws[0].radius_outputs(area, self._touches(site), 1 if is_strip else 2)

    def _touches(self, site: Site) -> Expr:
        """Return 1 where the gap counts as closed or a bond holds it, and 0 elsewhere."""
        touches = self._law(site).touches(self._gap(site, self._travel(site)))
        laws = self._friction_laws(site)
        return ufl.max_value(touches, laws[0].holds) if laws else touches

    def _limited_to_radius(self, site: Site, across: Expr) -> Expr:
        """Return the lateral distance `across`, limited to the indenter's radius where that
        applies.

        The body lies a little beyond the shape that it touches, and so does a punch's default edge.
        """
        is_limited = self.shape != "cone" and self.radius is not None and self.edge_radius is None
        return ufl.min_value(across, site.c["radius"]) if is_limited else across

    def _facing_indicator(self, site: Site) -> Expr:
        """Return 1 on the facets that face the indenter, and 0 elsewhere.

        A user's shape may come from any side, so all facets count as facing it.
        """
        if self.shape is None:
            return 1
        direction = ufl.as_vector(self._frame(site.patch).direction.tolist())
        return ufl.conditional(ufl.gt(-ufl.dot(site.N, direction), FACING), 1, 0)

    def _tip_overlap(self, site: Site, travel: Expr) -> Expr:
        """Return how far the tip lies beneath the surface, which quadrature points may miss.

        The tip must lie below a nearby point, and behind the tangent plane there. The first test is
        safe on a convex surface, and the second on a concave one.
        """
        position, size = self._tip_coordinates(site, travel), site.patch.cell_size
        normal = ufl.cofac(site.motion.F) * site.N
        behind = ufl.dot(position.offset, normal) / ufl.sqrt(ufl.dot(normal, normal))
        depth = ufl.max_value(ufl.min_value(position.height, behind) - TIP_ROUNDING * size, 0)
        is_near = ufl.lt(position.across, size)
        if self.shape is None:  # A user's shape, such as a ring, need not contain its tip.
            at_tip = site.c["distance"](site.patch.constant(0) * position.offset)
            is_near = ufl.And(is_near, ufl.le(at_tip, 0))
        return ufl.conditional(is_near, depth * self._facing_indicator(site), 0)

    def _integrated_outputs(self, site: Site) -> dict[str, Expr]:
        """Return the densities of the outputs that are integrated over the facets."""
        travel, patch, touches = self._travel(site), site.patch, self._touches(site)
        law, gap, area = self._law(site), self._gap(site, travel), area_ratio(site.motion.F, site.N)
        is_near = ufl.conditional(ufl.lt(gap, patch.cell_size), self._facing_indicator(site), 0)
        densities = {
            "contact_area": touches * area,
            "cohesive_area": law.attracts(gap) * area,
            "contact_cells": touches / self._facet_area(site),
            "edge_cells": (1 - touches) * is_near / self._facet_area(site),
        }
        return {
            key: density * self._image_count(patch) / patch.copies
            for key, density in densities.items()
        }

    def _peak_outputs(self, site: Site) -> dict[str, Expr]:
        """Return the expressions of the outputs whose greatest value is recorded."""
        travel = self._travel(site)
        law, gap = self._law(site), self._gap(site, travel)
        touches = self._touches(site)
        touching_radius = touches * self._tip_coordinates(site, travel).across
        return {
            "depth": travel - site.patch.level,
            "range": touches * law.reach,
            "edge_range": law.attracts(gap) * law.reach,
            "contact_radius": self._limited_to_radius(site, touching_radius),
            "overhang": touching_radius - self._limited_to_radius(site, touching_radius),
            "penetration": ufl.max_value(-gap, 0),
            "tip_overlap": self._tip_overlap(site, travel),
        }

    def review(self, site: Site, values: dict[str, float]) -> None:
        """Raise an error if the indenter starts inside the body, or slides where it cannot."""
        slides = not checks.is_number(self.slide) or values["slide"]
        if slides and (obstacle := self._obstacle_to_sliding(site.patch)):
            raise InputError(f"slide must be 0, since {obstacle}")
        overlap = -self._first_gap(site) - ALLOWED_OVERLAP * site.patch.cell_size
        advice = "put `at` where its tip touches, and press it in by `depth`"
        site.patch.refuse(overlap, f"the indenter starts inside the body ({advice})")

    def unresolved(self, patch: Patch, values: dict[str, float]) -> Unresolved | None:
        has_default_edge = self.shape == "punch" and self.edge_radius is None
        setup = ContactSetup(
            dim=3 if patch.geometry == "3d" else 2,
            least_cell_size=patch.least_cell_size,
            is_driven_by_force=self.force is not None,
            touches_along_line=(self.shape, patch.geometry) == ("cylinder", "3d"),
            face_radius=values["radius"] if has_default_edge else None,
        )
        return unresolved_contact(values, setup)

    def remarks(self, history: dict[str, Any], dim: int) -> list[str]:
        touches = history["force"].any() or history["tip_overlap"].any()
        return [] if touches else ["never touches the body"]


def _default_edge(patch: Patch) -> Expr:
    """Return the radius that rounds a punch's edge if the user gives none."""
    capillary = EDGE_CAPILLARY_SHARE * patch.tension / patch.modulus
    return patch.constant(EDGE_CELLS * patch.least_cell_size) + capillary


def _padded(vector: Sequence[float]) -> Any:
    """Return a vector of two or three components as an array of three."""
    return np.array([*vector, 0.0][:3])


def _unit_vector(name: str, given: Sequence[float] | None, default: Any, dim: int) -> Any:
    """Return the normalised vector `given`, or `default`. `name` is its key in error messages."""
    vector = default if given is None else _padded(checks.numbers(name, given, [dim]))
    if not vector.any():
        raise InputError(f"{name} must not be zero")
    return vector / np.linalg.norm(vector)
