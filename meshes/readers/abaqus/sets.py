"""Node sets, element sets and surfaces. Each instance has its own, as has the assembly."""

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

_NOTHING = np.empty(0, dtype=np.int64)
_COMBINATIONS = ("union", "intersection", "difference")

type Facet = tuple[int, ...]
"""Its corner nodes, each once, in ascending order."""


@dataclass
class _Set:
    """`members` are numbers of nodes or elements, or for a surface of elements a set of facets."""

    scope: Scope
    name: str
    members: Any


class Sets:
    def __init__(self, assembly: Assembly, scopes: list[Scope]) -> None:
        self._assembly = assembly
        self.notes: list[str] = []
        self._instances = {scope.name.lower(): scope for scope in scopes if scope.name}
        self._dim = max(block.dim for block in assembly.blocks)
        # By keyword, the scope's name and the set's. Abaqus ignores case.
        self._sets: dict[tuple[str, str | None, str], _Set] = {}
        for scope in scopes:
            for position, card in enumerate(scope.cards):
                self._read_set(scope, card, scope.made.get(position, _NOTHING))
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

    def _read_set(self, scope: Scope, card: Card, made: Array) -> None:
        kind = {"node": "nset", "element": "elset"}.get(card.keyword, card.keyword)
        if kind not in ("nset", "elset") or (kind != card.keyword and kind not in card.options):
            return
        members = self._listed(scope, card) if kind == card.keyword else made
        name = card.name(kind)
        own = self._sets.setdefault((kind, scope.name, name.lower()), _Set(scope, name, _NOTHING))
        own.members = np.union1d(own.members, members)

    def _listed(self, scope: Scope, card: Card) -> Array:
        kind = card.keyword
        if "instance" in card.options:
            if card.name("instance").lower() not in self._instances:
                raise card.error(f"there is no instance {card.name('instance')!r}")
            scope = self._instances[card.name("instance").lower()]
        if kind == "nset" and "elset" in card.options:
            chosen = self._members(scope, "elset", [card.name("elset")], card)
            blocks = self._assembly.within(chosen)
            return np.concatenate([_NOTHING, *(block.nodes.ravel() for block in blocks)])
        if "generate" not in card.options:
            return self._members(scope, kind, [word for row in card.rows() for word in row], card)
        numbering, found = self._numbered(scope, kind).numberings[kind], [_NOTHING]
        for row in card.rows():
            first, last, step = (int(card.number(word)) for word in [*row, "", ""][:3])
            found.append(numbering.find_range(first, max(first, last), step or 1))
        return np.concatenate(found)

    def _numbered(self, scope: Scope, kind: str) -> Scope:
        """The scope whose labels are meant. A lone instance need not be named."""
        if len(self._instances) == 1 and not len(scope.numberings[kind].labels):
            return next(iter(self._instances.values()))
        return scope

    def _qualified(self, scope: Scope, word: str) -> tuple[Scope, str]:
        prefix, _, rest = word.rpartition(".")
        instance = self._instances.get(prefix.lower().removeprefix("assembly.").strip('"'))
        return (instance, rest.strip('"')) if instance else (scope, word)

    def _lookup(self, scope: Scope, kind: str, word: str, card: Card) -> Any:
        owner, name = self._qualified(scope, word)
        lone = list(self._instances.values()) * (len(self._instances) == 1)
        for candidate in (owner, *lone):
            if found := self._sets.get((kind, candidate.name, name.lower())):
                return found.members
        raise card.error(f"the set {word!r} is used but not defined")

    def _members(self, scope: Scope, kind: str, words: list[str], card: Card) -> Array:
        """The nodes or elements that `words` name, by their labels or as sets."""
        labels: dict[str | None, tuple[Scope, list[int]]] = {}
        found = [_NOTHING]
        for word in filter(None, words):
            owner, name = self._qualified(scope, word)
            if re.fullmatch(r"[\d\s]+", name):
                labels.setdefault(owner.name, (owner, []))[1].extend(map(int, name.split()))
            else:
                found.append(self._lookup(scope, kind, word, card))
        for owner, own in labels.values():
            found.append(self._numbered(owner, kind).numberings[kind].find(np.array(own)))
        return np.concatenate(found)

    def _read_surface(self, scope: Scope, card: Card) -> None:
        name, kind = card.name("name"), card.options.get("type", "element").lower()
        members: Any = None
        if "combine" in card.options:
            members = self._combined(scope, card)
        elif kind == "node":
            members = self._members(scope, "nset", [row[0] for row in card.rows()], card)
        elif kind == "element" and "crop" not in card.options:
            members = self._element_surface(scope, card)
        if members is None:
            self.notes.append(
                Information(f"the surface {name!r} is left out: it does not list faces or nodes")
            )
        self._sets["surface", scope.name, name.lower()] = _Set(scope, name, members)

    def _combined(self, scope: Scope, card: Card) -> set[Facet] | None:
        words = [word for row in card.rows() for word in row if word]
        parts = [self._lookup(scope, "surface", word, card) for word in words]
        how = card.options["combine"].lower()
        usable = how in _COMBINATIONS and parts and all(isinstance(part, set) for part in parts)
        return getattr(set, how)(*parts) if usable else None

    def _element_surface(self, scope: Scope, card: Card) -> set[Facet] | None:
        by_side: dict[str, list[str]] = {}
        for word, side, *_ in ([*row, ""] for row in card.rows()):
            by_side.setdefault(side.upper(), []).append(word)
        facets: set[Facet] = set()
        for side, words in by_side.items():
            if not re.fullmatch(r"|[SE]\d|SPOS|SNEG|EDGE", side):
                return None
            if not side and "" in words:
                facets |= self.free_faces
            for block in self._assembly.within(self._members(scope, "elset", words, card)):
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
        """The faces of one cell alone. A dummy mesh on the same nodes does not count."""
        seen: set[Facet] = set()
        free: set[Facet] = set()
        for block in self._assembly.blocks:
            if block.dim == self._dim:
                keys = list(map(tuple, np.sort(block.corners()).tolist()))
                new = np.array([key not in seen for key in keys])
                seen.update(keys)
                for face in elements.faces(block):
                    for facet in face[new].tolist():
                        free ^= {as_facet(facet)}
        # A quadrilateral may meet two triangles.
        for whole in [facet for facet in free if len(facet) == 4]:
            if halves := free.intersection(combinations(whole, 3)):
                free -= {whole, *halves}
        return free

    def groups(self) -> list[Group]:
        """Element sets, then surfaces, then the node sets whose names no facets have."""
        groups = [
            group
            for kind in ("elset", "surface")
            for (own_kind, _, _), own in self._sets.items()
            if own_kind == kind
            for group in self._groups_of(kind, own)
        ]
        taken = {str(group.name).lower() for group in groups if group.dim == self._dim - 1}
        taken |= {_full_name(own).lower() for key, own in self._sets.items() if key[0] == "surface"}
        for (kind, _, _), own in self._sets.items():
            if kind == "nset" and _full_name(own).lower() not in taken:
                groups += self._groups_of(kind, own)
        return groups

    def _groups_of(self, kind: str, own: _Set) -> list[Group]:
        by_dim: dict[int, list[Array]] = {}
        if kind == "elset":
            for block in self._assembly.within(own.members):
                by_dim.setdefault(block.dim, []).append(block.corners())
        elif isinstance(own.members, set):
            widths = sorted({len(facet) for facet in own.members})
            rows = [np.array([f for f in own.members if len(f) == width]) for width in widths]
            by_dim[self._dim - 1] = rows
        elif own.members is not None:
            by_dim[0] = [own.members]
        short_name = own.name if own.scope.name else None
        is_left_out = kind == "elset" and not by_dim and bool(self._assembly.left_out)
        return [
            Group(_full_name(own), None, dim, members, short_name, is_left_out)
            for dim, members in sorted((by_dim or {0: []}).items())
        ]


def _full_name(own: _Set) -> str:
    return f"{own.scope.name}.{own.name}" if own.scope.name else own.name


def as_facet(corners: list[int]) -> Facet:
    return tuple(sorted(set(corners)))


def _as_facets(tables: list[Array]) -> set[Facet]:
    return {as_facet(row) for table in tables for row in table.tolist()}
