"""Nastran bulk data, in free, small or large fields. Property numbers are tags.

Neither gmsh nor meshio reads what the other writes, and both ignore a grid's coordinate system.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode_loosely, find_file
from elastocap.meshes.cells import Array
from elastocap.meshes.source import MAX_FILE_SIZE, Block, Source, renumber

MAX_INCLUDE_DEPTH = 10
# By card: the shape, and the counts of nodes that it may have.
_ELEMENTS = {
    "CTETRA": ("tetrahedron", [4, 10]),
    "CHEXA": ("hexahedron", [8, 20]),
    "CPENTA": ("prism", [6, 15]),
    "CPYRAM": ("pyramid", [5, 13]),
    "CPYRA": ("pyramid", [5, 13]),
    "CTRIAX": ("triangle", [3, 6]),
    "CTRIA6": ("triangle", [3, 6]),
    "CQUAD8": ("quadrilateral", [4, 8]),
}
_ELEMENTS |= dict.fromkeys(["CTRIA3", "CTRIAR", "CTRAX3"], ("triangle", [3]))
_ELEMENTS |= dict.fromkeys(["CQUAD4", "CQUADR", "CQUADX4"], ("quadrilateral", [4]))
_ELEMENTS |= dict.fromkeys(["CQUAD", "CQUAD9", "CQUADX"], ("quadrilateral", [4, 8, 9]))
_ELEMENTS |= dict.fromkeys(["CBAR", "CBEAM", "CROD"], ("interval", [2]))
# VTK's 20 nodes among Nastran's, which has the upright edges before the top ones.
_HEXAHEDRON_20 = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
_OTHER_ELEMENTS = re.compile(r"C(?!ORD)[A-Z]\w+|RB(E\d|AR)|MPC")


def read(path: Path) -> Source:
    cards: dict[str, list[list[str]]] = defaultdict(list)
    for name, *fields in _cards(path):
        cards[name].append(fields)
    if not cards["GRID"]:
        raise InputError("it has no GRID cards")
    if any(_integer(fields[1]) for fields in cards["GRID"] + cards["GRDSET"]):
        raise InputError("its grids are in a local coordinate system: export them in the basic one")
    labels = np.array([_integer(fields[0]) for fields in cards["GRID"]])
    source = Source(np.array([[*map(_real, fields[2:5])] for fields in cards["GRID"]]), [])
    tagged = [part for name in _ELEMENTS for part in _blocks(name, cards[name], labels)]
    source.blocks = [block for block, _ in tagged]
    source.add_tags(tagged, {})
    if others := [n for n in cards if n not in _ELEMENTS and _OTHER_ELEMENTS.fullmatch(n)]:
        source.notes.append(f"left out of the deck: the {', '.join(others)} cards")
    if "ENDDATA" not in cards:
        if not decode_loosely(path.read_bytes()).endswith("\n"):
            raise InputError("it stops within a line and has no ENDDATA; is it truncated?")
        source.notes.append("the deck has no ENDDATA: check that the body is whole")
    return source


def _blocks(name: str, cards: list[list[str]], labels: Array) -> Iterator[tuple[Block, Array]]:
    shape, counts = _ELEMENTS[name]
    by_count: dict[int, list[list[int]]] = defaultdict(list)
    for fields in cards:
        nodes = [_integer(word) for word in fields[2 : 2 + counts[-1]]]
        count = sum(map(bool, nodes))
        if count not in counts or not all(nodes[:count]):
            raise InputError(f"{name} {fields[0]} lacks some of its nodes; is the file truncated?")
        by_count[count].append([_integer(fields[1]), *nodes[:count]])
    for count, rows in by_count.items():
        table = np.array(rows)
        connected = renumber(labels, table[:, 1:])
        in_order = connected[:, _HEXAHEDRON_20] if count == 20 else connected
        yield Block.in_vtk_order(shape, in_order), table[:, 0]


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    if depth > MAX_INCLUDE_DEPTH:
        raise InputError("its INCLUDE lines form a loop")
    text = decode_loosely(path.read_bytes())
    if bulk := re.search(r"(?im)^\s*BEGIN\s+BULK.*", text):
        text = text[bulk.end() :]
    for line in text.split("\n"):
        if included := re.match(r"(?i)\s*INCLUDE\s+'?([^']+)", line):
            yield from _lines(
                find_file(path.parent / included[1].strip(), MAX_FILE_SIZE), depth + 1
            )
        elif line := line.partition("$")[0].expandtabs(8).rstrip():
            yield line.upper()


def _cards(path: Path) -> Iterator[list[str]]:
    """Each card's name and fields, with its continuation lines."""
    card: list[str] = []
    for line in _lines(path):
        head = (line.partition(",")[0] if "," in line else line[:8]).strip()
        width, count = (16, 4) if "*" in head else (8, 8)
        if "," in line:
            words = [word.strip() for word in line.split(",")[1:]]
            # The tenth field is a continuation mark, unless the line just runs on.
            is_mark = len(words) == count + 1 and not words[-1].isdigit()
            fields = words[: len(words) - is_mark] + [""] * (count - len(words))
        else:
            fields = [line[start : start + width].strip() for start in range(8, 72, width)]
        if head[:1].isalpha():
            yield from [card] * bool(card)
            card = [head.rstrip("*_ ")]
        card += fields * bool(card)
        if head == "ENDDATA":
            break
    yield from [card] * bool(card)


def _integer(word: str) -> int:
    try:
        return int(word or 0)
    except ValueError:
        raise InputError(f"{word!r} is not a whole number") from None


def _real(word: str) -> float:
    """Nastran may drop the E of an exponent, as in 1.5-3."""
    try:
        return float(re.sub(r"(?<=[\d.])(?=[+-])", "E", word.replace("D", "E")) or 0)
    except ValueError:
        raise InputError(f"{word!r} is not a number") from None
