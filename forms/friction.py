"""This module defines Coulomb's friction, and a bond, between a surface and a rigid obstacle.

Both act at the points where a penalty keeps the surface out of the obstacle. A point that sticks is
held by a stiff spring. Each point remembers its displacement relative to the obstacle, its
traction, and whether it is free, slips or sticks. Tractions are per reference area.
"""

from collections.abc import Mapping
from typing import ClassVar

import ufl

from elastocap.forms.contact import LEAST_OVERLAP, Penalty
from elastocap.forms.declarations import Field, Halting, Integral, Output, Over, Role, Space, Unit
from elastocap.forms.kinematics import Expr, tangential_projector
from elastocap.forms.site import Site

# By the mesh's dimension: the spring that holds a sticking point has this fraction of the penalty's
# stiffness. A stiffer one makes the tractions within a facet uneven, so that single points slip too
# early. A softer one widens the sticking zone.
STICKING_STIFFNESS = {2: 0.1, 3: 0.03}
# A slipping point remembers a traction that is larger by this fraction. In a step of no length it
# then slips whatever the rounding, and its traction is cut back to what it was.
BEYOND_LIMIT = 1e-6
# A slip is reversed if its cosine with the noted direction is below minus this, beyond rounding.
REVERSED = 1e-6
# A point that comes into contact with less than this fraction of its limit, and of its pressure,
# has hardly moved along the obstacle. It then matters less when in the step it has touched.
NOTICEABLE_SHEAR = 0.2
# A point remembers what it does by one of these numbers.
FREE, SLIPS, STICKS = 0.0, 1.0, 2.0


def _key(name: str, over: Over) -> str:
    """Return the key of a history variable at the points of the domain `over`."""
    return f"{name}_at_vertices" if over is Over.VERTICES else name


class FrictionLaw:
    """A FrictionLaw resists the motion of the points of a `penalty` relative to the obstacle.

    `relative` is their displacement less the obstacle's. `sticks` is 1 where a point sticks at the
    end of the step, and 0 elsewhere. `holds` is 1 where the law keeps a point on the obstacle even
    if it is pulled.
    """

    variables: ClassVar[dict[str, tuple[Unit, tuple[int, ...]]]] = {
        "relative": (Unit.LENGTH, (3,)),
        "traction": (Unit.STRESS, (3,)),
        "status": (Unit.ONE, ()),
    }
    """This gives the unit and the shape of each history variable."""
    sticks: Expr
    holds: Expr
    front: Expr
    """This value is negative where the surface sticks."""

    def __init__(self, site: Site, penalty: Penalty, relative: Expr) -> None:
        dim = 3 if site.patch.geometry == "3d" else 2
        self.penalty, self._spring = penalty, STICKING_STIFFNESS[dim] * penalty.stiffness
        self._relative = relative
        self._old = {name: site.fields[_key(name, penalty.over)] for name in self.variables}
        before, status = self._old["relative"], self._old["status"]
        self._old_traction = self._old["traction"]
        self._if_stuck = self._old_traction + self._spring * (relative - before)
        self._has_stuck = _indicator(ufl.gt(status, (SLIPS + STICKS) / 2))
        self._has_slipped = _indicator(ufl.gt(status, (FREE + SLIPS) / 2)) - self._has_stuck

    @classmethod
    def fields(cls, over: Over) -> dict[str, Field]:
        """Declare what the points of an integral `over` the region, or its vertices, remember."""
        space = Space.VERTICES if over is Over.VERTICES else Space.POINTS
        return {
            _key(name, over): Field(space, unit, Role.HISTORY, shape)
            for name, (unit, shape) in cls.variables.items()
        }

    def energy(self) -> Integral:
        """Return the energy of the step, whose derivative is the traction."""
        raise NotImplementedError

    def _remembered(self) -> dict[str, Expr]:
        """Return the history after the step by name, apart from the relative displacement."""
        raise NotImplementedError

    def _notes(self) -> dict[str, Expr]:
        """Return by name the history variables that serve only Newton's method."""
        return {}

    def _halts(self) -> Expr:
        """Return 1 where a point has come to stick in the step, and more where its slip turns."""
        return self.sticks * (1 - self._has_stuck)

    def updates(self) -> dict[str, Expr]:
        """Return the history after the step, by the keys of the `fields`."""
        values = {"relative": self._relative} | self._remembered()
        return {_key(name, self.penalty.over): value for name, value in values.items()}

    def notes(self) -> dict[str, Expr]:
        """Return what Newton's method notes at an iterate, by the keys of the `fields`."""
        return {_key(name, self.penalty.over): value for name, value in self._notes().items()}

    def halting(self, per_area: Expr) -> Halting:
        """Return where the step has stopped the slip, with so many facets counted `per_area`."""
        return Halting(self.sticks * self._has_stuck * per_area, self._halts() * per_area)

    def _in_zone(self, touches: Expr) -> Expr:
        """Return 1 in the sticking zone of a contact, within which `touches` is 1."""
        return self.sticks

    def radius_outputs(self, area: Expr, touches: Expr, dimension: int) -> dict[str, Output]:
        """Return the outputs for "stick_radius", in a contact that spreads in this `dimension`.

        The radius is the term's "contact_radius", scaled down by the share of the `area` that
        sticks. `touches` is 1 within the contact.
        """

        def radius(values: Mapping[str, float]) -> float:
            share = values["stick_radius"] / values["_area"] if values["_area"] else 0.0
            return float(values["contact_radius"] * share ** (1 / dimension))

        return {
            "stick_radius": Output(
                self._in_zone(touches) * area, front=self.front, recorded=radius
            ),
            "_area": Output(touches * area, is_diagnostic=True),
        }


class Coulomb(FrictionLaw):
    """Coulomb's law limits the tangential traction to `friction` times the penalty's pressure.

    The traction that a point would have if it stuck is cut back to that limit, which is called a
    return mapping. It has a potential while the limit and the obstacle's normal are frozen.

    Newton's method notes the direction of slip at its last iterate, and the plane that touches the
    obstacle there. A point that would slip against that direction sticks. One that lies behind that
    plane is drawn onto the obstacle, and sticks or slips as if the plane pressed on it. In any
    other history these notes are zero, and have no effect.
    """

    variables = FrictionLaw.variables | {
        "direction": (Unit.ONE, (3,)),
        "plane_normal": (Unit.ONE, (3,)),
        "plane_offset": (Unit.LENGTH, ()),
    }
    holds = 0

    def __init__(
        self, site: Site, penalty: Penalty, relative: Expr, travel: Expr, frozen_travel: Expr
    ) -> None:
        super().__init__(site, penalty, relative)
        self._gap, u = penalty.gap(site.motion.u, travel), ufl.variable(site.frozen.u)
        frozen_gap = penalty.gap(u, frozen_travel)
        self._slope = ufl.diff(frozen_gap, u)
        steepness, self._tiny = _length(self._slope, 1e-9), 1e-30 * site.patch.modulus
        self._trial = tangential_projector(self._slope / steepness) * self._if_stuck
        self._trial_size = _length(self._trial, self._tiny)

        from_plane = ufl.dot(self._old["plane_normal"], relative) + self._old["plane_offset"]
        self._is_drawn = ufl.And(ufl.lt(from_plane, 0), ufl.gt(frozen_gap, 0))
        per_overlap, friction = penalty.stiffness * steepness, site.c["friction"]
        overlap = ufl.conditional(self._is_drawn, -frozen_gap, ufl.max_value(-frozen_gap, 0))
        self._limit = friction * per_overlap * overlap
        pressure = per_overlap * ufl.max_value(-ufl.min_value(frozen_gap, from_plane), 0)
        self._noticeable = NOTICEABLE_SHEAR * ufl.min_value(friction, 1) * pressure + self._tiny
        self.front = self._trial_size - friction * pressure

        onwards = ufl.dot(self._old["direction"], self._trial)
        is_pressed = ufl.gt(friction * pressure, 0)
        is_reversed = ufl.And(ufl.lt(onwards, -REVERSED * self._trial_size), is_pressed)
        self._is_stuck = ufl.Or(ufl.lt(self.front, 0), is_reversed)
        self.sticks = _indicator(self._is_stuck)
        self._slips = _indicator(is_pressed) - self.sticks
        self._zero = site.patch.constant(0)

    def energy(self) -> Integral:
        stuck = ufl.dot(self._trial, self._trial) / 2
        slipping = self._limit * (self._trial_size - self._limit / 2)
        density = ufl.conditional(self._is_stuck, stuck, slipping) / self._spring
        density += self.penalty.stiffness * ufl.conditional(self._is_drawn, self._gap, 0) ** 2 / 2
        return Integral(self.penalty.weight * density, self.penalty.over, is_stored=False)

    def _notes(self) -> dict[str, Expr]:
        return {
            "direction": self._slips * self._trial / self._trial_size,
            # The slope of a plane holds only constants, which cannot be compiled without a mesh.
            "plane_normal": self._slope + self._zero * self._old["plane_normal"],
            "plane_offset": self._gap - ufl.dot(self._slope, self._relative),
        }

    def _remembered(self) -> dict[str, Expr]:
        cut_back = (1 + BEYOND_LIMIT) * self._limit / self._trial_size
        return {
            "traction": ufl.conditional(self._is_stuck, 1, cut_back) * self._trial,
            "status": SLIPS * self._slips + STICKS * self.sticks,
        } | {name: self._zero * self._old[name] for name in self._notes()}

    def _halts(self) -> Expr:
        sizes = _length(self._old_traction, self._tiny) * self._trial_size
        turn = 1 - ufl.dot(self._old_traction, self._trial) / sizes
        was_free = 1 - self._has_stuck - self._has_slipped
        loading = ufl.min_value(self._trial_size / self._noticeable, 1)
        halts = self._has_slipped + was_free * loading
        return self.sticks * halts + self._has_slipped * self._slips * turn


class Bond(FrictionLaw):
    """A Bond holds each point where it was at the end of the step in which it first touched.

    The point can then neither slip nor lift off.
    """

    def __init__(self, site: Site, penalty: Penalty, relative: Expr, travel: Expr) -> None:
        super().__init__(site, penalty, relative)
        self._gap = penalty.gap(site.motion.u, travel)
        touches = _indicator(ufl.lt(self._gap, LEAST_OVERLAP * site.patch.cell_size))
        self.sticks, self.holds = ufl.max_value(touches, self._has_stuck), self._has_stuck
        self.front = 0.5 - self.sticks

    def _in_zone(self, touches: Expr) -> Expr:
        """Return the whole contact, which also has points that all but touch."""
        return touches

    def energy(self) -> Integral:
        penalty = self.penalty
        pulled = penalty.stiffness * ufl.conditional(ufl.gt(self._gap, 0), self._gap, 0) ** 2
        density = self._has_stuck * (
            ufl.dot(self._if_stuck, self._if_stuck) / self._spring + pulled
        )
        return Integral(penalty.weight * density / 2, penalty.over)

    def _remembered(self) -> dict[str, Expr]:
        return {"traction": self._has_stuck * self._if_stuck, "status": STICKS * self.sticks}


def _indicator(condition: Expr) -> Expr:
    return ufl.conditional(condition, 1.0, 0.0)


def _length(vector: Expr, least: Expr) -> Expr:
    """Return the length of a vector, raised to about `least` so that it has a derivative."""
    return ufl.sqrt(ufl.dot(vector, vector) + least**2)
