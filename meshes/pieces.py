"""The loose pieces of a body, and where they meet without being joined."""

from typing import NamedTuple

import numpy as np

from elastocap.base.checks import position
from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array, components
from elastocap.meshes.lagrange import Body
from elastocap.meshes.regions import Facets

# As a share of a facet's distance from its cell's centre: how far outside it counts as touching.
TOUCHING_GAP = 1e-3
# The cells that are tried for each point, nearest first.
CANDIDATES = 12
# More pieces than this are far more than can be solved.
MAX_SEARCHED_PIECES = 200


def pieces_of(body: Body, facets: Facets) -> Array:
    """The piece of each cell."""
    pieces = components(facets.labels.reshape(len(body.nodes), -1))
    if pieces.max() > 0 and components(body.corners).max() != pieces.max():
        raise InputError(
            "parts of the mesh touch only at a point or an edge, which makes a hinge: "
            "join them along a facet or separate them"
        )
    return pieces


class Meeting(NamedTuple):
    overlaps: bool
    where: Array

    def __str__(self) -> str:
        if self.overlaps:
            return f"overlap near {position(self.where)}, so that part of the body counts twice"
        return f"touch near {position(self.where)}, but are not joined"


def find_meeting(body: Body, facets: Facets, pieces: Array) -> Meeting | None:
    """Where two pieces overlap or, failing that, touch."""
    if pieces.max() == 0:
        return None
    centres = body.points[body.corners].mean(axis=1)
    outer = np.flatnonzero(facets.exterior)
    owners = outer // facets.per_cell
    on_surface = body.points[facets.corners[outer]].mean(axis=1)
    just_outside = on_surface + TOUCHING_GAP * (on_surface - centres[owners])
    for overlaps, probes, sources in [
        (True, centres, pieces),
        (False, just_outside, pieces[owners]),
    ]:
        for piece in range(min(pieces.max() + 1, MAX_SEARCHED_PIECES)):
            inside = _inside(body, body.corners[pieces == piece], probes[sources != piece])
            if len(inside):
                return Meeting(overlaps, inside[0])
    return None


def _inside(body: Body, corners: Array, probes: Array) -> Array:
    """The `probes` that lie in one of the cells with these `corners`, taken as convex."""
    from scipy.spatial import KDTree

    x = body.points[corners]
    probes = probes[((probes >= x.min(axis=(0, 1))) & (probes <= x.max(axis=(0, 1)))).all(axis=1)]
    if not len(probes):
        return probes
    centres, faces = x.mean(axis=1), x[:, cells.facet_corners(body.shape)]
    on_faces = faces.mean(axis=2)
    outward = _normals(faces, body.dim)
    outward *= np.sign(((on_faces - centres[:, None]) * outward).sum(axis=2, keepdims=True))
    nearest = KDTree(centres).query(probes, k=range(1, min(CANDIDATES, len(x)) + 1))[1]
    found = np.zeros(len(probes), dtype=bool)
    for cell in nearest.T:
        heights = ((probes[:, None] - on_faces[cell]) * outward[cell]).sum(axis=2)
        found |= (heights <= 0).all(axis=1)
    return np.asarray(probes[found])


def _normals(faces: Array, dim: int) -> Array:
    along = faces[:, :, 1] - faces[:, :, 0]
    if dim == 2:
        return np.stack([along[..., 1], -along[..., 0]], axis=2)
    return np.cross(along, faces[:, :, 2] - faces[:, :, 0])
