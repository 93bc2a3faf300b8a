"""This module updates the history over a step, and samples stresses to estimate its error."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.integration.domains import Integrals
from elastocap.discrete.integration.potential import Potential
from elastocap.forms.kinematics import Expr
from elastocap.forms.maxwell import VISCOUS_STRAIN
from elastocap.forms.site import Site
from elastocap.forms.term import Term
from elastocap.meshes.cells import Array
from elastocap.solvers.state import History

# A viscous strain is rewound by at most this much. A mode that needs more grows more slowly than
# the body itself flows.
MAX_REWOUND_STRAIN = 0.3


class HistoryUpdates:
    """A HistoryUpdates object evaluates the terms' rules for their history at the loaded state."""

    def __init__(self, state: LoadedState, potential: Potential) -> None:
        self._state, self._potential = state, potential

    def _sampler(
        self, rule: Callable[[Term, Site], dict[str, Expr]]
    ) -> Callable[[History], History]:
        """Return a function that writes into a history the values that a `rule` gives by term."""
        state, updates = self._state, {}
        for placed in self._potential.terms:
            fields, site = placed.term.fields(), self._potential.site(placed, state.configuration)
            for key, value in rule(placed.term, site).items():
                updates[placed.name, key] = value / state.units[fields[key].unit]
        return state.history.sampler(updates)

    @cached_property
    def _updates(self) -> Callable[[History], History]:
        """Return a function that sets the internal variables to those at the end of the step."""
        return self._sampler(lambda term, site: term.updates(site))

    @cached_property
    def with_slip_noted(self) -> Callable[[History], History]:
        """Return a function that notes in a history how points slip at the loaded state."""
        return self._sampler(lambda term, site: term.slip_notes(site))

    @cached_property
    def _dissipation(self) -> Integrals:
        """Return the integral of the energy that the terms dissipate in the step."""
        configuration, potential = self._state.configuration, self._potential
        densities = [
            (placed, placed.term.dissipation(potential.site(placed, configuration)))
            for placed in potential.terms
        ]
        pieces = [placed.domain.of(f) for placed, f in densities if not isinstance(f, int)]
        return Integrals(self._state.layout.nodes.mesh, [pieces])

    def advanced(self, before: History) -> History:
        """Return the history at the end of the step. An infinitely slow step dissipates nothing."""
        state, dissipated = self._state, before.dissipated
        if 0 < state.duration < np.inf:
            dissipated += state.restraints.copies * float(self._dissipation()[0])
        return replace(self._updates(before), dissipated=dissipated)

    def rewound(self, times: float) -> History:
        """Return a history from which a longer step ends with the stresses of the loaded state.

        The longer step lasts `times` as long as the loaded one. Over a step a Maxwell branch loses
        stress, and with it the geometric stiffness that makes a column buckle. Its viscous strain
        is therefore extrapolated backwards at the present rate.
        """
        history, before = self._state.history, self._state.history.loaded
        viscous = [declared for declared in history.declared if declared.field is VISCOUS_STRAIN]
        if not viscous:
            return before
        values, shifts = (
            before.values.copy(),
            times * (before.values - self._updates(before).values),
        )
        for name, _, domain in viscous:
            block = domain.members, history.columns[name]
            strain, shift = (array[block].reshape(-1, 3, 3) for array in (values, shifts))
            size = np.linalg.norm(np.linalg.solve(np.eye(3) + strain, shift), axis=(1, 2))
            shift *= (MAX_REWOUND_STRAIN / np.maximum(size, MAX_REWOUND_STRAIN))[:, None, None]
            values[block] += shift.reshape(values[block].shape)
        return replace(before, values=values)

    @cached_property
    def _stresses(self) -> list[Callable[[], Array]]:
        configuration, potential = self._state.configuration, self._potential
        return [
            material.domain.sampler(potential.stress(material, configuration))
            for material in potential.materials
        ]

    def stresses(self) -> Array:
        """Return the Kirchhoff stress at all quadrature points, in units of the modulus.

        The samples are weighted so that their squares sum to the mean square over all ranks.
        """
        nodes, parts = self._state.layout.nodes, []
        for material, sample in zip(self._potential.materials, self._stresses, strict=True):
            domain = material.domain
            shares = nodes.local_volume[domain.members] / (nodes.volume * len(domain.points))
            parts.append((sample() * np.sqrt(shares)[:, None, None]).ravel())
        return np.asarray(np.concatenate(parts) / self._state.modulus)
