"""What a tolerance does not cover in a run, as far as that is known from the start."""

from typing import Any

import numpy as np

from elastocap.analysis.plan import Plan
from elastocap.analysis.stages import StabilityBoundary
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.selectors import Where
from elastocap.model.model import Model

# A rule is tried this share of the way from each corner to the centre.
INSET = 0.05


def limits_of_tolerance(model: Model, plan: Plan) -> list[str]:
    found = []
    for name, term in model.terms.items():
        rules = term.on if isinstance(term.on, list | tuple) else [term.on]
        kind = term.place.entities
        if kind != "lines" and any(_cuts(model.mesh, rule, kind) for rule in rules):
            found.append(
                f"the region of {name} ends within {kind} of the given mesh. It keeps whole ones "
                "as that adapts, which the errors leave out: put vertices where it ends"
            )
    if any(isinstance(stage, StabilityBoundary) for stage in plan.stages):
        found.append("a stability boundary keeps the mesh that has adapted to its first point")
    return found


def _cuts(mesh: Mesh, rule: Any, kind: str) -> bool:
    if not isinstance(rule, Where):
        return False
    corners = mesh.corners(mesh.select(None, kind), kind)
    points = corners + INSET * (corners.mean(axis=1, keepdims=True) - corners)
    sizes = np.zeros(points[..., 0].size)
    misses = rule.misses(points.reshape(-1, 3).T, sizes, mesh.tolerance)
    is_inside = misses.reshape(points.shape[:2]) == 0
    return bool(mesh.count(np.flatnonzero(is_inside.any(axis=1) & ~is_inside.all(axis=1))))
