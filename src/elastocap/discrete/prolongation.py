"""The map P from a change of the free unknowns to that of all. The tangent becomes PᵀKP.

Free unknowns keep their places in the vector of all, where the others are zero.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.frames import Frames
from elastocap.discrete.holds import Condition
from elastocap.discrete.layout import Layout
from elastocap.discrete.nodes import Nodes
from elastocap.discrete.restraints import Restraints
from elastocap.discrete.sparse import Entries, joined, sparse_matrix
from elastocap.discrete.ties import Ties
from elastocap.meshes.cells import Array
from elastocap.solvers.linear import product


class Framed(NamedTuple):
    """A vector field: its `dofs` by (node, component), and the directions that are free."""

    dofs: Array
    frames: Frames


class Selection:
    """The P that only leaves out the unknowns that are held or `fixed`, and needs no matrix.

    The first of the `vectors` is the displacement. `carriers` are the unit vectors of the
    supports' own unknowns, as rows.
    """

    def __init__(self, layout: Layout, vectors: list[Framed], ties: Ties, fixed: Array) -> None:
        self.layout, self.frames, self.ties = layout, vectors[0].frames, ties
        held = [layout.from_nodes(frames.held, dofs) for dofs, frames in vectors]
        self.free = ~(np.any(held, axis=0) | fixed)
        self.carriers = np.zeros((0, layout.owned))

    def constant_part(self, x: Array) -> Array:
        """P x, without the motion of nodes that the supports' own unknowns carry along."""
        return np.where(self.free, x, 0.0)

    def __call__(self, x: Array) -> Array:
        return self.constant_part(x)

    def transposed(self, forces: Array) -> Array:
        return np.asarray(forces * self.free)

    def restricted(self, unknowns: Array) -> Array:
        """The free unknowns among all."""
        return np.asarray(unknowns * self.free)

    def lumped(self, mass: Array) -> Array:
        """The diagonal of PᵀMP, for a diagonal M."""
        return np.asarray(mass * self.free)

    def reduced(self, matrix: Any) -> Any:
        """PᵀKP, but for the rows and columns of the unknowns that are not free."""
        return matrix

    def carry(self, slopes: Array) -> None:
        """For each of the `carriers`, the derivative of all displacements by it."""

    def release(self) -> None:
        """Free the product until it is needed again."""


class Prolongation(Selection):
    """Nodes on inclined planes have turned bases, and tied ones copy their leader.

    `from_leaders` is by owned unknown: the way from its leader's node to its own.
    """

    def __init__(
        self, layout: Layout, vectors: list[Framed], restraints: Restraints, fixed: Array
    ) -> None:
        super().__init__(layout, vectors, restraints.ties, fixed)
        self._vectors, self._restraints, self._fixed = vectors, restraints, fixed
        self._first = layout.comm.exscan(layout.owned) or 0
        own = np.arange(layout.owned)
        numbers = layout.with_ghosts(self._first + own).astype(np.int64)
        leaders = self._first + own
        self.from_leaders = np.zeros((layout.owned, 3))
        for ties, nodes, dofs in self._tied_fields(restraints):
            usable, is_own = (
                layout.with_ghosts(layout.in_use)[dofs[:, 0]] > 0,
                dofs < layout.of_fields,
            )
            leaders[dofs[is_own]] = ties.of_leaders(numbers[dofs], usable)[is_own]
            ways = nodes.x - ties.of_leaders(nodes.x, usable)
            self.from_leaders[dofs[is_own]] = ways[np.nonzero(is_own)[0]]
        special = joined([self._turned_nodes(vector, leaders) for vector in vectors])
        usable, self.free = self.free, self.free & (leaders == self._first + own)
        is_plain = usable.copy()
        is_plain[special.rows] = False
        # The zeros keep the diagonal in the pattern of the product.
        plain = Entries(own, leaders, is_plain.astype(float))
        self._entries = joined([plain, special, Entries(own, self._first + own, 0.0 * own)])
        self._constant = self._matrix(self._entries)
        self._find_carriers(restraints)
        self._whole: Any = None
        self._product: Any = None

    def without(self, released: Sequence[Condition]) -> "Prolongation":
        """Return the prolongation in which the `released` conditions hold nothing."""
        vectors = [Framed(dofs, frames.without(released)) for dofs, frames in self._vectors]
        return Prolongation(self.layout, vectors, self._restraints, self._fixed)

    def _tied_fields(self, restraints: Restraints) -> Iterator[tuple[Ties, Nodes, Array]]:
        """The displacement and each nodal field: its ties, its nodes, and its dofs by node."""
        if not self.ties:
            return
        layout = self.layout
        yield self.ties, layout.nodes, layout.of_node
        for field in layout.fields:
            nodes = Nodes(layout.nodes.mesh, field.degree, layout.nodes.geometry)
            dofs = np.empty((len(nodes.x), field.dofs.shape[2]), dtype=int)
            dofs[nodes.of_cell] = field.dofs
            yield Ties(nodes, restraints.links), nodes, dofs

    def _turned_nodes(self, vector: Framed, leaders: Array) -> Entries:
        """The blocks of those that are owned, and on which the field lives."""
        dofs, frames = vector
        chosen = np.flatnonzero(frames.is_turned & (dofs[:, 0] < self.layout.of_fields))
        chosen = chosen[self.layout.in_use[dofs[chosen, 0]]]
        rows, columns = np.broadcast_arrays(dofs[chosen, :, None], leaders[dofs[chosen, None]])
        return Entries(rows, columns, frames.bases[chosen])

    def _find_carriers(self, restraints: Restraints) -> None:
        layout, scalars = self.layout, self.layout.scalars
        self._indices = [scalars.index(name) for name in restraints.unknowns]
        own = self._first + layout.of_fields + np.arange(scalars.owned)
        self._columns = parallel.joined(layout.comm, own)[self._indices]
        units = self._columns[:, None] == self._first + np.arange(layout.owned)
        self.carriers, self._slopes = units * self.free * 1.0, np.zeros(units.shape)
        self._is_free = layout.comm.allreduce(self.carriers.sum(axis=1))
        carried = np.zeros(layout.of_node.shape)
        for hold in restraints.supports:
            carried[hold.nodes] += len(hold.unknowns)
        self._carried = np.flatnonzero(layout.from_nodes(self.ties.pooled(carried)))

    def _matrix(self, entries: Entries) -> Any:
        """Their rows are this rank's own numbers."""
        entries = entries._replace(rows=self._first + entries.rows)
        return sparse_matrix(self.layout.comm, [(self.layout.owned, None)] * 2, entries)

    def carry(self, slopes: Array) -> None:
        self._slopes = slopes * self._is_free[:, None]

    def constant_part(self, x: Array) -> Array:
        return product(self._constant, super().constant_part(x))

    def __call__(self, x: Array) -> Array:
        amounts = self.layout.comm.allreduce(self.carriers @ x)
        return np.asarray(self.constant_part(x) + amounts @ self._slopes)

    def transposed(self, forces: Array) -> Array:
        carried = self.layout.comm.allreduce(self._slopes @ forces) @ self.carriers
        return np.asarray(product(self._constant, forces, transposed=True) + carried)

    def restricted(self, unknowns: Array) -> Array:
        layout, turned = self.layout, unknowns.copy()
        every = layout.with_ghosts(unknowns)
        for dofs, frames in self._vectors:
            is_own = dofs < layout.of_fields
            turned[dofs[is_own]] = frames.local(every[dofs])[is_own]
        return super().restricted(turned)

    def lumped(self, mass: Array) -> Array:
        squares = self._matrix(self._entries._replace(values=self._entries.values**2))
        lumped = product(squares, mass, transposed=True)
        squares.destroy()
        return np.asarray(
            lumped + self.layout.comm.allreduce(self._slopes**2 @ mass) @ self.carriers
        )

    def entries(self) -> Entries:
        """Those of P. Their rows are this rank's own numbers."""
        rows, columns = np.meshgrid(self._carried, self._columns)
        return joined([self._entries, Entries(rows, columns, self._slopes[:, self._carried])])

    def reduced(self, matrix: Any) -> Any:
        entries = self.entries()
        if self._whole is None:
            self._whole = self._matrix(entries)
        else:
            self._whole.setValuesCOO(entries.values)
        self._product = matrix.ptap(self._whole, result=self._product)
        return self._product

    def release(self) -> None:
        for matrix in (self._product, self._whole):
            if matrix is not None:
                matrix.destroy()
        self._whole = self._product = None


def prolongation_for(
    layout: Layout,
    frames: Frames,
    symmetries: Sequence[Condition],
    restraints: Restraints,
    fixed: Array,
) -> Selection:
    """`frames` are the displacement's. The terms' vector fields meet the `symmetries`."""
    vectors = [Framed(layout.of_node, frames)]
    if layout.vectors:
        symmetric = Frames(*layout.of_node.shape, symmetries, restraints.ties)
        vectors += [Framed(layout.by_node(own), symmetric) for own in layout.vectors]
    is_turned = any(own.frames.is_turned.any() for own in vectors)
    if layout.comm.allreduce(is_turned, MPI.LOR) or restraints.ties or restraints.unknowns:
        return Prolongation(layout, vectors, restraints, fixed)
    return Selection(layout, vectors, restraints.ties, fixed)
