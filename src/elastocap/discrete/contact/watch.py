"""This module tells whether the surfaces of a model without contact have met.

The tests are cheap, so that runs in which no surfaces meet pay next to nothing.
"""

from functools import cached_property

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.contact.search import LEAST_FACING, PairSearch, facets_of
from elastocap.discrete.contact.surface import Deformation, Surface, dot
from elastocap.meshes.cells import Array

# Surfaces that only touch may overlap by this fraction of a facet, through rounding.
ROUNDING = 1e-9
# About so many facets are compared with each other to see whether some have changed sides.
SAMPLED_FACETS = 200


class _Snapshot:
    """A _Snapshot holds the `deformation` of a surface in one state."""

    def __init__(self, surface: Surface, unknowns: Array) -> None:
        self._surface, self.deformation = surface, surface.deformation(unknowns)

    @cached_property
    def facing_gaps(self) -> Array:
        """Return the gap of each sampled facet's centre over each other one, if they are opposed.

        The gap is zero otherwise.
        """
        facets = facets_of(self._surface, self.deformation)
        sampled = slice(None, None, 1 + len(facets.centre) // SAMPLED_FACETS)
        centres, normals = facets.centre[sampled], facets.normal[sampled]
        gaps = centres @ normals.T - dot(centres, normals)
        return np.asarray(gaps * (-normals @ normals.T > LEAST_FACING))


class ContactWatch:
    """A ContactWatch follows the surface from one state to the next.

    The mirror planes are left to the walls. All ranks must call its methods.
    """

    def __init__(self, state: LoadedState) -> None:
        self._state, self._surface = state, Surface(state, mirrors=False)
        self._previous: _Snapshot | None = None

    @cached_property
    def _search(self) -> PairSearch:
        return PairSearch(self._surface)

    def set_out_from(self, unknowns: Array) -> None:
        """Take all `unknowns` as those of the state from which the next one is reached."""
        self._previous = _Snapshot(self._surface, unknowns)

    def have_met(self) -> bool:
        """Tell whether surfaces press on each other, or have collided on the way to this state.

        If not, the next state is taken to be reached from the loaded one.
        """
        if not self._surface.count:
            return False
        now, comm = _Snapshot(self._surface, self._state.unknowns), self._state.layout.comm
        if parallel.on_root(
            comm, lambda: self._presses(now.deformation) or self._has_collided(now)
        ):
            return True
        self._previous = now
        return False

    def _presses(self, deformation: Deformation) -> bool:
        """Tell whether a quadrature point lies a little behind another part of the surface."""
        surface = self._surface
        pairs = self._search(deformation, np.zeros(surface.count))
        sizes = surface.sizes[pairs.slave]
        # At the tip of a crease the surface is so shrunk that a facet may reach back over the next.
        first, second = surface.facets[pairs.slave], surface.facets[pairs.master]
        are_neighbours = (first[:, :, None] == second[:, None]).any(axis=(1, 2))
        return bool((pairs.gap < -ROUNDING * sizes)[~are_neighbours].any())

    def _has_collided(self, now: _Snapshot) -> bool:
        """Tell whether one part has hit another since the last state, even if it passed through.

        Within one piece that is suspected only if facets which faced each other have changed sides.
        """
        surface, previous = self._surface, self._previous
        if previous is None:
            return False
        if self._state.layout.nodes.mesh.piece_count == 1:
            has_changed_sides = (previous.facing_gaps > 0) & (now.facing_gaps < 0)
            if not (has_changed_sides & has_changed_sides.T).any():
                return False
        # The IPC Toolkit takes a tenth of the time of a small run to load.
        from elastocap.discrete.contact.barrier import Barrier

        return Barrier(surface).max_step(previous.deformation, now.deformation) < 1
