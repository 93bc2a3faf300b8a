"""This module refuses fibres that would twist a 2D model, which cannot move out of its plane."""

from mpi4py import MPI

import numpy as np

from elastocap.meshes.cells import Array
from elastocap.model.coefficients import Coefficients

# Two unit vectors are equal if they differ by less than this, and so are two coefficients relative
# to their size.
TOLERANCE = 1e-7


def check_twist(parts: list[Coefficients]) -> None:
    """Raise an error for a fibre family that is oblique to the mesh's plane and unbalanced.

    A family is balanced if another term holds its mirror image in that plane.
    """
    unchecked = [(part, key) for part in parts for key in part.term.directions()]
    while unchecked:
        part, key = unchecked.pop(0)
        is_oblique = _is_oblique(part, key)
        if not part.domain.mesh.count(np.flatnonzero(is_oblique)):
            continue
        if image := next(
            (other for other, _ in unchecked if _is_mirror_image(part, other, key)), None
        ):
            unchecked.remove((image, key))
            continue
        part.domain.refuse(
            is_oblique,
            f"a 2D model cannot twist. Use a 3D mesh, or add the mirrored family as a second "
            f"surface with the same region and coefficients, since the {key}s of {part.name} are "
            "oblique to the mesh's plane",
        )


def _is_oblique(part: Coefficients, key: str) -> Array:
    """Return, by facet, whether the fibres act and are neither in the plane nor normal to it."""
    tangents = part.unit_tangents(key)
    shear = np.abs(tangents[..., 2]) * np.linalg.norm(tangents[..., :2], axis=2)
    strengths = [value for name, value in part.typical_values().items() if name != "rest_stretch"]
    return np.asarray((shear > TOLERANCE).any(axis=1) & (any(strengths) or not strengths))


def _is_mirror_image(part: Coefficients, other: Coefficients, key: str) -> bool:
    """Return whether two terms are equal, except that their directions are mirror images."""
    keys, comm = part.term.coefficients().keys(), part.domain.mesh.comm
    if type(part.term) is not type(other.term) or keys != other.term.coefficients().keys():
        return False
    is_image = np.array_equal(part.domain.members, other.domain.members)
    if is_image:
        image, tangents = other.unit_tangents(key) * (1, 1, -1), part.unit_tangents(key)
        is_image = bool((np.abs(np.cross(image, tangents)) <= TOLERANCE).all()) and all(
            np.allclose(part.samples(name), other.samples(name), rtol=TOLERANCE, atol=0)
            for name in keys
        )
    return bool(comm.allreduce(is_image, MPI.LAND))
