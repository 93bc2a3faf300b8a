"""This module collects the nodes and elements of all instances of a deck in one numbering."""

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
    """A Numbering maps the labels in one scope to the indices of the whole assembly.

    `labels` holds the labels that the deck gives to the scope's nodes or elements. The first of
    them has the index `start` in the assembly, and the others follow in order.
    """

    labels: Array
    start: int

    def find(self, labels: Array) -> Array:
        """Return the assembly's indices of the nodes or elements with these labels.

        Unknown labels are ignored. A set may name what does not exist, as Abaqus allows, or an
        element that was left out.
        """
        return self.start + np.flatnonzero(np.isin(self.labels, labels))

    def find_range(self, first: int, last: int, step: int) -> Array:
        """Return the assembly's indices of the labels from `first` to `last`, `step` apart."""
        within = (self.labels >= first) & (self.labels <= last)
        return self.start + np.flatnonzero(within & ((self.labels - first) % step == 0))


@dataclass
class Scope:
    """A Scope holds the cards of one instance, which has its own labels and sets.

    The scope whose `name` is None holds the cards outside all instances. `placement` is the
    *Instance card, which may translate and rotate the nodes. `numberings` has the key "nset" for
    nodes and "elset" for elements. `indices_by_card` maps the position of a card in `cards` to the
    assembly's indices of the nodes or elements that the card defines.
    """

    name: str | None
    cards: list[Card]
    placement: Card | None = None
    numberings: dict[str, Numbering] = field(default_factory=dict)
    indices_by_card: dict[int, Array] = field(default_factory=dict)


class Assembly:
    """An Assembly holds the nodes and the blocks of elements of all scopes that were added.

    `types` gives Abaqus's element type for each block. `left_out` counts, by element type, the data
    lines of the elements that were not kept, and `left_out_cards` lists their cards.
    """

    def __init__(self, cards: list[Card]) -> None:
        self.points = np.empty((0, 3))
        self.blocks: list[Block] = []
        self.types: list[str] = []
        self.left_out: Counter[str] = Counter()
        self.left_out_cards: list[Card] = []
        self._user_nodes = {
            card.required_option("type").upper(): int(card.number(card.required_option("nodes")))
            for card in cards
            if card.keyword == "userelement"
        }
        self._element_count = 0
        self._stress_free = _stress_free_types(cards)

    def add(self, scope: Scope) -> None:
        """Append the nodes and elements of a scope, and record their indices in that scope."""
        self._add_nodes(scope)
        start, labels = self._element_count, [np.empty(0, dtype=np.int64)]
        for position, card in enumerate(scope.cards):
            if card.keyword == "element":
                labels.append(self._add_elements(card, scope.numberings["nset"]))
                scope.indices_by_card[position] = self._element_count + np.arange(len(labels[-1]))
                self._element_count += len(labels[-1])
        scope.numberings["elset"] = Numbering(np.concatenate(labels), start)
        solid_count = sum(len(block.nodes) for block in self.blocks if block.dim == 3)
        check_cell_count(solid_count, "use a coarser mesh")

    def select_elements(self, members: Array) -> list[Block]:
        """Return the blocks of the elements whose indices in the assembly are `members`."""
        is_member = np.zeros(self._element_count, dtype=bool)
        is_member[members] = True
        ends = np.cumsum([len(block.nodes) for block in self.blocks])
        masks = zip(self.blocks, np.split(is_member, ends[:-1]), strict=True)
        return [
            Block(block.shape, block.nodes[mask], block.reference)
            for block, mask in masks
            if mask.any()
        ]

    def _add_nodes(self, scope: Scope) -> None:
        """Append the nodes of a scope, at the positions that its instance gives them.

        A node may be defined twice, but only with the same coordinates.
        """
        tables, system, labels_by_card = [np.empty((0, 4))], None, {}
        for position, card in enumerate(scope.cards):
            if card.keyword == "system":
                system = card
            elif card.keyword == "node":
                tables.append(_node_table(card, system))
                labels_by_card[position] = tables[-1][:, 0]
        table = np.vstack(tables)
        table = table[np.sort(np.unique(table, axis=0, return_index=True)[1])]
        labels = table[:, 0].astype(np.int64)
        unique_labels, counts = np.unique(labels, return_counts=True)
        if (counts > 1).any():
            raise scope.cards[max(labels_by_card)].error(
                f"node {unique_labels[counts > 1][0]} has two places"
            )
        nodes = scope.numberings["nset"] = Numbering(labels, len(self.points))
        scope.indices_by_card |= {
            position: nodes.find(card_labels) for position, card_labels in labels_by_card.items()
        }
        self.points = np.vstack(
            [self.points, _transform_by_instance(table[:, 1:], scope.placement)]
        )

    def _add_elements(self, card: Card, nodes: Numbering) -> Array:
        """Append the elements of an *Element card, and return the labels of those that are kept."""
        type_name = card.required_option("type").upper()
        kind = elements.known_kind(type_name)
        if re.fullmatch(r"V?U\d+", type_name):
            if type_name not in self._user_nodes:
                raise card.error(f"no *User Element defines the type {type_name}")
            kind = elements.Kind(None, self._user_nodes[type_name])
        if kind is None and elements.UNSUPPORTED.match(type_name):
            raise card.error(f"elements of type {type_name} are not supported")
        if kind and card.lines and type_name not in self._stress_free:
            if "offset" in card.options:
                raise card.error("offset= is not supported: list all nodes of each element")
            table = _element_table(card, kind)
            connectivity = nodes.start + renumber(nodes.labels, table[:, 1:])
            shape = kind.shape or elements.shape_of_user_elements(self.points, connectivity)
            if shape and not self._is_placeholder(kind, connectivity):
                self.blocks.append(elements.block_of(shape, connectivity))
                self.types.append(type_name)
                return np.asarray(table[:, 0])
        self.left_out[type_name] += len(card.lines)
        self.left_out_cards.append(card)
        return np.empty(0, dtype=np.int64)

    def _is_placeholder(self, kind: elements.Kind, connectivity: Array) -> bool:
        """Return whether a block is a single, unconnected standard element after user elements.

        Decks include such an element only so that Abaqus allows the user elements' degrees of
        freedom.
        """
        follows_user_elements = any(name in self._user_nodes for name in self.types)
        if not (follows_user_elements and kind.shape and len(connectivity) == 1):
            return False
        return not any(np.isin(connectivity, block.nodes).any() for block in self.blocks)


def _stress_free_types(cards: list[Card]) -> set[str]:
    """Return the element types that are left out because they carry no stress.

    No type is left out if the deck has no other element that could be the body.
    """
    names = {card.required_option("type").upper() for card in cards if card.keyword == "element"}
    stress_free = set(filter(elements.NOT_SOLID.match, names))
    kinds = map(elements.known_kind, names - stress_free)
    has_solid = any(kind and kind.shape != "interval" for kind in kinds)
    has_user_elements = any(card.keyword == "userelement" for card in cards)
    return stress_free if has_solid or has_user_elements else set()


def _element_table(card: Card, kind: elements.Kind) -> Array:
    """Return a table with one row for each element of a card: its label, then its nodes.

    Each element starts on a new line, and may continue over several.
    """
    rows: list[list[str]] = []
    is_incomplete = False
    for line in card.lines:
        words = line.replace(",", " ").split()
        if is_incomplete:
            rows[-1] += words
        else:
            rows.append(words)
        # The nodes in the faces of a 27-node brick are optional.
        has_ended = kind.nodes == 27 and len(rows[-1]) > 21 and not line.endswith(",")
        is_incomplete = len(rows[-1]) <= kind.nodes and not has_ended
    if is_incomplete:
        raise card.error(f"an element does not have {kind.nodes} nodes; is the file truncated?")
    # A beam may name a further node, which orients its section.
    max_nodes = kind.nodes + (kind.shape == "interval")
    if long_row := next((row for row in rows if len(row) > 1 + max_nodes), None):
        raise card.error(f"element {long_row[0]} does not have {kind.nodes} nodes")
    rows = [[*row, *["0"] * (kind.nodes + 1 - len(row))][: kind.nodes + 1] for row in rows]
    try:
        table = np.array(rows, dtype=np.int64)
    except ValueError:
        table = np.array([[*map(card.number, row)] for row in rows]).astype(np.int64)
    return table[:, :21] if kind.nodes == 27 and not table.all() else table


def _node_table(card: Card, system: Card | None) -> Array:
    """Return a table with one row for each node of a card: its label, then x, y and z.

    `system` is the latest *System card, which defines the local axes of the coordinates.
    """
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
    """Transform points from the local axes of a *System card to the global axes."""
    first, *second = ([*map(system.number, row)] for row in system.rows())
    origin = np.array([*first, 0, 0][:3])
    if len(first) <= 3:
        return np.asarray(origin + points)
    x = np.array([*first[3:], 0, 0][:3]) - origin
    z = np.cross(x, np.array([*second[0], 0, 0][:3]) - origin) if second else np.array([0, 0, 1.0])
    y = np.cross(z, x)
    axes = np.array([np.cross(y, z), y, z])
    return np.asarray(origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)))


def _transform_by_instance(points: Array, instance: Card | None) -> Array:
    """Return the points after the translation and rotation that an *Instance card gives."""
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

            axis_origin, axis = numbers[:3], numbers[3:6] - numbers[:3]
            rotation = Rotation.from_rotvec(axis / np.linalg.norm(axis) * numbers[6], degrees=True)
            points = axis_origin + rotation.apply(points - axis_origin)
    return points
