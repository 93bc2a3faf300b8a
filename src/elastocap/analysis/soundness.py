"""End a run before a state that solves the equations, but that no real body could take."""

from elastocap.analysis.adapting.criticals import UNKNOWN_ERROR, critical_finding
from elastocap.analysis.collapse import closing_on_axis
from elastocap.analysis.discretisation import Discretisation, Place
from elastocap.analysis.revising import Reviser, Revision
from elastocap.analysis.workshop import Workshop
from elastocap.base import checks
from elastocap.base.errors import SolverError
from elastocap.discrete.inversion import inversion_of
from elastocap.discrete.overlap import OverlapSearch
from elastocap.model.pressures import dilatation_share
from elastocap.solvers.continuation.critical import Critical

# A mode with a greater share of local volume change may owe its softness to the mesh.
SUSPECT_DILATATION = 0.1
# Inverted cells may hold this share of the body's squared strain. Cells with less are those at a
# singular point, and add little to the ordinary error of the mesh.
MOST_INVERTED = 0.1


class SoundStates(Reviser):
    """This refuses a state that overlaps itself, is unbalanced, or has large inverted cells."""

    def __init__(self, workshop: Workshop) -> None:
        self._workshop = workshop
        self._overlaps: dict[Discretisation, OverlapSearch] = {}

    def keep_only(self, *needed: Discretisation) -> None:
        self._overlaps = {on: search for on, search in self._overlaps.items() if on in needed}

    def of_state(self, place: Place) -> Revision:
        place.load()
        self._refuse_overlap(place)
        if place.on.model.balance.moves_body(in_equilibrium=True):
            raise SolverError(
                f"at {place.describe()} the loads would turn or move the deformed body, and no "
                "support holds it that way: add one, or balance the loads"
            )
        if (inversion := inversion_of(place.on.system.state)) is None:
            return Revision.to(place)
        where = checks.position(inversion.position)
        # Under a sharp tip the inverted cells hold a greater share. There the count of cells in
        # contact decides instead.
        if inversion.share > MOST_INVERTED and place.on.system.is_smooth:
            raise SolverError(
                f"the cell near {where} turns inside out at {place.describe()}, and such cells "
                f"hold {inversion.share:.0%} of the strain: refine there, or give a tolerance"
            )
        reason = f"the strain is singular near {where}, so J and the stress there are not numbers"
        entries = {"inverted_cells": inversion.cell_count, "withheld": {"fields": reason}}
        return Revision.to(place, entries)

    def of_critical(self, place: Place, critical: Critical) -> Revision:
        place.load()
        self._refuse_overlap(place)
        if self._is_suspect(place, critical) and not self._holds_at_next_degree(place, critical):
            raise SolverError(
                f"the {critical.kind} at {place.describe()} is the mesh's: its mode changes the "
                "volume within cells that hold it only in the mean, and the next degree has no "
                "such point nearby. Use shorter cells, or a tolerance"
            )
        place.load()
        return Revision.to(place)

    @staticmethod
    def _is_suspect(place: Place, critical: Critical) -> bool:
        """Return whether a critical mode may owe its softness to coarse mixed cells."""
        system = place.on.system
        is_own = critical.family is None and critical.cell is None
        if not (is_own and system.is_smooth) or critical.is_first_touch or place.branch.adapts:
            return False
        return dilatation_share(system, critical.modes[0]) > SUSPECT_DILATATION

    def _holds_at_next_degree(self, place: Place, critical: Critical) -> bool:
        richer = self._workshop.enriched(place.on)
        finding = critical_finding(place, critical, richer)
        self._workshop.free([richer])
        return finding.relative < UNKNOWN_ERROR

    def _refuse_overlap(self, place: Place) -> None:
        on = place.on
        if on not in self._overlaps:
            self._overlaps[on] = OverlapSearch(on.system.state, on.variant.walls)
        if (overlap := self._overlaps[on]()) is None:
            return
        closing = closing_on_axis(on.system.state)
        where = f"({closing})" if closing else f"near {checks.position(overlap.where)}"
        raise SolverError(
            f"the body passes through {overlap.what} {where} at {place.describe()}, and "
            "self-contact is not modelled"
        )
