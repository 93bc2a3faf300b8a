"""This module holds what the readers of VTK's formats and of XDMF have in common.

It translates names of cell types, turns cell fields into tags, and merges the pieces of a grid.
"""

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
# A field with more distinct values than this holds cell numbers rather than tags.
MAX_TAGS = 1000
# Nodes coincide within this fraction of the mesh's extent. Two pieces may have rounded a shared
# node differently.
COINCIDENCE_TOLERANCE = 1e-10


def named_block(kind: str, nodes: Array) -> Block:
    """Return a block of cells from the name of their type and their nodes in VTK's order."""
    shape = _SHAPES.get(re.sub(r"_?\d+$", "", kind.lower()))
    if shape is None:
        raise InputError(f"cells of type {kind} are not supported")
    if kind.lower() == "polyline" and nodes.shape[1] > 2:
        return Block(shape, nodes, None)
    return Block.in_vtk_order(shape, nodes)


def add_fields(source: Source, fields: Fields, names: dict[tuple[int, int], str]) -> None:
    """Add a group to the source for each value of each cell field that holds whole numbers.

    `names` maps a pair of dimension and tag to the name of a group. Where several fields cover
    cells of one dimension, their groups are named "field:value".
    """
    tags = {
        field: [(block, values.ravel()) for block, values in parts]
        for field, parts in fields.items()
        if field.lower() not in _NOT_TAGS
        and all(
            values.size == len(block.nodes) and _are_integers(values) for block, values in parts
        )
    }
    for field, parts in tags.items():
        dims = {block.dim for block, _ in parts}
        overlapping_count = sum(
            any(block.dim in dims for block, _ in other) for other in tags.values()
        )
        if len(np.unique(np.concatenate([values for _, values in parts]))) > MAX_TAGS:
            source.notes.append(
                Information(f"the field {field!r} is left out: it has over {MAX_TAGS} values")
            )
            continue
        tagged = Source(source.points, [])
        tagged.add_tags(parts, names)
        if overlapping_count > 1 and field != "gmsh:physical":
            tagged.groups = [
                Group(f"{field}:{group.tag}", None, group.dim, group.members)
                for group in tagged.groups
            ]
        source.groups += tagged.groups


def _are_integers(values: Array) -> bool:
    """Return whether all values are whole numbers."""
    return bool(np.isfinite(values).all() and (values == np.round(values)).all())


def merge_pieces(source: Source, piece_sizes: list[int]) -> Source:
    """Return the source with the coincident nodes of different pieces merged.

    `piece_sizes` gives the number of points in each piece. If no two cells share a node, then each
    cell counts as a piece.
    """
    body = [block.nodes for block in source.blocks if block.dim == source.dim]
    if not body or not np.isfinite(source.points).all():
        return source
    uses = np.bincount(np.concatenate(body, axis=None), minlength=len(source.points))
    if uses.max() > 1 and len(piece_sizes) == 1:
        return source
    from scipy.spatial import KDTree

    point_indices = np.arange(len(source.points))
    piece_of_point = (
        np.repeat(range(len(piece_sizes)), piece_sizes) if uses.max() > 1 else point_indices
    )
    tolerance = COINCIDENCE_TOLERANCE * np.ptp(source.points, axis=0).max()
    pairs = KDTree(source.points).query_pairs(tolerance, output_type="ndarray")
    return source.with_joined(pairs[piece_of_point[pairs[:, 0]] != piece_of_point[pairs[:, 1]]])
