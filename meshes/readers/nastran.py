"""This module reads a mesh from Nastran bulk data. Property numbers become tags.

It uses neither gmsh nor meshio, because neither reads what the other writes, and both ignore a
grid's coordinate system.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode
from elastocap.meshes.cells import VERTICAL_EDGES_FIRST, Array
from elastocap.meshes.readers import nastran_cards
from elastocap.meshes.readers.attachments import ADVICE, is_attached
from elastocap.meshes.readers.nastran_cards import integer, real
from elastocap.meshes.source import Block, Source, renumber

# This gives the shape of each element card, and the numbers of nodes that it may have.
_ELEMENTS = {
    "CTETRA": ("tetrahedron", [4, 10]),
    "CHEXA": ("hexahedron", [8, 20]),
    "CPENTA": ("prism", [6, 15]),
    "CPYRAM": ("pyramid", [5, 13]),
    "CPYRA": ("pyramid", [5, 13]),
    "CTRIAX": ("triangle", [3, 6]),
    "CTRIA6": ("triangle", [3, 6]),
    "CQUAD8": ("quadrilateral", [4, 8]),
}
_ELEMENTS |= dict.fromkeys(["CTRIA3", "CTRIAR", "CTRAX3", "CPLSTN3", "CPLSTS3"], ("triangle", [3]))
_ELEMENTS |= dict.fromkeys(["CTRIAX6", "CTRAX6", "CPLSTN6", "CPLSTS6"], ("triangle", [3, 6]))
_ELEMENTS |= dict.fromkeys(["CQUAD4", "CQUADR", "CQUADX4"], ("quadrilateral", [4]))
_ELEMENTS |= dict.fromkeys(["CPLSTN4", "CPLSTS4"], ("quadrilateral", [4]))
_ELEMENTS |= dict.fromkeys(["CQUADX8", "CPLSTN8", "CPLSTS8"], ("quadrilateral", [4, 8]))
_ELEMENTS |= dict.fromkeys(["CQUAD", "CQUAD9", "CQUADX"], ("quadrilateral", [4, 8, 9]))
_ELEMENTS |= dict.fromkeys(["CBAR", "CBEAM", "CROD"], ("interval", [2]))
# CTRIAX6 lists its nodes once around the triangle, with corners and midside nodes in turn.
_CORNERS_FIRST = [0, 2, 4, 1, 3, 5]
# Masses, loads, sets, and cards for heat, sound or aerodynamics do not change the body at rest.
_LEFT_OUT = re.compile(
    r"CONM\d|CMASS\d|CAERO\d|CHBDY\w|CONVM?|CREEP|CSET1?|CLOAD|CAABSF|CHAC(AB|BR)|CAXIF\d|"
    r"CFLUID\d|CSSCHD|CAMPBLL|CONTPRM|BSURFS?|SET[13]?|SURF|DVGRID"
)
# All other elements are refused, as are rigid ones, constraints, glue, contact, and cards that
# move grids.
_CHANGING_THE_BODY = re.compile(
    r"C(?!ORD|END)[A-Z]\w+|R(BE\d|BAR|ROD|SPLINE|TRPLT|JOINT|SSCON)\w*|MPC\w*|GENEL|TIE|"
    r"B(GSET|GADD|CTSET|CTADD|CTABL[E1]|CONECT|CONP|CONTACT)|SE(LOC|MPLN)|IMPGEOM"
)
# These properties give bars, beams and shells a stiffness. Without one they only mark regions.
_SECTIONS = ("PBAR", "PBARL", "PBEAM", "PBEAML", "PBCOMP", "PROD", "PSHELL", "PCOMP", "PCOMPG")
_GENERATORS = ("CGEN", "EGRID", "GRIDG", "INSTNCE", "RELOC")
# This is the index of the field of a PSOLID that can declare it a fluid.
_PSOLID_FUNCTION_FIELD = 6

type Cards = dict[str, list[list[str]]]


def read(path: Path) -> Source:
    """Read the grids and elements of a Nastran file, and note the cards that are left out."""
    cards = _cards_by_name(path)
    labels, points = _grids(cards)
    source = Source(points, [])
    source.notes += _remove_fluids(cards)
    tagged = [part for name in _ELEMENTS for part in _blocks(name, cards[name], labels)]
    source.blocks = [block for block, _ in tagged]
    source.add_tags(tagged, {})
    _check_connections(cards, source, tagged)
    if left_out := [name for name in cards if name not in _ELEMENTS and _LEFT_OUT.fullmatch(name)]:
        source.notes.append(f"left out of the deck: the {', '.join(left_out)} cards")
    if "ENDDATA" not in cards:
        if not decode(path.read_bytes()).endswith("\n"):
            raise InputError("it stops within a line and has no ENDDATA; is it truncated?")
        source.notes.append("the deck has no ENDDATA: check that the body is whole")
    return source


def _check_connections(cards: Cards, source: Source, tagged: list[tuple[Block, Array]]) -> None:
    """Raise an error if the deck has a card that cannot be left out without changing the body."""
    for name in cards:
        if (
            name not in _ELEMENTS
            and _CHANGING_THE_BODY.fullmatch(name)
            and not _LEFT_OUT.fullmatch(name)
        ):
            raise InputError(
                f"the card {name} connects or moves grids, which is not supported: {ADVICE}"
            )
    sections = [integer(fields[0]) for name in _SECTIONS for fields in cards.get(name, [])]
    for block, tags in tagged:
        stiff = replace(block, nodes=block.nodes[np.isin(tags, sections)])
        if block.dim < source.dim and is_attached(source, stiff):
            raise InputError(
                f"a bar, beam or shell is attached to the body, which is not supported: {ADVICE}"
            )


def _cards_by_name(path: Path) -> Cards:
    """Return the fields of all cards in a file, grouped by the name of the card."""
    cards: Cards = defaultdict(list)
    section, sections_with_grids = "BEGIN BULK", []
    for name, *fields in nastran_cards.cards(path):
        first, *rest = name.split()
        if name in _GENERATORS:
            raise InputError(f"its {name} cards are not supported: write plain grids and elements")
        if rest and first.rstrip("*") in ("GRID", *_ELEMENTS):
            raise InputError(f"the card {name!r} has neither commas nor fields of 8 columns")
        if name == "BEGIN":
            section = fields[0]
        elif name == "GRID" and section not in sections_with_grids:
            sections_with_grids.append(section)
        cards[name].append(fields)
    if len(sections_with_grids) > 1:
        raise InputError(
            f"it has grids under both {sections_with_grids[0]} and {sections_with_grids[1]}, "
            "each with numbers of its own: export the body as one bulk section, without "
            "superelements"
        )
    return cards


def _grids(cards: Cards) -> tuple[Array, Array]:
    """Return the labels and the coordinates of the GRID cards."""
    if not cards["GRID"]:
        raise InputError("it has no GRID cards")
    if any(integer(fields[1]) for fields in cards["GRID"] + cards["GRDSET"]):
        raise InputError("its grids are in a local coordinate system: export them in the basic one")
    labels = np.array([integer(fields[0]) for fields in cards["GRID"]])
    points = np.array([[*map(real, fields[2:5])] for fields in cards["GRID"]])
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    if (differs := (points != points[first[inverse]]).any(axis=1)).any():
        raise InputError(f"GRID {labels[differs][0]} has two places")
    return labels, points


def _remove_fluids(cards: Cards) -> list[str]:
    """Remove the elements whose PSOLID is a fluid from `cards`, and return notes on them."""
    fluids = {
        integer(fields[0])
        for fields in cards["PSOLID"]
        if len(fields) > _PSOLID_FUNCTION_FIELD and "FLUID" in fields[_PSOLID_FUNCTION_FIELD]
    }
    for name in _ELEMENTS if fluids else []:
        cards[name] = [fields for fields in cards[name] if integer(fields[1]) not in fluids]
    return [f"left out of the deck: the fluid of PSOLID {tag}" for tag in sorted(fluids)]


def _blocks(name: str, cards: list[list[str]], labels: Array) -> Iterator[tuple[Block, Array]]:
    """Yield a block and its property numbers for each node count among the cards of one name."""
    shape, counts = _ELEMENTS[name]
    by_count: dict[int, list[list[int]]] = defaultdict(list)
    for fields in cards:
        nodes = [integer(word) for word in fields[2 : 2 + counts[-1]]]
        if name == "CTRIAX6":
            nodes = [nodes[index] for index in _CORNERS_FIRST]
        count = sum(map(bool, nodes))
        if len(nodes) < counts[0] or not all(nodes[: counts[0]]):
            raise InputError(f"{name} {fields[0]} lacks some of its nodes; is the file truncated?")
        if count not in counts or not all(nodes[:count]):
            raise InputError(
                f"{name} {fields[0]} has only some of its midside nodes: give all or none, "
                "unless the file is truncated"
            )
        by_count[count].append([integer(fields[1]), *nodes[:count]])
    for rows in by_count.values():
        table = np.array(rows)
        connectivity = renumber(labels, table[:, 1:])
        yield Block.in_vtk_order(shape, connectivity, VERTICAL_EDGES_FIRST.get(shape)), table[:, 0]
