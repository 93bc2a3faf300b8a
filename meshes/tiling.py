"""This module joins copies of a periodic cell into one mesh."""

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
    """Merged holds the `first` point at each distinct position, and all points' new `numbers`."""

    first: Array
    numbers: Array


def merged(x: Array, tolerance: float, among: Array | None = None) -> Merged:
    """Merge the points `x` that lie within `tolerance` of each other.

    Only the points with the indices `among` are compared. By default all are.
    """
    from scipy.spatial import KDTree

    indices = np.arange(len(x))
    among = indices if among is None else among
    pairs = among[KDTree(x[among]).query_pairs(tolerance, output_type="ndarray")]
    labels = cells.components(np.vstack([np.column_stack([indices, indices]), pairs]))[: len(x)]
    _, first, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return Merged(first, numbers)


def tiled(
    mesh: Mesh, translations: Array, faces: Array, extra_regions: Sequence[Region], warp: Array
) -> Mesh:
    """Return one mesh made of copies of `mesh`, one for each of the `translations`.

    The copies are joined at the facets `faces`, and the result is mapped by the matrix `warp`. The
    `extra_regions` become groups, beside those of the mesh. No group keeps the facets at which
    copies are joined, since these lie inside the body.
    """
    check_cell_count(
        len(translations) * mesh.cell_count, "mesh the periodic cell with fewer, longer cells"
    )
    comm, geometry = mesh.comm, mesh.dolfinx.geometry
    numbers = np.asarray(geometry.input_global_indices)
    nodes = mesh.whole(numbers[geometry.dofmaps[0]])
    points = np.zeros((nodes.max() + 1, 3))
    points[nodes] = mesh.whole(mesh.cell_nodes())
    x, starts = (
        (translations[:, None] + points).reshape(-1, 3),
        len(points) * np.arange(len(translations)),
    )

    def copies(rows: Array) -> Array:
        """Return `rows` of node numbers repeated for every copy, in that copy's numbers."""
        return np.asarray((starts[:, None, None] + rows).reshape(-1, rows.shape[1]))

    def corners(members: Array, kind: str) -> Array:
        """Return the corner nodes of the entities `members` of all ranks, in every copy."""
        return copies(parallel.joined(comm, numbers[mesh.corner_nodes(members, kind)]))

    cell, local = np.divmod(faces, mesh.facets_per_cell)
    on_faces = geometry.dofmaps[0][cell[:, None], cells.facet_nodes(mesh.shape, mesh.degree)[local]]
    first, merged_numbers = merged(
        x, mesh.slack, np.unique(copies(parallel.joined(comm, numbers[on_faces])))
    )
    seams = merged_numbers[corners(faces, "facets")]
    labels = cells.row_labels(seams)
    seams = seams[np.bincount(labels)[labels] > 1]
    groups = []
    for region in (
        candidate for candidate in (*mesh.regions, *extra_regions) if candidate.kind in cells.KINDS
    ):
        rows = merged_numbers[corners(region.members, region.kind)]
        if region.kind == "facets":
            labels = cells.row_labels(np.vstack([rows, seams]))
            rows = rows[~np.isin(labels[: len(rows)], labels[len(rows) :])]
        dim = cells.KINDS[region.kind] % (mesh.dim + 1)
        groups.append(Group(region.name, region.tag, dim, [rows], region.short_name))
    origin = points[nodes].min(axis=(0, 1))
    body = Block(
        mesh.shape, merged_numbers[copies(nodes)], cells.lagrange(mesh.shape, mesh.degree).points
    )
    source = Source(
        origin + (x[first] - origin) @ warp.T, [body], groups, order=max(mesh.degree, 2)
    )
    return Mesh(lambda: replace(source), mesh.geometry)
