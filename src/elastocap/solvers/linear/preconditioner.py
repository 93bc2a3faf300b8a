"""An approximate inverse of the tangent [[K, Bᵀ], [B, −C]]: multipliers first, then multigrid.

The multipliers' Schur complement B K⁻¹ Bᵀ + C is close to their mass matrix over the stiffness.
That stiffness is read off the tangent, so it follows any material, strain and tension.
Multipliers that diffuse have a cycle of their own, and condensed fields count as a part of K.
"""

from typing import Any

import numpy as np

from elastocap.solvers.linear.base import product, row_norms
from elastocap.solvers.linear.diffusive import DiffusiveSchur
from elastocap.solvers.linear.graded import GradedCycle
from elastocap.solvers.linear.multigrid import Multigrid
from elastocap.solvers.linear.splitting import Splitting
from elastocap.solvers.system import Array


class Preconditioner:
    """For the `tangent` as it is now, whose diagonal has the magnitudes `diagonal`.

    `compliance` is about the diagonal of B K⁻¹ Bᵀ.
    """

    def __init__(self, splitting: Splitting, tangent: Any, diagonal: Array, prefix: str) -> None:
        self._splitting, self.diagonal = splitting, diagonal
        self._others = diagonal[splitting.blocks.others]
        self._multigrid = _cycle_for(splitting, tangent, prefix)
        self._diffusive: DiffusiveSchur | None = None
        if splitting.mixed:
            self._coupling = splitting.part(tangent, "p", "m")
            self.compliance = self._compliance()
            self._add_scalars()
            self._scale = 1 / np.sqrt(self.compliance + diagonal[splitting.p])
        self._update_diffusive(tangent)

    def update(self, tangent: Any) -> None:
        """Renew for another `tangent` the parts that cannot be kept as multigrid can."""
        if isinstance(self._multigrid, GradedCycle):
            self._multigrid.update(tangent)
        self._update_diffusive(tangent)

    def _update_diffusive(self, tangent: Any) -> None:
        """Build the cycle of the diffusive multipliers, whose block changes with the time step."""
        if self._diffusive is not None:
            self._diffusive.close()
        if self._splitting.diffuses:
            compliance = self.compliance[self._splitting.is_diffusive]
            self._diffusive = DiffusiveSchur(self._splitting, tangent, compliance)

    def _compliance(self) -> Array:
        """Its pattern comes from K's diagonal, and its size from a cycle for random multipliers."""
        splitting, comm = self._splitting, self._splitting.comm
        flexibility = np.zeros(len(splitting.m))
        flexibility[: len(splitting.u)] = 1 / self.diagonal[splitting.u]
        pattern = _row_squares(self._coupling, np.sqrt(flexibility))
        pattern[pattern == 0] = 1.0  # Supports may hold all that a multiplier moves.
        if splitting.may_overshoot:  # Too large a compliance would hide the constraint from GMRES.
            return pattern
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
            on_others = forces[len(self._splitting.c) :]
            self._others += on_others**2 / compliance
            compliance += self._splitting.comm.allreduce(on_others**2 @ (1 / self._others))
            self.compliance[unit > 0] = compliance

    def _forces_of(self, multipliers: Array) -> Array:
        return product(self._coupling, multipliers, transposed=True)

    def _yielding(self, forces: Array) -> float:
        """About the work of `forces` on the minimised unknowns, if only the displacements yield."""
        on_nodes = forces[: len(self._splitting.c)]
        return abs(float(self._splitting.comm.allreduce(on_nodes @ self._multigrid(on_nodes))))

    def cycle(self, forces: Array) -> Array:
        """About K⁻¹, which is positive definite. The multipliers are left at zero."""
        x, c, others = np.zeros_like(forces), self._splitting.c, self._splitting.blocks.others
        x[c], x[others] = self._multigrid(forces[c]), forces[others] / self._others
        return x

    def __call__(self, forces: Array) -> Array:
        splitting = self._splitting
        if not splitting.mixed:
            return self.cycle(forces)
        multipliers = -self._scale * splitting.without_overlap(self._scale * forces[splitting.p])
        if self._diffusive is not None:
            chosen = splitting.is_diffusive
            multipliers[chosen] = -self._diffusive.cycle(forces[splitting.p[chosen]])
        rest = forces.copy()
        rest[splitting.m] -= self._forces_of(multipliers)
        x = self.cycle(rest)
        x[splitting.p] = multipliers
        return x

    def close(self) -> None:
        self._multigrid.close()
        if self._diffusive is not None:
            self._diffusive.close()
        if self._splitting.mixed:
            self._coupling.destroy()


def _cycle_for(splitting: Splitting, tangent: Any, prefix: str) -> Multigrid | GradedCycle:
    """Return an approximate inverse of the block of the displacements and any condensed fields."""
    if splitting.condenses:
        return GradedCycle(splitting, tangent, prefix)
    stiffness, near_null = splitting.part(tangent, "u", "u"), splitting.blocks.near_null()
    return Multigrid(stiffness, splitting.interpolation, near_null, prefix)


def _row_squares(matrix: Any, column_scales: Array) -> Array:
    """The squared norms of the rows, after scaling the columns."""
    scaled, scales = matrix.copy(), matrix.createVecRight()
    scales.array[:] = column_scales
    scaled.diagonalScale(R=scales)
    squares = row_norms(scaled, 2)
    scaled.destroy()
    scales.destroy()
    return squares
