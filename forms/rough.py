"""This module gives a rigid obstacle the laws of `forms.friction`, with their history."""

import copy
import math
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

from elastocap.base import checks
from elastocap.forms.contact import Penalty
from elastocap.forms.declarations import Field, Halting, Over
from elastocap.forms.friction import Bond, Coulomb, FrictionLaw
from elastocap.forms.kinematics import Expr
from elastocap.forms.loads import Load
from elastocap.forms.site import Patch, Site
from elastocap.forms.term import Coefficient, coefficient


@dataclass
class RoughObstacle(Load):
    """A RoughObstacle is a rigid body that may have `friction`. Without any it keeps no history.

    A subclass describes its motion and its penalties, and adds the energies of the `_friction_laws`
    to its own.
    """

    _gains_friction = False

    _: KW_ONLY
    friction: Coefficient = coefficient(0.0, at_least=0)

    @property
    def _penalty_domains(self) -> list[Over]:
        """Return the domains on which a penalty acts. The first is the region."""
        raise NotImplementedError

    def _penalty(self, site: Site, over: Over) -> Penalty:
        """Return the penalty at the quadrature points of one of the `_penalty_domains`."""
        raise NotImplementedError

    def _travel(self, site: Site) -> Expr:
        """Return how far the obstacle has advanced."""
        raise NotImplementedError

    def _relative(self, site: Site, travel: Expr) -> Expr:
        """Return the displacement of the body less that of the obstacle."""
        raise NotImplementedError

    def _image_count(self, patch: Patch) -> float:
        """Return how many mirror images of the contact belong to this one obstacle."""
        raise NotImplementedError

    def _facet_area(self, site: Site) -> Expr:
        """Return the approximate reference area of one facet, which is a ring in axisymmetry."""
        patch = site.patch
        size = patch.cell_size ** (2 if patch.geometry == "3d" else 1)
        return size * (2 * math.pi * site.x[0] if patch.geometry == "axisymmetric" else 1)

    @property
    def _friction_law(self) -> type[Bond | Coulomb] | None:
        """Return the law that resists slip, or None if the obstacle is frictionless."""
        if not checks.is_number(self.friction):
            return Coulomb
        if self.friction == math.inf:
            return Bond
        return Coulomb if self.friction or self._gains_friction else None

    @property
    def has_friction(self) -> bool:
        return self._friction_law is Coulomb

    def coefficients(self) -> dict[str, Any]:
        """Return every scalar coefficient by name, except an infinite `friction`."""
        coefficients = super().coefficients()
        if self._friction_law is Bond:
            del coefficients["friction"]
        return coefficients

    def with_varying(self, keys: Collection[str]) -> Self:
        """Return an obstacle that keeps a history, if its friction is to rise from zero."""
        if self._friction_law or "friction" not in keys:
            return self
        rough = copy.copy(self)
        rough._gains_friction = True
        return rough

    def fields(self) -> dict[str, Field]:
        law = self._friction_law
        by_domain = [law.fields(over) for over in self._penalty_domains] if law else []
        return {key: field for fields in by_domain for key, field in fields.items()}

    def _friction_laws(
        self, site: Site, varied: tuple[Site, Expr] | None = None
    ) -> list[FrictionLaw]:
        """Return the law of friction at each penalty, or none if the obstacle is frictionless.

        `varied` is a site and a travel with variables to differentiate by, which are not frozen.
        """
        if self._friction_law is None:
            return []
        moving, travel = varied or (site, self._travel(site))
        relative, domains = self._relative(moving, travel), self._penalty_domains
        if self._friction_law is Bond:
            return [Bond(moving, self._penalty(moving, over), relative, travel) for over in domains]
        frozen = self._travel(replace(site, fields=site.frozen_scalars))
        return [
            Coulomb(site, self._penalty(site, over), relative, travel, frozen) for over in domains
        ]

    def updates(self, site: Site) -> dict[str, Expr]:
        return {k: v for law in self._friction_laws(site) for k, v in law.updates().items()}

    def slip_notes(self, site: Site) -> dict[str, Expr]:
        laws = self._friction_laws(site)
        return {k: v for law in laws for k, v in law.notes().items()}

    def halting(self, site: Site) -> Halting | None:
        laws = self._friction_laws(site)
        if not laws:
            return None
        # The count is the radius of a sticking zone in cells, or in 3D the square of that.
        per_radius = {"axisymmetric": 1, "plane-strain": 2, "3d": math.pi}[site.patch.geometry]
        share = site.patch.constant(self._image_count(site.patch) / per_radius)
        return laws[0].halting(share / self._facet_area(site))
