"""What a step does to the terms' history, and the stresses by which its error is judged."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from elastocap.discrete.integration import Integrals
from elastocap.discrete.potential import Potential
from elastocap.discrete.state import State
from elastocap.meshes.cells import Array
from elastocap.solvers.system import STEP, Past


class Flow:
    """All is for the loaded state."""

    def __init__(self, state: State, potential: Potential) -> None:
        self._state, self._potential = state, potential

    @cached_property
    def _updates(self) -> Callable[[], Array]:
        state, updates = self._state, {}
        for placed in self._potential.terms:
            fields, site = placed.term.fields(), self._potential.site(placed, state.configuration)
            for key, value in placed.term.updates(site).items():
                updates[placed.name, key] = value / state.units[fields[key].unit]
        return state.history.sampler(updates)

    @cached_property
    def _dissipation(self) -> Integrals:
        now, potential = self._state.configuration, self._potential
        densities = [
            (own, own.term.dissipation(potential.site(own, now))) for own in potential.terms
        ]
        pieces = [own.domain.of(f) for own, f in densities if not isinstance(f, int)]
        return Integrals(self._state.layout.nodes.mesh, [pieces])

    def advanced(self) -> Past:
        """The history at the end of the step. One that is infinitely slow dissipates nothing."""
        state, past = self._state, self._state.history.past
        dissipated = past.dissipated
        if state.parameters.get(STEP):
            dissipated += state.restraints.copies * float(self._dissipation()[0])
        return replace(past, values=self._updates(), dissipated=dissipated)

    @cached_property
    def _stresses(self) -> list[Callable[[], Array]]:
        now, potential = self._state.configuration, self._potential
        return [own.domain.sampler(potential.stress(own, now)) for own in potential.materials]

    def stresses(self) -> Array:
        """In units of the modulus, and weighted so that their squares sum to the mean square."""
        nodes, parts = self._state.layout.nodes, []
        for material, sample in zip(self._potential.materials, self._stresses, strict=True):
            domain = material.domain
            shares = nodes.local_volume[domain.members] / (nodes.volume * len(domain.points))
            parts.append((sample() * np.sqrt(shares)[:, None, None]).ravel())
        return np.asarray(np.concatenate(parts) / self._state.modulus)
