"""This module reads the node sets, element sets and surfaces of a deck.

Each instance has its own sets and surfaces, and so has the assembly.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from elastocap.meshes.cells import Array
from elastocap.meshes.notes import Information
from elastocap.meshes.readers.abaqus import elements
from elastocap.meshes.readers.abaqus.assembly import Assembly, Scope
from elastocap.meshes.readers.abaqus.cards import Card
from elastocap.meshes.source import Group

_NO_INDICES = np.empty(0, dtype=np.int64)
_COMBINATIONS = ("union", "intersection", "difference")

type Facet = tuple[int, ...]
"""A facet is identified by its distinct corner nodes, in ascending order."""


@dataclass
class _Set:
    """A _Set holds one node set, element set or surface, and the scope that defines it.

    `members` is an array of indices of nodes or elements. For an element-based surface it is a set
    of facets, and for a surface that cannot be read it is None.
    """

    scope: Scope
    name: str
    members: Any


class Sets:
    """Sets reads the sets and surfaces of all scopes, and resolves the names in cards."""

    def __init__(self, assembly: Assembly, scopes: list[Scope]) -> None:
        self._assembly = assembly
        self.notes: list[str] = []
        self._instances = {scope.name.lower(): scope for scope in scopes if scope.name}
        self._dim = max(block.dim for block in assembly.blocks)
        # The key holds the keyword, the scope's name and the set's name. Abaqus ignores case.
        self._sets: dict[tuple[str, str | None, str], _Set] = {}
        for scope in scopes:
            for position, card in enumerate(scope.cards):
                self._read_set(scope, card, scope.indices_by_card.get(position, _NO_INDICES))
            for card in scope.cards:
                if card.keyword == "surface":
                    self._read_surface(scope, card)

    def nodes(self, scope: Scope, words: list[str], card: Card) -> Array:
        """Return the nodes that the `words` of a card name, by their labels or as sets."""
        return self._members(scope, "nset", words, card)

    def elements(self, scope: Scope, word: str, card: Card) -> Array:
        """Return the elements that a `word` of a card names. An empty word names none."""
        return self._members(scope, "elset", [word], card)

    def surface(self, scope: Scope, name: str, card: Card) -> set[Facet] | Array | None:
        """Return the faces or the nodes of a surface, or None if it lists neither."""
        members: set[Facet] | Array | None = self._lookup(scope, "surface", name, card)
        return members

    def _read_set(self, scope: Scope, card: Card, defined: Array) -> None:
        """Add to the set that a *Nset, *Elset, *Node or *Element card names, if it names one.

        `defined` holds the indices of the nodes or elements that the card itself defines.
        """
        kind = {"node": "nset", "element": "elset"}.get(card.keyword, card.keyword)
        if kind not in ("nset", "elset") or (kind != card.keyword and kind not in card.options):
            return
        members = self._listed_members(scope, card) if kind == card.keyword else defined
        name = card.required_option(kind)
        named_set = self._sets.setdefault(
            (kind, scope.name, name.lower()), _Set(scope, name, _NO_INDICES)
        )
        named_set.members = np.union1d(named_set.members, members)

    def _listed_members(self, scope: Scope, card: Card) -> Array:
        """Return the indices of the nodes or elements that a *Nset or *Elset card lists."""
        kind = card.keyword
        if "instance" in card.options:
            if card.required_option("instance").lower() not in self._instances:
                raise card.error(f"there is no instance {card.required_option('instance')!r}")
            scope = self._instances[card.required_option("instance").lower()]
        if kind == "nset" and "elset" in card.options:
            element_indices = self._members(scope, "elset", [card.required_option("elset")], card)
            blocks = self._assembly.select_elements(element_indices)
            return np.concatenate([_NO_INDICES, *(block.nodes.ravel() for block in blocks)])
        if "generate" not in card.options:
            return self._members(scope, kind, [word for row in card.rows() for word in row], card)
        numbering, indices = self._scope_of_labels(scope, kind).numberings[kind], [_NO_INDICES]
        for row in card.rows():
            first, last, step = (int(card.number(word)) for word in [*row, "", ""][:3])
            indices.append(numbering.find_range(first, max(first, last), step or 1))
        return np.concatenate(indices)

    def _scope_of_labels(self, scope: Scope, kind: str) -> Scope:
        """Return the scope to which labels in `scope` refer. A sole instance need not be named."""
        if len(self._instances) == 1 and not len(scope.numberings[kind].labels):
            return next(iter(self._instances.values()))
        return scope

    def _split_qualified_name(self, scope: Scope, word: str) -> tuple[Scope, str]:
        """Split a word such as "instance.name" into the instance's scope and the name.

        A word that does not start with the name of an instance belongs to `scope`.
        """
        prefix, _, rest = word.rpartition(".")
        instance = self._instances.get(prefix.lower().removeprefix("assembly.").strip('"'))
        return (instance, rest.strip('"')) if instance else (scope, word)

    def _lookup(self, scope: Scope, kind: str, word: str, card: Card) -> Any:
        """Return the members of the set that `word` names, or raise an error if there is none."""
        owner, name = self._split_qualified_name(scope, word)
        sole_instance = list(self._instances.values()) * (len(self._instances) == 1)
        for candidate in (owner, *sole_instance):
            if named_set := self._sets.get((kind, candidate.name, name.lower())):
                return named_set.members
        raise card.error(f"the set {word!r} is used but not defined")

    def _members(self, scope: Scope, kind: str, words: list[str], card: Card) -> Array:
        """Return the nodes or elements that `words` name, by their labels or as sets."""
        labels_by_scope: dict[str | None, tuple[Scope, list[int]]] = {}
        indices = [_NO_INDICES]
        for word in filter(None, words):
            owner, name = self._split_qualified_name(scope, word)
            if re.fullmatch(r"[\d\s]+", name):
                labels_by_scope.setdefault(owner.name, (owner, []))[1].extend(
                    map(int, name.split())
                )
            else:
                indices.append(self._lookup(scope, kind, word, card))
        for owner, owner_labels in labels_by_scope.values():
            indices.append(
                self._scope_of_labels(owner, kind).numberings[kind].find(np.array(owner_labels))
            )
        return np.concatenate(indices)

    def _read_surface(self, scope: Scope, card: Card) -> None:
        """Store the facets or nodes of a *Surface card, or note that the surface is left out."""
        name, kind = card.required_option("name"), card.options.get("type", "element").lower()
        members: Any = None
        if "combine" in card.options:
            members = self._combined_surface(scope, card)
        elif kind == "node":
            members = self._members(scope, "nset", [row[0] for row in card.rows()], card)
        elif kind == "element" and "crop" not in card.options:
            members = self._element_surface(scope, card)
        if members is None:
            self.notes.append(
                Information(f"the surface {name!r} is left out: it does not list faces or nodes")
            )
        self._sets["surface", scope.name, name.lower()] = _Set(scope, name, members)

    def _combined_surface(self, scope: Scope, card: Card) -> set[Facet] | None:
        """Return the union, intersection or difference of surfaces, or None if unsupported."""
        words = [word for row in card.rows() for word in row if word]
        parts = [self._lookup(scope, "surface", word, card) for word in words]
        operation = card.options["combine"].lower()
        usable = (
            operation in _COMBINATIONS and parts and all(isinstance(part, set) for part in parts)
        )
        return getattr(set, operation)(*parts) if usable else None

    def _element_surface(self, scope: Scope, card: Card) -> set[Facet] | None:
        """Return the facets of an element-based surface, or None if a face identifier is unknown.

        Cells that are listed without a face identifier contribute their free faces.
        """
        by_side: dict[str, list[str]] = {}
        for word, side, *_ in ([*row, ""] for row in card.rows()):
            by_side.setdefault(side.upper(), []).append(word)
        facets: set[Facet] = set()
        for side, words in by_side.items():
            if not re.fullmatch(r"|[SE]\d|SPOS|SNEG|EDGE", side):
                return None
            if not side and "" in words:
                facets |= self.free_faces
            for block in self._assembly.select_elements(self._members(scope, "elset", words, card)):
                faces = elements.faces(block)
                if block.dim == self._dim - 1:
                    facets |= _as_facets([block.corners()] * (side in ("", "SPOS", "SNEG")))
                elif side in ("", "EDGE"):
                    facets |= _as_facets(faces) & self.free_faces
                elif side[1].isdigit() and faces:
                    if not 1 <= int(side[1]) <= len(faces):
                        raise card.error(f"a {block.shape} has no face {side}")
                    facets |= _as_facets([faces[int(side[1]) - 1]])
        return facets

    @cached_property
    def free_faces(self) -> set[Facet]:
        """Return the faces that belong to one cell only.

        A dummy mesh on the same nodes repeats the cells, and does not count.
        """
        seen: set[Facet] = set()
        free: set[Facet] = set()
        for block in self._assembly.blocks:
            if block.dim == self._dim:
                keys = list(map(tuple, np.sort(block.corners()).tolist()))
                is_new = np.array([key not in seen for key in keys])
                seen.update(keys)
                for face in elements.faces(block):
                    for facet in face[is_new].tolist():
                        free ^= {as_facet(facet)}
        # A quadrilateral may meet two triangles.
        for quadrilateral in [facet for facet in free if len(facet) == 4]:
            if triangles := free.intersection(combinations(quadrilateral, 3)):
                free -= {quadrilateral, *triangles}
        return free

    def groups(self) -> list[Group]:
        """Return groups for the element sets, then the surfaces, then the node sets.

        A node set is left out if a surface or a group of facets has the same name.
        """
        groups = [
            group
            for kind in ("elset", "surface")
            for (set_kind, _, _), named_set in self._sets.items()
            if set_kind == kind
            for group in self._groups_of(kind, named_set)
        ]
        taken = {str(group.name).lower() for group in groups if group.dim == self._dim - 1}
        taken |= {
            _full_name(named_set).lower()
            for key, named_set in self._sets.items()
            if key[0] == "surface"
        }
        for (kind, _, _), named_set in self._sets.items():
            if kind == "nset" and _full_name(named_set).lower() not in taken:
                groups += self._groups_of(kind, named_set)
        return groups

    def _groups_of(self, kind: str, named_set: _Set) -> list[Group]:
        """Return the groups of one set, one for each dimension that occurs among its members."""
        by_dim: dict[int, list[Array]] = {}
        if kind == "elset":
            for block in self._assembly.select_elements(named_set.members):
                by_dim.setdefault(block.dim, []).append(block.corners())
        elif isinstance(named_set.members, set):
            widths = sorted({len(facet) for facet in named_set.members})
            rows = [
                np.array([facet for facet in named_set.members if len(facet) == width])
                for width in widths
            ]
            by_dim[self._dim - 1] = rows
        elif named_set.members is not None:
            by_dim[0] = [named_set.members]
        short_name = named_set.name if named_set.scope.name else None
        is_left_out = kind == "elset" and not by_dim and bool(self._assembly.left_out)
        return [
            Group(_full_name(named_set), None, dim, members, short_name, is_left_out)
            for dim, members in sorted((by_dim or {0: []}).items())
        ]


def _full_name(named_set: _Set) -> str:
    """Return the name of a set, preceded by that of its instance if it belongs to one."""
    return f"{named_set.scope.name}.{named_set.name}" if named_set.scope.name else named_set.name


def as_facet(corners: list[int]) -> Facet:
    """Return the key that identifies the facet with these corners."""
    return tuple(sorted(set(corners)))


def _as_facets(tables: list[Array]) -> set[Facet]:
    """Return the set of facets whose corners are the rows of these tables."""
    return {as_facet(row) for table in tables for row in table.tolist()}
