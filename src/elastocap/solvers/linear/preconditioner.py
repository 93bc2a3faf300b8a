"""This module builds a block triangular preconditioner for the tangent [[K, Bᵀ], [B, −C]].

K is the stiffness of the unknowns that minimise the energy, B holds the linearised constraints, and
−C is the diagonal block of their multipliers. The preconditioner first solves for the multipliers
with an approximation to their Schur complement B K⁻¹ Bᵀ + C. It then applies one multigrid cycle to
the forces that remain on the displacements.

For the pressures of a solid, the Schur complement is approximated by their mass matrix divided by
the local stiffness. That stiffness is read from the tangent, so it follows the material, the strain
and the surface tension. For the pressure of a liquid, the compliance is approximated by the work of
its forces in one cycle. Other scalar unknowns have their diagonal entry, plus the stiffness that
such a constraint gives them. Diffusive multipliers have a cycle of their own, and condensed fields
count as a part of K.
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
    """A Preconditioner approximates the inverse of the `tangent` for which it was built.

    PETSc options with the `prefix` change its multigrid cycle.

    Attributes:
        diagonal: The magnitudes of the diagonal entries of that tangent.
        compliance: An estimate of the diagonal of B K⁻¹ Bᵀ. It exists only with multipliers.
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
        """Renew the graded and the diffusive cycle for a new `tangent`, and keep the rest."""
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
        """Return an estimate of the diagonal of B K⁻¹ Bᵀ.

        K is first replaced by its diagonal. The result is then scaled by one factor, so that it
        predicts the work that random multipliers do in a multigrid cycle.
        """
        splitting, comm = self._splitting, self._splitting.comm
        flexibility = np.zeros(len(splitting.m))
        flexibility[: len(splitting.u)] = 1 / self.diagonal[splitting.u]
        estimate = _row_squares(self._coupling, np.sqrt(flexibility))
        estimate[estimate == 0] = 1.0  # Supports may hold all that a multiplier moves.
        if splitting.may_overshoot:  # Too large a compliance would hide the constraint from GMRES.
            return estimate
        noise = np.random.default_rng(comm.rank).normal(size=len(estimate))
        noise[splitting.blocks.is_scalar[splitting.p]] = 0.0
        measured = self._work_in_cycle(self._forces_of(noise / np.sqrt(estimate)))
        predicted = comm.allreduce(noise @ product(splitting.scaled_mass, noise))
        return np.asarray(estimate * measured / predicted) if predicted else estimate

    def _add_scalars(self) -> None:
        """Set the compliance of each scalar multiplier, such as a liquid's pressure, from one
        cycle.

        Such a pressure deforms the body smoothly, so the diagonal of K says nothing about its
        compliance. Its constraint may also be the only stiffness of an unknown such as a drop's
        angle, and is therefore added to the diagonal entries of those unknowns.
        """
        for unit in self._splitting.scalar_multipliers():
            forces = self._forces_of(unit)
            compliance = self._work_in_cycle(forces) or 1.0
            on_others = forces[len(self._splitting.c) :]
            self._others += on_others**2 / compliance
            compliance += self._splitting.comm.allreduce(on_others**2 @ (1 / self._others))
            self.compliance[unit > 0] = compliance

    def _forces_of(self, multipliers: Array) -> Array:
        """Return the forces Bᵀp that the `multipliers` p exert on the minimised unknowns."""
        return product(self._coupling, multipliers, transposed=True)

    def _work_in_cycle(self, forces: Array) -> float:
        """Estimate the work that `forces` do if only the displacements yield to them."""
        on_nodes = forces[: len(self._splitting.c)]
        return abs(float(self._splitting.comm.allreduce(on_nodes @ self._multigrid(on_nodes))))

    def cycle(self, forces: Array) -> Array:
        """Apply a positive definite approximation to K⁻¹, and leave the multipliers at zero."""
        x, c, others = np.zeros_like(forces), self._splitting.c, self._splitting.blocks.others
        x[c], x[others] = self._multigrid(forces[c]), forces[others] / self._others
        return x

    def __call__(self, forces: Array) -> Array:
        """Return the approximate solution for `forces`, including its multipliers."""
        splitting = self._splitting
        if not splitting.mixed:
            return self.cycle(forces)
        multipliers = -self._scale * splitting.solve_with_mass(self._scale * forces[splitting.p])
        if self._diffusive is not None:
            is_diffusive = splitting.is_diffusive
            multipliers[is_diffusive] = -self._diffusive.cycle(forces[splitting.p[is_diffusive]])
        remaining_forces = forces.copy()
        remaining_forces[splitting.m] -= self._forces_of(multipliers)
        x = self.cycle(remaining_forces)
        x[splitting.p] = multipliers
        return x

    def close(self) -> None:
        """Free the PETSc objects."""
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
    """Return the squared norms of a matrix's rows, after its columns have been scaled."""
    scaled, scales = matrix.copy(), matrix.createVecRight()
    scales.array[:] = column_scales
    scaled.diagonalScale(R=scales)
    squares = row_norms(scaled, 2)
    scaled.destroy()
    scales.destroy()
    return squares
