"""Surface energies that depend on the mean curvature H, which is 1/a on a ball of radius a.

Continuous cells have kinks and no curvature. So the vector h = 2H n is a field, defined with the
deformed normal n by ∫ y·h da = ∫ div y da − ∮ y·ν dl for all y, where ν points out of the
surface's edge. The multiplier y of that definition is the bending moment times n.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms.declarations import Edge, Field, Integral, Role, Space, Unit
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
from elastocap.forms.surface import OwnLaw, Surface
from elastocap.forms.term import Coefficient, coefficient


class MeanCurvature(NamedTuple):
    now: Expr
    at_rest: Expr


_FLAT = MeanCurvature(ufl.zero(), ufl.zero())


@dataclass
class Bending(Surface):
    """Its edges are free, except those in the region `clamped`, or all if that is True."""

    suits_multigrid = False

    _: KW_ONLY
    clamped: Any = False

    def bent_density(self, F: Expr, N: Expr, H: MeanCurvature, c: dict[str, Expr]) -> Expr:
        """Like `density`, with the curvature."""
        raise NotImplementedError

    def density(self, F: Expr, N: Expr, c: dict[str, Expr]) -> Expr:
        return self.bent_density(F, N, _FLAT, c)

    def fields(self) -> dict[str, Field]:
        return {
            "curvature": Field(Space.VECTOR, Unit.CURVATURE, Role.DERIVED),
            "moment": Field(Space.VECTOR, Unit.MOMENT, Role.MULTIPLIER),
        }

    def _mean_curvature(self, site: Site) -> MeanCurvature:
        outward = site.patch.sheet(self.clamped).orientation * site.N
        normal = deformed_normal(surface_gradient(site.motion.F, site.N), outward)
        now, at_rest = site.fields["curvature"].u, site.at_rest["curvature"].u
        return MeanCurvature(ufl.dot(normal, now) / 2, ufl.dot(outward, at_rest) / 2)

    def _stored(self, F_hat: Expr, H: MeanCurvature, site: Site) -> Expr:
        s = 1 if self.rest_stretch is None else site.c["rest_stretch"]
        return s**2 * self.bent_density(
            F_hat / s, site.N, H._replace(at_rest=H.at_rest / s), site.c
        )

    def _loaded(self, F_hat: Expr, site: Site) -> Expr:
        """It is as stiff as at rest from the start, or it would first iron out each cell."""
        H = self._mean_curvature(site)
        bent = ufl.variable(H.at_rest)
        unstrained = self._stored(tangential_projector(site.N), H._replace(now=bent), site)
        stiffness = abs(ufl.diff(ufl.diff(ufl.as_ufl(unstrained), bent), bent))
        unloaded = stiffness / 2 * (H.now - H.at_rest) ** 2 * area_ratio(F_hat, site.N)
        return site.load_factor * self._stored(F_hat, H, site) + (1 - site.load_factor) * unloaded

    def energy(self, site: Site) -> list[Integral]:
        F_hat = surface_gradient(site.motion.F, site.N)
        h, y = site.fields["curvature"], site.fields["moment"]
        divergence = ufl.inner(area_gradient(F_hat, site.N), y.gradient)
        definition = divergence - area_ratio(F_hat, site.N) * ufl.dot(y.u, h.u)
        at_edges = [
            Integral(-ufl.dot(y.u, _conormal(F_hat, site.N, edge)), edge)
            for edge in site.patch.sheet(self.clamped).edges
        ]
        return [Integral(self._loaded(F_hat, site) + definition), *at_edges]

    def shown(self, site: Site) -> dict[str, Expr]:
        return {"mean_curvature": self._mean_curvature(site).now}

    def review(self, site: Site, values: dict[str, float]) -> None:
        sharp = site.patch.sheet(self.clamped).sharp
        if sharp is not None and values.get("bending") != 0:
            raise InputError(
                f"the surface has a sharp edge near {checks.position(sharp)}, across which no "
                "bending moment could pass. Round the edge. If a hinge is meant, give each face "
                "its own term, or a roller in place of the mirror plane that it meets"
            )


def _conormal(F_hat: Expr, N: Expr, edge: Edge) -> Expr:
    """ν times the edge's stretch. A clamp keeps its ν, so that a kink there counts as curvature."""
    if not edge.is_clamped:
        return area_gradient(F_hat, N) * edge.conormal
    tangent = F_hat * ufl.cross(N, edge.conormal)
    across = edge.conormal - ufl.dot(edge.conormal, tangent) / ufl.dot(tangent, tangent) * tangent
    return norm(tangent) / norm(across) * across


class _WithTension(Bending):
    """A law whose tension `gamma` is 0 unless it is given."""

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
    """γ + k/2 (2H − c₀)² per deformed area, with k = `bending` and c₀ = `curvature`."""

    case_name = "helfrich"

    bending: Coefficient = coefficient(at_least=0)
    curvature: Coefficient = coefficient(0.0)
    gamma: Coefficient | None = coefficient(None, at_least=0)

    def bent_density(self, F: Expr, N: Expr, H: MeanCurvature, c: dict[str, Expr]) -> Expr:
        excess = 2 * H.now - c["curvature"]
        return (c["gamma"] + c["bending"] / 2 * excess**2) * area_ratio(F, N)


@dataclass
class SteigmannOgden(_WithTension):
    """γ + k/2 (2H − 2H₀)² per deformed area, with k = `bending` and H₀ the H at rest.

    Per area at rest it would gain energy from short waves of stretch, wherever it is bent.
    """

    case_name = "steigmann-ogden"

    bending: Coefficient = coefficient(at_least=0)
    gamma: Coefficient | None = coefficient(None, at_least=0)

    def bent_density(self, F: Expr, N: Expr, H: MeanCurvature, c: dict[str, Expr]) -> Expr:
        change = 2 * (H.now - H.at_rest)
        return (c["gamma"] + c["bending"] / 2 * change**2) * area_ratio(F, N)


class CustomBending(OwnLaw, Bending):
    """`function(F_hat, N, H, H0, **parameters)`, with the mean curvature now and at rest."""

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
        rest = self.adopt(function, parameters)
        super().__init__(on=on, name=name, rest_stretch=rest, clamped=clamped)

    def bent_density(self, F: Expr, N: Expr, H: MeanCurvature, c: dict[str, Expr]) -> Expr:
        return self.evaluated(c, F, N, *H)
