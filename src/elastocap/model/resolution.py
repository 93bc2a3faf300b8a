"""Whether the cells resolve a coefficient that varies: a finer quadrature must find the same."""

from collections.abc import Callable

import numpy as np

from elastocap.base import checks
from elastocap.discrete.integration import Domain
from elastocap.meshes.cells import Array

# The share of a coefficient's variation that the quadrature may get wrong.
TOLERANCE = 0.01

type Sampler = Callable[[], Array]
"""Gives the coefficient and the position (x, y, z) by entity and quadrature point."""


def _weights(domain: Domain, samples: Array) -> Array:
    radii = samples[..., 1] if domain.geometry == "axisymmetric" else 1.0
    return np.asarray(domain.sizes()[:, None] * domain.weights / domain.weights.sum() * radii)


def unresolved(domain: Domain, used: Sampler, fine: Domain, exact: Sampler) -> str | None:
    """What the forms, which see `used`, get wrong of the coefficient `exact`, if that matters."""
    comm, seen, samples = domain.mesh.comm, used(), exact()
    weights = _weights(fine, samples)
    values = np.nan_to_num(samples[..., 0], nan=0, posinf=0, neginf=0)
    # A narrow feature counts in full, however large the uniform part beneath it.
    size, total = comm.allreduce(np.array([weights.sum(), (weights * values).sum()]))
    mean = total / size
    true = (weights * (values - mean)).sum(axis=1)
    error = np.abs((_weights(domain, seen) * (seen[..., 0] - mean)).sum(axis=1) - true)
    variation = comm.allreduce((weights * np.abs(values - mean)).sum())
    missed = comm.allreduce(error.sum())
    if missed <= TOLERANCE * variation + 1e-9 * abs(total):
        return None
    worst: tuple[float, tuple[float, ...]] = (0.0, ())
    if len(error):
        entity = error.argmax()
        point = np.abs(values[entity] - mean).argmax()
        worst = (error[entity], tuple(samples[entity, point, 1 : 1 + domain.mesh.dim]))
    where = checks.position(max(comm.allgather(worst))[1])
    return f"near {where}, so its integral is wrong: refine the mesh there, or widen it"
