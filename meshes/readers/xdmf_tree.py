"""An XDMF file's elements, with references and includes followed, and the arrays behind them."""

import copy
import math
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode, find_file
from elastocap.meshes.cells import Array
from elastocap.meshes.source import MAX_FILE_SIZE

MAX_REFERENCE_DEPTH = 10
_INCLUDE = re.compile(r"\{http://www.w3.org/200[13]/XInclude\}include")
# expat's codes for a document that stops early.
_CUT_SHORT = (3, 5, 6)
_NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def parse(path: Path) -> Element:
    text = re.sub(r"^<\?xml.*?\?>", "", decode(path.read_bytes()).lstrip())
    try:
        root = ElementTree.fromstring(text.encode())
    except ElementTree.ParseError as error:
        cause = "the file is truncated" if error.code in _CUT_SHORT else "it is not valid XML"
        raise InputError(f"{cause}: {error}") from None
    for collection in root.iter("Grid"):
        if is_temporal(collection):
            later = collection.findall("Grid")[1:]
            collection[:] = [child for child in collection if child not in later]
    return root


def is_temporal(grid: Element) -> bool:
    return grid.get("CollectionType", "").lower() == "temporal"


class Tree:
    """Of a series in time only the first step is kept."""

    def __init__(self, path: Path, depth: int = 0) -> None:
        self.root, self._folder, self._depth = parse(path), path.parent, depth

    def children(self, parent: Element, tag: str) -> list[Element]:
        """The children of this kind, each replaced by what it refers to."""
        found = []
        for child in parent:
            if _INCLUDE.fullmatch(child.tag):
                found += [element for element in self._included(child) if element.tag == tag]
            elif child.tag == tag:
                found.append(child)
        return [target for element in found for target in self._followed(element)]

    def _followed(self, element: Element) -> list[Element]:
        for _ in range(MAX_REFERENCE_DEPTH):
            if (reference := element.get("Reference")) is None:
                return [element]
            targets = self._find((element.text or "") if reference == "XML" else reference)
            if not (targets := [target for target in targets if target is not element]):
                return []
            element = targets[0]
        raise InputError("its references form a loop")

    def _included(self, include: Element) -> list[Element]:
        pointer = re.sub(r"^xpointer\((.*)\)$", r"\1", include.get("xpointer", "").strip())
        if not include.get("href"):
            return self._find(pointer)
        if self._depth > MAX_REFERENCE_DEPTH:
            raise InputError("its includes form a loop")
        path = find_file(self._folder / include.attrib["href"], MAX_FILE_SIZE)
        other = Tree(path, self._depth + 1)
        return [other._standalone(found) for found in other._find(pointer or "/*")]

    def _standalone(self, element: Element) -> Element:
        """A copy that needs neither this file nor its folder."""
        whole = copy.copy(element)
        tags = ("Grid", "Topology", "Geometry", "Attribute", "Set", "DataItem")
        whole[:] = [
            self._standalone(child) for tag in tags for child in self.children(element, tag)
        ]
        whole.attrib = {"Folder": str(self._folder)} | element.attrib
        return whole

    def _find(self, xpath: str) -> list[Element]:
        document = Element("document")
        document.append(self.root)
        stem, _, last = xpath.strip().rpartition("/")
        choices = re.findall(r"self::(\w+)", last) or [last]
        try:
            return [found for tag in choices for found in document.findall(f".{stem}/{tag}")]
        except (SyntaxError, KeyError, TypeError):
            raise InputError(f"the reference {xpath.strip()!r} is not supported") from None

    def arrays(self, parent: Element) -> list[Array]:
        if not (items := self.children(parent, "DataItem")):
            raise InputError(f"its {parent.tag} has no DataItem, or refers to one that is missing")
        return [self._array(item) for item in items]

    def _array(self, item: Element) -> Array:
        storage, text = item.get("Format", "XML").upper(), (item.text or "").strip()
        if (kind := item.get("ItemType", item.get("Type", "Uniform"))) != "Uniform":
            raise InputError(f"a DataItem of type {kind} is not supported: write plain arrays")
        if item.get("Major", "Row").lower() != "row":
            raise InputError("a DataItem in Column order is not supported: write it by rows")
        shape = [int(size) for size in item.get("Dimensions", "-1").split()]
        _check_size(math.prod(shape))
        folder = Path(item.get("Folder", self._folder))
        if storage == "XML":
            values = np.array(text.split(), dtype=float)
        elif storage == "BINARY":
            values = _binary(item, find_file(folder / text, MAX_FILE_SIZE), math.prod(shape))
        elif storage == "HDF":
            name, _, dataset = text.rpartition(":")
            if "|" in dataset:
                raise InputError("a hyperslab is not supported: write plain arrays")
            values = _dataset(folder / name, dataset)
        else:
            raise InputError(f"a DataItem in the format {storage} is not supported")
        if shape != [-1] and values.size != math.prod(shape):
            raise InputError(f"a DataItem announces {shape} values, but holds {values.size}")
        return values if shape == [-1] else values.reshape(shape)


def _check_size(count: int) -> None:
    if 8 * count > MAX_FILE_SIZE:
        raise InputError(f"an array of {count:,} numbers is past the limit: use a coarser mesh")


def _binary(item: Element, path: Path, count: int) -> Array:
    name = item.get("NumberType", item.get("DataType", "Float")).lower()
    size = "1" if name.endswith("char") else item.get("Precision", "4")
    order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
    if (compression := item.get("Compression", "Raw")).lower() != "raw":
        raise InputError(f"a DataItem with the Compression {compression} is not supported")
    return np.fromfile(
        path, order + _NUMBER_TYPES[name] + size, count, offset=int(item.get("Seek", 0))
    )


def _dataset(path: Path, name: str) -> Array:
    import h5py

    try:
        # The file may also hold a long series of results.
        found = find_file(path, 2**62)
    except InputError as error:
        raise InputError(f"its data file {error}") from None
    with h5py.File(found, "r", locking=False) as file:
        if name not in file:
            raise InputError(f"its data file {path} has no {name}")
        _check_size(file[name].size)
        return np.asarray(file[name])
