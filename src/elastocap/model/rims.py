"""Where a region ends, and what that makes of it: the wall of a hollow, or the foot of a drop."""

from typing import Any, NamedTuple

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.dirichlet import Dirichlet, Held
from elastocap.discrete.nodes import Nodes
from elastocap.forms.site import ContactLine
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.selectors import RESOLVED, Where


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

    support: Held
    axis: int
    position: float
    nodes: Array


class Lids(NamedTuple):
    """`open` are this rank's entities of the rim that nothing closes."""

    found: list[Lid]
    open: Array


def lids_of(rim: Rim, nodes: Nodes, dirichlet: Dirichlet) -> Lids:
    mesh, on_rim = nodes.mesh, nodes.of_entities(rim.members, rim.kind)
    x, found = nodes.x[on_rim], []
    is_revolved = nodes.geometry == "axisymmetric"
    closed = is_revolved & (x[..., 0] <= mesh.tolerance).all(axis=1)
    for held in sorted(dirichlet.supports, key=lambda held: held.mirror is None):
        corners = mesh.corners(held.facets, "facets")
        for axis in sorted(set(held.values) - ({0} if is_revolved else set())):
            flat = held.facets[np.ptp(corners[..., axis], axis=1) <= mesh.tolerance]
            here = np.isin(on_rim, nodes.touching(flat)).all(axis=1) & ~closed
            closed |= here
            for position in _levels(mesh, x[here, 0, axis]):
                level = here & (np.abs(x[:, 0, axis] - position) <= 2 * mesh.tolerance)
                found.append(Lid(held, axis, position, on_rim[level].ravel()))
    return Lids(found, rim.members[~closed])


def _levels(mesh: Mesh, values: Array) -> list[float]:
    """The distinct ones among all ranks' coordinates."""
    every = np.sort(np.concatenate(mesh.comm.allgather(values)))
    return list(every[np.diff(every, prepend=-np.inf) > mesh.tolerance])


def contact_line(
    facets: Array, region: Any, nodes: Nodes, dirichlet: Dirichlet
) -> tuple[ContactLine, Array]:
    """The outer end of wet `facets`, and this rank's point there, if it has it."""
    mesh = nodes.mesh
    if mesh.dim == 3:
        raise InputError("a drop needs the axisymmetric or the plane-strain geometry")
    ends = rim_of(mesh, facets, "facets").members
    own = mesh.corners(ends, "points")[:, 0]
    every = np.vstack(mesh.comm.allgather(own))
    centres = [mirror.position for mirror in dirichlet.planes if mirror.axis == 0]
    for centre in [0.0] if nodes.geometry == "axisymmetric" else centres:
        outer = every[np.abs(every[:, 0] - centre) > mesh.tolerance]
        if len(every) == 2 and len(outer) == 1:
            line = ContactLine(centre, *outer[0, :2].tolist())
            point = ends[np.abs(own[:, 0] - centre) > mesh.tolerance]
            _check_rule_ends_there(region, line, facets, mesh)
            if mesh.count(point[dirichlet.supported[nodes.of_entities(point, "points")[:, 0], 1]]):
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
