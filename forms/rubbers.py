"""This module defines bulk laws with the constants and the volume terms of Abaqus.

The laws depend on the isochoric stretches λ̄, and on Ī₁ = Σ λ̄². Their `kappa` is therefore the
bulk modulus, 2/D₁.
"""

from dataclasses import dataclass
from typing import Any

import ufl

from elastocap.base.errors import InputError
from elastocap.forms.bulk import Bulk
from elastocap.forms.kinematics import Expr, unimodular
from elastocap.forms.powers import power_trace
from elastocap.forms.term import Coefficient, coefficient

# These are the first coefficients in the series of the integral of the inverse Langevin function.
CHAIN_SERIES = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)


def _first_invariant(F: Expr) -> Expr:
    """Return the isochoric first invariant Ī₁ = J^(−2/3) F:F."""
    return ufl.inner(F, F) * ufl.det(F) ** (-2 / 3)


@dataclass
class _QuadraticInVolume(Bulk):
    """This is the base of the laws whose volume term is κ/2 (J − 1)²."""

    def volumetric(self, J: Expr) -> Expr:
        return (J - 1) ** 2 / 2

    def complementary(self, q: Expr) -> Expr:
        return q**2 / 2


@dataclass
class OgdenBulk(_QuadraticInVolume):
    """An OgdenBulk material has an energy that is a sum of powers of the isochoric stretches λ̄.

    The energy per reference volume is Σ 2μᵢ/αᵢ² (λ̄₁^αᵢ + λ̄₂^αᵢ + λ̄₃^αᵢ − 3) + κ/2 (J − 1)², as
    in Abaqus. The shear modulus is Σ μᵢ. As for every `Bulk`, the keywords `on`, `name`, `growth`,
    `mu_v`, `tau` and `rho` apply too.

    Args:
        mu: The modulus μ, or a list of the μᵢ.
        exponent: The exponent α, or a list of as many αᵢ. None of them may be zero.
        kappa: The bulk modulus κ. `math.inf` makes the material incompressible.
    """

    case_name = "ogden"

    mu: Any = coefficient(may_be_listed=True)
    exponent: Any = coefficient(may_be_listed=True)
    kappa: Coefficient = coefficient(above=0)

    def __post_init__(self) -> None:
        if len(self._suffixes(self.mu)) != len(self._suffixes(self.exponent)):
            raise InputError("mu and exponent must have the same number of entries")
        super().__post_init__()

    def check(self, key: str, value: Coefficient) -> None:
        super().check(key, value)
        if key.startswith("exponent") and isinstance(value, int | float) and value == 0:
            raise InputError(f"{key} must not be zero")

    def density(self, F: Expr, c: dict[str, Expr]) -> Expr:
        C, energy = unimodular(F.T * F), 0
        for i, j in zip(self._suffixes(self.mu), self._suffixes(self.exponent), strict=True):
            alpha = c[f"exponent{j}"]
            energy += 2 * c[f"mu{i}"] / alpha**2 * (power_trace(C, alpha / 2) - 3)
        return energy

    def shear_modulus(self, c: dict[str, Any]) -> Any:
        return sum(c[f"mu{i}"] for i in self._suffixes(self.mu))


@dataclass
class Yeoh(_QuadraticInVolume):
    """A Yeoh material has an energy that is cubic in the isochoric invariant Ī₁.

    The energy per reference volume is Σ cᵢ (Ī₁ − 3)ⁱ + κ/2 (J − 1)², as in Abaqus. As for every
    `Bulk`, the keywords `on`, `name`, `growth`, `mu_v`, `tau` and `rho` apply too.

    Args:
        c1: The coefficient of the linear term. The shear modulus is 2c₁.
        c2: The coefficient of the quadratic term.
        c3: The coefficient of the cubic term.
        kappa: The bulk modulus κ. `math.inf` makes the material incompressible.
    """

    case_name = "yeoh"

    c1: Coefficient = coefficient(above=0)
    c2: Coefficient = coefficient()
    c3: Coefficient = coefficient()
    kappa: Coefficient = coefficient(above=0)

    def density(self, F: Expr, c: dict[str, Expr]) -> Expr:
        strain = _first_invariant(F) - 3
        return strain * (c["c1"] + strain * (c["c2"] + strain * c["c3"]))

    def shear_modulus(self, c: dict[str, Any]) -> Any:
        return 2 * c["c1"]


@dataclass
class ArrudaBoyce(Bulk):
    """An ArrudaBoyce material follows the first five terms of the series of the eight-chain model.

    The energy per reference volume is μ Σ Cᵢ (Ī₁ⁱ − 3ⁱ)/λₘ^(2i − 2) + κ U(J). The volume term is U
    = ((J² − 1)/2 − ln J)/2, as in Abaqus. As for every `Bulk`, the keywords `on`, `name`, `growth`,
    `mu_v`, `tau` and `rho` apply too.

    Args:
        mu: The modulus μ. The shear modulus is μ (1 + 3/(5λₘ²) + …).
        locking: The stretch λₘ at which the chains lock.
        kappa: The bulk modulus κ. `math.inf` makes the material incompressible.
    """

    case_name = "arruda-boyce"

    mu: Coefficient = coefficient(above=0)
    locking: Coefficient = coefficient(above=0)
    kappa: Coefficient = coefficient(above=0)

    def density(self, F: Expr, c: dict[str, Expr]) -> Expr:
        invariant, energy = _first_invariant(F), 0
        for i, factor in enumerate(CHAIN_SERIES, 1):
            energy += factor * (invariant**i - 3**i) / c["locking"] ** (2 * i - 2)
        return c["mu"] * energy

    def shear_modulus(self, c: dict[str, Any]) -> Any:
        ratio = 3 / c["locking"] ** 2
        terms = (2 * i * factor * ratio ** (i - 1) for i, factor in enumerate(CHAIN_SERIES, 1))
        return c["mu"] * sum(terms)
