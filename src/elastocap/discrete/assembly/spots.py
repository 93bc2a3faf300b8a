"""The single cells in which some motions strain the body most."""

from itertools import chain

import numpy as np

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.meshes.cells import Array

# A further cell counts if it has this share of the first one's strain, as a like corner does.
LIKE_CELL = 0.25
# Of the body. A mesh with larger cells cannot tell their modes from the body's.
MOST_VOLUME = 0.05


class Spot:
    """Implements `solvers.system.Spot`: up to one cell for each of the `motions`.

    No two of them touch, since a mode that spreads over neighbours belongs to the body.
    `with_neighbours`, the cells that touch them count as well.
    """

    def __init__(
        self, state: LoadedState, motions: list[Array], with_neighbours: bool = False
    ) -> None:
        self._state, layout, nodes = state, state.layout, state.layout.nodes
        centres = nodes.x[nodes.of_cell].mean(axis=1)
        radii = nodes.cell_size * nodes.length / 2
        strains = np.sum([self._shares(motion) for motion in motions], axis=0)
        self._is_chosen = np.zeros(len(strains), dtype=bool)
        self.positions: list[Array] = []
        least = 0.0
        for _ in motions:
            offers = [(strains[i], radii[i], *centres[i]) for i in strains.argsort()[-1:]]
            peak, radius, *centre = max(chain(*layout.comm.allgather(offers)))
            if peak <= least:
                break
            least = least or LIKE_CELL * peak
            distances = np.linalg.norm(centres - centre, axis=1)
            touches = distances <= (radii + radius) * (1 + 1e-6)
            self._is_chosen |= touches if with_neighbours else distances == 0
            strains[touches] = 0.0
            self.positions.append(np.array(centre[: nodes.mesh.dim]))
        volume = layout.comm.allreduce(nodes.cell_volume[self._is_chosen].sum())
        self._is_chosen &= volume <= MOST_VOLUME * nodes.volume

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
