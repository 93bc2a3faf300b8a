"""External loads, each given by its potential."""

import math
from dataclasses import dataclass

import ufl

from elastocap.forms.kinematics import Motion
from elastocap.forms.term import Coefficient, Expr, Term, coefficient


@dataclass
class Load(Term):
    def potential(self, motion: Motion, N: Expr, c: dict[str, Expr]) -> Expr:
        raise NotImplementedError


@dataclass
class BodyForce(Load):
    """A dead force per reference volume, on the cells `on`; by default on all."""

    bx: Coefficient = coefficient(0.0)
    by: Coefficient = coefficient(0.0)
    bz: Coefficient = coefficient(0.0)

    def potential(self, motion: Motion, N: Expr, c: dict[str, Expr]) -> Expr:
        return -ufl.dot(ufl.as_vector([c["bx"], c["by"], c["bz"]]), motion.u)


@dataclass
class Traction(Load):
    """A dead force per reference area, on the facets `on`."""

    tx: Coefficient = coefficient(0.0)
    ty: Coefficient = coefficient(0.0)
    tz: Coefficient = coefficient(0.0)

    def potential(self, motion: Motion, N: Expr, c: dict[str, Expr]) -> Expr:
        return -ufl.dot(ufl.as_vector([c["tx"], c["ty"], c["tz"]]), motion.u)


@dataclass
class Pressure(Load):
    """A follower pressure per deformed area, on the facets `on`. Positive pushes on the body."""

    pressure: Coefficient = coefficient()

    def force(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        """The force per reference area."""
        return -c["pressure"] * ufl.cofac(F) * N

    def potential(self, motion: Motion, N: Expr, c: dict[str, Expr]) -> Expr:
        """Minus the work along the straight path to u: a true potential if the rim is held."""
        # The force is quadratic along the path, so two Gauss points are exact.
        points = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))
        first, second = (self.force(ufl.Identity(3) + t * motion.gradient, N, c) for t in points)
        return -ufl.dot(first + second, motion.u) / 2
