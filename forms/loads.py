"""External loads, each given by its potential or by its virtual work."""

import math
from dataclasses import dataclass

import ufl

from elastocap.forms.declarations import Integral
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import Site
from elastocap.forms.term import Coefficient, Place, Term, coefficient


@dataclass
class Load(Term):
    """A force from outside. Its densities are per reference volume, area or length."""

    table = "load"

    def potential(self, site: Site) -> Expr:
        """The density of its energy at full load, unless it states its `energy` itself."""
        raise NotImplementedError

    def energy(self, site: Site) -> list[Integral]:
        return [Integral(site.load_factor * self.potential(site))]


@dataclass
class BodyForce(Load):
    """A dead force per reference volume, on the cells `on`; by default on all."""

    case_name = "body-force"
    place = Place.CELLS

    bx: Coefficient = coefficient(0.0)
    by: Coefficient = coefficient(0.0)
    bz: Coefficient = coefficient(0.0, along_z=True)

    def potential(self, site: Site) -> Expr:
        force = ufl.as_vector([site.c["bx"], site.c["by"], site.c["bz"]])
        return -ufl.dot(force, site.motion.u)


@dataclass
class Traction(Load):
    """A dead force per reference area, on the facets `on`."""

    case_name = "traction"

    tx: Coefficient = coefficient(0.0)
    ty: Coefficient = coefficient(0.0)
    tz: Coefficient = coefficient(0.0, along_z=True)

    def potential(self, site: Site) -> Expr:
        force = ufl.as_vector([site.c["tx"], site.c["ty"], site.c["tz"]])
        return -ufl.dot(force, site.motion.u)


@dataclass
class LineForce(Load):
    """A dead force per reference length, on the edges `on`, or on the points of a 2D mesh."""

    case_name = "line-force"
    place = Place.LINES

    fx: Coefficient = coefficient(0.0)
    fy: Coefficient = coefficient(0.0)
    fz: Coefficient = coefficient(0.0, along_z=True)

    def potential(self, site: Site) -> Expr:
        force = ufl.as_vector([site.c["fx"], site.c["fy"], site.c["fz"]])
        return -ufl.dot(force, site.motion.u)


@dataclass
class Pressure(Load):
    """A follower pressure per deformed area, on the facets `on`. Positive pushes on the body."""

    case_name = "pressure"
    place = Place.OUTER_FACETS

    pressure: Coefficient = coefficient()

    def _force(self, site: Site, F: Expr) -> Expr:
        return -site.c["pressure"] * ufl.cofac(F) * site.N

    def virtual_work(self, site: Site, virtual: Expr) -> Expr:
        return site.load_factor * ufl.dot(self._force(site, site.motion.F), virtual)

    def potential(self, site: Site) -> Expr:
        """Minus the work along the straight path to u: a true potential if the rim is held."""
        # The force is quadratic along the path, so two Gauss points are exact.
        points = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))
        gradient = site.motion.gradient
        first, second = (self._force(site, ufl.Identity(3) + t * gradient) for t in points)
        return -ufl.dot(first + second, site.motion.u) / 2
