"""This module writes the terms' energies in UFL, for the loaded state or a perturbation of it."""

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
from elastocap.forms.collisions import Collisions
from elastocap.forms.declarations import Edge, Field, Over, Space, Unit
from elastocap.forms.kinematics import Expr, Motion
from elastocap.forms.nodal import NodalLoad
from elastocap.forms.site import Site
from elastocap.forms.term import Term

type FieldName = tuple[str, str]
"""A FieldName consists of a term's name and the term's key for the field."""


def field_name(term: str, key: str, field: Field) -> FieldName:
    """Return the name of a term's field. A field that terms share has no term in its name."""
    return "" if field.is_shared else term, key


class Configuration(NamedTuple):
    """A Configuration holds the motion and the terms' fields as UFL expressions.

    The `fields` are in the solver's units, and derived ones are changes from their values
    `at_rest`. The `frozen` motion is that of the loaded state, and stays constant in any variation.
    So do the `frozen_scalars`, and the motion that the supports have `prescribed`, which is created
    only if a term asks for it.
    """

    motion: Motion
    fields: Mapping[FieldName, Expr]
    at_rest: Mapping[FieldName, Expr]
    frozen: Motion
    frozen_scalars: Mapping[FieldName, Expr]
    prescribed: Callable[[], Motion]

    def changed(self, motion: Motion, fields: Mapping[FieldName, Expr]) -> "Configuration":
        """Return this configuration with a perturbation added to its motion and fields."""
        sums = {name: self.fields[name] + change for name, change in fields.items()}
        return self._replace(motion=self.motion + motion, fields={**self.fields, **sums})


@dataclass(eq=False)
class PlacedTerm:
    """A PlacedTerm holds a term with its region of the mesh, and its coefficients `c` in UFL."""

    name: str
    term: Term
    domain: Domain
    c: dict[str, Expr]
    patch: Any

    def over(self, where: Over | Edge) -> Domain:
        """Return the domain for an integral over the term's region, or over another place that it
        names.
        """
        if where is Over.REGION:
            return self.domain
        domain: Domain = where.domain if isinstance(where, Edge) else self.patch.domain_of(where)
        return domain

    def refuse_varying_coefficients(self, kind: str) -> None:
        """Raise an error if a coefficient varies in space. `kind` says what the term is."""
        uniform = ufl.Constant | ufl.classes.ConstantValue | ufl.classes.MultiIndex
        for key, value in self.c.items():
            terminals = ufl.corealg.traversal.traverse_unique_terminals(ufl.as_ufl(value))
            if not all(isinstance(terminal, uniform) for terminal in terminals):
                raise InputError(
                    f"{self.name}.{key} belongs to {kind}, so it must not vary in space"
                )


class Potential:
    """A Potential collects all terms of a model, and evaluates their energies and stresses in UFL.

    The fields are solved for in the `units`. The terms are divided into the bulk `materials`, the
    `surfaces`, and all others, which are the `loads`. The `nodal_loads` and the `contacts` of soft
    surfaces are among these, but have no energy in UFL.
    """

    def __init__(
        self, terms: list[PlacedTerm], constants: Constants, units: dict[Unit, Expr]
    ) -> None:
        self.terms, self.constants, self._units = terms, constants, units
        self.materials = [placed for placed in terms if placed.term.table == "bulk"]
        self.surfaces = [placed for placed in terms if placed.term.table == "surface"]
        self.loads = [placed for placed in terms if placed not in self.materials + self.surfaces]
        self.nodal_loads = [placed for placed in terms if isinstance(placed.term, NodalLoad)]
        self.contacts = [placed for placed in terms if isinstance(placed.term, Collisions)]

    def site(self, placed: PlacedTerm, configuration: Configuration) -> Site:
        """Return the `Site` from which a term reads the motion, its fields and its coefficients."""
        fields, at_rest, frozen_scalars = {}, {}, {}
        for key, field in placed.term.fields().items():
            if field.space is Space.CONTACT_POINTS:
                continue
            name, unit = field_name(placed.name, key, field), self._units[field.unit]
            fields[key] = configuration.fields[name] * unit
            if name in configuration.frozen_scalars:
                frozen_scalars[key] = configuration.frozen_scalars[name] * unit
            if name in configuration.at_rest:
                at_rest[key] = configuration.at_rest[name] * unit
                fields[key] += at_rest[key]
        x, N = kinematics.embed(placed.domain.x), placed.domain.N
        load_factor, step = self.constants.load_factor, self.constants.step
        c, patch = placed.c, placed.patch
        further = (
            configuration.frozen,
            frozen_scalars,
            configuration.prescribed,
            partial(self._neighbours, placed, configuration),
        )
        return Site(
            configuration.motion, x, N, c, fields, load_factor, patch, at_rest, step, *further
        )

    def _neighbours(
        self, placed: PlacedTerm, configuration: Configuration
    ) -> list[tuple[Term, Site]]:
        """Return the other loads that share part of a term's region, each with its site."""
        domain = placed.domain
        alike = [
            other
            for other in self.loads
            if other is not placed and other.domain.kind == domain.kind
        ]
        return [
            (load.term, self.site(load, configuration))
            for load in alike
            if domain.mesh.count(np.intersect1d(load.domain.members, domain.members))
        ]

    def energy(
        self, terms: Sequence[PlacedTerm], configuration: Configuration, stored: bool | None = None
    ) -> Integrands:
        """Return the integrands of the terms' energies.

        If `stored` is True or False, return only the part that is stored, or that is not.
        """
        return [
            piece for placed in terms for piece in self._energy_of(placed, configuration, stored)
        ]

    def _energy_of(
        self, placed: PlacedTerm, configuration: Configuration, stored: bool | None
    ) -> Integrands:
        """Return one term's integrands, and raise an InputError if they are not UFL scalars."""
        try:
            with concerning(placed.name):
                integrals = placed.term.energy(self.site(placed, configuration))
                integrals = [part for part in integrals if stored in (None, part.is_stored)]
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

    def stress(self, placed: PlacedTerm, configuration: Configuration) -> Expr:
        """Return the Kirchhoff stress from the part of a term's energy that lies on its region."""
        gradient = ufl.variable(configuration.motion.gradient)
        site = self.site(
            placed, configuration._replace(motion=Motion(configuration.motion.u, gradient))
        )
        density = sum(
            integral.density
            for integral in placed.term.energy(site)
            if integral.over is Over.REGION
        )
        return ufl.diff(ufl.as_ufl(density), gradient) * configuration.motion.F.T
