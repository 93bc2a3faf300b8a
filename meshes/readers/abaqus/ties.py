"""This module joins the surfaces that a deck ties together, if their faces match node by node.

Merging the nodes of such faces gives exactly the body that Abaqus solves. Faces that do not match
would need constraints between their nodes, so they are refused.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from elastocap.base.checks import position
from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.meshes.readers.abaqus import elements
from elastocap.meshes.readers.abaqus.assembly import Scope
from elastocap.meshes.readers.abaqus.cards import Card
from elastocap.meshes.readers.abaqus.sets import Facet, Sets, as_facet
from elastocap.meshes.selectors import RESOLVED, ROUNDING
from elastocap.meshes.source import Source

# Two nodes coincide if they are closer than this fraction of a face's shortest edge.
COINCIDENCE_TOLERANCE = 1e-3
# By default Abaqus ties to a face the nodes that are within this fraction of its size.
POSITION_TOLERANCE = 0.1


@dataclass
class Surface:
    """A Surface holds the faces and the nodes of one side of a tie.

    `faces` maps the corners of each face to all of its nodes. `nodes` may also hold nodes that
    belong to none of these faces.
    """

    name: str
    faces: dict[Facet, set[int]]
    nodes: Array


@dataclass
class Tie:
    """A Tie makes the nodes of the `secondary` surface follow the faces of the `main` one."""

    card: Card
    secondary: Surface
    main: Surface

    @property
    def tolerance(self) -> float:
        """Return the distance up to which the deck ties nodes, or zero if it gives none."""
        return self.card.number(self.card.options.get("positiontolerance", "0"))

    def mismatch(self, point: Array) -> InputError:
        """Return the error that says that the two surfaces do not match near `point`."""
        return self.card.error(
            f"the faces of {self.secondary.name!r} and {self.main.name!r} do not match near "
            f"{position(point)}, and only faces with their nodes at the same places can be joined: "
            "mesh both sides alike, or merge the parts before meshing"
        )


def is_tie(card: Card) -> bool:
    """Return whether a card is a *Tie or a tied *Contact Pair."""
    return card.keyword == "tie" or (card.keyword == "contactpair" and "tied" in card.options)


def tied_nodes(source: Source, sets: Sets, scopes: list[Scope]) -> Array:
    """Return the pairs of nodes that are to be merged because the deck ties them."""
    ties = [
        _read_tie(source, sets, scope, card, row)
        for scope in scopes
        for card in filter(is_tie, scope.cards)
        for row in card.rows() or [[]]
    ]
    pairs = np.vstack(
        [np.empty((0, 2), int), *(_coincident_pairs(source.points, tie) for tie in ties)]
    )
    numbers = source.joined_numbers(pairs) if ties else pairs
    for tie in ties:
        _check_faces_match(source.points, numbers, tie)
    return pairs


def _read_tie(source: Source, sets: Sets, scope: Scope, card: Card, row: list[str]) -> Tie:
    """Return the tie between the two surfaces that one data line of a card names."""
    if len(row) < 2:
        raise card.error("each of its lines must name two surfaces")
    if "cyclicsymmetry" in card.options:
        raise card.error("cyclic symmetry is not supported: mesh the whole body, or use mirrors")
    secondary, main = (_read_surface(source, sets, scope, card, name) for name in row[:2])
    for option in {"tiednset", "tiednodeset"} & card.options.keys():
        listed = sets.nodes(scope, [card.required_option(option)], card)
        nodes = np.intersect1d(secondary.nodes, listed)
        kept = set(nodes.tolist())
        faces = {corners: face for corners, face in secondary.faces.items() if face <= kept}
        secondary = Surface(secondary.name, faces, nodes)
    return Tie(card, secondary, main)


def _read_surface(source: Source, sets: Sets, scope: Scope, card: Card, name: str) -> Surface:
    """Return the named surface. If it lists nodes, its faces are the free faces that they cover."""
    members = sets.surface(scope, name, card)
    if members is None or not len(members):
        raise card.error(
            f"the surface {name!r} holds no faces or nodes of the mesh, so nothing can be joined "
            "to it: delete the tie, and hold the body by a support"
        )
    if isinstance(members, set):
        faces = _nodes_of_faces(source, members)
        return Surface(name, faces, np.array(sorted(set().union(*faces.values()))))
    listed = set(members.tolist())
    faces = _nodes_of_faces(source, {face for face in sets.free_faces if listed.issuperset(face)})
    faces = {corners: face for corners, face in faces.items() if face <= listed}
    return Surface(name, faces, np.unique(members))


def _nodes_of_faces(source: Source, wanted: set[Facet]) -> dict[Facet, set[int]]:
    """Return all nodes of the `wanted` faces, the midside ones too."""
    nodes_by_face = {corners: set(corners) for corners in wanted}
    is_corner = np.zeros(len(source.points), dtype=bool)
    is_corner[[node for corners in wanted for node in corners]] = True
    for block in source.blocks:
        for corners, nodes in elements.nodes_of_facets(block, source.dim):
            chosen = is_corner[corners].all(axis=1)
            for key, row in zip(corners[chosen].tolist(), nodes[chosen].tolist(), strict=True):
                nodes_by_face.get(as_facet(key), set()).update(row)
    return nodes_by_face


def _edge_lengths(points: Array, corners: Facet) -> list[float]:
    """Return the distances between the corners of a face, diagonals included."""
    return [float(np.linalg.norm(points[a] - points[b])) for a, b in combinations(corners, 2)]


def _coincident_pairs(points: Array, tie: Tie) -> Array:
    """Return the pairs of a secondary and a main node that coincide, apart from rounding."""
    from scipy.spatial import KDTree

    edge_lengths = np.full(len(points), np.inf)
    for corners, face in (tie.secondary.faces | tie.main.faces).items():
        shortest = min(_edge_lengths(points, corners), default=np.inf)
        edge_lengths[list(face)] = edge_lengths[list(face)].clip(max=shortest)
    nodes = tie.secondary.nodes[np.isfinite(edge_lengths[tie.secondary.nodes])]
    rounding = ROUNDING * np.linalg.norm(points[nodes], axis=1)
    radii = rounding.clip(
        COINCIDENCE_TOLERANCE * edge_lengths[nodes], RESOLVED * edge_lengths[nodes]
    )
    radii = radii.clip(max=tie.tolerance or np.inf)
    partners = KDTree(points[tie.main.nodes]).query_ball_point(points[nodes], radii)
    pairs = [
        (a, b)
        for a, neighbours in zip(nodes, partners, strict=True)
        for b in tie.main.nodes[neighbours]
    ]
    return np.array(pairs, dtype=int).reshape(-1, 2)


def _check_faces_match(points: Array, numbers: Array, tie: Tie) -> None:
    """Raise an error unless the tied surfaces meet only in whole faces with the same nodes.

    `numbers` gives each node's index after merging. Either surface may extend beyond the other.
    """
    surfaces = tie.secondary, tie.main
    joined = [
        {corners: frozenset(numbers[list(face)].tolist()) for corners, face in side.faces.items()}
        for side in surfaces
    ]
    matched = set(joined[0].values()) & set(joined[1].values())
    if not matched:
        raise tie.mismatch(
            points[tie.secondary.nodes[0]] if len(tie.secondary.nodes) else points[0]
        )
    in_matched_face = list(frozenset().union(*matched))
    unmatched = [[key for key, face in side.items() if face not in matched] for side in joined]
    for side, side_faces, opposite_faces in zip(surfaces, unmatched, unmatched[::-1], strict=True):
        unmatched_nodes = side.nodes[~np.isin(numbers[side.nodes], in_matched_face)]
        centres = [points[list(corners)].mean(axis=0) for corners in side_faces]
        probes = np.vstack([points[unmatched_nodes], *centres])
        if (point := _first_on_faces(points, opposite_faces, probes, tie.tolerance)) is not None:
            raise tie.mismatch(point)


def _first_on_faces(
    points: Array, faces: list[Facet], probes: Array, tolerance: float
) -> Array | None:
    """Return one of the `probes` that is close enough to one of the `faces` to be tied to it."""
    from scipy.spatial import KDTree

    tree = KDTree(probes)
    for corners in faces:
        lengths = _edge_lengths(points, corners) or [0.0]
        max_distance = tolerance or POSITION_TOLERANCE * min(lengths)
        near = probes[tree.query_ball_point(points[corners[0]], max(lengths) + max_distance)]
        # A quadrilateral is covered by the triangles on any three of its corners.
        for first, *others in combinations(corners, min(len(corners), 3)) if len(near) else ():
            spans, offsets = points[others] - points[first], near - points[first]
            local_coordinates = offsets @ np.linalg.pinv(spans)
            is_above = (local_coordinates >= -COINCIDENCE_TOLERANCE).all(axis=1) & (
                local_coordinates.sum(axis=1) <= 1 + COINCIDENCE_TOLERANCE
            )
            is_on = is_above & (
                np.linalg.norm(offsets - local_coordinates @ spans, axis=1) <= max_distance
            )
            if is_on.any():
                return np.asarray(near[is_on.argmax()])
    return None
