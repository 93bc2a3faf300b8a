"""Springs that hold the unstable modes of a tangent A, and A as seen from them.

With the springs as the columns of U, the small matrix (UᵀA⁻¹U)⁻¹ is singular where A is, and has
as many negative eigenvalues. The rest of A, which stretches no spring, is easy on Krylov methods.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from elastocap.solvers.system import Array


class Deflation(NamedTuple):
    """Each row of `shapes` stretches one of the `springs` by a unit, at stationary energy."""

    springs: Array
    shapes: Array

    @classmethod
    def from_responses(cls, comm: Any, springs: Array, responses: Array) -> "Deflation":
        """`responses` are the displacements under the springs as forces."""
        return cls(springs, np.linalg.solve(comm.allreduce(responses @ springs.T), responses))


class Condensed:
    """The tangent that `multiply` applies, within the span of `shapes`."""

    def __init__(self, comm: Any, multiply: Callable[[Array], Array], shapes: Array) -> None:
        self._comm, self._shapes = comm, shapes
        self._forces = np.array([multiply(shape) for shape in shapes])
        stiffness = comm.bcast(comm.allreduce(shapes @ self._forces.T))
        self.stiffnesses: Array = np.linalg.eigvalsh(stiffness)
        self._flexibility = np.linalg.pinv(stiffness)

    def remainder(self, forces: Array) -> Array:
        """What the response to `forces` within the span leaves of them."""
        amplitudes = self._flexibility @ self._comm.allreduce(self._shapes @ forces)
        return np.asarray(forces - amplitudes @ self._forces)

    def corrected(self, x: Array, forces: Array) -> Array:
        """An approximate response `x` to `forces`, with the shapes in balance."""
        imbalance = self._comm.allreduce(self._shapes @ forces - self._forces @ x)
        return np.asarray(x + self._flexibility @ imbalance @ self._shapes)
