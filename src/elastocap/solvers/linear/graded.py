"""A cycle for displacements to some of which condensed fields give a stiffness of high order.

The displacements on those fields' nodes are the interface. Multigrid cannot smooth their error,
and its coarse functions have kinks that are far too stiff there. So it solves only for the
interior, with the interface held. The interface and the fields are solved for exactly, in a space
that also has those functions of each multigrid level which touch the interface. That space is like
a mesh that coarsens away from the interface: it has a few times as many unknowns as the interface,
and yet the body can follow a wave of any length in it.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.solvers.linear.base import LinearSolveFailed, product
from elastocap.solvers.linear.factors import Factors
from elastocap.solvers.linear.multigrid import Multigrid
from elastocap.solvers.linear.splitting import Splitting
from elastocap.solvers.system import Array

# These shares of the diagonal are added in turn, until the displacements' stiffness is positive.
# The first is needed anyway, since the functions of different levels may depend on each other.
_SHIFTS = (1e-10, *np.logspace(-6, 4, 11))


class GradedCycle:
    """An approximate inverse of the block of the displacements and the condensed fields.

    It is symmetric, and positive definite for forces on the displacements alone. It solves the
    equations of the condensed fields exactly. Options with the `prefix` change its multigrid cycle.
    """

    def __init__(self, splitting: Splitting, tangent: Any, prefix: str) -> None:
        self._splitting, blocks = splitting, splitting.blocks
        self._is_interior = ~blocks.is_interface.ravel()
        stiffness = splitting.part(tangent, "u", "u")
        noise = np.random.default_rng(splitting.comm.rank).uniform(1, 2, len(splitting.u))
        pulled = self._is_interior * product(stiffness, noise * ~self._is_interior)
        held = stiffness.getOwnershipRange()[0] + np.flatnonzero(~self._is_interior)
        stiffness.zeroRowsColumns(held.astype(PETSc.IntType), 1.0)
        self._multigrid = Multigrid(stiffness, splitting.interpolation, blocks.near_null(), prefix)
        self._coarsenings = self._graded_space(pulled)
        self._block: Any = None
        self._factors: Factors | None = None
        try:
            self.update(tangent)
        except LinearSolveFailed:
            self.close()
            raise

    def _graded_space(self, pulled: Array) -> list[Any]:
        """Return matrices whose product has the graded space as its range, finest first.

        Each keeps the functions that have been chosen so far, and interpolates the rest from the
        next level. The product itself would be too dense to project with. `pulled` is nonzero at
        the interior displacements on which the interface acts.
        """
        comm, size, count = self._splitting.comm, len(self._splitting.c), len(pulled)
        interior, interface = map(np.flatnonzero, (self._is_interior, ~self._is_interior))
        kept = np.append(np.arange(count, size), interface)
        # This matrix places a level's unknowns among those of the present space.
        placing = _ones(comm, (size, count), interior, interior)
        coarsenings = []
        for interpolation in self._multigrid.interpolations():
            pulled = product(interpolation, pulled, transposed=True)
            first, level = np.arange(len(kept)), np.arange(len(pulled))
            coarse_size = len(first) + len(level)
            picking = _ones(comm, (len(level), coarse_size), level, len(first) + level)
            placed = placing.matMult(interpolation)
            interpolated = placed.matMult(picking)
            coarsenings.append(_ones(comm, (size, coarse_size), kept, first))
            coarsenings[-1].axpy(1.0, interpolated)
            for matrix in (placing, picking, placed, interpolated):
                matrix.destroy()
            placing = _ones(comm, (coarse_size, len(level)), len(first) + level, level)
            kept, size = np.append(first, len(first) + np.flatnonzero(pulled)), coarse_size
        placing.destroy()
        return [*coarsenings, _ones(comm, (size, len(kept)), kept, np.arange(len(kept)))]

    def update(self, tangent: Any) -> None:
        """Factorise anew for the `tangent`.

        Old factors would not do: a slight turn of a stiff interface outweighs the whole body.
        """
        self._discard()
        self._block = self._splitting.part(tangent, "c", "c")
        projected = _projected(self._block, self._coarsenings[0])
        for coarsening in self._coarsenings[1:]:
            finer, projected = projected, _projected(projected, coarsening)
            finer.destroy()
        symmetric = projected.transpose(PETSc.Mat())
        symmetric.axpy(1.0, projected)
        symmetric.scale(0.5)
        projected.destroy()
        try:
            self._factors = self._definite_factors(symmetric)
        finally:
            symmetric.destroy()

    def _definite_factors(self, matrix: Any) -> Factors:
        """Return the factors of `matrix`, stiffened until only multipliers count as negative."""
        splitting, diagonal = self._splitting, matrix.getDiagonal()
        original = np.array(diagonal.array_r)
        # A coarse function that lies wholly on the interface has an empty row.
        scales = np.where(original == 0, 1.0, np.abs(original))
        scales[: len(splitting.e)] = 0.0
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        try:
            for shift in _SHIFTS:
                diagonal.array[:] = original + shift * scales
                matrix.setDiagonal(diagonal)
                with suppress(LinearSolveFailed):
                    factors = Factors(matrix)
                    if factors.negative == splitting.condensed_multipliers:
                        return factors
                    factors.close()
        finally:
            diagonal.destroy()
        raise LinearSolveFailed("the fields that are condensed could not be factorised")

    def _exact_part(self, forces: Array) -> Array:
        """Return the response to `forces` within the graded space."""
        assert self._factors is not None
        for coarsening in self._coarsenings:
            forces = product(coarsening, forces, transposed=True)
        x = self._factors(forces)
        for coarsening in reversed(self._coarsenings):
            x = product(coarsening, x)
        return x

    def _interior_part(self, forces: Array) -> Array:
        """Return about the response to `forces` while the interface is held."""
        x, count = np.zeros_like(forces), len(self._is_interior)
        x[:count] = self._is_interior * self._multigrid(self._is_interior * forces[:count])
        return x

    def __call__(self, forces: Array) -> Array:
        """Return about the response to `forces` on the displacements and the condensed fields."""
        x = self._exact_part(forces)
        x += self._interior_part(forces - product(self._block, x))
        return np.asarray(x + self._exact_part(forces - product(self._block, x)))

    def _discard(self) -> None:
        """Free what belongs to one tangent."""
        if self._factors is not None:
            self._factors.close()
        if self._block is not None:
            self._block.destroy()
        self._block = self._factors = None

    def close(self) -> None:
        """Free the PETSc objects."""
        self._discard()
        for coarsening in self._coarsenings:
            coarsening.destroy()
        self._multigrid.close()


def _projected(matrix: Any, basis: Any) -> Any:
    """Return PᵀAP for the `matrix` A and the `basis` P.

    PETSc's own triple product takes many times as long with the long rows of coarse functions.
    """
    transposed, forces = basis.transpose(PETSc.Mat()), matrix.matMult(basis)
    projected = transposed.matMult(forces)
    transposed.destroy()
    forces.destroy()
    return projected


def _ones(comm: Any, shape: tuple[int, int], rows: Array, columns: Array) -> Any:
    """Return a matrix with ones at these `rows` and `columns`. All numbers are this rank's own."""
    matrix = PETSc.Mat().createAIJ([(int(own), None) for own in shape], nnz=(1, 0), comm=comm)
    rows = rows + matrix.getOwnershipRange()[0]
    columns = columns + matrix.getOwnershipRangeColumn()[0]
    indices = (own.astype(PETSc.IntType)[:, None] for own in (rows, columns))
    matrix.setValuesRCV(*indices, np.ones((len(rows), 1)))
    matrix.assemble()
    return matrix
