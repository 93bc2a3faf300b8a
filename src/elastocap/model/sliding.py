"""A contact line that is free: its chart, and the bodies whose mesh can slide with it."""

from typing import Any

import numpy as np

from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.discrete.chart import Chart
from elastocap.discrete.holds import Hold
from elastocap.discrete.scalars import Scalars
from elastocap.forms.declarations import Sliding
from elastocap.meshes.cells import Array
from elastocap.model import falloffs, rims
from elastocap.model.coefficients import Coefficients
from elastocap.model.placing import Placer

_NEEDS = "a free contact line needs"


def chart_for(terms: dict[str, Any], placer: Placer, scalars: Scalars) -> Chart | None:
    """That of the one term whose line slides, if there is any."""
    sliding = [own.name for own in scalars.declared if own.field.slides]
    if not sliding:
        return None
    if len(sliding) > 1:
        raise InputError("only one contact line can be free")
    (name, _), nodes = sliding[0], placer.nodes
    load = terms[name]
    wet = placer.place(name, load).members
    line, _ = rims.contact_line(wet, load.on, nodes, placer.restraints)
    if np.abs(nodes.mesh.bounds[:, 0] - line.x).min() <= nodes.mesh.tolerance:
        raise InputError(f"{_NEEDS} a dry surface to move on, but it is at the body's side")
    offsets = nodes.mesh.corners(nodes.mesh.select(None, "cells"), "cells")[..., :2] - (
        line.centre,
        line.y,
    )
    radius, width = abs(line.x - line.centre), np.abs(nodes.mesh.bounds[:, 0] - line.centre).max()
    if (field := load.fields()[sliding[0][1]]).slides is Sliding.ALONG:
        return Chart(
            nodes, line, scalars, sliding[0], falloffs.along_surface(offsets, radius, width)
        )
    depth = _depth(terms, placer, line.y)
    falloff = falloffs.scaling(offsets, radius, width, depth)
    if field.finest:
        ends = np.abs(nodes.mesh.corners(wet, "facets")[..., 0] - line.x)
        cell = min(nodes.mesh.comm.allgather(ends[ends > nodes.mesh.tolerance].min(initial=np.inf)))
        room, point = min(radius, depth, width - radius), np.array([line.x - line.centre, 0.0])
        falloff = falloff._replace(
            offsets=falloffs.drawn_in(offsets, point, room, cell, field.finest * radius)
        )
    return Chart(nodes, line, scalars, sliding[0], falloff)


def _depth(terms: dict[str, Any], placer: Placer, level: float) -> float:
    """From the surface at `level` to the nearest height at which any region ends."""
    nodes, heights = placer.nodes, list(placer.nodes.mesh.bounds[:, 1])
    for name, term in terms.items():
        if term.table != "support":
            domain = placer.place(name, term)
            if domain.kind == "cells":
                domain = placer.on_members(
                    rims.rim_of(nodes.mesh, domain.members, "cells").members, "facets"
                )
            y = nodes.mesh.corners(domain.members, domain.kind)[..., 1]
            is_level = np.ptp(y, axis=1) <= nodes.mesh.tolerance
            heights += list(parallel.joined(nodes.mesh.comm, np.unique(y[is_level])))
    depths = np.abs(np.array(heights) - level)
    return float(depths[depths > nodes.mesh.tolerance].min())


def check_layered(placer: Placer, parts: list[Coefficients]) -> None:
    """Refuse whatever would be carried along by the mesh, though it belongs to the material."""
    chart, mesh = placer.chart, placer.nodes.mesh
    assert chart is not None
    sides = list(mesh.bounds[:, 0])
    owner = next(part.term for part in parts if part.name == chart.name[0])
    kind = owner.fields()[chart.name[1]].slides
    _check_level(placer, mesh.boundary, sides, "the body has a face")
    for part in parts:
        domain = part.domain
        if part.is_interpolated:
            raise InputError(
                f"{_NEEDS} coefficients that are formulas or UFL, unlike {part.name}'s"
            )
        if domain.kind == "cells":
            rim = rims.rim_of(mesh, domain.members, "cells")
            _check_level(placer, rim.members, sides, f"{part.name} has a face")
        else:
            slides = any(field.slides for field in part.term.fields().values())
            is_wetted = part.term.table == "surface" and kind is Sliding.ALONG
            moving = [chart.line.x] if is_wetted or slides else []
            _check_region(placer, domain.members, domain.kind, sides + moving, part.name)
    for held in placer.restraints.supports:
        _check_support(placer, held, sides)


def _check_support(placer: Placer, held: Hold, sides: list[float]) -> None:
    mesh = placer.nodes.mesh
    if not mesh.count(held.nodes[~_is_at(placer, placer.nodes.x[held.nodes, 0], sides)]):
        return
    if held.link or any("x" in own.value.parameters and held.report for own in held.conditions):
        raise InputError(f"{_NEEDS} a base that does not turn or repeat, unlike {held.name}")
    if not mesh.count(held.facets):
        raise InputError(f"{_NEEDS} supports on whole faces, unlike {held.name}")
    _check_region(placer, held.facets, "facets", sides, held.name)


def _is_at(placer: Placer, x: Array, places: list[float]) -> Array:
    return np.asarray(np.abs(x[..., None] - places).min(axis=-1) <= placer.nodes.mesh.tolerance)


def _check_level(placer: Placer, facets: Array, sides: list[float], what: str) -> None:
    x = placer.nodes.x[placer.nodes.of_facet(facets)]
    is_level = np.ptp(x[..., 1], axis=1) <= placer.nodes.mesh.tolerance
    is_side = _is_at(placer, x[..., 0], sides).all(axis=1)
    problem = f"{_NEEDS} flat layers of the full width, but {what} that is not level"
    placer.on_members(facets, "facets").refuse(~(is_level | is_side), problem)


def _check_region(
    placer: Placer, members: Array, kind: str, places: list[float], name: str
) -> None:
    mesh = placer.nodes.mesh
    if kind == "facets":
        _check_level(placer, members, places[:2], f"{name} has a face")
        members = rims.rim_of(mesh, members, kind).members
    elsewhere = ~_is_at(placer, mesh.corners(members, "points")[:, 0, 0], places)
    problem = f"{_NEEDS} regions that span the layer, or surfaces that end at it, but {name} ends"
    placer.on_members(members, "points").refuse(elsewhere, problem)
