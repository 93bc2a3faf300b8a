"""This module treats a term's facets as one smooth surface, and finds its edges and outside."""

from typing import Any, NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.discrete.constraints.ties import Ties
from elastocap.discrete.integration.domains import Domain
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms.declarations import Edge
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import Sheet
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.model.regions.placing import Placer

# Facets whose normals differ by more than this angle meet in a sharp edge. Ten straight cells
# around a circle turn by less.
SHARP_ANGLE = np.radians(40)
# An interface is convex if its net turning is more than this fraction of its absolute turning.
CONVEX_FRACTION = 0.5
# Turning angles and components of a mean normal below this size are rounding.
NEGLIGIBLE = 1e-6


class _Sides(NamedTuple):
    """This class describes the midpoint of each side of some facets, by (facet, side).

    `node` is the midpoint's node in a quadratic space. `normal` is the facet's unit normal there,
    and `conormal` the unit tangent of the facet that points outwards across the side.
    """

    node: Array
    normal: Array
    conormal: Array


def _unit(vectors: Array) -> Array:
    """Return the `vectors` scaled to unit length along their last axis."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _sides_of(facets: Array, nodes: Nodes) -> _Sides:
    """Compute the midpoint node, the normal and the conormal of each side of the `facets`."""
    mesh = nodes.mesh
    shape, corners = cells.FACET_SHAPE[mesh.shape], cells.corners(mesh.shape)
    sides = cells.facet_sides(shape)
    result = _Sides(
        np.zeros((len(facets), len(sides)), dtype=int), *np.zeros((2, len(facets), len(sides), 3))
    )
    cell, local = np.divmod(facets, mesh.facets_per_cell)
    for number, facet_corners in enumerate(corners[cells.facet_corners(mesh.shape)]):
        rows = np.flatnonzero(local == number)
        midpoints = np.array([facet_corners[side.corners].mean(axis=0) for side in sides])
        local_nodes = cells.match_nodes(midpoints, cells.lagrange(mesh.shape, 2).points)
        result.node[rows] = nodes.of_cell[cell[rows, None], local_nodes]
        basis_gradients = cells.lagrange(mesh.shape, mesh.degree).tabulate(1, midpoints)[
            1:, :, :, 0
        ]
        jacobians = np.einsum("dsn,fna->fsad", basis_gradients, mesh.cell_nodes()[cell[rows]])
        normal = basix.cell.facet_outward_normals(basix.CellType[mesh.shape])[number]
        result.normal[rows] = _unit(np.linalg.pinv(jacobians).mT @ normal)
        tangents = jacobians @ (facet_corners[1 : mesh.dim] - facet_corners[0]).T
        outward = np.array([side.outward for side in sides])
        result.conormal[rows] = _unit(np.einsum("fsda,sd->fsa", np.linalg.pinv(tangents), outward))
    return result


class _Joints:
    """This class finds how the sides of some facets meet, also across periodic and mirror faces.

    All arrays are by (facet, side).

    Attributes:
        labels: Numbers that are equal for sides that meet.
        is_shared: Whether exactly two facets meet at the side, not counting mirror images.
        is_smooth: Whether the surface continues smoothly across the side.
        is_edge: Whether the side is neither smooth nor on the axis.
        is_sharp: Whether the side is an edge at which other facets or mirror images meet.
    """

    def __init__(self, placer: Placer, facets: Array) -> None:
        mesh, restraints = placer.nodes.mesh, placer.restraints
        self.nodes = nodes = Nodes(mesh, 2, placer.nodes.geometry)
        self.sides = sides = _sides_of(facets, nodes)
        ties, self.x = Ties(nodes, restraints.links), nodes.x[sides.node]
        global_numbers = nodes.index_map.local_to_global(np.arange(len(nodes.x), dtype=np.int32))
        self.labels = ties.values_at_leaders(global_numbers)[sides.node]
        # The conormals of two facets that meet smoothly cancel, so their sum measures the kink.
        conormals_and_ones = np.concatenate(
            [sides.conormal, np.ones((*sides.node.shape, 1))], axis=2
        )
        sums = ties.sum_over_groups(nodes.total(sides.node, conormals_and_ones))[sides.node]
        kinks, count = sums[..., :3], sums[..., 3].round()
        self.is_shared = count == 2
        for plane in restraints.planes:
            in_plane = plane.contains(self.x.reshape(-1, 3)).reshape(count.shape)
            kinks[in_plane] = 2 * (
                kinks[in_plane] - np.outer(kinks[in_plane] @ plane.normal, plane.normal)
            )
            count[in_plane] *= 2
        self.is_smooth = (count == 2) & (
            np.linalg.norm(kinks, axis=2) < 2 * np.sin(SHARP_ANGLE / 2)
        )
        on_axis = (nodes.geometry == "axisymmetric") & (self.x[..., 0] <= mesh.tolerance)
        self.is_edge = ~self.is_smooth & ~on_axis
        self.is_sharp = self.is_edge & (count > 1)

    def within(self, region: Any) -> Array:
        """Return which sides lie in `region`. True stands for all sides, and False for none."""
        if isinstance(region, bool):
            return np.full(self.labels.shape, region)
        by_kind = self.nodes.mesh.by_kind(region).items()
        touched = [self.nodes.touching(members, kind) for kind, members in by_kind]
        return np.isin(self.sides.node, np.concatenate(touched))


def sheet_of(placer: Placer, domain: Domain, clamped: Any) -> Sheet:
    """Return the facets of `domain` as one oriented surface with its edges.

    The edges are clamped in the region `clamped`, or everywhere if it is True, or nowhere if it is
    False.
    """
    mesh, facets = domain.mesh, domain.members
    joints = _Joints(placer, facets)
    is_clamped = joints.is_edge & joints.within(clamped)
    if clamped is not False and not mesh.count(np.flatnonzero(is_clamped)):
        where = "" if clamped is True else f" in {clamped!r}"
        raise InputError(
            f"it has no edge{where} to clamp. On mirror planes and periodic faces it goes on, and "
            "keeps its slope anyway"
        )
    edges = []
    for clamps, mask in ((False, joints.is_edge & ~is_clamped), (True, is_clamped)):
        for number, members in enumerate(facets[on_side] for on_side in mask.T):
            if mesh.count(members):
                side, conormal = placer.on_members(members, "facets").along_side(number)
                edges.append(Edge(conormal, clamps, side))
    # A fold that the user has named as clamped is meant to end both sides.
    is_hinge = joints.is_sharp & ~(is_clamped & (clamped is not True))
    hinge_points = parallel.joined(mesh.comm, joints.x[is_hinge, : mesh.dim]).tolist()
    return Sheet(_orientation(mesh, facets, joints), edges, min(hinge_points, default=None))


def _orientation(mesh: Mesh, facets: Array, joints: _Joints) -> Expr:
    """Return the sign, in UFL, by which the facet normal points to the outside of the surface.

    The sign is needed on an interface, where a facet's normal points out of either of its two
    cells.
    """
    is_outer = np.isin(facets, mesh.boundary)
    if not mesh.count(facets[~is_outer]):
        return 1
    labels = np.where(joints.is_smooth & joints.is_shared, joints.labels, -1)
    parts = (labels, joints.sides.normal, joints.sides.conormal, is_outer)
    signs = _signs(*(parallel.joined(mesh.comm, part) for part in parts))
    first = mesh.comm.exscan(len(facets)) or 0
    return _negative_on(mesh, facets[signs[first : first + len(facets)] < 0])


def _signs(labels: Array, normals: Array, conormals: Array, is_outer: Array) -> Array:
    """Return, by facet, the sign that makes its normal the outward one.

    The arrays hold the facets of all ranks. Two sides are joined if their `labels` are equal and
    not negative. Each connected piece of the surface is oriented consistently.
    """
    count, sides_per_facet = labels.shape
    joined = np.flatnonzero(labels >= 0)
    pairs = np.divmod(
        joined[labels.ravel()[joined].argsort(kind="stable")].reshape(-1, 2).T, sides_per_facet
    )
    (first, second), (first_side, second_side) = pairs
    agree = (normals[first, first_side] * normals[second, second_side]).sum(axis=1) > 0
    # In a graph of the facets' two faces, the front of facet i is vertex i and its back i + count.
    fronts = np.column_stack([first, second + count * ~agree])
    self_loops = np.repeat(np.arange(2 * count), 2).reshape(-1, 2)
    faces = cells.components(np.vstack([self_loops, fronts, (fronts + count) % (2 * count)]))
    front, back = faces[:count], faces[count : 2 * count]
    if (front == back).any():
        raise InputError("its surface has only one side, so its curvature has no sign")
    signs, pieces = np.where(front < back, 1, -1), np.minimum(front, back)
    facet_normals = signs[:, None] * _unit(normals.sum(axis=1))
    across = (conormals[first, first_side] - conormals[second, second_side]) / 2
    turns = ((facet_normals[second] - facet_normals[first]) * across).sum(axis=1)
    for piece in np.unique(pieces):
        in_piece = pieces == piece
        signs[in_piece] *= _outward_sign(
            signs[in_piece & is_outer], turns[in_piece[first]], facet_normals[in_piece].mean(axis=0)
        )
    return signs


def _outward_sign(outer_signs: Array, turns: Array, mean_normal: Array) -> int:
    """Return the sign that turns one consistently oriented piece of a surface outwards.

    Outwards is out of the body if the piece has outer facets, whose signs are `outer_signs`.
    Otherwise it is the convex side, and failing that the positive direction of the axis that is
    nearest to the `mean_normal`.
    """
    if len(outer_signs):
        return int(outer_signs[0])
    if abs(turns.sum()) > CONVEX_FRACTION * np.abs(turns).sum() + NEGLIGIBLE:
        return int(np.sign(turns.sum()))
    sizes = np.abs(mean_normal)
    last_largest = np.flatnonzero(sizes >= sizes.max() - NEGLIGIBLE)[-1]
    return 1 if mean_normal[last_largest] >= 0 else -1


def _negative_on(mesh: Mesh, facets: Array) -> Expr:
    """Return a UFL expression that is −1 inside these `facets`, and 1 inside all others.

    The facets are marked by a bubble function on each.
    """
    degree = 3 if mesh.shape == "tetrahedron" else 2
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("DG", mesh.shape, degree, variant)
    bubbles = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.dolfinx, element))
    midpoint_dofs = np.ravel(cells.lagrange(mesh.shape, degree).entity_dofs[mesh.dim - 1])
    cell, local = np.divmod(facets, mesh.facets_per_cell)
    bubbles.x.array[bubbles.function_space.dofmap.list[cell, midpoint_dofs[local]]] = 1
    return ufl.conditional(ufl.gt(bubbles, NEGLIGIBLE**2), -1, 1)
