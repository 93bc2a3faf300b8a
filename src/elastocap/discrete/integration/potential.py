"""The terms' energies as UFL, for any motion and fields: the state's, or perturbed ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl

from elastocap.base.errors import ElastocapError, InputError, concerning
from elastocap.discrete.integration.constants import Constants
from elastocap.discrete.integration.domains import Domain, Integrands
from elastocap.forms import kinematics
from elastocap.forms.declarations import Edge, Field, Over, Unit
from elastocap.forms.kinematics import Expr, Motion
from elastocap.forms.site import Site
from elastocap.forms.term import Term

type FieldName = tuple[str, str]
"""A term's name, and its key for the field."""


def field_name(term: str, key: str, field: Field) -> FieldName:
    return "" if field.is_shared else term, key


class Configuration(NamedTuple):
    """The motion, and the terms' fields in the solver's units. Derived ones add to `at_rest`.

    The `frozen` motion is the state's, and stays so in any variation. So does the motion that the
    supports have `prescribed`, which is made only for the terms that ask for it.
    """

    motion: Motion
    fields: Mapping[FieldName, Expr]
    at_rest: Mapping[FieldName, Expr]
    frozen: Motion
    prescribed: Callable[[], Motion]

    def changed(self, motion: Motion, fields: Mapping[FieldName, Expr]) -> "Configuration":
        """With these added."""
        sums = {name: self.fields[name] + change for name, change in fields.items()}
        return self._replace(motion=self.motion + motion, fields={**self.fields, **sums})


@dataclass(eq=False)
class PlacedTerm:
    """A term on its region, with its coefficients `c` in UFL."""

    name: str
    term: Term
    domain: Domain
    c: dict[str, Expr]
    patch: Any

    def over(self, where: Over | Edge) -> Domain:
        if where is Over.REGION:
            return self.domain
        domain: Domain = where.domain if isinstance(where, Edge) else self.patch.domain_of(where)
        return domain


class Potential:
    """Fields are solved for in the `units`. `loads` are the terms that are not the body's own."""

    def __init__(
        self, terms: list[PlacedTerm], constants: Constants, units: dict[Unit, Expr]
    ) -> None:
        self.terms, self._constants, self._units = terms, constants, units
        self.materials = [placed for placed in terms if placed.term.table == "bulk"]
        self.surfaces = [placed for placed in terms if placed.term.table == "surface"]
        self.loads = [placed for placed in terms if placed not in self.materials + self.surfaces]
        self.is_smooth = all(placed.term.is_smooth for placed in terms)

    def site(self, placed: PlacedTerm, at: Configuration) -> Site:
        own, at_rest = {}, {}
        for key, field in placed.term.fields().items():
            name, unit = field_name(placed.name, key, field), self._units[field.unit]
            own[key] = at.fields[name] * unit
            if name in at.at_rest:
                at_rest[key] = at.at_rest[name] * unit
                own[key] += at_rest[key]
        x, N = kinematics.embed(placed.domain.x), placed.domain.N
        share, step = self._constants.load_factor, self._constants.step
        c, patch = placed.c, placed.patch
        further = at.frozen, at.prescribed, partial(self._neighbours, placed, at)
        return Site(at.motion, x, N, c, own, share, patch, at_rest, step, *further)

    def _neighbours(self, placed: PlacedTerm, at: Configuration) -> list[tuple[Term, Site]]:
        """Return the other loads that share part of a term's region, each with its site."""
        domain = placed.domain
        alike = [own for own in self.loads if own is not placed and own.domain.kind == domain.kind]
        return [
            (load.term, self.site(load, at))
            for load in alike
            if domain.mesh.count(np.intersect1d(load.domain.members, domain.members))
        ]

    def energy(
        self, terms: Sequence[PlacedTerm], at: Configuration, stored: bool | None = None
    ) -> Integrands:
        """All of it, or else only the part that is `stored`, or that is not."""
        return [piece for placed in terms for piece in self._energy_of(placed, at, stored)]

    def _energy_of(self, placed: PlacedTerm, at: Configuration, stored: bool | None) -> Integrands:
        try:
            with concerning(placed.name):
                integrals = placed.term.energy(self.site(placed, at))
                integrals = [own for own in integrals if stored in (None, own.is_stored)]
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

    def stress(self, placed: PlacedTerm, at: Configuration) -> Expr:
        """Kirchhoff's, from the part of a term's energy that is on its region."""
        gradient = ufl.variable(at.motion.gradient)
        site = self.site(placed, at._replace(motion=Motion(at.motion.u, gradient)))
        density = sum(own.density for own in placed.term.energy(site) if own.over is Over.REGION)
        return ufl.diff(ufl.as_ufl(density), gradient) * at.motion.F.T
