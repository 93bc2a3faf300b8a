"""This module pairs the quadrature points of a surface with the facets that they nearly touch.

As usual in contact mechanics, the point lies on the slave facet and is projected on the master
facet. Every facet of the body plays both roles. A tree of bounding boxes finds the facets that are
close, cheap tests discard those that do not face each other, and Newton's method projects the
points of the others.
"""

from functools import cache, cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from elastocap.discrete.contact.surface import Deformation, Surface, dot, normal_of, unit
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# A master facet counts for points up to this fraction of its size beyond its sides.
OVERHANG = 0.025
# That fraction grows by this much as the gap opens to the facet's size. The normals of neighbouring
# facets spread apart, and must leave no point between them without a master.
WIDENING = 0.3
# Two surfaces face each other if the cosine between their reversed normals exceeds this.
LEAST_FACING = 0.2
# A point that lies more than so many insets behind a facet belongs to another part of the surface.
DEEPEST = 2.0
# A first estimate of a projection may be off by this fraction of the facet, if that is curved.
ROUGH_MARGIN = 0.35
# A projection ends with a step below this fraction of the facet. Its error is the square of that.
PROJECTION_TOLERANCE = 1e-8
MAX_PROJECTION_STEPS = 12


class Pairs(NamedTuple):
    """Each row of a Pairs tuple holds a quadrature point, and its projection on a master facet.

    Attributes:
        slave: The facet of the point.
        point: The number of the point within that facet.
        master: The facet on which it is projected, which may belong to an image.
        position: The coordinates ξ of the projection in the reference facet.
        gap: The distance from there along the master's outward normal, negative behind it.
    """

    slave: Array
    point: Array
    master: Array
    position: Array
    gap: Array

    def where(self, kept: Array | slice) -> "Pairs":
        """Return the rows that a mask, a slice or an array of indices selects."""
        return Pairs(*(column[kept] for column in self))


class Facets(NamedTuple):
    """A Facets tuple describes each deformed facet roughly.

    Attributes:
        x: The positions of its nodes.
        centre: The position of its centre.
        tangents: The derivatives of the position by ξ there.
        normal: The outward unit normal there.
        turn: The greatest distance of another of its unit normals from that.
        inset: The depth beneath it of the inner surface, which `Deformation` explains.
    """

    x: Array
    centre: Array
    tangents: Array
    normal: Array
    turn: Array
    inset: Array


def facets_of(surface: Surface, deformation: Deformation) -> Facets:
    """Return the rough description of all facets of a deformed surface and of its images."""
    x = (surface.rest + deformation.displacement)[surface.facets]
    points = np.vstack([surface.centre, cells.corners(surface.shape)])
    basis = surface.element.tabulate(1, points)[..., 0]
    tangents = basis[1:].transpose(1, 0, 2) @ x[:, None]
    normals = unit(normal_of(tangents)) * surface.signs[:, None, None]
    turn = np.linalg.norm(normals - normals[:, :1], axis=2).max(axis=1)
    inset = np.abs(dot(deformation.inset[surface.facets], normals[:, :1])).max(axis=1)
    return Facets(x, basis[0, 0] @ x, tangents[:, 0], normals[:, 0], turn, inset)


def _depth_behind(facets: Facets, slave: Array, master: Array) -> Array:
    """Return the depth by which the centres of two facets both lie behind the other's plane."""
    offset = facets.centre[slave] - facets.centre[master]
    return np.minimum(-dot(offset, facets.normal[master]), dot(offset, facets.normal[slave]))


@cache
def sides_of(shape: str) -> tuple[Array, Array]:
    """Return the matrix A and the vector b for which A ξ + b ≥ 0 within a reference facet."""
    sides, corners = cells.facet_sides(shape), cells.corners(shape)
    inward = -np.array([side.outward for side in sides])
    return inward, -dot(inward, corners[[side.corners[0] for side in sides]])


def _is_within(shape: str, positions: Array, margin: Array | float) -> Array:
    """Tell which reference `positions` lie in the facet, or at most `margin` beyond its sides."""
    inward, offsets = sides_of(shape)
    return np.asarray((positions @ inward.T + offsets > -margin).all(axis=-1))


def relative_positions(surface: Surface, displacement: Array, nodes: Array, origin: Array) -> Array:
    """Return the deformed positions of rows of `nodes`, relative to one `origin` node per row.

    The displacements are subtracted apart from the positions at rest, so that a small gap keeps its
    digits however far from the origin of the coordinates it lies.
    """
    at_rest = surface.rest[nodes] - surface.rest[origin, None]
    return np.asarray(at_rest + (displacement[nodes] - displacement[origin, None]))


class _Boxes:
    """A _Boxes object builds DOLFINx's tree for `count` boxes, as a mesh of their diagonals."""

    def __init__(self, count: int, dim: int) -> None:
        element = basix.ufl.element("Lagrange", "interval", 1, shape=(dim,))
        ends = np.arange(2 * count, dtype=np.int64).reshape(count, 2)
        self._mesh = dolfinx.mesh.create_mesh(
            MPI.COMM_SELF, ends, element, np.zeros((2 * count, dim))
        )
        self.numbers = np.asarray(self._mesh.topology.original_cell_index)

    def tree(self, low: Array, high: Array) -> Any:
        """Return the tree of the boxes with these corners. `numbers` maps its leaves to them."""
        geometry, dim = self._mesh.geometry, low.shape[1]
        ends = np.stack([low, high], axis=1).reshape(-1, dim)
        geometry.x[:, :dim] = ends[geometry.input_global_indices]
        return dolfinx.geometry.bb_tree(self._mesh, 1, padding=0.0)


class PairSearch:
    """A PairSearch finds the pairs of a surface. It does not communicate."""

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        self._slaves = self._masters = _Boxes(surface.count, surface.dim)
        if len(surface.images) > 1:
            self._masters = _Boxes(len(surface.facets), surface.dim)

    def __call__(self, deformation: Deformation, reach: Array) -> Pairs:
        """Return all pairs whose gap is below the sum of the `reach` of their two facets.

        They are sorted by slave, master and point.
        """
        surface, facets = self._surface, facets_of(self._surface, deformation)
        reach = np.tile(reach, len(surface.images))
        slave, master = self._facing_facets(facets, reach)
        if not len(slave):
            return Pairs(slave, slave, master, np.zeros((0, surface.dim - 1)), np.zeros(0))
        depth = DEEPEST * (facets.inset[slave] + facets.inset[master])
        reach = reach[slave] + reach[master]
        row, point, position = self._rough_projections(facets, slave, master, reach)
        rough = Pairs(slave[row], point, master[row], position, np.full(len(row), np.nan))
        pairs = self._projected(deformation, rough, reach[row])
        is_close = (-depth[row] < pairs.gap) & (pairs.gap < reach[row])
        overhang = self._overhang(pairs.master, pairs.gap)[:, None]
        return pairs.where(is_close & _is_within(surface.shape, pairs.position, overhang))

    def _overhang(self, master: Array, gap: Array) -> Array:
        """Return a bound on how far beyond their sides these `master` facets count at a `gap`."""
        openings = gap / self._surface.sizes[master % self._surface.count]
        return np.asarray(OVERHANG + WIDENING * np.clip(2 * openings, 0, 1))

    def _facing_facets(self, facets: Facets, reach: Array) -> tuple[Array, Array]:
        """Return the slave and the master facets whose boxes meet, and which face each other."""
        count = self._surface.count
        size = np.linalg.norm(np.ptp(facets.x, axis=1), axis=1)
        padding = reach + DEEPEST * facets.inset + (2 * OVERHANG + facets.turn / 8) * size
        low, high = facets.x.min(axis=1) - padding[:, None], facets.x.max(axis=1) + padding[:, None]
        slaves = masters = self._slaves.tree(low[:count], high[:count])
        if self._masters is not self._slaves:
            masters = self._masters.tree(low, high)
        leaves = dolfinx.geometry.compute_collisions_trees(slaves, masters).reshape(-1, 2)
        slave, master = self._slaves.numbers[leaves[:, 0]], self._masters.numbers[leaves[:, 1]]
        facing = -dot(facets.normal[slave], facets.normal[master])
        may_face = facing + facets.turn[slave] + facets.turn[master] > LEAST_FACING
        slave, master = (side[may_face & (slave != master)] for side in (slave, master))
        # Facets that lie behind each other have material between them, as on a sharp ridge.
        is_kept = _depth_behind(facets, slave, master) < facets.inset[slave] + facets.inset[master]
        if is_kept.any():
            is_kept &= ~self._bound_a_thin_part(slave, master)
        order = np.lexsort((master[is_kept], slave[is_kept]))
        return slave[is_kept][order], master[is_kept][order]

    @cached_property
    def _at_rest(self) -> Facets:
        zero = np.zeros(self._surface.rest.shape)
        return facets_of(self._surface, Deformation(zero, zero))

    def _bound_a_thin_part(self, slave: Array, master: Array) -> Array:
        """Tell which facets lie back to back at rest, across a thin part of one piece."""
        surface, facets = self._surface, self._at_rest
        sides = np.stack([slave, master % surface.count])
        sizes = np.linalg.norm(np.ptp(facets.x[sides], axis=2), axis=2).sum(axis=0)
        is_near = np.linalg.norm(facets.centre[slave] - facets.centre[master], axis=1) < sizes
        is_opposed = -dot(facets.normal[slave], facets.normal[master]) > LEAST_FACING
        is_thin = is_near & is_opposed & (surface.pieces[slave] == surface.pieces[sides[1]])
        if not is_thin.any():
            return is_thin
        margin = surface.deviations[sides].sum(axis=0) + surface.tolerance
        return np.asarray(is_thin & (_depth_behind(facets, slave, master) > margin))

    def _rough_projections(
        self, facets: Facets, slave: Array, master: Array, reach: Array
    ) -> tuple[Array, Array, Array]:
        """Project the slaves' points on the tangent planes at the centres of the masters.

        Return the row, the number and the reference position of each point that comes near.
        """
        surface, tangents = self._surface, facets.tangents[master]
        offsets = surface.basis[0] @ facets.x[slave] - facets.centre[master, None]
        duals = np.linalg.solve(tangents @ tangents.mT, tangents)
        positions = surface.centre + offsets @ duals.mT
        bulge = facets.turn[master] * np.linalg.norm(tangents, axis=(1, 2)) / 2
        heights = dot(offsets, facets.normal[master, None])
        is_near = heights < (reach + bulge)[:, None]
        margin = ROUGH_MARGIN + self._overhang(master[:, None], np.minimum(heights, reach[:, None]))
        row, point = np.nonzero(is_near & _is_within(surface.shape, positions, margin[..., None]))
        return row, point, positions[row, point]

    def _projected(self, deformation: Deformation, rough: Pairs, reach: Array) -> Pairs:
        """Return the `rough` pairs with their closest points and gaps, by Newton's method.

        The gap stays NaN where the method fails, or is given up because the point lies beside the
        facet or beyond the `reach`.
        """
        surface, u = self._surface, deformation.displacement
        origin = surface.facets[rough.master, 0]
        slave_nodes = relative_positions(surface, u, surface.facets[rough.slave], origin)
        x = (surface.basis[0, rough.point, None] @ slave_nodes)[:, 0]
        y = relative_positions(surface, u, surface.facets[rough.master], origin)
        positions, gaps, rows = rough.position.copy(), rough.gap.copy(), np.arange(len(x))
        for _ in range(MAX_PROJECTION_STEPS):
            if not len(rows):
                break
            values, first, second, _ = tabulated(surface, positions[rows], 2)
            nodes = y[rows]
            offset, tangents = x[rows] - (values[:, None] @ nodes)[:, 0], first @ nodes
            normals = unit(normal_of(tangents)) * surface.signs[rough.master[rows], None]
            gap = dot(offset, normals)
            curvature = dot(second, dot(nodes, normals[:, None])[:, None, None])
            stiffness = tangents @ tangents.mT - gap[:, None, None] * curvature
            is_minimum = (stiffness[:, 0, 0] > 0) & (np.linalg.det(stiffness) > 0)
            stiffness[~is_minimum] = np.eye(surface.dim - 1)
            step = np.linalg.solve(stiffness, tangents @ offset[..., None])[..., 0]
            positions[rows] += step
            length = np.abs(step).max(axis=1)
            is_done = is_minimum & (length < PROJECTION_TOLERANCE)
            gaps[rows[is_done]] = gap[is_done]
            # The step changes the gap by half of this at most, and is followed by shorter ones.
            change = np.abs(curvature).sum(axis=(1, 2)) * length**2
            margin = self._overhang(rough.master[rows], gap + change) + length
            is_near = _is_within(surface.shape, positions[rows], margin[:, None])
            rows = rows[is_minimum & ~is_done & is_near & (gap - change < reach[rows])]
        return rough._replace(position=positions, gap=gaps)


def tabulated(surface: Surface, positions: Array, order: int) -> tuple[Array, Array, Array, Array]:
    """Return a facet's shape functions and their first three derivatives at reference positions.

    The arrays are by position, then by one direction for each derivative, then by node. Those above
    the `order` are empty.
    """
    table = surface.element.tabulate(order, np.ascontiguousarray(positions))[..., 0]
    directions, derivatives = surface.dim - 1, []
    for degree in range(order + 1):
        rows = np.zeros((directions,) * degree, dtype=int)
        for index in np.ndindex(rows.shape):
            rows[index] = basix.index(*(index.count(axis) for axis in range(directions)))
        derivatives.append(np.moveaxis(table[rows], -2, 0))
    values, first, second, third = derivatives + [np.zeros(0)] * (3 - order)
    return values, first, second, third
