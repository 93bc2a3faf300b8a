"""This module sorts the unknowns into the blocks that the iterative solver needs.

It also builds what the preconditioner needs to know of the mesh: the interpolation from linear
cells, the rigid motions on those cells, and the mass matrix of the multipliers.
"""

from typing import Any

import basix
import numpy as np

from elastocap.discrete.constraints import rigid
from elastocap.discrete.constraints.prolongation import Selection
from elastocap.discrete.spaces.layout import Layout
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.discrete.spaces.sparse import Entries, joined, sparse_matrix
from elastocap.forms.declarations import Block
from elastocap.meshes import cells
from elastocap.meshes.cells import Array


class Blocks:
    """A Blocks object divides the free unknowns into displacements, multipliers and the rest.

    It implements the protocol `solvers.system.Blocks`, which describes its attributes. `motions`
    returns the fields of the rigid motions for given positions of the nodes.
    """

    def __init__(self, prolongation: Selection, motions: rigid.Motions) -> None:
        self._prolongation, layout, free = prolongation, prolongation.layout, prolongation.free
        self._layout, self._free, self.motions = layout, free, motions
        nodes = layout.nodes
        owned_nodes = np.flatnonzero(layout.dofs_of_node[:, 0] < layout.nodal_size)
        self._nodes = owned_nodes[np.argsort(layout.dofs_of_node[owned_nodes, 0])]
        self.displacements = layout.dofs_of_node[self._nodes]
        is_condensed = _mask_of(layout, Block.CONDENSED)
        self.condensed = np.flatnonzero(free & is_condensed)
        self.is_interface = free[self.displacements] & _has_condensed(layout)[self._nodes, None]
        self.is_diffusive = _mask_of(layout, Block.DIFFUSIVE)
        self.multipliers = np.flatnonzero(free & (layout.multiplier_mass > 0) & ~is_condensed)
        is_other = free & (layout.mass > 0)
        is_other[self.displacements] = False
        self.others = np.flatnonzero(is_other)
        self.is_scalar = layout.is_scalar
        self._linear: Nodes | None = None
        self._coarse_nodes = self._nodes
        if nodes.degree > 1:
            self._linear = Nodes(nodes.mesh, 1, nodes.geometry)
            self._corners = nodes.of_cell[:, : self._linear.of_cell.shape[1]]
            node_of_vertex = np.empty(len(self._linear.x), dtype=int)
            node_of_vertex[self._linear.of_cell] = self._corners
            self._coarse_nodes = node_of_vertex[: self._linear.owned]

    def interpolation(self) -> Any:
        """Return the matrix that interpolates the displacements from linear cells, or None.

        Each node takes the values of the linear shape functions in one of its cells. Its components
        refer to its local basis, so the weights are multiplied by the cosines between that basis
        and those of the corners. A tied corner is replaced by its leader. Displacements that are
        prescribed or on the interface are not interpolated.
        """
        if self._linear is None:
            return None
        layout, nodes, linear = self._layout, self._layout.nodes, self._linear
        components = layout.dofs_of_node.shape[1]
        first_seen = np.unique(nodes.of_cell, return_index=True)[1]
        cell, index_in_cell = np.divmod(first_seen[self._nodes], nodes.of_cell.shape[1])
        points = cells.lagrange(nodes.mesh.shape, nodes.degree).points
        shape_values = cells.lagrange(nodes.mesh.shape, 1).tabulate(0, points)[0, :, :, 0].round(12)
        # These arrays are indexed by the node and by the corner of the node's cell.
        weights, corners = shape_values[index_in_cell], self._corners[cell]
        column_of_node = np.zeros(len(nodes.x), dtype=np.int64)
        vertices = linear.index_map.local_to_global(linear.of_cell.ravel())
        column_of_node[self._corners.ravel()] = components * vertices
        corner_columns, leader_columns = (
            column_of_node[corners],
            self._prolongation.ties.values_at_leaders(column_of_node)[corners],
        )
        first_row = layout.comm.exscan(self.displacements.size) or 0
        rows = np.broadcast_to(
            first_row + components * np.arange(len(cell))[:, None], corner_columns.shape
        )
        bases = self._prolongation.frames.bases
        is_free = self._free[self.displacements] & ~self.is_interface
        entries = []
        for i, j in np.ndindex(components, components):
            alignment = np.einsum("na,nca->nc", bases[self._nodes, :, i], bases[:, :, j][corners])
            values = weights * alignment * is_free[:, i, None]
            # A vertex that is not free keeps its own unknown, for a unit row in the coarse matrix.
            is_unit = (weights == 1) & ~is_free[:, i, None] & (i == j)
            kept = (values != 0) | is_unit
            columns = np.where(is_unit, corner_columns, leader_columns)
            entries.append((rows[kept] + i, columns[kept] + j, (values + is_unit)[kept]))
        sizes = [(self.displacements.size, None), (linear.owned * components, None)]
        return sparse_matrix(
            layout.comm, sizes, joined([Entries(*triplet) for triplet in entries]), components
        )

    def near_null(self) -> Array:
        """Return the rigid motions on linear cells as rows, or in axisymmetry the translations."""
        layout, nodes = self._layout, self._layout.nodes
        components = layout.dofs_of_node.shape[1]
        if nodes.geometry == "axisymmetric":
            return self._coarse([np.tile(axis, (len(nodes.x), 1)) for axis in np.eye(components)])
        # The rotations that cost no energy are those of the deformed body.
        x = nodes.x / nodes.length
        x[:, :components] += layout.function.x.array[layout.dofs_of_node]
        x -= np.mean(layout.comm.allgather(x.mean(axis=0)), axis=0)
        return self._coarse(self.motions(x))

    def _coarse(self, fields: list[Array]) -> Array:
        """Return nodal `fields` as rows of their values at the vertices, in the local bases."""
        local = self._prolongation.frames.local
        return np.array([local(field)[self._coarse_nodes].ravel() for field in fields])

    def multiplier_mass(self) -> Any:
        """Return the mass matrix of the multipliers that are not condensed.

        Each cell contributes the reference cell's mass matrix times its volume. A multiplier that
        belongs to no node has a unit row.
        """
        layout, nodes, count = self._layout, self._layout.nodes, len(self.multipliers)
        global_rows = np.arange(count) + (layout.comm.exscan(count) or 0)
        row_of_dof = np.zeros(layout.owned)
        row_of_dof[self.multipliers] = global_rows + 1
        # Tied dofs share a row. Dofs that are not free multipliers get −1, which PETSc skips.
        row_of_dof = layout.with_ghosts(self._prolongation.linear_part(row_of_dof)) - 1
        scalar_rows = global_rows[self.multipliers >= layout.nodal_size]
        rows, columns, values = [scalar_rows], [scalar_rows], [np.ones(len(scalar_rows))]
        for field in layout.fields:
            if field.declared.field.block is Block.CONDENSED:
                continue
            cell_matrix = _mass_matrix(nodes.mesh.shape, field.degree)
            for indices in row_of_dof[field.dofs[field.cells]].transpose(2, 0, 1):
                rows.append(np.repeat(indices, len(cell_matrix), axis=1).ravel())
                columns.append(np.tile(indices, len(cell_matrix)).ravel())
                values.append(np.outer(nodes.cell_volume[field.cells], cell_matrix).ravel())
        entries = Entries(*map(np.concatenate, (rows, columns, values)))
        return sparse_matrix(layout.comm, [(count, None)] * 2, entries)


def _mask_of(layout: Layout, block: Block) -> Array:
    """Return which owned unknowns belong to the nodal fields that declare this kind of `block`."""
    mask = np.zeros(layout.owned, dtype=bool)
    for field in layout.fields:
        if field.declared.field.block is block:
            mask |= layout.mask(field)
    return mask


def _has_condensed(layout: Layout) -> Array:
    """Return for each of the displacement's nodes whether a condensed field lives on it."""
    has_field = np.zeros(len(layout.nodes.x), dtype=bool)
    for field in layout.fields:
        if field.declared.field.block is Block.CONDENSED:
            is_used = layout.with_ghosts(layout.mask(field))[field.dofs[:, :, 0]] > 0
            has_field[layout.nodes.of_cell[is_used]] = True
    return has_field


def _mass_matrix(shape: str, degree: int) -> Array:
    """Return the mass matrix of the Lagrange element of this `degree` on the reference cell."""
    points, weights = basix.make_quadrature(basix.CellType[shape], 2 * degree)
    shapes = cells.lagrange(shape, degree).tabulate(0, points)[0, :, :, 0]
    return np.asarray(shapes.T * weights @ shapes)
