"""This module makes gmsh give matching cells to faces that are shifted copies of each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from elastocap.meshes.cells import Array

# A shift may be off by this fraction. It is measured on cells, which may miss the extreme points
# of a curved face.
SAME_SHIFT = 1e-2
# After the shift, two corners are the same if they are closer than this fraction of its length.
SAME_CORNER = 1e-7


def _corners(gmsh: Any, entity: tuple[int, int]) -> Array:
    """Return the coordinates of the corner points of a gmsh entity."""
    ends = gmsh.model.getBoundary([entity], combined=False, recursive=True)
    return np.reshape([gmsh.model.getValue(0, abs(tag), []) for _, tag in ends], (-1, 3))


def _exact_shift(source: Array, image: Array, shift: Array) -> Array | None:
    """Return the translation from the corners `source` to `image` if it is about `shift`.

    Return None if there is no such translation.
    """
    if source.shape != image.shape or not len(source):
        return None
    exact, length = image.mean(axis=0) - source.mean(axis=0), np.linalg.norm(shift)
    if np.linalg.norm(exact - shift) > SAME_SHIFT * length:
        return None
    gaps = np.linalg.norm(source[:, None] + exact - image, axis=2).min(axis=1)
    return exact if gaps.max() <= SAME_CORNER * length else None


def repeat_faces(gmsh: Any, shifts: Sequence[Array]) -> None:
    """Declare as periodic each pair of congruent boundary faces that lie a shift apart."""
    dim = gmsh.model.getDimension()
    boundary = gmsh.model.getBoundary(gmsh.model.getEntities(dim), oriented=False) if shifts else []
    corners = {tag: _corners(gmsh, (dim - 1, tag)) for _, tag in boundary}
    for shift in shifts:
        for image, image_corners in corners.items():
            for source, source_corners in corners.items():
                if (exact := _exact_shift(source_corners, image_corners, shift)) is not None:
                    affine = np.eye(4)
                    affine[:3, 3] = exact
                    gmsh.model.mesh.setPeriodic(dim - 1, [image], [source], affine.ravel())
