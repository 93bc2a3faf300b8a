"""This module condenses a tangent A onto the springs that hold its unstable modes.

The springs come from `counting.py`. With them as the columns of U, the small matrix (UᵀA⁻¹U)⁻¹ is
singular where A is, and has as many negative eigenvalues. On the displacements that stretch no
spring, A is positive definite, and Krylov methods converge quickly. Deflation therefore solves
directly in the span of A⁻¹U, and leaves only the rest to GMRES.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from elastocap.solvers.system import Array


class Deflation(NamedTuple):
    """A Deflation holds the springs of the unstable modes and one shape for each, as rows.

    Each of the `shapes` makes the energy stationary among the displacements that stretch its own
    spring by one unit and the other `springs` not at all.
    """

    springs: Array
    shapes: Array

    @classmethod
    def from_responses(cls, comm: Any, springs: Array, responses: Array) -> "Deflation":
        """Return the deflation for `springs`, given the displacements that they cause as forces."""
        return cls(springs, np.linalg.solve(comm.allreduce(responses @ springs.T), responses))


class ProjectedTangent:
    """A ProjectedTangent is the Galerkin projection of the tangent onto the span of `shapes`.

    `multiply` applies the whole tangent, and `stiffnesses` are the eigenvalues of the projection.
    """

    def __init__(self, comm: Any, multiply: Callable[[Array], Array], shapes: Array) -> None:
        self._comm, self._shapes = comm, shapes
        self._forces = np.array([multiply(shape) for shape in shapes])
        stiffness = comm.bcast(comm.allreduce(shapes @ self._forces.T))
        self.stiffnesses: Array = np.linalg.eigvalsh(stiffness)
        self._flexibility = np.linalg.pinv(stiffness)

    def remainder(self, forces: Array) -> Array:
        """Return the residual of `forces` after a solve within the span of the shapes."""
        amplitudes = self._flexibility @ self._comm.allreduce(self._shapes @ forces)
        return np.asarray(forces - amplitudes @ self._forces)

    def corrected(self, x: Array, forces: Array) -> Array:
        """Correct an approximate solution `x` so that its residual does no work on the shapes."""
        imbalance = self._comm.allreduce(self._shapes @ forces - self._forces @ x)
        return np.asarray(x + self._flexibility @ imbalance @ self._shapes)
