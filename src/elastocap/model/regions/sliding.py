"""This module sets up a mesh that slides through the material with a free contact line.

It builds the model's `MaterialMap` from the fields that the terms declare, and checks that the body
is one whose mesh can slide.
"""

from typing import Any

import numpy as np

from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import NodalSupport
from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.spaces.material_map import MaterialMap
from elastocap.discrete.spaces.scalars import Scalars
from elastocap.discrete.spaces.sliding_layer import SlidingLayer
from elastocap.forms.declarations import Role, Sliding, Space
from elastocap.meshes.cells import Array
from elastocap.model.coefficients import Coefficients
from elastocap.model.regions import falloffs, rims
from elastocap.model.regions.placing import Placer

_NEEDS = "a free contact line needs"


def material_map_for(terms: dict[str, Any], placer: Placer, scalars: Scalars) -> MaterialMap:
    """Return the map from the mesh to the material that the fields of the `terms` ask for.

    The `placer` is that of the fixed mesh, whose map is returned if no field moves the mesh.
    """
    moving = _names_with(Role.MESH_MOTION, terms)
    if not moving:
        return placer.material_map
    if len(moving) > 1:
        raise InputError("only one contact line can be free")
    if history := _names_with(Role.HISTORY, terms):
        name, _ = history[0]
        raise InputError(
            f"{name} remembers its path, which rules out a free contact line: the mesh moves with "
            "the line, and would carry that history through the material. Pin the line"
        )
    return _sliding_layer(moving[0], terms, placer, scalars)


def _names_with(role: Role, terms: dict[str, Any]) -> list[FieldName]:
    """Return the names of the fields with this role that the `terms` declare."""
    return [
        (name, key)
        for name, term in terms.items()
        for key, field in term.fields().items()
        if field.role is role
    ]


def _sliding_layer(
    unknown: FieldName, terms: dict[str, Any], placer: Placer, scalars: Scalars
) -> SlidingLayer:
    """Return the map for a flat layer, on which this `unknown` moves its term's contact line."""
    (name, key), nodes = unknown, placer.nodes
    load = terms[name]
    if (field := load.fields()[key]).space is not Space.SCALAR:
        raise InputError(f"{_NEEDS} a scalar unknown for its position, unlike {name}.{key}")
    wet_facets = placer.place(name, load).members
    line, _ = rims.contact_line(wet_facets, load.on, nodes, placer.restraints)
    if np.abs(nodes.mesh.bounds[:, 0] - line.x).min() <= nodes.mesh.tolerance:
        raise InputError(f"{_NEEDS} a dry surface to move on, but it is at the body's side")
    corners = nodes.mesh.corners(nodes.mesh.select(None, "cells"), "cells")
    offsets = corners[..., :2] - (line.centre, line.y)
    radius, width = abs(line.x - line.centre), np.abs(nodes.mesh.bounds[:, 0] - line.centre).max()
    if field.slides is Sliding.ALONG:
        return SlidingLayer(
            nodes, line, scalars, unknown, falloffs.along_surface(offsets, radius, width)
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
    return SlidingLayer(nodes, line, scalars, unknown, falloff)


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
    """Raise an error if the mesh slides, unless the body consists of flat layers of full width.

    A sliding mesh would carry along anything else, such as the end of a region or an interpolated
    coefficient, although that belongs to the material. `parts` are the coefficients of all terms.
    """
    layer, mesh = placer.material_map, placer.nodes.mesh
    if not isinstance(layer, SlidingLayer):
        return
    sides = list(mesh.bounds[:, 0])
    sliding_term = next(part.term for part in parts if part.name == layer.name[0])
    sliding = sliding_term.fields()[layer.name[1]].slides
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
            is_wetted = part.term.table == "surface" and sliding is Sliding.ALONG
            moving_ends = [layer.line.x] if is_wetted or part.term is sliding_term else []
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
