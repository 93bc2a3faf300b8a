"""From a source's groups of elements or nodes to the body's cells, facets, edges and points."""

from dataclasses import dataclass

import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.body import Body
from elastocap.meshes.cells import Array
from elastocap.meshes.source import Group


@dataclass
class Region:
    """Named entities of one kind. A facet is `cell * facets per cell + local facet`, and so on."""

    name: str | None
    tag: int | None
    kind: str
    members: Array
    short_name: str | None = None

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


def find_rows(table: Array, members: list[Array]) -> Array:
    """The first row of `table` with each member's nodes; members that are not in it are left."""
    fitting = [rows for rows in members if rows.shape[1] == table.shape[1]]
    if not fitting:
        return np.empty(0, dtype=np.int64)
    wanted = np.vstack(fitting)
    near = np.flatnonzero(np.isin(table, wanted).all(axis=1))
    labels = cells.row_labels(np.vstack([table[near], wanted]))
    hits = np.isin(labels[: len(near)], labels[len(near) :])
    _, first = np.unique(labels[: len(near)][hits], return_index=True)
    return np.sort(near[hits][first])


def region_of(group: Group, body: Body, facets: Facets, given_points: int) -> Region:
    """`given_points` counts the source's own, which are all that a node set can name."""
    kind, members = "facets", np.empty(0, dtype=np.int64)
    if group.dim == body.dim:
        kind, members = "cells", find_rows(body.corners, body.fitted(group).members)
    elif group.dim == body.dim - 1:
        members = find_rows(facets.corners, group.members)
    elif group.is_node_set and group.members:
        chosen = np.arange(len(body.points)) >= given_points
        chosen[np.concatenate(group.members, axis=None)] = True
        members = _covered(chosen, body, facets)
    if not len(members) and group.dim < body.dim - 1 and group.members:
        kind, members = _edges_or_points(group, body, given_points)
    kind = kind if len(members) else "unusable"
    return Region(group.name, group.tag, kind, members, group.short_name)


def _edges_or_points(group: Group, body: Body, given_points: int) -> tuple[str, Array]:
    """A node set stands for edges if those that it covers use all its vertices."""
    edges = body.nodes[:, cells.edge_corners(body.shape)].reshape(-1, 2)
    if group.dim == 1:
        return "edges", find_rows(edges, group.members)
    named = np.concatenate(group.members, axis=None)
    if group.is_node_set and body.dim == 3:
        chosen = np.arange(len(body.points)) >= given_points
        chosen[named] = True
        on_edges = cells.entity_nodes(body.shape, body.degree, "edges")
        covered = edges[chosen[body.nodes][:, on_edges].all(axis=2).ravel()]
        if len(covered) and np.isin(np.intersect1d(named, edges), covered).all():
            return "edges", find_rows(edges, [covered])
    return "points", find_rows(body.corners.reshape(-1, 1), [named[:, None]])


def _covered(chosen: Array, body: Body, facets: Facets) -> Array:
    """The facets all of whose nodes, the midside ones too, are `chosen`."""
    on_facets = cells.facet_nodes(body.shape, body.degree)
    covered = chosen[body.nodes][:, on_facets].all(axis=2).ravel()
    # A set that touches the boundary means the boundary, not the cells behind it.
    outer = np.flatnonzero(covered & facets.exterior)
    return outer if len(outer) else find_rows(facets.corners, [facets.corners[covered]])
