"""This module defines bulk energies per reference volume.

Each energy is a shear part plus κ U(J), with U = ((J² − 1)/2 − ln J)/2 unless the law states
another. `kappa=math.inf` makes a material incompressible.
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
    """Return the default volume term U(J) = ((J² − 1)/2 − ln J)/2."""
    return ((J**2 - 1) / 2 - ufl.ln(J)) / 2


class _GrowthSplit(NamedTuple):
    """This tuple holds the elastic part Fₑ of F = FₑG, and the grown volume det G."""

    F: Expr
    volume: Expr


@dataclass
class Bulk(Term):
    """A Bulk is a hyperelastic material, which may also grow and relax.

    With growth the deformation gradient is F = FₑG. The energy is then det G ψ(Fₑ), and the volume
    term acts on Fₑ.

    Args:
        on: The cells that consist of this material. The default is all cells.
        name: The name that qualifies the parameters, as in "core.mu".
        growth: The stress-free stretch G: one coefficient, or three along the axes.
        mu_v: The shear modulus of a Maxwell branch, or a list with one for each branch.
        tau: The relaxation time of a Maxwell branch, or a list with one for each branch.
        rho: The mass per reference volume, which only vibrations need.
    """

    table = "bulk"
    place = Place.CELLS
    has_kappa: ClassVar[bool] = True
    """This is False for a material that constrains its volume by a field that it declares itself.

    The energy of such a material need not be zero at rest.
    """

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
        """Return the suffixes that a value's entries have among the keys of the coefficients.

        They are "1", "2", … for a list. A single coefficient has the empty suffix, and None has
        none.
        """
        if checks.is_list(value):
            return [str(number + 1) for number in range(len(value))]
        return [] if value is None else [""]

    def fields(self) -> dict[str, Field]:
        count = len(self._suffixes(self.tau))
        return {f"viscous_strain{number}": maxwell.VISCOUS_STRAIN for number in range(count)}

    def _branches(self, site: Site) -> dict[str, maxwell.Branch]:
        """Return the Maxwell branches, by the key of their viscous strain in `site.fields`."""
        F, c = self._split_growth(site).F, site.c
        suffixes = zip(self._suffixes(self.mu_v), self._suffixes(self.tau), strict=True)
        return {
            key: maxwell.Branch(c[f"mu_v{i}"], c[f"tau{j}"], site.fields[key], F, site.step)
            for key, (i, j) in zip(Bulk.fields(self), suffixes, strict=True)
        }

    def updates(self, site: Site) -> dict[str, Expr]:
        return {key: branch.next_strain() for key, branch in self._branches(site).items()}

    def dissipation(self, site: Site) -> Expr:
        volume = self._split_growth(site).volume
        return sum(volume * branch.dissipation() for branch in self._branches(site).values())

    def energy(self, site: Site) -> list[Integral]:
        return [Integral(self.grown(self._elastic_energy, site))]

    def _elastic_energy(self, F: Expr, site: Site) -> Expr:
        """Return the energy per grown volume for the elastic gradient `F`, with the volume term."""
        return self.density(F, site.c) + site.c["kappa"] * self.volumetric(ufl.det(F))

    def volumetric(self, J: Expr) -> Expr:
        """Return the volume term U(J), which κ multiplies."""
        return volumetric(J)

    def complementary(self, q: Expr) -> Expr:
        """Return the Legendre transform U*(q) of the volume term.

        The expression q (J − 1) − U*(q) has the value U(J) where it is stationary in q.
        """
        root = ufl.sqrt(1 + q**2)
        exact = q**2 / 2 + (q * root + ufl.ln(q + root)) / 2 - q
        # The closed form loses digits for small q, which is usual in a nearly incompressible body.
        series = q**2 / 2 + q**3 / 6 - q**5 / 40 + q**7 / 112
        return ufl.conditional(ufl.lt(q**2, 1e-4), series, exact)

    def shear_modulus(self, c: dict[str, Any]) -> Any:
        """Return the small-strain shear modulus, or None if it has no closed form.

        The coefficients `c` may be numbers or UFL expressions.
        """
        return None

    def grown(self, elastic_energy: Callable[[Expr, Site], Expr], site: Site) -> Expr:
        """Return the energy per reference volume, including growth and the Maxwell branches.

        `elastic_energy(F, site)` returns the energy per grown volume for the elastic gradient Fₑ.
        """
        split, branches = self._split_growth(site), self._branches(site).values()
        viscous = sum(branch.energy() for branch in branches)
        return split.volume * (elastic_energy(split.F, site) + viscous)

    def _split_growth(self, site: Site) -> _GrowthSplit:
        """Return the elastic part of the deformation gradient, and the grown volume ratio."""
        if self.growth is None:
            return _GrowthSplit(site.motion.F, 1)
        keys = [f"growth{i}" if checks.is_list(self.growth) else "growth" for i in (1, 2, 3)]
        # Growth is linear in the load factor, as the supports are, so free growth has no stress.
        x, y, z = (1 + site.load_factor * (site.c[key] - 1) for key in keys)
        elastic = site.motion.F * ufl.diag(ufl.as_vector([1 / x, 1 / y, 1 / z]))
        return _GrowthSplit(elastic, x * y * z)

    @property
    def incompressible(self) -> bool:
        """Tell whether the material keeps its volume exactly."""
        kappa = getattr(self, "kappa", None)
        return isinstance(kappa, float) and kappa == math.inf

    def coefficients(self) -> dict[str, Coefficient]:
        """Return every scalar coefficient by name, except an infinite `kappa`."""
        coefficients = super().coefficients()
        return {k: v for k, v in coefficients.items() if k != "kappa" or not self.incompressible}

    def density(self, F: Expr, c: dict[str, Expr]) -> Expr:
        """Return the energy density without the volume term κ U(J), for the coefficients `c`."""
        raise NotImplementedError


@dataclass
class _WithYoungsModulus(Bulk):
    """This is the base of the laws that take `mu` and `kappa`, or `nu` with either `E` or `mu`.

    `nu=0.5` makes the material incompressible.
    """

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
        """Return every scalar coefficient by name, except `nu` if it is fixed at 0.5."""
        coefficients = super().coefficients()
        return {k: v for k, v in coefficients.items() if k != "nu" or not self.incompressible}

    def check(self, key: str, value: Coefficient) -> None:
        super().check(key, value)
        if key == "nu" and isinstance(value, int | float) and value >= 0.5:
            raise InputError(f"nu must be below 0.5, or the fixed number 0.5, not {value:g}")

    def derived(self, c: dict[str, Any]) -> dict[str, Any]:
        """Return `mu` and `kappa` as they follow from Poisson's ratio, if that was given."""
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
        """Return the ratio λ/μ of the law's Lamé parameters at small strain for κ = 0."""
        return 0


@dataclass
class NeoHookean(_WithYoungsModulus):
    """A NeoHookean material has the energy μ/2 (F:F − 3 − 2 ln J) + κ U(J) per reference volume.

    The volume term is U = ((J² − 1)/2 − ln J)/2. Give `mu` and `kappa`, or `E` and `nu`, or `mu`
    and `nu`. As for every `Bulk`, the keywords `on`, `name`, `growth`, `mu_v`, `tau` and `rho`
    apply too.

    Args:
        mu: The shear modulus μ.
        kappa: Lamé's first parameter κ. It is not the bulk modulus, which is κ + 2μ/3.
            `math.inf` makes the material incompressible.
        E: Young's modulus.
        nu: Poisson's ratio. The number 0.5 makes the material incompressible.
    """

    case_name = "neo-hookean"

    mu: Coefficient | None = coefficient(None, above=0)
    kappa: Coefficient | None = coefficient(None, at_least=0)

    def density(self, F: Expr, c: dict[str, Expr]) -> Expr:
        return c["mu"] / 2 * (ufl.inner(F, F) - 3 - 2 * ufl.ln(ufl.det(F)))


@dataclass
class MooneyRivlin(Bulk):
    """A MooneyRivlin material has an energy that is linear in the invariants I₁ and I₂.

    The energy per reference volume is c₁ (I₁ − 3 − 2 ln J) + c₂ (I₂ − 3 − 4 ln J) + κ U(J), with U
    = ((J² − 1)/2 − ln J)/2. The shear modulus is 2 (c₁ + c₂). As for every `Bulk`, the keywords
    `on`, `name`, `growth`, `mu_v`, `tau` and `rho` apply too.

    Args:
        c1: The coefficient c₁ of the first invariant.
        c2: The coefficient c₂ of the second invariant.
        kappa: The coefficient κ of the volume term. `math.inf` makes the material incompressible.
    """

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
    """A Gent material is a rubber whose chains lock at I₁ − 3 = Jₘ.

    The energy per reference volume is −μ Jₘ/2 ln(1 − (I₁ − 3)/Jₘ) − μ ln J + κ U(J), with U = ((J²
    − 1)/2 − ln J)/2. Besides `jm`, give `mu` and `kappa`, or `E` and `nu`, or `mu` and `nu`. As for
    every `Bulk`, the keywords `on`, `name`, `growth`, `mu_v`, `tau` and `rho` apply too.

    Args:
        mu: The shear modulus μ.
        jm: The limit Jₘ of I₁ − 3.
        kappa: The coefficient κ of the volume term. `math.inf` makes the material incompressible.
        E: Young's modulus.
        nu: Poisson's ratio. The number 0.5 makes the material incompressible.
    """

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
    """A CustomBulk material has the energy `function(F, **parameters)` + κ U(J).

    The volume term is U = ((J² − 1)/2 − ln J)/2. The keywords `growth`, `mu_v`, `tau` and `rho`
    work as for every `Bulk`, unless `function` takes them itself.

    Args:
        function: A function of the 3×3 deformation gradient and of the parameters. It returns the
            energy per reference volume as a UFL scalar.
        kappa: The coefficient κ of the volume term. `math.inf` makes the material incompressible.
        on: The cells that consist of this material. The default is all cells.
        name: The name that qualifies the parameters, as in "core.mu".
        parameters: The coefficients that `function` receives as keywords.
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
