"""Abaqus's element types: their shapes, node orders and faces."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.source import Block

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 6: "prism", 15: "prism", 5: "pyramid"}
_SOLIDS |= {8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
_SHEETS = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
_LINES = {2: "interval", 3: "interval"}
_SOLID_TYPES = r"(?:[ADE]?C3D|DCC3D|EMC3D|Q3D|SC|CSS)(\d+)"
_SHEET_TYPES = r"(?:CPS|CPEG?|CPLST[NS]|CG?AX|[AD]C2D|[AD]CAX|STRI|D?S|M3D|R3D|SFM3D)(\d)"
_LINES_BY_NODES = r"(?:T[23]D|R2D|RAX)([23])"
_LINES_BY_ORDER = r"(?:B[23]|SAX|MG?AX|SFMG?AX)([12])"
# Continuum elements that would leave a hole in the body if they were left out.
UNSUPPORTED = re.compile(r"CCL|CAXA|CIN3D18|C3D\d")
# Sound, heat, electromagnetic fields and flow: cells that carry no stress.
NOT_SOLID = re.compile(r"AC|DC|DS|EMC|EC3D")
# VTK's 27 nodes among Abaqus's, whose 21st is the centroid.
_HEXAHEDRON_27 = [*range(20), 26, 24, 23, 25, 21, 22, 20]
# The corners of the faces S1, S2, …
_FACES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "prism": "012 354 0341 1452 2530",
    "pyramid": "0123 041 142 243 340",
}
# As shares of an element's size: how far a midside node lies from its edge's middle at most,
# and how thick a tetrahedron or how wide a triangle is at least. Both hold for the median element.
MIDSIDE_OFFSET = 0.3
LEAST_THICKNESS = 0.02


class Kind(NamedTuple):
    """Without a `shape` it is a user element, whose nodes must show it."""

    shape: str | None
    nodes: int


def known_kind(name: str) -> Kind | None:
    """None for springs, masses, connectors and other types that are no cell or facet."""
    for pattern, shapes in [(_SOLID_TYPES, _SOLIDS), (_SHEET_TYPES, _SHEETS)]:
        if (found := re.match(pattern, name)) and int(found[1]) in shapes:
            return Kind(shapes[int(found[1])], int(found[1]))
    if found := re.match(_LINES_BY_NODES, name):
        return Kind("interval", int(found[1]))
    if found := re.match(_LINES_BY_ORDER, name):
        return Kind("interval", int(found[1]) + 1)
    return None


def block_of(shape: str, nodes: Array) -> Block:
    """Abaqus's node orders are VTK's, except in lines and in the 27-node brick."""
    if shape == "interval":
        nodes = nodes[:, [0, -1]]
    elif nodes.shape[1] == 27:
        nodes = nodes[:, _HEXAHEDRON_27]
    return Block.in_vtk_order(shape, nodes)


def shape_of_user_elements(points: Array, nodes: Array) -> str | None:
    """The shape that the elements have if their nodes are in Abaqus's usual order."""
    x, count = points[nodes], nodes.shape[1]
    spread = np.linalg.svd(x - x.mean(axis=1, keepdims=True), compute_uv=False)
    thickness = np.median(spread / spread[:, :1].clip(min=1e-300), axis=0)
    for shapes in (_SHEETS, _SOLIDS):
        if shapes.get(count) in cells.SOLVABLE and _has_midside_nodes(shapes[count], points, nodes):
            return shapes[count]
    if count in (2, 3):
        return "triangle" if thickness[1] > LEAST_THICKNESS else _LINES[count]
    if count == 4:
        return "tetrahedron" if thickness[2] > LEAST_THICKNESS else "quadrilateral"
    is_solid = count in (6, 8) and thickness[2] > 1e-9
    return _SOLIDS[count] if is_solid else None


def _has_midside_nodes(shape: str, points: Array, nodes: Array) -> bool:
    block = block_of(shape, nodes)
    if nodes.shape[1] == len(cells.corners(shape)):
        return False
    assert block.reference is not None
    x = points[block.nodes]
    straight = cells.linear_weights(shape, block.reference) @ points[block.corners()]
    offsets = np.linalg.norm(x - straight, axis=2).max(axis=1)
    return bool(np.median(offsets / np.ptp(x, axis=1).max(axis=1)) < MIDSIDE_OFFSET)


def faces(block: Block) -> list[Array]:
    """The corner nodes of every element's S1, of its S2, and so on."""
    return [block.nodes[:, list(map(int, face))] for face in _FACES.get(block.shape, "").split()]


def nodes_of_facets(block: Block, dim: int) -> Iterator[tuple[Array, Array]]:
    """Yield the corners and all nodes of the faces of cells, or of shells, in a body of `dim`."""
    if block.dim == dim - 1:
        yield block.corners(), block.nodes
    if block.dim != dim or block.reference is None:
        return
    for face in _FACES[block.shape].split():
        corners = list(map(int, face))
        offsets = block.reference - block.reference[corners[0]]
        normal = np.linalg.svd(offsets[corners]).Vh[-1]
        yield block.nodes[:, corners], block.nodes[:, np.abs(offsets @ normal) < 1e-9]
