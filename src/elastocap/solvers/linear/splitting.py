"""The blocks into which the iterative solver divides the tangents of an operator."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.solvers.system import Array, Operator


class Splitting:
    """The index sets and matrices that stay the same for all tangents of an operator.

    Attributes:
        u: The indices of this rank's displacements.
        e: Those of the condensed fields, which are eliminated exactly.
        c: Those of both, on which one cycle acts.
        m: Those followed by the other minimised unknowns.
        p: Those of the multipliers that are not condensed.
        is_diffusive: Which of these multipliers diffuse. Their set has the name "d".
        mixed: Whether any rank has multipliers that are not condensed.
        diffuses: Whether any has some that diffuse.
        condenses: Whether any has condensed fields.
        may_overshoot: Whether the cycle may answer some forces vastly more than the tangent does.
            Without its diffusive multipliers a stable body may be singular, and so may the exact
            factors of the condensed fields.
        condensed_multipliers: The number of multipliers among those fields, over all ranks.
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
        self.overlap = self._overlap_solver = None
        if self.mixed:
            self.overlap = _with_unit_diagonal(self.blocks.multiplier_mass())
            self._overlap_solver = _incomplete_factors(self.overlap)

    def part(self, tangent: Any, rows: str, columns: str) -> Any:
        """Return a copy of the block whose `rows` and `columns` are the sets with these names."""
        return tangent.createSubMatrix(self._sets[rows], self._sets[columns])

    def diffusive_overlap(self) -> Any:
        """Return a copy of the diffusive multipliers' mass matrix, which has a unit diagonal."""
        assert self.overlap is not None
        first = self.overlap.getOwnershipRange()[0]
        chosen = _index_set(self.comm, first + np.flatnonzero(self.is_diffusive))
        matrix = self.overlap.createSubMatrix(chosen, chosen)
        chosen.destroy()
        return matrix

    def scalar_multipliers(self) -> Iterator[Array]:
        """A unit vector of the multipliers for each that has no node."""
        own = np.flatnonzero(self.blocks.is_scalar[self.p])
        for rank, indices in enumerate(self.comm.allgather(own)):
            for index in indices:
                yield (np.arange(len(self.p)) == index) * float(rank == self.comm.rank)

    def without_overlap(self, amounts: Array) -> Array:
        """About the inverse of `overlap`, the multipliers' mass matrix with a unit diagonal."""
        assert self.overlap is not None and self._overlap_solver is not None
        x, b = self.overlap.createVecs()
        b.array[:] = amounts
        self._overlap_solver.apply(b, x)
        values = np.array(x.array_r)
        x.destroy()
        b.destroy()
        return values

    def close(self) -> None:
        held = [*self._sets.values(), self.interpolation, self.overlap, self._overlap_solver]
        for petsc_object in held:
            if petsc_object is not None:
                petsc_object.destroy()


def _index_set(comm: Any, indices: Array) -> Any:
    return PETSc.IS().createGeneral(indices.astype(PETSc.IntType), comm)


def _with_unit_diagonal(matrix: Any) -> Any:
    scales = matrix.getDiagonal()
    scales.sqrtabs()
    scales.reciprocal()
    matrix.diagonalScale(scales, scales)
    scales.destroy()
    return matrix


def _incomplete_factors(matrix: Any) -> Any:
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix("mixed_fieldsplit_p_")
    pc.setOperators(matrix)
    pc.setType("bjacobi")
    pc.setFromOptions()
    pc.setUp()
    return pc
