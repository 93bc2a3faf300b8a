"""Carry unknowns into a space of higher degree on the same cells."""

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.system import DiscreteSystem
from elastocap.meshes import cells
from elastocap.meshes.cells import Array


class Transfer:
    """Call it with unknowns of `source`. A pressure that only `target` has is zero."""

    def __init__(self, source: DiscreteSystem, target: DiscreteSystem) -> None:
        self.source, self._target = source, target

    def _raised(self, by_cell: Array, lowered: int = 0) -> Array:
        """From (cell, node, component) of the source to those of the target."""
        old, new = self.source.layout.nodes, self._target.layout.nodes
        if new.mesh is not old.mesh:  # Its cells are dealt out to the ranks in another way.
            order = np.argsort(parallel.joined(old.mesh.comm, old.mesh.original))
            by_cell = parallel.joined(old.mesh.comm, by_cell)[order[new.mesh.original]]
        points = cells.lagrange(new.mesh.shape, new.degree - lowered).points
        basis = cells.lagrange(old.mesh.shape, old.degree - lowered).tabulate(0, points)
        return np.asarray(basis[0, :, :, 0] @ by_cell)

    def __call__(self, x: Array) -> Array:
        source, target = self.source, self._target
        old, new = source.layout, target.layout
        lengths = source.state.length / target.state.length
        pressures = source.state.modulus / target.state.modulus
        dofs = old.with_ghosts(x)
        by_node = np.zeros(new.of_node.shape)
        by_node[new.nodes.of_cell] = self._raised(dofs[old.of_node][old.nodes.of_cell])
        raised = lengths * new.from_nodes(by_node)
        known = dict(zip((m.name for m in source.potential.mixed), old.pressure_cells, strict=True))
        for material, field in zip(target.potential.mixed, new.pressure_cells, strict=True):
            if material.name in known:
                values = self._raised(dofs[known[material.name].dofs, None], lowered=1)[..., 0]
                raised += pressures * new.from_cells(field.dofs[field.cells], values[field.cells])
        scalars = parallel.joined(old.comm, x[old.of_fields :])[: new.scalars.owned]
        raised[new.of_fields :] = scalars * np.where(new.scalars.is_pressure, pressures, lengths)
        return np.asarray(raised)
