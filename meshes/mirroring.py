"""This module meshes a whole body by reflecting the mesh of a part.

Such a mesh has the body's mirror symmetries, so it does not act as an imperfection.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from elastocap.meshes.cells import Array
from elastocap.meshes.drawing import ON_FACE, Drawing, graded_source
from elastocap.meshes.grading import Refinement
from elastocap.meshes.source import Source

type Mirrors = dict[int, float]
"""Mirrors map the axis that is normal to each mirror plane to the plane's position on it."""


def whole_source(
    part: Callable[[list[int]], Drawing],
    mirrors: Mirrors,
    size: float,
    refinements: list[Refinement],
    order: int,
    shifts: Sequence[Array] = (),
) -> Source:
    """Mesh a body on both sides of the `mirrors`, as `graded_source` meshes a drawing.

    `part(axes)` draws the body on the positive side of each mirror, but on both sides along the
    `axes`. The mesh is symmetric about each mirror about which the `refinements` are.
    """
    kept = {
        axis: position
        for axis, position in mirrors.items()
        if all(refinement.is_symmetric(axis, position) for refinement in refinements)
    }
    drawing = part([axis for axis in mirrors if axis not in kept])
    return reflected(graded_source(drawing, size, refinements, order, shifts), kept)


def reflected(source: Source, mirrors: Mirrors) -> Source:
    """Return the source joined with its images in the `mirrors`."""
    for axis, position in mirrors.items():
        source = _with_image(source, axis, position)
    return source


def _with_image(source: Source, axis: int, position: float) -> Source:
    """Return the source joined with its image in one plane, on whose positive side it lies.

    Along x, the cut face "xmin" is no longer a group, and the image of "xmax" takes its name.
    """
    points, count = source.points.copy(), len(source.points)
    is_shared = np.abs(points[:, axis] - position) <= ON_FACE * np.abs(points).max()
    points[is_shared, axis] = position
    images = points.copy()
    images[:, axis] = 2 * position - points[:, axis]
    image_of = np.arange(count) + count * ~is_shared
    low, high = (f"{'xyz'[axis]}{end}" for end in ("min", "max"))
    groups = []
    for group in source.groups:
        members = [image_of[rows] for rows in group.members]
        if group.name == high:
            groups += [replace(group, name=low, members=members), group]
        elif group.name != low:
            groups.append(replace(group, members=group.members + members))
    blocks = source.blocks + [replace(b, nodes=image_of[b.nodes]) for b in source.blocks]
    return replace(source, points=np.vstack([points, images]), blocks=blocks, groups=groups)
