"""This module solves with the tangent plus an unsymmetric remainder, such as that of friction.

With the tangent K and the remainder N, GMRES solves (I + K⁻¹N) x = K⁻¹b. Each iteration costs one
solve with K. Few are needed, because N only couples the tractions within a contact to each other.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


def gmres(
    comm: Any, operator: Callable[[Array], Array], right_side: Array, tolerance: float
) -> Array | None:
    """Return the x for which `operator`(x) is `right_side`, or None if GMRES does not converge.

    The `tolerance` is relative to x, which may be thousands of times smaller than the right side.
    PETSc's GMRES is not used, because the operator itself solves and may raise an exception.
    """
    if not (size := np.sqrt(comm.allreduce(right_side @ right_side))):
        return right_side
    basis, most = right_side[None] / size, SETTINGS.remainder_iterations
    hessenberg, first = np.zeros((most + 1, most)), size * np.eye(most + 1)[0]
    for count in range(1, most + 1):
        vector = operator(basis[-1])
        for _ in range(2):  # Once would not keep the basis orthogonal.
            hessenberg[:count, count - 1] += (overlaps := comm.allreduce(basis @ vector))
            vector = vector - overlaps @ basis
        hessenberg[count, count - 1] = length = np.sqrt(comm.allreduce(vector @ vector))
        if not np.isfinite(length):
            return None
        matrix, target = hessenberg[: count + 1, :count], first[: count + 1]
        weights = np.linalg.lstsq(matrix, target)[0]
        if np.linalg.norm(matrix @ weights - target) <= tolerance * np.linalg.norm(weights):
            return np.asarray(weights @ basis)
        if not length:
            return None
        basis = np.vstack([basis, vector / length])
    return None
