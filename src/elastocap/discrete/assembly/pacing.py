"""This module says how long a step with friction may be.

A step knows only its two ends. That is exact for a point that stays stuck, starts to slip, or slips
on in one direction. A point that comes to stick within a step, or whose slip turns, does so at an
unknown place. A step may therefore add only a narrow rim of such points to the sticking zone.
"""

from functools import cached_property

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.integration.domains import Integrals
from elastocap.discrete.integration.potential import Potential

# The rim may be as wide as this fraction of a cell, or of the zone if that is more. The edge of the
# zone then lags by about half as much.
RIM_CELLS = 0.5
RIM_SHARE = 0.02


def rim_ratio(stuck: float, halted: float, dim: int) -> float:
    """Return the width of the rim that a step adds to a sticking zone, over that which is allowed.

    `stuck` counts the facets of all ranks that have stuck throughout the step, and `halted` those
    that have come to stick or turned. Parts of facets count as fractions. `dim` is the mesh's.
    """
    inner, outer = (max(count, 0.0) ** (1 / (dim - 1)) for count in (stuck, stuck + halted))
    return float((outer - inner) / max(RIM_CELLS, RIM_SHARE * outer))


class Pacing:
    """A Pacing object judges the step to the loaded state by what the terms say of their slip."""

    def __init__(self, state: LoadedState, potential: Potential) -> None:
        self._state, self._potential = state, potential

    @cached_property
    def _counts(self) -> Integrals | None:
        """Return the two integrals of each term's `Halting`, or None if no term has one."""
        potential, configuration = self._potential, self._state.configuration
        integrals = [
            [placed.domain.of(density)]
            for placed in potential.terms
            for density in placed.term.halting(potential.site(placed, configuration)) or ()
        ]
        return Integrals(self._state.layout.nodes.mesh, integrals) if integrals else None

    def step_ratio(self) -> float:
        """Return the greatest `rim_ratio` of the terms, or 0 if none has friction."""
        if self._counts is None:
            return 0.0
        dim = self._state.layout.nodes.mesh.dim
        return max(rim_ratio(stuck, halted, dim) for stuck, halted in self._counts().reshape(-1, 2))
