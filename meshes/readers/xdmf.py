"""XDMF, with its tags in one grid or, as DOLFINx has them, in several."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.meshes.readers.grids import add_fields, named_block
from elastocap.meshes.source import Block, Source

# The codes of XDMF's mixed topology. The first two are followed by their node count.
_MIXED = {1: ("point", 0), 2: ("interval", 0), 4: ("triangle", 3), 5: ("quadrilateral", 4)}
_MIXED |= {6: ("tetrahedron", 4), 7: ("pyramid", 5), 8: ("prism", 6), 9: ("hexahedron", 8)}
_MIXED |= {34: ("interval", 3), 35: ("quadrilateral", 9), 36: ("triangle", 6)}
_MIXED |= {37: ("quadrilateral", 8), 38: ("tetrahedron", 10), 48: ("hexahedron", 20)}
_MIXED |= {50: ("hexahedron", 27)}


def _data(parent: ElementTree.Element, folder: Path) -> Array:
    item = parent.find("DataItem")
    if item is None or item.get("Format", "XML") not in ("XML", "HDF"):
        raise InputError(f"its {parent.tag} needs a DataItem in XML or HDF format")
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    if item.get("Format", "XML") == "XML":
        return np.array((item.text or "").split(), dtype=float).reshape(shape)
    import h5py

    name, _, dataset = (item.text or "").strip().rpartition(":")
    if not (folder / name).is_file():
        raise InputError(f"its data file {folder / name} does not exist")
    with h5py.File(folder / name, "r", locking=False) as file:
        return np.asarray(file[dataset]).reshape(shape)


def _blocks(topology: ElementTree.Element, folder: Path) -> list[Block]:
    kind = topology.get("TopologyType") or topology.attrib["Type"]
    nodes = _data(topology, folder).astype(np.int64) - int(topology.get("BaseOffset", 0))
    if kind.lower() != "mixed":
        count = int(topology.get("NumberOfElements") or len(nodes))
        return [named_block(kind, nodes.reshape(count, -1))]
    runs: list[tuple[tuple[str, int], list[Array]]] = []
    flat, at = nodes.ravel(), 0
    while at < len(flat):
        shape, size = _MIXED[int(flat[at])]
        at, size = (at + 1, size) if size else (at + 2, int(flat[at + 1]))
        if not runs or runs[-1][0] != (shape, size):
            runs.append(((shape, size), []))
        runs[-1][1].append(flat[at : at + size])
        at += size
    return [Block.in_vtk_order(shape, np.array(rows)) for (shape, _), rows in runs]


def read(path: Path) -> Source:
    root = ElementTree.parse(path).getroot()
    for collection in root.iter("Grid"):
        if collection.get("CollectionType") == "Temporal":
            collection[1:] = []
    geometries = root.findall(".//Geometry")
    if not geometries:
        raise InputError("it has no Geometry")
    points = _data(geometries[0], path.parent)
    if any(not np.array_equal(_data(other, path.parent), points) for other in geometries[1:]):
        raise InputError("it holds several meshes: save the body as one")
    width = 2 if geometries[0].get("GeometryType", geometries[0].get("Type")) == "XY" else 3
    source = Source(points if points.ndim == 2 else points.reshape(-1, width), [])
    fields: dict[str, list[tuple[Block, Array]]] = {}
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is None:
            continue
        blocks = _blocks(topology, path.parent)
        source.blocks += blocks
        ends = np.cumsum([len(block.nodes) for block in blocks])[:-1]
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            parts = np.split(_data(attribute, path.parent), ends)
            fields.setdefault(attribute.attrib["Name"], []).extend(zip(blocks, parts, strict=True))
    add_fields(source, fields, {})
    return source
