"""This module finds the single cells in which some modes strain the body most.

A mode whose squared strain lies mostly in one small cell is an artefact of the mesh. Similar cells
that do not touch, such as the corners of a cube, count together. `solvers.stability.cell_modes`
makes that decision from the fractions that are computed here.
"""

from itertools import chain

import numpy as np

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.meshes.cells import Array

# A further cell counts if it has this fraction of the first cell's squared strain, as a similar
# corner does.
SIMILAR_CELL_FRACTION = 0.25
# If the cells exceed this fraction of the body, their modes cannot be told from the body's.
MAX_VOLUME_FRACTION = 0.05


class Spot:
    """A Spot holds the most strained cells, up to one for each of the `motions`.

    It implements `solvers.system.Spot`. No two of the cells touch, since a mode that spreads over
    neighbours belongs to the body. If `with_neighbours` is set, the cells that touch them are
    included as well.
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
        threshold = 0.0
        for _ in motions:
            candidates = [(strains[i], radii[i], *centres[i]) for i in strains.argsort()[-1:]]
            peak, radius, *centre = max(chain(*layout.comm.allgather(candidates)))
            if peak <= threshold:
                break
            threshold = threshold or SIMILAR_CELL_FRACTION * peak
            distances = np.linalg.norm(centres - centre, axis=1)
            touches = distances <= (radii + radius) * (1 + 1e-6)
            self._is_chosen |= touches if with_neighbours else distances == 0
            strains[touches] = 0.0
            self.positions.append(np.array(centre[: nodes.mesh.dim]))
        volume = layout.comm.allreduce(nodes.cell_volume[self._is_chosen].sum())
        self._is_chosen &= volume <= MAX_VOLUME_FRACTION * nodes.volume

    def _shares(self, motion: Array) -> Array:
        """Return each cell's fraction of the integral of the motion's squared gradient."""
        layout = self._state.layout
        amounts = self._state.cell_strains(motion) ** 2 * layout.nodes.cell_volume
        return np.asarray(amounts / (layout.comm.allreduce(amounts.sum()) or 1.0))

    def share_of(self, motion: Array) -> float:
        """Return the fraction of a motion's squared gradient that lies in the chosen cells."""
        local_share = self._shares(motion)[self._is_chosen].sum()
        return float(self._state.layout.comm.allreduce(local_share))

    def within(self, forces: Array) -> Array:
        """Return the `forces` on the nodes of the chosen cells, with zeros elsewhere."""
        layout = self._state.layout
        dofs = layout.dofs_of_node[layout.nodes.of_cell[self._is_chosen]]
        return np.asarray(forces * layout.from_cells(dofs, np.ones(dofs.shape)))
