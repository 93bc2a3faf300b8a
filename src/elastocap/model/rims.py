"""Where a region ends, and what that makes of it: the wall of a hollow, or the foot of a drop."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.holds import Hold, Values
from elastocap.discrete.integration import Moments
from elastocap.discrete.nodes import Nodes
from elastocap.discrete.restraints import Restraints
from elastocap.forms import planes
from elastocap.forms.planes import Plane
from elastocap.forms.site import ContactLine, FluxField
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.selectors import RESOLVED, Where

# Of the wall's area: a closed wall's normals cancel to rounding.
CLOSED = 1e-6


class Rim(NamedTuple):
    """This rank's entities, each from a cell of the region."""

    kind: str
    members: Array


def rim_of(mesh: Mesh, members: Array, kind: str) -> Rim:
    """The facets that bound some cells, or the edges or points that bound some facets."""
    lower = "facets" if kind == "cells" else mesh.line_kind
    own, parts = (cells.entity_corners(mesh.shape, name) for name in (kind, lower))
    within = np.array([np.flatnonzero(np.isin(parts, corners).all(axis=1)) for corners in own])
    cell, local = np.divmod(members, len(own))
    every = (cell[:, None] * len(parts) + within[local]).ravel()
    return Rim(lower, mesh.distinct(every, lower).once)


class Lid(NamedTuple):
    """A flat face of a `support` that closes a hollow, and this rank's `nodes` of its rim."""

    support: Hold
    plane: Plane
    nodes: Array


class Lids(NamedTuple):
    """`open` are this rank's entities of the rim that nothing closes."""

    found: list[Lid]
    open: Array


def lids_of(rim: Rim, nodes: Nodes, restraints: Restraints) -> Lids:
    mesh, on_rim = nodes.mesh, nodes.of_entities(rim.members, rim.kind)
    x, found = nodes.x[on_rim], []
    is_revolved = nodes.geometry == "axisymmetric"
    closed = is_revolved & (x[..., 0] <= mesh.tolerance).all(axis=1)
    for held in sorted(restraints.supports, key=lambda held: held.mirror is None):
        if held.link:
            here = np.isin(on_rim, nodes.touching(held.facets)).all(axis=1) & ~closed
            closed |= here
            if mesh.count(np.flatnonzero(here)):
                along = held.link.shift / np.linalg.norm(held.link.shift)
                found.append(Lid(held, Plane(along, 0.0, 0.0), on_rim[:0].ravel()))
        for normal in (own.direction for own in held.conditions):
            if is_revolved and normal[0]:
                continue
            tolerance = mesh.tolerance if np.count_nonzero(normal) == 1 else 2 * mesh.slack
            flat = np.ptp(mesh.corners(held.facets, "facets") @ normal, axis=1) <= tolerance
            here = np.isin(on_rim, nodes.touching(held.facets[flat])).all(axis=1) & ~closed
            closed |= here
            for position in _levels(mesh, x[here, 0] @ normal, tolerance):
                plane = Plane(normal, position, 2 * tolerance)
                found.append(Lid(held, plane, on_rim[here & plane.contains(x[:, 0])].ravel()))
    return Lids(found, rim.members[~closed])


def flux_field(
    lids: list[Lid], moments: Moments, dim: int, from_any_lid: bool = False
) -> tuple[Array, Array]:
    """W and o of a field W (x − o) with unit divergence that has no net flux through the lids.

    It may spread from mirror planes. Along the normals of the other lids it must vanish.
    With `from_any_lid` it may also spread from a lid that is no mirror, as if that stood still.
    """
    in_mesh = np.eye(3)[dim:]
    gaping = planes.across([*in_mesh, *(lid.plane.normal for lid in lids)]) @ moments.normal
    if np.linalg.norm(gaping) > CLOSED * moments.area:
        raise InputError(
            f"the hollow is not closed: it is open along {'xyz'[np.abs(gaping).argmax()]}"
        )

    def is_alone(lid: Lid) -> bool:
        return sum(len(planes.independent([lid.plane, own.plane])) == 1 for own in lids) == 1

    mirrors = planes.independent(
        [lid.plane for lid in lids if (lid.support.mirror or from_any_lid) and is_alone(lid)]
    )
    walls = [lid.plane.normal for lid in lids if not any(lid.plane is own for own in mirrors)]
    spreading = planes.across([*in_mesh, *walls])
    mirrors = [
        own for own in mirrors if np.linalg.norm(spreading @ own.normal) > planes.SAME_DIRECTION
    ]
    if spreading.trace() < 0.5 or not all(
        own.runs_along(wall) for own in mirrors for wall in walls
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
    mesh, in_mesh = nodes.mesh, np.eye(3)[nodes.mesh.dim :]
    is_closed = not mesh.count(lids.open)
    if nodes.geometry == "axisymmetric":
        spreading = FluxField(np.diag([0.5, 0.0, 0.5]), np.zeros(3))
        outward = np.array([0.0, 0.0 if is_closed else moments.normal[1], 0.0])
    else:
        spreading = FluxField(
            planes.across(list(in_mesh)) / mesh.dim, moments.position / moments.area
        )
        for from_any_lid in (False, True) if is_closed else ():
            with suppress(InputError):
                return FluxField(*flux_field(lids.found, moments, mesh.dim, from_any_lid))
        normals = [lid.plane.normal for lid in lids.found]
        outward = planes.across([*in_mesh, *normals]) @ moments.normal
    if np.linalg.norm(outward) <= CLOSED * moments.area:
        return spreading
    outward /= np.linalg.norm(outward)
    far_side = min(mesh.comm.allgather((nodes.x @ outward).min(initial=np.inf)))
    return FluxField(np.outer(outward, outward), far_side * outward)


def check_level(lids: list[Lid], restraints: Restraints, values: Values, mesh: Mesh) -> None:
    """Refuse supports that tilt, bend or shear the `lids` of a hollow, or are free to tilt them."""
    motions = [restraints.displacement(values)]
    motions += [restraints.derivative(values, name, 1) for name in restraints.unknowns]
    for lid in lids:
        if (link := lid.support.link) and np.any(link.shear.evaluate(values)):
            raise InputError(f"{link.name} closes the hollow, so it cannot be sheared")
        for u in motions:
            moved = parallel.joined(mesh.comm, u[lid.nodes] @ lid.plane.normal[: mesh.dim])
            if len(moved) and np.ptp(moved) > mesh.tolerance:
                raise InputError(f"{lid.support.name} closes the hollow, so it must stay level")


def _levels(mesh: Mesh, values: Array, tolerance: float) -> list[float]:
    """The distinct ones among all ranks' coordinates."""
    every = np.sort(np.concatenate(mesh.comm.allgather(values)))
    return list(every[np.diff(every, prepend=-np.inf) > tolerance])


def contact_line(
    facets: Array, region: Any, nodes: Nodes, restraints: Restraints
) -> tuple[ContactLine, Array]:
    """The outer end of wet `facets`, and this rank's point there, if it has it."""
    mesh = nodes.mesh
    if mesh.dim == 3:
        raise InputError("a drop needs the axisymmetric or the plane-strain geometry")
    ends = rim_of(mesh, facets, "facets").members
    own = mesh.corners(ends, "points")[:, 0]
    every = np.vstack(mesh.comm.allgather(own))
    centres = [mirror.position for mirror in restraints.planes if mirror.axis == 0]
    for centre in [0.0] if nodes.geometry == "axisymmetric" else centres:
        outer = every[np.abs(every[:, 0] - centre) > mesh.tolerance]
        if len(every) == 2 and len(outer) == 1:
            line = ContactLine(centre, *outer[0, :2].tolist())
            point = ends[np.abs(own[:, 0] - centre) > mesh.tolerance]
            _check_rule_ends_there(region, line, facets, mesh)
            if mesh.count(
                point[restraints.frames.held[nodes.of_entities(point, "points")[:, 0], 1]]
            ):
                where = checks.position(line[1:])
                raise InputError(
                    f"the contact line at {where} is off the free surface, on a support"
                )
            return line, point
    start = "the axis" if nodes.geometry == "axisymmetric" else "a symmetry plane normal to x"
    places = ", ".join(checks.position(end[:2]) for end in sorted(map(tuple, every))[:4])
    raise InputError(
        f"the wet region `on` must be one curve from {start} to the contact line, but it "
        + (f"ends at {places}" if len(every) else "has no end")
    )


def _check_rule_ends_there(region: Any, line: ContactLine, facets: Array, mesh: Mesh) -> None:
    """A rule takes whole facets, and so would move the line to a vertex without a word."""
    ends = region.limits().get("x") if isinstance(region, Where) else None
    if ends is None:
        return
    meant = ends[1] if line.x > line.centre else ends[0]
    widths = np.ptp(mesh.corners(facets, "facets")[..., 0], axis=1)
    narrowest = min(mesh.comm.allgather(widths.min(initial=np.inf)))
    if abs(meant - line.x) > max(RESOLVED * narrowest, mesh.tolerance):
        raise InputError(
            f"the contact line at x = {meant:g} is off the surface, or between two vertices of "
            f"the mesh: the wet facets end at x = {line.x:.9g}. Points in `refine` are vertices"
        )
