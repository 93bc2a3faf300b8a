"""A term's facets as one smooth surface: where it ends, and which side is its outside."""

from typing import Any, NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.discrete.integration import Domain
from elastocap.discrete.nodes import Nodes
from elastocap.discrete.ties import Ties
from elastocap.forms.declarations import Edge
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import Sheet
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.model.placing import Placer

# Facets that turn by more meet in a sharp edge. Ten straight cells around a circle turn by less.
SHARP = np.radians(40)
# An interface is convex if this share of its turning, or more, is left when all is added up.
CONVEX = 0.5
# Turns, and components of a mean normal, that are no more than rounding.
NEGLIGIBLE = 1e-6


class _Sides(NamedTuple):
    """By (facet, side), at the side's middle: its quadratic `node`, and two unit vectors."""

    node: Array
    normal: Array
    conormal: Array


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _sides_of(facets: Array, nodes: Nodes) -> _Sides:
    mesh = nodes.mesh
    shape, corners = cells.FACET_SHAPE[mesh.shape], cells.corners(mesh.shape)
    sides = cells.facet_sides(shape)
    found = _Sides(
        np.zeros((len(facets), len(sides)), dtype=int), *np.zeros((2, len(facets), len(sides), 3))
    )
    cell, local = np.divmod(facets, mesh.facets_per_cell)
    for number, of_facet in enumerate(corners[cells.facet_corners(mesh.shape)]):
        rows = np.flatnonzero(local == number)
        middles = np.array([of_facet[side.corners].mean(axis=0) for side in sides])
        places = cells.match_nodes(middles, cells.lagrange(mesh.shape, 2).points)
        found.node[rows] = nodes.of_cell[cell[rows, None], places]
        slopes = cells.lagrange(mesh.shape, mesh.degree).tabulate(1, middles)[1:, :, :, 0]
        jacobians = np.einsum("dsn,fna->fsad", slopes, mesh.cell_nodes()[cell[rows]])
        normal = basix.cell.facet_outward_normals(basix.CellType[mesh.shape])[number]
        found.normal[rows] = _unit(np.linalg.pinv(jacobians).mT @ normal)
        tangents = jacobians @ (of_facet[1 : mesh.dim] - of_facet[0]).T
        outward = np.array([side.outward for side in sides])
        found.conormal[rows] = _unit(np.einsum("fsda,sd->fsa", np.linalg.pinv(tangents), outward))
    return found


class _Joints:
    """How the sides of the facets meet, also across periodic faces and with mirror images.

    `labels` are equal for sides that meet. All arrays are by (facet, side).
    """

    def __init__(self, placer: Placer, facets: Array) -> None:
        mesh, restraints = placer.nodes.mesh, placer.restraints
        self.nodes = nodes = Nodes(mesh, 2, placer.nodes.geometry)
        self.sides = sides = _sides_of(facets, nodes)
        ties, self.x = Ties(nodes, restraints.links), nodes.x[sides.node]
        numbers = nodes.index_map.local_to_global(np.arange(len(nodes.x), dtype=np.int32))
        self.labels = ties.of_leaders(numbers)[sides.node]
        counted = np.concatenate([sides.conormal, np.ones((*sides.node.shape, 1))], axis=2)
        sums = ties.pooled(nodes.total(sides.node, counted))[sides.node]
        kinks, count = sums[..., :3], sums[..., 3].round()
        self.is_shared = count == 2
        for plane in restraints.planes:
            inside = plane.contains(self.x.reshape(-1, 3)).reshape(count.shape)
            kinks[inside] = 2 * (
                kinks[inside] - np.outer(kinks[inside] @ plane.normal, plane.normal)
            )
            count[inside] *= 2
        self.is_smooth = (count == 2) & (np.linalg.norm(kinks, axis=2) < 2 * np.sin(SHARP / 2))
        on_axis = (nodes.geometry == "axisymmetric") & (self.x[..., 0] <= mesh.tolerance)
        self.is_edge = ~self.is_smooth & ~on_axis
        self.is_sharp = self.is_edge & (count > 1)

    def within(self, region: Any) -> Array:
        if isinstance(region, bool):
            return np.full(self.labels.shape, region)
        by_kind = self.nodes.mesh.by_kind(region).items()
        touched = [self.nodes.touching(members, kind) for kind, members in by_kind]
        return np.isin(self.sides.node, np.concatenate(touched))


def sheet_of(placer: Placer, domain: Domain, clamped: Any) -> Sheet:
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
    for holds, chosen in ((False, joints.is_edge & ~is_clamped), (True, is_clamped)):
        for number, members in enumerate(facets[own] for own in chosen.T):
            if mesh.count(members):
                side, conormal = placer.on_members(members, "facets").along_side(number)
                edges.append(Edge(conormal, holds, side))
    # A fold that the user has named as clamped is meant to end both sides.
    is_hinge = joints.is_sharp & ~(is_clamped & (clamped is not True))
    sharp = parallel.joined(mesh.comm, joints.x[is_hinge, : mesh.dim]).tolist()
    return Sheet(_orientation(mesh, facets, joints), edges, min(sharp, default=None))


def _orientation(mesh: Mesh, facets: Array, joints: _Joints) -> Expr:
    """The normal of an inner facet points out of either of its cells."""
    is_outer = np.isin(facets, mesh.boundary)
    if not mesh.count(facets[~is_outer]):
        return 1
    labels = np.where(joints.is_smooth & joints.is_shared, joints.labels, -1)
    parts = (labels, joints.sides.normal, joints.sides.conormal, is_outer)
    signs = _signs(*(parallel.joined(mesh.comm, part) for part in parts))
    first = mesh.comm.exscan(len(facets)) or 0
    return _negative_on(mesh, facets[signs[first : first + len(facets)] < 0])


def _signs(labels: Array, normals: Array, conormals: Array, is_outer: Array) -> Array:
    """By facet, the factor that makes its normal the outward one. Equal `labels` join two sides."""
    count, width = labels.shape
    joined = np.flatnonzero(labels >= 0)
    pairs = np.divmod(joined[labels.ravel()[joined].argsort(kind="stable")].reshape(-1, 2).T, width)
    (one, other), (own_side, other_side) = pairs
    agree = (normals[one, own_side] * normals[other, other_side]).sum(axis=1) > 0
    # Each facet has a front, and a back with its number plus the count.
    fronts = np.column_stack([one, other + count * ~agree])
    alone = np.repeat(np.arange(2 * count), 2).reshape(-1, 2)
    faces = cells.components(np.vstack([alone, fronts, (fronts + count) % (2 * count)]))
    front, back = faces[:count], faces[count : 2 * count]
    if (front == back).any():
        raise InputError("its surface has only one side, so its curvature has no sign")
    signs, pieces = np.where(front < back, 1, -1), np.minimum(front, back)
    middles = signs[:, None] * _unit(normals.sum(axis=1))
    across = (conormals[one, own_side] - conormals[other, other_side]) / 2
    turns = ((middles[other] - middles[one]) * across).sum(axis=1)
    for piece in np.unique(pieces):
        own = pieces == piece
        signs[own] *= _way(signs[own & is_outer], turns[own[one]], middles[own].mean(axis=0))
    return signs


def _way(of_outer: Array, turns: Array, mean_normal: Array) -> int:
    """Out of the body if it has outer facets, or else to its convex side, or else upwards."""
    if len(of_outer):
        return int(of_outer[0])
    if abs(turns.sum()) > CONVEX * np.abs(turns).sum() + NEGLIGIBLE:
        return int(np.sign(turns.sum()))
    sizes = np.abs(mean_normal)
    last_largest = np.flatnonzero(sizes >= sizes.max() - NEGLIGIBLE)[-1]
    return 1 if mean_normal[last_largest] >= 0 else -1


def _negative_on(mesh: Mesh, facets: Array) -> Expr:
    """−1 inside these facets, and 1 inside the others, by a bubble on each."""
    degree = 3 if mesh.shape == "tetrahedron" else 2
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("DG", mesh.shape, degree, variant)
    bubbles = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.dolfinx, element))
    middles = np.ravel(cells.lagrange(mesh.shape, degree).entity_dofs[mesh.dim - 1])
    cell, local = np.divmod(facets, mesh.facets_per_cell)
    bubbles.x.array[bubbles.function_space.dofmap.list[cell, middles[local]]] = 1
    return ufl.conditional(ufl.gt(bubbles, NEGLIGIBLE**2), -1, 1)
