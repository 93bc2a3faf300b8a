"""This module reads Exodus II files directly from their netCDF arrays.

meshio drops all side sets, and VTK drops the side sets of some elements.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.notes import Information
from elastocap.meshes.readers.isolation import run_in_subprocess
from elastocap.meshes.source import Block, Group, Source, check_cell_count

# The first three letters of an element type give its shape, as they do in the Exodus library.
_SHAPES = {"TRI": "triangle", "QUA": "quadrilateral", "TET": "tetrahedron", "HEX": "hexahedron"}
_SHAPES |= {"WED": "prism", "PYR": "pyramid", "SPH": "point", "CIR": "point"}
_SHAPES |= dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD", "STR"], "interval")
_SHELLS = {2: "interval", 3: "triangle", 6: "triangle", 7: "triangle"}
# For each shape, this maps the number of nodes in the file to the number that is read. A node
# inside a cell does not affect the shape of the body.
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
# Each word lists the corners of one side, in the order of the side numbers 1, 2, …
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
    """An _Entry identifies an element block or a set in the file.

    `position` counts the entries of one kind, from 1. The names of an entry's netCDF arrays end in
    that number.
    """

    tag: int
    name: str | None
    position: int


class _Elements(NamedTuple):
    """An _Elements holds one element block, with the corners of each side of its elements.

    Sets number the elements of all blocks consecutively. This block's first element has the index
    `start`.
    """

    block: Block
    sides: list[str]
    start: int


def read(path: Path) -> Source:
    """Read an Exodus II file, in a subprocess."""
    return run_in_subprocess("netCDF", partial(_load, path.absolute()))


def _check_complete(path: Path, file: Any) -> None:
    """Raise an error if the file is truncated, for which netCDF would silently return zeros."""
    from scipy.io import netcdf_file

    is_complete = True
    if file.data_model in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"):
        try:
            netcdf_file(path, mmap=True).close()
        except (ValueError, IndexError, TypeError):
            is_complete = False
    elif file.data_model == "NETCDF3_64BIT_DATA":
        sizes = (array.size * array.dtype.itemsize for array in file.variables.values())
        is_complete = path.stat().st_size > sum(sizes)
    if not is_complete:
        raise InputError("the file is truncated: it lacks data that it announces")


def _load(path: Path) -> Source:
    """Open and check an Exodus file, and return its mesh."""
    import netCDF4

    try:
        file = netCDF4.Dataset(path)
    except OSError:
        raise InputError("it is truncated, or not an Exodus file") from None
    with file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        _check_complete(path, file)
        if not {"num_dim", "num_nodes", "num_elem"} <= file.dimensions.keys():
            raise InputError("it is not an Exodus file, or holds no mesh")
        check_cell_count(len(file.dimensions["num_elem"]) / 2, "use a coarser mesh")
        return _read_source(file)


def _read_source(file: Any) -> Source:
    """Return the blocks, side sets, node sets and element sets of an open file as a `Source`."""
    source = Source(_points(file), [])
    by_entry: dict[_Entry, _Elements] = {}
    for entry in _entries(file, "eb", "num_el_blk"):
        start = sum(len(earlier.block.nodes) for earlier in by_entry.values())
        if f"connect{entry.position}" in file.variables:
            by_entry[entry] = _read_block(file, entry, start, source.notes)
            source.check_nodes(by_entry[entry].block)
    for entry in sorted(by_entry):
        block = by_entry[entry].block
        source.blocks.append(block)
        if block.dim:
            source.groups.append(Group(entry.name, entry.tag, block.dim, [block.corners()]))
    elements = list(by_entry.values())
    for entry in sorted(_entries(file, "ss", "num_side_sets")):
        _add_side_set(source, entry, _side_set_corners(file, entry, elements))
    for entry in sorted(_entries(file, "ns", "num_node_sets")):
        nodes = _indices(file, f"node_ns{entry.position}")
        source.check_nodes(Block("point", nodes, None))
        source.groups.append(Group(_unique_name(source, entry, "nodeset"), None, 0, [nodes]))
    for entry in sorted(_entries(file, "els", "num_elem_sets")):
        _add_element_set(source, entry, _indices(file, f"elem_els{entry.position}"), elements)
    if unread := [what for key, what in _NOT_READ.items() if key in file.dimensions]:
        source.notes.append(Information(f"its {' and '.join(unread)} are left out: use side sets"))
    return source


def _points(file: Any) -> Array:
    """Return the nodes' coordinates in three columns, padded with zeros."""
    axes = "xyz"[: len(file.dimensions["num_dim"])]
    by_axis = (
        file["coord"][:]
        if "coord" in file.variables
        else [file[f"coord{axis}"][:] for axis in axes]
    )
    return np.pad(np.array(by_axis, dtype=float).T, [(0, 0), (0, 3 - len(axes))])


def _indices(file: Any, name: str) -> Array:
    """Return an array of Exodus numbers as indices from 0. The file omits empty arrays."""
    return np.array(file[name][:] if name in file.variables else [], dtype=np.int64) - 1


def _entries(file: Any, prefix: str, dimension: str) -> Iterator[_Entry]:
    """Yield the blocks or sets whose arrays start with `prefix`, and which `dimension` counts."""
    tags, names = (file.variables.get(f"{prefix}_{array}") for array in ("prop1", "names"))
    for index in range(len(file.dimensions.get(dimension, []))):
        letters = b"" if names is None else names[index].tobytes().partition(b"\0")[0]
        tag = index + 1 if tags is None else int(tags[index])
        yield _Entry(tag, letters.decode(errors="replace").strip() or None, index + 1)


def _read_block(file: Any, entry: _Entry, start: int, notes: list[str]) -> _Elements:
    """Read one element block. If nodes inside its faces are dropped, say so in `notes`."""
    kind = str(file[f"connect{entry.position}"].elem_type).strip().upper()
    nodes = _indices(file, f"connect{entry.position}")
    count, is_3d = nodes.shape[-1], len(file.dimensions["num_dim"]) == 3
    shape = _SHAPES.get(kind[:3], "")
    if kind.startswith("SHE"):
        is_line = count == 3 and not is_3d
        shape = "interval" if is_line else _SHELLS.get(count, "quadrilateral")
    if not (read_count := _NODES_READ.get(shape, {}).get(count)):
        raise InputError(f"the {kind} elements of block {entry.tag} are not supported")
    if cells.DIMENSION[shape] == 3 and count > read_count + 1:
        notes.append(f"the {kind} elements are read without the nodes inside their faces")
    is_shell = "SHE" in kind or (shape == "triangle" and is_3d)
    block = Block.in_vtk_order(shape, nodes[:, :read_count], cells.VERTICAL_EDGES_FIRST.get(shape))
    return _Elements(block, (_SHELL_SIDES if is_shell else _SIDES)[shape].split(), start)


def _side_set_corners(
    file: Any, entry: _Entry, elements: list[_Elements]
) -> dict[int, list[Array]]:
    """Return the corner nodes of the members of a side set, by the members' dimension."""
    owners, sides = (_indices(file, f"{array}_ss{entry.position}") for array in ("elem", "side"))
    by_dim: dict[int, list[Array]] = {}
    is_found = np.zeros(len(owners), dtype=bool)
    for block, corners_by_side, start in elements:
        is_in_block = (owners >= start) & (owners < start + len(block.nodes))
        for side, corners in enumerate(corners_by_side):
            if (chosen := is_in_block & (sides == side)).any():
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
    """Add a side set to the groups of the source, as one group for each dimension."""
    for dim, members in sorted((by_dim or {source.dim - 1: []}).items()):
        group = Group(entry.name, entry.tag, dim, members)
        # Blocks and side sets are numbered separately, so their tags may clash. Among cells the
        # block keeps the tag, and in lower dimensions the side set does. The other gets a name.
        for existing in source.groups:
            if (existing.tag, existing.dim) == (entry.tag, dim):
                untagged, kind = (group, "sideset") if dim == source.dim else (existing, "block")
                untagged.name, untagged.tag = untagged.name or f"{kind}:{entry.tag}", None
        source.groups.append(group)


def _add_element_set(
    source: Source, entry: _Entry, members: Array, elements: list[_Elements]
) -> None:
    """Add an element set to the groups of the source, as one group for each dimension."""
    by_dim: dict[int, list[Array]] = {}
    for block, _, start in elements:
        if (chosen := np.isin(start + np.arange(len(block.nodes)), members)).any():
            by_dim.setdefault(block.dim, []).append(block.corners()[chosen])
    name = _unique_name(source, entry, "elemset")
    for dim, rows in sorted((by_dim or {source.dim: []}).items()):
        source.groups.append(Group(name, None, dim, rows))


def _unique_name(source: Source, entry: _Entry, kind: str) -> str:
    """Return the name of a set, or "kind:tag" if it has none or another group has that name.

    Each kind of set is numbered and named separately, so tags and names may clash.
    """
    is_taken = any(other.name == entry.name for other in source.groups)
    return entry.name if entry.name and not is_taken else f"{kind}:{entry.tag}"
