"""This module describes the tube and the cylinder to gmsh."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from elastocap.meshes.drawing import Drawing, generate, grid, plane, round_wall
from elastocap.meshes.source import Source, check_cell_count


def tube(inner: float, outer: float, length: float, dim: int) -> Drawing:
    """Return the drawing of a quarter of a tube along z, or in 2D of its meridional section."""

    def draw(occ: Any, unit: float) -> None:
        if dim == 2:
            occ.addRectangle(inner / unit, 0, 0, (outer - inner) / unit, length / unit)
            return
        whole, bore = (
            occ.addCylinder(0, 0, 0, 0, 0, length / unit, radius / unit, angle=math.pi / 2)
            for radius in (outer, inner)
        )
        occ.cut([(3, whole)], [(3, bore)])

    faces = {"inner": [round_wall(inner, dim - 1)], "outer": [round_wall(outer, dim - 1)]}
    faces |= {"bottom": [plane(dim - 1, 0)], "top": [plane(dim - 1, length)]}
    if dim == 3:
        faces |= {"xmin": [plane(0, 0)], "ymin": [plane(1, 0)]}
    return Drawing(draw, dim, faces, max(outer, length))


def ringed_tube(
    inner: float, outer: float, length: float, size: float, dim: int, order: int
) -> Source:
    """Return a structured mesh of a tube, mapped from a grid in (radius, angle, height).

    The cells have this `size` at the inner wall, and the radii of the rings grow geometrically.
    """
    rings = math.log(outer / inner) / math.log1p(size / inner)
    spans = [rings, *[math.pi / 2 * inner / size] * (dim - 2), length / size]
    check_cell_count(math.prod(spans), "raise the mesh size")
    counts = [max(2, round(span)) for span in spans]
    planes = {"inner": (0, 0.0), "outer": (0, 1.0), "bottom": (dim - 1, 0.0), "top": (dim - 1, 1.0)}
    if dim == 3:
        planes |= {"ymin": (1, 0.0), "xmin": (1, 1.0)}
    source = grid([0.0] * dim, [1.0] * dim, counts, False, planes, order)
    x, steps = source.points, counts[0] + 1
    radius = np.interp(x[:, 0], np.linspace(0, 1, steps), np.geomspace(inner, outer, steps))
    if dim == 2:
        source.points = np.column_stack([radius, length * x[:, 1], x[:, 2]])
    else:
        cosine, sine = np.sin(math.pi / 2 * (1 - x[:, 1])), np.sin(math.pi / 2 * x[:, 1])
        source.points = np.column_stack([radius * cosine, radius * sine, length * x[:, 2]])
    return source


def quarter_cylinder(radius: float, length: float, radial: int, axial: int, order: int) -> Source:
    """Return a structured mesh of a quarter of a cylinder.

    Its section consists of a core block and two curved blocks, and is extruded along z.
    """
    core, ring = radial - radial // 2, radial // 2

    def draw(gmsh: Any) -> None:
        geo = gmsh.model.geo
        diagonal = math.sqrt(0.5)
        positions = [(0, 0), (0.5, 0), (0.43, 0.43), (0, 0.5), (1, 0), (diagonal, diagonal), (0, 1)]
        points = [geo.addPoint(x, y, 0) for x, y in positions]
        curves: dict[tuple[int, int], int] = {}
        patches = []
        for loop in ([0, 1, 2, 3, 0], [1, 4, 5, 2, 1], [2, 5, 6, 3, 2]):
            for start, end in pairwise(loop):
                if (start, end) not in curves:
                    if min(start, end) >= 4:
                        curve = geo.addCircleArc(points[start], points[0], points[end])
                    else:
                        curve = geo.addLine(points[start], points[end])
                    curves[start, end], curves[end, start] = curve, -curve
                    geo.mesh.setTransfiniteCurve(
                        curve, 1 + (ring if (start < 4) != (end < 4) else core)
                    )
            patch = geo.addPlaneSurface(
                [geo.addCurveLoop([curves[edge] for edge in pairwise(loop)])]
            )
            geo.mesh.setTransfiniteSurface(patch)
            geo.mesh.setRecombine(2, patch)
            patches.append((2, patch))
        geo.extrude(patches, 0, 0, 1, [axial], recombine=True)
        geo.synchronize()

    planes = {"xmin": (0, 0.0), "ymin": (1, 0.0), "bottom": (2, 0.0), "top": (2, length)}
    return generate(draw, 3, order, [radius, radius, length], planes, "mantle")
