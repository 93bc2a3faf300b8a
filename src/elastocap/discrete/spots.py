"""The single cells in which some motions strain the body most."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from elastocap.discrete.integration import Domain
from elastocap.discrete.state import State
from elastocap.meshes.cells import Array

# A further cell counts if it has this share of the first one's strain, as a like corner does.
LIKE_CELL = 0.25
# Of the body. A mesh with larger cells cannot tell their modes from the body's.
MOST_VOLUME = 0.05


class Peak(NamedTuple):
    """The most strained cell."""

    strain: float
    radius: float
    is_corner: bool
    centre: list[float]


class Spot:
    """Implements `solvers.system.Spot`: up to one cell for each of the `motions`.

    No two of them touch, since a mode that spreads over neighbours belongs to the body. But a sharp
    corner of the `skin` has no length of its own, so its cell counts with those that touch it.
    """

    def __init__(self, state: State, skin: Domain, motions: list[Array]) -> None:
        self._state, nodes = state, state.layout.nodes
        self._centres = nodes.x[nodes.of_cell].mean(axis=1)
        self._radii = nodes.cell_size * nodes.length / 2
        facets = np.bincount(skin.entities[:, 0], minlength=len(self._radii))
        self._is_corner = facets >= nodes.mesh.dim
        strains = np.sum([self._shares(motion) for motion in motions], axis=0)
        single, at_corners = np.zeros((2, len(strains)), dtype=bool)
        self.positions: list[Array] = []
        least = 0.0
        for _ in motions:
            if (peak := self._peak(strains)).strain <= least:
                break
            least = least or LIKE_CELL * peak.strain
            distances = np.linalg.norm(self._centres - peak.centre, axis=1)
            touching = distances <= (self._radii + peak.radius) * (1 + 1e-6)
            single |= distances == 0
            at_corners |= touching & peak.is_corner
            strains[touching] = 0.0
            self.positions.append(np.array(peak.centre[: nodes.mesh.dim]))
        choices = filter(self._is_small, [single | at_corners, single])
        self._is_chosen = next(choices, np.zeros_like(single))

    def _peak(self, strains: Array) -> Peak:
        own = [
            Peak(strains[i], self._radii[i], self._is_corner[i], self._centres[i].tolist())
            for i in strains.argsort()[-1:]
        ]
        return Peak(*max(chain(*self._state.layout.comm.allgather(own))))

    def _is_small(self, chosen: Array) -> bool:
        layout = self._state.layout
        volume = layout.comm.allreduce(layout.nodes.cell_volume[chosen].sum())
        return bool(volume <= MOST_VOLUME * layout.nodes.volume)

    def _shares(self, motion: Array) -> Array:
        """By cell, that of the squared gradient's integral."""
        layout = self._state.layout
        amounts = self._state.cell_strains(motion) ** 2 * layout.nodes.cell_volume
        return np.asarray(amounts / (layout.comm.allreduce(amounts.sum()) or 1.0))

    def share_of(self, motion: Array) -> float:
        own = self._shares(motion)[self._is_chosen].sum()
        return float(self._state.layout.comm.allreduce(own))

    def within(self, forces: Array) -> Array:
        layout = self._state.layout
        dofs = layout.of_node[layout.nodes.of_cell[self._is_chosen]]
        return np.asarray(forces * layout.from_cells(dofs, np.ones(dofs.shape)))
