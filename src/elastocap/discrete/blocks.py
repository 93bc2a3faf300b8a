"""The unknowns as multigrid needs them: displacements by node, their linear part, the rest."""

from typing import Any

import basix
import numpy as np
from petsc4py import PETSc

from elastocap.discrete import rigid
from elastocap.discrete.layout import Layout
from elastocap.discrete.nodes import Nodes
from elastocap.meshes import cells
from elastocap.meshes.cells import Array


class Blocks:
    """Implements `solvers.system.Blocks`. `free` is False for the prescribed unknowns."""

    def __init__(self, layout: Layout, free: Array, motions: rigid.Motions) -> None:
        self._layout, self._free, self._motions = layout, free, motions
        nodes = layout.nodes
        own = np.flatnonzero(layout.of_node[:, 0] < layout.of_fields)
        self._nodes = own[np.argsort(layout.of_node[own, 0])]
        self.displacements = layout.of_node[self._nodes]
        self.multipliers = np.flatnonzero(free & (layout.multiplier_mass > 0))
        is_other = free & (layout.mass > 0)
        is_other[self.displacements] = False
        self.others = np.flatnonzero(is_other)
        self._linear: Nodes | None = None
        self._coarse_nodes = self._nodes
        if nodes.degree > 1:
            self._linear = Nodes(nodes.mesh, 1, nodes.geometry)
            self._corners = nodes.of_cell[:, : self._linear.of_cell.shape[1]]
            at_vertex = np.empty(len(self._linear.x), dtype=int)
            at_vertex[self._linear.of_cell] = self._corners
            self._coarse_nodes = at_vertex[: self._linear.owned]

    def interpolation(self) -> Any:
        if self._linear is None:
            return None
        layout, nodes, linear = self._layout, self._layout.nodes, self._linear
        components = layout.of_node.shape[1]
        first_seen = np.unique(nodes.of_cell, return_index=True)[1]
        cell, place = np.divmod(first_seen[self._nodes], nodes.of_cell.shape[1])
        points = cells.lagrange(nodes.mesh.shape, nodes.degree).points
        shapes = cells.lagrange(nodes.mesh.shape, 1).tabulate(0, points)[0, :, :, 0].round(12)
        # These arrays are by (node, component, corner of the node's cell).
        weights = np.repeat(shapes[place][:, None], components, axis=1)
        vertices = linear.index_map.local_to_global(linear.of_cell[cell].ravel())
        columns = vertices.reshape(len(cell), 1, shapes.shape[1]) * components
        columns = columns + np.arange(components)[:, None]
        free = layout.at_nodes(self._free) > 0
        both_free = free[self._nodes][:, :, None] & free[self._corners[cell]].mT
        # A prescribed vertex keeps its own unknown, so that the coarse matrix has a unit row.
        kept = (both_free & (weights != 0)) | (weights == 1)
        starts = np.append(0, kept.sum(axis=2).cumsum())
        sizes = [(self.displacements.size, None), (linear.owned * components, None)]
        matrix = PETSc.Mat().createAIJ(
            sizes, components, nnz=(shapes.shape[1],) * 2, comm=layout.comm
        )
        matrix.setValuesCSR(_indices(starts), _indices(columns[kept]), weights[kept])
        matrix.assemble()
        return matrix

    def near_null(self) -> Array:
        layout, nodes = self._layout, self._layout.nodes
        components = layout.of_node.shape[1]
        if nodes.geometry == "axisymmetric":
            return np.tile(np.eye(components), len(self._coarse_nodes))
        # It is the deformed body that turns at no cost.
        x = nodes.x / nodes.length
        x[:, :components] += layout.function.x.array[layout.of_node]
        x -= np.mean(layout.comm.allgather(x.mean(axis=0)), axis=0)
        return np.array([field.ravel() for field in self._motions(x[self._coarse_nodes])])

    def multiplier_mass(self) -> Any:
        layout, nodes, count = self._layout, self._layout.nodes, len(self.multipliers)
        own = np.arange(count) + (layout.comm.exscan(count) or 0)
        numbers = np.full(layout.owned, -1.0)  # PETSc skips negative indices.
        numbers[self.multipliers] = own
        numbers = layout.with_ghosts(numbers)
        of_scalars = own[self.multipliers >= layout.of_fields]
        rows, columns, values = [of_scalars], [of_scalars], [np.ones(len(of_scalars))]
        for field in layout.fields:
            in_cell = _mass_matrix(nodes.mesh.shape, field.degree)
            for indices in numbers[field.dofs[field.cells]].transpose(2, 0, 1):
                rows.append(np.repeat(indices, len(in_cell), axis=1).ravel())
                columns.append(np.tile(indices, len(in_cell)).ravel())
                values.append(np.outer(nodes.cell_volume[field.cells], in_cell).ravel())
        matrix = PETSc.Mat().create(layout.comm)
        matrix.setSizes([(count, None)] * 2)
        matrix.setType("aij")
        matrix.setPreallocationCOO(*(_indices(np.concatenate(part)) for part in (rows, columns)))
        matrix.setValuesCOO(np.concatenate(values))
        return matrix


def _indices(numbers: Array) -> Array:
    return numbers.astype(PETSc.IntType)


def _mass_matrix(shape: str, degree: int) -> Array:
    points, weights = basix.make_quadrature(basix.CellType[shape], 2 * degree)
    shapes = cells.lagrange(shape, degree).tabulate(0, points)[0, :, :, 0]
    return np.asarray(shapes.T * weights @ shapes)
