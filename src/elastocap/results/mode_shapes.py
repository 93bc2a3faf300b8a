"""Critical modes as they are written: on the mesh, over several cells, or on the revolved body."""

from dataclasses import dataclass, replace
from itertools import cycle, product

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.fields import in_three_dimensions
from elastocap.discrete.state import State
from elastocap.meshes.cells import Array
from elastocap.meshes.tiling import merged
from elastocap.results import xdmf

DRAWN_WAVES = 2
FEWEST_CELLS = 2
# Beyond so many nodes fewer cells are drawn.
MOST_NODES = 100_000


@dataclass
class ModeShapes:
    """One rank's rows. The `modes` are complex until they are `repeated`."""

    grid: xdmf.Grid
    displacement: Array
    modes: list[Array]

    @classmethod
    def of(cls, state: State, modes: list[Array], linear: bool) -> "ModeShapes":
        """For `modes` by node, each scaled to the reference length."""
        nodes = state.layout.nodes
        grid = xdmf.Grid.of(nodes, linear)
        grid = replace(grid, points=state.rest_positions()[: nodes.owned])
        scaled = [own * state.length / state.largest(own) for own in modes]
        u, *own = (in_three_dimensions(x)[: nodes.owned] for x in (state.displacement(), *scaled))
        return cls(grid, u, own)

    def revolved(self, *wavenumbers: int) -> "ModeShapes":
        """With one for all modes, or one for each."""
        modes = [xdmf.revolve(own, m) for own, m in zip(self.modes, cycle(wavenumbers))]
        return ModeShapes(self.grid.revolved(), xdmf.revolve(self.displacement), modes)

    def repeated(self, state: State, wavevector: Array) -> "ModeShapes":
        """Over some wavelengths, and all on rank 0."""
        mesh, restraints = state.layout.nodes.mesh, state.restraints
        rows = (self.grid.points, self.grid.cells, self.displacement, *self.modes)
        points, tiles, u, *modes = (parallel.joined(mesh.comm, own) for own in rows)
        shifts = np.array([link.shift for link in restraints.links])
        copies = xdmf.SEGMENTS if state.layout.nodes.geometry == "axisymmetric" else 1
        counts = _cell_counts(shifts, wavevector, MOST_NODES / (copies * len(points)))
        ways = np.array(list(product(*map(range, counts)))) @ shifts
        jumps = ways @ restraints.cell_gradient(lambda own: own.evaluate(state.values))
        x = (ways[:, None] + points).reshape(-1, 3)
        kept, numbers = merged(x, mesh.slack)
        tiles = numbers[np.vstack([tiles + len(points) * copy for copy in range(len(ways))])]
        if mesh.comm.rank:
            kept, tiles = kept[:0], tiles[:0]
        phases = np.exp(1j * ways @ wavevector)[:, None, None]
        return ModeShapes(
            xdmf.Grid(mesh.dim, x[kept], tiles),
            (jumps[:, None] + u).reshape(-1, 3)[kept],
            [(phases * own).real.reshape(-1, 3)[kept] for own in modes],
        )


def _cell_counts(shifts: Array, wavevector: Array, most: float) -> Array:
    length = DRAWN_WAVES * 2 * np.pi / np.linalg.norm(wavevector) if wavevector.any() else 0.0
    counts = length / np.linalg.norm(shifts, axis=1)
    along = np.abs(shifts @ wavevector) / np.linalg.norm(shifts, axis=1)
    # Along the crests there is nothing to see, so those cells go first.
    for axis in along.argsort():
        counts[axis] /= max(counts.clip(FEWEST_CELLS).prod() / most, 1)
    return np.asarray(np.round(counts).clip(FEWEST_CELLS).astype(int))
