"""This module refuses the constraints, contacts and elements that would change the body.

Only the cells of the body are solved, so to ignore such a card would be to solve a different body.
Cards that concern no node of the body, such as those of a rigid indenter, are left out like the
deck's loads.
"""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.readers.abaqus import elements, keywords
from elastocap.meshes.readers.abaqus.assembly import Assembly, Scope
from elastocap.meshes.readers.abaqus.cards import Card
from elastocap.meshes.readers.abaqus.sets import Sets
from elastocap.meshes.readers.abaqus.ties import is_tie
from elastocap.meshes.readers.attachments import ADVICE, body_nodes, is_attached
from elastocap.meshes.source import Source

# Masses, and elements that only bound a fluid or carry heat, put no force on the body at rest.
_WITHOUT_STIFFNESS = re.compile(r"MASS|ROTARYI|HEATCAP|F[23]D\d|FAX2|FLINK|ASI|DC|DS")


class Connections:
    """Connections checks whether a card connects nodes of the body in an unsupported way.

    In `source` the tied nodes are already merged. `numbers` gives the index in `source` of each
    node of the assembly.
    """

    def __init__(self, source: Source, numbers: Array, assembly: Assembly, sets: Sets) -> None:
        self._source, self._numbers, self._assembly, self._sets = source, numbers, assembly, sets
        self._is_in_body = body_nodes(source)[numbers]

    def check(self, scope: Scope, card: Card) -> None:
        """Raise an error if leaving the card out would change the body."""
        keyword = card.keyword
        if keyword == "modelchange" and card.options.get("type", "").lower().startswith("contact"):
            return
        if keyword in keywords.CHANGING_THE_BODY:
            effect = keywords.CHANGING_THE_BODY[keyword]
            raise card.error(f"it {effect}, which is not supported: {ADVICE}")
        if keyword in keywords.CONSTRAINTS and self._constrains_body(scope, card):
            raise card.error(f"it constrains nodes of the body, which is not supported: {ADVICE}")
        if self._is_contact_within_body(scope, card):
            raise card.error(
                "contact between parts of the body is not supported: join them by a *Tie, or "
                "delete the contact if they never press on each other"
            )
        if keyword == "element" and self._has_left_out_elements_on_body(scope, card):
            kind = card.required_option("type").upper()
            raise card.error(
                f"its {kind} elements act on the body, and are not supported: {ADVICE}"
            )
        if keyword.endswith("section") and self._stiffens_body(scope, card):
            raise card.error(
                f"beams, bars or shells that are attached to the body are not supported: {ADVICE}"
            )

    def _in_body(self, nodes: Array) -> bool:
        """Return whether any of these nodes of the assembly belongs to a cell of the body."""
        return bool(self._is_in_body[nodes].any())

    def _surface_in_body(self, scope: Scope, name: str, card: Card) -> bool:
        """Return whether the named surface has a node that belongs to the body."""
        members = self._sets.surface(scope, name, card)
        if isinstance(members, set):
            members = np.array([node for face in members for node in face], dtype=int)
        return members is not None and self._in_body(members)

    def _constrains_body(self, scope: Scope, card: Card) -> bool:
        """Return whether a constraint card names, or may name, a node of the body."""
        rows, options = card.rows(), card.options
        if "input" in options:  # The nodes are listed in another file, and may be in the body.
            return True
        if card.keyword == "coupling":
            return self._surface_in_body(scope, card.required_option("surface"), card)
        if card.keyword == "rigidbody":
            words = [options[key] for key in options if key.startswith(("ref", "pin", "tie"))]
            rigid = self._assembly.select_elements(
                self._sets.elements(scope, options.get("elset", ""), card)
            )
            if any(self._in_body(block.nodes) for block in rigid):
                return True
        elif card.keyword == "equation":  # Each term is a node, a component and a factor.
            words = [word for row in rows if len(row) > 1 for word in row[::3]]
        elif card.keyword == "mpc":
            words = [word for row in rows for word in row[1:]]
        else:
            words = [row[0] for row in rows]
        return self._in_body(self._sets.nodes(scope, words, card))

    def _is_contact_within_body(self, scope: Scope, card: Card) -> bool:
        """Return whether a card defines contact between different parts of the body.

        Contact of a connected body with itself does not count. The solver checks anyway that the
        body does not overlap itself.
        """
        if card.keyword == "contact":
            return self._piece_count() > 1
        if card.keyword != "contactpair" or is_tie(card):
            return False
        for row in card.rows():
            names = {name.lower() for name in row[:2] if name}
            in_body = all(self._surface_in_body(scope, name, card) for name in names)
            if in_body and (len(names) == 2 or self._piece_count() > 1):
                return True
        return False

    def _piece_count(self) -> int:
        """Return the number of connected components of the body."""
        body = [block.nodes for block in self._source.blocks if block.dim == self._source.dim]
        links = [np.column_stack([nodes[:, 0], column]) for nodes in body for column in nodes.T]
        return len(np.unique(cells.components(np.vstack(links))))

    def _has_left_out_elements_on_body(self, scope: Scope, card: Card) -> bool:
        """Return whether a card puts springs, connectors, cohesive or such elements on the body."""
        kind = card.required_option("type").upper()
        is_harmless = _WITHOUT_STIFFNESS.match(kind) or elements.NOT_SOLID.match(kind)
        if is_harmless or not any(card is other for other in self._assembly.left_out_cards):
            return False
        words = [word for row in card.rows() for word in (row[1:] or row[0].split()[1:])]
        return self._in_body(self._sets.nodes(scope, words, card))

    def _stiffens_body(self, scope: Scope, card: Card) -> bool:
        """Return whether a section belongs to beams, bars or shells that are attached to the body.

        Without a section, elements of a lower dimension than the body only mark regions.
        """
        with suppress(InputError):  # The deck's materials need not be complete.
            members = self._sets.elements(scope, card.options.get("elset", ""), card)
            return any(
                is_attached(self._source, replace(block, nodes=self._numbers[block.nodes]))
                for block in self._assembly.select_elements(members)
                if block.dim < self._source.dim
            )
        return False
