"""This module prepares modes for output: on the mesh, over several periodic cells, or revolved."""

from dataclasses import dataclass, replace
from itertools import cycle, product

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.fields import in_three_dimensions
from elastocap.meshes.cells import Array
from elastocap.meshes.tiling import merged
from elastocap.results import xdmf

DRAWN_WAVES = 2
FEWEST_CELLS = 2
# Fewer periodic cells are drawn if they would have more than this many nodes.
MOST_NODES = 100_000


@dataclass
class ModeShapes:
    """ModeShapes hold one rank's rows of a grid, of the displacement and of some modes.

    The `modes` of Bloch waves are complex until `repeated` takes their real parts.
    """

    grid: xdmf.Grid
    displacement: Array
    modes: list[Array]

    @classmethod
    def of(cls, state: LoadedState, modes: list[Array], linear: bool) -> "ModeShapes":
        """Return the shapes of nodal `modes` at `state`, each scaled to the reference length.

        With `linear`, the cells of the grid are divided into linear ones.
        """
        nodes = state.layout.nodes
        grid = xdmf.Grid.of(nodes, linear)
        grid = replace(grid, points=state.rest_positions()[: nodes.owned])
        scaled = [mode * state.length / state.largest(mode) for mode in modes]
        u, *shapes = (
            in_three_dimensions(x)[: nodes.owned] for x in (state.displacement(), *scaled)
        )
        return cls(grid, u, shapes)

    def revolved(self, *wavenumbers: int) -> "ModeShapes":
        """Return the shapes on the body of revolution.

        Give one azimuthal wavenumber for all modes, or one for each.
        """
        modes = [xdmf.revolve(mode, m) for mode, m in zip(self.modes, cycle(wavenumbers))]
        return ModeShapes(self.grid.revolved(), xdmf.revolve(self.displacement), modes)

    def repeated(self, state: LoadedState, wavevector: Array) -> "ModeShapes":
        """Return the shapes of Bloch waves over enough periodic cells to show a few wavelengths.

        Rank 0 holds all rows of the result.
        """
        mesh, restraints = state.layout.nodes.mesh, state.restraints
        rows = (self.grid.points, self.grid.cells, self.displacement, *self.modes)
        points, connectivity, u, *modes = (parallel.joined(mesh.comm, array) for array in rows)
        shifts = np.array([link.shift for link in restraints.links])
        copies = xdmf.SEGMENTS if state.layout.nodes.geometry == "axisymmetric" else 1
        counts = _cell_counts(shifts, wavevector, MOST_NODES / (copies * len(points)))
        translations = np.array(list(product(*map(range, counts)))) @ shifts
        cell_displacements = translations @ restraints.cell_gradient(
            lambda prescription: prescription.evaluate(state.values)
        )
        x = (translations[:, None] + points).reshape(-1, 3)
        kept, numbers = merged(x, mesh.slack)
        connectivity = numbers[
            np.vstack([connectivity + len(points) * copy for copy in range(len(translations))])
        ]
        if mesh.comm.rank:
            kept, connectivity = kept[:0], connectivity[:0]
        phases = np.exp(1j * translations @ wavevector)[:, None, None]
        return ModeShapes(
            xdmf.Grid(mesh.dim, x[kept], connectivity),
            (cell_displacements[:, None] + u).reshape(-1, 3)[kept],
            [(phases * mode).real.reshape(-1, 3)[kept] for mode in modes],
        )


def _cell_counts(shifts: Array, wavevector: Array, most: float) -> Array:
    """Return how many periodic cells to draw along each lattice vector in `shifts`.

    The counts are reduced so that their product is about `most` or less.
    """
    length = DRAWN_WAVES * 2 * np.pi / np.linalg.norm(wavevector) if wavevector.any() else 0.0
    counts = length / np.linalg.norm(shifts, axis=1)
    along = np.abs(shifts @ wavevector) / np.linalg.norm(shifts, axis=1)
    # Along the crests there is nothing to see, so the count in that direction is reduced first.
    for axis in along.argsort():
        counts[axis] /= max(counts.clip(FEWEST_CELLS).prod() / most, 1)
    return np.asarray(np.round(counts).clip(FEWEST_CELLS).astype(int))
