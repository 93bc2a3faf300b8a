"""Surface energies per reference area, as densities of F̂ = F (I − N⊗N) and the normal N."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms.declarations import Integral
from elastocap.forms.kinematics import (
    Expr,
    area_ratio,
    norm,
    surface_gradient,
    tangential_projector,
)
from elastocap.forms.powers import pair_power_sum
from elastocap.forms.site import Site
from elastocap.forms.term import (
    Coefficient,
    Term,
    check_coefficient,
    check_signature,
    coefficient,
    direction,
)


@dataclass
class Surface(Term):
    """A surface energy on the facets `on`; by default on the whole boundary. Terms add.

    With a `rest_stretch` s the law starts from the surface stretched by s: its energy is s²ψ̂(F̂/s).
    """

    table = "surface"

    _: KW_ONLY
    rest_stretch: Coefficient | None = coefficient(None, above=0)

    def energy(self, site: Site) -> list[Integral]:
        F_hat = surface_gradient(site.motion.F, site.N)
        return [Integral(site.load_factor * ufl.as_ufl(self.law(F_hat, site.N, site.c)))]

    def law(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        """`density`, with the rest stretch."""
        if self.rest_stretch is None:
            return self.density(F, N, c)
        return c["rest_stretch"] ** 2 * self.density(F / c["rest_stretch"], N, c)

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        """The energy for the surface gradient `F` and the coefficients `c`."""
        raise NotImplementedError

    def polyconvexity_caveat(self, values: dict[str, float]) -> str | None:
        """Why the term is not surface-polyconvex with coefficients up to `values`, if known."""
        return None

    def caveat(self, values: dict[str, float]) -> str | None:
        reason = self.polyconvexity_caveat(values)
        return reason and f"is not surface-polyconvex: {reason}"


@dataclass
class Fluid(Surface):
    """γ Ĵ: a surface tension that does not depend on the strain."""

    case_name = "fluid"

    gamma: Coefficient = coefficient(at_least=0)

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        return c["gamma"] * area_ratio(F, N)


@dataclass
class Isotropic(Surface):
    """γ Ĵ + α ‖F̂‖."""

    case_name = "isotropic"

    gamma: Coefficient = coefficient(0.0, at_least=0)
    alpha: Coefficient = coefficient(0.0, at_least=0)

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        return c["gamma"] * area_ratio(F, N) + c["alpha"] * norm(F)


@dataclass
class Ogden(Surface):
    """Σ αᵢ (λ₁^βᵢ + λ₂^βᵢ)^(1/βᵢ) + γ λ₁λ₂, with the exponents β; polyconvex for β ≥ 1."""

    case_name = "ogden"

    alpha: Sequence[Coefficient] = coefficient(listed=True, at_least=0)
    exponent: Sequence[Coefficient] = coefficient(listed=True, above=0)
    gamma: Coefficient = coefficient(0.0, at_least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.alpha) != len(self.exponent):
            raise InputError("alpha and exponent must have the same number of entries")

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        # With λ² = mean (1 ± δ), no eigenvalue is needed.
        mean, J = ufl.inner(F, F) / 2, area_ratio(F, N)
        spread = 1 - (J / mean) ** 2
        energy = c["gamma"] * J
        for i in range(1, len(self.alpha) + 1):
            beta = c[f"exponent{i}"]
            powers = pair_power_sum(spread, beta / 2)
            energy += c[f"alpha{i}"] * ufl.sqrt(mean) * powers ** (1 / beta)
        return energy

    def polyconvexity_caveat(self, values: dict[str, float]) -> str | None:
        exponents = [value for key, value in values.items() if key.startswith("exponent")]
        return "it has an exponent below 1" if min(exponents) < 1 else None


@dataclass
class Anisotropic(Surface):
    """η ‖F̂a‖ + β √‖Ĉa‖, where a is `fibre` projected on the surface and normalised.

    The β term is not surface-polyconvex, nor even rank-one convex.
    """

    case_name = "anisotropic"

    fibre: Any = direction()
    eta: Coefficient = coefficient(0.0, at_least=0)
    beta: Coefficient = coefficient(0.0, at_least=0)

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        tangent = tangential_projector(N) * c["fibre"]
        stretched = F * tangent / norm(tangent)
        return c["eta"] * norm(stretched) + c["beta"] * ufl.sqrt(norm(F.T * stretched))

    def polyconvexity_caveat(self, values: dict[str, float]) -> str | None:
        return "its beta term is not rank-one convex" if values["beta"] > 0 else None


@dataclass
class NeoHookeanSurface(Surface):
    """γ Ĵ + μₛ/2 (F̂:F̂ − 2 − 2 ln Ĵ) + κₛ/2 ((Ĵ² − 1)/2 − ln Ĵ).

    The surface stress depends on the strain (Shuttleworth effect) through the surface Lamé
    moduli. It can turn compressive, so this model is not surface-polyconvex.
    """

    case_name = "neo-hookean"

    gamma: Coefficient = coefficient(0.0, at_least=0)
    mu_s: Coefficient = coefficient(0.0, at_least=0)
    kappa_s: Coefficient = coefficient(0.0, at_least=0)

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        J = area_ratio(F, N)
        shear = (ufl.inner(F, F) - 2) / 2 - ufl.ln(J)
        dilation = ((J**2 - 1) / 2 - ufl.ln(J)) / 2
        return c["gamma"] * J + c["mu_s"] * shear + c["kappa_s"] * dilation

    def polyconvexity_caveat(self, values: dict[str, float]) -> str | None:
        elastic = values["mu_s"] > 0 or values["kappa_s"] > 0
        return "its surface stress can turn compressive" if elastic else None


class OwnLaw(Surface):
    """One whose energy is the user's function of the `arguments` and of its own parameters."""

    arguments: ClassVar[tuple[str, ...]]

    def adopt(self, function: Callable[..., Expr], parameters: dict[str, Coefficient]) -> Any:
        """Returns the rest stretch among the `parameters`, unless the function takes it."""
        is_own = checks.takes(function, "rest_stretch")
        rest = None if is_own else parameters.pop("rest_stretch", None)
        check_signature(function, list(self.arguments), parameters)
        self.function, self.parameters = function, parameters
        return rest

    def coefficients(self) -> dict[str, Coefficient]:
        return self.parameters | super().coefficients()

    def check(self, key: str, value: Coefficient) -> None:
        (check_coefficient if key in self.parameters else super().check)(key, value)

    def evaluated(self, c: dict[str, Expr], *arguments: Expr) -> Expr:
        return self.function(*arguments, **{key: c[key] for key in self.parameters})


class CustomSurface(OwnLaw):
    """`function(F_hat, N, **parameters)`, which returns a UFL scalar."""

    arguments = ("F_hat", "N")

    def __init__(
        self,
        function: Callable[..., Expr],
        *,
        on: Any = None,
        name: str | None = None,
        **parameters: Coefficient,
    ) -> None:
        super().__init__(on=on, name=name, rest_stretch=self.adopt(function, parameters))

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        return self.evaluated(c, F, N)
