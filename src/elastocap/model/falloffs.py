"""How far each vertex goes with a contact line that slides: the exponents of its chart."""

import numpy as np

from elastocap.discrete.chart import Falloff
from elastocap.meshes.cells import Array

# Under a drop the exponent has halved at this many radii. Further out the cells are large.
HALVING = 2.0
# Around an indenter the mesh keeps its shape up to so many radii, and stands still from so many on.
# Further out, the rounding of the large cells' energy would drown the force on the line.
SIMILAR = 1.5
REACH = 30.0
# The exponent falls from 1 to 0 over at least this many powers of e in the distance.
LEAST_FALL = 2.0
# Cells are drawn towards the line within this share of the room, if that holds so many of them.
GRADED = 0.9
FEWEST_GRADED = 3.0
# The distance is raised to a power of at most one more than this, or the cells would be too long.
STEEPEST = 1.0


def along_surface(offsets: Array, radius: float, width: float) -> Falloff:
    """For the `offsets` from the centre, the same at any depth."""

    def shape(x: Array | float) -> Array:
        return np.asarray((1 - (x / width) ** 2) / (1 + (x / (HALVING * radius)) ** 2))

    along = shape(offsets[..., 0]) / shape(radius)
    return Falloff(offsets, np.stack([along, 0 * along], axis=-1))


def scaling(offsets: Array, radius: float, width: float, depth: float) -> Falloff:
    """The mesh scales with the contact, as far as the layer's `width` and `depth` let it."""
    inner = min(SIMILAR * radius, np.sqrt(radius * width))
    distance = np.linalg.norm(offsets, axis=-1).clip(inner)
    outer, lower = min(REACH * radius, width), min(REACH * radius, width, depth)
    along = np.log(outer / distance) / np.log(outer / inner)
    down = np.log(lower / distance) / max(np.log(lower / inner), LEAST_FALL)
    return Falloff(offsets, np.stack([along, down], axis=-1).clip(0))


def drawn_in(offsets: Array, point: Array, room: float, cell: float, finest: float) -> Array:
    """Drawn towards `point` from within `room`, so that the `cell` there gets towards `finest`."""
    reach = GRADED * room
    if not finest < cell < reach / FEWEST_GRADED:
        return offsets
    power = min(np.log(cell / finest) / np.log(reach / cell), STEEPEST)
    distance = np.linalg.norm(offsets - point, axis=-1, keepdims=True)
    return np.asarray(offsets + (offsets - point) * (np.minimum(distance / reach, 1) ** power - 1))
