"""A rigid, frictionless indenter: a potential of the gap between it and the body."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms import contact, planes
from elastocap.forms.contact_resolution import Setting, unresolved_contact
from elastocap.forms.declarations import Field, Integral, Output, Over, Space, Unit, Unresolved
from elastocap.forms.kinematics import REST, Expr, Motion, area_ratio
from elastocap.forms.loads import Load
from elastocap.forms.planes import Plane
from elastocap.forms.site import Cohesion, Datum, Detail, Patch, Site
from elastocap.forms.term import Coefficient, Place, coefficient, function_of_point

SHAPES = ("sphere", "cylinder", "punch", "cone", "plane")
# A punch's edge is rounded over so many of the finest cells, and this share of the elastocapillary
# length. On a sharper one the ring force of a tense surface would push single nodes off sideways.
EDGE_CELLS = 2.0
EDGE_CAPILLARY_SHARE = 0.1
# The spring that holds an indenter under force before it touches, as a share of one cell's
# stiffness. It is too weak to show in the force.
TETHER = 1e-7
# At depth zero it may overlap the body by this share of a cell, as a polygon does a circle.
ALLOWED_OVERLAP = 0.1
# A mesh that adapts sets out with so many cells along its radius, or its adhesive contact.
DETAIL_CELLS = 2
# Of the depth, the finest cells that bear a punch's sharp edge, and a sharp tip.
EDGE_DEPTH = 0.25
TIP_DEPTH = 0.025
# Of the depth, the distance from a sharp tip up to which that holds. Beyond, they may be finer.
TIP_ZONE = 0.1
# The surface folds down along a tip whose contact radius is below this share of the depth. Finer
# cells would be torn all over that contact.
STEEP_CONTACT = 0.6

# A facet faces the indenter if its normal has more than this component towards it.
FACING = 0.5
# Of a cell's size: a tip that lies deeper beneath the surface is there by more than rounding.
BURIED = 1e-9

_DIAGNOSTICS = {"contact_cells", "edge_cells", "penetration", "tip_overlap", "overhang"}
_DIAGNOSTICS |= {"cohesive_area", "range", "edge_range"}


class _Frame(NamedTuple):
    """The tip at depth zero, the way it moves, and a cylinder's axis: unit vectors in 3D."""

    tip: Any
    direction: Any
    axis: Any


class _Place(NamedTuple):
    """A point of the body from the indenter's tip: in all, up the indenter, and across it."""

    offset: Expr
    height: Expr
    across: Expr


@dataclass
class Indenter(Load):
    """It presses on the facets `on`, by `depth` or by `force`.

    Args:
        shape: "sphere", "cylinder" or "punch", each with its `radius`; "cone"; or "plane".
        half_angle: A cone's, in degrees. Its `radius`, if given, rounds its tip.
        edge_radius: That of the rounding around a punch's flat face. By default it is small.
        distance: Instead of a shape, the signed distance from the indenter: a formula or a UFL
            function of the position relative to its tip.
        adhesion: The work of adhesion, W.
        at: The tip at depth zero. By default it touches the top of the facets over the origin, as
            they would lie in the first state without it.
        direction: The way in which it presses. By default that is down the last axis.
        axis: A cylinder's, in 3D. The default is y.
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
        # A step longer than its radius could carry it through the surface.
        reach = self.radius if isinstance(self.radius, float | int) else math.inf
        return (
            {} if self.force is None else {"depth": Field(Space.SCALAR, Unit.LENGTH, reach=reach)}
        )

    def _frame(self, patch: Patch) -> _Frame:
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
        if (self.shape, patch.geometry) == ("sphere", "plane-strain"):
            raise InputError('plane strain has no sphere: its round indenter is a "cylinder"')
        if (self.shape, patch.geometry) == ("cylinder", "axisymmetric"):
            raise InputError('a lying cylinder is not axisymmetric; an upright one is a "punch"')
        off_axis = frame.direction[0] or (frame.tip[0] and self.shape != "plane")
        if patch.geometry == "axisymmetric" and off_axis:
            raise InputError("an axisymmetric indenter lies on the axis, and moves along it")
        if abs(frame.axis @ frame.direction) > 1e-9:
            raise InputError("a cylinder's axis must be at a right angle to its direction")

    def _parts(self, patch: Patch) -> float:
        """How many mirror images of the contact belong to this one indenter."""
        frame = self._frame(patch)

        def halves(mirror: Plane) -> bool:
            is_across_axis = abs(frame.axis @ mirror.normal) > 1 - planes.SAME_DIRECTION**2
            is_centred = mirror.contains(frame.tip) and mirror.runs_along(frame.axis)
            is_symmetric = is_centred or is_across_axis or self.shape == "plane"
            return mirror.runs_along(frame.direction) and is_symmetric

        return planes.copies([mirror for mirror in patch.mirrors if halves(mirror)])

    def datum(self, patch: Patch) -> Datum | None:
        if self.at is not None:
            return None
        frame = self._frame(patch)
        point = None if self.shape == "plane" else frame.tip
        return Datum(point, frame.direction, stays=self.force is None)

    def detail(self, patch: Patch, values: dict[str, float]) -> Detail | None:
        tip, depth = self._frame(patch).tip, max(values.get("depth", 0.0), 0.0)
        width = values.get("radius", 0.0)
        if (reach := values["adhesion"] / float(patch.modulus)) and self.may_stick(patch):
            width = min(width, np.cbrt(reach * width**2)) or reach  # That of the contact, by JKR.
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
        """How far the tip has moved from where it would touch the body at rest."""
        return self._depth(site) + site.load_factor * site.patch.first_level

    def _depth(self, site: Site) -> Expr:
        if self.force is not None:
            return site.fields["depth"]
        # While the first state is loaded, one that starts clear of the body must not touch it.
        return site.c["depth"] - (1 - site.load_factor) * ufl.max_value(site.c["depth"], 0)

    def _place(self, site: Site, travel: Expr) -> _Place:
        frame = self._frame(site.patch)
        direction, axis = (ufl.as_vector(v.tolist()) for v in (frame.direction, frame.axis))
        tip = ufl.as_vector([site.patch.constant(value) for value in frame.tip])
        # The small displacement is added last, so that little of it is rounded away.
        offset = (site.x - tip) + (site.motion.u - travel * direction)
        height = -ufl.dot(offset, direction)
        lateral = offset + height * direction - ufl.dot(offset, axis) * axis
        smallest = site.patch.constant(1e-9 * site.patch.least_cell_size)
        return _Place(offset, height, ufl.sqrt(ufl.dot(lateral, lateral) + smallest**2))

    def _gap(self, site: Site, travel: Expr) -> Expr:
        place, radius = self._place(site, travel), site.c.get("radius")
        if self.shape is None:
            if site.patch.geometry == "axisymmetric":
                return site.c["distance"](ufl.as_vector([place.across, place.offset[1], 0]))
            return site.c["distance"](place.offset)
        if self.shape == "plane":
            return -place.height
        if self.shape == "cone":
            angle = math.pi / 180 * site.c["half_angle"]
            return contact.cone_distance(place.across, place.height, angle, site.c.get("radius", 0))
        if self.shape == "punch":
            edge = site.c.get("edge_radius", _default_edge(site.patch))
            return contact.punch_distance(place.across - radius, place.height, edge)
        return contact.circle_distance(place.across, place.height, radius)

    def _work(self, site: Site) -> Expr:
        return site.c["adhesion"]

    def may_stick(self, patch: Patch) -> bool:
        """A flat face has no edge that moves smoothly."""
        if patch.geometry == "3d" or self.shape in ("punch", "plane"):
            return False
        frame = self._frame(patch)
        is_centred = patch.geometry == "axisymmetric" or self._parts(patch) == 2
        return bool(is_centred and not frame.direction[0])

    def tip(self, patch: Patch) -> Any:
        """Where it is at depth zero."""
        return self._frame(patch).tip

    def cohesion(self, site: Site) -> Cohesion:
        gap, closed = self._gap(site, self._travel(site)), self._law(site).closed
        at_rest = self._gap(replace(site, motion=REST), 0)
        return Cohesion(gap, closed, site.c["adhesion"], site.patch.tension, at_rest)

    def _law(self, site: Site) -> contact.Law:
        patch = site.patch
        law = contact.law_for(patch.cell_size, patch.modulus, patch.tension, self._work(site))
        return law._replace(work=site.load_factor * law.work)

    def _contact_energy(self, site: Site, travel: Expr) -> Expr:
        return self._law(site).energy(self._gap(site, travel), area_ratio(site.motion.F, site.N))

    def _energies_at_nodes(self, site: Site, travel: Expr) -> list[Integral]:
        """A sharp tip would slip between the quadrature points, so the vertices count too."""
        if self.shape not in ("cone", None):
            return []
        patch = site.patch
        if patch.geometry == "axisymmetric":
            # The node under the tip would slip off it sideways, which is no mode of the body.
            u, is_on_axis = site.motion.u, ufl.lt(site.x[0], patch.constant(patch.tolerance))
            lateral = ufl.conditional(is_on_axis, 0, 1)
            centred = ufl.as_vector([lateral * u[0], u[1], lateral * u[2]])
            site = replace(site, motion=Motion(centred, site.motion.gradient))
        energy = contact.tip_energy(
            self._gap(site, travel), patch.cell_size, patch.modulus, patch.tension
        )
        if patch.geometry == "axisymmetric":
            energy *= 2 * math.pi * patch.cell_size
        return [Integral(energy, Over.VERTICES)]

    def energy(self, site: Site) -> list[Integral]:
        travel = self._travel(site)
        drive = [] if self.force is None else [self._drive(site)]
        return [
            Integral(self._contact_energy(site, travel)),
            *drive,
            *self._energies_at_nodes(site, travel),
        ]

    def _work_of_force(self, site: Site) -> Expr:
        return site.load_factor * site.c["force"] * self._depth(site) / self._parts(site.patch)

    def _drive(self, site: Site) -> Integral:
        """The potential of the force, spread evenly over the facets."""
        patch = site.patch
        potential = self._tether(patch, self._depth(site)) - self._work_of_force(site)
        return Integral(potential / patch.constant(patch.area))

    def _tether(self, patch: Patch, depth: Expr) -> Expr:
        """A weak spring, which has no value once the indenter has left the body behind."""
        cell = 1.0 if patch.geometry == "plane-strain" else patch.least_cell_size
        reach = patch.constant(math.dist(*patch.bounds))
        stiffness = patch.constant(TETHER * cell) * patch.modulus
        return stiffness * reach**2 / 3 * (1 - ufl.sqrt(1 - (depth / reach) ** 2) ** 3)

    def outputs(self, site: Site) -> dict[str, Output]:
        outputs = {key: Output(density) for key, density in self._totals(site).items()}
        outputs |= {key: Output(value, is_peak=True) for key, value in self._peaks(site).items()}
        travel, share = (
            ufl.variable(self._travel(site)),
            self._parts(site.patch) / site.patch.copies,
        )
        at_nodes = [
            Integral(share * ufl.diff(own.density, travel), own.over)
            for own in self._energies_at_nodes(site, travel)
        ]
        # A given force has no extremes and no errors, but those of its rounding.
        is_free = self.force is None
        outputs["force"] = outputs["force"]._replace(
            is_landmark=is_free, guides_mesh=is_free, further=at_nodes
        )
        front = self._law(site).front(self._gap(site, self._travel(site)), site.patch.cell_size)
        for key in ("contact_radius", "contact_area"):
            outputs[key] = outputs[key]._replace(front=front)
        return {k: v._replace(is_diagnostic=k in _DIAGNOSTICS) for k, v in outputs.items()}

    def _facet_area(self, site: Site) -> Expr:
        patch = site.patch
        size = patch.cell_size ** (2 if patch.geometry == "3d" else 1)
        return size * (2 * math.pi * site.x[0] if patch.geometry == "axisymmetric" else 1)

    def _within_radius(self, site: Site, across: Expr) -> Expr:
        """The body lies a little beyond what it touches, and so does a default edge."""
        has_widest = self.shape != "cone" and self.radius is not None and self.edge_radius is None
        return ufl.min_value(across, site.c["radius"]) if has_widest else across

    def _faces(self, site: Site) -> Expr:
        """Return 1 on the facets that face the indenter. A user's shape may come from any side."""
        if self.shape is None:
            return 1
        direction = ufl.as_vector(self._frame(site.patch).direction.tolist())
        return ufl.conditional(ufl.gt(-ufl.dot(site.N, direction), FACING), 1, 0)

    def _tip_overlap(self, site: Site, travel: Expr) -> Expr:
        """Return how far the tip lies beneath the surface, which quadrature points may miss.

        It must lie below a nearby point, and behind the tangent plane there. The first test is
        safe on a convex surface, and the second on a concave one.
        """
        place, size = self._place(site, travel), site.patch.cell_size
        normal = ufl.cofac(site.motion.F) * site.N
        behind = ufl.dot(place.offset, normal) / ufl.sqrt(ufl.dot(normal, normal))
        depth = ufl.max_value(ufl.min_value(place.height, behind) - BURIED * size, 0)
        is_near = ufl.lt(place.across, size)
        if self.shape is None:  # A user's shape, such as a ring, need not contain its tip.
            at_tip = site.c["distance"](site.patch.constant(0) * place.offset)
            is_near = ufl.And(is_near, ufl.le(at_tip, 0))
        return ufl.conditional(is_near, depth * self._faces(site), 0)

    def _totals(self, site: Site) -> dict[str, Expr]:
        travel, patch = ufl.variable(self._travel(site)), site.patch
        law, gap, area = self._law(site), self._gap(site, travel), area_ratio(site.motion.F, site.N)
        is_near = ufl.conditional(ufl.lt(gap, patch.cell_size), self._faces(site), 0)
        densities = {
            "force": ufl.diff(self._contact_energy(site, travel), travel),
            "contact_area": law.touches(gap) * area,
            "cohesive_area": law.attracts(gap) * area,
            "contact_cells": law.touches(gap) / self._facet_area(site),
            "edge_cells": (1 - law.touches(gap)) * is_near / self._facet_area(site),
        }
        return {key: f * self._parts(patch) / patch.copies for key, f in densities.items()}

    def _peaks(self, site: Site) -> dict[str, Expr]:
        travel = self._travel(site)
        law, gap = self._law(site), self._gap(site, travel)
        widest = law.touches(gap) * self._place(site, travel).across
        return {
            "depth": travel - site.patch.level,
            "range": law.touches(gap) * law.reach,
            "edge_range": law.attracts(gap) * law.reach,
            "contact_radius": self._within_radius(site, widest),
            "overhang": widest - self._within_radius(site, widest),
            "penetration": ufl.max_value(-gap, 0),
            "tip_overlap": self._tip_overlap(site, travel),
        }

    def review(self, site: Site, values: dict[str, float]) -> None:
        overlap = -self._gap(replace(site, motion=REST), 0) - ALLOWED_OVERLAP * site.patch.cell_size
        advice = "put `at` where its tip touches, and press it in by `depth`"
        site.patch.refuse(overlap, f"the indenter starts inside the body ({advice})")

    def unresolved(self, patch: Patch, values: dict[str, float]) -> Unresolved | None:
        has_default_edge = self.shape == "punch" and self.edge_radius is None
        setting = Setting(
            dim=3 if patch.geometry == "3d" else 2,
            least_cell_size=patch.least_cell_size,
            is_driven_by_force=self.force is not None,
            touches_along_line=(self.shape, patch.geometry) == ("cylinder", "3d"),
            face_radius=values["radius"] if has_default_edge else None,
        )
        return unresolved_contact(values, setting)

    def remarks(self, history: dict[str, Any], dim: int) -> list[str]:
        touches = history["force"].any() or history["tip_overlap"].any()
        return [] if touches else ["never touches the body"]


def _default_edge(patch: Patch) -> Expr:
    capillary = EDGE_CAPILLARY_SHARE * patch.tension / patch.modulus
    return patch.constant(EDGE_CELLS * patch.least_cell_size) + capillary


def _padded(vector: Sequence[float]) -> Any:
    return np.array([*vector, 0.0][:3])


def _unit_vector(name: str, given: Sequence[float] | None, default: Any, dim: int) -> Any:
    vector = default if given is None else _padded(checks.numbers(name, given, [dim]))
    if not vector.any():
        raise InputError(f"{name} must not be zero")
    return vector / np.linalg.norm(vector)
