"""Exodus II, read by VTK, since meshio drops its side sets and the numbers of its blocks."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from elastocap.base.errors import InputError
from elastocap.meshes.readers import vtk
from elastocap.meshes.readers.isolation import isolated
from elastocap.meshes.source import Block, Group, Source


def read(path: Path) -> Source:
    return isolated("VTK", partial(_load, path.absolute()))


def _check_whole(path: Path) -> None:
    """The netCDF library would make up zeros for a missing end."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        if file.read(4) in (b"CDF\1", b"CDF\2"):
            try:
                netcdf_file(path, mmap=True).close()
            except (ValueError, IndexError, TypeError):
                raise InputError("the file is truncated: it lacks data that it announces") from None


def _load(path: Path) -> Source:
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    _check_whole(path)
    reader = vtkExodusIIReader()
    if not reader.CanReadFile(str(path)):
        raise InputError("it is truncated, or not an Exodus file")
    kinds = [reader.ELEM_BLOCK, reader.SIDE_SET, reader.NODE_SET]
    with vtk.complaints_raised():
        reader.SetFileName(str(path))
        reader.ApplyDisplacementsOff()
        reader.SetSqueezePoints(False)  # All blocks and sets then share one numbering.
        reader.UpdateInformation()
        for kind in kinds:
            for index in range(reader.GetNumberOfObjects(kind)):
                reader.SetObjectStatus(kind, index, 1)
        reader.Update()
    source = Source(vtk.as_array(_grids(reader, "Element Blocks")[0].GetPoints().GetData()), [])
    for kind, title in zip(kinds, ["Element Blocks", "Side Sets", "Node Sets"], strict=True):
        for index, grid in enumerate(_grids(reader, title)):
            blocks = [block for block, _ in vtk.blocks_of(grid)] if grid else []
            name = reader.GetObjectName(kind, index)
            name = None if name.startswith("Unnamed ") else name
            source.groups += _groups(name, reader.GetObjectId(kind, index), blocks, source.groups)
            source.blocks += blocks * (kind == reader.ELEM_BLOCK)
    return source


def _grids(reader: Any, title: str) -> list[Any]:
    output = reader.GetOutput()
    for index in range(output.GetNumberOfBlocks()):
        if output.GetMetaData(index).Get(output.NAME()) == title:
            grids = output.GetBlock(index)
            return [grids.GetBlock(i) for i in range(grids.GetNumberOfBlocks())]
    return []


def _groups(
    name: str | None, tag: int, blocks: list[Block], others: list[Group]
) -> Iterator[Group]:
    for dim in sorted({block.dim for block in blocks}):
        members = [block.corners() for block in blocks if block.dim == dim]
        if dim:
            yield Group(name, tag, dim, members)
        else:
            # Node sets count on their own, so their numbers and names may be a side set's too.
            is_free = name and all(other.name != name for other in others)
            yield Group(name if is_free else f"nodeset:{tag}", None, 0, members)
