"""What VTK's formats and XDMF share: names of cell types, cell fields as tags, and pieces."""

import re

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.meshes.notes import Information
from elastocap.meshes.source import Block, Group, Source

type Fields = dict[str, list[tuple[Block, Array]]]

_SHAPES = {"vertex": "point", "polyvertex": "point", "line": "interval", "polyline": "interval"}
_SHAPES |= {"edge": "interval", "tri": "triangle", "quad": "quadrilateral", "wedge": "prism"}
_SHAPES |= {"tet": "tetrahedron", "tetra": "tetrahedron", "hex": "hexahedron"}
_SHAPES |= {
    name: name for name in ("triangle", "quadrilateral", "tetrahedron", "hexahedron", "pyramid")
}
_NOT_TAGS = ("gmsh:geometrical", "vtkghosttype", "vtkoriginalcellids", "globalelementid")
# A field with more values than this holds cell numbers.
MAX_TAGS = 1000
# Of the extent: two pieces may have rounded a shared node differently.
SAME_POINT = 1e-10


def named_block(kind: str, nodes: Array) -> Block:
    shape = _SHAPES.get(re.sub(r"_?\d+$", "", kind.lower()))
    if shape is None:
        raise InputError(f"cells of type {kind} are not supported")
    if kind.lower() == "polyline" and nodes.shape[1] > 2:
        return Block(shape, nodes, None)
    return Block.in_vtk_order(shape, nodes)


def add_fields(source: Source, fields: Fields, names: dict[tuple[int, int], str]) -> None:
    """Integer cell fields are tags. Where several cover one dimension, they are "field:value"."""
    tags = {
        field: [(block, values.ravel()) for block, values in parts]
        for field, parts in fields.items()
        if field.lower() not in _NOT_TAGS
        and all(v.size == len(b.nodes) and _is_whole(v) for b, v in parts)
    }
    for field, parts in tags.items():
        dims = {block.dim for block, _ in parts}
        rivals = sum(any(block.dim in dims for block, _ in other) for other in tags.values())
        if len(np.unique(np.concatenate([values for _, values in parts]))) > MAX_TAGS:
            source.notes.append(
                Information(f"the field {field!r} is left out: it has over {MAX_TAGS} values")
            )
            continue
        found = Source(source.points, [])
        found.add_tags(parts, names)
        if rivals > 1 and field != "gmsh:physical":
            found.groups = [Group(f"{field}:{g.tag}", None, g.dim, g.members) for g in found.groups]
        source.groups += found.groups


def _is_whole(values: Array) -> bool:
    return bool(np.isfinite(values).all() and (values == np.round(values)).all())


def welded(source: Source, piece_sizes: list[int]) -> Source:
    """With the nodes made one that lie at one place in different pieces.

    `piece_sizes` count the pieces' points. If no two cells share a node, each cell is a piece.
    """
    body = [block.nodes for block in source.blocks if block.dim == source.dim]
    if not body or not np.isfinite(source.points).all():
        return source
    uses = np.bincount(np.concatenate(body, axis=None), minlength=len(source.points))
    if uses.max() > 1 and len(piece_sizes) == 1:
        return source
    from scipy.spatial import KDTree

    every = np.arange(len(source.points))
    pieces = np.repeat(range(len(piece_sizes)), piece_sizes) if uses.max() > 1 else every
    reach = SAME_POINT * np.ptp(source.points, axis=0).max()
    pairs = KDTree(source.points).query_pairs(reach, output_type="ndarray")
    return source.with_joined(pairs[pieces[pairs[:, 0]] != pieces[pairs[:, 1]]])
