"""This module turns a `Subdivision` into a mesh with the faces and regions of the given mesh."""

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
    """Return the coarsest subdivision of the whole mesh into simplices, on every rank."""
    count = len(cells.corners(mesh.shape))
    numbers = np.asarray(mesh.dolfinx.geometry.input_global_indices)
    corners = mesh.whole(numbers[mesh.dolfinx.geometry.dofmaps[0][:, :count]])
    points = np.zeros((corners.max() + 1, mesh.dim))
    points[corners] = mesh.whole(mesh.cell_nodes()[:, :count, : mesh.dim])
    return Subdivision.of_cells(mesh.shape, points, corners)


class RefinedMesh(Mesh):
    """A RefinedMesh consists of the simplices of a subdivision of the `given` mesh.

    Its cells have this geometric `order`. Their nodes are placed by the cells of `exact`, which are
    the given cells at the order that best follows the body's curved faces.

    A rule selects the children of the entities that it selects in the given mesh, so that no region
    changes with the refinement.
    """

    def __init__(self, given: Mesh, exact: Mesh, subdivision: Subdivision, order: int) -> None:
        self.given, self._exact, self.subdivision = given, exact, subdivision
        self._corners, self._reference = _oriented_simplices(subdivision)
        self._order, self.geometry = order, given.geometry
        self._with_shifts, self.comm = None, given.comm
        # These calls are collective, so they cannot be made in `make`, which only rank 0 runs.
        x = exact.whole(exact.cell_nodes()[:, :, : given.dim])
        boundary = self._inherited(given.boundary, "facets")
        regions = [
            replace(region, members=self._inherited(region.members, region.kind))
            for region in given.regions
        ]
        pieces = given.whole(given.pieces)[subdivision.roots]

        def make() -> CleanMesh:
            points, nodes = self._nodes_in(x)
            notes = given.notes
            return CleanMesh(
                subdivision.shape, order, points, nodes, boundary, regions, pieces, notes
            )

        self._distribute(make)
        self.bounds = given.bounds  # The bounds set the unit of length, which must not change.

    def _nodes_in(self, x: Array) -> tuple[Array, Array]:
        """Return the points of the refined mesh and the nodes of each of its cells.

        `x` holds the node coordinates of the curved given cells, indexed by (cell, node, axis).
        """
        shape, order, exact = self.subdivision.shape, self._order, self._exact
        weights = cells.linear_weights(shape, cells.lagrange(shape, order).points)
        counts = np.round(weights * order).astype(int)
        between = [np.repeat(np.arange(len(node_counts)), node_counts) for node_counts in counts]
        labels = cells.row_labels(self._corners[:, between].reshape(-1, order))
        cell, local = np.divmod(np.unique(labels, return_index=True)[1], len(weights))
        positions = np.einsum("pc,pcr->pr", counts[local] / order, self._reference[cell])
        basis = cells.lagrange(exact.shape, exact.degree).tabulate(0, positions)[0, :, :, 0]
        points = cells.interpolated(basis, x[self.subdivision.roots[cell]])
        nodes = labels.reshape(len(self._corners), -1)
        if len(degenerate := np.flatnonzero(cells.orientations(shape, order, points[nodes]) <= 0)):
            centre = checks.position(points[nodes[degenerate[0]]].mean(axis=0))
            raise InputError(f"the parts of a cell near {centre} would be flat or tangled")
        return points, nodes

    @cached_property
    def _parent_corner_masks(self) -> Array:
        """Return bit masks of the given cell's corners between which each new corner lies.

        The result is indexed by (simplex, corner).
        """
        flat = self._reference.reshape(-1, self._reference.shape[2])
        weights = cells.linear_weights(self.given.shape, flat)
        bits = (weights > 1e-14) @ (1 << np.arange(weights.shape[1]))
        return np.asarray(bits.reshape(self._corners.shape))

    def _inherited(self, members: Array, kind: str) -> Array:
        """Return the entities of the whole refined mesh that lie in `members` of the given mesh.

        Each rank passes its local `members`, and all ranks get the same result.
        """
        if kind not in cells.KINDS:
            return members
        given, roots = self.given, self.subdivision.roots
        is_member = np.zeros((len(given.original), given.per_cell(kind)), dtype=bool)
        is_member.ravel()[members] = True
        is_member = given.whole(is_member)[roots]
        child_corners = cells.entity_corners(self.subdivision.shape, kind)
        spanned = np.bitwise_or.reduce(self._parent_corner_masks[:, child_corners], axis=2)
        is_inherited = np.zeros(spanned.shape, dtype=bool)
        for local, corners in enumerate(cells.entity_corners(given.shape, kind)):
            is_inherited |= is_member[:, [local]] & (spanned & ~(1 << corners).sum() == 0)
        return np.flatnonzero(is_inherited)

    def _by_rule(self, rule: Any, kind: str) -> Array:
        return self._local(self._inherited(self.given._by_rule(rule, kind), kind), kind)

    def _with_order(self, order: int) -> Mesh:
        """Return the same subdivision as a mesh of another geometric `order`."""
        return RefinedMesh(self.given, self._exact, self.subdivision, order)

    def first_order(self) -> Mesh:
        return self if self.degree == 1 else self._with_order(1)

    def curved(self, order: int) -> Mesh:
        order = min(order, self._exact.degree)
        return self if self.degree >= order or self._has_flat_faces() else self._with_order(order)


def _oriented_simplices(subdivision: Subdivision) -> tuple[Array, Array]:
    """Return the simplices and their reference positions, oriented like the given cells."""
    corners, reference = subdivision.simplices.copy(), subdivision.reference.copy()
    is_mirrored = np.linalg.det(reference[:, 1:] - reference[:, :1]) < 0
    for by_corner in (corners, reference):
        by_corner[is_mirrored, :2] = by_corner[is_mirrored][:, [1, 0]]
    return corners, reference
