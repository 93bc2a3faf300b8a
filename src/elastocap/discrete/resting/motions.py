"""This module describes the free rigid motions of a deformed body, piece by piece.

A set of motions is given by `weights`. Each of its rows combines the free motions into one.
"""

from functools import cached_property

import numpy as np

from elastocap.discrete.constraints import rigid
from elastocap.discrete.constraints.prolongation import Selection
from elastocap.meshes.cells import Array

# A motion adds nothing to others if it is within this angle, in radians, of one that they span.
SAME_MOTION = 0.2


class PieceMotions:
    """A PieceMotions holds the rigid `motions` that the supports allow at the `positions`.

    Attributes:
        rows: The free motions, as rows of free unknowns that are orthonormal in the `mass`.
        everything: The weights of all free motions.
        amounts: How much each holds of the unit motions, by (row, piece, unit motion).
        unit_motions: The translations and the rotations about the centre of each node's piece, by
            (unit motion, node, component). Each moves the nodes by about one unit of length.
        pieces: The piece of each node.
        sizes: The root mean square radius of each piece, in the solver's unit of length.
    """

    def __init__(
        self, prolongation: Selection, motions: rigid.Motions, positions: Array, mass: Array
    ) -> None:
        layout = prolongation.layout
        nodes, self.prolongation, self.comm = layout.nodes, prolongation, layout.comm
        self.pieces = rigid.piece_of_node(nodes)
        self._node_mass = layout.at_nodes(layout.mass)[:, 0]
        self._piece_mass = self.by_piece(self._node_mass)
        self._motions = motions
        self.unit_motions, self.sizes = self.about_centres(positions)
        rows, amounts = rigid.allowed_motions(
            prolongation, lambda piece: self.unit_motions * (self.pieces == piece)[:, None]
        )
        basis = np.linalg.inv(np.linalg.cholesky(self.comm.allreduce(rows * mass @ rows.T)))
        self.rows, self.amounts = basis @ rows, np.tensordot(basis, amounts, 1)
        self.everything = np.eye(len(rows))

    def about_centres(self, positions: Array) -> tuple[Array, Array]:
        """Return the `unit_motions` and the `sizes` that the pieces have at some `positions`."""
        nodes = self.prolongation.layout.nodes
        x = np.pad(positions, [(0, 0), (0, 3 - positions.shape[1])]) / nodes.length
        x -= self.centres(x)[self.pieces]
        sizes = np.sqrt(self.mean((x**2).sum(axis=1)))
        return np.array(self._motions(x / sizes[self.pieces, None])), sizes

    def by_piece(self, values: Array) -> Array:
        """Return the sum over each piece of `values` that are given by node."""
        nodes = self.prolongation.layout.nodes
        sums = np.zeros((nodes.mesh.piece_count, *values.shape[1:]))
        np.add.at(sums, self.pieces[: nodes.owned], values[: nodes.owned])
        return np.asarray(self.comm.allreduce(sums))

    def mean(self, values: Array, weights: Array | None = None) -> Array:
        """Return the mean over each piece of `values` by node, by the mass or other `weights`."""
        weights = self._node_mass if weights is None else weights
        shares = weights / self.by_piece(weights).clip(1e-300)[self.pieces]
        return self.by_piece((values.T * shares).T)

    def centres(self, x: Array, weights: Array | None = None) -> Array:
        """Return the `mean` of the positions x, which for a body of revolution is on its axis."""
        centres = self.mean(x, weights)
        centres[:, 0] *= self.prolongation.layout.nodes.geometry != "axisymmetric"
        return centres

    def moved_pieces(self, weights: Array) -> Array:
        """Tell for each piece whether any of these motions moves it by more than rounding."""
        squares = (np.tensordot(weights, self.amounts, 1) ** 2).sum(axis=(0, 2))
        return np.asarray(squares * self._piece_mass > 1e-10)

    def quadratic_form(self, matrices: Array) -> Array:
        """Return for the free motions the sum of quadratic forms in each piece's `amounts`."""
        return np.asarray(np.einsum("api,pij,bpj->ab", self.amounts, matrices, self.amounts))

    def squares(self, factors: Array | float = 1.0) -> Array:
        """Return the quadratic form that sums the squared amounts, with `factors` by piece."""
        weighted = self.amounts * np.reshape(factors, (-1, 1))
        return np.asarray(np.einsum("api,bpi->ab", weighted, self.amounts))

    def rotations(self, weights: Array) -> Array:
        """Return the vector by which one motion turns each piece, in radians."""
        amounts = np.tensordot(weights, self.amounts, 1)
        vectors = np.zeros((len(self.sizes), 3))
        geometry = self.prolongation.layout.nodes.geometry
        if count := {"3d": 3, "plane-strain": 1}.get(geometry, 0):
            vectors[:, -count:] = amounts[:, -count:] / self.sizes[:, None]
        return vectors

    @cached_property
    def translations(self) -> Array:
        """Return the motions that turn no piece."""
        turns = np.array([(self.rotations(row).T * self.sizes).ravel() for row in self.everything])
        return self.where_zero(turns @ turns.T, self.everything)

    def resultants(self, forces: Array) -> Array:
        """Return the work of `forces` on all unknowns along each of the free motions."""
        return np.asarray(self.comm.allreduce(self.rows @ self.prolongation.transposed(forces)))

    def distances(self, weights: Array) -> Array:
        """Return about how far one motion moves each piece."""
        return np.asarray(np.linalg.norm(np.tensordot(weights, self.amounts, 1), axis=1))

    def net_forces(self, forces: Array) -> Array:
        """Return by piece the size of the resultant of `forces` along the `translations`."""
        acceleration = self.translations @ self.resultants(forces) @ self.translations
        return np.asarray(self._piece_mass * self.distances(acceleration))

    def exceeds(self, weights: Array, net: Array, allowed: Array) -> bool:
        """Tell whether the `net` forces along some motions exceed those `allowed` by piece."""
        return bool(net @ net > self.distances(net @ weights) @ allowed)

    def at_nodes(self, free_vector: Array) -> Array:
        """Return a vector of free unknowns by node, with three components."""
        by_node = self.prolongation.layout.at_nodes(self.prolongation(free_vector))
        return np.pad(by_node, [(0, 0), (0, 3 - by_node.shape[1])])

    def from_nodes(self, vectors: Array) -> Array:
        """Return the free unknowns of `vectors` that have three components at each node."""
        layout = self.prolongation.layout
        components = layout.dofs_of_node.shape[1]
        return self.prolongation.restricted(layout.from_nodes(vectors[:, :components]))

    def scaled_basis(self, weights: Array, form: Array) -> Array:
        """Return the same set of motions, orthonormal in a positive quadratic `form`."""
        values, vectors = self.comm.bcast(np.linalg.eigh(weights @ form @ weights.T))
        return np.asarray((vectors / np.sqrt(values.clip(1e-16 * values[-1]))).T @ weights)

    def where_small(self, form: Array, within: Array) -> Array:
        """Return the motions `within` a set for which a quadratic `form` is below `squares`."""
        if not len(within):
            return within
        basis = self.scaled_basis(within, self.squares())
        values, vectors = self.comm.bcast(np.linalg.eigh(basis @ form @ basis.T))
        return orthonormalised(vectors.T[values < 1] @ basis)

    def where_zero(self, form: Array, within: Array) -> Array:
        """Return the motions `within` a set for which a `form` of order one is only rounding."""
        return self.where_small(1e10 * form, within)


def orthonormalised(weights: Array) -> Array:
    """Return orthonormal rows that span the same motions."""
    return np.asarray(np.linalg.qr(weights.T)[0].T)


def complement(weights: Array) -> Array:
    """Return orthonormal rows that span all motions at right angles to orthonormal `weights`."""
    return np.asarray(np.linalg.qr(weights.T, "complete")[0].T[len(weights) :])


def extended(weights: Array, further: Array) -> Array:
    """Return orthonormal `weights`, followed by what orthonormal `further` motions add to them."""
    _, sines, directions = np.linalg.svd(further - further @ weights.T @ weights, False)
    return np.vstack([weights, directions[sines > SAME_MOTION]])
