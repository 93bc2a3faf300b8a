"""What VTU and XDMF share: the names of cell types, and cell fields as tags."""

import re

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.meshes.source import Block, Group, Source

_SHAPES = {"vertex": "point", "polyvertex": "point", "line": "interval", "polyline": "interval"}
_SHAPES |= {"edge": "interval", "tri": "triangle", "quad": "quadrilateral", "wedge": "prism"}
_SHAPES |= {"tet": "tetrahedron", "tetra": "tetrahedron", "hex": "hexahedron"}
_SHAPES |= {
    name: name for name in ("triangle", "quadrilateral", "tetrahedron", "hexahedron", "pyramid")
}
_NOT_TAGS = ("gmsh:geometrical", "vtkghosttype", "vtkoriginalcellids", "globalelementid")


def named_block(kind: str, nodes: Array) -> Block:
    shape = _SHAPES.get(re.sub(r"_?\d+$", "", kind.lower()))
    if shape is None:
        raise InputError(f"cells of type {kind} are not supported")
    return Block.in_vtk_order(shape, nodes)


def add_fields(
    source: Source, fields: dict[str, list[tuple[Block, Array]]], names: dict[tuple[int, int], str]
) -> None:
    """Integer cell fields are tags. Where several cover one dimension, they are "field:value"."""
    tags = {
        field: [(block, values.ravel()) for block, values in parts]
        for field, parts in fields.items()
        if field.lower() not in _NOT_TAGS
        and all(v.size == len(b.nodes) and (v == np.round(v)).all() for b, v in parts)
    }
    for field, parts in tags.items():
        dims = {block.dim for block, _ in parts}
        rivals = sum(any(block.dim in dims for block, _ in other) for other in tags.values())
        found = Source(source.points, [])
        found.add_tags(parts, names)
        if len(found.groups) > 1000:  # Cell numbers, not tags.
            continue
        if rivals > 1 and field != "gmsh:physical":
            found.groups = [Group(f"{field}:{g.tag}", None, g.dim, g.members) for g in found.groups]
        source.groups += found.groups
