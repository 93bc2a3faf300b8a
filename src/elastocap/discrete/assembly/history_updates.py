"""What a step does to the terms' history, and the stresses by which its error is judged."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.integration.domains import Integrals
from elastocap.discrete.integration.potential import Potential
from elastocap.forms.maxwell import VISCOUS_STRAIN
from elastocap.meshes.cells import Array
from elastocap.solvers.state import History

# A viscous strain is rewound by no more. A mode that needs more is slower than the body's own flow.
MOST_REWOUND = 0.3


class HistoryUpdates:
    """All is for the loaded state."""

    def __init__(self, state: LoadedState, potential: Potential) -> None:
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

    def advanced(self) -> History:
        """The history at the end of the step. One that is infinitely slow dissipates nothing."""
        state, before = self._state, self._state.history.loaded
        dissipated = before.dissipated
        if 0 < state.duration < np.inf:
            dissipated += state.restraints.copies * float(self._dissipation()[0])
        return replace(before, values=self._updates(), dissipated=dissipated)

    def rewound(self, times: float) -> History:
        """Return the history from which so many `times` the loaded step ends with its stresses.

        Over a step a Maxwell branch loses stress, and with it the geometric stiffness that makes
        a column buckle. Its viscous strain is therefore taken back at the present rate.
        """
        history, before = self._state.history, self._state.history.loaded
        viscous = [own for own in history.declared if own.field is VISCOUS_STRAIN]
        if not viscous:
            return before
        values, shifts = before.values.copy(), times * (before.values - self._updates())
        for name, _, domain in viscous:
            where = domain.members, history.columns[name]
            strain, shift = (own[where].reshape(-1, 3, 3) for own in (values, shifts))
            size = np.linalg.norm(np.linalg.solve(np.eye(3) + strain, shift), axis=(1, 2))
            shift *= (MOST_REWOUND / np.maximum(size, MOST_REWOUND))[:, None, None]
            values[where] += shift.reshape(values[where].shape)
        return replace(before, values=values)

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
