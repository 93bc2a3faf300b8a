"""Decide from an indenter's reports whether the cells of one state resolve its contact."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from elastocap.forms.contact import BULK_HARDNESS, PRESSING
from elastocap.forms.declarations import Unresolved

# With fewer cells along each direction of a contact, its force may be off by over 3%.
FEWEST_CELLS = 3
# That is so unless the cells beneath it yield by less than this share of the depth.
NOTICEABLE_DENT = 0.02
# A force may be off by 3% at these shares: the overlap per displacement, a punch's contact
# beyond its radius, and the tension of a long-ranged adhesion per force.
NOTICEABLE_PENETRATION = 0.03
NOTICEABLE_WIDENING = 0.05
NOTICEABLE_ADHESION = 0.03
# Adhesion is long-ranged if the area under its tension exceeds this share of the area in contact.
WIDEST_COHESIVE_ZONE = 0.15
# The range of adhesion within the contact may be this much longer than at its edge.
UNEVEN_RANGE = 1.2

type Values = Mapping[str, float]


class Setting(NamedTuple):
    """What the checks need to know of an indenter besides its reports.

    Attributes:
        dim: The dimension of the mesh.
        least_cell_size: The size of the smallest facet that it may touch.
        is_driven_by_force: Whether its force is given, so that its depth is the result.
        touches_along_line: Whether it is a cylinder in 3D, whose contact is long and narrow.
        face_radius: The radius of a punch whose edge was rounded without the user asking.
    """

    dim: int
    least_cell_size: float
    is_driven_by_force: bool
    touches_along_line: bool
    face_radius: float | None


def unresolved_contact(values: Values, setting: Setting) -> Unresolved | None:
    """Return what the cells miss, given the coefficients, reports and "max_displacement"."""
    presses = values["penetration"] > PRESSING * setting.least_cell_size or values["tip_overlap"]
    if not (presses or values["force"] < 0):
        return None
    has_few_cells = bool(presses) and _has_few_cells(values, setting)
    reason: str | None
    if has_few_cells:
        reason = f"touches only {values['contact_cells']:.2g} cells: refine the mesh under it"
    else:
        reason = _overlap(values, setting) or _adhesion(values)
    if not reason:
        return None
    if has_few_cells and _bends_as_a_whole(values):
        return Unresolved(reason, ("contact_radius", "contact_area"))
    result = "depth" if setting.is_driven_by_force else "force"
    # An indenter that slips between the quadrature points misses a force of unknown size.
    force = abs(values["force"]) or math.inf
    return Unresolved(
        reason,
        (result, "contact_radius", "contact_area"),
        force,
        is_force_given=setting.is_driven_by_force,
        is_too_small=has_few_cells and not values["adhesion"],
    )


def _has_few_cells(values: Values, setting: Setting) -> bool:
    """A contact that covers a whole face has no edge, and then any number of cells will do."""
    cells = values["contact_cells"]
    if not cells:
        return True
    if not values["edge_cells"]:
        return False
    if setting.touches_along_line:
        cell_size = math.sqrt(values["contact_area"] / cells)
        return 2 * values["contact_radius"] < FEWEST_CELLS * cell_size
    return bool(cells < FEWEST_CELLS ** (setting.dim - 1))


def _bends_as_a_whole(values: Values) -> bool:
    """Tell whether the dent is a small part of the depth, as on a beam or a thin shell.

    The force is then right however few cells touch. The contact is harder than those cells by a
    known factor, so the penetration tells how much they yield.
    """
    if values["adhesion"] or not values["contact_cells"]:
        return False
    dent = BULK_HARDNESS * values["penetration"] + values["tip_overlap"]
    return dent < NOTICEABLE_DENT * min(values["depth"], values["max_displacement"])


def _overlap(values: Values, setting: Setting) -> str | None:
    # A body that swells against an indenter hardly moves, and is pressed in by the depth.
    motion = max(1e-300, values["max_displacement"], abs(values["depth"]))
    overlap = values["penetration"] / motion
    if overlap > NOTICEABLE_PENETRATION:
        return f"sinks in by {overlap:.0%} of the displacement: refine the mesh under it"
    widening = values["overhang"] / setting.face_radius if setting.face_radius else 0.0
    if widening > NOTICEABLE_WIDENING:
        return (
            f"touches {widening:.0%} beyond its radius, on its rounded edge: give its true "
            "edge_radius, or refine the mesh there"
        )
    return None


def _adhesion(values: Values) -> str | None:
    if not values["adhesion"]:
        return None
    area, reach = values["cohesive_area"], values["edge_range"]
    tension = values["adhesion"] / reach * area if reach else abs(min(values["force"], 0.0))
    is_long_ranged = area > WIDEST_COHESIVE_ZONE * values["contact_area"]
    is_noticeable = tension > NOTICEABLE_ADHESION * abs(values["force"])
    if (is_long_ranged and is_noticeable) or not values["contact_area"]:
        return (
            "has an adhesion whose range is not short beside the contact: the range shrinks with "
            "the cells at the contact's edge, down to W/μ"
        )
    if values["force"] < 0 and values["range"] > UNEVEN_RANGE * reach > 0:
        return "peels towards larger cells, which hold it back: make the cells under it equal"
    return None
