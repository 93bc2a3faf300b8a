"""Bulk laws with the constants and the volume terms of Abaqus.

They depend on the stretches λ̄ without the change of volume, and on Ī₁ = Σ λ̄². So their `kappa`
is the bulk modulus, 2/D₁.
"""

from dataclasses import dataclass
from typing import Any

import ufl

from elastocap.base.errors import InputError
from elastocap.forms.bulk import Bulk
from elastocap.forms.kinematics import Expr, unimodular
from elastocap.forms.powers import power_trace
from elastocap.forms.term import Coefficient, coefficient

# The first terms of the inverse Langevin function's integral.
CHAIN_SERIES = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)


def _first_invariant(F: Expr) -> Expr:
    return ufl.inner(F, F) * ufl.det(F) ** (-2 / 3)


@dataclass
class _QuadraticInVolume(Bulk):
    """A law whose volume term is κ/2 (J − 1)²."""

    def volumetric(self, J: Expr) -> Expr:
        return (J - 1) ** 2 / 2

    def complementary(self, q: Expr) -> Expr:
        return q**2 / 2


@dataclass
class OgdenBulk(_QuadraticInVolume):
    """Σ 2μᵢ/αᵢ² (λ̄₁^αᵢ + λ̄₂^αᵢ + λ̄₃^αᵢ − 3) + κ/2 (J − 1)²; the shear modulus is Σ μᵢ.

    `mu` and the `exponent` α are numbers, or lists of them.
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
    """Σ cᵢ (Ī₁ − 3)ⁱ + κ/2 (J − 1)²; the shear modulus is 2c₁."""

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
    """μ Σ Cᵢ (Ī₁ⁱ − 3ⁱ)/λₘ^(2i − 2) + κ U(J), over five terms, with the `locking` stretch λₘ.

    U is ((J² − 1)/2 − ln J)/2, as in Abaqus. The shear modulus is μ (1 + 3/5λₘ² + …).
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
        slack = 3 / c["locking"] ** 2
        terms = (2 * i * factor * slack ** (i - 1) for i, factor in enumerate(CHAIN_SERIES, 1))
        return c["mu"] * sum(terms)
