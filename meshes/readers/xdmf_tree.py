"""This module parses the XML of an XDMF file, follows its references, and loads its arrays."""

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
# These are expat's error codes for a document that stops early.
_TRUNCATION_CODES = (3, 5, 6)
_NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def parse(path: Path) -> Element:
    """Return the root element of an XDMF file, with only the first step of any time series."""
    text = re.sub(r"^<\?xml.*?\?>", "", decode(path.read_bytes()).lstrip())
    try:
        root = ElementTree.fromstring(text.encode())
    except ElementTree.ParseError as error:
        cause = (
            "the file is truncated" if error.code in _TRUNCATION_CODES else "it is not valid XML"
        )
        raise InputError(f"{cause}: {error}") from None
    for collection in root.iter("Grid"):
        if is_temporal(collection):
            later = collection.findall("Grid")[1:]
            collection[:] = [child for child in collection if child not in later]
    return root


def is_temporal(grid: Element) -> bool:
    """Return whether a Grid element is a time series."""
    return grid.get("CollectionType", "").lower() == "temporal"


class Tree:
    """A Tree gives access to the elements and arrays of an XDMF file.

    It follows references and includes. Of a time series it keeps only the first step.
    """

    def __init__(self, path: Path, depth: int = 0) -> None:
        self.root, self._folder, self._depth = parse(path), path.parent, depth

    def children(self, parent: Element, tag: str) -> list[Element]:
        """Return the children of `parent` with this tag, each replaced by what it refers to."""
        matches = []
        for child in parent:
            if _INCLUDE.fullmatch(child.tag):
                matches += [element for element in self._included(child) if element.tag == tag]
            elif child.tag == tag:
                matches.append(child)
        return [target for element in matches for target in self._follow_references(element)]

    def _follow_references(self, element: Element) -> list[Element]:
        """Return a list of the element at the end of a chain of references, or an empty list."""
        for _ in range(MAX_REFERENCE_DEPTH):
            if (reference := element.get("Reference")) is None:
                return [element]
            targets = self._find((element.text or "") if reference == "XML" else reference)
            if not (targets := [target for target in targets if target is not element]):
                return []
            element = targets[0]
        raise InputError("its references form a loop")

    def _included(self, include: Element) -> list[Element]:
        """Return the elements that an XInclude element selects, in this file or in another."""
        pointer = re.sub(r"^xpointer\((.*)\)$", r"\1", include.get("xpointer", "").strip())
        if not include.get("href"):
            return self._find(pointer)
        if self._depth > MAX_REFERENCE_DEPTH:
            raise InputError("its includes form a loop")
        path = find_file(self._folder / include.attrib["href"], MAX_FILE_SIZE)
        included_tree = Tree(path, self._depth + 1)
        return [
            included_tree._standalone(element) for element in included_tree._find(pointer or "/*")
        ]

    def _standalone(self, element: Element) -> Element:
        """Return a copy of an element that can be used in the tree of another file.

        Its references are resolved, and it records the folder in which its data files lie.
        """
        resolved = copy.copy(element)
        tags = ("Grid", "Topology", "Geometry", "Attribute", "Set", "DataItem")
        resolved[:] = [
            self._standalone(child) for tag in tags for child in self.children(element, tag)
        ]
        resolved.attrib = {"Folder": str(self._folder)} | element.attrib
        return resolved

    def _find(self, xpath: str) -> list[Element]:
        """Return the elements of this file that an XPath expression selects."""
        document = Element("document")
        document.append(self.root)
        stem, _, last = xpath.strip().rpartition("/")
        choices = re.findall(r"self::(\w+)", last) or [last]
        try:
            return [element for tag in choices for element in document.findall(f".{stem}/{tag}")]
        except (SyntaxError, KeyError, TypeError):
            raise InputError(f"the reference {xpath.strip()!r} is not supported") from None

    def arrays(self, parent: Element) -> list[Array]:
        """Return the arrays of the DataItem children of `parent`, which must have at least one."""
        if not (items := self.children(parent, "DataItem")):
            raise InputError(f"its {parent.tag} has no DataItem, or refers to one that is missing")
        return [self._array(item) for item in items]

    def _array(self, item: Element) -> Array:
        """Load the array of a DataItem from its text, from a binary file or from an HDF5 file."""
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
    """Raise an error if an array of `count` numbers would be larger than a mesh file may be."""
    if 8 * count > MAX_FILE_SIZE:
        raise InputError(f"an array of {count:,} numbers is past the limit: use a coarser mesh")


def _binary(item: Element, path: Path, count: int) -> Array:
    """Read `count` numbers from a raw binary file, in the format that a DataItem states."""
    name = item.get("NumberType", item.get("DataType", "Float")).lower()
    size = "1" if name.endswith("char") else item.get("Precision", "4")
    order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
    if (compression := item.get("Compression", "Raw")).lower() != "raw":
        raise InputError(f"a DataItem with the Compression {compression} is not supported")
    return np.fromfile(
        path, order + _NUMBER_TYPES[name] + size, count, offset=int(item.get("Seek", 0))
    )


def _dataset(path: Path, name: str) -> Array:
    """Read the named dataset from an HDF5 file."""
    import h5py

    try:
        # The size of the file is not limited, since it may also hold a long series of results.
        existing_path = find_file(path, 2**62)
    except InputError as error:
        raise InputError(f"its data file {error}") from None
    with h5py.File(existing_path, "r", locking=False) as file:
        if name not in file:
            raise InputError(f"its data file {path} has no {name}")
        _check_size(file[name].size)
        return np.asarray(file[name])
