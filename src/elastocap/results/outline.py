"""This module orders the nodes of a 2D region into curves, with their normals and curvatures."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from elastocap.results.storage import Array
from elastocap.results.stored_mesh import StoredMesh

# An interface that turns by less than this angle, in radians, counts as straight.
STRAIGHT = 1e-6


@dataclass
class Outline:
    """An Outline is the deformed curve of a region of a 2D mesh, with one row for each node.

    The nodes are in order, with the body on the left. A closed curve repeats its first node.

    Attributes:
        points: The deformed positions.
        reference: The positions at rest.
        normal: The unit normal, which points out of the body.
        curvature: The curvature in the plane of the mesh. It is positive where the body is convex.
        hoop_curvature: The other principal curvature, which is zero in plane strain.
        arc_length: The distance along the curve from the start of the piece.
        piece: The number of the curve, where a region has several.
    """

    points: Array
    reference: Array
    normal: Array
    curvature: Array
    hoop_curvature: Array
    arc_length: Array
    piece: Array


class _Segment(NamedTuple):
    """A _Segment holds a facet's nodes in order. An outer facet has the body on its left."""

    nodes: list[int]
    is_outer: bool


def outline_of(mesh: StoredMesh, facets: Array, displacement: Array) -> Outline:
    """Return the outline of these facets, deformed by the nodal `displacement`."""
    chains = sorted(_chains(mesh, facets), key=lambda nodes: mesh.x[nodes[:2]].tolist())
    pieces = [
        _piece(mesh, nodes, displacement[:, :2], number) for number, nodes in enumerate(chains)
    ]
    return Outline(
        *(
            np.concatenate([getattr(piece, column.name) for piece in pieces])
            for column in fields(Outline)
        )
    )


def _cross(a: Array, b: Array) -> Array:
    """Return the scalar cross product of rows of 2D vectors."""
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def _segments(mesh: StoredMesh, facets: Array) -> list[_Segment]:
    """Return each facet's nodes in order, directed so that the facet's cell lies on the left."""
    nodes = mesh.facet_nodes(facets)[:, [0, *range(2, mesh.degree + 1), 1]]
    rest = mesh.at(mesh.x)
    has_cell_on_left = (
        _cross(rest.facet_normals(facets), mesh.x[nodes[:, -1]] - mesh.x[nodes[:, 0]]) > 0
    )
    nodes[~has_cell_on_left] = nodes[~has_cell_on_left, ::-1]
    return list(map(_Segment, nodes.tolist(), np.isin(facets, mesh.boundary).tolist()))


def _chains(mesh: StoredMesh, facets: Array) -> Iterator[list[int]]:
    """Yield the nodes of each connected curve that the facets form, in order.

    A curve ends at a junction, and where an outer facet meets an interface.
    """
    segments = _segments(mesh, facets)
    segments_at = defaultdict(list)
    for number, segment in enumerate(segments):
        for end in (0, -1):
            segments_at[segment.nodes[end], segment.is_outer].append(number)
    unused = set(range(len(segments)))
    # Open curves come first, and the coordinates decide where a closed one begins.
    for start in sorted(segments_at, key=lambda key: (len(segments_at[key]) == 2, *mesh.x[key[0]])):
        for number in segments_at[start]:
            chain, runs_forward = [start[0]], segments[number].nodes[0] == start[0]
            while number in unused:
                unused.remove(number)
                nodes = segments[number].nodes
                chain += nodes[1:] if nodes[0] == chain[-1] else nodes[-2::-1]
                if len(joined := segments_at[chain[-1], start[1]]) == 2:
                    number = sum(joined) - number
            if len(chain) > 1:
                keeps_direction = runs_forward if start[1] else _bulges_to_the_right(mesh.x[chain])
                yield chain if keeps_direction else chain[::-1]


def _bulges_to_the_right(x: Array) -> bool:
    """Tell whether the outer side of the interface through the points `x` is on its right.

    The convex side of an interface counts as its outer side. For a straight interface that is the
    upper side, and for a vertical one the side of larger x.
    """
    chords = np.diff(x, axis=0)
    angles = np.unwrap(np.arctan2(chords[:, 1], chords[:, 0]))
    if abs(turn := angles[-1] - angles[0]) > STRAIGHT:
        return bool(turn > 0)
    across, up = (x[-1] - x[0]) / np.linalg.norm(x[-1] - x[0])
    return bool(across < 0 if abs(across) > STRAIGHT else up > 0)


class _CurveGeometry(NamedTuple):
    """This tuple holds a curve's tangent angle and curvature by node, and its arc lengths."""

    tangent_angle: Array
    curvature: Array
    arcs: Array


def _curve_geometry(x: Array, is_closed: bool) -> _CurveGeometry:
    """Return the tangents, curvatures and arc lengths of the curve through the points `x`.

    They are those of the circle through each node and its neighbours. An end of an open curve has
    its neighbour's circle.
    """
    padded = np.vstack([x[-2], x, x[1]]) if is_closed else x
    chords = np.diff(padded, axis=0)
    lengths, spans = (np.linalg.norm(v, axis=1) for v in (chords, chords[:-1] + chords[1:]))
    curvature = 2 * _cross(chords[:-1], chords[1:]) / (lengths[:-1] * lengths[1:] * spans)
    if is_closed:
        chords, lengths = chords[1:-1], lengths[1:-1]
    else:
        curvature = np.pad(curvature, 1, "edge") if len(curvature) else np.zeros(2)
    # A circle's tangents differ from its chord by half the turn between them.
    ahead, behind = (
        np.arcsin((ends * lengths / 2).clip(-1, 1)) for ends in (curvature[:-1], curvature[1:])
    )
    angles = np.arctan2(chords[:, 1], chords[:, 0])
    # The straighter end decides, as the other may be a corner.
    half_turns = np.minimum(np.abs(ahead), np.abs(behind))
    arcs = lengths / np.sinc(half_turns / np.pi)
    return _CurveGeometry(np.append(angles - ahead, angles[-1] + behind[-1]), curvature, arcs)


def _piece(mesh: StoredMesh, nodes: list[int], displacement: Array, number: int) -> Outline:
    """Return the outline of the one curve through these `nodes`, which is piece `number`."""
    reference = mesh.x[nodes]
    points = reference + displacement[nodes]
    angle, curvature, arcs = _curve_geometry(points, is_closed=nodes[0] == nodes[-1])
    normal = np.column_stack([np.sin(angle), -np.cos(angle)])
    hoop = np.zeros(len(nodes))
    if mesh.geometry == "axisymmetric":
        is_off_axis = reference[:, 0] > 1e-6 * arcs.min()
        hoop = np.divide(normal[:, 0], points[:, 0], out=curvature.copy(), where=is_off_axis)
    arc_length = np.append(0.0, arcs.cumsum())
    piece = np.full(len(nodes), number)
    return Outline(points, reference, normal, curvature, hoop, arc_length, piece)
