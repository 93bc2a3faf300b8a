"""This module provides `read_mesh`, which chooses a reader by the suffix of a file."""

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
    """Read a mesh from a file, or mesh the geometry in a file with gmsh.

    Meshes may come from gmsh, Abaqus, XDMF, VTK, Exodus II, Medit, MED or Nastran. Geometries may
    be .geo scripts, or STEP, IGES, BREP, STL, OBJ or PLY files.

    Args:
        file: The path of the file. Its suffix tells the format.
        facets: A second mesh file that tags the facets, as in FEniCS's pair of XDMF files.
        size: The largest cell size for a geometry, in the file's units.
        order: The order of a geometry's cells, which is 1 for straight and 2 for curved ones. The
            default is 2, but 1 for a triangulated surface without `size` or `refine`.
        scale: A factor on all coordinates. For example, 1e-6 converts micrometres to metres.
        refine: Tables that grade a geometry's cells towards points or regions, in the file's units.
    """
    path = _path("the mesh file", file)
    scale = checks.number("scale", scale, above=0)
    suffix = checks.choice("mesh format", path.suffix.lower(), [*_MESHES, *_GEOMETRIES])
    requested_refinements = refinements(refine)
    if suffix in _MESHES and (requested_refinements or (size, order) != (None, None)):
        what = "refine applies" if requested_refinements else "size and order apply"
        raise InputError(f"{what} to geometries, such as STEP; {path.name} is a mesh already")
    size = None if size is None else checks.number("size", size, above=0)
    order = None if order is None else checks.integer("order", order, 1, 2)
    sizing = Sizing(size, order, requested_refinements)
    facet_path = None if facets is None else _path("facets", facets)
    if facet_path:
        checks.choice("format of facets", facet_path.suffix.lower(), _MESHES)

    def load(sizing: Sizing = sizing) -> Source:
        with _reading(path) as existing_path:
            is_mesh = suffix in _MESHES
            source = (
                _MESHES[suffix](existing_path)
                if is_mesh
                else _GEOMETRIES[suffix](existing_path, sizing)
            )
        if facet_path:
            _add_facets(source, facet_path)
        elif _MESHES.get(suffix) is xdmf.read:
            _suggest_facet_file(source, existing_path)
        source.points = source.points.astype(float) * scale
        return source

    if suffix in _MESHES or suffix in _SURFACES:
        return Mesh(load)

    def with_shifts(shifts: list[Array]) -> Mesh:
        """Return the geometry's mesh, with faces that match under the periodic translations."""
        shifted_sizing = replace(sizing, shifts=[shift / scale for shift in shifts])
        return Mesh(
            lambda: load(shifted_sizing),
            at_order=lambda higher_order: load(replace(shifted_sizing, order=higher_order)),
            with_shifts=None if shifts else with_shifts,
        )

    return with_shifts([])


def _path(name: str, file: str | Path) -> Path:
    """Return a file argument as a `Path`. `name` names the argument in an error message."""
    return file if isinstance(file, Path) else Path(checks.text(name, file))


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    """Yield the path of an existing, non-empty file, and name the file in any error."""
    existing_path = find_file(path, MAX_FILE_SIZE)
    try:
        if not existing_path.stat().st_size:
            raise InputError("the file is empty")
        yield existing_path
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # Parsers fail in many ways.
        raise InputError(f"cannot read {path}: {str(error) or type(error).__name__}") from error


def _add_facets(source: Source, path: Path) -> None:
    """Add the facet tags in a second mesh file to the groups of the source."""
    with _reading(path) as existing_path:
        reader = _MESHES[path.suffix.lower()]
        tags = (
            xdmf.read(existing_path, source.points)
            if reader is xdmf.read
            else reader(existing_path)
        )
        source.groups += facet_groups(source, tags)


def _suggest_facet_file(source: Source, path: Path) -> None:
    """Add a note if the mesh has no facet tags, but an XDMF file beside it seems to hold them."""
    if not any(group.dim == source.dim - 1 for group in source.groups):
        for name in xdmf.facet_files_beside(path, source)[:1]:
            source.notes.append(
                Information(f'{name} seems to tag its facets: to use them, give facets="{name}"')
            )
