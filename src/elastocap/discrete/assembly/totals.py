"""Integrals over the whole body: energies, volume and area."""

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
# Of the modulus times the volume: a smaller bulk energy has lost half its digits to rounding.
DROWNED = 1e-9


class Totals:
    """All in the user's units. `skin` is the outer boundary."""

    def __init__(
        self, state: LoadedState, potential: Potential, rounding: Rounding, skin: Domain
    ) -> None:
        self._state, self._potential, self._rounding, self._skin = state, potential, rounding, skin

    def _standard(self) -> Array:
        return self._state.restraints.copies * self._integrals()

    def integrands(self) -> dict[str, Integrands]:
        potential, now = self._potential, self._state.configuration
        parts = zip(
            ENERGIES, (potential.materials, potential.surfaces, potential.loads), strict=True
        )
        return {name: potential.energy(terms, now, stored=True) for name, terms in parts} | {
            "volume": [own.domain.of(ufl.det(now.motion.F)) for own in potential.materials],
            "area": [self._skin.of(kinematics.area_ratio(now.motion.F, self._skin.N))],
        }

    @cached_property
    def _integrals(self) -> Integrals:
        return Integrals(self._state.layout.nodes.mesh, list(self.integrands().values()))

    @cached_property
    def _work(self) -> Work:
        return Work(self._state, self._potential)

    def _rough(self) -> dict[str, float]:
        totals = dict(zip([*ENERGIES, "volume", "area"], self._standard().tolist(), strict=True))
        if (restraints := self._state.restraints).turning:
            totals["load_potential"] += restraints.copies * self._work.arc_potential()
        accurate = self._rounding.bulk_energy(lambda: self._standard()[0])
        return totals if accurate is None else totals | {"bulk_energy": accurate}

    def __call__(self) -> dict[str, float]:
        """The energies, the volume and the area."""
        totals, state = self._rough(), self._state
        if abs(totals["bulk_energy"]) < DROWNED * state.modulus * totals["volume"]:
            by_cell = self._rounding.bulk_energy_by_cell(lambda: self._integrals.by_cell()[:, 0])
            own = state.restraints.copies * float(by_cell.sum())
            totals["bulk_energy"] = state.layout.comm.allreduce(own)
        return totals

    def energy(self) -> float:
        """For the solvers, which allow for its rounding."""
        totals = self._rough()
        of_flow = self._state.restraints.copies * self._of_flow()[0] if self._of_flow else 0.0
        return float(sum(totals[name] for name in ENERGIES) + of_flow)

    @cached_property
    def _of_flow(self) -> Integrals | None:
        potential, state = self._potential, self._state
        pieces = potential.energy(potential.terms, state.configuration, stored=False)
        return Integrals(state.layout.nodes.mesh, [pieces]) if pieces else None
