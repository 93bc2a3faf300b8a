"""This module splits the tangent into the blocks that the iterative solver treats separately."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.solvers.system import Array, Operator


class Splitting:
    """A Splitting holds the index sets and matrices that all tangents of an operator share.

    Attributes:
        u: The indices of this rank's displacements.
        e: The indices of the condensed fields, which are eliminated exactly.
        c: The indices `u` followed by `e`. One multigrid cycle acts on these.
        m: The indices `c` followed by those of the other unknowns that minimise the energy.
        p: The indices of the multipliers that are not condensed.
        is_diffusive: A mask of the diffusive multipliers among `p`. Their set has the name "d".
        mixed: Whether any rank has multipliers that are not condensed.
        diffuses: Whether any rank has diffusive multipliers.
        condenses: Whether any rank has condensed fields.
        may_overshoot: Whether the cycle's response to some forces may far exceed the true one.
            Without its diffusive multipliers a stable body may be singular, and so may the exact
            factors of the condensed fields.
        condensed_multipliers: The number of multipliers among the condensed fields, on all ranks.
        interpolation: The matrix that interpolates from linear cells, or None if they are linear.
        scaled_mass: The mass matrix of the multipliers `p`, with a unit diagonal, or None.
    """

    def __init__(self, operator: Operator) -> None:
        self.comm, self.blocks = comm, blocks = operator.comm, operator.blocks()
        self.u, self.e, self.p = blocks.displacements.ravel(), blocks.condensed, blocks.multipliers
        self.c = np.append(self.u, self.e)
        self.m = np.append(self.c, blocks.others)
        self.is_diffusive = blocks.is_diffusive[self.p]
        parts = {"u": self.u, "e": self.e, "c": self.c, "m": self.m, "p": self.p}
        parts["d"] = self.p[self.is_diffusive]
        self.mixed, self.diffuses, self.condenses = (
            bool(comm.allreduce(len(parts[name]))) for name in "pde"
        )
        self.may_overshoot = self.diffuses or self.condenses
        self.condensed_multipliers = int(
            comm.allreduce(np.count_nonzero(operator.multiplier_mass[self.e]))
        )
        start = comm.exscan(len(operator.mass)) or 0
        self._sets = {name: _index_set(comm, start + part) for name, part in parts.items()}
        self._sets["u"].setBlockSize(blocks.displacements.shape[1])
        self.interpolation = self.blocks.interpolation()
        self.scaled_mass = self._mass_solver = None
        if self.mixed:
            self.scaled_mass = _with_unit_diagonal(self.blocks.multiplier_mass())
            self._mass_solver = _incomplete_factors(self.scaled_mass)

    def part(self, tangent: Any, rows: str, columns: str) -> Any:
        """Return a copy of the block whose `rows` and `columns` are the sets with these names."""
        return tangent.createSubMatrix(self._sets[rows], self._sets[columns])

    def diffusive_mass(self) -> Any:
        """Return a copy of the diffusive multipliers' mass matrix, which has a unit diagonal."""
        assert self.scaled_mass is not None
        first_row = self.scaled_mass.getOwnershipRange()[0]
        diffusive_rows = _index_set(self.comm, first_row + np.flatnonzero(self.is_diffusive))
        matrix = self.scaled_mass.createSubMatrix(diffusive_rows, diffusive_rows)
        diffusive_rows.destroy()
        return matrix

    def scalar_multipliers(self) -> Iterator[Array]:
        """Yield a unit vector among the multipliers for each one that belongs to no node.

        Every rank yields its part of every vector, so the caller may communicate in the loop.
        """
        local_indices = np.flatnonzero(self.blocks.is_scalar[self.p])
        for rank, indices in enumerate(self.comm.allgather(local_indices)):
            for index in indices:
                yield (np.arange(len(self.p)) == index) * float(rank == self.comm.rank)

    def solve_with_mass(self, right_side: Array) -> Array:
        """Solve approximately with the multipliers' mass matrix, which has a unit diagonal."""
        assert self.scaled_mass is not None and self._mass_solver is not None
        x, b = self.scaled_mass.createVecs()
        b.array[:] = right_side
        self._mass_solver.apply(b, x)
        values = np.array(x.array_r)
        x.destroy()
        b.destroy()
        return values

    def close(self) -> None:
        """Free the PETSc objects."""
        petsc_objects = [
            *self._sets.values(),
            self.interpolation,
            self.scaled_mass,
            self._mass_solver,
        ]
        for petsc_object in petsc_objects:
            if petsc_object is not None:
                petsc_object.destroy()


def _index_set(comm: Any, indices: Array) -> Any:
    return PETSc.IS().createGeneral(indices.astype(PETSc.IntType), comm)


def _with_unit_diagonal(matrix: Any) -> Any:
    """Scale a matrix symmetrically and in place to a unit diagonal, and return it."""
    scales = matrix.getDiagonal()
    scales.sqrtabs()
    scales.reciprocal()
    matrix.diagonalScale(scales, scales)
    scales.destroy()
    return matrix


def _incomplete_factors(matrix: Any) -> Any:
    """Return a block Jacobi preconditioner, with incomplete factors of each rank's block."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix("mixed_fieldsplit_p_")
    pc.setOperators(matrix)
    pc.setType("bjacobi")
    pc.setFromOptions()
    pc.setUp()
    return pc
