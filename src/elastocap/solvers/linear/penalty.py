"""This module replaces the multipliers by a penalty, so that unstable modes can be counted.

Conjugate gradients need a matrix that acts only on the unknowns u that minimise the energy. In the
tangent [[K, Bᵀ], [B, −C]], the multipliers are therefore set to p = W B u, which gives the matrix K
+ BᵀWB. With W ≤ C⁻¹, this is never stiffer than the tangent with its true multipliers.
"""

from typing import Any

from elastocap.solvers.linear.base import LinearSolveFailed, product, row_norms
from elastocap.solvers.linear.diffusive import DiffusiveSchur
from elastocap.solvers.linear.factors import Factors
from elastocap.solvers.linear.preconditioner import Preconditioner
from elastocap.solvers.linear.splitting import Splitting
from elastocap.solvers.system import Array


class Penalty:
    """A Penalty computes the multipliers p = W B u from the violation B u of their constraints.

    For a pressure, B u is the change of volume. W is diagonal, except for diffusive multipliers.
    Condensed fields need no penalty, and take their exact values.
    """

    def __init__(self, splitting: Splitting, tangent: Any, preconditioner: Preconditioner) -> None:
        self._splitting, self._tangent = splitting, tangent
        self._diffusive: dict[float, DiffusiveSchur] = {}
        if splitting.condenses:
            self._factors = _condensed_factors(splitting, tangent)
            self._definition = splitting.part(tangent, "e", "m")
        if splitting.mixed:
            self._coupling, diagonal_block = (
                splitting.part(tangent, "p", columns) for columns in "mp"
            )
            self._bound, self._compliance = row_norms(diagonal_block, 1), preconditioner.compliance
            diagonal_block.destroy()

    def with_multipliers(self, strength: float, x: Array) -> Array:
        """Return a copy of `x` with the multipliers and condensed fields filled in.

        These must be zero in `x`. The penalty's `strength` is relative to the stiffness with which
        the body itself resists a violation of the constraint.
        """
        splitting, x = self._splitting, x.copy()
        if splitting.condenses:
            x[splitting.e] -= self._factors(product(self._definition, x[splitting.m]))
        if splitting.mixed:
            violation = product(self._coupling, x[splitting.m])
            multipliers = violation / (self._bound + self._compliance / strength)
            if splitting.diffuses:
                is_diffusive = splitting.is_diffusive
                multipliers[is_diffusive] = self._schur(strength).inverse_lower_bound(
                    violation[is_diffusive]
                )
            x[splitting.p] = multipliers
        return x

    def _schur(self, strength: float) -> DiffusiveSchur:
        """Return the matrix whose inverse is the penalty of the diffusive multipliers."""
        if strength not in self._diffusive:
            compliance = self._compliance[self._splitting.is_diffusive] / strength
            self._diffusive[strength] = DiffusiveSchur(self._splitting, self._tangent, compliance)
        return self._diffusive[strength]

    def close(self) -> None:
        """Free the PETSc objects."""
        for schur in self._diffusive.values():
            schur.close()
        if self._splitting.condenses:
            self._factors.close()
            self._definition.destroy()
        if self._splitting.mixed:
            self._coupling.destroy()


def _condensed_factors(splitting: Splitting, tangent: Any) -> Factors:
    """Return the factors of the condensed fields' diagonal block.

    Raise `LinearSolveFailed` unless the block has one negative eigenvalue for each multiplier,
    because its elimination could otherwise hide an unstable mode.
    """
    block = splitting.part(tangent, "e", "e")
    try:
        factors = Factors(block)
    finally:
        block.destroy()
    if factors.negative != splitting.condensed_multipliers:
        factors.close()
        raise LinearSolveFailed
    return factors
