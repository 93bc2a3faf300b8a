"""The total potential energy as UFL, for any motion: the state's, or a perturbed one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import ufl

from elastocap.base.errors import InputError
from elastocap.discrete.integration import Domain, Integrands
from elastocap.forms import kinematics
from elastocap.forms.bulk import pressure_energy, volumetric
from elastocap.forms.kinematics import REST, Expr, Motion, Site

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

    def site(self, motion: Motion) -> Site:
        return Site(motion, kinematics.embed(self.domain.x), self.domain.N, self.c)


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

    `scalars` lists the loads' own unknowns, each by its load and its name.
    """

    def __init__(
        self,
        materials: list[Material],
        surfaces: list[Placed],
        loads: list[Placed],
        load_factor: Expr,
    ) -> None:
        self.materials, self.surfaces, self.loads = materials, surfaces, loads
        self.terms: list[Placed] = [*materials, *surfaces, *loads]
        self.mixed = [material for material in materials if material.has_pressure]
        self.modulus = max((material.modulus for material in materials), key=float)
        self._load_factor = load_factor
        self.scalars = [
            (load, key) for load in loads for key in load.term.constraints(load.site(REST))
        ]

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
        return [(self.bulk_density(m, motion.F, pressures), m.domain) for m in self.materials]

    def surface(self, motion: Motion) -> Integrands:
        return [
            (self.surface_density(s, kinematics.surface_gradient(motion.F, s.domain.N)), s.domain)
            for s in self.surfaces
        ]

    def _load_potential(self, load: Placed, motion: Motion) -> tuple[Expr, Domain]:
        return self._load_factor * load.term.potential(load.site(motion)), load.domain

    def external(self, motion: Motion, scalars: Sequence[Expr]) -> Integrands:
        potentials = [self._load_potential(load, motion) for load in self.loads]
        return potentials + self.constraint_energy(motion, scalars)

    def constraint_energy(self, motion: Motion, scalars: Sequence[Expr]) -> Integrands:
        """`scalars` are in units of the largest modulus. Without load the body at rest complies."""
        pieces = []
        for scalar, (load, key) in zip(scalars, self.scalars, strict=True):
            now, at_rest = (load.term.constraints(load.site(m))[key] for m in (motion, REST))
            excess = now - (1 - self._load_factor) * at_rest
            pieces.append((self.modulus * scalar * excess, load.domain))
        return pieces

    def load_work(self, motion: Motion, virtual: Expr) -> LoadWork:
        found = LoadWork([], [])
        for load in self.loads:
            work = load.term.virtual_work(load.site(motion), virtual)
            if work is None:
                found.potentials.append(self._load_potential(load, motion))
            else:
                found.stated.append((-self._load_factor * work, load.domain))
        return found
