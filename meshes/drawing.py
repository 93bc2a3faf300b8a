"""This module meshes the geometry of a standard body in gmsh, and names its faces."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import permutations, product
from typing import Any

import numpy as np

from elastocap.meshes import gmsh_model
from elastocap.meshes.cells import Array
from elastocap.meshes.grading import Refinement
from elastocap.meshes.meshing import Sizing, meshed
from elastocap.meshes.source import Block, Group, Source

type Planes = dict[str, tuple[int, float]]
"""Planes map the name of each face to the axis that is normal to it and its position on it."""
type Face = Callable[[Array], Array]
"""A Face is a function that returns the distance of points, of shape (n, 3), from a surface."""

# OpenCASCADE merges what is closer than 1e-7, so drawings keep their details above this.
MIN_FEATURE_SIZE = 1e-3
# Rounding may take a point off a face by this fraction of the largest coordinate.
ON_FACE = 1e-12


def plane(axis: int, position: float) -> Face:
    """Return the function that gives the distance from the plane x[axis] = position."""
    return lambda x: np.abs(x[:, axis] - position)


def round_wall(radius: float, axes: int) -> Face:
    """Return the function that gives the distance from a cylinder or sphere about the origin.

    The `radius` is measured in the first `axes` coordinates.
    """
    return lambda x: np.abs(np.linalg.norm(x[:, :axes], axis=1) - radius)


@dataclass
class Drawing:
    """A Drawing describes the geometry of a body and its named faces.

    `draw(occ, unit)` builds the body in gmsh's OpenCASCADE kernel, with lengths in multiples of
    `unit`. `extent` bounds the body's coordinates. `parts` names groups of cells, each by a face
    that only its solids touch. `details` are the refinements that the shape itself needs.
    """

    draw: Callable[[Any, float], None]
    dim: int
    faces: dict[str, list[Face]]
    extent: float
    parts: dict[str, str] = field(default_factory=dict)
    details: list[Refinement] = field(default_factory=list)


def graded_source(
    drawing: Drawing,
    size: float,
    refinements: list[Refinement],
    order: int,
    shifts: Sequence[Array] = (),
) -> Source:
    """Mesh a drawing with cells of at most `size`, which shrink as the `refinements` ask.

    The points that the refinements name become vertices, unless they lie outside the body. Faces
    that lie one of the `shifts` apart get matching cells.
    """
    local_sizes = [*refinements, *(detail for detail in drawing.details if detail.size < size)]
    finest = min([size, *(refinement.size for refinement in local_sizes)])
    unit = 2.0 ** math.floor(math.log2(min(drawing.extent, finest / MIN_FEATURE_SIZE)))
    with gmsh_model.session() as gmsh:
        drawing.draw(gmsh.model.occ, unit)
        _mark_points(gmsh, drawing, _marked_corners(refinements, drawing.dim, shifts), unit)
        faces = _faces_by_name(gmsh, drawing, unit)
        for name, facets in faces.items():
            gmsh.model.addPhysicalGroup(drawing.dim - 1, facets, name=name)
        for name, face in drawing.parts.items():
            solids = {gmsh.model.getAdjacencies(drawing.dim - 1, tag)[0][0] for tag in faces[face]}
            gmsh.model.addPhysicalGroup(drawing.dim, sorted(solids), name=name)
        gmsh.option.setNumber("Mesh.SaveAll", 1)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        source = meshed(gmsh, Sizing(size, order, local_sizes, shifts), unit)
    source.points, source.connected = source.points * unit, True
    for group in source.groups:
        group.tag = None
    return source


def _corners_of(refinement: Refinement, dim: int) -> list[tuple[float, ...]]:
    """Return a refinement's point, or the corners of its rule if that bounds every coordinate."""
    limits = refinement.rule.limits() if refinement.rule else {}
    if set(limits) != set("xyz"[:dim]):
        return []
    return [(*corner, 0.0)[:3] for corner in product(*limits.values())]


def _marked_corners(
    refinements: list[Refinement], dim: int, shifts: Sequence[Array]
) -> list[tuple[float, ...]]:
    """Return the points of the refinements and their images, which keep periodic faces alike."""
    corners = {corner for refinement in refinements for corner in _corners_of(refinement, dim)}
    for shift in shifts:
        corners |= {tuple(corner + sign * shift) for corner in corners for sign in (1, -1)}
    return sorted(corners)


def _mark_points(
    gmsh: Any, drawing: Drawing, corners: list[tuple[float, ...]], unit: float
) -> None:
    """Embed in the geometry those of the `corners` that lie in the body."""
    occ, dim = gmsh.model.occ, drawing.dim
    occ.synchronize()
    body = gmsh.model.getEntities(dim)
    points = []
    for corner in corners:
        if np.abs(corner).max() <= drawing.extent:
            points.append((0, occ.addPoint(*np.divide(corner, unit))))
    outside = [
        point
        for point in points
        if all(occ.getDistance(*point, *solid)[0] > 1e-3 * MIN_FEATURE_SIZE for solid in body)
    ]
    occ.remove(outside)
    if inside := [point for point in points if point not in outside]:
        occ.fragment(body, inside)
    occ.synchronize()


def _faces_by_name(gmsh: Any, drawing: Drawing, unit: float) -> dict[str, list[int]]:
    """Return the tags of the boundary entities that lie on each of the drawing's named faces."""
    named: dict[str, list[int]] = {name: [] for name in drawing.faces}
    for dim, tag in gmsh.model.getEntities(drawing.dim - 1):
        low, high = np.array(gmsh.model.getParametrizationBounds(dim, tag))
        parameters = np.concatenate([low + fraction * (high - low) for fraction in (0.2, 0.5, 0.7)])
        x = unit * np.reshape(gmsh.model.getValue(dim, tag, parameters), (-1, 3))
        for name, faces in drawing.faces.items():
            if min(distance(x).max() for distance in faces) <= ON_FACE * drawing.extent:
                named[name].append(tag)
    return named


def generate(
    draw: Callable[[Any], None],
    dim: int,
    order: int,
    scale: Sequence[float],
    planes: Planes,
    remainder: str | None = None,
    shift: Sequence[float] = (0.0, 0.0, 0.0),
) -> Source:
    """Mesh a geometry of unit size, then scale it, shift it and name its faces.

    The geometry is drawn at unit size because gmsh's tolerances are absolute. The boundary facets
    that lie in none of the `planes` get the name `remainder`.
    """
    with gmsh_model.session() as gmsh:
        draw(gmsh)
        boundary = gmsh.model.getBoundary(gmsh.model.getEntities(dim), oriented=False)
        gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in boundary])
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(order)
        source = gmsh_model.current_source(gmsh)
    source.points, source.connected = source.points * np.asarray(scale) + shift, True
    _name_planes(source, np.vstack(source.groups.pop().members), dim, planes, remainder)
    return source


def _name_planes(
    source: Source, facets: Array, dim: int, planes: Planes, remainder: str | None = None
) -> None:
    """Add a group for the `facets` in each of the `planes`, and one called `remainder`."""
    tolerance = 1e-9 * np.ptp(source.points, axis=0)
    is_unnamed = np.ones(len(facets), dtype=bool)
    for name, (axis, value) in planes.items():
        inside = (np.abs(source.points[facets, axis] - value) < tolerance[axis]).all(axis=1)
        source.groups.append(Group(name, None, dim - 1, [facets[inside]]))
        is_unnamed &= ~inside
    if remainder:
        source.groups.append(Group(remainder, None, dim - 1, [facets[is_unnamed]]))


def grid(
    low: Sequence[float],
    high: Sequence[float],
    counts: list[int],
    simplices: bool,
    planes: Planes,
    order: int = 1,
) -> Source:
    """Return a structured mesh of the box from `low` to `high`, with `counts` cells per axis."""
    dim = len(counts)

    def draw(gmsh: Any) -> None:
        swept = [(0, gmsh.model.geo.addPoint(0, 0, 0))]
        for axis, count in enumerate(counts):
            extruded = gmsh.model.geo.extrude(swept, *np.eye(3)[axis], [count], recombine=True)
            swept = [entity for entity in extruded if entity[0] == axis + 1]
        gmsh.model.geo.synchronize()

    scale, shift = [*np.subtract(high, low), 1.0][:3], [*low, 0.0][:3]
    source = generate(draw, dim, order, scale, planes, shift=shift)
    if simplices:
        bricks = np.vstack([block.corners() for block in source.blocks if block.dim == dim])
        shape = "triangle" if dim == 2 else "tetrahedron"
        source.blocks = [Block.in_vtk_order(shape, _split(bricks, source.points, dim))]
        for group in source.groups:
            group.members = [_split(group.members[0], source.points, dim - 1)]
    return source


def _split(bricks: Array, points: Array, dim: int) -> Array:
    """Split axis-aligned quadrilaterals or hexahedra into Kuhn's simplices.

    The simplices of a cell share the diagonal that points away from the origin.
    """
    distance = np.abs(points[bricks])
    far = distance > distance.mean(axis=1, keepdims=True) + 1e-6 * np.ptp(points, axis=0)
    rank = (far * 2 ** np.arange(3)).sum(axis=2)
    ordered = np.take_along_axis(bricks, rank.argsort(axis=1), axis=1)
    paths = [np.cumsum([0, *(2**axis for axis in axes)]) for axes in permutations(range(dim))]
    return np.vstack([ordered[:, path] for path in paths])
