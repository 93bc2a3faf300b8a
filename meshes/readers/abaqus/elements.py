"""This module gives the shapes, node orders and faces of Abaqus's element types."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.source import Block

_SHAPES_3D = {4: "tetrahedron", 10: "tetrahedron", 6: "prism", 15: "prism", 5: "pyramid"}
_SHAPES_3D |= {8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
_SHAPES_2D = {
    3: "triangle",
    6: "triangle",
    4: "quadrilateral",
    8: "quadrilateral",
    9: "quadrilateral",
}
_SHAPES_1D = {2: "interval", 3: "interval"}
_TYPES_3D = r"(?:[ADE]?C3D|DCC3D|EMC3D|Q3D|SC|CSS)(\d+)"
_TYPES_2D = r"(?:CPS|CPEG?|CPLST[NS]|CG?AX|[AD]C2D|[AD]CAX|STRI|D?S|M3D|R3D|SFM3D)(\d)"
_LINES_BY_NODES = r"(?:T[23]D|R2D|RAX)([23])"
_LINES_BY_ORDER = r"(?:B[23]|SAX|MG?AX|SFMG?AX)([12])"
# These continuum elements would leave a hole in the body if they were left out.
UNSUPPORTED = re.compile(r"CCL|CAXA|CIN3D18|C3D\d")
# Elements for sound, heat, electromagnetic fields and flow carry no stress.
NOT_SOLID = re.compile(r"AC|DC|DS|EMC|EC3D")
# This permutation takes a 27-node brick to VTK's order. Abaqus's 21st node is the centroid.
_HEXAHEDRON_27 = [*range(20), 26, 24, 23, 25, 21, 22, 20]
# Each word lists the corners of one face, in the order S1, S2, …
_FACES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "prism": "012 354 0341 1452 2530",
    "pyramid": "0123 041 142 243 340",
}
# These limits identify the shape of user elements. Both are fractions of an element's size, and
# apply to the median element. A midside node lies less than MIDSIDE_OFFSET from the middle of its
# edge. A tetrahedron is thicker, and a triangle wider, than MIN_THICKNESS.
MIDSIDE_OFFSET = 0.3
MIN_THICKNESS = 0.02


class Kind(NamedTuple):
    """A Kind gives the cell shape and the number of nodes of an element type.

    For a user element `shape` is None, and must be inferred from the positions of the nodes.
    """

    shape: str | None
    nodes: int


def known_kind(name: str) -> Kind | None:
    """Return the shape and the number of nodes of the element type with this name.

    The result is None for springs, masses, connectors and other types that are no cell or facet.
    """
    for pattern, shapes in [(_TYPES_3D, _SHAPES_3D), (_TYPES_2D, _SHAPES_2D)]:
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            return Kind(shapes[int(match[1])], int(match[1]))
    if match := re.match(_LINES_BY_NODES, name):
        return Kind("interval", int(match[1]))
    if match := re.match(_LINES_BY_ORDER, name):
        return Kind("interval", int(match[1]) + 1)
    return None


def block_of(shape: str, nodes: Array) -> Block:
    """Return a block of elements from a table of their nodes in Abaqus's order.

    Abaqus's node orders are those of VTK, except in lines and in the 27-node brick.
    """
    if shape == "interval":
        nodes = nodes[:, [0, -1]]
    elif nodes.shape[1] == 27:
        nodes = nodes[:, _HEXAHEDRON_27]
    return Block.in_vtk_order(shape, nodes)


def shape_of_user_elements(points: Array, nodes: Array) -> str | None:
    """Infer the shape of user elements, given that their nodes are in Abaqus's usual order.

    The singular values of an element's centred coordinates measure its extent in three directions,
    and so tell lines, flat cells and solids apart. The result is None if no shape fits.
    """
    x, count = points[nodes], nodes.shape[1]
    extents = np.linalg.svd(x - x.mean(axis=1, keepdims=True), compute_uv=False)
    thickness = np.median(extents / extents[:, :1].clip(min=1e-300), axis=0)
    for shapes in (_SHAPES_2D, _SHAPES_3D):
        if shapes.get(count) in cells.SOLVABLE and _has_midside_nodes(shapes[count], points, nodes):
            return shapes[count]
    if count in (2, 3):
        return "triangle" if thickness[1] > MIN_THICKNESS else _SHAPES_1D[count]
    if count == 4:
        return "tetrahedron" if thickness[2] > MIN_THICKNESS else "quadrilateral"
    is_solid = count in (6, 8) and thickness[2] > 1e-9
    return _SHAPES_3D[count] if is_solid else None


def _has_midside_nodes(shape: str, points: Array, nodes: Array) -> bool:
    """Return whether the elements' extra nodes lie about where a cell of this shape has them."""
    block = block_of(shape, nodes)
    if nodes.shape[1] == len(cells.corners(shape)):
        return False
    assert block.reference is not None
    x = points[block.nodes]
    straight = cells.linear_weights(shape, block.reference) @ points[block.corners()]
    offsets = np.linalg.norm(x - straight, axis=2).max(axis=1)
    return bool(np.median(offsets / np.ptp(x, axis=1).max(axis=1)) < MIDSIDE_OFFSET)


def faces(block: Block) -> list[Array]:
    """Return one array for each of the faces S1, S2, …, with its corners in every element."""
    return [block.nodes[:, list(map(int, face))] for face in _FACES.get(block.shape, "").split()]


def nodes_of_facets(block: Block, dim: int) -> Iterator[tuple[Array, Array]]:
    """Yield two arrays for each face of a block's cells: its corners, and all of its nodes.

    `dim` is the dimension of the body. A block of shells yields the shells themselves.
    """
    if block.dim == dim - 1:
        yield block.corners(), block.nodes
    if block.dim != dim or block.reference is None:
        return
    for face in _FACES[block.shape].split():
        corners = list(map(int, face))
        offsets = block.reference - block.reference[corners[0]]
        normal = np.linalg.svd(offsets[corners]).Vh[-1]
        yield block.nodes[:, corners], block.nodes[:, np.abs(offsets @ normal) < 1e-9]
