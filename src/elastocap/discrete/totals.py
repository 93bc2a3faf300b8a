"""Integrals over the whole body: energies, volume, area and what the terms report."""

from functools import cached_property
from typing import Any

import dolfinx
import ufl

from elastocap.discrete.compiler import compile_form
from elastocap.discrete.integration import Domain, Integrands, integrate
from elastocap.discrete.potential import Potential
from elastocap.discrete.rounding import Rounding
from elastocap.discrete.state import State
from elastocap.forms import kinematics
from elastocap.meshes.cells import Array

ENERGIES = ("bulk_energy", "surface_energy", "load_potential")


class Integrals:
    """Several integrals at the loaded state, with the mirror images counted.

    One form with a test function per cell compiles faster than several scalar ones.
    """

    def __init__(self, state: State, integrals: list[Integrands]) -> None:
        self._state, self._count = state, len(integrals)
        space = dolfinx.fem.functionspace(
            state.layout.nodes.mesh.dolfinx, ("DG", 0, (self._count,))
        )
        slot = ufl.TestFunction(space)
        pieces = [(f * slot[i], domain) for i, part in enumerate(integrals) for f, domain in part]
        self._form = compile_form(state.layout.comm, integrate(pieces))
        self._by_cell = dolfinx.fem.Function(space).x

    def __call__(self) -> Array:
        self._by_cell.array[:] = 0
        dolfinx.fem.assemble_vector(self._by_cell.array, self._form)
        own = self._by_cell.array.reshape(-1, self._count).sum(axis=0)
        return self._state.dirichlet.copies * self._state.layout.comm.allreduce(own)


class Totals:
    """All in the user's units. `skin` is the outer boundary."""

    def __init__(
        self, state: State, potential: Potential, rounding: Rounding, skin: Domain
    ) -> None:
        self._state, self._potential, self._rounding, self._skin = state, potential, rounding, skin

    @cached_property
    def _standard(self) -> Integrals:
        potential, motion = self._potential, self._state.motion
        integrals = [
            potential.bulk(motion, self._state.layout.p),
            potential.surface(motion),
            potential.external(motion, self._state.layout.scalars.values),
            [(ufl.det(motion.F), material.domain) for material in potential.materials],
            [(kinematics.area_ratio(motion.F, self._skin.N), self._skin)],
        ]
        return Integrals(self._state, integrals)

    def __call__(self) -> dict[str, float]:
        """The energies, the volume and the area."""
        totals = dict(zip([*ENERGIES, "volume", "area"], self._standard().tolist(), strict=True))
        accurate = self._rounding.bulk_energy(lambda: self._standard()[0])
        return totals if accurate is None else totals | {"bulk_energy": accurate}

    def energy(self) -> float:
        totals = self()
        return sum(totals[name] for name in ENERGIES)

    @cached_property
    def _reported(self) -> dict[tuple[str, str], Any]:
        return {
            (placed.name, key): [(density, placed.domain)]
            for placed in self._potential.terms
            for key, density in placed.term.reports(placed.site(self._state.motion)).items()
        }

    @cached_property
    def _reported_integrals(self) -> Integrals:
        return Integrals(self._state, list(self._reported.values()))

    def reports(self) -> dict[str, dict[str, float]]:
        """What the terms report, and their own unknowns, by term and by key."""
        found: dict[str, dict[str, float]] = {}
        values = self._reported_integrals().tolist() if self._reported else []
        for (name, key), value in zip(self._reported, values, strict=True):
            found.setdefault(name, {})[key] = value
        pressures = self._state.modulus * self._state.layout.scalars.stored()
        for (load, key), pressure in zip(self._potential.scalars, pressures.tolist(), strict=True):
            found.setdefault(load.name, {})[key] = pressure
        return found
