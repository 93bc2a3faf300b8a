"""This module defines surface energies per reference area.

Each density is a function of the surface deformation gradient F̂ = F (I − N⊗N) and of the reference
normal N. Ĵ is the deformed area per reference area.
"""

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
    """A Surface is an energy on facets. The energies of several terms on the same facets add.

    Args:
        on: The facets that carry the energy. The default is the whole boundary.
        name: The name that qualifies the parameters, as in "coating.gamma".
        rest_stretch: A stretch s of the surface from which the law starts. With the law's density
            ψ̂, the energy is then s²ψ̂(F̂/s).
    """

    table = "surface"

    _: KW_ONLY
    rest_stretch: Coefficient | None = coefficient(None, above=0)

    def energy(self, site: Site) -> list[Integral]:
        F_hat = surface_gradient(site.motion.F, site.N)
        return [Integral(site.load_factor * ufl.as_ufl(self.law(F_hat, site.N, site.c)))]

    def law(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        """Return the energy per reference area: `density`, with the rest stretch applied."""
        if self.rest_stretch is None:
            return self.density(F, N, c)
        return c["rest_stretch"] ** 2 * self.density(F / c["rest_stretch"], N, c)

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        """Return the energy density for the surface gradient `F` and the coefficients `c`."""
        raise NotImplementedError

    def polyconvexity_caveat(self, values: dict[str, float]) -> str | None:
        """Return why the term is not surface-polyconvex with coefficients up to `values`.

        Return None if no such reason is known.
        """
        return None

    def caveat(self, values: dict[str, float]) -> str | None:
        reason = self.polyconvexity_caveat(values)
        return reason and f"is not surface-polyconvex: {reason}"


@dataclass
class Fluid(Surface):
    """A Fluid surface has the energy γ Ĵ, so its tension does not depend on the strain.

    Ĵ is the deformed area per reference area. As for every `Surface`, the keywords `on`, `name` and
    `rest_stretch` apply too.

    Args:
        gamma: The surface tension γ.
    """

    case_name = "fluid"

    gamma: Coefficient = coefficient(at_least=0)

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        return c["gamma"] * area_ratio(F, N)


@dataclass
class Isotropic(Surface):
    """An Isotropic surface has the energy γ Ĵ + α ‖F̂‖ per reference area.

    F̂ is the surface deformation gradient, and Ĵ is the ratio of areas. As for every `Surface`, the
    keywords `on`, `name` and `rest_stretch` apply too.

    Args:
        gamma: The surface tension γ, which resists an increase of area.
        alpha: The coefficient α, which resists an increase of length in any direction.
    """

    case_name = "isotropic"

    gamma: Coefficient = coefficient(0.0, at_least=0)
    alpha: Coefficient = coefficient(0.0, at_least=0)

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        return c["gamma"] * area_ratio(F, N) + c["alpha"] * norm(F)


@dataclass
class Ogden(Surface):
    """An Ogden surface has an energy in powers of its principal stretches λ₁ and λ₂.

    The energy per reference area is Σ αᵢ (λ₁^βᵢ + λ₂^βᵢ)^(1/βᵢ) + γ λ₁λ₂. As for every `Surface`,
    the keywords `on`, `name` and `rest_stretch` apply too.

    Args:
        alpha: The list of the coefficients αᵢ.
        exponent: The list of as many exponents βᵢ. The energy is polyconvex if all are at least 1.
        gamma: The surface tension γ.
    """

    case_name = "ogden"

    alpha: Sequence[Coefficient] = coefficient(listed=True, at_least=0)
    exponent: Sequence[Coefficient] = coefficient(listed=True, above=0)
    gamma: Coefficient = coefficient(0.0, at_least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.alpha) != len(self.exponent):
            raise InputError("alpha and exponent must have the same number of entries")

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        # The squared stretches are written as mean (1 ± δ), so that no eigenvalue is needed.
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
    """An Anisotropic surface has fibres, with the energy η ‖F̂a‖ + β √‖Ĉa‖ per reference area.

    F̂ is the surface deformation gradient, and Ĉ = F̂ᵀF̂. As for every `Surface`, the keywords
    `on`, `name` and `rest_stretch` apply too.

    Args:
        fibre: The direction of the fibres, as three coefficients or a function of position. It is
            projected on the surface and normalised to give a.
        eta: The coefficient η, which is a constant tension along the fibres.
        beta: The coefficient β. Its term is not surface-polyconvex, nor even rank-one convex.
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
    """A NeoHookeanSurface has a surface stress that depends on the strain (Shuttleworth effect).

    The energy per reference area is γ Ĵ + μₛ/2 (F̂:F̂ − 2 − 2 ln Ĵ) + κₛ/2 ((Ĵ² − 1)/2 − ln Ĵ),
    where F̂ is the surface deformation gradient and Ĵ is the ratio of areas. The stress can turn
    compressive, so this model is not surface-polyconvex. As for every `Surface`, the keywords `on`,
    `name` and `rest_stretch` apply too.

    Args:
        gamma: The surface tension γ at rest.
        mu_s: The surface shear modulus μₛ.
        kappa_s: The first Lamé modulus κₛ of the surface.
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


class UserDefinedSurface(Surface):
    """This is the base of the surfaces whose energy is a function that the user writes.

    The function takes the positional arguments that `arguments` names, and its parameters as
    keywords.
    """

    arguments: ClassVar[tuple[str, ...]]

    def store_function(
        self, function: Callable[..., Expr], parameters: dict[str, Coefficient]
    ) -> Any:
        """Check and store the user's function and its parameters, and return the rest stretch.

        "rest_stretch" is removed from `parameters`, unless the function takes it itself. None is
        returned in that case, and if it was not given.
        """
        function_takes_it = checks.takes(function, "rest_stretch")
        rest_stretch = None if function_takes_it else parameters.pop("rest_stretch", None)
        check_signature(function, list(self.arguments), parameters)
        self.function, self.parameters = function, parameters
        return rest_stretch

    def coefficients(self) -> dict[str, Coefficient]:
        return self.parameters | super().coefficients()

    def check(self, key: str, value: Coefficient) -> None:
        (check_coefficient if key in self.parameters else super().check)(key, value)

    def call_function(self, c: dict[str, Expr], *arguments: Expr) -> Expr:
        """Call the user's function with `arguments`, and with its parameters taken from `c`."""
        return self.function(*arguments, **{key: c[key] for key in self.parameters})


class CustomSurface(UserDefinedSurface):
    """A CustomSurface has the energy `function(F_hat, N, **parameters)` per reference area.

    The keyword `rest_stretch` works as for every `Surface`, unless `function` takes it itself.

    Args:
        function: A function of the 3×3 surface deformation gradient, the reference normal and the
            parameters. It returns a UFL scalar.
        on: The facets that carry the energy. The default is the whole boundary.
        name: The name that qualifies the parameters, as in "coating.gamma".
        parameters: The coefficients that `function` receives as keywords.
    """

    arguments = ("F_hat", "N")

    def __init__(
        self,
        function: Callable[..., Expr],
        *,
        on: Any = None,
        name: str | None = None,
        **parameters: Coefficient,
    ) -> None:
        super().__init__(on=on, name=name, rest_stretch=self.store_function(function, parameters))

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        return self.call_function(c, F, N)
