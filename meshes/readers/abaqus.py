"""Abaqus input files: nodes, continuum elements, and their sets and surfaces.

meshio's reader knows neither axisymmetric and hybrid elements nor *Surface, hence this one.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode, find_file
from elastocap.meshes.cells import Array
from elastocap.meshes.source import Block, Group, Source, renumber

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 6: "prism", 15: "prism", 5: "pyramid"}
_SOLIDS |= {8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
_SHEETS = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
# The corners of the faces S1, S2, …
_FACES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
_UNSUPPORTED = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")


@dataclass
class _Card:
    keyword: str
    options: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)


def _split(line: str) -> list[str]:
    words = next(csv.reader([line], skipinitialspace=True)) if '"' in line else line.split(",")
    return [word.strip() for word in words]


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    for line in map(str.strip, decode(path.read_bytes(), comment="**").split("\n")):
        if included := re.fullmatch(r'(?i)\*include\s*,\s*input\s*=\s*"?(.*?)"?', line):
            if depth > 10:
                raise InputError("its *Include lines form a loop")
            yield from _lines(find_file(path.parent / included[1], 2**31), depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _cards(path: Path) -> list[_Card]:
    cards: list[_Card] = []
    for line in _lines(path):
        if line.startswith("*"):
            pairs = re.findall(r',\s*([^,=]+?)\s*(?:=\s*(?:"([^"]*)"|([^,]*)))?\s*(?=,|$)', line)
            options = {key.lower(): (quoted or plain).strip() for key, quoted, plain in pairs}
            cards.append(_Card(line[1:].split(",")[0].strip().lower(), options))
        elif cards:
            cards[-1].rows.append(_split(line.rstrip(", \t")))
    return cards


def _element_kind(name: str) -> tuple[str, int]:
    if solid := re.match(r"D?C3D(\d+)", name):
        shape, count = _SOLIDS.get(int(solid[1])), int(solid[1])
    elif sheet := re.match(r"(?:CPS|CPEG?|CG?AX|DC2D|DCAX|STRI|S|M3D|R3D|SFM3D)(\d)", name):
        shape, count = _SHEETS.get(int(sheet[1])), int(sheet[1])
    elif line := re.match(r"T[23]D([23])|B[23]([12])", name):
        shape, count = "interval", int(line[1] or int(line[2]) + 1)
    else:
        shape, count = None, 0
    if shape is None:
        raise InputError(f"elements of type {name} are not supported")
    return shape, count


class _Sets(dict[str, list[int]]):
    """Sets by name. Abaqus ignores case; the first spelling is kept."""

    def named(self, name: str) -> list[int]:
        return self.setdefault(next((k for k in self if k.lower() == name.lower()), name), [])

    def members(self, word: str) -> list[int]:
        for name in (word, word.rpartition(".")[2]):
            if name.isdigit():
                return [int(name)]
            if any(key.lower() == name.lower() for key in self):
                return self.named(name)
        raise InputError(f"the set {word!r} is used but not defined")

    def extend(self, name: str, card: _Card) -> None:
        for row in card.rows:
            if "generate" in card.options:
                first, last, step = map(int, [*row, "1"][:3])
                if last - first > 10**8:
                    raise InputError(f"the set {name!r} is too large")
                self.named(name).extend(range(first, last + 1, step))
            else:
                self.named(name).extend([n for word in row if word for n in self.members(word)])


def read(path: Path) -> Source:
    cards = _cards(path)
    _refuse_unsupported(cards)
    node_sets, element_sets = _Sets(), _Sets()
    nodes: list[list[float]] = []
    tables: list[tuple[str, Array]] = []
    for card in cards:
        if card.keyword == "node":
            rows = [[float(w.lower().replace("d", "e") or 0) for w in row] for row in card.rows]
            nodes += [[*row, 0.0, 0.0, 0.0][:4] for row in rows]
            if "nset" in card.options:
                node_sets.named(card.options["nset"]).extend(int(row[0]) for row in rows)
        elif card.keyword == "element":
            shape, count = _element_kind(card.options.get("type", "").upper())
            numbers = np.array([word for row in card.rows for word in row], dtype=np.int64)
            if len(numbers) % (count + 1):
                raise InputError("an element is incomplete; is the file truncated?")
            tables.append((shape, table := numbers.reshape(-1, count + 1)))
            if "elset" in card.options:
                element_sets.named(card.options["elset"]).extend(table[:, 0].tolist())
        elif card.keyword in ("nset", "elset"):
            sets = node_sets if card.keyword == "nset" else element_sets
            sets.extend(card.options[card.keyword], card)
    if not nodes or not tables:
        raise InputError("it has no *Node or no *Element; is it truncated?")
    labels, points = np.array(nodes)[:, 0].astype(np.int64), np.array(nodes)[:, 1:]
    if len(np.unique(labels)) < len(labels):
        raise InputError("node numbers repeat: write the model without parts and assemblies")
    elements = [(shape, table[:, 0], renumber(labels, table[:, 1:])) for shape, table in tables]
    source = Source(_placed(points, cards), [_block(shape, rows) for shape, _, rows in elements])
    if cards[-1].keyword == "element":
        _doubt_the_end(path, source)
    numbers = np.concatenate([own for _, own, _ in elements])
    for name, members in element_sets.items():
        renumber(numbers, np.array(members, dtype=np.int64), "element")
        pairs = zip(source.blocks, elements, strict=True)
        chosen = [(b.dim, b.corners()[np.isin(own, members)]) for b, (_, own, _) in pairs]
        for dim in {dim for dim, rows in chosen if len(rows)}:
            source.groups.append(Group(name, None, dim, [r for d, r in chosen if d == dim]))
    dim = max(block.dim for block in source.blocks)
    for card in cards:
        if card.keyword == "surface" and card.options.get("type", "element").lower() == "element":
            faces = [f for row in card.rows for f in _faces(row, element_sets, elements)]
            source.groups.append(Group(card.options["name"], None, dim - 1, faces))
    facet_names = {str(group.name).lower() for group in source.groups if group.dim == dim - 1}
    for name, members in node_sets.items():
        if name.lower() not in facet_names:
            source.groups.append(
                Group(name, None, 0, [renumber(labels, np.array(members, dtype=int))])
            )
    return source


def _doubt_the_end(path: Path, source: Source) -> None:
    """The format has no end mark, so a cut among the elements shows only in unused nodes."""
    unused = len(source.points) - len(
        np.unique(np.concatenate([b.nodes for b in source.blocks], axis=None))
    )
    doubt = f"the file ends in its elements, with {unused} unused node(s); is it truncated?"
    if unused and not decode(path.read_bytes(), comment="**").endswith("\n"):
        raise InputError(f"{doubt} If not, end its last line")
    source.notes += [doubt] * bool(unused)


def _refuse_unsupported(cards: list[_Card]) -> None:
    keywords = [card.keyword for card in cards]
    if keywords.count("instance") > 1:
        raise InputError("it has several instances: write the model without parts and assemblies")
    for card in cards:
        local = card.keyword == "system" and card.rows
        if card.keyword in _UNSUPPORTED or local or card.options.keys() & {"input", "system"}:
            raise InputError(
                f"this use of *{card.keyword} is not supported: write plain nodes and elements"
            )
    if any(keywords.count(name) != keywords.count(f"end {name}") for name in ("part", "assembly")):
        raise InputError("a *Part or *Assembly has no end; is the file truncated?")


def _block(shape: str, nodes: Array) -> Block:
    # Abaqus puts the middle node of a line in the middle; the other orders are VTK's.
    return Block.in_vtk_order(shape, nodes[:, [0, -1]] if shape == "interval" else nodes)


def _placed(points: Array, cards: list[_Card]) -> Array:
    """The points after the instance's translation and rotation."""
    rows = next((card.rows for card in cards if card.keyword == "instance"), [])
    if rows:
        points = points + np.array([*rows[0], 0, 0][:3], dtype=float)
    if len(rows) > 1:
        from scipy.spatial.transform import Rotation

        start, end, angle = np.split(np.array(rows[1], dtype=float), [3, 6])
        turn = (end - start) / np.linalg.norm(end - start) * np.radians(angle)
        points = start + Rotation.from_rotvec(turn).apply(points - start)
    return points


def _faces(
    row: list[str], sets: _Sets, elements: list[tuple[str, Array, Array]]
) -> Iterator[Array]:
    if len(row) < 2 or not re.fullmatch(r"(?i)S\d", row[1]):
        raise InputError(f"the surface line {', '.join(row)!r} must name a face, such as S1")
    for shape, numbers, nodes in elements:
        rows = nodes[np.isin(numbers, sets.members(row[0]))]
        if len(rows) and shape in _FACES:
            yield rows[:, list(map(int, _FACES[shape].split()[int(row[1][1]) - 1]))]
