"""Bulk energies per reference volume.

Each is a shear part plus κ U(J), with U = ((J² − 1)/2 − ln J)/2 unless the law states another.
`kappa=math.inf` is incompressible.
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms import maxwell
from elastocap.forms.declarations import Field, Integral
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import Site
from elastocap.forms.term import (
    Coefficient,
    Place,
    Term,
    check_coefficient,
    check_signature,
    coefficient,
)


def volumetric(J: Expr) -> Expr:
    return ((J**2 - 1) / 2 - ufl.ln(J)) / 2


class _Grown(NamedTuple):
    """Fₑ, and the grown volume per reference volume."""

    F: Expr
    volume: Expr


@dataclass
class Bulk(Term):
    """A bulk material on the cells `on`; by default on all.

    `growth` is its stress-free stretch G: one coefficient, or three along the axes. With F = FₑG
    the energy is det G ψ(Fₑ), and the volume term acts on Fₑ.

    `mu_v` and `tau` are the modulus and the relaxation time of a Maxwell branch, or lists of them.
    `rho` is the mass per reference volume, which only vibrations need.
    """

    table = "bulk"
    place = Place.CELLS
    has_kappa: ClassVar[bool] = True
    """Otherwise it holds its volume by a field of its own, and is zero at rest only by chance."""

    _: KW_ONLY
    growth: Any = coefficient(None, by_axis=True, above=0)
    mu_v: Any = coefficient(None, may_be_listed=True, at_least=0)
    tau: Any = coefficient(None, may_be_listed=True, above=0)
    rho: Coefficient | None = coefficient(None, above=0)

    def __post_init__(self) -> None:
        if (self.mu_v is None) != (self.tau is None):
            lacking = "mu_v" if self.mu_v is None else "tau"
            raise InputError(f"a Maxwell branch needs both mu_v and tau, but {lacking} is missing")
        if len(self._suffixes(self.mu_v)) != len(self._suffixes(self.tau)):
            raise InputError("mu_v and tau must have as many entries, one for each Maxwell branch")
        super().__post_init__()

    @staticmethod
    def _suffixes(value: Any) -> list[str]:
        """Those of its keys among the coefficients."""
        if checks.is_list(value):
            return [str(number + 1) for number in range(len(value))]
        return [] if value is None else [""]

    def fields(self) -> dict[str, Field]:
        count = len(self._suffixes(self.tau))
        return {f"viscous_strain{number}": maxwell.VISCOUS_STRAIN for number in range(count)}

    def _branches(self, site: Site) -> dict[str, maxwell.Branch]:
        """By the key of their field."""
        F, c = self._grown(site).F, site.c
        suffixes = zip(self._suffixes(self.mu_v), self._suffixes(self.tau), strict=True)
        return {
            key: maxwell.Branch(c[f"mu_v{i}"], c[f"tau{j}"], site.fields[key], F, site.step)
            for key, (i, j) in zip(Bulk.fields(self), suffixes, strict=True)
        }

    def updates(self, site: Site) -> dict[str, Expr]:
        return {key: branch.next_strain() for key, branch in self._branches(site).items()}

    def dissipation(self, site: Site) -> Expr:
        volume = self._grown(site).volume
        return sum(volume * branch.dissipation() for branch in self._branches(site).values())

    def energy(self, site: Site) -> list[Integral]:
        return [Integral(self.grown(self._elastic_energy, site))]

    def _elastic_energy(self, F: Expr, site: Site) -> Expr:
        return self.density(F, site.c) + site.c["kappa"] * self.volumetric(ufl.det(F))

    def volumetric(self, J: Expr) -> Expr:
        """Return the volume term U(J), which κ multiplies."""
        return volumetric(J)

    def complementary(self, q: Expr) -> Expr:
        """Return the Legendre transform of U: q (J − 1) minus it is stationary in q at U(J)."""
        root = ufl.sqrt(1 + q**2)
        exact = q**2 / 2 + (q * root + ufl.ln(q + root)) / 2 - q
        # The closed form cancels for small q, which is the rule when nearly incompressible.
        series = q**2 / 2 + q**3 / 6 - q**5 / 40 + q**7 / 112
        return ufl.conditional(ufl.lt(q**2, 1e-4), series, exact)

    def shear_modulus(self, c: dict[str, Any]) -> Any:
        """Return the small-strain shear modulus for numbers or UFL, if it has a closed form."""
        return None

    def grown(self, elastic_energy: Callable[[Expr, Site], Expr], site: Site) -> Expr:
        """The energy per reference volume with the branches', from that of Fₑ per grown volume."""
        grown, branches = self._grown(site), self._branches(site).values()
        viscous = sum(branch.energy() for branch in branches)
        return grown.volume * (elastic_energy(grown.F, site) + viscous)

    def _grown(self, site: Site) -> _Grown:
        if self.growth is None:
            return _Grown(site.motion.F, 1)
        keys = [f"growth{i}" if checks.is_list(self.growth) else "growth" for i in (1, 2, 3)]
        # Linear in the load factor, as the supports are, so that free growth stays free of stress.
        x, y, z = (1 + site.load_factor * (site.c[key] - 1) for key in keys)
        elastic = site.motion.F * ufl.diag(ufl.as_vector([1 / x, 1 / y, 1 / z]))
        return _Grown(elastic, x * y * z)

    @property
    def incompressible(self) -> bool:
        kappa = getattr(self, "kappa", None)
        return isinstance(kappa, float) and kappa == math.inf

    def coefficients(self) -> dict[str, Coefficient]:
        found = super().coefficients()
        return {k: v for k, v in found.items() if k != "kappa" or not self.incompressible}

    def density(self, F: Expr, c: dict[str, Expr]) -> Expr:
        """The energy without κ U(J), for the coefficients `c`."""
        raise NotImplementedError


@dataclass
class _WithYoungsModulus(Bulk):
    """Takes `mu` and `kappa`, or `nu` with `E` or `mu`. `nu=0.5` is incompressible."""

    _: KW_ONLY
    E: Coefficient | None = coefficient(None, above=0)
    nu: Coefficient | None = coefficient(None, at_least=0)

    def __post_init__(self) -> None:
        given = [key for key in ("mu", "E", "kappa", "nu") if getattr(self, key) is not None]
        if given not in (["mu", "kappa"], ["E", "nu"], ["mu", "nu"]):
            partner = {"mu": "kappa", "kappa": "mu", "E": "nu", "nu": "E"}
            lacking = f"the key {partner[given[0]]!r} is missing: " if len(given) == 1 else ""
            raise InputError(
                f"{lacking}give mu and kappa, or E and nu, or mu and nu. kappa is Lamé's first "
                "parameter, not the bulk modulus"
            )
        super().__post_init__()

    @property
    def incompressible(self) -> bool:
        return super().incompressible or (checks.is_number(self.nu) and self.nu == 0.5)

    def coefficients(self) -> dict[str, Coefficient]:
        found = super().coefficients()
        return {k: v for k, v in found.items() if k != "nu" or not self.incompressible}

    def check(self, key: str, value: Coefficient) -> None:
        super().check(key, value)
        if key == "nu" and isinstance(value, int | float) and value >= 0.5:
            raise InputError(f"nu must be below 0.5, or the fixed number 0.5, not {value:g}")

    def derived(self, c: dict[str, Any]) -> dict[str, Any]:
        if self.nu is None:
            return {}
        nu = c.get("nu", 0.5)
        mu = c["mu"] if self.E is None else c["E"] / (2 * (1 + nu))
        if self.incompressible:
            return {"mu": mu}
        return {"mu": mu, "kappa": mu * (2 * nu / (1 - 2 * nu) - self._lame_ratio_of_shear_part(c))}

    def shear_modulus(self, c: dict[str, Any]) -> Any:
        return c["mu"]

    def _lame_ratio_of_shear_part(self, c: dict[str, Any]) -> Any:
        """λ/μ at small strain for κ = 0."""
        return 0


@dataclass
class NeoHookean(_WithYoungsModulus):
    """μ/2 (F:F − 3 − 2 ln J) + κ U(J), with the Lamé parameters μ and κ, or with `E` and `nu`.

    κ is not the bulk modulus, which is κ + 2μ/3.
    """

    case_name = "neo-hookean"

    mu: Coefficient | None = coefficient(None, above=0)
    kappa: Coefficient | None = coefficient(None, at_least=0)

    def density(self, F: Expr, c: dict[str, Expr]) -> Expr:
        return c["mu"] / 2 * (ufl.inner(F, F) - 3 - 2 * ufl.ln(ufl.det(F)))


@dataclass
class MooneyRivlin(Bulk):
    """c₁ (I₁ − 3 − 2 ln J) + c₂ (I₂ − 3 − 4 ln J) + κ U(J); the shear modulus is 2 (c₁ + c₂)."""

    case_name = "mooney-rivlin"

    c1: Coefficient = coefficient(above=0)
    c2: Coefficient = coefficient(at_least=0)
    kappa: Coefficient = coefficient(at_least=0)

    def density(self, F: Expr, c: dict[str, Expr]) -> Expr:
        log_J, cofactor = ufl.ln(ufl.det(F)), ufl.cofac(F)
        first = ufl.inner(F, F) - 3 - 2 * log_J
        second = ufl.inner(cofactor, cofactor) - 3 - 4 * log_J
        return c["c1"] * first + c["c2"] * second

    def shear_modulus(self, c: dict[str, Any]) -> Any:
        return 2 * (c["c1"] + c["c2"])


@dataclass
class Gent(_WithYoungsModulus):
    """−μ Jₘ/2 ln(1 − (I₁ − 3)/Jₘ) − μ ln J + κ U(J): the chains lock at I₁ − 3 = Jₘ."""

    case_name = "gent"

    mu: Coefficient | None = coefficient(None, above=0)
    jm: Coefficient | None = coefficient(None, above=0)
    kappa: Coefficient | None = coefficient(None, at_least=0)

    def __post_init__(self) -> None:
        if self.jm is None:
            raise InputError("the key 'jm' is missing")
        super().__post_init__()

    def _lame_ratio_of_shear_part(self, c: dict[str, Any]) -> Any:
        return 2 / c["jm"]

    def density(self, F: Expr, c: dict[str, Expr]) -> Expr:
        slack = 1 - (ufl.inner(F, F) - 3) / c["jm"]
        return -c["mu"] * (c["jm"] / 2 * ufl.ln(slack) + ufl.ln(ufl.det(F)))


class CustomBulk(Bulk):
    """`function(F, **parameters)` + κ U(J), where `function` returns a UFL scalar.

    `growth`, `mu_v`, `tau` and `rho` work as for any bulk, unless `function` takes them itself.
    """

    def __init__(
        self,
        function: Callable[..., Expr],
        *,
        kappa: Coefficient = 0.0,
        on: Any = None,
        name: str | None = None,
        **parameters: Coefficient,
    ) -> None:
        keys = [key for key in ("growth", "mu_v", "tau", "rho") if not checks.takes(function, key)]
        common: dict[str, Any] = {key: parameters.pop(key, None) for key in keys}
        check_signature(function, ["F"], parameters)
        self.function, self.kappa, self.parameters = function, kappa, parameters
        super().__init__(on=on, name=name, **common)

    def coefficients(self) -> dict[str, Coefficient]:
        volume = {} if self.incompressible else {"kappa": self.kappa}
        return self.parameters | volume | super().coefficients()

    def check(self, key: str, value: Coefficient) -> None:
        if key in self.parameters:
            check_coefficient(key, value)
        elif key == "kappa":
            check_coefficient(key, value, at_least=0)
        else:
            super().check(key, value)

    def density(self, F: Expr, c: dict[str, Expr]) -> Expr:
        return self.function(F, **{key: c[key] for key in self.parameters})
