"""The terms' energies as UFL, for any motion and fields: the state's, or perturbed ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import ufl

from elastocap.base.errors import ElastocapError, InputError, concerning
from elastocap.discrete.integration import Domain, Integrands
from elastocap.forms import kinematics
from elastocap.forms.declarations import Over, Unit
from elastocap.forms.kinematics import Expr, Motion
from elastocap.forms.site import Site
from elastocap.forms.term import Term

type FieldName = tuple[str, str]
"""A term's name, and its key for the field."""


class Configuration(NamedTuple):
    """The motion, and the terms' fields in the solver's units."""

    motion: Motion
    fields: Mapping[FieldName, Expr]


@dataclass(eq=False)
class Placed:
    """A term on its region, with its coefficients `c` in UFL."""

    name: str
    term: Term
    domain: Domain
    c: dict[str, Expr]
    patch: Any

    def over(self, where: Over) -> Domain:
        if where is Over.REGION:
            return self.domain
        domain: Domain = self.patch.domain_of(where)
        return domain


class Potential:
    """Fields are solved for in the `units`. `loads` are the terms that are not the body's own."""

    def __init__(self, terms: list[Placed], load_factor: Expr, units: dict[Unit, Expr]) -> None:
        self.terms, self._load_factor, self._units = terms, load_factor, units
        self.materials = [placed for placed in terms if placed.term.table == "bulk"]
        self.surfaces = [placed for placed in terms if placed.term.table == "surface"]
        self.loads = [placed for placed in terms if placed not in self.materials + self.surfaces]
        self.is_smooth = all(placed.term.is_smooth for placed in terms)

    def site(self, placed: Placed, at: Configuration) -> Site:
        own = {
            key: self._units[field.unit] * at.fields[placed.name, key]
            for key, field in placed.term.fields().items()
        }
        x, N = kinematics.embed(placed.domain.x), placed.domain.N
        return Site(at.motion, x, N, placed.c, own, self._load_factor, placed.patch)

    def energy(self, terms: Sequence[Placed], at: Configuration) -> Integrands:
        return [piece for placed in terms for piece in self._energy_of(placed, at)]

    def _energy_of(self, placed: Placed, at: Configuration) -> Integrands:
        try:
            with concerning(placed.name):
                integrals = placed.term.energy(self.site(placed, at))
                domains = [placed.over(integral.over) for integral in integrals]
            densities = [ufl.as_ufl(integral.density) for integral in integrals]
            if shapes := [density.ufl_shape for density in densities if density.ufl_shape]:
                raise ValueError(f"it has shape {shapes[0]}")
        except ElastocapError:
            raise
        except Exception as error:
            raise InputError(
                f"the energy of {placed.name} must be a UFL scalar: {error}"
            ) from error
        return [domain.of(density) for domain, density in zip(domains, densities, strict=True)]

    def stress(self, placed: Placed, at: Configuration) -> Expr:
        """Kirchhoff's, of a term whose energy is all on its region."""
        gradient = ufl.variable(at.motion.gradient)
        site = self.site(placed, at._replace(motion=Motion(at.motion.u, gradient)))
        density = sum(integral.density for integral in placed.term.energy(site))
        return ufl.diff(ufl.as_ufl(density), gradient) * at.motion.F.T
