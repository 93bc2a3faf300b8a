"""This module reads VTK's XML and legacy formats with the VTK library."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode, find_file
from elastocap.meshes.cells import Array
from elastocap.meshes.notes import Information
from elastocap.meshes.readers.grids import Fields, add_fields, merge_pieces
from elastocap.meshes.readers.isolation import run_in_subprocess
from elastocap.meshes.source import MAX_FILE_SIZE, Block, Source, check_cell_count

# This lists VTK's numbers of the cell types of each shape.
_SHAPES = {
    shape: set(types)
    for shape, types in {
        "point": [1, 2],
        "interval": [3, 4, 21, 35, 68],
        "triangle": [5, 22, 34, 69],
        "quadrilateral": [8, 9, 23, 28, 70],
        "tetrahedron": [10, 24, 71],
        "hexahedron": [11, 12, 25, 29, 72],
        "prism": [13, 26, 32, 73],
        "pyramid": [14, 27],
    }.items()
}
_EMPTY, _POLYLINE, _POLYGON = 0, 4, 7
# These bits of vtkGhostType mark a cell that another piece owns, and a cell that is blanked.
_GHOST_OR_BLANKED_CELL = 1 | 32
_BLANKED_POINT = 2
# VTK takes appended data as raw unless they are called base64.
_RAW_XML = re.compile(rb"<AppendedData(?![^>]*base64)")
_BINARY_LEGACY = re.compile(rb"(?i)\A[^\n]*\n[^\n]*\n\s*binary")


def read(path: Path) -> Source:
    """Read a VTK file, or all pieces that a .pvtu file lists, in a subprocess."""
    data = path.read_bytes()
    with tempfile.TemporaryDirectory() as folder:
        if path.suffix.lower() == ".pvtu":
            pieces = ElementTree.fromstring(data).iter("Piece")
            files = [
                find_file(path.parent / piece.attrib["Source"], MAX_FILE_SIZE) for piece in pieces
            ]
            if sum(file.stat().st_size for file in files) > MAX_FILE_SIZE:
                raise InputError(f"its pieces are past the limit of {MAX_FILE_SIZE:,} bytes")
        else:
            files = [Path(folder) / f"mesh{path.suffix.lower()}"]
            files[0].write_bytes(_checked_data(data, is_xml=path.suffix.lower() != ".vtk"))
        return run_in_subprocess("VTK", partial(_load, [file.absolute() for file in files]))


def _checked_data(data: bytes, is_xml: bool) -> bytes:
    """Return the data of a file, in plain UTF-8 if it is text, after checking its start or end."""
    if not (_RAW_XML if is_xml else _BINARY_LEGACY).search(data):
        data = decode(data).lstrip().encode()
    if is_xml and b"</VTKFile>" not in data[-4096:]:
        raise InputError("the file is truncated, or not VTK's XML: it lacks the closing </VTKFile>")
    if not is_xml and not data.lower().startswith(b"# vtk"):
        raise InputError("not a legacy VTK file: it does not start with # vtk DataFile")
    return data


@contextmanager
def raising_vtk_errors() -> Iterator[None]:
    """Raise an `InputError` if VTK reports an error within the `with` block.

    VTK itself only prints what goes wrong, and goes on with what it has.
    """
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    yield
    for message in window.GetOutput().split("\n\n"):
        cause = message.partition("\n")[2].rpartition("): ")[2].strip()
        if message.lstrip().startswith("ERROR") or "Error reading" in cause:
            raise InputError(f"VTK cannot read it: {cause}")


def _datasets(path: Path) -> Iterator[Any]:
    """Yield a VTK dataset for each piece in a file."""
    from vtkmodules import vtkIOLegacy, vtkIOXML

    kind = {".vtu": "UnstructuredGrid", ".vts": "StructuredGrid", ".vtr": "RectilinearGrid"}
    kind |= {".vti": "ImageData", ".vtp": "PolyData"}
    if path.suffix == ".vtk":
        reader = vtkIOLegacy.vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    else:
        reader = getattr(vtkIOXML, f"vtkXML{kind[path.suffix.lower()]}Reader")()
    reader.SetFileName(str(path))
    has_pieces = path.suffix.lower() in (".vtu", ".vtp")
    count = len(re.findall(rb"<Piece\s", path.read_bytes())) if has_pieces else 1
    for piece in range(max(count, 1)):
        with raising_vtk_errors():
            reader.UpdatePiece(piece, max(count, 1), 0)
        if (dataset := reader.GetOutput()) is None:
            raise InputError("VTK finds no grid in it")
        yield dataset


def _load(files: list[Path]) -> Source:
    """Read the cells and tags of all pieces in these files, and merge the pieces into one mesh."""
    points: list[Array] = []
    blocks: list[Block] = []
    fields: Fields = {}
    names: dict[tuple[int, int], str] = {}
    cell_count, unread = 0, set()
    for dataset in (dataset for file in files for dataset in _datasets(file)):
        cell_count += dataset.GetNumberOfCells()
        check_cell_count(cell_count / 2, "use a coarser mesh")  # Some of the cells may be facets.
        if not dataset.GetNumberOfCells():
            continue
        grid, start = _unstructured(dataset), sum(map(len, points))
        points.append(as_array(grid.GetPoints().GetData()).astype(float))
        values = _arrays(grid.GetCellData())
        unread |= _text_fields(dataset.GetCellData())
        for block, rows in _blocks_of(grid):
            block.nodes += start
            blocks.append(block)
            for name, field in values.items():
                fields.setdefault(name, []).append((block, field[rows]))
        # An array of field data with two entries gives its name to the group (tag, dimension).
        labels = _arrays(dataset.GetFieldData()).items()
        names |= {
            (int(entry.flat[1]), int(entry.flat[0])): name
            for name, entry in labels
            if entry.size == 2
        }
    source = Source(np.vstack(points or [np.empty((0, 3))]), blocks)
    source.notes += [
        Information(f"the field {name!r} is left out: tags are numbers") for name in sorted(unread)
    ]
    add_fields(source, fields, names)
    return merge_pieces(source, [len(piece) for piece in points])


def as_array(array: Any) -> Array:
    """Return a copy of a VTK array as a NumPy array."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return np.array(vtk_to_numpy(array))


def _arrays(data: Any) -> dict[str, Array]:
    """Return the numeric arrays of VTK's cell data or field data, by name."""
    numeric = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    return {array.GetName() or "tags": as_array(array) for array in numeric}


def _text_fields(data: Any) -> set[str]:
    """Return the names of the arrays in VTK's cell data that are not numeric."""
    indices = range(data.GetNumberOfArrays())
    return {data.GetArrayName(index) for index in indices if data.GetArray(index) is None}


def _unstructured(dataset: Any) -> Any:
    """Return any VTK dataset as an unstructured grid."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    if dataset.IsA("vtkUnstructuredGrid"):
        return dataset
    converter = vtkAppendFilter()
    converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
    converter.AddInputData(dataset)
    converter.Update()
    return converter.GetOutput()


def _blocks_of(grid: Any) -> Iterator[tuple[Block, Array]]:
    """Yield a block for each kind of cell in an unstructured grid, with its cells' indices.

    Empty, ghost and blanked cells are left out.
    """
    offsets = as_array(grid.GetCells().GetOffsetsArray())
    connectivity = as_array(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    types = np.fromiter(map(grid.GetCellType, range(grid.GetNumberOfCells())), np.int64)
    if (
        len(connectivity)
        and not 0 <= connectivity.min() <= connectivity.max() < grid.GetNumberOfPoints()
    ):
        raise InputError("a cell uses a node that is not defined")
    wanted = types != _EMPTY
    if (ghosts := grid.GetCellData().GetArray("vtkGhostType")) is not None:
        wanted &= as_array(ghosts) & _GHOST_OR_BLANKED_CELL == 0
    if (ghosts := grid.GetPointData().GetArray("vtkGhostType")) is not None:
        is_blanked = (as_array(ghosts) & _BLANKED_POINT != 0)[connectivity]
        wanted[np.repeat(np.arange(len(types)), np.diff(offsets))[is_blanked]] = False
    # One integer encodes both the type of a cell, which is below 256, and its number of nodes.
    kinds = np.where(wanted, types + 256 * np.diff(offsets), -1)
    for first in np.sort(np.unique(kinds, return_index=True)[1]):
        if wanted[first]:
            rows = np.flatnonzero(kinds == kinds[first])
            nodes = connectivity[offsets[rows, None] + np.arange(kinds[first] // 256)]
            yield _block(grid.GetCell(first), nodes), rows


def _block(cell: Any, nodes: Array) -> Block:
    """Return a block of cells that have these nodes and are of the same type as the VTK `cell`."""
    if cell.GetCellType() == _POLYGON and nodes.shape[1] in (3, 4):
        return Block.in_vtk_order("triangle" if nodes.shape[1] == 3 else "quadrilateral", nodes)
    shape = next((name for name, types in _SHAPES.items() if cell.GetCellType() in types), None)
    if shape is None:
        raise InputError(f"cells of type {cell.GetClassName()} are not supported")
    if cell.GetCellType() == _POLYLINE:
        return Block(shape, nodes, None)
    if shape == "triangle" and nodes.shape[1] == 7:  # The centre node does not shape the body.
        return Block.in_vtk_order(shape, nodes[:, :6])
    if shape == "interval":
        return Block.in_vtk_order(shape, nodes[:, :2])
    block = Block.in_vtk_order(shape, nodes)
    # A pyramid's parametric coordinates are those of a collapsed brick.
    if shape not in ("point", "pyramid"):
        cell.Initialize()
        block.reference = np.reshape(cell.GetParametricCoords(), (-1, 3))[:, : block.dim]
    return block
