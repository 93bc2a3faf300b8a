"""This module integrates the energies, the volume and the area over the whole body."""

from functools import cached_property

import ufl

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.assembly.rounding import Rounding
from elastocap.discrete.assembly.work import Work
from elastocap.discrete.integration.domains import Domain, Integrals, Integrands
from elastocap.discrete.integration.potential import Potential
from elastocap.forms import kinematics
from elastocap.meshes.cells import Array

ENERGIES = ("bulk_energy", "surface_energy", "load_potential")
# A bulk energy below this fraction of modulus times volume has lost half its digits to rounding.
TINY_ENERGY = 1e-9


class Totals:
    """A Totals object evaluates the energies, volume and area of the loaded state.

    All are in the user's units, and include the mirror images. `skin` is the outer boundary.
    """

    def __init__(
        self, state: LoadedState, potential: Potential, rounding: Rounding, skin: Domain
    ) -> None:
        self._state, self._potential, self._rounding, self._skin = state, potential, rounding, skin

    def _assembled_totals(self) -> Array:
        """Return the integrals as they are assembled, without any correction for rounding."""
        return self._state.restraints.copies * self._integrals()

    def integrands(self) -> dict[str, Integrands]:
        """Return the integrands of the stored energies, the volume and the area, by name."""
        potential, configuration = self._potential, self._state.configuration
        parts = zip(
            ENERGIES, (potential.materials, potential.surfaces, potential.loads), strict=True
        )
        return {
            name: potential.energy(terms, configuration, stored=True) for name, terms in parts
        } | {
            "volume": [
                material.domain.of(ufl.det(configuration.motion.F))
                for material in potential.materials
            ],
            "area": [self._skin.of(kinematics.area_ratio(configuration.motion.F, self._skin.N))],
        }

    @cached_property
    def _integrals(self) -> Integrals:
        return Integrals(self._state.layout.nodes.mesh, list(self.integrands().values()))

    @cached_property
    def _work(self) -> Work:
        return Work(self._state, self._potential)

    def _totals(self) -> dict[str, float]:
        """Return the totals, with the bulk energy corrected only if the whole state is tiny."""
        totals = dict(
            zip([*ENERGIES, "volume", "area"], self._assembled_totals().tolist(), strict=True)
        )
        if (restraints := self._state.restraints).angle_unknowns:
            totals["load_potential"] += restraints.copies * self._work.arc_potential()
        accurate = self._rounding.bulk_energy(lambda: self._assembled_totals()[0])
        return totals if accurate is None else totals | {"bulk_energy": accurate}

    def __call__(self) -> dict[str, float]:
        """Return the energies, volume and area. A tiny bulk energy is found cell by cell."""
        totals, state = self._totals(), self._state
        if abs(totals["bulk_energy"]) < TINY_ENERGY * state.modulus * totals["volume"]:
            by_cell = self._rounding.bulk_energy_by_cell(lambda: self._integrals.by_cell()[:, 0])
            local_energy = state.restraints.copies * float(by_cell.sum())
            totals["bulk_energy"] = state.layout.comm.allreduce(local_energy)
        return totals

    def energy(self) -> float:
        """Return the energy that the solvers minimise, which includes the part that is not stored.

        It is not corrected cell by cell, since the solvers allow for its rounding error.
        """
        totals = self._totals()
        unstored = (
            self._state.restraints.copies * self._unstored_energy()[0]
            if self._unstored_energy
            else 0.0
        )
        return float(sum(totals[name] for name in ENERGIES) + unstored)

    @cached_property
    def _unstored_energy(self) -> Integrals | None:
        """Return the integral of the energy that is not stored, or None if there is none."""
        potential, state = self._potential, self._state
        pieces = potential.energy(potential.terms, state.configuration, stored=False)
        return Integrals(state.layout.nodes.mesh, [pieces]) if pieces else None
