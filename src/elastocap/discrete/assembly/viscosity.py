"""This module assembles the matrix of a viscosity, which damps the steps of a descent.

The quadratic form of the matrix is about the integral of the squared gradient of a displacement. It
thus weighs a motion by its strain, on any scale. A mass would hold back the whole body long before
it had any effect on a few small cells.
"""

from typing import Any

import numpy as np

from elastocap.discrete.constraints.prolongation import Selection
from elastocap.discrete.spaces.sparse import Entries, joined, sparse_matrix, with_unit_rows


def viscosity_matrix(prolongation: Selection) -> Any:
    """Return the PETSc matrix of a unit viscosity for the free unknowns.

    Each cell adds the variance of the displacements of its nodes, times its volume over its squared
    size. The mass is added too, so that translations and the terms' own unknowns are also damped.
    """
    layout, nodes = prolongation.layout, prolongation.layout.nodes
    owned = (layout.comm.exscan(layout.owned) or 0) + np.arange(layout.owned)
    numbers = layout.with_ghosts(owned).astype(np.int64)[layout.dofs_of_node[nodes.of_cell]]
    count = nodes.of_cell.shape[1]
    in_cell = np.multiply.outer(nodes.cell_volume / nodes.cell_size**2, np.eye(count) - 1 / count)
    cells = np.broadcast_arrays(numbers[:, :, None], numbers[:, None], in_cell[..., None])
    entries = joined([Entries(*cells), Entries(owned, owned, layout.mass)])
    for_all = sparse_matrix(layout.comm, [(layout.owned, None)] * 2, entries)
    matrix = prolongation.reduced_copy(for_all)
    for_all.destroy()
    return with_unit_rows(matrix, ~prolongation.free)
