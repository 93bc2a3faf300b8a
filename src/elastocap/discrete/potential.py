"""The total potential energy as UFL, for any motion: the state's, or a perturbed one."""

import math
from collections.abc import Sequence

import dolfinx
import numpy as np
import ufl

from elastocap.base.errors import InputError
from elastocap.discrete.integration import Domain
from elastocap.forms import kinematics
from elastocap.forms.bulk import pressure_energy, volumetric
from elastocap.forms.kinematics import Expr, Motion
from elastocap.model.coefficients import Placed

type Integrands = list[tuple[Expr, Domain]]

# The part of κ, in shear moduli, that a mixed material keeps in its displacement energy.
# Without it Taylor-Hood cells have spurious unstable modes under high pressure.
KEPT_MODULUS = 10.0


def shear_modulus(material: Placed) -> float:
    """The material's small-strain shear modulus, read off its energy in simple shear."""
    values, shear = material.typical_values(), 1e-3

    def energy(amount: float) -> float:
        F = ufl.as_matrix([[1.0, amount, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
        return float(ufl.as_ufl(material.term.density(F, values))((0.0, 0.0, 0.0)))

    try:
        modulus = (energy(shear) + energy(-shear) - 2 * energy(0.0)) / shear**2
    except Exception as error:
        raise InputError(
            f"the energy of {material.name} must be a UFL scalar of F: {error}"
        ) from error
    if not 0 < modulus < math.inf:
        raise InputError(f"{material.name} has shear modulus {modulus:g}; it must be positive")
    return float(f"{modulus:.5e}")


class Potential:
    def __init__(
        self,
        materials: list[Placed],
        surfaces: list[Placed],
        loads: list[Placed],
        mixed: list[Placed],
        moduli: dict[str, float],
    ) -> None:
        self.materials, self.surfaces, self.loads = materials, surfaces, loads
        self.mixed = [material.name for material in mixed]
        mesh = materials[0].domain.mesh.dolfinx
        self.load_factor = dolfinx.fem.Constant(mesh, np.float64(1))
        self.moduli = {k: dolfinx.fem.Constant(mesh, np.float64(v)) for k, v in moduli.items()}
        self.modulus = max(self.moduli.values(), key=float)

    def bulk_density(self, material: Placed, F: Expr, pressures: Sequence[Expr]) -> Expr:
        """`pressures` are in units of the largest modulus, one for each mixed material."""
        J, kappa = ufl.det(F), material.c.get("kappa")
        shear = material.term.density(F, material.c)
        if material.name not in self.mixed:
            return shear + kappa * volumetric(J)
        p = self.modulus * pressures[self.mixed.index(material.name)]
        kept = KEPT_MODULUS * self.moduli[material.name]
        if material.term.incompressible:
            return shear + kept * volumetric(J) + p * (J - 1)
        kept = kept * kappa / (kept + kappa)
        return shear + kept * volumetric(J) + p * (J - 1) - pressure_energy(p, kappa - kept)

    def surface_density(self, surface: Placed, F_hat: Expr) -> Expr:
        try:
            density = ufl.as_ufl(surface.term.density(F_hat, surface.domain.N, surface.c))
            if density.ufl_shape != ():
                raise ValueError(f"it has shape {density.ufl_shape}")
        except Exception as error:
            raise InputError(
                f"the energy of {surface.name} must be a UFL scalar: {error}"
            ) from error
        return self.load_factor * density

    def bulk(self, motion: Motion, pressures: Sequence[Expr]) -> Integrands:
        return [(self.bulk_density(m, motion.F, pressures), m.domain) for m in self.materials]

    def surface(self, motion: Motion) -> Integrands:
        return [
            (self.surface_density(s, kinematics.surface_gradient(motion.F, s.domain.N)), s.domain)
            for s in self.surfaces
        ]

    def external(self, motion: Motion) -> Integrands:
        return [
            (self.load_factor * load.term.potential(load.site(motion)), load.domain)
            for load in self.loads
        ]

    def load_work(self, motion: Motion, virtual: Expr) -> tuple[Integrands, Integrands]:
        """The potentials of some loads, and minus the virtual work of those that give it."""
        potentials, stated = [], []
        for load in self.loads:
            work = load.term.virtual_work(site := load.site(motion), virtual)
            if work is None:
                potentials.append((self.load_factor * load.term.potential(site), load.domain))
            else:
                stated.append((-self.load_factor * work, load.domain))
        return potentials, stated
