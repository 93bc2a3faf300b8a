"""Copies of a periodic cell, joined into one mesh."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from elastocap.base import parallel
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.regions import Region
from elastocap.meshes.source import Block, Group, Source, check_cell_count


class Merged(NamedTuple):
    """The `first` of the points at each place, and for each point the number of its place."""

    first: Array
    numbers: Array


def merged(x: Array, tolerance: float, among: Array | None = None) -> Merged:
    """Only the points with the numbers `among` may coincide; by default all."""
    from scipy.spatial import KDTree

    every = np.arange(len(x))
    among = every if among is None else among
    pairs = among[KDTree(x[among]).query_pairs(tolerance, output_type="ndarray")]
    labels = cells.components(np.vstack([np.column_stack([every, every]), pairs]))[: len(x)]
    _, first, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return Merged(first, numbers)


def tiled(mesh: Mesh, ways: Array, faces: Array, further: Sequence[Region], warp: Array) -> Mesh:
    """Its copies after each of the `ways`, joined at the facets `faces`, and mapped by `warp`.

    The `further` regions become groups too. None keeps the `faces` that now lie inside.
    """
    check_cell_count(len(ways) * mesh.cell_count, "give the cell fewer and longer ones")
    comm, geometry = mesh.comm, mesh.dolfinx.geometry
    numbers = np.asarray(geometry.input_global_indices)
    nodes = mesh.whole(numbers[geometry.dofmaps[0]])
    points = np.zeros((nodes.max() + 1, 3))
    points[nodes] = mesh.whole(mesh.cell_nodes())
    x, starts = (ways[:, None] + points).reshape(-1, 3), len(points) * np.arange(len(ways))

    def copies(rows: Array) -> Array:
        return np.asarray((starts[:, None, None] + rows).reshape(-1, rows.shape[1]))

    def corners(members: Array, kind: str) -> Array:
        return copies(parallel.joined(comm, numbers[mesh.corner_nodes(members, kind)]))

    cell, local = np.divmod(faces, mesh.facets_per_cell)
    on_faces = geometry.dofmaps[0][cell[:, None], cells.facet_nodes(mesh.shape, mesh.degree)[local]]
    first, places = merged(
        x, mesh.slack, np.unique(copies(parallel.joined(comm, numbers[on_faces])))
    )
    seams = places[corners(faces, "facets")]
    labels = cells.row_labels(seams)
    seams = seams[np.bincount(labels)[labels] > 1]
    groups = []
    for region in (own for own in (*mesh.regions, *further) if own.kind in cells.KINDS):
        rows = places[corners(region.members, region.kind)]
        if region.kind == "facets":
            labels = cells.row_labels(np.vstack([rows, seams]))
            rows = rows[~np.isin(labels[: len(rows)], labels[len(rows) :])]
        dim = cells.KINDS[region.kind] % (mesh.dim + 1)
        groups.append(Group(region.name, region.tag, dim, [rows], region.short_name))
    origin = points[nodes].min(axis=(0, 1))
    body = Block(mesh.shape, places[copies(nodes)], cells.lagrange(mesh.shape, mesh.degree).points)
    source = Source(
        origin + (x[first] - origin) @ warp.T, [body], groups, order=max(mesh.degree, 2)
    )
    return Mesh(lambda: replace(source), mesh.geometry)
