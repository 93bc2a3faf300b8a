"""This module finds a body's disconnected pieces, and where they overlap or touch."""

from typing import NamedTuple

import numpy as np

from elastocap.base.checks import position
from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array, components
from elastocap.meshes.lagrange import Body
from elastocap.meshes.regions import Facets

# Pieces touch if the gap is below this fraction of the distance from a facet to its cell's centre.
TOUCHING_GAP = 1e-3
# This many cells are tried for each point, the nearest first.
CANDIDATES = 12
# The search stops after this many pieces, which is far more than can be solved.
MAX_SEARCHED_PIECES = 200


def pieces_of(body: Body, facets: Facets) -> Array:
    """Return the number of the piece that each cell is in, or raise an error for a hinge."""
    pieces = components(facets.labels.reshape(len(body.nodes), -1))
    if pieces.max() > 0 and components(body.corners).max() != pieces.max():
        raise InputError(
            "parts of the mesh touch only at a point or an edge, which makes a hinge: "
            "join them along a facet or separate them"
        )
    return pieces


class PieceContact(NamedTuple):
    """A PieceContact is a point `where` two pieces of a mesh overlap or touch."""

    overlaps: bool
    where: Array

    def __str__(self) -> str:
        if self.overlaps:
            return f"overlap near {position(self.where)}, so that part of the body counts twice"
        return f"touch near {position(self.where)}, but are not joined"


def find_piece_contact(body: Body, facets: Facets, pieces: Array) -> PieceContact | None:
    """Return a point where two pieces overlap, or else one where they touch, or else None."""
    if pieces.max() == 0:
        return None
    centres = body.points[body.corners].mean(axis=1)
    exterior = np.flatnonzero(facets.exterior)
    owners = exterior // facets.per_cell
    facet_centres = body.points[facets.corners[exterior]].mean(axis=1)
    just_outside = facet_centres + TOUCHING_GAP * (facet_centres - centres[owners])
    for overlaps, probes, probe_pieces in [
        (True, centres, pieces),
        (False, just_outside, pieces[owners]),
    ]:
        for piece in range(min(pieces.max() + 1, MAX_SEARCHED_PIECES)):
            inside = _inside(body, body.corners[pieces == piece], probes[probe_pieces != piece])
            if len(inside):
                return PieceContact(overlaps, inside[0])
    return None


def _inside(body: Body, corners: Array, probes: Array) -> Array:
    """Return the `probes` that lie in a cell with these `corners`, taking cells to be convex."""
    from scipy.spatial import KDTree

    x = body.points[corners]
    probes = probes[((probes >= x.min(axis=(0, 1))) & (probes <= x.max(axis=(0, 1)))).all(axis=1)]
    if not len(probes):
        return probes
    centres, faces = x.mean(axis=1), x[:, cells.facet_corners(body.shape)]
    face_centres = faces.mean(axis=2)
    outward = _normals(faces, body.dim)
    outward *= np.sign(((face_centres - centres[:, None]) * outward).sum(axis=2, keepdims=True))
    nearest = KDTree(centres).query(probes, k=range(1, min(CANDIDATES, len(x)) + 1))[1]
    is_inside = np.zeros(len(probes), dtype=bool)
    for cell in nearest.T:
        heights = ((probes[:, None] - face_centres[cell]) * outward[cell]).sum(axis=2)
        is_inside |= (heights <= 0).all(axis=1)
    return np.asarray(probes[is_inside])


def _normals(faces: Array, dim: int) -> Array:
    """Return a normal of any length and sign for `faces`, indexed by (cell, face, corner, axis)."""
    tangent = faces[:, :, 1] - faces[:, :, 0]
    if dim == 2:
        return np.stack([tangent[..., 1], -tangent[..., 0]], axis=2)
    return np.cross(tangent, faces[:, :, 2] - faces[:, :, 0])
