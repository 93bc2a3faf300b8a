"""This module reads XDMF files, whose tags may be in one grid or, as in DOLFINx, in several."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.meshes.notes import Information
from elastocap.meshes.readers.grids import Fields, add_fields, merge_pieces, named_block
from elastocap.meshes.readers.xdmf_tree import MAX_REFERENCE_DEPTH, Tree, is_temporal, parse
from elastocap.meshes.source import Block, Group, Source

# These are the codes of XDMF's mixed topology. The first three are followed by their node count.
_MIXED = {1: ("polyvertex", 0), 2: ("polyline", 0), 3: ("polygon", 0)}
_MIXED |= {4: ("triangle", 3), 5: ("quadrilateral", 4)}
_MIXED |= {6: ("tetrahedron", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8)}
_MIXED |= {34: ("edge", 3), 35: ("quadrilateral", 9), 36: ("triangle", 6)}
_MIXED |= {37: ("quadrilateral", 8), 38: ("tetrahedron", 10), 48: ("hexahedron", 20)}
_MIXED |= {39: ("pyramid", 13), 40: ("wedge", 15), 41: ("wedge", 18), 50: ("hexahedron", 27)}
_POLYGONS = {3: "triangle", 4: "quadrilateral"}
_NODES = {"polyline": 2, "polyvertex": 1, "triangle": 3, "quadrilateral": 4, "tetrahedron": 4}
_NODES |= {"pyramid": 5, "wedge": 6, "hexahedron": 8}
# A neighbouring file that is larger than this is more than a list of references to arrays, and is
# not searched for facets.
MAX_NEIGHBOUR_SIZE = 10**7


def read(path: Path, shared_points: Array | None = None) -> Source:
    """Read the cells, tags and sets of an XDMF file.

    A file of facet tags may leave out the points. It then uses the `shared_points` of the body.
    """
    tree = Tree(path)
    pieces: list[Array] = []
    fields: Fields = {}
    source = Source(np.empty((0, 3)), [])
    domains = tree.children(tree.root, "Domain")
    for grid, in_collection in (entry for domain in domains for entry in _grids(tree, domain)):
        start = 0
        for geometry in tree.children(grid, "Geometry")[:1]:
            start = _piece_start(pieces, _points(tree, geometry), in_collection)
        blocks = _blocks(tree, tree.children(grid, "Topology")[0])
        for block in blocks:
            block.nodes += start
        source.blocks += blocks
        _add_attributes(tree, grid, blocks, fields, source.notes)
        _add_sets(tree, grid, blocks, start, source)
    if not pieces and shared_points is None:
        raise InputError("it has no Geometry. A file of facet tags belongs in `facets`")
    source.points = np.vstack(pieces) if pieces else np.asarray(shared_points)
    add_fields(source, fields, {})
    return merge_pieces(source, [len(piece) for piece in pieces]) if len(pieces) > 1 else source


def _grids(tree: Tree, parent: Element, depth: int = 0) -> Iterator[tuple[Element, bool]]:
    """Yield each grid with cells under `parent`, and whether it is a piece of a larger grid."""
    if depth > MAX_REFERENCE_DEPTH:
        raise InputError("its grids form a loop")
    is_spatial = parent.tag == "Grid" and not is_temporal(parent)
    for grid in tree.children(parent, "Grid"):
        if grid.get("GridType", "").lower() == "subset":
            raise InputError(f"the Grid {grid.get('Name')!r} of type Subset is not supported")
        if tree.children(grid, "Topology"):
            yield grid, is_spatial
        yield from _grids(tree, grid, depth + 1)


def _piece_start(pieces: list[Array], points: Array, in_collection: bool) -> int:
    """Return the index in the whole mesh of the first of `points`.

    The points are appended to `pieces`, unless an earlier piece has the same ones.
    """
    start = 0
    for piece in pieces:
        if np.array_equal(piece, points):
            return start
        start += len(piece)
    if pieces and not in_collection:
        raise InputError("it holds several meshes: save the body as one")
    pieces.append(points)
    return start


def _points(tree: Tree, geometry: Element) -> Array:
    """Return the coordinates that a Geometry element holds, with one row for each point."""
    kind, arrays = geometry.get("GeometryType", geometry.get("Type", "XYZ")), tree.arrays(geometry)
    if kind.upper() in ("X_Y", "X_Y_Z"):
        points = np.column_stack([array.ravel() for array in arrays])
    elif kind.upper() in ("XY", "XYZ"):
        is_table = arrays[0].ndim == 2 and arrays[0].shape[1] in (2, 3)
        points = arrays[0] if is_table else arrays[0].reshape(-1, len(kind))
    else:
        raise InputError(f"a Geometry of type {kind} is not supported: save an unstructured grid")
    origin = np.array(geometry.get("Origin", "").split(), dtype=float)
    return np.asarray(points + origin[: points.shape[1]]) if origin.any() else points


def _kind(topology: Element) -> str:
    """Return the cell type that a Topology element states."""
    return topology.get("TopologyType") or topology.get("Type", "")


def _blocks(tree: Tree, topology: Element) -> list[Block]:
    """Return the blocks of cells that a Topology element holds."""
    kind = _kind(topology)
    if kind.lower().endswith("mesh"):
        raise InputError(f"a Topology of type {kind} is not supported: save an unstructured grid")
    nodes = tree.arrays(topology)[0].astype(np.int64)
    base = int(topology.get("BaseOffset", topology.get("Offset", 0)))
    order = [int(index) for index in topology.get("Order", "").split()]
    if kind.lower() == "mixed":
        if order:
            raise InputError("an Order in a mixed Topology is not supported")
        return _mixed_blocks(nodes.ravel(), base)
    width = _nodes_per_cell(topology, nodes)
    nodes = nodes.reshape(-1, width) - base
    if order and sorted(order) != [*range(width)]:
        raise InputError(f"the Order {order} of its Topology does not list {width} nodes, from 0")
    nodes = nodes[:, order] if order else nodes
    is_polygon = kind.lower() == "polygon"
    return [named_block(_POLYGONS.get(nodes.shape[1], kind) if is_polygon else kind, nodes)]


def _nodes_per_cell(topology: Element, nodes: Array) -> int:
    """Return the number of nodes of each cell in a Topology element.

    This is the width of the array, unless the array lists all cells in one row or one column.
    """
    kind = _kind(topology).lower()
    stated = topology.get("NodesPerElement") or _NODES.get(kind) or kind.partition("_")[2]
    is_one_cell = topology.get("NumberOfElements", topology.get("Dimensions")) == "1"
    if nodes.ndim == 2 and nodes.shape[1] > 1 and (len(nodes) > 1 or is_one_cell or not stated):
        return int(nodes.shape[1])
    if not stated:
        raise InputError(f"cells of type {_kind(topology)} are not supported")
    return int(stated)


def _mixed_blocks(numbers: Array, base: int) -> list[Block]:
    """Split a mixed topology into one block for each run of cells of the same type.

    `base` is the number that the file gives to its first node.
    """
    runs: list[tuple[tuple[str, int], list[Array]]] = []
    cursor = 0
    while cursor < len(numbers):
        if numbers[cursor] not in _MIXED:
            raise InputError(f"cells of XDMF's type {numbers[cursor]} are not supported")
        shape, size = _MIXED[numbers[cursor]]
        cursor, size = (
            (cursor + 1, size) if size else (cursor + 2, max(int(numbers[cursor + 1]), 0))
        )
        if shape == "polygon" and not (shape := _POLYGONS.get(size, "")):
            raise InputError(f"polygons with {size} corners are not supported")
        if not runs or runs[-1][0] != (shape, size):
            runs.append(((shape, size), []))
        runs[-1][1].append(numbers[cursor : cursor + size])
        cursor += size
    return [named_block(shape, np.array(rows) - base) for (shape, _), rows in runs]


def _by_block(blocks: list[Block], values: Array) -> list[tuple[Block, Array]]:
    """Split an array with one entry for each cell of a grid, and pair the parts with its blocks."""
    ends = np.cumsum([len(block.nodes) for block in blocks])[:-1]
    return list(zip(blocks, np.split(values, ends), strict=True))


def _add_attributes(
    tree: Tree, grid: Element, blocks: list[Block], fields: Fields, notes: list[str]
) -> None:
    """Add the cell attributes of a grid to `fields`, and note others that may be meant as tags."""
    count = sum(len(block.nodes) for block in blocks)
    for attribute in tree.children(grid, "Attribute"):
        name, centre = attribute.get("Name", "tags"), attribute.get("Center", "").lower()
        if centre == "cell" and (values := tree.arrays(attribute)[0]).size % max(count, 1) == 0:
            by_cell = values.reshape(count, values.size // max(count, 1))
            fields.setdefault(name, []).extend(_by_block(blocks, by_cell))
        elif centre in ("cell", "face", "edge", "grid"):
            notes.append(
                Information(f"the field {name!r} is left out: tags have one value for each cell")
            )


def _add_sets(tree: Tree, grid: Element, blocks: list[Block], start: int, source: Source) -> None:
    """Add the node sets and cell sets of a grid to the groups of the source.

    `start` is the index of the grid's first point in the whole mesh.
    """
    for item in tree.children(grid, "Set"):
        name, kind = item.get("Name", "set"), item.get("SetType", item.get("Type", "Node")).lower()
        members = tree.arrays(item)[0].astype(np.int64).ravel()
        if kind == "node":
            source.groups.append(Group(name, None, 0, [start + members]))
        elif kind == "cell":
            chosen = np.isin(np.arange(sum(len(block.nodes) for block in blocks)), members)
            for block, mask in _by_block(blocks, chosen):
                if mask.any() or not chosen.any():
                    source.groups.append(Group(name, None, block.dim, [block.corners()[mask]]))
        else:
            source.notes.append(
                Information(f"the {kind} set {name!r} is left out: tag the facets as cells")
            )


def facet_files_beside(path: Path, source: Source) -> list[str]:
    """Return the names of the XDMF files in the same folder that seem to tag this mesh's facets."""
    facet_prefixes = ("tri", "quad") if source.dim == 3 else ("polyline", "edge")
    names = []
    for neighbour in sorted(path.parent.glob("*.xdmf")):
        with suppress(OSError, InputError):
            if neighbour.samefile(path) or neighbour.stat().st_size > MAX_NEIGHBOUR_SIZE:
                continue
            root = parse(neighbour)
            sizes = [item.get("Dimensions", "") for item in root.findall(".//Geometry/DataItem")]
            same_points = all(size.split()[:1] == [str(len(source.points))] for size in sizes)
            tagged = root.findall(".//Attribute[@Center='Cell']/../Topology")
            if same_points and any(
                _kind(topology).lower().startswith(facet_prefixes) for topology in tagged
            ):
                names.append(neighbour.name)
    return names
