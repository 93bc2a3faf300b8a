"""This module converts groups of elements or nodes to cells, facets, edges and points of a body."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.lagrange import Body
from elastocap.meshes.source import Block, Group

_NOTHING = np.empty(0, dtype=np.int64)


@dataclass
class Region:
    """A Region is a named set of entities of one `kind`.

    A facet has the number `cell * facets per cell + local facet`, and edges and points are numbered
    in the same way. `lost` counts the group's elements that are not part of the body. A region
    without members has the kind "unusable".
    """

    name: str | None
    tag: int | None
    kind: str
    members: Array
    short_name: str | None = None
    lost: int = 0

    @property
    def label(self) -> str:
        return self.name or str(self.tag)


class Facets:
    """Facets lists every facet of every cell, so that an interior facet appears twice.

    `labels` are equal for the two sides of an interior facet, and `sides` counts the cells that
    share each facet.
    """

    def __init__(self, body: Body) -> None:
        corners = body.nodes[:, cells.facet_corners(body.shape)]
        self.corners = corners.reshape(-1, corners.shape[2])
        self.labels = cells.row_labels(self.corners)
        self.sides = np.bincount(self.labels)[self.labels]
        self.exterior = self.sides == 1
        self.per_cell = corners.shape[1]


def _locate(table: Array, rows: Array) -> Array:
    """Return for each of the `rows` the first row of `table` with the same nodes, or -1."""
    if rows.shape[1] != table.shape[1] or not len(rows):
        return np.full(len(rows), -1)
    candidates = np.flatnonzero(np.isin(table, rows).all(axis=1))
    labels = cells.row_labels(np.vstack([table[candidates], rows]))
    present, first = np.unique(labels[: len(candidates)], return_index=True)
    row_of_label = np.full(labels.max() + 1, -1)
    row_of_label[present] = candidates[first]
    return row_of_label[labels[len(candidates) :]]


def find_parts(table: Array, elements: Array) -> Array:
    """Return for each element the rows of `table` that it consists of, padded with -1.

    A chain of intervals consists of edges. A quadrilateral consists of the triangles on any three
    of its corners.
    """
    width, part_width = elements.shape[1], table.shape[1]
    choices: list[list[int]] = [[*range(width)]]
    if part_width == 2 < width:
        choices = [[start, start + 1] for start in range(width - 1)]
    elif (part_width, width) == (3, 4):
        choices = [[*triple] for triple in combinations(range(4), 3)]
    parts = elements[:, choices]
    return _locate(table, parts.reshape(-1, parts.shape[2])).reshape(parts.shape[:2])


def _match_elements(table: Array, members: list[Array], dim: int) -> tuple[Array, int]:
    """Return the rows of `table` that make up the `members`, and how many members have none."""
    matches, lost = [_NOTHING], 0
    for width in {rows.shape[1] for rows in members}:
        elements = np.vstack([rows for rows in members if rows.shape[1] == width])
        # The face of a collapsed cell may have shrunk to nothing.
        parts = find_parts(table, elements[cells.distinct_counts(elements) > dim])
        matches.append(parts[parts >= 0])
        lost += int((parts < 0).all(axis=1).sum())
    return np.unique(np.concatenate(matches)), lost


def _cells_of(group: Group, body: Body) -> tuple[Array, int]:
    """Return the body's cells in a group, and how many of its elements are not in the body."""
    if body.origins is None:
        return _match_elements(body.corners, group.members, body.dim)
    members = [cells.node_sets(rows) for rows in group.members]
    first, lost = _match_elements(body.origins.cells, members, body.dim)
    labels = cells.row_labels(body.origins.cells)
    return np.flatnonzero(np.isin(labels, labels[first])), lost


def region_of(group: Group, body: Body, facets: Facets, given_points: int) -> Region:
    """Return the region of the body that corresponds to a group of the source.

    `given_points` is the number of points in the source. A node set can name only these, and not
    the points that were added later.
    """
    kind, members, lost = "unusable", _NOTHING, 0
    if group.dim == body.dim:
        kind, (members, lost) = "cells", _cells_of(group, body)
    elif group.dim == body.dim - 1:
        kind, (members, lost) = "facets", _match_elements(facets.corners, group.members, group.dim)
    elif group.dim == 1:
        kind, (members, lost) = "edges", _match_elements(_edges(body), group.members, group.dim)
    elif group.dim == 0 and group.members:
        kind, members = _entities_of_nodes(group, body, facets, given_points)
    kind = kind if len(members) else "unusable"
    return Region(group.name, group.tag, kind, members, group.short_name, lost)


def _edges(body: Body) -> Array:
    """Return the two end nodes of every edge of every cell."""
    return np.asarray(body.nodes[:, cells.edge_corners(body.shape)].reshape(-1, 2))


def _entities_of_nodes(
    group: Group, body: Body, facets: Facets, given_points: int
) -> tuple[str, Array]:
    """Return the kind and the numbers of the entities that a group of nodes stands for.

    A node set stands for the facets that it covers. If there are none, it stands for the edges that
    it covers, provided that these use all its vertices. Otherwise it stands for points.
    """
    named = np.concatenate(group.members, axis=None)
    chosen = np.arange(len(body.points)) >= given_points
    chosen[named] = True
    if group.is_node_set:
        covered = _covered(chosen, body, "facets")
        # A set that touches the boundary means the boundary, not the cells behind it.
        if len(exterior := np.flatnonzero(covered & facets.exterior)):
            return "facets", exterior
        if covered.any():
            return "facets", np.unique(_locate(facets.corners, facets.corners[covered]))
    if group.is_node_set and body.dim == 3:
        edges = _edges(body)
        lines = edges[_covered(chosen, body, "edges")]
        if len(lines) and np.isin(np.intersect1d(named, edges), lines).all():
            return "edges", np.unique(_locate(edges, lines))
    return "points", _match_elements(body.corners.reshape(-1, 1), [named[:, None]], 0)[0]


def _covered(chosen: Array, body: Body, kind: str) -> Array:
    """Return for each facet or edge whether all its nodes are `chosen`, midside nodes included.

    In a mesh that was split into simplices, the entity must also lie in a facet or edge of the
    source that is covered entirely.
    """
    nodes = cells.entity_nodes(body.shape, body.degree, kind)
    covered = chosen[body.nodes][:, nodes].all(axis=2).ravel()
    if body.origins is not None and covered.any():
        corners = cells.entity_corners(body.shape, kind)
        table = body.nodes[:, corners].reshape(-1, corners.shape[1])[covered]
        parents = body.origins.facets if kind == "facets" else body.origins.edges
        children, _ = _match_elements(
            table, [parents[chosen[parents].all(axis=1)]], corners.shape[1] - 1
        )
        labels = cells.row_labels(table)
        covered[covered] = np.isin(labels, labels[children])
    return np.asarray(covered)


def notes_on_regions(regions: list[Region]) -> list[str]:
    """Return notes on the groups that are empty, or hold less than they did in the file."""
    usable = {region.label for region in regions if region.kind != "unusable" and region.name}
    empty = dict.fromkeys(region.label for region in regions if region.kind == "unusable")
    notes = [
        f"{region.lost} element(s) of the group {region.label!r} are left out of it: they are no "
        f"{region.kind} of the body"
        for region in regions
        if region.lost and region.kind != "unusable"
    ]
    if names := ", ".join(repr(label) for label in empty if label not in usable):
        notes.append(f"these groups are empty, or hold nothing of the body: {names}")
    return notes


def stray_count(blocks: list[Block], body: Body, facets: Facets) -> int:
    """Return how many shell elements of a solid, or lines of a 2D body, are not its facets."""
    members = [block.corners() for block in blocks if block.dim == body.dim - 1]
    return _match_elements(facets.corners, members, body.dim - 1)[1]
