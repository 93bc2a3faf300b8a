"""This module sets how far each vertex moves with a sliding contact line.

It computes the exponents of a `SlidingLayer`, which are 1 at the line and fall to 0 far from it.
All `offsets` are the positions of the cells' corners relative to the centre of the contact, by
(cell, corner, axis), and `radius` is that of the contact line.
"""

import numpy as np

from elastocap.discrete.spaces.sliding_layer import Falloff
from elastocap.meshes.cells import Array

# Under a drop the exponent halves at this many radii. Further out the cells are large.
HALVING_RADII = 2.0
# Around an indenter the mesh scales uniformly within the first number of radii, and is fixed
# beyond the second. Further out, the rounding of the large cells' energy would swamp the force on
# the line.
SCALED_RADII = 1.5
FIXED_RADII = 30.0
# The exponent falls from 1 to 0 over at least this range in the logarithm of the distance.
MIN_LOG_RANGE = 2.0
# Cells are graded towards the line within this fraction of its clearance, if that distance holds
# more than the given number of cells.
GRADED_FRACTION = 0.9
MIN_GRADED_CELLS = 3.0
# Grading raises the distance to a power of at most 1 plus this, or the cells would be too long.
MAX_GRADING_POWER = 1.0


def along_surface(offsets: Array, radius: float, width: float) -> Falloff:
    """Return exponents that move the mesh only along the surface, equally at every depth.

    They vanish at the body's side, which lies at the distance `width` from the centre.
    """

    def shape(x: Array | float) -> Array:
        return np.asarray((1 - (x / width) ** 2) / (1 + (x / (HALVING_RADII * radius)) ** 2))

    along = shape(offsets[..., 0]) / shape(radius)
    return Falloff(offsets, np.stack([along, 0 * along], axis=-1))


def scaling(offsets: Array, radius: float, width: float, depth: float) -> Falloff:
    """Return exponents that scale the mesh with the contact, within the `width` and `depth`."""
    inner_radius = min(SCALED_RADII * radius, np.sqrt(radius * width))
    distance = np.linalg.norm(offsets, axis=-1).clip(inner_radius)
    outer_radius, lower_radius = (
        min(FIXED_RADII * radius, width),
        min(FIXED_RADII * radius, width, depth),
    )
    horizontal = np.log(outer_radius / distance) / np.log(outer_radius / inner_radius)
    vertical = np.log(lower_radius / distance) / max(
        np.log(lower_radius / inner_radius), MIN_LOG_RANGE
    )
    return Falloff(offsets, np.stack([horizontal, vertical], axis=-1).clip(0))


def graded_towards(
    offsets: Array, point: Array, clearance: float, cell_size: float, finest: float
) -> Array:
    """Return the `offsets` moved towards `point`, so that the cells there become smaller.

    Only vertices nearer than `clearance` move. The cell at the point shrinks from `cell_size`
    towards the size `finest`.
    """
    graded_radius = GRADED_FRACTION * clearance
    if not finest < cell_size < graded_radius / MIN_GRADED_CELLS:
        return offsets
    power = min(np.log(cell_size / finest) / np.log(graded_radius / cell_size), MAX_GRADING_POWER)
    distance = np.linalg.norm(offsets - point, axis=-1, keepdims=True)
    return np.asarray(
        offsets + (offsets - point) * (np.minimum(distance / graded_radius, 1) ** power - 1)
    )
