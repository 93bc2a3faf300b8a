"""This module decides from an indenter's reports whether the cells resolve its contact."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from elastocap.forms.contact import BULK_PENALTY_FACTOR, LEAST_OVERLAP
from elastocap.forms.declarations import Unresolved

# With fewer cells along each direction of a contact, its force may be off by over 3%.
FEWEST_CELLS = 3
# That does not apply if the cells beneath it yield by less than this fraction of the depth.
NOTICEABLE_DENT = 0.02
# A force may be off by 3% at these ratios: the overlap per displacement, a punch's contact beyond
# its radius per that radius, and the pull of a long-ranged adhesion per force.
NOTICEABLE_PENETRATION = 0.03
NOTICEABLE_WIDENING = 0.05
NOTICEABLE_ADHESION = 0.03
# Adhesion is long-ranged if the area on which it pulls exceeds this fraction of the contact area.
WIDEST_COHESIVE_ZONE = 0.15
# The range of adhesion within the contact may be this much longer than at its edge.
UNEVEN_RANGE = 1.2
# A pull below this fraction of the adhesive tension is the error of a force that vanishes.
LEAST_PULL = 1e-3

_SIZES = ("contact_radius", "contact_area", "stick_radius")

type Values = Mapping[str, float]


class ContactSetup(NamedTuple):
    """This tuple holds what the checks need to know of an indenter besides its reports.

    Attributes:
        dim: The dimension of the mesh.
        least_cell_size: The size of the smallest facet that the indenter may touch.
        is_driven_by_force: Whether the force is given, so that the depth is the result.
        touches_along_line: Whether it is a cylinder in 3D, whose contact is long and narrow.
        face_radius: The radius of a punch whose edge was rounded without the user asking.
    """

    dim: int
    least_cell_size: float
    is_driven_by_force: bool
    touches_along_line: bool
    face_radius: float | None


def unresolved_contact(values: Values, setup: ContactSetup) -> Unresolved | None:
    """Return what the cells of one state fail to resolve, or None if they resolve the contact.

    `values` holds the indenter's coefficients, its reports and "max_displacement".
    """
    presses = values["penetration"] > LEAST_OVERLAP * setup.least_cell_size or values["tip_overlap"]
    if not (presses or values["force"] < 0):
        return None
    has_few_cells = bool(presses) and _has_few_cells(values, setup)
    reason: str | None
    if has_few_cells:
        reason = f"touches only {values['contact_cells']:.2g} cells: refine the mesh under it"
    else:
        reason = _overlap_reason(values, setup) or _adhesion_reason(values)
    if not reason:
        return None
    if has_few_cells and _bends_as_a_whole(values):
        return Unresolved(reason, _SIZES)
    result = "depth" if setup.is_driven_by_force else "force"
    # An indenter that slips between the quadrature points misses a force of unknown size.
    force = abs(values["force"]) or math.inf
    return Unresolved(
        reason,
        (result, "shear_force", *_SIZES),
        force,
        is_force_given=setup.is_driven_by_force,
        is_too_small=has_few_cells and not values["adhesion"],
    )


def _has_few_cells(values: Values, setup: ContactSetup) -> bool:
    """Tell whether the contact covers too few cells to give the force.

    A contact that covers a whole face has no edge, and then any number of cells will do.
    """
    cells = values["contact_cells"]
    if not cells:
        return True
    if not values["edge_cells"]:
        return False
    if setup.touches_along_line:
        cell_size = math.sqrt(values["contact_area"] / cells)
        return 2 * values["contact_radius"] < FEWEST_CELLS * cell_size
    return bool(cells < FEWEST_CELLS ** (setup.dim - 1))


def _bends_as_a_whole(values: Values) -> bool:
    """Tell whether the dent is a small part of the depth, as on a beam or a thin shell.

    The force is then right however few cells touch. The contact is stiffer than those cells by a
    known factor, so the penetration tells how much they yield.
    """
    if values["adhesion"] or not values["contact_cells"]:
        return False
    dent = BULK_PENALTY_FACTOR * values["penetration"] + values["tip_overlap"]
    return dent < NOTICEABLE_DENT * min(values["depth"], values["max_displacement"])


def _overlap_reason(values: Values, setup: ContactSetup) -> str | None:
    """Return a reason if the body sinks into the indenter, or a punch's edge widens the contact."""
    # A body that swells against an indenter hardly moves, and is pressed in by the depth.
    motion = max(1e-300, values["max_displacement"], abs(values["depth"]))
    overlap = values["penetration"] / motion
    if overlap > NOTICEABLE_PENETRATION:
        return f"sinks in by {overlap:.0%} of the displacement: refine the mesh under it"
    widening = values["overhang"] / setup.face_radius if setup.face_radius else 0.0
    if widening > NOTICEABLE_WIDENING:
        return (
            f"touches {widening:.0%} beyond its radius, on its rounded edge: give its true "
            "edge_radius, or refine the mesh there"
        )
    return None


def _adhesion_reason(values: Values) -> str | None:
    """Return a reason if the range of the adhesion is too long, or too uneven for peeling."""
    if not values["adhesion"]:
        return None
    area, reach = values["cohesive_area"], values["edge_range"]
    tension = values["adhesion"] / reach * area if reach else abs(min(values["force"], 0.0))
    is_long_ranged = area > WIDEST_COHESIVE_ZONE * values["contact_area"]
    is_noticeable = tension > NOTICEABLE_ADHESION * abs(values["force"])
    # If nothing beside an edge is attracted, the range reaches past the whole body.
    is_boundless = (
        values["edge_cells"] and not area and values["range"] > values["max_displacement"]
    )
    if (is_long_ranged and is_noticeable) or is_boundless or not values["contact_area"]:
        return (
            "has an adhesion whose range is not short beside the contact: the range shrinks with "
            "the cells at the contact's edge, down to W/μ"
        )
    if values["force"] < -LEAST_PULL * tension and values["range"] > UNEVEN_RANGE * reach > 0:
        return "peels towards larger cells, which hold it back: make the cells under it equal"
    return None
