"""This module factorises a small block of the tangent, for use within the iterative solver."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.linear.direct import WORKSPACE_ERRORS
from elastocap.solvers.system import Array

# These margins over MUMPS's estimate of its memory, in per cent, are tried in turn. Zeros on the
# diagonal delay pivots, which takes more memory.
_WORKSPACES = (100, 400, 1600, 6400)


class Factors:
    """Factors holds the LDLᵀ factorisation of a symmetric matrix, which may be indefinite.

    Attributes:
        negative: The number of the matrix's negative eigenvalues.

    Raises:
        LinearSolveFailed: If the matrix is singular, or its factors do not fit in memory.
    """

    def __init__(self, matrix: Any) -> None:
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        for workspace in _WORKSPACES:
            self._pc = pc = PETSc.PC().create(matrix.comm)
            pc.setOptionsPrefix("block_")
            pc.setOperators(matrix)
            pc.setType("cholesky")
            pc.setFactorSolverType("mumps")
            pc.setFactorSetUpSolverType()
            factor = pc.getFactorMatrix()
            factor.setMumpsIcntl(13, 1)  # ScaLAPACK would not count the root's pivots.
            factor.setMumpsIcntl(14, workspace)
            pc.setUp()
            if (status := factor.getMumpsInfog(1)) >= 0:
                self.negative = int(factor.getMumpsInfog(12))
                self._x, self._b = matrix.createVecs()
                return
            pc.destroy()
            if status not in WORKSPACE_ERRORS:
                break
        raise LinearSolveFailed(f"MUMPS failed on a block of the tangent with error {status}")

    def __call__(self, forces: Array) -> Array:
        """Return the solution for the right-hand side `forces`."""
        self._b.array[:] = forces
        self._pc.apply(self._b, self._x)
        return np.array(self._x.array_r)

    def close(self) -> None:
        """Free the PETSc objects."""
        for petsc_object in (self._pc, self._x, self._b):
            petsc_object.destroy()
