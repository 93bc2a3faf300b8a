"""The total potential energy as UFL, for any motion: the state's, or a perturbed one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import ufl

from elastocap.base.errors import InputError, concerning
from elastocap.discrete.integration import Domain, Integrands
from elastocap.discrete.scalars import Unknown
from elastocap.forms import kinematics
from elastocap.forms.bulk import pressure_energy, volumetric
from elastocap.forms.kinematics import Expr, Motion
from elastocap.forms.loads import Unit
from elastocap.forms.site import Site

# The part of κ, in shear moduli, that a mixed material keeps in its displacement energy.
# Without it Taylor-Hood cells have spurious unstable modes under high pressure.
KEPT_MODULUS = 10.0


@dataclass(eq=False)
class Placed:
    """A term on its region, with its coefficients `c` in UFL."""

    name: str
    term: Any
    domain: Domain
    c: dict[str, Expr]
    patch: Any = field(default=None, kw_only=True)


@dataclass(eq=False)
class Material(Placed):
    """A bulk term. `modulus` is a Constant: its shear modulus at the starting parameters."""

    modulus: Any
    has_pressure: bool


class LoadWork(NamedTuple):
    """The `potentials` of some loads, and minus the virtual work that the others have `stated`."""

    potentials: Integrands
    stated: Integrands


class Potential:
    """`load_factor` scales the surface energies and the loads.

    `unknowns` are the loads' own. In forms they come as `scalars`, in the unit `length` or in that
    of `modulus`, the largest of the materials'.
    """

    def __init__(
        self,
        materials: list[Material],
        surfaces: list[Placed],
        loads: list[Placed],
        load_factor: Expr,
        unknowns: Sequence[Unknown],
        length: Expr,
        modulus: Expr,
    ) -> None:
        self.materials, self.surfaces, self.loads = materials, surfaces, loads
        self.terms: list[Placed] = [*materials, *surfaces, *loads]
        self.mixed = [material for material in materials if material.has_pressure]
        self.modulus = modulus
        self._load_factor = load_factor
        self._unknowns, self._units = unknowns, {Unit.PRESSURE: self.modulus, Unit.LENGTH: length}
        self.is_smooth = not any(load.term.has_front for load in loads)

    def site(self, placed: Placed, motion: Motion, scalars: Sequence[Expr]) -> Site:
        own = {
            unknown.key: self._units[unknown.unit] * scalar
            for unknown, scalar in zip(self._unknowns, scalars, strict=True)
            if unknown.load == placed.name
        }
        x, N = kinematics.embed(placed.domain.x), placed.domain.N
        return Site(motion, x, N, placed.c, own, self._load_factor, placed.patch)

    def bulk_density(self, material: Material, F: Expr, pressures: Sequence[Expr]) -> Expr:
        """`pressures` are in units of the largest modulus, one for each mixed material."""
        if (stretches := material.term.rest_stretches(material.c)) is None:
            return self._elastic_density(material, F, pressures)
        # Linear in the load factor, as the supports are, so that free growth stays free of stress.
        x, y, z = (1 + self._load_factor * (stretch - 1) for stretch in stretches)
        elastic = F * ufl.diag(ufl.as_vector([1 / x, 1 / y, 1 / z]))
        return x * y * z * self._elastic_density(material, elastic, pressures)

    def _elastic_density(self, material: Material, F: Expr, pressures: Sequence[Expr]) -> Expr:
        J, kappa = ufl.det(F), material.c.get("kappa")
        shear = material.term.density(F, material.c)
        if not material.has_pressure:
            return shear + kappa * volumetric(J)
        p = self.modulus * pressures[self.mixed.index(material)]
        kept = KEPT_MODULUS * material.modulus
        if material.term.incompressible:
            return shear + kept * volumetric(J) + p * (J - 1)
        kept = kept * kappa / (kept + kappa)
        return shear + kept * volumetric(J) + p * (J - 1) - pressure_energy(p, kappa - kept)

    def surface_density(self, surface: Placed, F_hat: Expr) -> Expr:
        try:
            density = ufl.as_ufl(surface.term.energy(F_hat, surface.domain.N, surface.c))
            if density.ufl_shape != ():
                raise ValueError(f"it has shape {density.ufl_shape}")
        except Exception as error:
            raise InputError(
                f"the energy of {surface.name} must be a UFL scalar: {error}"
            ) from error
        return self._load_factor * density

    def bulk(self, motion: Motion, pressures: Sequence[Expr]) -> Integrands:
        return [m.domain.of(self.bulk_density(m, motion.F, pressures)) for m in self.materials]

    def surface(self, motion: Motion) -> Integrands:
        return [
            s.domain.of(self.surface_density(s, kinematics.surface_gradient(motion.F, s.domain.N)))
            for s in self.surfaces
        ]

    def _scaled(self, load: Placed, site: Site) -> Integrands:
        density = load.term.potential(site)
        return [] if density is None else [load.domain.of(self._load_factor * density)]

    def _unscaled(self, load: Placed, site: Site) -> Integrands:
        pieces = []
        with concerning(load.name):
            if (density := load.term.unscaled_potential(site)) is not None:
                pieces.append(load.domain.of(density))
            if (energy := load.term.line_potential(site)) is not None:
                pieces.append(load.patch.line_domain.of(energy))
            if (density := load.term.skin_potential(site)) is not None:
                pieces.append(load.patch.skin.of(density))
        return pieces

    def external(self, motion: Motion, scalars: Sequence[Expr]) -> Integrands:
        pieces = []
        for load in self.loads:
            site = self.site(load, motion, scalars)
            pieces += self._scaled(load, site) + self._unscaled(load, site)
        return pieces

    def load_work(self, motion: Motion, scalars: Sequence[Expr], virtual: Expr) -> LoadWork:
        found = LoadWork([], [])
        for load in self.loads:
            site = self.site(load, motion, scalars)
            if (work := load.term.virtual_work(site, virtual)) is None:
                found.potentials.extend(self._scaled(load, site))
            else:
                found.stated.append(load.domain.of(-self._load_factor * work))
            found.potentials.extend(self._unscaled(load, site))
        return found
