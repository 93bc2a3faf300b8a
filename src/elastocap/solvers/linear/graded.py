"""This module preconditions the displacements together with condensed fields, as in bending.

Condensed fields, such as a surface's curvature and bending moment, give the displacements on their
nodes a stiffness with derivatives of high order. Those displacements are called the interface, and
the others the interior. Multigrid cannot smooth the error on the interface, and its coarse basis
functions have kinks that are far too stiff there. It therefore solves only for the interior, with
the interface held fixed.

The interface and the condensed fields are solved for exactly, in a space that also contains those
basis functions of each multigrid level which touch the interface. This graded space is like a mesh
that coarsens away from the interface. It has only a few times as many unknowns as the interface,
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

# These fractions of the diagonal are tried in turn as shifts, until the displacements' stiffness is
# positive definite. The first is always needed, because the basis functions of different levels may
# be linearly dependent.
_SHIFTS = (1e-10, *np.logspace(-6, 4, 11))


class GradedCycle:
    """A GradedCycle approximately inverts the block of the displacements and condensed fields.

    It solves in the graded space, then in the interior, and then in the graded space again. It is
    symmetric, and positive definite for forces on the displacements alone. It solves the equations
    of the condensed fields exactly. PETSc options with the `prefix` change its multigrid cycle.
    """

    def __init__(self, splitting: Splitting, tangent: Any, prefix: str) -> None:
        self._splitting, blocks = splitting, splitting.blocks
        self._is_interior = ~blocks.is_interface.ravel()
        stiffness = splitting.part(tangent, "u", "u")
        # A random motion of the interface reveals the interior unknowns that are coupled to it.
        noise = np.random.default_rng(splitting.comm.rank).uniform(1, 2, len(splitting.u))
        interface_forces = self._is_interior * product(stiffness, noise * ~self._is_interior)
        interface_rows = stiffness.getOwnershipRange()[0] + np.flatnonzero(~self._is_interior)
        stiffness.zeroRowsColumns(interface_rows.astype(PETSc.IntType), 1.0)
        self._multigrid = Multigrid(stiffness, splitting.interpolation, blocks.near_null(), prefix)
        self._coarsenings = self._graded_space(interface_forces)
        self._block: Any = None
        self._factors: Factors | None = None
        try:
            self.update(tangent)
        except LinearSolveFailed:
            self.close()
            raise

    def _graded_space(self, interface_forces: Array) -> list[Any]:
        """Return matrices whose product has the graded space as its range, finest first.

        Each matrix keeps the basis functions that have been chosen so far, and interpolates the
        rest from the next coarser level. The product itself would be too dense to project with.
        `interface_forces` is nonzero at the interior displacements that are coupled to the
        interface.
        """
        comm, size, displacement_count = (
            self._splitting.comm,
            len(self._splitting.c),
            len(interface_forces),
        )
        interior, interface = map(np.flatnonzero, (self._is_interior, ~self._is_interior))
        kept = np.append(np.arange(displacement_count, size), interface)
        # This matrix places a level's unknowns among those of the present space.
        embedding = _ones(comm, (size, displacement_count), interior, interior)
        coarsenings = []
        for interpolation in self._multigrid.interpolations():
            interface_forces = product(interpolation, interface_forces, transposed=True)
            kept_columns, level_dofs = np.arange(len(kept)), np.arange(len(interface_forces))
            coarse_size = len(kept_columns) + len(level_dofs)
            selection = _ones(
                comm, (len(level_dofs), coarse_size), level_dofs, len(kept_columns) + level_dofs
            )
            embedded = embedding.matMult(interpolation)
            interpolated = embedded.matMult(selection)
            coarsenings.append(_ones(comm, (size, coarse_size), kept, kept_columns))
            coarsenings[-1].axpy(1.0, interpolated)
            for matrix in (embedding, selection, embedded, interpolated):
                matrix.destroy()
            embedding = _ones(
                comm, (coarse_size, len(level_dofs)), len(kept_columns) + level_dofs, level_dofs
            )
            kept, size = (
                np.append(kept_columns, len(kept_columns) + np.flatnonzero(interface_forces)),
                coarse_size,
            )
        embedding.destroy()
        return [*coarsenings, _ones(comm, (size, len(kept)), kept, np.arange(len(kept)))]

    def update(self, tangent: Any) -> None:
        """Project a new `tangent` onto the graded space, and factorise it.

        Old factors cannot be reused, because a slight rotation of a stiff interface changes the
        matrix by more than the stiffness of the whole body.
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
        """Factorise `matrix`, with its diagonal shifted until only multipliers give negative
        pivots.
        """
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
        """Return the approximate response to `forces` while the interface is held fixed."""
        x, count = np.zeros_like(forces), len(self._is_interior)
        x[:count] = self._is_interior * self._multigrid(self._is_interior * forces[:count])
        return x

    def __call__(self, forces: Array) -> Array:
        """Return the approximate response to `forces` on the displacements and condensed fields."""
        x = self._exact_part(forces)
        x += self._interior_part(forces - product(self._block, x))
        return np.asarray(x + self._exact_part(forces - product(self._block, x)))

    def _discard(self) -> None:
        """Free the block and the factors of the last tangent."""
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
    """Return a matrix with ones at these `rows` and `columns`.

    The `shape` and the indices are local to this rank.
    """
    matrix = PETSc.Mat().createAIJ([(int(size), None) for size in shape], nnz=(1, 0), comm=comm)
    rows = rows + matrix.getOwnershipRange()[0]
    columns = columns + matrix.getOwnershipRangeColumn()[0]
    indices = (index.astype(PETSc.IntType)[:, None] for index in (rows, columns))
    matrix.setValuesRCV(*indices, np.ones((len(rows), 1)))
    matrix.assemble()
    return matrix
