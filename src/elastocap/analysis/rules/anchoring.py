"""This module holds a pattern in place once it has formed in a uniform periodic cell.

Such a pattern can slide along the cell at no cost in energy, apart from the error of the mesh. That
leaves the tangent singular, and the signs of its least eigenvalues arbitrary. So the displacement
gradient is expanded in a Fourier series, and an anchor fixes the phase of the strongest harmonic.
There is one anchor for each direction in which the pattern can slide.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import ufl

from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Accept, Rule, Verdict
from elastocap.base import parallel
from elastocap.discrete.integration.domains import Domain
from elastocap.forms import planes
from elastocap.forms.kinematics import embed
from elastocap.meshes.cells import Array
from elastocap.model.model import Model
from elastocap.model.uniformity import is_uniform
from elastocap.solutions.discretisation import Solution
from elastocap.solvers.continuation.critical_points.critical import Critical

# A harmonic with less strain in the mean may be the error of the cells or of their quadrature.
LEAST_AMPLITUDE = 3e-4
# A reaction below this share of the modulus times the periodic cell's section is a rounding error.
NO_FORCE = 1e-8
# An anchor stays while its harmonic has this share of the strongest harmonic's amplitude.
FADED = 0.1

type Keys = Mapping[str, Any]
"""This type holds the keyword arguments of an `Anchor`."""


class _Harmonic(NamedTuple):
    """A harmonic is the Fourier component of the displacement gradient at one `wavevector`.

    The 3×3 `parts` are complex amplitudes. Their angles are the phases at which the entries of the
    gradient have their crests.
    """

    wavevector: Array
    parts: Array

    @property
    def sizes(self) -> Array:
        """Return the magnitudes of the amplitudes, in single precision.

        Rounding errors vary with the number of ranks, and must not decide among equal amplitudes.
        """
        return np.abs(self.parts).astype(np.float32)

    def anchor(self) -> Keys:
        """Return the keys of the anchor that fixes the phase of the largest entry."""
        entry = [*divmod(int(self.sizes.argmax()), 3)]
        phase = float(np.angle(self.parts[*entry]))
        return {"wavevector": self.wavevector.tolist(), "phase": phase, "entry": entry}


def _unloaded_point_supports(model: Model) -> list[str]:
    """Return the names of the supports on one point that only keep the body from drifting."""
    restraints, mesh, state = model.restraints, model.mesh, model.system.loaded
    leaders, names = restraints.ties.values_at_leaders(model.nodes.x), []
    for support in restraints.supports:
        if not support.conditions or mesh.count(support.facets):
            continue
        points = parallel.joined(mesh.comm, leaders[support.nodes])
        others = [
            condition
            for other in restraints.supports
            if other is not support
            for condition in other.conditions
        ]
        free = planes.across([condition.direction for condition in others])
        is_alone = all(
            np.allclose(free @ condition.direction, condition.direction)
            for condition in support.conditions
        )
        if is_alone and np.ptp(points, axis=0).max() <= mesh.slack:
            force = np.linalg.norm(model.reactions()[support.name])
            names += [support.name] if force <= NO_FORCE * state.energy_unit / state.length else []
    return names


def _wavevectors(model: Model, shifts: Array) -> list[Array]:
    """Return the wavevectors that the mesh resolves, along the shifts where the model is uniform.

    `shifts` has a row for each periodic support. Only one of k and −k is listed.
    """
    mesh = model.mesh
    if np.linalg.matrix_rank(shifts, mesh.slack) < len(shifts):
        return []
    reciprocal, counts = 2 * np.pi * np.linalg.pinv(shifts).T, []
    idle = _unloaded_point_supports(model)
    for link, basis_vector in zip(model.restraints.links, reciprocal, strict=True):
        widest = max(mesh.comm.allgather(np.ptp(mesh.cell_nodes() @ basis_vector, axis=1).max()))
        counts.append(int(np.pi / widest) * is_uniform(model, link, idle))
    orders = product(*(range(-count, count + 1) for count in counts))
    return [order @ reciprocal for order in orders if order > (0,) * len(counts)]


def _harmonics(model: Model) -> list[_Harmonic]:
    """Return the harmonics of the loaded state, the strongest first, or none without a pattern."""
    mesh, state = model.mesh, model.system.loaded
    shifts = np.array([link.shift for link in model.restraints.links])
    if not (wavevectors := _wavevectors(model, shifts)):
        return []
    body = Domain(mesh, "cells", mesh.select(None, "cells"), model.degree, model.geometry)
    volume = abs(ufl.JacobianDeterminant(mesh.dolfinx)) * body.weight
    entries = [state.motion.gradient[index] for index in np.ndindex(3, 3)]
    samples = body.sampler(ufl.as_vector([volume, *embed(body.x), *entries]))()
    weights = (samples[..., 0] * body.weights).ravel()
    weights /= mesh.comm.allreduce(weights.sum())
    x, gradients = samples[..., 1:4].reshape(-1, 3), samples[..., 4:].reshape(-1, 9)
    along = gradients.reshape(-1, 3, 3) @ np.linalg.pinv(shifts) @ shifts
    mean = mesh.comm.allreduce(np.tensordot(weights, along, 1))
    if state.largest(along - mean) < LEAST_AMPLITUDE:
        return []
    parts = np.array([2 * weights * np.exp(1j * x @ k) @ gradients for k in wavevectors])
    harmonics = map(_Harmonic, wavevectors, mesh.comm.allreduce(parts).reshape(-1, 3, 3))
    return sorted(harmonics, key=lambda harmonic: -harmonic.sizes.max())


def _anchors_for(harmonics: list[_Harmonic], present: Sequence[Keys]) -> list[Keys]:
    """Return one anchor for each independent direction in which the harmonics can slide.

    The `present` anchors are preferred, as long as their harmonics have not faded.
    """
    least = max([LEAST_AMPLITUDE, *(FADED * harmonic.sizes.max() for harmonic in harmonics)])
    candidates = [
        keys
        for keys, harmonic in product(present, harmonics)
        if np.allclose(keys["wavevector"], harmonic.wavevector, rtol=1e-3, atol=0)
        and harmonic.sizes[*keys["entry"]] > least
    ]
    candidates += [harmonic.anchor() for harmonic in harmonics if harmonic.sizes.max() > least]
    anchors: list[Keys] = []
    for keys in candidates:
        if np.linalg.matrix_rank([anchor["wavevector"] for anchor in (*anchors, keys)]) > len(
            anchors
        ):
            anchors.append(keys)
    return anchors


class Anchoring(Rule):
    """This rule solves a state again with anchors, if it has a pattern that could slide.

    It examines the first state, the states past a critical point, and those that have anchors.
    """

    def __init__(self, pool: DiscretisationPool) -> None:
        self._pool = pool
        self._has_begun = self._has_branched = False

    def judge_critical_point(self, solution: Solution, critical: Critical) -> Verdict:
        self._has_branched |= critical.family is None
        return Accept(solution)

    def judge_state(self, solution: Solution) -> Verdict:
        variant = solution.discretisation.variant
        is_first, self._has_begun = not self._has_begun, True
        if not (is_first or self._has_branched or variant.anchors):
            return Accept(solution)
        solution.load()
        anchors = _anchors_for(_harmonics(solution.discretisation.model), variant.anchors)
        if anchors == list(variant.anchors):
            return Accept(solution)
        anchored = self._pool.build(replace(variant, anchors=anchors))
        return Accept(solution.solved_in(anchored) or solution)
