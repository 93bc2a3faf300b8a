"""This module defines a gel with diffusing solvent, and its bath (Hong, Zhao, Zhou and Suo 2008).

The unknown is the pore pressure: kT/Ω times the chemical potential m. Gels that touch share it.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import ufl

from elastocap.base.errors import InputError
from elastocap.forms.bulk import Bulk
from elastocap.forms.contact import WIDEST_CLOSED_GAP
from elastocap.forms.declarations import Block, Field, Integral, Output, Role, Space, Unit
from elastocap.forms.diffusion import Diffusion, Medium
from elastocap.forms.kinematics import Expr
from elastocap.forms.loads import Load
from elastocap.forms.obstacles import Indenter
from elastocap.forms.site import Material, Site
from elastocap.forms.term import Coefficient, Place, coefficient

# Below this volume fraction of polymer the logarithm would lose digits, and a series with this many
# terms is exact to rounding.
DILUTE, SERIES_TERMS = 0.25, 24
# Where a cell seems to have no solvent, the flow assumes this fraction of the solvent as meshed.
LEAST_SOLVENT = 1e-3

_PORE_PRESSURE = Field(
    Space.LOWER_NODAL,
    Unit.STRESS,
    Role.MULTIPLIER,
    is_shared=True,
    has_gradient=True,
    block=Block.DIFFUSIVE,
)


def _mixing(J: Expr, chi: Expr) -> Expr:
    """Return the Flory-Huggins energy of mixing per dry volume, in units of kT/Ω."""
    polymer, series = 1 / J, 0
    for n in range(SERIES_TERMS, 0, -1):
        series = polymer * (1 / (n * (n + 1)) + series)
    exact = (J - 1) * ufl.ln(1 - polymer)
    return ufl.conditional(ufl.lt(polymer, DILUTE), series - 1, exact) + chi * (1 - polymer)


def _pressure_at_rest(c: dict[str, Expr]) -> Expr:
    """Return the pore pressure at which the gel as meshed has no stress."""
    J = ufl.variable(c["swelling"] ** 3)
    network = c["mu"] * (c["swelling"] ** 2 - 1) / J
    return network + c["mixing"] * ufl.diff(_mixing(J, c["chi"]), J)


def _storage(c: dict[str, Expr], volume: Expr) -> Expr:
    """Return roughly the volume that a confined gel gains per unit of pore pressure.

    `volume` is the ratio of the current volume to that in the mesh.
    """
    J = c["swelling"] ** 3 * volume
    curvature = 1 / (J**2 * (J - 1)) - 2 * c["chi"] / J**3
    osmotic = c["mixing"] * c["swelling"] ** 3 * ufl.max_value(curvature, 0)
    return 1 / (c["mu"] / c["swelling"] + osmotic)


def _medium(c: dict[str, Expr], site: Site) -> Medium:
    """Return the transport properties of a gel with the coefficients `c`."""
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
    """FrontDensities hold the quantities that tell whether the cells resolve a front of solvent.

    Attributes:
        blur: The energy density of the artificial spreading of the front.
        uptake: The energy density of all solvent that has entered or left.
        recent_uptake: The energy density of the solvent that has done so recently.
        spacing: The spacing of the nodes across the front.
        diffusivity: The diffusivity with which the front spreads.
        storage: The volume that the gel as meshed gains per unit of pore pressure.
        pressure: The pore pressure of the gel as meshed.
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
    """A Gel is a polymer network that swells with a diffusing solvent.

    The energy per dry volume is G (I₁ − 3 − 2 ln J)/2 + (kT/Ω) [(J − 1) ln(1 − 1/J) + χ (1 − 1/J)],
    where I₁ and J count from the dry state and Ω is the volume of a solvent molecule. The nominal
    flux of solvent is −D (J − 1) C⁻¹ ∇m, where m is the chemical potential over kT. As for every
    `Bulk`, the keywords `on`, `name`, `mu_v`, `tau` and `rho` apply too. A gel takes no `growth`.

    Args:
        mu: The shear modulus G of the dry network.
        chi: The Flory-Huggins parameter χ.
        mixing: The modulus of mixing, kT/Ω.
        diffusivity: The diffusivity D of the solvent.
        swelling: The stretch from the dry state to the gel as meshed. It must exceed 1.
    """

    case_name = "gel"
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
        """Return the pore pressure.

        The unknown starts at zero, where the unloaded gel must be in equilibrium. So the pressure
        at rest is added at zero load, and is removed as the load factor rises.
        """
        return site.fields["pore_pressure"].u + (1 - site.load_factor) * _pressure_at_rest(site.c)

    def _diffusion(self, site: Site) -> Diffusion:
        """Return the flow of solvent over the current time step."""
        gradient, volume = site.fields["pore_pressure"].gradient, ufl.det(site.motion.F)
        medium = _medium(site.c, site)
        return Diffusion(
            medium, site.fields, gradient, volume, site.step, site.patch.depth_in_cells
        )

    def energy(self, site: Site) -> list[Integral]:
        diffusion = self._diffusion(site)
        stored = self.grown(lambda F, local_site: self.density(F, local_site.c), site)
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
            diffusivity=1 / flow.medium.diffusion_time(1),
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
    for load, indenter_site in site.neighbours():
        if isinstance(load, Indenter):
            contact = load.cohesion(indenter_site)
            # An indenter does not know the size of the cells beyond the facets that it acts on.
            closed = ufl.min_value(contact.closed, WIDEST_CLOSED_GAP * site.patch.cell_size)
            share *= ufl.conditional(ufl.lt(contact.gap, closed), 0.0, 1.0)
    return share


@dataclass
class Bath(Load):
    """A Bath lets solvent pass through the surface of a gel, at a given chemical potential.

    An indenter seals the part of the surface that it touches.

    Args:
        potential: The chemical potential of the bath, over kT. Zero is that of the pure solvent.
        on: The outer facets of the gels that lie in the bath.
        name: The name that qualifies the parameters.
    """

    case_name = "bath"
    place = Place.OUTER_FACETS
    is_external = False

    potential: Coefficient = coefficient(0.0)  # type: ignore[assignment]

    def fields(self) -> dict[str, Field]:
        return {"pore_pressure": _PORE_PRESSURE}

    def _gels(self, site: Site) -> list[Material]:
        """Return the gels beneath the bath's facets. Raise an error if there is none."""
        if gels := [
            material for material in site.patch.materials if isinstance(material.term, Gel)
        ]:
            return gels
        raise InputError("a bath needs a gel, but its facets belong to a dry solid")

    def dissipation(self, site: Site) -> Expr:
        total, is_open = 0, _open_share(site)
        for gel in self._gels(site):
            bath_pressure = site.load_factor * gel.c["mixing"] * site.c["potential"]
            pressure_drop = bath_pressure - site.fields["pore_pressure"].u
            permeance = _medium(gel.c, site).permeance(site.N, is_open * site.step)
            total += gel.indicator * permeance * pressure_drop**2
        return total

    def energy(self, site: Site) -> list[Integral]:
        return [Integral(-self.dissipation(site) / 2, is_stored=False)]

    def outputs(self, site: Site) -> dict[str, Output]:
        rates = (gel.indicator / _medium(gel.c, site).cell_time(site.N) for gel in self._gels(site))
        return {"cell_rate": Output(sum(rates), is_peak=True, is_diagnostic=True)}
