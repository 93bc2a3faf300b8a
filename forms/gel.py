"""A gel with diffusing solvent, and its bath (Hong, Zhao, Zhou and Suo 2008).

The unknown is the pore pressure: kT/Ω times the chemical potential m. Gels that touch share it.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import ufl

from elastocap.base.errors import InputError
from elastocap.forms.bulk import Bulk
from elastocap.forms.contact import VISIBLE
from elastocap.forms.declarations import Field, Integral, Output, Role, Space, Unit
from elastocap.forms.diffusion import Diffusion, Medium
from elastocap.forms.kinematics import Expr
from elastocap.forms.loads import Load
from elastocap.forms.obstacles import Indenter
from elastocap.forms.site import Material, Site
from elastocap.forms.term import Coefficient, Place, coefficient

# Below this share of polymer the logarithm would cancel, and its series reaches rounding.
DILUTE, SERIES_TERMS = 0.25, 24
# Of the solvent as meshed: what counts for the flow where a cell seems to have none.
LEAST_SOLVENT = 1e-3

_PORE_PRESSURE = Field(
    Space.LOWER_NODAL, Unit.STRESS, Role.MULTIPLIER, is_shared=True, has_gradient=True
)


def _mixing(J: Expr, chi: Expr) -> Expr:
    """Flory and Huggins's energy per dry volume, over kT/Ω."""
    polymer, series = 1 / J, 0
    for n in range(SERIES_TERMS, 0, -1):
        series = polymer * (1 / (n * (n + 1)) + series)
    exact = (J - 1) * ufl.ln(1 - polymer)
    return ufl.conditional(ufl.lt(polymer, DILUTE), series - 1, exact) + chi * (1 - polymer)


def _pressure_at_rest(c: dict[str, Expr]) -> Expr:
    """The pore pressure at which the gel as meshed has no stress."""
    J = ufl.variable(c["swelling"] ** 3)
    network = c["mu"] * (c["swelling"] ** 2 - 1) / J
    return network + c["mixing"] * ufl.diff(_mixing(J, c["chi"]), J)


def _storage(c: dict[str, Expr], volume: Expr) -> Expr:
    """About the `volume` that a confined gel gains per pore pressure."""
    J = c["swelling"] ** 3 * volume
    curvature = 1 / (J**2 * (J - 1)) - 2 * c["chi"] / J**3
    osmotic = c["mixing"] * c["swelling"] ** 3 * ufl.max_value(curvature, 0)
    return 1 / (c["mu"] / c["swelling"] + osmotic)


def _medium(c: dict[str, Expr], site: Site) -> Medium:
    F, dry = site.frozen.F, 1 / c["swelling"] ** 3
    per_solvent = c["diffusivity"] / c["mixing"]
    solvent = ufl.max_value(ufl.det(F) - dry, LEAST_SOLVENT * (1 - dry))
    return Medium(
        mobility=per_solvent * solvent * ufl.inv(F.T * F),
        mobility_at_rest=per_solvent * (1 - dry),
        storage=lambda volume: _storage(c, ufl.max_value(volume, dry + LEAST_SOLVENT * (1 - dry))),
        metric=site.patch.metric,
        extent=site.patch.extent,
    )


class FrontDensities(NamedTuple):
    """What tells whether the cells resolve a front of solvent.

    `blur`, `uptake` and `recent_uptake` are energy densities. `spacing` is that of the nodes across
    the front, which spreads with the `diffusivity`. The gel as meshed has the pore `pressure`.
    """

    blur: Expr
    uptake: Expr
    recent_uptake: Expr
    spacing: Expr
    diffusivity: Expr
    storage: Expr
    pressure: Expr


@dataclass
class Gel(Bulk):
    """G (I₁ − 3 − 2 ln J)/2 + (kT/Ω) [(J − 1) ln(1 − 1/J) + χ (1 − 1/J)] per dry volume.

    I₁ and J count from the dry state, and the mesh is that stretched by `swelling`. `mu` is G and
    `mixing` is kT/Ω. The nominal flux of solvent is −`diffusivity` (J − 1) C⁻¹ ∇m.
    """

    case_name = "gel"
    suits_multigrid = False
    has_kappa: ClassVar[bool] = False

    mu: Coefficient = coefficient(above=0)
    chi: Coefficient = coefficient()
    mixing: Coefficient = coefficient(above=0)
    diffusivity: Coefficient = coefficient(above=0)
    swelling: Coefficient = coefficient(above=1)

    def __post_init__(self) -> None:
        if self.growth is not None:
            raise InputError("a gel takes no growth: it changes its volume by its solvent")
        super().__post_init__()

    def density(self, F: Expr, c: dict[str, Expr]) -> Expr:
        stretch = c["swelling"]
        J = stretch**3 * ufl.det(F)
        network = c["mu"] / 2 * (stretch**2 * ufl.inner(F, F) - 3 - 2 * ufl.ln(J))
        return (network + c["mixing"] * _mixing(J, c["chi"])) / stretch**3

    def fields(self) -> dict[str, Field]:
        return {"pore_pressure": _PORE_PRESSURE} | Diffusion.FIELDS | super().fields()

    def _pressure(self, site: Site) -> Expr:
        """The unknown starts at zero, where the unloaded gel must be in balance."""
        return site.fields["pore_pressure"].u + (1 - site.load_factor) * _pressure_at_rest(site.c)

    def _diffusion(self, site: Site) -> Diffusion:
        gradient, volume = site.fields["pore_pressure"].gradient, ufl.det(site.motion.F)
        medium = _medium(site.c, site)
        return Diffusion(
            medium, site.fields, gradient, volume, site.step, site.patch.depth_in_cells
        )

    def energy(self, site: Site) -> list[Integral]:
        diffusion = self._diffusion(site)
        stored = self.grown(lambda F, own: self.density(F, own.c), site)
        flow = diffusion.potential() - self._pressure(site) * diffusion.uptake
        return [Integral(stored), Integral(flow, is_stored=False)]

    def updates(self, site: Site) -> dict[str, Expr]:
        return self._diffusion(site).updates() | super().updates(site)

    def dissipation(self, site: Site) -> Expr:
        return self._diffusion(site).dissipation() + super().dissipation(site)

    def outputs(self, site: Site) -> dict[str, Output]:
        return {"solvent": Output(ufl.det(site.motion.F) - 1 / site.c["swelling"] ** 3)}

    def front(self, site: Site) -> FrontDensities:
        """Return the densities by which a front is judged, in a state that has its history."""
        flow = self._diffusion(site)
        uptake, recent_uptake = flow.uptake_energies()
        return FrontDensities(
            blur=flow.blur(),
            uptake=uptake,
            recent_uptake=recent_uptake,
            spacing=flow.spacing(),
            diffusivity=1 / flow.medium.time_across(1),
            storage=flow.medium.storage(1),
            pressure=_pressure_at_rest(site.c),
        )

    def shown(self, site: Site) -> dict[str, Expr]:
        J = site.c["swelling"] ** 3 * ufl.det(site.motion.F)
        potential = self._pressure(site) / site.c["mixing"]
        return {"chemical_potential": potential, "solvent_fraction": 1 - 1 / J}


def _open_share(site: Site) -> Expr:
    """Return 0 where an indenter touches a bath's facets, and 1 elsewhere."""
    share = 1
    for load, its_site in site.neighbours():
        if isinstance(load, Indenter):
            contact = load.cohesion(its_site)
            # Beyond its own facets an indenter knows nothing of the cells' size.
            closed = ufl.min_value(contact.closed, VISIBLE * site.patch.cell_size)
            share *= ufl.conditional(ufl.lt(contact.gap, closed), 0.0, 1.0)
    return share


@dataclass
class Bath(Load):
    """Solvent passes the gels' facets `on`, at the chemical `potential` over kT.

    An indenter seals the part of them that it touches.
    """

    case_name = "bath"
    place = Place.OUTER_FACETS
    is_external = False

    potential: Coefficient = coefficient(0.0)  # type: ignore[assignment]

    def fields(self) -> dict[str, Field]:
        return {"pore_pressure": _PORE_PRESSURE}

    def _gels(self, site: Site) -> list[Material]:
        if gels := [own for own in site.patch.materials if isinstance(own.term, Gel)]:
            return gels
        raise InputError("a bath needs a gel, but its facets belong to a dry solid")

    def dissipation(self, site: Site) -> Expr:
        total, is_open = 0, _open_share(site)
        for gel in self._gels(site):
            outside = site.load_factor * gel.c["mixing"] * site.c["potential"]
            drop = outside - site.fields["pore_pressure"].u
            passage = _medium(gel.c, site).passage(site.N, is_open * site.step)
            total += gel.indicator * passage * drop**2
        return total

    def energy(self, site: Site) -> list[Integral]:
        return [Integral(-self.dissipation(site) / 2, is_stored=False)]

    def outputs(self, site: Site) -> dict[str, Output]:
        rates = (own.indicator / _medium(own.c, site).cell_time(site.N) for own in self._gels(site))
        return {"cell_rate": Output(sum(rates), is_peak=True, is_diagnostic=True)}
