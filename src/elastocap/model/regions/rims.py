"""This module finds the boundary of a region, which it calls the region's rim.

From the rim it finds the planes that close a cavity, and the contact line of a drop.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import NodalSupport, Values
from elastocap.discrete.constraints.restraints import BoundaryConditions
from elastocap.discrete.integration.domains import Moments
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms import planes
from elastocap.forms.planes import Plane
from elastocap.forms.site import ContactLine, FluxField
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.selectors import RESOLVED, Where

# A wall is closed if the integral of its normal is less than this fraction of its area.
CLOSURE_TOLERANCE = 1e-6


class Rim(NamedTuple):
    """A Rim holds this rank's entities on the boundary of a region, and their `kind`.

    Each entity is numbered within a cell that belongs to the region.
    """

    kind: str
    members: Array


def rim_of(mesh: Mesh, members: Array, kind: str) -> Rim:
    """Return the facets that bound some cells, or the edges or points that bound some facets."""
    rim_kind = "facets" if kind == "cells" else mesh.line_kind
    member_corners = cells.entity_corners(mesh.shape, kind)
    side_corners = cells.entity_corners(mesh.shape, rim_kind)
    local_sides = np.array(
        [np.flatnonzero(np.isin(side_corners, corners).all(axis=1)) for corners in member_corners]
    )
    cell, local = np.divmod(members, len(member_corners))
    sides = (cell[:, None] * len(side_corners) + local_sides[local]).ravel()
    # A side lies on the rim if only one member has it.
    return Rim(rim_kind, mesh.distinct(sides, rim_kind).once)


class Lid(NamedTuple):
    """A Lid is a flat face of a `support` that closes a cavity.

    `nodes` are this rank's nodes of the cavity's rim that lie in its `plane`.
    """

    support: NodalSupport
    plane: Plane
    nodes: Array


class Lids(NamedTuple):
    """Lids holds the `faces` that close a rim, and this rank's rim entities that remain `open`."""

    faces: list[Lid]
    open: Array


def lids_of(rim: Rim, nodes: Nodes, restraints: BoundaryConditions) -> Lids:
    """Find the planes that close the `rim` of a cavity's wall.

    The rim is closed on the axis, on periodic faces, and on flat faces that a support holds along
    their normal. Symmetry planes take precedence over the other supports.
    """
    mesh, rim_nodes = nodes.mesh, nodes.of_entities(rim.members, rim.kind)
    x, lids = nodes.x[rim_nodes], []
    is_revolved = nodes.geometry == "axisymmetric"
    is_closed = is_revolved & (x[..., 0] <= mesh.tolerance).all(axis=1)
    for support in sorted(restraints.supports, key=lambda support: support.mirror is None):
        if support.link:
            on_support = np.isin(rim_nodes, nodes.touching(support.facets)).all(axis=1) & ~is_closed
            is_closed |= on_support
            if mesh.count(np.flatnonzero(on_support)):
                direction = support.link.shift / np.linalg.norm(support.link.shift)
                lids.append(Lid(support, Plane(direction, 0.0, 0.0), rim_nodes[:0].ravel()))
        for normal in (condition.direction for condition in support.conditions):
            if is_revolved and normal[0]:
                continue
            tolerance = mesh.tolerance if np.count_nonzero(normal) == 1 else 2 * mesh.slack
            is_flat = np.ptp(mesh.corners(support.facets, "facets") @ normal, axis=1) <= tolerance
            on_support = (
                np.isin(rim_nodes, nodes.touching(support.facets[is_flat])).all(axis=1) & ~is_closed
            )
            is_closed |= on_support
            for position in _distinct_coordinates(mesh, x[on_support, 0] @ normal, tolerance):
                plane = Plane(normal, position, 2 * tolerance)
                lids.append(
                    Lid(support, plane, rim_nodes[on_support & plane.contains(x[:, 0])].ravel())
                )
    return Lids(lids, rim.members[~is_closed])


def flux_field(
    lids: list[Lid], moments: Moments, dim: int, from_any_lid: bool = False
) -> tuple[Array, Array]:
    """Return W and o of a field W (x − o) with unit divergence and no net flux through the lids.

    The field may spread from symmetry planes, but must vanish along the normals of the other lids.
    With `from_any_lid` it may also spread from any other lid, as if that lid did not move.
    """
    out_of_plane = np.eye(3)[dim:]
    open_area = planes.across([*out_of_plane, *(lid.plane.normal for lid in lids)]) @ moments.normal
    if np.linalg.norm(open_area) > CLOSURE_TOLERANCE * moments.area:
        raise InputError(
            f"the hollow is not closed: it is open along {'xyz'[np.abs(open_area).argmax()]}"
        )

    def has_no_parallel(lid: Lid) -> bool:
        """Return whether no other lid is parallel to `lid`."""
        return sum(len(planes.independent([lid.plane, other.plane])) == 1 for other in lids) == 1

    mirrors = planes.independent(
        [lid.plane for lid in lids if (lid.support.mirror or from_any_lid) and has_no_parallel(lid)]
    )
    walls = [lid.plane.normal for lid in lids if not any(lid.plane is mirror for mirror in mirrors)]
    spreading = planes.across([*out_of_plane, *walls])
    mirrors = [
        mirror
        for mirror in mirrors
        if np.linalg.norm(spreading @ mirror.normal) > planes.SAME_DIRECTION
    ]
    if spreading.trace() < 0.5 or not all(
        mirror.runs_along(wall) for mirror in mirrors for wall in walls
    ):
        raise InputError(
            "supports close the hollow along every axis: mesh one of them as a wall, or make it a "
            "symmetry plane"
        )
    return spreading / spreading.trace(), planes.foot(moments.position / moments.area, mirrors)


def bounding_field(lids: Lids, moments: Moments, nodes: Nodes) -> FluxField:
    """Return a field whose flux through some facets measures the volume that they bound.

    If the `lids` close the facets, that is the volume within. The volume beneath an open face
    reaches down to the plane of the body's far side.
    """
    mesh, out_of_plane = nodes.mesh, np.eye(3)[nodes.mesh.dim :]
    is_closed = not mesh.count(lids.open)
    if nodes.geometry == "axisymmetric":
        radial_field = FluxField(np.diag([0.5, 0.0, 0.5]), np.zeros(3))
        outward = np.array([0.0, 0.0 if is_closed else moments.normal[1], 0.0])
    else:
        radial_field = FluxField(
            planes.across(list(out_of_plane)) / mesh.dim, moments.position / moments.area
        )
        for from_any_lid in (False, True) if is_closed else ():
            with suppress(InputError):
                return FluxField(*flux_field(lids.faces, moments, mesh.dim, from_any_lid))
        normals = [lid.plane.normal for lid in lids.faces]
        outward = planes.across([*out_of_plane, *normals]) @ moments.normal
    if np.linalg.norm(outward) <= CLOSURE_TOLERANCE * moments.area:
        return radial_field
    outward /= np.linalg.norm(outward)
    far_side = min(mesh.comm.allgather((nodes.x @ outward).min(initial=np.inf)))
    return FluxField(np.outer(outward, outward), far_side * outward)


def check_lids_stay_flat(
    lids: list[Lid], restraints: BoundaryConditions, values: Values, mesh: Mesh
) -> None:
    """Raise an error if supports tilt, bend or shear the `lids`, or are free to tilt them."""
    motions = [restraints.displacement(values)]
    motions += [restraints.derivative(values, name, 1) for name in restraints.unknowns]
    for lid in lids:
        if (link := lid.support.link) and np.any(link.shear.evaluate(values)):
            raise InputError(f"{link.name} closes the hollow, so it cannot be sheared")
        for u in motions:
            normal_displacements = parallel.joined(
                mesh.comm, u[lid.nodes] @ lid.plane.normal[: mesh.dim]
            )
            if len(normal_displacements) and np.ptp(normal_displacements) > mesh.tolerance:
                raise InputError(f"{lid.support.name} closes the hollow, so it must stay level")


def _distinct_coordinates(mesh: Mesh, values: Array, tolerance: float) -> list[float]:
    """Return the distinct coordinates among the `values` of all ranks, in ascending order."""
    gathered = np.sort(np.concatenate(mesh.comm.allgather(values)))
    return list(gathered[np.diff(gathered, prepend=-np.inf) > tolerance])


def contact_line(
    facets: Array, region: Any, nodes: Nodes, restraints: BoundaryConditions
) -> tuple[ContactLine, Array]:
    """Return the contact line at the outer end of the wet `facets`, and its point entity.

    The facets must form one curve that starts on the axis or on a symmetry plane. The array with
    the point entity is empty on the ranks that do not have it.
    """
    mesh = nodes.mesh
    if mesh.dim == 3:
        raise InputError("a drop needs the axisymmetric or the plane-strain geometry")
    ends = rim_of(mesh, facets, "facets").members
    local_positions = mesh.corners(ends, "points")[:, 0]
    positions = np.vstack(mesh.comm.allgather(local_positions))
    centres = [mirror.position for mirror in restraints.planes if mirror.axis == 0]
    for centre in [0.0] if nodes.geometry == "axisymmetric" else centres:
        outer = positions[np.abs(positions[:, 0] - centre) > mesh.tolerance]
        if len(positions) == 2 and len(outer) == 1:
            line = ContactLine(centre, *outer[0, :2].tolist())
            point = ends[np.abs(local_positions[:, 0] - centre) > mesh.tolerance]
            _check_rule_ends_there(region, line, facets, mesh)
            point_nodes = nodes.of_entities(point, "points")[:, 0]
            if mesh.count(point[restraints.frames.held[point_nodes, 1]]):
                where = checks.position(line[1:])
                raise InputError(
                    f"the contact line at {where} is off the free surface, on a support"
                )
            return line, point
    start = "the axis" if nodes.geometry == "axisymmetric" else "a symmetry plane normal to x"
    places = ", ".join(checks.position(end[:2]) for end in sorted(map(tuple, positions))[:4])
    raise InputError(
        f"the wet region `on` must be one curve from {start} to the contact line, but it "
        + (f"ends at {places}" if len(positions) else "has no end")
    )


def _check_rule_ends_there(region: Any, line: ContactLine, facets: Array, mesh: Mesh) -> None:
    """Raise an error if a `Where` rule ends at another x than the facets that it selects.

    A rule selects whole facets, so it would otherwise move the contact line to a vertex silently.
    """
    limits = region.limits().get("x") if isinstance(region, Where) else None
    if limits is None:
        return
    requested_x = limits[1] if line.x > line.centre else limits[0]
    widths = np.ptp(mesh.corners(facets, "facets")[..., 0], axis=1)
    narrowest = min(mesh.comm.allgather(widths.min(initial=np.inf)))
    if abs(requested_x - line.x) > max(RESOLVED * narrowest, mesh.tolerance):
        raise InputError(
            f"the contact line at x = {requested_x:g} is off the surface, or between two vertices "
            f"of the mesh: the wet facets end at x = {line.x:.9g}. Points in `refine` are vertices"
        )
