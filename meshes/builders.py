"""Meshes of standard bodies, made by gmsh. In axisymmetry x is the radius and y the axis."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes import gmsh_model
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.source import Block, Group, Source, check_cell_count

type Planes = dict[str, tuple[int, float]]


def box_mesh(size: Sequence[float], cells: Sequence[int], *, simplices: bool = False) -> Mesh:
    """A rectangle or box from the origin to `size`, with the regions "xmin", "xmax", "ymin", …"""
    lengths = [checks.number("size", s, above=0) for s in checks.numbers("size", size, [2, 3])]
    counts = _counts(cells, len(lengths), 6 if simplices else 1)
    planes = {f"{'xyz'[i]}min": (i, 0.0) for i in range(len(lengths))}
    planes |= {f"{'xyz'[i]}max": (i, length) for i, length in enumerate(lengths)}
    return Mesh(lambda: _grid([0.0] * len(lengths), lengths, counts, simplices, planes))


def cylinder_mesh(
    length: float, cells: Sequence[int], *, radius: float = 1.0, geometry: str = "axisymmetric"
) -> Mesh:
    """A cylinder with (radial, axial) `cells` and the regions "mantle", "bottom" and "top".

    With `geometry="3d"` it is a curved quarter along z, cut by the regions "xmin" and "ymin".
    """
    length, radius = checks.number("length", length, above=0), _radius(radius)
    if checks.choice("geometry", geometry, ["axisymmetric", "3d"]) == "axisymmetric":
        counts = _counts(cells, 2)
        planes = {"mantle": (0, radius), "bottom": (1, 0.0), "top": (1, length)}
        return Mesh(lambda: _grid([0, 0], [radius, length], counts, False, planes), geometry)
    radial, axial = _counts(cells, 2)
    check_cell_count(0.75 * radial**2 * axial, "ask for fewer cells")
    return Mesh(lambda: _quarter_cylinder(radius, length, max(radial, 2), axial), geometry)


def cube_mesh(mesh_size: float, *, half_side: float = 1.0, octant: bool = True) -> Mesh:
    """Tetrahedra in a cube about the origin, or in its octant cut by "xmin", "ymin", "zmin".

    The mesh has every symmetry of the cube, so that it does not blur bifurcations. It is finer
    towards the edges, where the strain is singular; `mesh_size` is the mean.
    """
    half_side = checks.number("half_side", half_side, above=0)
    across = half_side / checks.number("mesh size", mesh_size, above=0)
    check_cell_count((6 if octant else 48) * min(across, 1e30) ** 3, "raise the mesh size")
    count = max(2, round(across)) * (1 if octant else 2)
    low = 0.0 if octant else -half_side
    planes = {f"{'xyz'[i]}min": (i, low) for i in range(3)}
    planes |= {f"{'xyz'[i]}max": (i, half_side) for i in range(3)}

    def graded() -> Source:
        source = _grid([low] * 3, [half_side] * 3, [count] * 3, True, planes)
        source.points *= 1 + 0.2 * (1 - (source.points / half_side) ** 2)
        return source

    return Mesh(graded)


def sphere_mesh(
    mesh_size: float, *, radius: float = 1.0, geometry: str = "3d", order: int = 2
) -> Mesh:
    """A sphere's octant, cut by "xmin", "ymin" and "zmin", with the curved region "surface".

    With `geometry="axisymmetric"` it is the upper half, cut by "ymin".
    """
    radius, size = _radius(radius), checks.number("mesh size", mesh_size, above=0)
    dim = 3 if checks.choice("geometry", geometry, ["3d", "axisymmetric"]) == "3d" else 2
    checks.integer("order", order, 1, 2)
    check_cell_count(2.4 * min(radius / size, 1e30) ** dim, "raise the mesh size")

    def draw(gmsh: Any) -> None:
        occ = gmsh.model.occ
        if dim == 3:
            occ.addSphere(0, 0, 0, 1, angle1=0, angle3=math.pi / 2)
        else:
            occ.intersect([(2, occ.addDisk(0, 0, 0, 1, 1))], [(2, occ.addRectangle(0, 0, 0, 2, 2))])
        occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(size / radius, 0.5))
        gmsh.option.setNumber("Mesh.MeshSizeMax", min(size / radius, 0.5))

    planes = {f"{'xyz'[i]}min": (i, 0.0) for i in range(dim)}
    return Mesh(lambda: _generate(draw, dim, order, [radius] * 3, planes, "surface"), geometry)


def _radius(radius: float) -> float:
    return checks.number("radius", radius, above=0)


def _counts(cells: Any, dim: int, parts: int = 1) -> list[int]:
    if not checks.is_list(cells) or len(cells) != dim:
        raise InputError(f"cells must be {dim} whole numbers, not {cells!r}")
    counts = [checks.integer("cells", count, 1, 10**9) for count in cells]
    check_cell_count(parts * math.prod(counts), "ask for fewer cells")
    return counts


def _generate(
    draw: Callable[[Any], None],
    dim: int,
    order: int,
    scale: Sequence[float],
    planes: Planes,
    remainder: str | None = None,
    shift: Sequence[float] = (0.0, 0.0, 0.0),
) -> Source:
    """Mesh a drawing of unit size, where gmsh's tolerances hold, then scale and name it."""
    with gmsh_model.session() as gmsh:
        draw(gmsh)
        outline = gmsh.model.getBoundary(gmsh.model.getEntities(dim), oriented=False)
        gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in outline])
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(order)
        source = gmsh_model.current_source(gmsh)
    source.points, source.connected = source.points * np.asarray(scale) + shift, True
    _name_planes(source, np.vstack(source.groups.pop().members), dim, planes, remainder)
    return source


def _name_planes(
    source: Source, facets: Array, dim: int, planes: Planes, remainder: str | None = None
) -> None:
    tolerance = 1e-9 * np.ptp(source.points, axis=0)
    left = np.ones(len(facets), dtype=bool)
    for name, (axis, value) in planes.items():
        inside = (np.abs(source.points[facets, axis] - value) < tolerance[axis]).all(axis=1)
        source.groups.append(Group(name, None, dim - 1, [facets[inside]]))
        left &= ~inside
    if remainder:
        source.groups.append(Group(remainder, None, dim - 1, [facets[left]]))


def _grid(
    low: Sequence[float], high: Sequence[float], counts: list[int], simplices: bool, planes: Planes
) -> Source:
    dim = len(counts)

    def draw(gmsh: Any) -> None:
        swept = [(0, gmsh.model.geo.addPoint(0, 0, 0))]
        for axis, count in enumerate(counts):
            made = gmsh.model.geo.extrude(swept, *np.eye(3)[axis], [count], recombine=True)
            swept = [entity for entity in made if entity[0] == axis + 1]
        gmsh.model.geo.synchronize()

    scale, shift = [*np.subtract(high, low), 1.0][:3], [*low, 0.0][:3]
    source = _generate(draw, dim, 1, scale, planes, shift=shift)
    if simplices:
        bricks = np.vstack([block.corners() for block in source.blocks if block.dim == dim])
        shape = "triangle" if dim == 2 else "tetrahedron"
        source.blocks = [Block.in_vtk_order(shape, _split(bricks, source.points, dim))]
        for group in source.groups:
            group.members = [_split(group.members[0], source.points, dim - 1)]
    return source


def _split(bricks: Array, points: Array, dim: int) -> Array:
    """Kuhn's simplices of axis-aligned bricks, about the diagonal that leads from the origin."""
    distance = np.abs(points[bricks])
    far = distance > distance.mean(axis=1, keepdims=True) + 1e-6 * np.ptp(points, axis=0)
    rank = (far * 2 ** np.arange(3)).sum(axis=2)
    ordered = np.take_along_axis(bricks, rank.argsort(axis=1), axis=1)
    paths = [np.cumsum([0, *(2**axis for axis in axes)]) for axes in permutations(range(dim))]
    return np.vstack([ordered[:, path] for path in paths])


def _quarter_cylinder(radius: float, length: float, radial: int, axial: int) -> Source:
    """A core block and two curved ones, swept along z."""
    core, ring = radial - radial // 2, radial // 2

    def draw(gmsh: Any) -> None:
        geo = gmsh.model.geo
        s = math.sqrt(0.5)
        spots = [(0, 0), (0.5, 0), (0.43, 0.43), (0, 0.5), (1, 0), (s, s), (0, 1)]
        points = [geo.addPoint(x, y, 0) for x, y in spots]
        curves: dict[tuple[int, int], int] = {}
        patches = []
        for loop in ([0, 1, 2, 3, 0], [1, 4, 5, 2, 1], [2, 5, 6, 3, 2]):
            for a, b in pairwise(loop):
                if (a, b) not in curves:
                    if min(a, b) >= 4:
                        curve = geo.addCircleArc(points[a], points[0], points[b])
                    else:
                        curve = geo.addLine(points[a], points[b])
                    curves[a, b], curves[b, a] = curve, -curve
                    geo.mesh.setTransfiniteCurve(curve, 1 + (ring if (a < 4) != (b < 4) else core))
            patch = geo.addPlaneSurface([geo.addCurveLoop([curves[e] for e in pairwise(loop)])])
            geo.mesh.setTransfiniteSurface(patch)
            geo.mesh.setRecombine(2, patch)
            patches.append((2, patch))
        geo.extrude(patches, 0, 0, 1, [axial], recombine=True)
        geo.synchronize()

    planes = {"xmin": (0, 0.0), "ymin": (1, 0.0), "bottom": (2, 0.0), "top": (2, length)}
    return _generate(draw, 3, 2, [radius, radius, length], planes, "mantle")
