"""From a deck's parts and instances to one source, and what that leaves out."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes.notes import Information
from elastocap.meshes.readers.abaqus import keywords
from elastocap.meshes.readers.abaqus.assembly import Assembly, Scope
from elastocap.meshes.readers.abaqus.cards import Card, Deck
from elastocap.meshes.readers.abaqus.connections import Connections
from elastocap.meshes.readers.abaqus.sets import Sets
from elastocap.meshes.readers.abaqus.ties import is_tie, tied_nodes
from elastocap.meshes.source import Group, Source

# gmsh writes a body's faces and edges as these, only to name them.
_MARKERS = ("CPS", "T3D")
# A whole deck may have so many nodes that belong to no element.
MAX_REFERENCE_POINTS = 3


def read(path: Path) -> Source:
    deck = Deck(path)
    for card in deck.cards:
        if card.keyword in keywords.GENERATORS:
            raise card.error("generated meshes are not supported: write plain nodes and elements")
    scopes, assembly = _scopes(deck), Assembly(deck.cards)
    for scope in scopes:
        assembly.add(scope)
    if not assembly.blocks:
        kinds = ", ".join(assembly.left_out)
        cause = f"only elements of type {kinds}" if kinds else "no *Element, or is truncated"
        raise InputError(f"it holds no cells: it has {cause}")
    sets = Sets(assembly, scopes)
    source = Source(assembly.points, assembly.blocks, sets.groups(), deck.notes + sets.notes)
    pairs = tied_nodes(source, sets, scopes)
    numbers = source.joined_numbers(pairs) if len(pairs) else np.arange(len(source.points))
    source = source.with_joined(pairs) if len(pairs) else source
    connections = Connections(source, numbers, assembly, sets)
    for scope in scopes:
        for card in scope.cards:
            connections.check(scope, card)
    source.notes += _shadowed(source.groups)
    source.notes += _doubts_of_the_end(deck, assembly) + _left_out(deck, assembly, source.dim)
    return source


def _scopes(deck: Deck) -> list[Scope]:
    """The instances, each with its part's cards, and then the rest of the deck."""
    parts: dict[str, Scope] = {}
    instances: list[Scope] = []
    outside = current = Scope(None, [])
    for card in deck.cards:
        if card.keyword == "part":
            current = parts[card.name("name").lower()] = Scope(card.name("name"), [])
        elif card.keyword == "instance":
            current = Scope(card.name("name"), list(_part_of(card, parts).cards), card)
            instances.append(current)
        elif card.keyword in ("endpart", "endinstance"):
            current = outside
        else:
            current.cards.append(card)
    counts = Counter(card.keyword for card in deck.cards)
    if current is not outside or counts["assembly"] > counts["endassembly"]:
        raise InputError("a *Part, *Instance or *Assembly has no end; is the file truncated?")
    placed = {scope.placement.name("part").lower() for scope in instances if scope.placement}
    if instances and (unused := [part.name for key, part in parts.items() if key not in placed]):
        names = ", ".join(map(repr, unused))
        deck.notes.append(Information(f"parts with no instance are left out: {names}"))
    return [*(instances or parts.values()), outside]


def _part_of(instance: Card, parts: dict[str, Scope]) -> Scope:
    if instance.name("part").lower() not in parts:
        raise instance.error(f"the part {instance.name('part')!r} is not defined")
    return parts[instance.name("part").lower()]


def _shadowed(groups: list[Group]) -> list[str]:
    outer = {group.name for group in groups if not group.short_name}
    hidden = {group.short_name: group.name for group in groups if group.short_name in outer}
    return [
        f"{short!r} is the assembly's set; the part's set of that name is {full!r}"
        for short, full in hidden.items()
    ]


def _unused_nodes(assembly: Assembly) -> int:
    used = np.unique(np.concatenate([block.nodes for block in assembly.blocks], axis=None))
    return len(assembly.points) - len(used)


def _doubts_of_the_end(deck: Deck, assembly: Assembly) -> list[str]:
    """The format has no end mark, so a cut among the elements shows only in unused nodes."""
    has_beams = any(name.startswith("B") for name in assembly.types)  # Other nodes orient them.
    if deck.cards[-1].keyword != "element" or assembly.left_out or has_beams:
        return []
    unused = _unused_nodes(assembly)
    doubt = f"the file ends in its elements, and {unused} node(s) belong to none"
    if unused > MAX_REFERENCE_POINTS and not deck.ends_with_newline:
        raise InputError(f"{doubt}; is it truncated? If not, end its last line")
    return [f"{doubt}: check that the body is whole"] * bool(unused)


def _left_out(deck: Deck, assembly: Assembly, dim: int) -> list[str]:
    is_model = any(card.keyword.endswith("section") for card in deck.cards)
    lower = [
        name
        for name, block in zip(assembly.types, assembly.blocks, strict=True)
        if block.dim < dim and (is_model or not name.startswith(_MARKERS))
    ]
    items = [f"the {name} elements" for name in dict.fromkeys([*lower, *assembly.left_out])]
    items += dict.fromkeys(_unread(deck))
    notes = [f"left out of the deck: {', '.join(items)}"] * bool(items)
    if any(card.keyword == "assembly" for card in deck.cards) and _unused_nodes(assembly):
        notes.append(Information("reference points and other nodes of no cell are left out"))
    return notes


def _unread(deck: Deck) -> Iterator[str]:
    """The keywords and options that are neither read nor known to leave the mesh alone."""
    is_in_step = False
    for card in deck.cards:
        keyword = card.keyword
        is_in_step = keyword == "step" or (is_in_step and keyword != "endstep")
        if is_tie(card):
            continue
        if keyword in keywords.WITH_ALL_OPTIONS_KNOWN:
            unknown = [option for option in card.options if option not in keywords.READ[keyword]]
            yield from (f"the option {option} of *{keyword.title()}" for option in unknown)
        elif not (is_in_step or keyword in keywords.READ or keywords.HARMLESS.fullmatch(keyword)):
            yield f"*{keyword.title()}"
