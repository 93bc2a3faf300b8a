"""This module turns the parts and instances of a deck into a `Source`, and notes omissions."""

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

# gmsh writes the faces and edges of a body as elements of these types, only in order to name them.
_MARKERS = ("CPS", "T3D")
# A complete deck may have up to this many nodes that belong to no element.
MAX_REFERENCE_POINTS = 3


def read(path: Path) -> Source:
    """Read the mesh, sets and surfaces of an Abaqus input file, and merge its tied nodes."""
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
    source.notes += _notes_on_shadowed_sets(source.groups)
    source.notes += _check_for_truncation(deck, assembly) + _notes_on_omissions(
        deck, assembly, source.dim
    )
    return source


def _scopes(deck: Deck) -> list[Scope]:
    """Return one scope for each instance, with its part's cards, and one for all other cards.

    If the deck has no instances, then each part is a scope.
    """
    parts: dict[str, Scope] = {}
    instances: list[Scope] = []
    outside = current = Scope(None, [])
    for card in deck.cards:
        if card.keyword == "part":
            current = parts[card.required_option("name").lower()] = Scope(
                card.required_option("name"), []
            )
        elif card.keyword == "instance":
            current = Scope(card.required_option("name"), list(_part_of(card, parts).cards), card)
            instances.append(current)
        elif card.keyword in ("endpart", "endinstance"):
            current = outside
        else:
            current.cards.append(card)
    counts = Counter(card.keyword for card in deck.cards)
    if current is not outside or counts["assembly"] > counts["endassembly"]:
        raise InputError("a *Part, *Instance or *Assembly has no end; is the file truncated?")
    placed = {
        scope.placement.required_option("part").lower() for scope in instances if scope.placement
    }
    if instances and (unused := [part.name for key, part in parts.items() if key not in placed]):
        names = ", ".join(map(repr, unused))
        deck.notes.append(Information(f"parts with no instance are left out: {names}"))
    return [*(instances or parts.values()), outside]


def _part_of(instance: Card, parts: dict[str, Scope]) -> Scope:
    """Return the part that an *Instance card refers to."""
    if instance.required_option("part").lower() not in parts:
        raise instance.error(f"the part {instance.required_option('part')!r} is not defined")
    return parts[instance.required_option("part").lower()]


def _notes_on_shadowed_sets(groups: list[Group]) -> list[str]:
    """Return a note for each set of a part whose name a set of the assembly has too."""
    assembly_names = {group.name for group in groups if not group.short_name}
    shadowed = {
        group.short_name: group.name for group in groups if group.short_name in assembly_names
    }
    return [
        f"{short!r} is the assembly's set; the part's set of that name is {full!r}"
        for short, full in shadowed.items()
    ]


def _unused_node_count(assembly: Assembly) -> int:
    """Return the number of nodes that belong to no element that was kept."""
    used = np.unique(np.concatenate([block.nodes for block in assembly.blocks], axis=None))
    return len(assembly.points) - len(used)


def _check_for_truncation(deck: Deck, assembly: Assembly) -> list[str]:
    """Return a note, or raise an error, if the deck seems to be cut off among its elements.

    The format has no end mark, so unused nodes are the only sign of such a cut.
    """
    # A beam may be oriented by a further node, which belongs to no element.
    has_beams = any(name.startswith("B") for name in assembly.types)
    if deck.cards[-1].keyword != "element" or assembly.left_out or has_beams:
        return []
    unused_count = _unused_node_count(assembly)
    message = f"the file ends in its elements, and {unused_count} node(s) belong to none"
    if unused_count > MAX_REFERENCE_POINTS and not deck.ends_with_newline:
        raise InputError(f"{message}; is it truncated? If not, end its last line")
    return [f"{message}: check that the body is whole"] * bool(unused_count)


def _notes_on_omissions(deck: Deck, assembly: Assembly, dim: int) -> list[str]:
    """Return notes on the elements, keywords, options and nodes that the mesh leaves out."""
    has_sections = any(card.keyword.endswith("section") for card in deck.cards)
    lower_dimensional = [
        name
        for name, block in zip(assembly.types, assembly.blocks, strict=True)
        if block.dim < dim and (has_sections or not name.startswith(_MARKERS))
    ]
    items = [
        f"the {name} elements" for name in dict.fromkeys([*lower_dimensional, *assembly.left_out])
    ]
    items += dict.fromkeys(_unread_keywords(deck))
    notes = [f"left out of the deck: {', '.join(items)}"] * bool(items)
    if any(card.keyword == "assembly" for card in deck.cards) and _unused_node_count(assembly):
        notes.append(Information("reference points and other nodes of no cell are left out"))
    return notes


def _unread_keywords(deck: Deck) -> Iterator[str]:
    """Yield the keywords and options that are neither read nor known to leave the mesh alone."""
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
