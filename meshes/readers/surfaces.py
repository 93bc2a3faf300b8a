"""This module reads closed surfaces and fills them: STL through gmsh, OBJ and PLY through VTK."""

import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode, stripped_lines
from elastocap.meshes import gmsh_model
from elastocap.meshes.meshing import SIZE_ADVICE, Sizing
from elastocap.meshes.notes import Information
from elastocap.meshes.readers import vtk
from elastocap.meshes.readers.filling import fill_surface
from elastocap.meshes.readers.isolation import run_in_subprocess
from elastocap.meshes.source import Block, Source

_STL_HEADER, _STL_RECORD = 84, 50
_NAMES_LEFT_OUT = Information("the names of its parts are left out: choose regions by rules")
# Rounding that moves a surface by more than this fraction of its extent changes the body.
HARMLESS_ROUNDING = 1e-5


def read_stl(path: Path, sizing: Sizing) -> Source:
    """Return a mesh of the solid that the surface in a binary or text STL file bounds."""
    data, has_parts = path.read_bytes(), False
    announced = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
    if len(data) != _STL_HEADER + _STL_RECORD * announced:
        text = "" if b"\0\0\0\0" in data else decode(data).strip().lower()
        if text.startswith("solid") and "endsolid" in text[-500:]:
            data, has_parts = text.encode() + b"\n", text.count("endsolid") > 1
        elif text or len(data) < _STL_HEADER + _STL_RECORD * announced:
            raise InputError("the file is truncated, or no STL: it does not end as one does")
    source = _mesh_solid(data, ".stl", _load_stl, sizing)
    source.notes += [_NAMES_LEFT_OUT] * has_parts
    return source


def read_obj(path: Path, sizing: Sizing) -> Source:
    """Return a mesh of the solid that the polygons in a Wavefront OBJ file bound."""
    text = re.sub(r"#.*", "", decode(path.read_bytes())).replace("\\\n", " ")
    text = stripped_lines(text)
    if match := re.search(r"(?m)^(surf|call)\b", text):
        raise InputError(f"its {match[1]} statements are not supported: export plain polygons")
    # VTK drops all faces if only some of them have normals or textures.
    geometry = re.sub(r"/\S*", "", "\n".join(re.findall(r"(?m)^[vf] .*", text))) + "\n"
    source = _mesh_solid(geometry.encode(), ".obj", _load_polygons, sizing)
    names = set(re.findall(r"(?m)^(g|o|usemtl) (.*)", text))
    has_parts = len(names) > len({statement for statement, _ in names})
    source.notes += [_NAMES_LEFT_OUT] * has_parts
    return source


def read_ply(path: Path, sizing: Sizing) -> Source:
    """Return a mesh of the solid that the polygons in a PLY file bound."""
    data = path.read_bytes()
    if not re.search(rb"(?m)^format\s+binary", data[:1000]):
        data = stripped_lines(decode(data)).encode()
    if not data.startswith(b"ply") or b"end_header" not in data:
        raise InputError("the file is truncated, or no PLY: it lacks a whole header")
    if re.search(rb"(?m)^element tristrips", data.partition(b"end_header")[0]):
        raise InputError("its triangle strips are not supported: export plain polygons")
    return _mesh_solid(data, ".ply", _load_polygons, sizing)


def _mesh_solid(data: bytes, suffix: str, load: Callable[[Path], Source], sizing: Sizing) -> Source:
    """Write a surface's data to a temporary file, then load and fill it in a subprocess."""
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / f"surface{suffix}").write_bytes(data)
        libraries = "gmsh" if suffix == ".stl" else "VTK or gmsh"
        return run_in_subprocess(
            libraries, partial(_load_and_fill, load, copy, sizing), SIZE_ADVICE
        )


def _load_and_fill(load: Callable[[Path], Source], path: Path, sizing: Sizing) -> Source:
    """Load a surface with `load`, and fill it with tetrahedra."""
    return fill_surface(load(path), sizing)


def _load_stl(path: Path) -> Source:
    """Read the triangles of an STL file with gmsh."""
    with gmsh_model.session() as gmsh:
        gmsh.open(str(path))
        return gmsh_model.current_source(gmsh)


def _load_polygons(path: Path) -> Source:
    """Read the polygons of an OBJ or PLY file with VTK, and split them into triangles."""
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter
    from vtkmodules.vtkIOGeometry import vtkOBJReader
    from vtkmodules.vtkIOPLY import vtkPLYReader

    reader = vtkOBJReader() if path.suffix == ".obj" else vtkPLYReader()
    reader.SetFileName(str(path))
    with vtk.raising_vtk_errors():
        reader.Update()
    polygons = reader.GetOutput()
    if not polygons.GetNumberOfPolys():
        raise InputError("it holds no faces")
    points = vtk.as_array(polygons.GetPoints().GetData())
    corners = vtk.as_array(polygons.GetPolys().GetConnectivityArray())
    if not 0 <= corners.min() <= corners.max() < len(points):
        raise InputError("a face uses a vertex that is not defined; is the file truncated?")
    triangulator = vtkTriangleFilter()
    triangulator.SetInputData(polygons)
    triangulator.Update()
    triangles = vtk.as_array(triangulator.GetOutput().GetPolys().GetConnectivityArray()).reshape(
        -1, 3
    )

    if points.dtype == np.float32:
        if np.spacing(np.abs(points).max()) > HARMLESS_ROUNDING * np.ptp(points, axis=0).max():
            raise InputError(
                "VTK rounds it to seven digits, too few so far from the origin: centre it"
            )
        points = points.astype(str).astype(float)  # Going through text keeps 0.1 as 0.1.
    # Faces repeat their vertices along the seams of a texture.
    points, numbers = np.unique(points, axis=0, return_inverse=True)
    return Source(points, [Block.in_vtk_order("triangle", numbers[triangles])])
