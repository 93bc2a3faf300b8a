"""This module sets up a mesh that slides through the material with a free contact line.

It builds the `MeshMotion`, which maps the mesh to the material, and checks that the body is
one whose mesh can slide.
"""

from typing import Any

import numpy as np

from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import NodalSupport
from elastocap.discrete.spaces.mesh_motion import MeshMotion
from elastocap.discrete.spaces.scalars import Scalars
from elastocap.forms.declarations import Sliding
from elastocap.meshes.cells import Array
from elastocap.model.coefficients import Coefficients
from elastocap.model.regions import falloffs, rims
from elastocap.model.regions.placing import Placer

_NEEDS = "a free contact line needs"


def mesh_motion_for(terms: dict[str, Any], placer: Placer, scalars: Scalars) -> MeshMotion | None:
    """Return the chart that moves the mesh with the free contact line, or None if none is free."""
    sliding_scalars = [declared.name for declared in scalars.declared if declared.field.slides]
    if not sliding_scalars:
        return None
    if len(sliding_scalars) > 1:
        raise InputError("only one contact line can be free")
    (name, _), nodes = sliding_scalars[0], placer.nodes
    load = terms[name]
    wet_facets = placer.place(name, load).members
    line, _ = rims.contact_line(wet_facets, load.on, nodes, placer.restraints)
    if np.abs(nodes.mesh.bounds[:, 0] - line.x).min() <= nodes.mesh.tolerance:
        raise InputError(f"{_NEEDS} a dry surface to move on, but it is at the body's side")
    corners = nodes.mesh.corners(nodes.mesh.select(None, "cells"), "cells")
    offsets = corners[..., :2] - (line.centre, line.y)
    radius, width = abs(line.x - line.centre), np.abs(nodes.mesh.bounds[:, 0] - line.centre).max()
    if (field := load.fields()[sliding_scalars[0][1]]).slides is Sliding.ALONG:
        return MeshMotion(
            nodes, line, scalars, sliding_scalars[0], falloffs.along_surface(offsets, radius, width)
        )
    depth = _depth(terms, placer, line.y)
    falloff = falloffs.scaling(offsets, radius, width, depth)
    if field.finest:
        # Grade the cells towards the line. The nearest wet vertex gives their size at the line.
        distances = np.abs(nodes.mesh.corners(wet_facets, "facets")[..., 0] - line.x)
        nearest = distances[distances > nodes.mesh.tolerance].min(initial=np.inf)
        cell_size = min(nodes.mesh.comm.allgather(nearest))
        clearance = min(radius, depth, width - radius)
        point = np.array([line.x - line.centre, 0.0])
        falloff = falloff._replace(
            offsets=falloffs.graded_towards(
                offsets, point, clearance, cell_size, field.finest * radius
            )
        )
    return MeshMotion(nodes, line, scalars, sliding_scalars[0], falloff)


def _depth(terms: dict[str, Any], placer: Placer, level: float) -> float:
    """Return the distance from the surface at `level` to the nearest horizontal boundary.

    The boundaries are those of the body, and of the regions of all terms but the supports.
    """
    nodes, heights = placer.nodes, list(placer.nodes.mesh.bounds[:, 1])
    for name, term in terms.items():
        if term.table != "support":
            domain = placer.place(name, term)
            if domain.kind == "cells":
                domain = placer.on_members(
                    rims.rim_of(nodes.mesh, domain.members, "cells").members, "facets"
                )
            y = nodes.mesh.corners(domain.members, domain.kind)[..., 1]
            is_horizontal = np.ptp(y, axis=1) <= nodes.mesh.tolerance
            heights += list(parallel.joined(nodes.mesh.comm, np.unique(y[is_horizontal])))
    depths = np.abs(np.array(heights) - level)
    return float(depths[depths > nodes.mesh.tolerance].min())


def check_layered(placer: Placer, parts: list[Coefficients]) -> None:
    """Raise an error unless the body consists of flat layers that span its full width.

    A sliding mesh would carry along anything else, such as the end of a region or an interpolated
    coefficient, although that belongs to the material. `parts` are the coefficients of all terms.
    """
    mesh_motion, mesh = placer.mesh_motion, placer.nodes.mesh
    assert mesh_motion is not None
    sides = list(mesh.bounds[:, 0])
    sliding_term = next(part.term for part in parts if part.name == mesh_motion.name[0])
    sliding = sliding_term.fields()[mesh_motion.name[1]].slides
    _check_horizontal(placer, mesh.boundary, sides, "the body has a face")
    for part in parts:
        domain = part.domain
        if part.is_interpolated:
            raise InputError(
                f"{_NEEDS} coefficients that are formulas or UFL, unlike {part.name}'s"
            )
        if domain.kind == "cells":
            rim = rims.rim_of(mesh, domain.members, "cells")
            _check_horizontal(placer, rim.members, sides, f"{part.name} has a face")
        else:
            slides = any(field.slides for field in part.term.fields().values())
            is_wetted = part.term.table == "surface" and sliding is Sliding.ALONG
            moving_ends = [mesh_motion.line.x] if is_wetted or slides else []
            _check_region(placer, domain.members, domain.kind, sides + moving_ends, part.name)
    for support in placer.restraints.supports:
        _check_support(placer, support, sides)


def _check_support(placer: Placer, support: NodalSupport, sides: list[float]) -> None:
    """Raise an error if a sliding mesh would change what `support` prescribes.

    Any support is allowed on the body's vertical faces, at the x coordinates `sides`.
    """
    mesh = placer.nodes.mesh
    if not mesh.count(support.nodes[~_is_at(placer, placer.nodes.x[support.nodes, 0], sides)]):
        return
    if support.link or any(
        "x" in condition.value.parameters and support.report for condition in support.conditions
    ):
        raise InputError(f"{_NEEDS} a base that does not turn or repeat, unlike {support.name}")
    if not mesh.count(support.facets):
        raise InputError(f"{_NEEDS} supports on whole faces, unlike {support.name}")
    _check_region(placer, support.facets, "facets", sides, support.name)


def _is_at(placer: Placer, x: Array, positions: list[float]) -> Array:
    """Return whether each coordinate in `x` is one of `positions`, to the mesh's tolerance."""
    return np.asarray(np.abs(x[..., None] - positions).min(axis=-1) <= placer.nodes.mesh.tolerance)


def _check_horizontal(placer: Placer, facets: Array, sides: list[float], subject: str) -> None:
    """Raise an error if any of `facets` is neither horizontal nor at one of the `sides`.

    `subject` is the part of the message that says what the facets belong to.
    """
    x = placer.nodes.x[placer.nodes.of_facet(facets)]
    is_horizontal = np.ptp(x[..., 1], axis=1) <= placer.nodes.mesh.tolerance
    is_side = _is_at(placer, x[..., 0], sides).all(axis=1)
    problem = f"{_NEEDS} flat layers of the full width, but {subject} that is not level"
    placer.on_members(facets, "facets").refuse(~(is_horizontal | is_side), problem)


def _check_region(
    placer: Placer, members: Array, kind: str, allowed_ends: list[float], name: str
) -> None:
    """Raise an error unless a region is horizontal and ends only at `allowed_ends`.

    `allowed_ends` are x coordinates, of which the first two are those of the body's sides.
    """
    mesh = placer.nodes.mesh
    if kind == "facets":
        _check_horizontal(placer, members, allowed_ends[:2], f"{name} has a face")
        members = rims.rim_of(mesh, members, kind).members
    ends_elsewhere = ~_is_at(placer, mesh.corners(members, "points")[:, 0, 0], allowed_ends)
    problem = f"{_NEEDS} regions that span the layer, or surfaces that end at it, but {name} ends"
    placer.on_members(members, "points").refuse(ends_elsewhere, problem)
