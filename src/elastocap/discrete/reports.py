"""What the terms report of a state: integrals, greatest values, and their own pressures."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl

from elastocap.discrete.integration import Domain, Integrals, Integrands
from elastocap.discrete.potential import Placed, Potential
from elastocap.discrete.state import State
from elastocap.forms.kinematics import Expr
from elastocap.forms.loads import Unit
from elastocap.forms.site import Site
from elastocap.meshes.cells import Array


class _Peaks(NamedTuple):
    term: str
    keys: list[str]
    sample: Callable[[], Array]


def _peaks(term: str, domain: Domain, values: dict[str, Expr]) -> _Peaks:
    return _Peaks(term, list(values), domain.sampler(ufl.as_vector(list(values.values()))))


class Reports:
    """All in the user's units."""

    def __init__(self, state: State, potential: Potential) -> None:
        self._state, self._potential = state, potential

    def site(self, placed: Placed) -> Site:
        """That of a term at the loaded state."""
        return self._potential.site(placed, self._state.motion, self._state.layout.scalars.values)

    @cached_property
    def _densities(self) -> dict[tuple[str, str], Integrands]:
        return {
            (placed.name, key): [placed.domain.of(density)]
            for placed in self._potential.terms
            for key, density in placed.term.reports(self.site(placed)).items()
        }

    @cached_property
    def _integrals(self) -> Integrals:
        return Integrals(self._state.layout.nodes.mesh, list(self._densities.values()))

    @cached_property
    def _sampled(self) -> list[_Peaks]:
        found = []
        for placed in self._potential.terms:
            if values := placed.term.peaks(self.site(placed)):
                found.append(_peaks(placed.name, placed.domain, values))
        for load in self._potential.loads:
            if values := load.term.line_reports(self.site(load)):
                found.append(_peaks(load.name, load.patch.line_domain, values))
            if values := load.term.skin_peaks(self.site(load)):
                found.append(_peaks(load.name, load.patch.skin, values))
        return found

    def integrals(self) -> dict[tuple[str, str], float]:
        """By term and key, with the mirror images counted."""
        values = self._state.dirichlet.copies * self._integrals() if self._densities else []
        return dict(zip(self._densities, map(float, values), strict=True))

    def __call__(self) -> dict[str, dict[str, float]]:
        """By term, then by key."""
        state, values = self._state, self.integrals()
        scalars = state.layout.scalars
        for unknown, value in zip(scalars.unknowns, scalars.stored().tolist(), strict=True):
            if unknown.unit is Unit.PRESSURE:
                values[unknown.load, unknown.key] = state.modulus * value
        for peaks in self._sampled:
            own = peaks.sample().max(axis=(0, 1), initial=-np.inf)
            greatest = np.max(state.layout.comm.allgather(own), axis=0).tolist()
            values |= {(peaks.term, k): v for k, v in zip(peaks.keys, greatest, strict=True)}
        found: dict[str, dict[str, float]] = {}
        for (term, key), value in values.items():
            found.setdefault(term, {})[key] = value + 0.0
        return found
