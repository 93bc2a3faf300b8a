"""Stand-ins for the multipliers, with which the tangent acts on the minimised unknowns alone."""

from typing import Any

from elastocap.solvers.linear.base import LinearSolveFailed, product, row_norms
from elastocap.solvers.linear.diffusive import DiffusiveSchur
from elastocap.solvers.linear.factors import Factors
from elastocap.solvers.linear.preconditioner import Preconditioner
from elastocap.solvers.linear.splitting import Splitting
from elastocap.solvers.system import Array


class Penalty:
    """Multipliers that grow with the change of volume, and so stand in for the constraint.

    They are p = W B u with W ≤ C⁻¹, so that K + BᵀWB is never the stiffer. W is diagonal, except
    for multipliers that diffuse. Condensed fields need no stand-in, and take their exact values.
    """

    def __init__(self, splitting: Splitting, tangent: Any, preconditioner: Preconditioner) -> None:
        self._splitting, self._tangent = splitting, tangent
        self._diffusive: dict[float, DiffusiveSchur] = {}
        if splitting.condenses:
            self._factors = _condensed_factors(splitting, tangent)
            self._definition = splitting.part(tangent, "e", "m")
        if splitting.mixed:
            self._coupling, own = (splitting.part(tangent, "p", columns) for columns in "mp")
            self._bound, self._compliance = row_norms(own, 1), preconditioner.compliance
            own.destroy()

    def with_multipliers(self, strength: float, x: Array) -> Array:
        """Return the minimised unknowns `x` with the other fields, for a penalty's `strength`."""
        splitting, x = self._splitting, x.copy()
        if splitting.condenses:
            x[splitting.e] -= self._factors(product(self._definition, x[splitting.m]))
        if splitting.mixed:
            swelling = product(self._coupling, x[splitting.m])
            multipliers = swelling / (self._bound + self._compliance / strength)
            if splitting.diffuses:
                chosen = splitting.is_diffusive
                multipliers[chosen] = self._schur(strength).from_below(swelling[chosen])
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
    """Return the factors of the condensed fields' block, if eliminating it hides no mode."""
    block = splitting.part(tangent, "e", "e")
    try:
        factors = Factors(block)
    finally:
        block.destroy()
    if factors.negative != splitting.condensed_multipliers:
        factors.close()
        raise LinearSolveFailed
    return factors
