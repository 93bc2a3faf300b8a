"""This module meshes boxes, cubes, cylinders and tubes with gmsh.

In axisymmetry x is the radius and y is the axis.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes import shapes
from elastocap.meshes.cells import Array
from elastocap.meshes.drawing import graded_source, grid
from elastocap.meshes.grading import Refinement, refinements
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.source import Source, check_cell_count


def box_mesh(size: Sequence[float], cells: Sequence[int], *, simplices: bool = False) -> Mesh:
    """Return a structured mesh of a rectangle or a box with one corner at the origin.

    The faces are the regions "xmin", "xmax", "ymin", "ymax" and, in 3D, "zmin" and "zmax".

    Args:
        size: The two or three side lengths.
        cells: The number of quadrilaterals or hexahedra along each side.
        simplices: Whether to split these into triangles or tetrahedra.
    """
    lengths = [
        checks.number("size", side, above=0) for side in checks.numbers("size", size, [2, 3])
    ]
    counts = _counts(cells, len(lengths), math.factorial(len(lengths)) if simplices else 1)
    planes = {f"{'xyz'[i]}min": (i, 0.0) for i in range(len(lengths))}
    planes |= {f"{'xyz'[i]}max": (i, length) for i, length in enumerate(lengths)}
    return Mesh(lambda: grid([0.0] * len(lengths), lengths, counts, simplices, planes))


def cylinder_mesh(
    length: float, cells: Sequence[int], *, radius: float = 1.0, geometry: str = "axisymmetric"
) -> Mesh:
    """Return a structured mesh of a cylinder, with the regions "mantle", "bottom" and "top".

    Args:
        length: The length along the axis.
        cells: The numbers of cells in the radial and in the axial direction.
        radius: The radius of the cylinder.
        geometry: Either "axisymmetric", or "3d" for a quarter of the cylinder along z. The
            quarter has curved cells, and its cut faces are the regions "xmin" and "ymin".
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
    """Return a tetrahedral mesh of a cube that is centred at the origin, or of its octant.

    The mesh has every symmetry of the cube, so that it does not act as an imperfection at
    bifurcations. It is finer towards the edges, where the strain is singular. The faces are the
    regions "xmin", "xmax", "ymin", "ymax", "zmin" and "zmax".

    Args:
        mesh_size: The mean size of the cells.
        half_side: Half the side length of the whole cube.
        octant: Whether to mesh only the positive octant, whose cut faces are "xmin", "ymin"
            and "zmin".
    """
    half_side = checks.number("half_side", half_side, above=0)
    divisions = half_side / _mesh_size(mesh_size)
    check_cell_count((6 if octant else 48) * min(divisions, 1e30) ** 3, "raise the mesh size")
    count = max(2, round(divisions)) * (1 if octant else 2)
    low = 0.0 if octant else -half_side
    planes = {f"{'xyz'[i]}min": (i, low) for i in range(3)}
    planes |= {f"{'xyz'[i]}max": (i, half_side) for i in range(3)}

    def graded() -> Source:
        source = grid([low] * 3, [half_side] * 3, [count] * 3, True, planes)
        source.points *= 1 + 0.2 * (1 - (source.points / half_side) ** 2)
        return source

    return Mesh(graded)


def tube_mesh(
    length: float,
    mesh_size: float,
    *,
    inner_radius: float = 1.0,
    outer_radius: float = 2.0,
    geometry: str = "axisymmetric",
    refine: Any = (),
) -> Mesh:
    """Return a mesh of a tube, with the regions "inner", "outer", "bottom" and "top".

    Without `refine` the cells are quadrilaterals or hexahedra in concentric rings, so that the mesh
    does not act as an imperfection at bifurcations.

    Args:
        length: The length along the axis.
        mesh_size: The size of the cells at the inner wall. They grow with the radius.
        inner_radius: The radius of the bore.
        outer_radius: The radius of the outer wall.
        geometry: Either "axisymmetric", or "3d" for a quarter of the tube along z, with the cut
            faces "xmin" and "ymin".
        refine: A dictionary, or a list of them, that asks for cells of a smaller `size` around
            a point `at` or a region `on`. The keys `within` and `slope` are optional.
    """
    inner, outer = _radii(inner_radius, outer_radius)
    length, size = checks.number("length", length, above=0), _mesh_size(mesh_size)
    dim = _dimension(geometry, ["axisymmetric", "3d"])
    if local_sizes := refinements(refine):
        local_sizes.append(Refinement(size, on="inner", slope=min(size / inner, 0.5)))
        tube = shapes.tube(inner, outer, length, dim)
        graded = partial(graded_source, tube, size * outer / inner, local_sizes)
        return graded_mesh(graded, dim - 1, geometry)
    at_order = partial(shapes.ringed_tube, inner, outer, length, size, dim)
    return (
        Mesh.of_geometry(at_order, 2, geometry) if dim == 3 else Mesh(lambda: at_order(1), geometry)
    )


def graded_mesh(
    graded: Callable[..., Source], order: int, geometry: str, shifts: Sequence[Array] = ()
) -> Mesh:
    """Return a graded mesh that can be made again with matching cells on opposite faces.

    `graded(order, shifts)` makes the source. An `order` of 1 means that all faces are flat, so that
    the mesh never needs to be curved further.
    """
    at_order = partial(graded, shifts=shifts)
    return Mesh(
        partial(at_order, order),
        geometry,
        at_order=at_order if order > 1 else None,
        with_shifts=None if shifts else partial(graded_mesh, graded, order, geometry),
    )


def _dimension(geometry: str, valid: list[str]) -> int:
    """Return the dimension of the mesh for a `geometry`, which must be among `valid`."""
    return 3 if checks.choice("geometry", geometry, valid) == "3d" else 2


def _mesh_size(size: float) -> float:
    return checks.number("mesh size", size, above=0)


def _radii(inner: float, outer: float) -> tuple[float, float]:
    inner = checks.number("inner_radius", inner, above=0)
    return inner, checks.number("outer_radius", outer, above=inner)


def _radius(radius: float) -> float:
    return checks.number("radius", radius, above=0)


def _counts(cells: Any, dim: int, parts: int = 1) -> list[int]:
    """Return the checked numbers of cells along the axes, each cell to be split into `parts`."""
    if not checks.is_list(cells) or len(cells) != dim:
        raise InputError(f"cells must be {dim} whole numbers, not {cells!r}")
    counts = [checks.integer("cells", count, 1, 10**9) for count in cells]
    check_cell_count(parts * math.prod(counts), "ask for fewer cells")
    return counts
