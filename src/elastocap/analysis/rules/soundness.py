"""This module ends a run before a state that solves the equations, but that no body could take.

It also refuses critical points that only the mesh has. Mixed cells keep their volume only on
average. If over a tenth of a critical mode's strain changes the volume, the critical point is
sought again at the next degree, and the run fails unless it is found nearby.
"""

from elastocap.accuracy.estimation.critical_points import UNKNOWN_ERROR, critical_value_error
from elastocap.analysis.pool import DiscretisationPool
from elastocap.analysis.rule import Accept, Rule, Verdict
from elastocap.base import checks
from elastocap.base.errors import SolverError
from elastocap.discrete.assembly.inversion import inversion_of
from elastocap.model.pressures import volumetric_fraction
from elastocap.solutions.collapse import closing_on_axis
from elastocap.solutions.discretisation import Solution
from elastocap.solvers.continuation.critical_points.critical import Critical

# A mode with a greater share of local volume change may owe its softness to the mesh.
SUSPECT_DILATATION = 0.1
# Inverted cells may hold this share of the body's squared strain. Cells with less are those at a
# singular point, and add little to the ordinary error of the mesh.
MOST_INVERTED = 0.1


class SoundStates(Rule):
    """This rule refuses states that overlap, are unbalanced, or have large inverted cells."""

    def __init__(self, pool: DiscretisationPool) -> None:
        self._pool = pool

    def judge_state(self, solution: Solution) -> Verdict:
        """Accept a state, or raise an error if no real body could take it.

        A state is refused if the body overlaps itself, if the loads would move it rigidly, or if
        inverted cells hold too much of the strain. If they hold less, or a sharp tip is in contact,
        the state is accepted with a note that withholds J and the stress.
        """
        solution.load()
        self._refuse_overlap(solution)
        _refuse_distant_images(solution)
        balance = solution.discretisation.model.balance
        # Where contact may hold the body, Newton's method has checked this.
        if not solution.system.rests_on_contact and balance.moves_body(in_equilibrium=True):
            raise SolverError(
                f"at {solution.describe()} the loads would turn or move the deformed body, and no "
                "support holds it that way: add one, or balance the loads"
            )
        if (inversion := inversion_of(solution.system.loaded)) is None:
            return Accept(solution)
        where = checks.position(inversion.position)
        # Under a sharp tip the inverted cells hold a greater share. There the count of cells in
        # contact decides instead.
        if inversion.share > MOST_INVERTED and not solution.system.has_sharp_contact:
            raise SolverError(
                f"the cell near {where} turns inside out at {solution.describe()}, and such cells "
                f"hold {inversion.share:.0%} of the strain: refine there, or give a tolerance"
            )
        reason = f"the strain is singular near {where}, so J and the stress there are not numbers"
        entries = {"inverted_cells": inversion.cell_count, "withheld": {"fields": reason}}
        return Accept(solution, entries)

    def judge_critical_point(self, solution: Solution, critical: Critical) -> Verdict:
        solution.load()
        self._refuse_overlap(solution)
        if self._is_suspect(solution, critical) and not self._holds_at_next_degree(
            solution, critical
        ):
            raise SolverError(
                f"the {critical.kind} at {solution.describe()} is the mesh's: its mode changes the "
                "volume within cells that hold it only in the mean, and the next degree has no "
                "such point nearby. Use shorter cells, or a tolerance"
            )
        solution.load()
        return Accept(solution)

    def judge_snap(self, solution: Solution, uncertainty: float) -> Accept:
        solution.load()
        self._refuse_overlap(solution)
        return Accept(solution)

    @staticmethod
    def _is_suspect(solution: Solution, critical: Critical) -> bool:
        """Return whether a critical mode may owe its softness to coarse mixed cells."""
        system = solution.system
        is_global_mode = critical.family is None and critical.cell is None
        is_smooth = solution.branch.corrector.has_continuous_eigenvalues
        if not (is_global_mode and is_smooth) or solution.branch.adapts:
            return False
        return volumetric_fraction(system, critical.modes[0]) > SUSPECT_DILATATION

    def _holds_at_next_degree(self, solution: Solution, critical: Critical) -> bool:
        """Tell whether the next degree has the same critical point nearby."""
        richer = self._pool.enriched(solution.discretisation)
        estimate = critical_value_error(solution, critical, richer)
        self._pool.free([richer])
        return estimate.relative < UNKNOWN_ERROR

    def _refuse_overlap(self, solution: Solution) -> None:
        """Raise an error if the loaded state passes through itself or through a wall."""
        discretisation = solution.discretisation
        if (overlap := discretisation.overlap_search()) is None:
            return
        closing = closing_on_axis(discretisation.system.loaded)
        where = f"({closing})" if closing else f"near {checks.position(overlap.where)}"
        cause = "the cells are too coarse for the contact there"
        if discretisation.system.loaded.material_map.unknowns:
            cause = "soft surfaces cannot touch in a model with a free contact line"
        raise SolverError(
            f"the body passes through {overlap.what} {where} at {solution.describe()}: {cause}"
        )


def _refuse_distant_images(solution: Solution) -> None:
    """Raise an error if periodic bodies have slid beyond the next cell."""
    system = solution.system
    if system.contact is None or system.layout.nodes.mesh.piece_count == 1:
        return
    surface = system.contact.surface
    if surface.periods_spanned(surface.deformation(system.loaded.unknowns)) > 2:
        raise SolverError(
            f"at {solution.describe()} the bodies have slid by more than a period, and contact "
            "reaches only into the next cell: use a longer cell"
        )
