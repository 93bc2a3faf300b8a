"""This module gives a bulk material a pressure field that constrains its volume (Taylor-Hood)."""

from dataclasses import dataclass

import ufl

from elastocap.forms.bulk import Bulk, volumetric
from elastocap.forms.declarations import Field, Integral, Role, Space, Unit
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import Site
from elastocap.forms.term import Place, Term

# This part of κ, in shear moduli, stays in the displacement's energy. Without it Taylor-Hood cells
# have spurious unstable modes under high pressure.
KEPT_MODULUS = 10.0
# The pressure carries at least this part of κ, in shear moduli, so that a ramp can start at κ = 0.
LEAST_MODULUS = 0.1


@dataclass
class Mixed(Term):
    """A Mixed term is the material `bulk` in the displacement-pressure formulation.

    `modulus` is the local, current shear modulus of the material. Each material has a separate
    pressure field, so that the pressure can jump across interfaces.
    """

    table = "bulk"
    place = Place.CELLS

    bulk: Bulk
    modulus: Expr

    def fields(self) -> dict[str, Field]:
        return {
            "pressure": Field(Space.LOWER_NODAL, Unit.STRESS, Role.MULTIPLIER)
        } | self.bulk.fields()

    @property
    def admits_waves(self) -> bool:
        return self.bulk.admits_waves

    def energy(self, site: Site) -> list[Integral]:
        return [Integral(self.bulk.grown(self._elastic_energy, site))]

    def updates(self, site: Site) -> dict[str, Expr]:
        return self.bulk.updates(site)

    def dissipation(self, site: Site) -> Expr:
        return self.bulk.dissipation(site)

    def _elastic_energy(self, F: Expr, site: Site) -> Expr:
        """Return the energy per grown volume, with κ split between displacement and pressure."""
        J, kappa, p = ufl.det(F), site.c.get("kappa"), site.fields["pressure"]
        shear, kept = self.bulk.density(F, site.c), KEPT_MODULUS * self.modulus
        if self.bulk.incompressible:
            return shear + kept * volumetric(J) + p * (J - 1)
        kept = ufl.min_value(kept * kappa / (kept + kappa), kappa - LEAST_MODULUS * self.modulus)
        by_pressure = p * (J - 1) - (kappa - kept) * self.bulk.complementary(p / (kappa - kept))
        return shear + kept * self.bulk.volumetric(J) + by_pressure
