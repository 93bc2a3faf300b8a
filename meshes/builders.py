"""Meshes of standard bodies, made by gmsh. In axisymmetry x is the radius and y the axis."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes import shapes
from elastocap.meshes.cells import Array
from elastocap.meshes.drawing import generate, graded_source, grid
from elastocap.meshes.grading import Refinement, refinements
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.source import Source, check_cell_count

# The largest cell of a layer, unless a size is given, as a share of its thickness or width.
COARSEST = 0.5


def box_mesh(size: Sequence[float], cells: Sequence[int], *, simplices: bool = False) -> Mesh:
    """A rectangle or box from the origin to `size`, with the regions "xmin", "xmax", "ymin", …"""
    lengths = [checks.number("size", s, above=0) for s in checks.numbers("size", size, [2, 3])]
    counts = _counts(cells, len(lengths), 6 if simplices else 1)
    planes = {f"{'xyz'[i]}min": (i, 0.0) for i in range(len(lengths))}
    planes |= {f"{'xyz'[i]}max": (i, length) for i, length in enumerate(lengths)}
    return Mesh(lambda: grid([0.0] * len(lengths), lengths, counts, simplices, planes))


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
        return Mesh(lambda: grid([0, 0], [radius, length], counts, False, planes), geometry)
    radial, axial = _counts(cells, 2)
    check_cell_count(0.75 * radial**2 * axial, "ask for fewer cells")
    quarter = partial(shapes.quarter_cylinder, radius, length, max(radial, 2), axial)
    return Mesh.of_geometry(quarter, 2, geometry)


def cube_mesh(mesh_size: float, *, half_side: float = 1.0, octant: bool = True) -> Mesh:
    """Tetrahedra in a cube about the origin, or in its octant cut by "xmin", "ymin", "zmin".

    The mesh has every symmetry of the cube, so that it does not blur bifurcations. It is finer
    towards the edges, where the strain is singular; `mesh_size` is the mean.
    """
    half_side = checks.number("half_side", half_side, above=0)
    across = half_side / _mesh_size(mesh_size)
    check_cell_count((6 if octant else 48) * min(across, 1e30) ** 3, "raise the mesh size")
    count = max(2, round(across)) * (1 if octant else 2)
    low = 0.0 if octant else -half_side
    planes = {f"{'xyz'[i]}min": (i, low) for i in range(3)}
    planes |= {f"{'xyz'[i]}max": (i, half_side) for i in range(3)}

    def graded() -> Source:
        source = grid([low] * 3, [half_side] * 3, [count] * 3, True, planes)
        source.points *= 1 + 0.2 * (1 - (source.points / half_side) ** 2)
        return source

    return Mesh(graded)


def sphere_mesh(
    mesh_size: float,
    *,
    radius: float = 1.0,
    geometry: str = "3d",
    order: int = 2,
    refine: Any = (),
) -> Mesh:
    """A sphere's octant, cut by "xmin", "ymin" and "zmin", with the curved region "surface".

    With `geometry="axisymmetric"` it is the upper half, cut by "ymin".
    """
    radius, size = _radius(radius), _mesh_size(mesh_size)
    dim = _dimension(geometry, ["3d", "axisymmetric"])
    checks.integer("order", order, 1, 2)
    check_cell_count(2.4 * min(radius / size, 1e30) ** dim, "raise the mesh size")
    if wishes := refinements(refine):
        ball = shapes.ball(0.0, radius, dim, outer_name="surface")
        graded = partial(graded_source, ball, min(size, radius / 2), wishes)
        return Mesh.of_geometry(graded, order, geometry)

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
    even = partial(generate, draw, dim, scale=[radius] * 3, planes=planes, remainder="surface")
    return Mesh.of_geometry(even, order, geometry)


def layer_mesh(
    thickness: float,
    width: float,
    mesh_size: float | None = None,
    *,
    geometry: str = "axisymmetric",
    refine: Any = (),
) -> Mesh:
    """A layer below the origin, out to `width`, with the regions "top", "bottom" and "side".

    In plane strain it is the half cut by "xmin", and in 3D the quarter cut by "ymin" too.
    """
    thickness = checks.number("thickness", thickness, above=0)
    width = checks.number("width", width, above=0)
    checks.choice("geometry", geometry, ["axisymmetric", "plane-strain", "3d"])
    size = min(thickness, width) * COARSEST if mesh_size is None else _mesh_size(mesh_size)
    layer, wishes = shapes.layer(thickness, width, geometry), refinements(refine)
    return _graded_mesh(partial(graded_source, layer, size, wishes), 1, geometry)


def hollow_ball_mesh(
    mesh_size: float,
    *,
    inner_radius: float = 1.0,
    outer_radius: float = 2.0,
    geometry: str = "axisymmetric",
    refine: Any = (),
) -> Mesh:
    """The upper half of a hollow ball, cut by "ymin", with the regions "inner" and "outer".

    In 3D it is the octant. Cells have `mesh_size` at the inner wall, and grow with the radius.
    """
    inner, outer = _radii(inner_radius, outer_radius)
    size, dim = _mesh_size(mesh_size), _dimension(geometry, ["axisymmetric", "3d"])
    size = min(size, inner / 2)
    widening = Refinement(size, at=[0.0] * dim, within=inner, slope=size / inner)
    ball, wishes = (
        shapes.ball(inner, outer, dim, outer_name="outer"),
        [widening, *refinements(refine)],
    )
    return Mesh.of_geometry(partial(graded_source, ball, size * outer / inner, wishes), 2, geometry)


def tube_mesh(
    length: float,
    mesh_size: float,
    *,
    inner_radius: float = 1.0,
    outer_radius: float = 2.0,
    geometry: str = "axisymmetric",
    refine: Any = (),
) -> Mesh:
    """A tube with the regions "inner", "outer", "bottom" and "top"; in 3D a quarter along z.

    Cells have `mesh_size` at the inner wall, and grow with the radius. Unless it is refined
    they are bricks in rings, which do not blur bifurcations.
    """
    inner, outer = _radii(inner_radius, outer_radius)
    length, size = checks.number("length", length, above=0), _mesh_size(mesh_size)
    dim = _dimension(geometry, ["axisymmetric", "3d"])
    if wishes := refinements(refine):
        wishes.append(Refinement(size, on="inner", slope=min(size / inner, 0.5)))
        tube = shapes.tube(inner, outer, length, dim)
        graded = partial(graded_source, tube, size * outer / inner, wishes)
        return _graded_mesh(graded, dim - 1, geometry)
    at_order = partial(shapes.ringed_tube, inner, outer, length, size, dim)
    return (
        Mesh.of_geometry(at_order, 2, geometry) if dim == 3 else Mesh(lambda: at_order(1), geometry)
    )


def _graded_mesh(
    graded: Callable[..., Source], order: int, geometry: str, shifts: Sequence[Array] = ()
) -> Mesh:
    """Of a body whose opposite faces can be given the same cells. At order 1 all are flat."""
    at_order = partial(graded, shifts=shifts)
    return Mesh(
        partial(at_order, order),
        geometry,
        at_order=at_order if order > 1 else None,
        with_shifts=None if shifts else partial(_graded_mesh, graded, order, geometry),
    )


def _dimension(geometry: str, valid: list[str]) -> int:
    return 3 if checks.choice("geometry", geometry, valid) == "3d" else 2


def _mesh_size(size: float) -> float:
    return checks.number("mesh size", size, above=0)


def _radii(inner: float, outer: float) -> tuple[float, float]:
    inner = checks.number("inner_radius", inner, above=0)
    return inner, checks.number("outer_radius", outer, above=inner)


def _radius(radius: float) -> float:
    return checks.number("radius", radius, above=0)


def _counts(cells: Any, dim: int, parts: int = 1) -> list[int]:
    if not checks.is_list(cells) or len(cells) != dim:
        raise InputError(f"cells must be {dim} whole numbers, not {cells!r}")
    counts = [checks.integer("cells", count, 1, 10**9) for count in cells]
    check_cell_count(parts * math.prod(counts), "ask for fewer cells")
    return counts
