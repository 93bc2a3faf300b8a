"""From a source's groups of elements or nodes to the body's cells, facets, edges and points."""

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
    """Named entities of one kind. A facet is `cell * facets per cell + local facet`, and so on.

    `lost` counts the group's elements that are no part of the body.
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
    """Every facet of every cell. `labels` are equal for the two sides of an inner one."""

    def __init__(self, body: Body) -> None:
        corners = body.nodes[:, cells.facet_corners(body.shape)]
        self.corners = corners.reshape(-1, corners.shape[2])
        self.labels = cells.row_labels(self.corners)
        self.sides = np.bincount(self.labels)[self.labels]
        self.exterior = self.sides == 1
        self.per_cell = corners.shape[1]


def _locate(table: Array, rows: Array) -> Array:
    """For each of `rows` the first row of `table` with the same nodes, or -1."""
    if rows.shape[1] != table.shape[1] or not len(rows):
        return np.full(len(rows), -1)
    near = np.flatnonzero(np.isin(table, rows).all(axis=1))
    labels = cells.row_labels(np.vstack([table[near], rows]))
    present, first = np.unique(labels[: len(near)], return_index=True)
    places = np.full(labels.max() + 1, -1)
    places[present] = near[first]
    return places[labels[len(near) :]]


def find_parts(table: Array, elements: Array) -> Array:
    """By element, the rows of `table` that it is made of, filled up with -1.

    A chain is made of edges, and a quadrilateral of the triangles on any three of its corners.
    """
    width, wanted = elements.shape[1], table.shape[1]
    choices: list[list[int]] = [[*range(width)]]
    if wanted == 2 < width:
        choices = [[start, start + 1] for start in range(width - 1)]
    elif (wanted, width) == (3, 4):
        choices = [[*three] for three in combinations(range(4), 3)]
    parts = elements[:, choices]
    return _locate(table, parts.reshape(-1, parts.shape[2])).reshape(parts.shape[:2])


def _found(table: Array, members: list[Array], dim: int) -> tuple[Array, int]:
    """The rows of `table` that make up the `members`, and how many of those have none."""
    found, lost = [_NOTHING], 0
    for width in {rows.shape[1] for rows in members}:
        elements = np.vstack([rows for rows in members if rows.shape[1] == width])
        # The face of a collapsed cell may have shrunk to nothing.
        parts = find_parts(table, elements[cells.distinct_counts(elements) > dim])
        found.append(parts[parts >= 0])
        lost += int((parts < 0).all(axis=1).sum())
    return np.unique(np.concatenate(found)), lost


def _cells_of(group: Group, body: Body) -> tuple[Array, int]:
    if body.origins is None:
        return _found(body.corners, group.members, body.dim)
    members = [cells.node_sets(rows) for rows in group.members]
    first, lost = _found(body.origins.cells, members, body.dim)
    labels = cells.row_labels(body.origins.cells)
    return np.flatnonzero(np.isin(labels, labels[first])), lost


def region_of(group: Group, body: Body, facets: Facets, given_points: int) -> Region:
    """`given_points` counts the source's own, which are all that a node set can name."""
    kind, members, lost = "unusable", _NOTHING, 0
    if group.dim == body.dim:
        kind, (members, lost) = "cells", _cells_of(group, body)
    elif group.dim == body.dim - 1:
        kind, (members, lost) = "facets", _found(facets.corners, group.members, group.dim)
    elif group.dim == 1:
        kind, (members, lost) = "edges", _found(_edges(body), group.members, group.dim)
    elif group.dim == 0 and group.members:
        kind, members = _of_nodes(group, body, facets, given_points)
    kind = kind if len(members) else "unusable"
    return Region(group.name, group.tag, kind, members, group.short_name, lost)


def _edges(body: Body) -> Array:
    return np.asarray(body.nodes[:, cells.edge_corners(body.shape)].reshape(-1, 2))


def _of_nodes(group: Group, body: Body, facets: Facets, given_points: int) -> tuple[str, Array]:
    """A node set stands for facets; else for edges, if those use all its vertices; else points."""
    named = np.concatenate(group.members, axis=None)
    chosen = np.arange(len(body.points)) >= given_points
    chosen[named] = True
    if group.is_node_set:
        covered = _covered(chosen, body, "facets")
        # A set that touches the boundary means the boundary, not the cells behind it.
        if len(outer := np.flatnonzero(covered & facets.exterior)):
            return "facets", outer
        if covered.any():
            return "facets", np.unique(_locate(facets.corners, facets.corners[covered]))
    if group.is_node_set and body.dim == 3:
        edges = _edges(body)
        lines = edges[_covered(chosen, body, "edges")]
        if len(lines) and np.isin(np.intersect1d(named, edges), lines).all():
            return "edges", np.unique(_locate(edges, lines))
    return "points", _found(body.corners.reshape(-1, 1), [named[:, None]], 0)[0]


def _covered(chosen: Array, body: Body, kind: str) -> Array:
    """Which facets or edges have all their nodes `chosen`, the midside ones too.

    In a split mesh they must lie in one of the source's own that is covered whole.
    """
    nodes = cells.entity_nodes(body.shape, body.degree, kind)
    covered = chosen[body.nodes][:, nodes].all(axis=2).ravel()
    if body.origins is not None and covered.any():
        corners = cells.entity_corners(body.shape, kind)
        table = body.nodes[:, corners].reshape(-1, corners.shape[1])[covered]
        uncut = body.origins.facets if kind == "facets" else body.origins.edges
        within, _ = _found(table, [uncut[chosen[uncut].all(axis=1)]], corners.shape[1] - 1)
        labels = cells.row_labels(table)
        covered[covered] = np.isin(labels, labels[within])
    return np.asarray(covered)


def remarks_on(regions: list[Region]) -> list[str]:
    """Notes of the groups that are empty, or hold less than they did in the file."""
    usable = {region.label for region in regions if region.kind != "unusable" and region.name}
    empty = dict.fromkeys(r.label for r in regions if r.kind == "unusable")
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
    """How many shells of a solid, or lines of a 2D body, lie on none of its facets."""
    members = [block.corners() for block in blocks if block.dim == body.dim - 1]
    return _found(facets.corners, members, body.dim - 1)[1]
