"""This module builds the prolongation P, from a change of the free unknowns to that of all.

The supports make all unknowns a function of the free ones, and P is its derivative. The solvers see
the residual multiplied by Pᵀ, and the tangent PᵀKP. A node on an inclined plane has an orthonormal
basis in that plane, and a periodic node copies its leader. The nodes of a grip follow a finite
rotation and a translation, which are unknowns where their forces are given.

P is square: the free unknowns keep their places in the vector of all, and the others are zero.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.constraints.frames import Frames
from elastocap.discrete.constraints.holds import Condition
from elastocap.discrete.constraints.restraints import BoundaryConditions
from elastocap.discrete.constraints.ties import Ties
from elastocap.discrete.spaces.layout import Layout
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.discrete.spaces.sparse import Entries, joined, sparse_matrix
from elastocap.meshes.cells import Array
from elastocap.solvers.linear.base import product


class FramedField(NamedTuple):
    """A FramedField holds a vector field's `dofs` by (node, component), and its nodal bases."""

    dofs: Array
    frames: Frames


class Selection:
    """A Selection is a prolongation that only omits the held or `fixed` unknowns.

    It needs no matrix. The first of the `vectors` is the displacement. A Selection has no
    `support_unit_vectors`, whose rows would pick out the scalar unknowns of the supports.
    """

    def __init__(
        self, layout: Layout, vectors: list[FramedField], ties: Ties, fixed: Array
    ) -> None:
        self.layout, self.frames, self.ties = layout, vectors[0].frames, ties
        held = [layout.from_nodes(frames.held, dofs) for dofs, frames in vectors]
        self.free = ~(np.any(held, axis=0) | fixed)
        self.support_unit_vectors = np.zeros((0, layout.owned))

    def linear_part(self, x: Array) -> Array:
        """Return P x without the motion that the supports' scalar unknowns give to their nodes."""
        return np.where(self.free, x, 0.0)

    def __call__(self, x: Array) -> Array:
        """Return P x, the change of all unknowns for a change `x` of the free ones."""
        return self.linear_part(x)

    def transposed(self, forces: Array) -> Array:
        """Return Pᵀ times the `forces` on all unknowns."""
        return np.asarray(forces * self.free)

    def restricted(self, unknowns: Array) -> Array:
        """Return the free unknowns that are contained in a vector of all `unknowns`."""
        return np.asarray(unknowns * self.free)

    def lumped(self, mass: Array) -> Array:
        """Return the diagonal of PᵀMP, for a diagonal matrix M with the entries `mass`."""
        return np.asarray(mass * self.free)

    def reduced(self, matrix: Any) -> Any:
        """Return PᵀKP. The caller must replace the rows and columns that are not free."""
        return matrix

    def reduced_copy(self, matrix: Any) -> Any:
        """Return PᵀKP as `reduced` does, but in a new matrix that belongs to the caller."""
        return matrix.copy()

    def set_support_derivatives(self, slopes: Array) -> None:
        """Set the derivatives of the displacement by the supports' unknowns, one in each row."""

    def release(self) -> None:
        """Free the matrix PᵀKP until it is needed again."""


class Prolongation(Selection):
    """A Prolongation is a sparse matrix P, for inclined planes, periodic faces and grips.

    Nodes on inclined planes have rotated bases, and tied nodes copy their leader. `leader_offsets`
    holds for each owned unknown the vector from its leader's node to its own node.
    """

    def __init__(
        self,
        layout: Layout,
        vectors: list[FramedField],
        restraints: BoundaryConditions,
        fixed: Array,
    ) -> None:
        super().__init__(layout, vectors, restraints.ties, fixed)
        self._vectors, self._restraints, self._fixed = vectors, restraints, fixed
        self._first = layout.comm.exscan(layout.owned) or 0
        indices = np.arange(layout.owned)
        numbers = layout.with_ghosts(self._first + indices).astype(np.int64)
        leaders = self._first + indices
        self.leader_offsets = np.zeros((layout.owned, 3))
        for ties, nodes, dofs in self._tied_fields(restraints):
            usable, is_owned = (
                layout.with_ghosts(layout.in_use)[dofs[:, 0]] > 0,
                dofs < layout.nodal_size,
            )
            leaders[dofs[is_owned]] = ties.values_at_leaders(numbers[dofs], usable)[is_owned]
            offsets = nodes.x - ties.values_at_leaders(nodes.x, usable)
            self.leader_offsets[dofs[is_owned]] = offsets[np.nonzero(is_owned)[0]]
        rotated = joined([self._rotated_blocks(vector, leaders) for vector in vectors])
        usable, self.free = self.free, self.free & (leaders == self._first + indices)
        is_plain = usable.copy()
        is_plain[rotated.rows] = False
        # The zeros keep the diagonal in the pattern of the product.
        plain = Entries(indices, leaders, is_plain.astype(float))
        self._entries = joined(
            [plain, rotated, Entries(indices, self._first + indices, 0.0 * indices)]
        )
        self._constant = self._matrix(self._entries)
        self._find_support_columns(restraints)
        self._full_matrix: Any = None
        self._product: Any = None

    def without(self, released: Sequence[Condition]) -> "Prolongation":
        """Return the prolongation that results if the `released` conditions are left out."""
        vectors = [FramedField(dofs, frames.without(released)) for dofs, frames in self._vectors]
        return Prolongation(self.layout, vectors, self._restraints, self._fixed)

    def _tied_fields(self, restraints: BoundaryConditions) -> Iterator[tuple[Ties, Nodes, Array]]:
        """Yield the ties, nodes and dofs by node of the displacement and of each nodal field."""
        if not self.ties:
            return
        layout = self.layout
        yield self.ties, layout.nodes, layout.dofs_of_node
        for field in layout.fields:
            nodes = Nodes(layout.nodes.mesh, field.degree, layout.nodes.geometry)
            dofs = np.empty((len(nodes.x), field.dofs.shape[2]), dtype=int)
            dofs[nodes.of_cell] = field.dofs
            yield Ties(nodes, restraints.links), nodes, dofs

    def _rotated_blocks(self, vector: FramedField, leaders: Array) -> Entries:
        """Return P's blocks for the owned nodes that have a rotated basis and carry this field."""
        dofs, frames = vector
        chosen = np.flatnonzero(frames.is_turned & (dofs[:, 0] < self.layout.nodal_size))
        chosen = chosen[self.layout.in_use[dofs[chosen, 0]]]
        rows, columns = np.broadcast_arrays(dofs[chosen, :, None], leaders[dofs[chosen, None]])
        return Entries(rows, columns, frames.bases[chosen])

    def _find_support_columns(self, restraints: BoundaryConditions) -> None:
        """Find P's columns for the supports' unknowns, and the rows of the nodes that they move."""
        layout, scalars = self.layout, self.layout.scalars
        self._indices = [scalars.index(name) for name in restraints.unknowns]
        scalar_numbers = self._first + layout.nodal_size + np.arange(scalars.owned)
        self._columns = parallel.joined(layout.comm, scalar_numbers)[self._indices]
        unit_vectors = self._columns[:, None] == self._first + np.arange(layout.owned)
        self.support_unit_vectors, self._slopes = (
            unit_vectors * self.free * 1.0,
            np.zeros(unit_vectors.shape),
        )
        self._is_free = layout.comm.allreduce(self.support_unit_vectors.sum(axis=1))
        carried = np.zeros(layout.dofs_of_node.shape)
        for hold in restraints.supports:
            carried[hold.nodes] += len(hold.unknowns)
        self._moved_rows = np.flatnonzero(layout.from_nodes(self.ties.sum_over_groups(carried)))

    def _matrix(self, entries: Entries) -> Any:
        """Return a square matrix from entries with local rows and global columns."""
        entries = entries._replace(rows=self._first + entries.rows)
        return sparse_matrix(self.layout.comm, [(self.layout.owned, None)] * 2, entries)

    def set_support_derivatives(self, slopes: Array) -> None:
        self._slopes = slopes * self._is_free[:, None]

    def linear_part(self, x: Array) -> Array:
        return product(self._constant, super().linear_part(x))

    def __call__(self, x: Array) -> Array:
        amounts = self.layout.comm.allreduce(self.support_unit_vectors @ x)
        return np.asarray(self.linear_part(x) + amounts @ self._slopes)

    def transposed(self, forces: Array) -> Array:
        carried = self.layout.comm.allreduce(self._slopes @ forces) @ self.support_unit_vectors
        return np.asarray(product(self._constant, forces, transposed=True) + carried)

    def restricted(self, unknowns: Array) -> Array:
        layout, rotated = self.layout, unknowns.copy()
        local_dofs = layout.with_ghosts(unknowns)
        for dofs, frames in self._vectors:
            is_owned = dofs < layout.nodal_size
            rotated[dofs[is_owned]] = frames.local(local_dofs[dofs])[is_owned]
        return super().restricted(rotated)

    def lumped(self, mass: Array) -> Array:
        squares = self._matrix(self._entries._replace(values=self._entries.values**2))
        lumped = product(squares, mass, transposed=True)
        squares.destroy()
        return np.asarray(
            lumped + self.layout.comm.allreduce(self._slopes**2 @ mass) @ self.support_unit_vectors
        )

    def entries(self) -> Entries:
        """Return the entries of P, with local rows and global columns."""
        rows, columns = np.meshgrid(self._moved_rows, self._columns)
        return joined([self._entries, Entries(rows, columns, self._slopes[:, self._moved_rows])])

    def reduced(self, matrix: Any) -> Any:
        entries = self.entries()
        if self._full_matrix is None:
            self._full_matrix = self._matrix(entries)
        else:
            self._full_matrix.setValuesCOO(entries.values)
        self._product = matrix.ptap(self._full_matrix, result=self._product)
        return self._product

    def reduced_copy(self, matrix: Any) -> Any:
        prolongation = self._matrix(self.entries())
        reduced = matrix.ptap(prolongation)
        prolongation.destroy()
        return reduced

    def release(self) -> None:
        for matrix in (self._product, self._full_matrix):
            if matrix is not None:
                matrix.destroy()
        self._full_matrix = self._product = None


def prolongation_for(
    layout: Layout,
    frames: Frames,
    symmetries: Sequence[Condition],
    restraints: BoundaryConditions,
    fixed: Array,
) -> Selection:
    """Return the simplest prolongation that imposes these constraints.

    `frames` constrain the displacement, and the terms' vector fields meet only the `symmetries`.
    `fixed` marks further unknowns that are held at zero.
    """
    vectors = [FramedField(layout.dofs_of_node, frames)]
    if layout.vectors:
        symmetric = Frames(*layout.dofs_of_node.shape, symmetries, restraints.ties)
        vectors += [FramedField(layout.by_node(field), symmetric) for field in layout.vectors]
    is_turned = any(field.frames.is_turned.any() for field in vectors)
    if layout.comm.allreduce(is_turned, MPI.LOR) or restraints.ties or restraints.unknowns:
        return Prolongation(layout, vectors, restraints, fixed)
    return Selection(layout, vectors, restraints.ties, fixed)
