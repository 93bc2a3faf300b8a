"""This module gathers the body's boundary from all ranks, with its mirror and periodic images.

The order of the nodes and of the facets does not depend on the number of ranks. The images follow
the body itself in all arrays: with n nodes, the node i of the k-th image has the number k n + i,
and likewise for facets.
"""

from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import basix
import numpy as np

from elastocap.base import parallel
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.energies.gathering import GatheredNodes
from elastocap.forms import planes
from elastocap.forms.planes import Plane
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# The inner surface lies this fraction of the way from the nodes to the centres of their cells.
INSET = 0.2
# By the mesh's dimension: the quadrature on facets has this order times the displacement's degree.
# Its points must sample the other surface too, whose cells do not match.
ORDER_PER_DEGREE = {2: 7, 3: 3}
# Neighbouring facets meet at an edge of the body if their normals differ by more, in radians.
SHARP_KINK = 0.7
# A facet lies within this times its kink times its size of the smooth surface. A chord of a circle
# has half that distance.
DEVIATION = 0.25


def quadrature(shape: str, degree: int) -> tuple[Array, Array]:
    """Return the points and weights at which facets of this shape and degree make contact."""
    order = ORDER_PER_DEGREE[cells.DIMENSION[shape] + 1] * degree
    points, weights = basix.make_quadrature(basix.CellType[shape], order)
    return np.asarray(points), np.asarray(weights)


class Image(NamedTuple):
    """An Image is a copy of the body, reflected in a `mirror` or moved by whole periods.

    A period is the vector between two nodes that repeat each other, so that it follows the
    deformation. `periods` lists the count of each period, and its first and its last node.
    """

    mirror: Plane | None = None
    periods: tuple[tuple[int, int, int], ...] = ()

    def rotation(self, dim: int) -> Array:
        """Return the matrix that takes a vector of the body to that of the image."""
        normal = self.mirror.normal[:dim] if self.mirror else np.zeros(dim)
        return np.asarray(np.eye(dim) - 2 * np.outer(normal, normal))

    def of_displacements(self, u: Array) -> Array:
        """Return the image's nodal displacements for those of the body."""
        shift = sum(count * (u[last] - u[first]) for count, first, last in self.periods)
        return np.asarray(u @ self.rotation(u.shape[1]) + shift)

    def of_positions(self, x: Array) -> Array:
        """Return the image's nodal positions for those of the body."""
        offset = 2 * self.mirror.offset * self.mirror.normal[: x.shape[1]] if self.mirror else 0
        return np.asarray(self.of_displacements(x) + offset)


class Deformation(NamedTuple):
    """A Deformation holds two vectors by node, for the body and its images, in the user's units.

    They are the `displacement`, and the `inset` from the deformed node to the inner surface. That
    surface lies in the material, so it stays free of intersections while the true surfaces touch.
    """

    displacement: Array
    inset: Array


class Surface:
    """A Surface holds the outer facets of a body, and is the same on every rank.

    Facets on the axis, on mirror planes and on periodic faces are left out. The images in the
    mirror planes are included only if `mirrors` is set.

    Attributes:
        members: This rank's facets, in the numbering of the mesh.
        nodes: The nodes of the whole boundary, without the images.
        count: The number of facets of the body itself.
        images: The body itself, followed by its images.
        rest: The undeformed positions by (node, axis).
        facets: The node numbers by (facet, node).
        signs: The sign by which the normal of each facet's parametrisation points outwards.
        cells: The number in the whole mesh of the cell of each of the body's facets.
        pieces: The number of the connected piece of each of the body's facets.
        points: The quadrature points of the reference facet.
        weights: The area at rest by (facet, point) for the body itself, of rings in axisymmetry.
        areas: The area at rest of each of the body's facets, which is a length on a 2D mesh.
        sizes: That length, or the square root of that area.
    """

    def __init__(self, state: LoadedState, mirrors: bool) -> None:
        self._state, mesh = state, state.layout.nodes.mesh
        self.dim, self.shape = mesh.dim, cells.FACET_SHAPE[mesh.shape]
        self.degree, self.tolerance = state.layout.nodes.degree, mesh.tolerance
        self.is_axisymmetric = state.layout.nodes.geometry == "axisymmetric"
        self.element = cells.lagrange(self.shape, self.degree)
        self.centre = cells.corners(self.shape).mean(axis=0, keepdims=True)
        self.nodes = nodes = GatheredNodes(state.layout, mesh.boundary)
        is_outer = ~np.isin(mesh.boundary, state.restraints.cut_facets)
        self.members, self._is_outer = (
            np.sort(mesh.boundary[is_outer]),
            nodes.gather_facets(is_outer),
        )
        cell, keys = self.members // mesh.facets_per_cell, mesh.facet_numbers(self.members)
        all_keys = parallel.joined(mesh.comm, keys)
        self._order, self._numbers = np.argsort(all_keys), np.searchsorted(np.sort(all_keys), keys)
        facets = nodes.facets[self._is_outer]
        self.count, self.images = len(facets), self._images(mirrors)
        self.rest = np.vstack([image.of_positions(nodes.rest) for image in self.images])
        numbers = range(len(self.images))
        self.facets = np.vstack([facets + number * len(nodes.rest) for number in numbers])
        self.cells, self.pieces = self.gather(mesh.original[cell]), self.gather(mesh.pieces[cell])
        self.points, weights = quadrature(self.shape, self.degree)
        self.basis = self.element.tabulate(1, self.points)[..., 0]
        x = self.rest[facets]
        normals = normal_of(np.einsum("apn,fnx->fpax", self.basis[1:], x))
        inward = self.gather(mesh.cell_nodes()[cell, :, : self.dim].mean(axis=1)) - x.mean(axis=1)
        signs = -np.sign(np.einsum("fpx,fx->f", normals, inward))
        self.signs = np.concatenate([-signs if image.mirror else signs for image in self.images])
        self.weights = np.linalg.norm(normals, axis=2) * weights
        self.areas = self.weights.sum(axis=1)
        self.sizes = self.areas ** (1 / (self.dim - 1))
        if self.is_axisymmetric:
            self.weights = self.weights * 2 * np.pi * (x[..., 0] @ self.basis[0].T)

    def _images(self, mirrors: bool) -> list[Image]:
        """Return the body itself, its images in the mirror planes, and its periodic neighbours."""
        restraints, rest = self._state.restraints, self.nodes.rest
        images = [Image()]
        if mirrors:
            images += map(Image, {str(plane): plane for plane in restraints.planes}.values())
        periods: list[tuple[int, int]] = []
        for link in restraints.links:
            shift = link.shift[: self.dim]
            shifts = [rest[last] - rest[first] for first, last in periods]
            is_new = np.linalg.matrix_rank([*shifts, shift], rtol=planes.SAME_DIRECTION) > len(
                shifts
            )
            firsts, lasts = (self._outer_nodes_of(face) for face in (link.source, link.image))
            if is_new and len(firsts):  # Otherwise the surface does not reach the next cell.
                misses = np.linalg.norm(rest[lasts] - rest[firsts[0]] - shift, axis=1)
                periods.append((int(firsts[0]), int(lasts[misses.argmin()])))
        for counts in product((-1, 0, 1), repeat=len(periods)):
            steps = tuple((n, *period) for n, period in zip(counts, periods, strict=True) if n)
            images += [Image(periods=steps)] if steps else []
        return images

    def _outer_nodes_of(self, members: Array) -> Array:
        """Return the nodes that some cut facets share with outer ones.

        Each rank gives its own `members`.
        """
        is_member = np.isin(self._state.layout.nodes.mesh.boundary, members)
        facets = self.nodes.facets
        return np.intersect1d(facets[self.nodes.gather_facets(is_member)], facets[self._is_outer])

    def gather(self, rows: Array) -> Array:
        """Return a row for each facet of the body, given the `rows` of this rank's `members`."""
        return np.asarray(parallel.joined(self._state.layout.comm, rows)[self._order])

    def scatter(self, rows: Array) -> Array:
        """Return the rows of this rank's `members`, given the `rows` of all facets of the body."""
        return np.asarray(rows[self._numbers])

    def from_points(self, displacement: Array) -> Array:
        """Return a displacement by node, with the images, given it by (facet, point, axis)."""
        u = np.zeros(self.nodes.rest.shape)
        u[self.facets[: self.count]] = np.linalg.pinv(self.basis[0]) @ displacement
        return np.vstack([image.of_displacements(u) for image in self.images])

    def deformation(self, unknowns: Array) -> Deformation:
        """Return the deformation for a vector of all `unknowns`. All ranks must call this."""
        state, layout = self._state, self._state.layout
        positions = layout.nodes.x[:, : self.dim] + state.length * layout.at_nodes(unknowns)
        inset = self.nodes.gather_nodes(INSET * layout.nodes.towards_cells(positions))
        u = state.length * self.nodes.gather(unknowns)
        return Deformation(
            np.vstack([image.of_displacements(u) for image in self.images]),
            np.vstack([inset @ image.rotation(self.dim) for image in self.images]),
        )

    @cached_property
    def to_images(self) -> Any:
        """Return the sparse matrix that maps the body's displacements to those of all nodes."""
        from scipy import sparse

        count, blocks = len(self.nodes.rest), []
        for image in self.images:
            combination = sparse.eye_array(count, format="lil")
            for times, first, last in image.periods:
                combination[:, [last]] += np.full((count, 1), times)
                combination[:, [first]] -= np.full((count, 1), times)
            blocks.append(sparse.kron(combination, image.rotation(self.dim), format="csr"))
        return sparse.vstack(blocks, format="csr")

    @cached_property
    def neighbours(self) -> Array:
        """Return by (facet, side) the adjacent facet of the body, or the facet itself if none."""
        return np.asarray(self._opposite_sides // len(cells.facet_sides(self.shape))).reshape(
            self.count, -1
        )

    @cached_property
    def _opposite_sides(self) -> Array:
        """Return for each side of each facet, in a flat array, the same side of its neighbour."""
        ends = self.corners[:, [side.corners for side in cells.facet_sides(self.shape)]]
        labels = cells.row_labels(ends.reshape(-1, ends.shape[2]))
        order, opposite = np.argsort(labels, kind="stable"), np.arange(len(labels))
        is_shared = np.diff(labels[order]) == 0
        first, second = order[:-1][is_shared], order[1:][is_shared]
        opposite[first], opposite[second] = second, first
        return opposite

    @cached_property
    def kinks(self) -> Array:
        """Return by (facet, side) the angle at rest between a facet of the body and its neighbour.

        It is positive where the surface is convex, and zero where it has no neighbour.
        """
        x, sides = self.rest[self.facets[: self.count]], cells.facet_sides(self.shape)
        middles = np.array([cells.corners(self.shape)[side.corners].mean(axis=0) for side in sides])
        tangents = self.element.tabulate(1, middles)[1:, :, :, 0].swapaxes(0, 1) @ x[:, None]
        normals = unit(normal_of(tangents)) * self.signs[: self.count, None, None]
        duals = np.linalg.solve(tangents @ tangents.mT, tangents)
        outward = unit(np.einsum("sa,fsax->fsx", [side.outward for side in sides], duals))
        normals, outward = (vectors.reshape(-1, self.dim) for vectors in (normals, outward))
        beyond = normals[self._opposite_sides]
        angles = np.arctan2(dot(beyond, outward), dot(beyond, normals))
        return np.asarray(angles.reshape(self.count, len(sides)))

    @cached_property
    def deviations(self) -> Array:
        """Estimate for each facet of the body how far it lies from the smooth surface at rest."""
        kinks = np.abs(self.kinks)
        sizes = np.linalg.norm(np.ptp(self.rest[self.corners], axis=1), axis=1)
        return np.asarray(DEVIATION * (kinks * (kinks < SHARP_KINK)).max(axis=1) * sizes)

    def periods_spanned(self, deformation: Deformation) -> float:
        """Return over how many periods the deformed body extends, or 0 if it has no period."""
        x, count = self.rest + deformation.displacement, len(self.nodes.rest)
        ends = {period[1:] for image in self.images for period in image.periods}
        if not ends:
            return 0.0
        periods = [x[last] - x[first] for first, last in sorted(ends)]
        return float(np.ptp(x[:count] @ np.linalg.pinv(periods), axis=0).max())

    def mean_at_vertices(self, by_facet: Array) -> Array:
        """Return by (facet, corner) the mean of a value over the facets around each corner."""
        corners = self.corners
        totals = np.bincount(corners.ravel(), np.repeat(by_facet, corners.shape[1]))
        return np.asarray(totals[corners] / np.bincount(corners.ravel())[corners])

    @property
    def corners(self) -> Array:
        """Return the corner nodes by (facet, corner), for the body itself."""
        return np.asarray(self.facets[: self.count, : len(cells.corners(self.shape))])


def normal_of(tangents: Array) -> Array:
    """Return the normal times the area, for `tangents` whose last axes are (tangent, axis)."""
    if tangents.shape[-1] == 2:
        return np.asarray(tangents[..., 0, ::-1] * [1, -1])
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])


def dot(a: Array, b: Array) -> Array:
    """Return the scalar products of vectors along the last axis."""
    return np.asarray(np.einsum("...x,...x->...", a, b))


def unit(vectors: Array) -> Array:
    """Return the `vectors` along the last axis divided by their lengths."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
