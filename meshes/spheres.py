"""This module meshes solid and hollow balls, and discs."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes.drawing import Drawing, generate, graded_source, plane, round_wall
from elastocap.meshes.grading import Refinement, refinements
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.mirroring import Mirrors, reflected, whole_source
from elastocap.meshes.source import Source, check_cell_count

# These axes are normal to the planes that cut a part out of a ball.
_CUT_AXES = {"3d": [0, 1, 2], "axisymmetric": [1], "plane-strain": [0, 1]}


def sphere_mesh(
    mesh_size: float,
    *,
    radius: float = 1.0,
    geometry: str = "3d",
    order: int = 2,
    refine: Any = (),
    whole: bool = False,
    centre: Sequence[float] | None = None,
) -> Mesh:
    """Return a mesh of a solid sphere or of part of it, whose curved face is the region "surface".

    Args:
        mesh_size: The size of the cells. At most half the radius is used.
        radius: The radius of the sphere.
        geometry: One of "3d" for an octant with the cut faces "xmin", "ymin" and "zmin",
            "axisymmetric" for the upper half with the cut face "ymin", and "plane-strain" for a
            quarter of a disc with the cut faces "xmin" and "ymin".
        order: The geometric order of the cells, 1 for straight ones or 2 for curved ones.
        refine: A dictionary, or a list of them, that asks for cells of a smaller `size` around
            a point `at` or a region `on`. The keys `within` and `slope` are optional.
        whole: Whether to mesh the whole ball or disc, without cut faces. Its lowest and its
            highest point are vertices.
        centre: The position of the centre, which is the origin by default.
    """
    radius = checks.number("radius", radius, above=0)
    size = min(checks.number("mesh size", mesh_size, above=0), radius / 2)
    dim = 3 if checks.choice("geometry", geometry, _CUT_AXES) == "3d" else 2
    checks.integer("order", order, 1, 2)
    middle = [0.0] * 3 if centre is None else [*checks.numbers("centre", centre, [dim]), 0.0][:3]
    if geometry == "axisymmetric" and middle[0]:
        raise InputError("the centre of an axisymmetric ball lies on the axis: give [0, y]")
    mirrors = {axis: middle[axis] for axis in _CUT_AXES[geometry] if checks.flag("whole", whole)}
    count = 2 ** len(mirrors) * 2.4 * min(radius / size, 1e30) ** dim
    check_cell_count(count, "raise the mesh size")
    if local_sizes := refinements(refine):
        part = partial(_solid_ball, radius, middle, geometry)
        at_order = partial(whole_source, part, mirrors, size, local_sizes)
    else:
        at_order = partial(_uniform_ball, radius, middle, dim, size, mirrors)
    return Mesh.of_geometry(at_order, order, geometry)


def hollow_ball_mesh(
    mesh_size: float,
    *,
    inner_radius: float = 1.0,
    outer_radius: float = 2.0,
    geometry: str = "axisymmetric",
    refine: Any = (),
) -> Mesh:
    """Return a mesh of part of a hollow ball, whose walls are the regions "inner" and "outer".

    Args:
        mesh_size: The size of the cells at the inner wall, of which at most half the inner
            radius is used. The cells grow in proportion to the radius.
        inner_radius: The radius of the cavity.
        outer_radius: The radius of the ball.
        geometry: Either "axisymmetric" for the upper half with the cut face "ymin", or "3d" for
            an octant with the cut faces "xmin", "ymin" and "zmin".
        refine: A dictionary, or a list of them, that asks for cells of a smaller `size` around
            a point `at` or a region `on`. The keys `within` and `slope` are optional.
    """
    inner = checks.number("inner_radius", inner_radius, above=0)
    outer = checks.number("outer_radius", outer_radius, above=inner)
    size = min(checks.number("mesh size", mesh_size, above=0), inner / 2)
    dim = 3 if checks.choice("geometry", geometry, ["axisymmetric", "3d"]) == "3d" else 2

    def draw(occ: Any, unit: float) -> None:
        occ.cut(*(_sector(occ, dim, [0.0] * 3, radius / unit) for radius in (outer, inner)))

    faces = {f"{'xyz'[axis]}min": [plane(axis, 0)] for axis in _CUT_AXES[geometry]}
    faces |= {"outer": [round_wall(outer, 3)], "inner": [round_wall(inner, 3)]}
    radial_grading = Refinement(size, at=[0.0] * dim, within=inner, slope=size / inner)
    local_sizes = [radial_grading, *refinements(refine)]
    ball = Drawing(draw, dim, faces, outer)
    graded = partial(graded_source, ball, size * outer / inner, local_sizes)
    return Mesh.of_geometry(graded, 2, geometry)


def _uniform_ball(
    radius: float, centre: list[float], dim: int, size: float, mirrors: Mirrors, order: int
) -> Source:
    """Return an octant or a quadrant with cells of one `size`, and its images in the `mirrors`."""

    def draw(gmsh: Any) -> None:
        _sector(gmsh.model.occ, dim, [0.0] * 3, 1.0)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMin", size / radius)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size / radius)

    planes = {f"{'xyz'[axis]}min": (axis, centre[axis]) for axis in range(dim)}
    return reflected(generate(draw, dim, order, [radius] * 3, planes, "surface", centre), mirrors)


def _solid_ball(
    radius: float, centre: list[float], geometry: str, both_sides: list[int]
) -> Drawing:
    """Return the drawing of a ball that is cut at its centre, but not along `both_sides`."""
    dim = 3 if geometry == "3d" else 2
    # The sectors are counted anticlockwise from the one with x > 0 and y > 0.
    turns = [0, *[1] * (0 in both_sides), *[3] * (1 in both_sides)]
    turns += [2] * (len(turns) == 3)

    def draw(occ: Any, unit: float) -> None:
        middle, sectors = [x / unit for x in centre], []
        for turn in turns:
            sectors += _sector(occ, dim, middle, radius / unit, 2 in both_sides)
            if turn:
                occ.rotate(sectors[-1:], *middle, 0, 0, 1, turn * math.pi / 2)
        if len(sectors) > 1:
            occ.fragment(sectors[:1], sectors[1:])

    cut_axes = [axis for axis in _CUT_AXES[geometry] if axis not in both_sides]
    faces = {f"{'xyz'[axis]}min": [plane(axis, centre[axis])] for axis in cut_axes}
    faces["surface"] = [lambda x: round_wall(radius, 3)(x - centre)]
    return Drawing(draw, dim, faces, radius + np.abs(centre).max())


def _sector(
    occ: Any, dim: int, centre: list[float], radius: float, with_lower_half: bool = False
) -> Any:
    """Draw the positive quadrant of a disc or octant of a ball, and return it in a list.

    `with_lower_half` adds the octant below it.
    """
    if dim == 3:
        lowest = -math.pi / 2 if with_lower_half else 0
        return [(3, occ.addSphere(*centre, radius, angle1=lowest, angle3=math.pi / 2))]
    square = occ.addRectangle(*centre, 2 * radius, 2 * radius)
    return occ.intersect([(2, occ.addDisk(*centre, radius, radius))], [(2, square)])[0]
