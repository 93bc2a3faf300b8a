"""Integrals over the whole body: energies, volume and area."""

from functools import cached_property

import ufl

from elastocap.discrete.integration import Domain, Integrals
from elastocap.discrete.potential import Potential
from elastocap.discrete.rounding import Rounding
from elastocap.discrete.state import State
from elastocap.forms import kinematics
from elastocap.meshes.cells import Array

ENERGIES = ("bulk_energy", "surface_energy", "load_potential")


class Totals:
    """All in the user's units. `skin` is the outer boundary."""

    def __init__(
        self, state: State, potential: Potential, rounding: Rounding, skin: Domain
    ) -> None:
        self._state, self._potential, self._rounding, self._skin = state, potential, rounding, skin

    def _standard(self) -> Array:
        return self._state.restraints.copies * self._integrals()

    @cached_property
    def _integrals(self) -> Integrals:
        potential, now = self._potential, self._state.configuration
        integrals = [
            potential.energy(potential.materials, now),
            potential.energy(potential.surfaces, now),
            potential.energy(potential.loads, now),
            [material.domain.of(ufl.det(now.motion.F)) for material in potential.materials],
            [self._skin.of(kinematics.area_ratio(now.motion.F, self._skin.N))],
        ]
        return Integrals(self._state.layout.nodes.mesh, integrals)

    def __call__(self) -> dict[str, float]:
        """The energies, the volume and the area."""
        totals = dict(zip([*ENERGIES, "volume", "area"], self._standard().tolist(), strict=True))
        accurate = self._rounding.bulk_energy(lambda: self._standard()[0])
        return totals if accurate is None else totals | {"bulk_energy": accurate}

    def energy(self) -> float:
        totals = self()
        return sum(totals[name] for name in ENERGIES)
