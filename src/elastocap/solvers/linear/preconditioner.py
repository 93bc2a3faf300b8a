"""An approximate inverse of the tangent [[K, Bᵀ], [B, −C]]: multipliers first, then multigrid.

The multipliers' Schur complement B K⁻¹ Bᵀ + C is close to their mass matrix over the stiffness.
That stiffness is read off the tangent, so it follows any material, strain and tension.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.solvers.linear.base import has_multipliers
from elastocap.solvers.linear.multigrid import Multigrid
from elastocap.solvers.system import Array, Operator


def product(matrix: Any, x: Array, transposed: bool = False) -> Array:
    right, left = matrix.createVecs()
    given, result = (left, right) if transposed else (right, left)
    given.array[:] = x
    (matrix.multTranspose if transposed else matrix.mult)(given, result)
    values = np.array(result.array_r)
    left.destroy()
    right.destroy()
    return values


class Splitting:
    """What stays the same for all tangents of an operator.

    `u` indexes its own displacements, `m` all minimised unknowns, and `p` the multipliers.
    """

    def __init__(self, operator: Operator) -> None:
        self.comm, self.blocks = operator.comm, operator.blocks()
        self.mixed = has_multipliers(operator)
        self.u, self.p = self.blocks.displacements.ravel(), self.blocks.multipliers
        self.m = np.append(self.u, self.blocks.others)
        start = self.comm.exscan(len(operator.mass)) or 0
        self._sets = {
            name: PETSc.IS().createGeneral((start + part).astype(PETSc.IntType), self.comm)
            for name, part in (("u", self.u), ("m", self.m), ("p", self.p))
        }
        self._sets["u"].setBlockSize(self.blocks.displacements.shape[1])
        self.interpolation = self.blocks.interpolation()
        self.overlap = self._overlap_solver = None
        if self.mixed:
            self.overlap = _with_unit_diagonal(self.blocks.multiplier_mass())
            self._overlap_solver = _incomplete_factors(self.overlap)

    def part(self, tangent: Any, rows: str, columns: str) -> Any:
        """A copy of a block. `rows` and `columns` are "u", "m" or "p"."""
        return tangent.createSubMatrix(self._sets[rows], self._sets[columns])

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


class Preconditioner:
    """For the `tangent` as it is now, whose diagonal has the magnitudes `diagonal`.

    `compliance` is about the diagonal of B K⁻¹ Bᵀ.
    """

    def __init__(self, splitting: Splitting, tangent: Any, diagonal: Array, prefix: str) -> None:
        self._splitting, self.diagonal = splitting, diagonal
        stiffness, near_null = splitting.part(tangent, "u", "u"), splitting.blocks.near_null()
        self._others = diagonal[splitting.blocks.others]
        self._multigrid = Multigrid(stiffness, splitting.interpolation, near_null, prefix)
        if splitting.mixed:
            self._coupling = splitting.part(tangent, "p", "m")
            self.compliance = self._compliance()
            self._add_scalars()
            self._scale = 1 / np.sqrt(self.compliance + diagonal[splitting.p])

    def _compliance(self) -> Array:
        """Its pattern comes from K's diagonal, and its size from a cycle for random multipliers."""
        splitting, comm = self._splitting, self._splitting.comm
        flexibility = np.append(1 / self.diagonal[splitting.u], 0 * self._others)
        pattern = _row_squares(self._coupling, np.sqrt(flexibility))
        pattern[pattern == 0] = 1.0  # Supports may hold all that a multiplier moves.
        noise = np.random.default_rng(comm.rank).normal(size=len(pattern))
        noise[splitting.blocks.is_scalar[splitting.p]] = 0.0
        measured = self._yielding(self._forces_of(noise / np.sqrt(pattern)))
        predicted = comm.allreduce(noise @ product(splitting.overlap, noise))
        return np.asarray(pattern * measured / predicted) if predicted else pattern

    def _add_scalars(self) -> None:
        """A liquid's pressure moves the body smoothly, of which the diagonal knows nothing.

        Its constraint may also be all the stiffness that an unknown such as a drop's angle has.
        """
        for unit in self._splitting.scalar_multipliers():
            forces = self._forces_of(unit)
            compliance = self._yielding(forces) or 1.0
            on_others = forces[len(self._splitting.u) :]
            self._others += on_others**2 / compliance
            compliance += self._splitting.comm.allreduce(on_others**2 @ (1 / self._others))
            self.compliance[unit > 0] = compliance

    def _forces_of(self, multipliers: Array) -> Array:
        return product(self._coupling, multipliers, transposed=True)

    def _yielding(self, forces: Array) -> float:
        """About the work of `forces` on the minimised unknowns, if only the displacements yield."""
        on_nodes = forces[: len(self._splitting.u)]
        return abs(float(self._splitting.comm.allreduce(on_nodes @ self._multigrid(on_nodes))))

    def cycle(self, forces: Array) -> Array:
        """About K⁻¹, which is positive definite. The multipliers are left at zero."""
        x, u, others = np.zeros_like(forces), self._splitting.u, self._splitting.blocks.others
        x[u], x[others] = self._multigrid(forces[u]), forces[others] / self._others
        return x

    def __call__(self, forces: Array) -> Array:
        splitting = self._splitting
        if not splitting.mixed:
            return self.cycle(forces)
        multipliers = -self._scale * splitting.without_overlap(self._scale * forces[splitting.p])
        rest = forces.copy()
        rest[splitting.m] -= self._forces_of(multipliers)
        x = self.cycle(rest)
        x[splitting.p] = multipliers
        return x

    def close(self) -> None:
        self._multigrid.close()
        if self._splitting.mixed:
            self._coupling.destroy()


class Penalty:
    """Multipliers that grow with the change of volume, and so stand in for the constraint.

    They are p = W B u, with a diagonal W ≤ C⁻¹, so that K + BᵀWB is never the stiffer.
    """

    def __init__(self, splitting: Splitting, tangent: Any, preconditioner: Preconditioner) -> None:
        self._splitting = splitting
        if splitting.mixed:
            self._coupling, own = (splitting.part(tangent, "p", columns) for columns in "mp")
            self._bound, self._compliance = _row_norms(own, 1), preconditioner.compliance
            own.destroy()

    def with_multipliers(self, strength: float, x: Array) -> Array:
        splitting, x = self._splitting, x.copy()
        if splitting.mixed:
            swelling = product(self._coupling, x[splitting.m])
            x[splitting.p] = swelling / (self._bound + self._compliance / strength)
        return x

    def close(self) -> None:
        if self._splitting.mixed:
            self._coupling.destroy()


def _row_norms(matrix: Any, power: int) -> Array:
    """The sums of the magnitudes in each row, to that `power`."""
    starts, _, values = matrix.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.bincount(rows, np.abs(values) ** power, len(starts) - 1)


def _row_squares(matrix: Any, column_scales: Array) -> Array:
    """The squared norms of the rows, after scaling the columns."""
    scaled, scales = matrix.copy(), matrix.createVecRight()
    scales.array[:] = column_scales
    scaled.diagonalScale(R=scales)
    squares = _row_norms(scaled, 2)
    scaled.destroy()
    scales.destroy()
    return squares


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
