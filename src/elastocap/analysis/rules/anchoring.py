"""Hold a pattern in place once it has formed in a uniform periodic cell.

It could slide at no cost but the mesh's, which leaves the tangent singular and its signs arbitrary.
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
# Of the modulus times the cell's section: a smaller reaction is rounding.
NO_FORCE = 1e-8
# An anchor stays while its harmonic has this share of the strongest.
FADED = 0.1

type Keys = Mapping[str, Any]
"""Those of an `Anchor`."""


class _Harmonic(NamedTuple):
    """The 3×3 `parts` are complex, with the angle at which each entry has its crest."""

    wavevector: Array
    parts: Array

    @property
    def sizes(self) -> Array:
        """Rounding, which varies with the ranks, must not choose among those that are alike."""
        return np.abs(self.parts).astype(np.float32)

    def anchor(self) -> Keys:
        entry = [*divmod(int(self.sizes.argmax()), 3)]
        phase = float(np.angle(self.parts[*entry]))
        return {"wavevector": self.wavevector.tolist(), "phase": phase, "entry": entry}


def _idle_points(model: Model) -> list[str]:
    """Return the names of the supports on one point that only keep the body from drifting."""
    restraints, mesh, state = model.restraints, model.mesh, model.system.loaded
    leaders, found = restraints.ties.of_leaders(model.nodes.x), []
    for support in restraints.supports:
        if not support.conditions or mesh.count(support.facets):
            continue
        points = parallel.joined(mesh.comm, leaders[support.nodes])
        others = [
            own for hold in restraints.supports if hold is not support for own in hold.conditions
        ]
        free = planes.across([own.direction for own in others])
        is_alone = all(
            np.allclose(free @ own.direction, own.direction) for own in support.conditions
        )
        if is_alone and np.ptp(points, axis=0).max() <= mesh.slack:
            force = np.linalg.norm(model.reactions()[support.name])
            found += [support.name] if force <= NO_FORCE * state.energy_unit / state.length else []
    return found


def _wavevectors(model: Model, shifts: Array) -> list[Array]:
    """Those along its uniform shifts that the cells resolve; one of each k and −k."""
    mesh = model.mesh
    if np.linalg.matrix_rank(shifts, mesh.slack) < len(shifts):
        return []
    reciprocal, counts = 2 * np.pi * np.linalg.pinv(shifts).T, []
    idle = _idle_points(model)
    for link, own in zip(model.restraints.links, reciprocal, strict=True):
        widest = max(mesh.comm.allgather(np.ptp(mesh.cell_nodes() @ own, axis=1).max()))
        counts.append(int(np.pi / widest) * is_uniform(model, link, idle))
    numbers = product(*(range(-count, count + 1) for count in counts))
    return [own @ reciprocal for own in numbers if own > (0,) * len(counts)]


def _harmonics(model: Model) -> list[_Harmonic]:
    """Of the loaded displacement's gradient, the strongest first. None without a pattern."""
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
    parts = np.array([2 * weights * np.exp(1j * x @ own) @ gradients for own in wavevectors])
    found = map(_Harmonic, wavevectors, mesh.comm.allreduce(parts).reshape(-1, 3, 3))
    return sorted(found, key=lambda own: -own.sizes.max())


def _anchors_for(harmonics: list[_Harmonic], present: Sequence[Keys]) -> list[Keys]:
    """One for each direction in which they can slide. The `present` ones come first."""
    least = max([LEAST_AMPLITUDE, *(FADED * own.sizes.max() for own in harmonics)])
    candidates = [
        keys
        for keys, own in product(present, harmonics)
        if np.allclose(keys["wavevector"], own.wavevector, rtol=1e-3, atol=0)
        and own.sizes[*keys["entry"]] > least
    ]
    candidates += [own.anchor() for own in harmonics if own.sizes.max() > least]
    anchors: list[Keys] = []
    for keys in candidates:
        if np.linalg.matrix_rank([own["wavevector"] for own in (*anchors, keys)]) > len(anchors):
            anchors.append(keys)
    return anchors


class Anchoring(Rule):
    """It looks at the first state, and at those past a critical point."""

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
