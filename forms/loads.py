"""External loads, each given by its potential or by its virtual work."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar

import ufl

from elastocap.forms.kinematics import Expr
from elastocap.forms.site import Datum, Patch, Site
from elastocap.forms.term import Coefficient, Place, Term, coefficient


class Unit(Enum):
    """What a load's own unknown is. The energy is least in a length, and a saddle in a pressure."""

    PRESSURE = auto()
    LENGTH = auto()


@dataclass
class Load(Term):
    """A force from outside. Its densities are per reference volume, area or length."""

    table = "load"
    has_front: ClassVar[bool] = False
    """Whether its stiffness jumps along a moving front, as at the edge of a contact."""
    admits_waves: ClassVar[bool] = True
    """Whether its axisymmetric energy holds for motions that vary around the axis too."""
    landmarks: ClassVar[tuple[str, ...]] = ()
    """The reports at whose extremes a ramp puts a state."""

    def potential(self, site: Site) -> Expr | None:
        """The density of its potential energy, which UFL differentiates."""
        return None

    def virtual_work(self, site: Site, virtual: Expr) -> Expr | None:
        """The work in the displacement `virtual`, for a load that may lack a true potential.

        It then decides the equilibrium, and `potential` only the energy that is reported.
        """
        return None

    def unscaled_potential(self, site: Site) -> Expr | None:
        """A density that the load factor does not multiply. It uses that factor as it sees fit.

        At a factor of zero the body at rest must be in equilibrium, with all unknowns zero.
        """
        return None

    def line_potential(self, site: Site) -> Expr | None:
        """Likewise, an energy that depends on the motion at `site.patch.line` alone."""
        return None

    def skin_potential(self, site: Site) -> Expr | None:
        """Likewise, a density on the whole outer boundary."""
        return None

    def line_reports(self, site: Site) -> dict[str, Expr]:
        """Values at that line which every state records."""
        return {}

    def skin_peaks(self, site: Site) -> dict[str, Expr]:
        """Like `peaks`, over the whole outer boundary."""
        return {}

    def unknowns(self) -> dict[str, Unit]:
        """Its own scalar unknowns, by their names in `site.unknowns`. Pressures are reported."""
        return {}

    @property
    def extent(self) -> float:
        """A size of its own, if it has one. Steps in its lengths stay well below that."""
        return math.inf

    @property
    def slides(self) -> str | None:
        """The unknown by which its line moves through the material, if it does."""
        return None

    def datum(self, patch: Patch) -> Datum | None:
        """That of `patch.level`, if it measures from the surface as that would lie without it."""
        return None

    def review(self, site: Site, values: dict[str, float]) -> None:
        """Refuse the coefficients `values` on the body at rest, if they make no sense."""

    def obstructions(self, site: Site) -> dict[str, Expr]:
        """By the problem that each stands for, scalars that must not be positive at rest."""
        return {}

    def remarks(self, history: dict[str, Any], dim: int) -> list[str]:
        """What to warn of after a run, from its reports and "max_displacement" by state."""
        return []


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
        return ufl.dot(self._force(site, site.motion.F), virtual)

    def potential(self, site: Site) -> Expr:
        """Minus the work along the straight path to u: a true potential if the rim is held."""
        # The force is quadratic along the path, so two Gauss points are exact.
        points = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))
        gradient = site.motion.gradient
        first, second = (self._force(site, ufl.Identity(3) + t * gradient) for t in points)
        return -ufl.dot(first + second, site.motion.u) / 2
