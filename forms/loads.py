"""This module defines external loads, each by its potential or by its virtual work."""

import math
from dataclasses import dataclass

import ufl

from elastocap.forms.declarations import Integral
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import Site
from elastocap.forms.term import Coefficient, Place, Term, coefficient


@dataclass
class Load(Term):
    """A Load is a force from outside. Its densities are per reference volume, area or length."""

    table = "load"

    def potential(self, site: Site) -> Expr:
        """Return the density of the load's potential energy at full load.

        A load that overrides `energy` need not define this method.
        """
        raise NotImplementedError

    def energy(self, site: Site) -> list[Integral]:
        return [Integral(site.load_factor * self.potential(site))]


@dataclass
class BodyForce(Load):
    """A BodyForce is a dead force per reference volume.

    Args:
        bx: The component along x, which is radial in axisymmetry.
        by: The component along y, which is axial in axisymmetry.
        bz: The component along z. It must be zero on a 2D mesh.
        on: The cells on which the force acts. The default is all cells.
        name: The name that qualifies the parameters.
    """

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
    """A Traction is a dead force per reference area.

    Args:
        tx: The component along x, which is radial in axisymmetry.
        ty: The component along y, which is axial in axisymmetry.
        tz: The component along z. It must be zero on a 2D mesh.
        on: The facets on which the force acts.
        name: The name that qualifies the parameters.
    """

    case_name = "traction"

    tx: Coefficient = coefficient(0.0)
    ty: Coefficient = coefficient(0.0)
    tz: Coefficient = coefficient(0.0, along_z=True)

    def potential(self, site: Site) -> Expr:
        force = ufl.as_vector([site.c["tx"], site.c["ty"], site.c["tz"]])
        return -ufl.dot(force, site.motion.u)


@dataclass
class LineForce(Load):
    """A LineForce is a dead force per reference length.

    Args:
        fx: The component along x, which is radial in axisymmetry.
        fy: The component along y, which is axial in axisymmetry.
        fz: The component along z. It must be zero on a 2D mesh.
        on: The edges of a 3D mesh, or the points of a 2D mesh, on which the force acts.
        name: The name that qualifies the parameters.
    """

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
    """A Pressure is a follower load, which acts along the normal of the deformed surface.

    Args:
        pressure: The force per deformed area. A positive pressure pushes on the body.
        on: The outer facets on which the pressure acts.
        name: The name that qualifies the parameters.
    """

    case_name = "pressure"
    place = Place.OUTER_FACETS

    pressure: Coefficient = coefficient()

    def virtual_work(self, site: Site, virtual: Expr) -> Expr:
        force = -site.c["pressure"] * ufl.cofac(site.motion.F) * site.N
        return site.load_factor * ufl.dot(force, virtual)

    def potential(self, site: Site) -> Expr:
        """Return the pressure times the volume that the facets have taken from its fluid.

        The supports move first, and the volume changes as far as they enclose it. The rest of the
        displacement then sweeps a volume along a straight line. The supports allow that path, so
        this is the potential of the force whenever there is one.
        """
        start, motion, constant = site.prescribed(), site.motion, site.patch.constant
        weights, origin = site.patch.flux_field
        weights = ufl.as_matrix([[constant(entry) for entry in row] for row in weights])
        arm = site.x - ufl.as_vector([constant(entry) for entry in origin])
        # The supports change the field's flux by `enclosed`. No term is of order one, so nothing
        # cancels.
        moved_area = ufl.cofac(start.F) * site.N
        enclosed = ufl.dot(weights * start.u, moved_area)
        enclosed += ufl.dot(weights * arm, _change_of_cofactor(start.gradient) * site.N)
        # The area is quadratic along the line, so two Gauss points are exact.
        points = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))
        first, second = (ufl.cofac((1 - t) * start.F + t * motion.F) * site.N for t in points)
        return site.c["pressure"] * (enclosed + ufl.dot(first + second, motion.u - start.u) / 2)


def _change_of_cofactor(H: Expr) -> Expr:
    """Return cof(I + H) − I, without cancellation for a small H."""
    return ufl.tr(H) * ufl.Identity(3) - H.T + ufl.cofac(H)
