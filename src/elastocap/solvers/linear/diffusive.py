"""The Schur complement of multipliers that diffuse, and a multigrid cycle for it.

It is B K⁻¹ Bᵀ + C, of which the first part is close to a mass matrix. The multipliers' own block C
is a Laplacian times the time step, which may be zero or vast. The sum holds for any step.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.solvers import options
from elastocap.solvers.linear.base import product
from elastocap.solvers.linear.splitting import Splitting
from elastocap.solvers.system import Array

_CYCLE = {
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 500,
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 3,
    "mg_levels_pc_type": "jacobi",
}


class DiffusiveSchur:
    """The diffusive multipliers' own block, plus a mass matrix with the diagonal `compliance`.

    Its vectors hold those multipliers alone.
    """

    def __init__(self, splitting: Splitting, tangent: Any, compliance: Array) -> None:
        self._matrix = matrix = splitting.diffusive_overlap()
        self._x, self._b = matrix.createVecs()
        self._x.array[:] = np.sqrt(compliance)
        matrix.diagonalScale(self._x, self._x)
        own = splitting.part(tangent, "d", "d")
        matrix.axpy(-1.0, own)
        own.destroy()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._pc = pc = PETSc.PC().create(matrix.comm)
        pc.setOptionsPrefix(prefix := "mixed_fieldsplit_d_")
        pc.setOperators(matrix)
        with options.defaults({} if options.is_given(f"{prefix}pc_type") else _CYCLE, prefix):
            options.apply(pc)
            pc.apply(self._b, self._x)  # The inner levels read their options at first use.

    def cycle(self, amounts: Array) -> Array:
        """Return about the inverse of the matrix times `amounts`."""
        self._b.array[:] = amounts
        self._pc.apply(self._b, self._x)
        return np.array(self._x.array_r)

    def from_below(self, amounts: Array) -> Array:
        """Return the result of two cycles, which as a quadratic form never exceeds the inverse.

        For the matrix S and any symmetric cycle W, S⁻¹ − (2W − WSW) is (S⁻¹ − W) S (S⁻¹ − W).
        """
        first = self.cycle(amounts)
        return np.asarray(first + self.cycle(amounts - product(self._matrix, first)))

    def close(self) -> None:
        """Free the PETSc objects."""
        for petsc_object in (self._pc, self._x, self._b, self._matrix):
            petsc_object.destroy()
