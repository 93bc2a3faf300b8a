"""Read users' meshes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.base.textfiles import find_file
from elastocap.meshes.cells import Array
from elastocap.meshes.grading import refinements
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.meshing import Sizing
from elastocap.meshes.notes import Information
from elastocap.meshes.readers import (
    abaqus,
    exodus,
    geometry,
    med,
    medit,
    msh,
    nastran,
    surfaces,
    vtk,
    xdmf,
)
from elastocap.meshes.readers.facet_file import facet_groups
from elastocap.meshes.source import MAX_FILE_SIZE, Source

_MESHES: dict[str, Callable[[Path], Source]] = {
    ".msh": msh.read,
    ".inp": abaqus.read,
    **dict.fromkeys([".xdmf", ".xmf"], xdmf.read),
    **dict.fromkeys([".vtu", ".pvtu", ".vtk", ".vtp", ".vts", ".vtr", ".vti"], vtk.read),
    **dict.fromkeys([".exo", ".e", ".ex2", ".g", ".gen"], exodus.read),
    ".mesh": medit.read_text,
    ".meshb": medit.read_binary,
    ".med": med.read,
    **dict.fromkeys([".bdf", ".nas", ".fem"], nastran.read),
}
_SURFACES = {".stl": surfaces.read_stl, ".obj": surfaces.read_obj, ".ply": surfaces.read_ply}
_GEOMETRIES: dict[str, Callable[[Path, Sizing], Source]] = {
    **dict.fromkeys([".geo", ".geo_unrolled"], geometry.read_script),
    **dict.fromkeys([".step", ".stp", ".iges", ".igs", ".brep"], geometry.read_cad),
    **_SURFACES,
}


def read_mesh(
    file: str | Path,
    *,
    facets: str | Path | None = None,
    size: float | None = None,
    order: int | None = None,
    scale: float = 1.0,
    refine: Any = (),
) -> Mesh:
    """A mesh from a file, or made by gmsh from .geo, STEP, IGES, BREP, STL, OBJ or PLY.

    Args:
        facets: A second mesh file that tags the facets, as in FEniCS's pair of XDMF files.
        size: The largest cell size for a geometry, in the file's units.
        order: 1 for straight or 2 for curved cells, for a geometry. The default is 2.
        scale: Multiplies all coordinates, as 1e-6 does from micrometres to metres.
        refine: Tables that grade a geometry's cells towards points or regions, in its units.
    """
    path = _path("the mesh file", file)
    scale = checks.number("scale", scale, above=0)
    suffix = checks.choice("mesh format", path.suffix.lower(), [*_MESHES, *_GEOMETRIES])
    wishes = refinements(refine)
    if suffix in _MESHES and (wishes or (size, order) != (None, None)):
        what = "refine applies" if wishes else "size and order apply"
        raise InputError(f"{what} to geometries, such as STEP; {path.name} is a mesh already")
    size = None if size is None else checks.number("size", size, above=0)
    order = None if order is None else checks.integer("order", order, 1, 2)
    sizing = Sizing(size, order, wishes)
    facet_path = None if facets is None else _path("facets", facets)
    if facet_path:
        checks.choice("format of facets", facet_path.suffix.lower(), _MESHES)

    def load(sizing: Sizing = sizing) -> Source:
        with _reading(path) as found:
            is_mesh = suffix in _MESHES
            source = _MESHES[suffix](found) if is_mesh else _GEOMETRIES[suffix](found, sizing)
        if facet_path:
            _add_facets(source, facet_path)
        elif _MESHES.get(suffix) is xdmf.read:
            _point_to_facets(source, found)
        source.points = source.points.astype(float) * scale
        return source

    if suffix in _MESHES or suffix in _SURFACES:
        return Mesh(load)

    def with_shifts(shifts: list[Array]) -> Mesh:
        own = replace(sizing, shifts=[shift / scale for shift in shifts])
        return Mesh(
            lambda: load(own),
            at_order=lambda higher: load(replace(own, order=higher)),
            with_shifts=None if shifts else with_shifts,
        )

    return with_shifts([])


def _path(name: str, file: str | Path) -> Path:
    return file if isinstance(file, Path) else Path(checks.text(name, file))


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    """Yield the file, and name it in any error."""
    found = find_file(path, MAX_FILE_SIZE)
    try:
        if not found.stat().st_size:
            raise InputError("the file is empty")
        yield found
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # Parsers fail in many ways.
        raise InputError(f"cannot read {path}: {error or type(error).__name__}") from error


def _add_facets(source: Source, path: Path) -> None:
    with _reading(path) as found:
        reader = _MESHES[path.suffix.lower()]
        tags = xdmf.read(found, source.points) if reader is xdmf.read else reader(found)
        source.groups += facet_groups(source, tags)


def _point_to_facets(source: Source, path: Path) -> None:
    if not any(group.dim == source.dim - 1 for group in source.groups):
        for name in xdmf.facet_files_beside(path, source)[:1]:
            source.notes.append(
                Information(f'{name} seems to tag its facets: to use them, give facets="{name}"')
            )
