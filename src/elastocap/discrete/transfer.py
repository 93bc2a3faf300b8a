"""Carry unknowns into a space of higher degree on the same cells."""

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.system import DiscreteSystem
from elastocap.meshes import cells
from elastocap.meshes.cells import Array


class Transfer:
    """Call it with unknowns of `source`. A field that only `target` has is zero."""

    def __init__(self, source: DiscreteSystem, target: DiscreteSystem) -> None:
        self.source, self._target = source, target

    def _raised(self, by_cell: Array, old_degree: int, new_degree: int) -> Array:
        """From (cell, node, component) of the source to those of the target."""
        old, new = self.source.layout.nodes, self._target.layout.nodes
        if new.mesh is not old.mesh:  # Its cells are dealt out to the ranks in another way.
            order = np.argsort(parallel.joined(old.mesh.comm, old.mesh.original))
            by_cell = parallel.joined(old.mesh.comm, by_cell)[order[new.mesh.original]]
        points = cells.lagrange(new.mesh.shape, new_degree).points
        basis = cells.lagrange(old.mesh.shape, old_degree).tabulate(0, points)
        return np.asarray(basis[0, :, :, 0] @ by_cell)

    def __call__(self, x: Array) -> Array:
        old, new = self.source.layout, self._target.layout
        x = x * old.scales(self.source.state.units)
        dofs = old.with_ghosts(x)
        by_node = np.zeros(new.of_node.shape)
        by_cell = dofs[old.of_node][old.nodes.of_cell]
        by_node[new.nodes.of_cell] = self._raised(by_cell, old.nodes.degree, new.nodes.degree)
        raised = new.from_nodes(by_node)
        known = {field.declared.name: field for field in old.fields}
        for field in new.fields:
            if source := known.get(field.declared.name):
                values = self._raised(dofs[source.dofs], source.degree, field.degree)
                where, values = (part[field.cells][field.used] for part in (field.dofs, values))
                raised += new.from_cells(where, values)
        raised[new.of_fields :] = parallel.joined(old.comm, x[old.of_fields :])[: new.scalars.owned]
        return np.asarray(raised / new.scales(self._target.state.units))
