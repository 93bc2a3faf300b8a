"""The unknowns as multigrid needs them: displacements by node, their linear part, the rest."""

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
    """Implements `solvers.system.Blocks`."""

    def __init__(self, prolongation: Selection, motions: rigid.Motions) -> None:
        self._prolongation, layout, free = prolongation, prolongation.layout, prolongation.free
        self._layout, self._free, self.motions = layout, free, motions
        nodes = layout.nodes
        own = np.flatnonzero(layout.dofs_of_node[:, 0] < layout.nodal_size)
        self._nodes = own[np.argsort(layout.dofs_of_node[own, 0])]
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
            at_vertex = np.empty(len(self._linear.x), dtype=int)
            at_vertex[self._linear.of_cell] = self._corners
            self._coarse_nodes = at_vertex[: self._linear.owned]

    def interpolation(self) -> Any:
        if self._linear is None:
            return None
        layout, nodes, linear = self._layout, self._layout.nodes, self._linear
        components = layout.dofs_of_node.shape[1]
        first_seen = np.unique(nodes.of_cell, return_index=True)[1]
        cell, place = np.divmod(first_seen[self._nodes], nodes.of_cell.shape[1])
        points = cells.lagrange(nodes.mesh.shape, nodes.degree).points
        shapes = cells.lagrange(nodes.mesh.shape, 1).tabulate(0, points)[0, :, :, 0].round(12)
        # These arrays are by (node, corner of the node's cell).
        weights, corners = shapes[place], self._corners[cell]
        numbers = np.zeros(len(nodes.x), dtype=np.int64)
        vertices = linear.index_map.local_to_global(linear.of_cell.ravel())
        numbers[self._corners.ravel()] = components * vertices
        own, led = numbers[corners], self._prolongation.ties.values_at_leaders(numbers)[corners]
        first = layout.comm.exscan(self.displacements.size) or 0
        rows = np.broadcast_to(first + components * np.arange(len(cell))[:, None], own.shape)
        bases = self._prolongation.frames.bases
        is_free = self._free[self.displacements] & ~self.is_interface
        entries = []
        for i, j in np.ndindex(components, components):
            alignment = np.einsum("na,nca->nc", bases[self._nodes, :, i], bases[:, :, j][corners])
            values = weights * alignment * is_free[:, i, None]
            # A vertex that is not free keeps its own unknown, for a unit row in the coarse matrix.
            is_unit = (weights == 1) & ~is_free[:, i, None] & (i == j)
            kept = (values != 0) | is_unit
            columns = np.where(is_unit, own, led)
            entries.append((rows[kept] + i, columns[kept] + j, (values + is_unit)[kept]))
        sizes = [(self.displacements.size, None), (linear.owned * components, None)]
        return sparse_matrix(
            layout.comm, sizes, joined([Entries(*own) for own in entries]), components
        )

    def near_null(self) -> Array:
        layout, nodes = self._layout, self._layout.nodes
        components = layout.dofs_of_node.shape[1]
        if nodes.geometry == "axisymmetric":
            return self._coarse([np.tile(axis, (len(nodes.x), 1)) for axis in np.eye(components)])
        # It is the deformed body that turns at no cost.
        x = nodes.x / nodes.length
        x[:, :components] += layout.function.x.array[layout.dofs_of_node]
        x -= np.mean(layout.comm.allgather(x.mean(axis=0)), axis=0)
        return self._coarse(self.motions(x))

    def _coarse(self, fields: list[Array]) -> Array:
        """As rows, in the bases of the linear cells' nodes."""
        local = self._prolongation.frames.local
        return np.array([local(field)[self._coarse_nodes].ravel() for field in fields])

    def multiplier_mass(self) -> Any:
        layout, nodes, count = self._layout, self._layout.nodes, len(self.multipliers)
        own = np.arange(count) + (layout.comm.exscan(count) or 0)
        numbers = np.zeros(layout.owned)
        numbers[self.multipliers] = own + 1
        # Tied dofs share a number, and PETSc skips the others' negative ones.
        numbers = layout.with_ghosts(self._prolongation.linear_part(numbers)) - 1
        of_scalars = own[self.multipliers >= layout.nodal_size]
        rows, columns, values = [of_scalars], [of_scalars], [np.ones(len(of_scalars))]
        for field in layout.fields:
            if field.declared.field.block is Block.CONDENSED:
                continue
            in_cell = _mass_matrix(nodes.mesh.shape, field.degree)
            for indices in numbers[field.dofs[field.cells]].transpose(2, 0, 1):
                rows.append(np.repeat(indices, len(in_cell), axis=1).ravel())
                columns.append(np.tile(indices, len(in_cell)).ravel())
                values.append(np.outer(nodes.cell_volume[field.cells], in_cell).ravel())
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
    found = np.zeros(len(layout.nodes.x), dtype=bool)
    for field in layout.fields:
        if field.declared.field.block is Block.CONDENSED:
            is_used = layout.with_ghosts(layout.mask(field))[field.dofs[:, :, 0]] > 0
            found[layout.nodes.of_cell[is_used]] = True
    return found


def _mass_matrix(shape: str, degree: int) -> Array:
    points, weights = basix.make_quadrature(basix.CellType[shape], 2 * degree)
    shapes = cells.lagrange(shape, degree).tabulate(0, points)[0, :, :, 0]
    return np.asarray(shapes.T * weights @ shapes)
