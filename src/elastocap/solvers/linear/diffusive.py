"""This module preconditions diffusive multipliers, such as the chemical potential of a gel.

In the tangent [[K, Bᵀ], [B, −C]], their Schur complement is B K⁻¹ Bᵀ + C. The first term is close
to a mass matrix. The multipliers' diagonal block C is a Laplacian times the time step, which may be
zero or very large. The sum of the mass matrix and C is a good approximation for any time step, and
it is inverted by a cycle of algebraic multigrid.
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
    """A DiffusiveSchur approximates the Schur complement of the diffusive multipliers.

    Its matrix is their block C, plus a mass matrix that is scaled to have the diagonal
    `compliance`. Its vectors hold those multipliers alone.
    """

    def __init__(self, splitting: Splitting, tangent: Any, compliance: Array) -> None:
        self._matrix = matrix = splitting.diffusive_mass()
        self._x, self._b = matrix.createVecs()
        self._x.array[:] = np.sqrt(compliance)
        matrix.diagonalScale(self._x, self._x)
        diagonal_block = splitting.part(tangent, "d", "d")
        matrix.axpy(-1.0, diagonal_block)
        diagonal_block.destroy()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._pc = pc = PETSc.PC().create(matrix.comm)
        pc.setOptionsPrefix(prefix := "mixed_fieldsplit_d_")
        pc.setOperators(matrix)
        with options.defaults({} if options.is_given(f"{prefix}pc_type") else _CYCLE, prefix):
            options.apply(pc)
            pc.apply(self._b, self._x)  # The inner levels read their options at first use.

    def cycle(self, right_side: Array) -> Array:
        """Apply one multigrid cycle, which approximates the inverse of the matrix."""
        self._b.array[:] = right_side
        self._pc.apply(self._b, self._x)
        return np.array(self._x.array_r)

    def inverse_lower_bound(self, right_side: Array) -> Array:
        """Return the result of two cycles, which as a quadratic form never exceeds the inverse.

        For the matrix S and any symmetric cycle W, S⁻¹ − (2W − WSW) is (S⁻¹ − W) S (S⁻¹ − W).
        """
        first = self.cycle(right_side)
        return np.asarray(first + self.cycle(right_side - product(self._matrix, first)))

    def close(self) -> None:
        """Free the PETSc objects."""
        for petsc_object in (self._pc, self._x, self._b, self._matrix):
            petsc_object.destroy()
