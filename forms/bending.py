"""This module defines surface energies that depend on the mean curvature H.

H is 1/a on a ball of radius a. A surface of continuous finite elements has kinks, and no curvature
that could be used directly. So the vector h = 2H n is a field, defined with the deformed normal n
by ∫ y·h da = ∫ div y da − ∮ y·ν dl for all y, where ν points out of the surface's edge. The
multiplier y of that definition is the bending moment times n.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms.declarations import Block, Edge, Field, Integral, Role, Space, Unit
from elastocap.forms.kinematics import (
    Expr,
    area_gradient,
    area_ratio,
    deformed_normal,
    norm,
    surface_gradient,
    tangential_projector,
)
from elastocap.forms.site import Site
from elastocap.forms.surface import Surface, UserDefinedSurface
from elastocap.forms.term import Coefficient, coefficient


class MeanCurvature(NamedTuple):
    """A MeanCurvature holds the mean curvature H of the deformed surface, and H₀ at rest."""

    current: Expr
    at_rest: Expr


_FLAT = MeanCurvature(ufl.zero(), ufl.zero())


@dataclass
class Bending(Surface):
    """A Bending surface has an energy that also depends on its mean curvature.

    Its edges are free, except those in the region `clamped`. If that is True, all are clamped.
    """

    _: KW_ONLY
    clamped: Any = False

    def bent_density(self, F: Expr, N: Expr, H: MeanCurvature, c: dict[str, Expr]) -> Expr:
        """Return the energy density for the surface gradient `F` and the mean curvature `H`."""
        raise NotImplementedError

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        """Return the energy density of a surface that is flat, and was flat at rest."""
        return self.bent_density(F, N, _FLAT, c)

    def fields(self) -> dict[str, Field]:
        return {
            "curvature": Field(Space.VECTOR, Unit.CURVATURE, Role.DERIVED, block=Block.CONDENSED),
            "moment": Field(Space.VECTOR, Unit.MOMENT, Role.MULTIPLIER, block=Block.CONDENSED),
        }

    def _mean_curvature(self, site: Site) -> MeanCurvature:
        """Return the mean curvature, as half the normal component of the curvature vector."""
        outward = site.patch.sheet(self.clamped).orientation * site.N
        normal = deformed_normal(surface_gradient(site.motion.F, site.N), outward)
        current, at_rest = site.fields["curvature"].u, site.at_rest["curvature"].u
        return MeanCurvature(ufl.dot(normal, current) / 2, ufl.dot(outward, at_rest) / 2)

    def _stored_energy(self, F_hat: Expr, H: MeanCurvature, site: Site) -> Expr:
        """Return the energy per reference area at full load, with the rest stretch applied."""
        s = 1 if self.rest_stretch is None else site.c["rest_stretch"]
        return s**2 * self.bent_density(
            F_hat / s, site.N, H._replace(at_rest=H.at_rest / s), site.c
        )

    def _ramped_energy(self, F_hat: Expr, site: Site) -> Expr:
        """Return the energy per reference area at the current load factor.

        At zero load the energy is quadratic in the change of curvature, with the bending stiffness
        that the law has at rest. Without that stiffness from the start, the surface would first
        flatten each cell.
        """
        H = self._mean_curvature(site)
        curvature = ufl.variable(H.at_rest)
        unstrained = self._stored_energy(
            tangential_projector(site.N), H._replace(current=curvature), site
        )
        stiffness = abs(ufl.diff(ufl.diff(ufl.as_ufl(unstrained), curvature), curvature))
        unloaded = stiffness / 2 * (H.current - H.at_rest) ** 2 * area_ratio(F_hat, site.N)
        return (
            site.load_factor * self._stored_energy(F_hat, H, site)
            + (1 - site.load_factor) * unloaded
        )

    def energy(self, site: Site) -> list[Integral]:
        """Return the bending energy, plus the constraint that defines the curvature vector."""
        F_hat = surface_gradient(site.motion.F, site.N)
        h, y = site.fields["curvature"], site.fields["moment"]
        divergence = ufl.inner(area_gradient(F_hat, site.N), y.gradient)
        definition = divergence - area_ratio(F_hat, site.N) * ufl.dot(y.u, h.u)
        at_edges = [
            Integral(-ufl.dot(y.u, _conormal(F_hat, site.N, edge)), edge)
            for edge in site.patch.sheet(self.clamped).edges
        ]
        return [Integral(self._ramped_energy(F_hat, site) + definition), *at_edges]

    def shown(self, site: Site) -> dict[str, Expr]:
        return {"mean_curvature": self._mean_curvature(site).current}

    def review(self, site: Site, values: dict[str, float]) -> None:
        """Raise an error if a surface that resists bending has a sharp edge."""
        sharp = site.patch.sheet(self.clamped).sharp
        if sharp is not None and values.get("bending") != 0:
            raise InputError(
                f"the surface has a sharp edge near {checks.position(sharp)}, across which no "
                "bending moment could pass. Round the edge. If a hinge is meant, give each face "
                "its own term, or a roller in place of the mirror plane that it meets"
            )


def _conormal(F_hat: Expr, N: Expr, edge: Edge) -> Expr:
    """Return the conormal ν of the deformed edge, times the stretch along the edge.

    A clamped edge keeps the ν that it has at rest, so that a kink there counts as curvature.
    """
    if not edge.is_clamped:
        return area_gradient(F_hat, N) * edge.conormal
    tangent = F_hat * ufl.cross(N, edge.conormal)
    across = edge.conormal - ufl.dot(edge.conormal, tangent) / ufl.dot(tangent, tangent) * tangent
    return norm(tangent) / norm(across) * across


class _WithTension(Bending):
    """This is the base of the bending laws whose tension `gamma` is 0 unless it is given."""

    gamma: Coefficient | None

    def __post_init__(self) -> None:
        self._omitted = ("gamma",) if self.gamma is None else ()
        if self.gamma is None:
            self.gamma = 0.0
        super().__post_init__()

    def omitted(self) -> tuple[str, ...]:
        return self._omitted


@dataclass
class Helfrich(_WithTension):
    """A Helfrich surface has the energy γ + k/2 (2H − c₀)² per deformed area.

    H is the mean curvature, which is 1/a on a ball of radius a. As for every `Surface`, the
    keywords `on`, `name` and `rest_stretch` apply too.

    Args:
        bending: The bending stiffness k.
        curvature: The spontaneous curvature c₀.
        gamma: The surface tension γ. The default is 0.
        clamped: The region in which the edges of the surface are clamped, or True for all edges.
            The other edges are free.
    """

    case_name = "helfrich"

    bending: Coefficient = coefficient(at_least=0)
    curvature: Coefficient = coefficient(0.0)
    gamma: Coefficient | None = coefficient(None, at_least=0)

    def bent_density(self, F: Expr, N: Expr, H: MeanCurvature, c: dict[str, Expr]) -> Expr:
        excess = 2 * H.current - c["curvature"]
        return (c["gamma"] + c["bending"] / 2 * excess**2) * area_ratio(F, N)


@dataclass
class SteigmannOgden(_WithTension):
    """A SteigmannOgden surface has the energy γ + k/2 (2H − 2H₀)² per deformed area.

    H is the mean curvature, and H₀ is its value at rest. If the energy counted per reference area,
    short waves of stretch would lower it wherever the surface is bent. As for every `Surface`, the
    keywords `on`, `name` and `rest_stretch` apply too.

    Args:
        bending: The bending stiffness k.
        gamma: The surface tension γ. The default is 0.
        clamped: The region in which the edges of the surface are clamped, or True for all edges.
            The other edges are free.
    """

    case_name = "steigmann-ogden"

    bending: Coefficient = coefficient(at_least=0)
    gamma: Coefficient | None = coefficient(None, at_least=0)

    def bent_density(self, F: Expr, N: Expr, H: MeanCurvature, c: dict[str, Expr]) -> Expr:
        change = 2 * (H.current - H.at_rest)
        return (c["gamma"] + c["bending"] / 2 * change**2) * area_ratio(F, N)


class CustomBending(UserDefinedSurface, Bending):
    """A CustomBending surface has the energy `function(F_hat, N, H, H0, **parameters)`.

    The keyword `rest_stretch` works as for every `Surface`, unless `function` takes it itself.

    Args:
        function: A function of the 3×3 surface deformation gradient, the reference normal, the
            mean curvature, its value at rest, and the parameters. It returns the energy per
            reference area as a UFL scalar.
        on: The facets that carry the energy. The default is the whole boundary.
        name: The name that qualifies the parameters, as in "coating.gamma".
        clamped: The region in which the edges of the surface are clamped, or True for all edges.
            The other edges are free.
        parameters: The coefficients that `function` receives as keywords.
    """

    arguments = ("F_hat", "N", "H", "H0")

    def __init__(
        self,
        function: Callable[..., Expr],
        *,
        on: Any = None,
        name: str | None = None,
        clamped: Any = False,
        **parameters: Coefficient,
    ) -> None:
        rest_stretch = self.store_function(function, parameters)
        super().__init__(on=on, name=name, rest_stretch=rest_stretch, clamped=clamped)

    def bent_density(self, F: Expr, N: Expr, H: MeanCurvature, c: dict[str, Expr]) -> Expr:
        return self.call_function(c, F, N, *H)
