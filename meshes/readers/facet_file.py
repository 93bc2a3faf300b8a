"""This module takes facet tags from a second file, which is how FEniCS users keep them."""

from dataclasses import replace

import numpy as np

from elastocap.base.checks import position
from elastocap.base.errors import InputError
from elastocap.meshes.body import body_of
from elastocap.meshes.cells import Array
from elastocap.meshes.regions import Facets, find_parts
from elastocap.meshes.source import Group, Source

# Points coincide within this fraction of the mesh's extent. One of the two files may have been
# written in single precision.
COINCIDENCE_TOLERANCE = 1e-6


def facet_groups(body: Source, tags: Source) -> list[Group]:
    """Return the groups of `tags` that are of lower dimension than the body, on the body's nodes.

    Raise an error if `tags` has no facets, or has a facet that the body lacks.
    """
    groups = [group for group in tags.groups if group.dim < body.dim]
    facets = [rows for group in groups if group.dim == body.dim - 1 for rows in group.members]
    if not facets:
        raise InputError(f"it tags no facets of a {body.dim}D mesh")
    if max(rows.max(initial=0) for rows in facets) >= len(tags.points):
        raise InputError("it belongs to another mesh: its facets use nodes that the body lacks")
    numbers, body_facets = _body_numbers(body, tags.points), Facets(body_of(body)).corners
    for rows in facets:
        if (is_foreign := (find_parts(body_facets, numbers[rows]) < 0).all(axis=1)).any():
            location = position(tags.points[rows[is_foreign.argmax()]].mean(axis=0))
            raise InputError(f"it belongs to another mesh: the body has no facet near {location}")
    return [replace(group, members=[numbers[rows] for rows in group.members]) for group in groups]


def _body_numbers(body: Source, points: Array) -> Array:
    """Return the index of the body's node at each of `points`, or -1 where it has none."""
    from scipy.spatial import KDTree

    body_points, tag_points = (
        np.pad(x, [(0, 0), (0, 3 - x.shape[1])]) for x in (body.points, points)
    )
    tolerance = COINCIDENCE_TOLERANCE * np.ptp(body_points, axis=0).max()
    if (
        body_points.shape == tag_points.shape
        and np.abs(body_points - tag_points).max() <= tolerance
    ):
        return np.arange(len(body_points))
    distances, numbers = KDTree(body_points).query(tag_points)
    return np.where(distances <= tolerance, numbers, -1)
