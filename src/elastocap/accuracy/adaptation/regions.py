"""This module refuses a tolerance if the region of a term ends within cells of the given mesh.

A region consists of whole cells or facets of the given mesh, and keeps them as the mesh is refined.
If the user's rule for it cuts through some, no refinement reduces the error of its shape.
"""

from typing import Any

import numpy as np

from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.selectors import Where
from elastocap.model.model import Model

# A rule is tested at points that lie this fraction of the way from each corner to the centre.
INSET = 0.1
# Two facets belong to one face if the cosine of the angle between them exceeds this.
SAME_FACE = 0.8


def refuse_cut_regions(model: Model) -> None:
    """Raise an `InputError` if a term's region ends within cells or facets of the given mesh."""
    for name, term in model.terms.items():
        rules = term.on if isinstance(term.on, list | tuple) else [term.on]
        kind = term.place.entities
        # The region of an obstacle only says where it may touch.
        is_exact = term.is_smooth and kind != "lines"
        if is_exact and any(_cuts(model.mesh, rule, kind) for rule in rules):
            raise InputError(
                f"the region of {name} ends within {kind} of the given mesh. It keeps whole ones "
                "as the mesh adapts, so no tolerance can be met: put vertices where it ends"
            )


def _cuts(mesh: Mesh, rule: Any, kind: str) -> bool:
    """Tell whether the boundary of a `Where` rule passes through entities of this `kind`.

    Cut facets count only if they lie on the same face as the nearest facet that is wholly selected.
    """
    if not isinstance(rule, Where):
        return False
    corners = mesh.corners(mesh.select(None, kind), kind)
    points = corners + INSET * (corners.mean(axis=1, keepdims=True) - corners)
    sizes = np.zeros(points[..., 0].size)
    misses = rule.misses(points.reshape(-1, 3).T, sizes, mesh.tolerance)
    is_inside = misses.reshape(points.shape[:2]) == 0
    is_cut, is_whole = is_inside.any(axis=1) & ~is_inside.all(axis=1), is_inside.all(axis=1)
    if not mesh.count(np.flatnonzero(is_cut)):
        return False
    if kind == "cells":
        return True
    # A generous rule for one face also reaches round its corners, which the user does not mean.
    cut, whole = (parallel.joined(mesh.comm, corners[mask]) for mask in (is_cut, is_whole))
    if not len(whole):
        return True
    from scipy.spatial import KDTree  # It is slow to import, and seldom needed.

    nearest = KDTree(whole.mean(axis=1)).query(cut.mean(axis=1))[1]
    cosines = (_orientations(cut) * _orientations(whole[nearest])).sum(axis=1)
    return bool((np.abs(cosines) > SAME_FACE).any())


def _orientations(corners: Array) -> Array:
    """Return a unit vector for each facet: along it in 2D, and normal to it in 3D."""
    edges = corners[:, 1:] - corners[:, :1]
    vectors = edges[:, 0] if edges.shape[1] == 1 else np.cross(edges[:, 0], edges[:, 1])
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
