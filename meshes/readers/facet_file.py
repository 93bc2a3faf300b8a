"""Tags that come in a file of their own, as FEniCS users keep them."""

from dataclasses import replace

import numpy as np

from elastocap.base.checks import position
from elastocap.base.errors import InputError
from elastocap.meshes.body import body_of
from elastocap.meshes.cells import Array
from elastocap.meshes.regions import Facets, find_parts
from elastocap.meshes.source import Group, Source

# Of the extent: one of the two files may have been written in single precision.
SAME_POINT = 1e-6


def facet_groups(body: Source, tags: Source) -> list[Group]:
    """The groups of `tags` below the body's dimension, in the body's node numbers."""
    groups = [group for group in tags.groups if group.dim < body.dim]
    facets = [rows for group in groups if group.dim == body.dim - 1 for rows in group.members]
    if not facets:
        raise InputError(f"it tags no facets of a {body.dim}D mesh")
    if max(rows.max(initial=0) for rows in facets) >= len(tags.points):
        raise InputError("it belongs to another mesh: its facets use nodes that the body lacks")
    numbers, table = _body_numbers(body, tags.points), Facets(body_of(body)).corners
    for rows in facets:
        if (stray := (find_parts(table, numbers[rows]) < 0).all(axis=1)).any():
            where = position(tags.points[rows[stray.argmax()]].mean(axis=0))
            raise InputError(f"it belongs to another mesh: the body has no facet near {where}")
    return [replace(group, members=[numbers[rows] for rows in group.members]) for group in groups]


def _body_numbers(body: Source, points: Array) -> Array:
    """The body's node at each of `points`, or -1."""
    from scipy.spatial import KDTree

    own, other = (np.pad(x, [(0, 0), (0, 3 - x.shape[1])]) for x in (body.points, points))
    reach = SAME_POINT * np.ptp(own, axis=0).max()
    if own.shape == other.shape and np.abs(own - other).max() <= reach:
        return np.arange(len(own))
    distances, numbers = KDTree(own).query(other)
    return np.where(distances <= reach, numbers, -1)
