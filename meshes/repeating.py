"""Make gmsh give the same cells to faces that are shifted copies of each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from elastocap.meshes.cells import Array

# Of the shift. It was measured on cells, which may miss the extremes of a curved face.
SAME_SHIFT = 1e-2
# Of the shift: corners of a face that are nearer than this, once shifted, are the same.
SAME_CORNER = 1e-7


def _corners(gmsh: Any, entity: tuple[int, int]) -> Array:
    ends = gmsh.model.getBoundary([entity], combined=False, recursive=True)
    return np.reshape([gmsh.model.getValue(0, abs(tag), []) for _, tag in ends], (-1, 3))


def _exact_shift(source: Array, image: Array, shift: Array) -> Array | None:
    """That between the corners of two faces, if it is about `shift`."""
    if source.shape != image.shape or not len(source):
        return None
    exact, length = image.mean(axis=0) - source.mean(axis=0), np.linalg.norm(shift)
    if np.linalg.norm(exact - shift) > SAME_SHIFT * length:
        return None
    gaps = np.linalg.norm(source[:, None] + exact - image, axis=2).min(axis=1)
    return exact if gaps.max() <= SAME_CORNER * length else None


def repeat_faces(gmsh: Any, shifts: Sequence[Array]) -> None:
    """Each outer face that lies one of the `shifts` beyond a like one copies that one's cells."""
    dim = gmsh.model.getDimension()
    outline = gmsh.model.getBoundary(gmsh.model.getEntities(dim), oriented=False) if shifts else []
    corners = {tag: _corners(gmsh, (dim - 1, tag)) for _, tag in outline}
    for shift in shifts:
        for image, own in corners.items():
            for source, other in corners.items():
                if (exact := _exact_shift(other, own, shift)) is not None:
                    affine = np.eye(4)
                    affine[:3, 3] = exact
                    gmsh.model.mesh.setPeriodic(dim - 1, [image], [source], affine.ravel())
