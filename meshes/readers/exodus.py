"""Exodus II, from its netCDF arrays: meshio drops its side sets, and VTK those of some elements."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.notes import Information
from elastocap.meshes.readers.isolation import isolated
from elastocap.meshes.source import Block, Group, Source, check_cell_count

# By the first three letters of an element type, as the Exodus library tells them apart.
_SHAPES = {"TRI": "triangle", "QUA": "quadrilateral", "TET": "tetrahedron", "HEX": "hexahedron"}
_SHAPES |= {"WED": "prism", "PYR": "pyramid", "SPH": "point", "CIR": "point"}
_SHAPES |= dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD", "STR"], "interval")
_SHELLS = {2: "interval", 3: "triangle", 6: "triangle", 7: "triangle"}
# By shape and count of nodes, how many are read. A node inside a cell does not shape the body.
_NODES_READ = {
    "point": {1: 1},
    "interval": {2: 2, 3: 2, 4: 2},
    "triangle": {3: 3, 4: 3, 6: 6, 7: 6},
    "quadrilateral": {4: 4, 5: 4, 8: 8, 9: 9},
    "tetrahedron": {4: 4, 5: 4, 8: 4, 10: 10, 11: 10, 14: 10, 15: 10},
    "hexahedron": {8: 8, 9: 8, 20: 20, 21: 20, 27: 27},
    "prism": {6: 6, 15: 15, 16: 15, 18: 18, 20: 15, 21: 15},
    "pyramid": {5: 5, 13: 13, 14: 14, 18: 13, 19: 13},
}
# The corners of the sides 1, 2, …
_SIDES = {
    "point": "0",
    "interval": "01 01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
    "prism": "0143 1254 0352 021 345",
    "pyramid": "014 124 234 043 0321",
}
# A shell's two faces come before its edges.
_SHELL_SIDES = {"triangle": "012 012 01 12 20", "quadrilateral": "0123 0123 01 12 23 30"}
_SHELL_SIDES |= {"interval": "01 01 0 1"}
_NOT_READ = {"num_ed_blk": "edge blocks", "num_fa_blk": "face blocks"}
_NOT_READ |= {"num_edge_sets": "edge sets", "num_face_sets": "face sets"}


class _Entry(NamedTuple):
    """A block or a set. Its arrays are named by its `place` in the file, from 1."""

    tag: int
    name: str | None
    place: int


class _Elements(NamedTuple):
    """A block. Sets count the elements of all blocks in a row, and these from `start`."""

    block: Block
    sides: list[str]
    start: int


def read(path: Path) -> Source:
    return isolated("netCDF", partial(_load, path.absolute()))


def _check_whole(path: Path, file: Any) -> None:
    """The netCDF library would make up zeros for a missing end."""
    from scipy.io import netcdf_file

    is_whole = True
    if file.data_model in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"):
        try:
            netcdf_file(path, mmap=True).close()
        except (ValueError, IndexError, TypeError):
            is_whole = False
    elif file.data_model == "NETCDF3_64BIT_DATA":
        sizes = (array.size * array.dtype.itemsize for array in file.variables.values())
        is_whole = path.stat().st_size > sum(sizes)
    if not is_whole:
        raise InputError("the file is truncated: it lacks data that it announces")


def _load(path: Path) -> Source:
    import netCDF4

    try:
        file = netCDF4.Dataset(path)
    except OSError:
        raise InputError("it is truncated, or not an Exodus file") from None
    with file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        _check_whole(path, file)
        if not {"num_dim", "num_nodes", "num_elem"} <= file.dimensions.keys():
            raise InputError("it is not an Exodus file, or holds no mesh")
        check_cell_count(len(file.dimensions["num_elem"]) / 2, "use a coarser mesh")
        return _source(file)


def _source(file: Any) -> Source:
    source = Source(_points(file), [])
    by_entry: dict[_Entry, _Elements] = {}
    for entry in _entries(file, "eb", "num_el_blk"):
        start = sum(len(earlier.block.nodes) for earlier in by_entry.values())
        if f"connect{entry.place}" in file.variables:
            by_entry[entry] = _elements(file, entry, start, source.notes)
            source.check_nodes(by_entry[entry].block)
    for entry in sorted(by_entry):
        block = by_entry[entry].block
        source.blocks.append(block)
        if block.dim:
            source.groups.append(Group(entry.name, entry.tag, block.dim, [block.corners()]))
    elements = list(by_entry.values())
    for entry in sorted(_entries(file, "ss", "num_side_sets")):
        _add_side_set(source, entry, _sides(file, entry, elements))
    for entry in sorted(_entries(file, "ns", "num_node_sets")):
        nodes = _numbers(file, f"node_ns{entry.place}")
        source.check_nodes(Block("point", nodes, None))
        source.groups.append(Group(_free_name(source, entry, "nodeset"), None, 0, [nodes]))
    for entry in sorted(_entries(file, "els", "num_elem_sets")):
        _add_element_set(source, entry, _numbers(file, f"elem_els{entry.place}"), elements)
    if others := [what for key, what in _NOT_READ.items() if key in file.dimensions]:
        source.notes.append(Information(f"its {' and '.join(others)} are left out: use side sets"))
    return source


def _points(file: Any) -> Array:
    axes = "xyz"[: len(file.dimensions["num_dim"])]
    by_axis = (
        file["coord"][:] if "coord" in file.variables else [file[f"coord{a}"][:] for a in axes]
    )
    return np.pad(np.array(by_axis, dtype=float).T, [(0, 0), (0, 3 - len(axes))])


def _numbers(file: Any, name: str) -> Array:
    """Counted from 0. An empty set has no array."""
    return np.array(file[name][:] if name in file.variables else [], dtype=np.int64) - 1


def _entries(file: Any, prefix: str, dimension: str) -> Iterator[_Entry]:
    tags, names = (file.variables.get(f"{prefix}_{array}") for array in ("prop1", "names"))
    for index in range(len(file.dimensions.get(dimension, []))):
        letters = b"" if names is None else names[index].tobytes().partition(b"\0")[0]
        tag = index + 1 if tags is None else int(tags[index])
        yield _Entry(tag, letters.decode(errors="replace").strip() or None, index + 1)


def _elements(file: Any, entry: _Entry, start: int, notes: list[str]) -> _Elements:
    kind = str(file[f"connect{entry.place}"].elem_type).strip().upper()
    nodes = _numbers(file, f"connect{entry.place}")
    count, is_in_space = nodes.shape[-1], len(file.dimensions["num_dim"]) == 3
    shape = _SHAPES.get(kind[:3], "")
    if kind.startswith("SHE"):
        is_line = count == 3 and not is_in_space
        shape = "interval" if is_line else _SHELLS.get(count, "quadrilateral")
    if not (read_count := _NODES_READ.get(shape, {}).get(count)):
        raise InputError(f"the {kind} elements of block {entry.tag} are not supported")
    if cells.DIMENSION[shape] == 3 and count > read_count + 1:
        notes.append(f"the {kind} elements are read without the nodes inside their faces")
    is_shell = "SHE" in kind or (shape == "triangle" and is_in_space)
    block = Block.in_vtk_order(shape, nodes[:, :read_count], cells.UPRIGHTS_FIRST.get(shape))
    return _Elements(block, (_SHELL_SIDES if is_shell else _SIDES)[shape].split(), start)


def _sides(file: Any, entry: _Entry, elements: list[_Elements]) -> dict[int, list[Array]]:
    """The corners of a side set's members, by their dimension."""
    owners, sides = (_numbers(file, f"{array}_ss{entry.place}") for array in ("elem", "side"))
    by_dim: dict[int, list[Array]] = {}
    is_found = np.zeros(len(owners), dtype=bool)
    for block, corners_by_side, start in elements:
        is_here = (owners >= start) & (owners < start + len(block.nodes))
        for side, corners in enumerate(corners_by_side):
            if (chosen := is_here & (sides == side)).any():
                rows = block.nodes[owners[chosen] - start][:, list(map(int, corners))]
                by_dim.setdefault(min(len(corners) - 1, 2), []).append(rows)
                is_found |= chosen
    if not is_found.all():
        owner, side = owners[is_found.argmin()] + 1, sides[is_found.argmin()] + 1
        raise InputError(
            f"side set {entry.tag} has the side {side} of element {owner}, which does not exist"
        )
    return by_dim


def _add_side_set(source: Source, entry: _Entry, by_dim: dict[int, list[Array]]) -> None:
    for dim, members in sorted((by_dim or {source.dim - 1: []}).items()):
        group = Group(entry.name, entry.tag, dim, members)
        # Blocks count on their own. A number means the block among cells, else the side set.
        for rival in source.groups:
            if (rival.tag, rival.dim) == (entry.tag, dim):
                loser, kind = (group, "sideset") if dim == source.dim else (rival, "block")
                loser.name, loser.tag = loser.name or f"{kind}:{entry.tag}", None
        source.groups.append(group)


def _add_element_set(
    source: Source, entry: _Entry, members: Array, elements: list[_Elements]
) -> None:
    by_dim: dict[int, list[Array]] = {}
    for block, _, start in elements:
        if (chosen := np.isin(start + np.arange(len(block.nodes)), members)).any():
            by_dim.setdefault(block.dim, []).append(block.corners()[chosen])
    name = _free_name(source, entry, "elemset")
    for dim, rows in sorted((by_dim or {source.dim: []}).items()):
        source.groups.append(Group(name, None, dim, rows))


def _free_name(source: Source, entry: _Entry, kind: str) -> str:
    """Each kind of set counts on its own, so its numbers and names may be another's too."""
    is_taken = any(other.name == entry.name for other in source.groups)
    return entry.name if entry.name and not is_taken else f"{kind}:{entry.tag}"
