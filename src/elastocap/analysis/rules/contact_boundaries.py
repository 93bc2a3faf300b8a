"""This module ends a stability boundary where its discretisation no longer suits the contact."""

from elastocap.analysis.rule import Rule
from elastocap.analysis.rules.sticking import APPROACH, LINE_RANGE, PENETRATION
from elastocap.base import checks
from elastocap.solutions.discretisation import Discretisation
from elastocap.solutions.reliability import unreliable
from elastocap.solvers.state import State


class SoundContactBoundaries(Rule):
    """This rule objects to a point with contact whose critical value a ramp would not report."""

    def objection_to(self, discretisation: Discretisation, state: State) -> str | None:
        system, variant = discretisation.system, discretisation.variant
        if system.is_smooth and not variant.stand_ins:
            return None
        state.load()
        if overlap := discretisation.overlap_search():
            return f"the body passes through {overlap.what} near {checks.position(overlap.where)}"
        if reason := _objection_to_adhesion(discretisation):
            return reason
        # The column "value" is the critical value in the record of a critical point.
        return unreliable(discretisation, discretisation.measurer() | {"value": None}).get("value")


def _objection_to_adhesion(discretisation: Discretisation) -> str | None:
    """Return why the loaded state needs another model of an adhesive contact, if it does."""
    loaded = discretisation.system.loaded
    for name, keys in discretisation.variant.stand_ins.items():
        reports = discretisation.model.reports()[name]
        if keys == APPROACH and reports["contact_cells"]:
            return f"{name} touches the body and would adhere: start another stage in contact"
        if "line" in keys:
            if reports["penetration"] > PENETRATION * loaded.largest(loaded.displacement()):
                return f"the body touches {name} outside its contact line"
            (radius,) = loaded.material_map.line_coordinates()
            (radius_in_mesh,) = loaded.material_map.line_coordinates({})
            if not LINE_RANGE[0] < radius / radius_in_mesh < LINE_RANGE[1]:
                return f"the contact line of {name} distorts the cells: start another stage there"
    return None
