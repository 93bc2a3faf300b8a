"""A bulk material whose volume is held by a pressure field (Taylor-Hood)."""

from dataclasses import dataclass

import ufl

from elastocap.forms.bulk import Bulk, volumetric
from elastocap.forms.declarations import Field, Integral, Role, Space, Unit
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import Site
from elastocap.forms.term import Place, Term

# The part of κ, in shear moduli, that stays in the displacement's energy. Without it Taylor-Hood
# cells have spurious unstable modes under high pressure.
KEPT_MODULUS = 10.0


def pressure_energy(p: Expr, modulus: Expr) -> Expr:
    """The Legendre transform of `modulus`·U, so that p (J − 1) minus it is stationary at κU."""
    q = p / modulus
    root = ufl.sqrt(1 + q**2)
    exact = q**2 / 2 + (q * root + ufl.ln(q + root)) / 2 - q
    # The closed form cancels for small q, which is the rule when nearly incompressible.
    series = q**2 / 2 + q**3 / 6 - q**5 / 40 + q**7 / 112
    return modulus * ufl.conditional(ufl.lt(q**2, 1e-4), series, exact)


@dataclass
class Mixed(Term):
    """It stands in for `bulk`, whose shear modulus is `modulus`.

    Each material has a field of its own, so that the pressure can jump across interfaces.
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
        J, kappa, p = ufl.det(F), site.c.get("kappa"), site.fields["pressure"]
        shear, kept = self.bulk.density(F, site.c), KEPT_MODULUS * self.modulus
        if self.bulk.incompressible:
            return shear + kept * volumetric(J) + p * (J - 1)
        kept = kept * kappa / (kept + kappa)
        return shear + kept * volumetric(J) + p * (J - 1) - pressure_energy(p, kappa - kept)
