"""The nodes and elements of all instances, in one numbering."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from elastocap.meshes.cells import Array
from elastocap.meshes.readers.abaqus import elements
from elastocap.meshes.readers.abaqus.cards import Card
from elastocap.meshes.source import Block, check_cell_count, renumber


class Numbering(NamedTuple):
    """A scope's own `labels`, of the nodes or elements that the assembly counts from `start`."""

    labels: Array
    start: int

    def find(self, labels: Array) -> Array:
        """Sets may name what does not exist or was left out, as Abaqus allows."""
        return self.start + np.flatnonzero(np.isin(self.labels, labels))

    def find_range(self, first: int, last: int, step: int) -> Array:
        within = (self.labels >= first) & (self.labels <= last)
        return self.start + np.flatnonzero(within & ((self.labels - first) % step == 0))


@dataclass
class Scope:
    """An instance, or with no `name` what lies outside all. Each has its own labels and sets.

    `made` holds the assembly's numbers of what each card defines, by the card's position.
    """

    name: str | None
    cards: list[Card]
    placement: Card | None = None
    numberings: dict[str, Numbering] = field(default_factory=dict)
    made: dict[int, Array] = field(default_factory=dict)


class Assembly:
    """`types` gives Abaqus's name of each block. `left_out` counts data lines by element type."""

    def __init__(self, cards: list[Card]) -> None:
        self.points = np.empty((0, 3))
        self.blocks: list[Block] = []
        self.types: list[str] = []
        self.left_out: Counter[str] = Counter()
        self.left_out_cards: list[Card] = []
        self._user_nodes = {
            card.name("type").upper(): int(card.number(card.name("nodes")))
            for card in cards
            if card.keyword == "userelement"
        }
        self._element_count = 0
        self._not_solid = _beside_solids(cards)

    def add(self, scope: Scope) -> None:
        self._add_nodes(scope)
        start, labels = self._element_count, [np.empty(0, dtype=np.int64)]
        for position, card in enumerate(scope.cards):
            if card.keyword == "element":
                labels.append(self._add_elements(card, scope.numberings["nset"]))
                scope.made[position] = self._element_count + np.arange(len(labels[-1]))
                self._element_count += len(labels[-1])
        scope.numberings["elset"] = Numbering(np.concatenate(labels), start)
        solids = sum(len(block.nodes) for block in self.blocks if block.dim == 3)
        check_cell_count(solids, "use a coarser mesh")

    def within(self, members: Array) -> list[Block]:
        """The elements with these numbers of the assembly."""
        chosen = np.zeros(self._element_count, dtype=bool)
        chosen[members] = True
        ends = np.cumsum([len(block.nodes) for block in self.blocks])
        masks = zip(self.blocks, np.split(chosen, ends[:-1]), strict=True)
        return [Block(b.shape, b.nodes[mask], b.reference) for b, mask in masks if mask.any()]

    def _add_nodes(self, scope: Scope) -> None:
        tables, system, by_card = [np.empty((0, 4))], None, {}
        for position, card in enumerate(scope.cards):
            if card.keyword == "system":
                system = card
            elif card.keyword == "node":
                tables.append(_node_table(card, system))
                by_card[position] = tables[-1][:, 0]
        table = np.vstack(tables)
        table = table[np.sort(np.unique(table, axis=0, return_index=True)[1])]
        labels = table[:, 0].astype(np.int64)
        values, counts = np.unique(labels, return_counts=True)
        if (counts > 1).any():
            raise scope.cards[max(by_card)].error(f"node {values[counts > 1][0]} has two places")
        nodes = scope.numberings["nset"] = Numbering(labels, len(self.points))
        scope.made |= {position: nodes.find(own) for position, own in by_card.items()}
        self.points = np.vstack([self.points, _placed(table[:, 1:], scope.placement)])

    def _add_elements(self, card: Card, nodes: Numbering) -> Array:
        """The labels of the elements that were kept."""
        name = card.name("type").upper()
        kind = elements.known_kind(name)
        if re.fullmatch(r"V?U\d+", name):
            if name not in self._user_nodes:
                raise card.error(f"no *User Element defines the type {name}")
            kind = elements.Kind(None, self._user_nodes[name])
        if kind is None and elements.UNSUPPORTED.match(name):
            raise card.error(f"elements of type {name} are not supported")
        if kind and card.lines and name not in self._not_solid:
            if "offset" in card.options:
                raise card.error("offset= is not supported: list all nodes of each element")
            table = _element_table(card, kind)
            connected = nodes.start + renumber(nodes.labels, table[:, 1:])
            shape = kind.shape or elements.shape_of_user_elements(self.points, connected)
            if shape and not self._is_placeholder(kind, connected):
                self.blocks.append(elements.block_of(shape, connected))
                self.types.append(name)
                return np.asarray(table[:, 0])
        self.left_out[name] += len(card.lines)
        self.left_out_cards.append(card)
        return np.empty(0, dtype=np.int64)

    def _is_placeholder(self, kind: elements.Kind, connected: Array) -> bool:
        """A lone standard element after user elements, which only makes Abaqus allow their dofs."""
        follows_user_elements = any(name in self._user_nodes for name in self.types)
        if not (follows_user_elements and kind.shape and len(connected) == 1):
            return False
        return not any(np.isin(connected, block.nodes).any() for block in self.blocks)


def _beside_solids(cards: list[Card]) -> set[str]:
    """The types that carry no stress, unless no other element could be the body."""
    names = {card.name("type").upper() for card in cards if card.keyword == "element"}
    others = set(filter(elements.NOT_SOLID.match, names))
    kinds = map(elements.known_kind, names - others)
    has_solid = any(kind and kind.shape != "interval" for kind in kinds)
    has_user_elements = any(card.keyword == "userelement" for card in cards)
    return others if has_solid or has_user_elements else set()


def _element_table(card: Card, kind: elements.Kind) -> Array:
    """A row of label and nodes for each element, which starts on a new line."""
    rows: list[list[str]] = []
    is_open = False
    for line in card.lines:
        words = line.replace(",", " ").split()
        if is_open:
            rows[-1] += words
        else:
            rows.append(words)
        # The nodes in the faces of a 27-node brick are optional.
        has_ended = kind.nodes == 27 and len(rows[-1]) > 21 and not line.endswith(",")
        is_open = len(rows[-1]) <= kind.nodes and not has_ended
    if is_open:
        raise card.error(f"an element does not have {kind.nodes} nodes; is the file truncated?")
    # A beam may name a further node, which orients its section.
    most = kind.nodes + (kind.shape == "interval")
    if long := next((row for row in rows if len(row) > 1 + most), None):
        raise card.error(f"element {long[0]} does not have {kind.nodes} nodes")
    rows = [[*row, *["0"] * (kind.nodes + 1 - len(row))][: kind.nodes + 1] for row in rows]
    try:
        table = np.array(rows, dtype=np.int64)
    except ValueError:
        table = np.array([[*map(card.number, row)] for row in rows]).astype(np.int64)
    return table[:, :21] if kind.nodes == 27 and not table.all() else table


def _node_table(card: Card, system: Card | None) -> Array:
    """A row of label, x, y, z for each node."""
    rows = [row[0].split() if len(row) == 1 else row for row in card.rows()]
    table = np.array([[*map(card.number, row[:4]), 0, 0, 0][:4] for row in rows]).reshape(-1, 4)
    coordinates = card.options.get("system", "R").upper()
    if coordinates == "C":
        radius, angle = table[:, 1].copy(), np.radians(table[:, 2])
        table[:, 1], table[:, 2] = radius * np.cos(angle), radius * np.sin(angle)
    elif coordinates != "R":
        raise card.error(f"system={coordinates} is not supported: write plain coordinates")
    if system and system.lines:
        table[:, 1:] = _in_global_axes(table[:, 1:], system)
    return table


def _in_global_axes(points: Array, system: Card) -> Array:
    first, *second = ([*map(system.number, row)] for row in system.rows())
    origin = np.array([*first, 0, 0][:3])
    if len(first) <= 3:
        return np.asarray(origin + points)
    x = np.array([*first[3:], 0, 0][:3]) - origin
    z = np.cross(x, np.array([*second[0], 0, 0][:3]) - origin) if second else np.array([0, 0, 1.0])
    y = np.cross(z, x)
    axes = np.array([np.cross(y, z), y, z])
    return np.asarray(origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)))


def _placed(points: Array, instance: Card | None) -> Array:
    """The points after the instance's translation and rotation."""
    if instance is None or not len(points):
        return points
    for row in instance.rows():
        numbers = np.array([*map(instance.number, row)])
        if len(numbers) <= 3:
            points = points + np.pad(numbers, (0, 3 - len(numbers)))
        elif len(numbers) != 7:
            raise instance.error("a rotation needs two points and an angle")
        elif numbers[6]:
            from scipy.spatial.transform import Rotation

            start, axis = numbers[:3], numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * numbers[6], degrees=True)
            points = start + turn.apply(points - start)
    return points
