"""The mesh of a subdivision. It has the faces and the regions of the given mesh."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.cleaning import CleanMesh
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.subdivision import Subdivision


def coarsest_subdivision(mesh: Mesh) -> Subdivision:
    count = len(cells.corners(mesh.shape))
    numbers = np.asarray(mesh.dolfinx.geometry.input_global_indices)
    corners = mesh.whole(numbers[mesh.dolfinx.geometry.dofmaps[0][:, :count]])
    points = np.zeros((corners.max() + 1, mesh.dim))
    points[corners] = mesh.whole(mesh.cell_nodes()[:, :count, : mesh.dim])
    return Subdivision.of_cells(mesh.shape, points, corners)


class RefinedMesh(Mesh):
    """Its nodes, of this `order`, lie in the cells of `truest`: the `given` ones, better curved.

    A rule picks the parts of what it picks in the given mesh, so no region changes with the cells.
    """

    def __init__(self, given: Mesh, truest: Mesh, subdivision: Subdivision, order: int) -> None:
        self.given, self._truest, self.subdivision = given, truest, subdivision
        self._corners, self._reference = _upright(subdivision)
        self._order, self.geometry = order, given.geometry
        self._with_shifts, self.comm = None, given.comm
        # These communicate, so they cannot wait for rank 0's turn.
        x = truest.whole(truest.cell_nodes()[:, :, : given.dim])
        boundary = self._inherited(given.boundary, "facets")
        regions = [replace(r, members=self._inherited(r.members, r.kind)) for r in given.regions]
        pieces = given.whole(given.pieces)[subdivision.roots]

        def make() -> CleanMesh:
            points, nodes = self._nodes_in(x)
            notes = given.notes
            return CleanMesh(
                subdivision.shape, order, points, nodes, boundary, regions, pieces, notes
            )

        self._distribute(make)
        self.bounds = given.bounds  # They set the unit of length.

    def _nodes_in(self, x: Array) -> tuple[Array, Array]:
        """The points, and the nodes by cell, in the given cells with the nodes `x`."""
        shape, order, truest = self.subdivision.shape, self._order, self._truest
        weights = cells.linear_weights(shape, cells.lagrange(shape, order).points)
        counts = np.round(weights * order).astype(int)
        between = [np.repeat(np.arange(len(own)), own) for own in counts]
        labels = cells.row_labels(self._corners[:, between].reshape(-1, order))
        cell, local = np.divmod(np.unique(labels, return_index=True)[1], len(weights))
        positions = np.einsum("pc,pcr->pr", counts[local] / order, self._reference[cell])
        basis = cells.lagrange(truest.shape, truest.degree).tabulate(0, positions)[0, :, :, 0]
        around = x[self.subdivision.roots[cell]]
        # As offsets from the nearest node, so that a flat face stays exactly flat.
        basis[np.abs(basis) < 1e-14] = 0
        nearest = around[np.arange(len(cell)), basis.argmax(axis=1)]
        points = nearest + np.einsum("pn,pnx->px", basis, around - nearest[:, None])
        nodes = labels.reshape(len(self._corners), -1)
        if len(bad := np.flatnonzero(cells.orientations(shape, order, points[nodes]) <= 0)):
            where = checks.position(points[nodes[bad[0]]].mean(axis=0))
            raise InputError(f"the parts of a cell near {where} would be flat or tangled")
        return points, nodes

    @cached_property
    def _supports(self) -> Array:
        """By (simplex, corner), the corners of the given cell that it lies between, as bits."""
        flat = self._reference.reshape(-1, self._reference.shape[2])
        weights = cells.linear_weights(self.given.shape, flat)
        bits = (weights > 1e-14) @ (1 << np.arange(weights.shape[1]))
        return np.asarray(bits.reshape(self._corners.shape))

    def _inherited(self, members: Array, kind: str) -> Array:
        """The whole mesh's entities that lie in any rank's `members` of the given one."""
        if kind not in cells.KINDS:
            return members
        given, roots = self.given, self.subdivision.roots
        is_member = np.zeros((len(given.original), given.per_cell(kind)), dtype=bool)
        is_member.ravel()[members] = True
        is_member = given.whole(is_member)[roots]
        own = cells.entity_corners(self.subdivision.shape, kind)
        spanned = np.bitwise_or.reduce(self._supports[:, own], axis=2)
        found = np.zeros(spanned.shape, dtype=bool)
        for local, corners in enumerate(cells.entity_corners(given.shape, kind)):
            found |= is_member[:, [local]] & (spanned & ~(1 << corners).sum() == 0)
        return np.flatnonzero(found)

    def _by_rule(self, rule: Any, kind: str) -> Array:
        return self._local(self._inherited(self.given._by_rule(rule, kind), kind), kind)

    def _at(self, order: int) -> Mesh:
        return RefinedMesh(self.given, self._truest, self.subdivision, order)

    def first_order(self) -> Mesh:
        return self if self.degree == 1 else self._at(1)

    def curved(self, order: int) -> Mesh:
        order = min(order, self._truest.degree)
        return self if self.degree >= order or self._has_flat_faces() else self._at(order)


def _upright(subdivision: Subdivision) -> tuple[Array, Array]:
    """Its simplices and their reference positions, turned the same way as the given cells."""
    corners, reference = subdivision.simplices.copy(), subdivision.reference.copy()
    is_mirrored = np.linalg.det(reference[:, 1:] - reference[:, :1]) < 0
    for by_corner in (corners, reference):
        by_corner[is_mirrored, :2] = by_corner[is_mirrored][:, [1, 0]]
    return corners, reference
