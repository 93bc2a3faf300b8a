"""This module finds the cells that have turned inside out at a node.

Newton's method keeps the volume ratio J positive at the quadrature points only. Where the true
strain has no bound, as under a sharp tip, J may still be negative at a corner of the nearest cell.
"""

from typing import NamedTuple

import numpy as np

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# A corner of 180° has a volume of zero, to within this share of the cell's mean volume.
ROUNDING = 1e-9


class Inversion(NamedTuple):
    """An Inversion describes the cells of a state that are inverted at some node.

    `cell_count` is their number on all ranks, and `share` is their fraction of the integral of the
    squared strain. `position` is where the worst node lies at rest, and `at_nodes` marks all nodes
    at which a cell is inverted.
    """

    cell_count: int
    share: float
    position: Array
    at_nodes: Array


def inversion_of(state: LoadedState) -> Inversion | None:
    """Describe the inverted cells of the loaded state, if it has any."""
    nodes, mesh = state.layout.nodes, state.layout.nodes.mesh
    points = cells.lagrange(mesh.shape, nodes.degree).points
    jacobians = cells.jacobians(mesh.shape, nodes.degree, state.positions()[nodes.of_cell], points)
    # A cell is upright at its quadrature points, so its mean has the sign that it had at rest.
    ratios = jacobians / jacobians.mean(axis=1, keepdims=True)
    is_inverted = ratios < -ROUNDING
    inverted_cells = np.flatnonzero(is_inverted.any(axis=1))
    if not (count := mesh.count(inverted_cells)):
        return None
    squares = state.cell_strains(state.unknowns) ** 2 * nodes.cell_volume
    inverted, total = mesh.comm.allreduce(np.array([squares[inverted_cells].sum(), squares.sum()]))
    worst = (ratios.min(), *nodes.x[nodes.of_cell.flat[ratios.argmin()], : mesh.dim])
    position = np.array(min(mesh.comm.allgather(worst))[1:])
    position[np.abs(position) < mesh.tolerance] = 0.0
    at_nodes = nodes.total(nodes.of_cell, is_inverted[..., None].astype(float))[:, 0] > 0
    return Inversion(count, float(inverted / total), position, at_nodes)
