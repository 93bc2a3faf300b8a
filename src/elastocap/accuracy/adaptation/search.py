"""This module chooses the next mesh for one state or critical point, and decides when to stop.

The excess of a quantity is its relative error divided by the allowed one. Each quantity asks for a
factor on the volume of each cell, and the smallest factor wins. The factors are then clipped to the
cell sizes that the terms need. The mesh is refined while any excess is above 1, and is coarsened if
it is far finer than necessary.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from elastocap.accuracy.adaptation.remeshing import Remesher
from elastocap.accuracy.adaptation.stagnation import Resolution, StagnationDetector
from elastocap.accuracy.adaptation.tolerances import Tolerances
from elastocap.accuracy.estimation.error_estimate import ErrorEstimate
from elastocap.meshes.cells import Array
from elastocap.meshes.subdivision import Subdivision
from elastocap.solutions.discretisation import Solution

# A coarser mesh is tried if all errors are below this fraction of the allowed ones.
COARSEN_BELOW = 0.05
# A quantity whose error is below this fraction of the allowed one does not affect the next mesh.
NEGLIGIBLE = 0.01
# Only so many meshes at the start of a search may coarsen, so that no two can alternate for ever.
COARSENING_MESHES = 6
# No finer mesh meets the tolerance if the cells that must not shrink hold this fraction of the
# allowed error.
BLOCKED = 0.7
# Cells below this fraction of the least volume that a load allows are coarsened, whatever their
# errors.
TOO_FINE = 0.15

TEARING = "a sharp tip or edge would tear finer cells: give it a radius or an edge_radius"


class MeshSearch:
    """A MeshSearch proposes one mesh after another for a single state or critical point."""

    def __init__(self, remesher: Remesher, tolerances: Tolerances) -> None:
        self._remesher, self._tolerances = remesher, tolerances
        self._stagnation, self._meshes, self._refined_for_fronts = StagnationDetector(), 0, False

    def next_subdivision(
        self, solution: Solution, estimates: list[ErrorEstimate]
    ) -> Subdivision | None:
        """Return the subdivision to try next, or None if the mesh of the `solution` is to stay.

        The `estimates` are the estimated errors on that mesh. Quantities that cannot meet the
        tolerance are noted in the `Tolerances`.
        """
        discretisation, tolerances = solution.discretisation, self._tolerances
        least_factors = self._remesher.least_factors(solution)
        estimates = [
            self._check_progress(solution, estimate, least_factors) for estimate in estimates
        ]
        worst_excess = max(map(tolerances.excess, estimates), default=1.0)
        is_early = (
            discretisation.variant.subdivision is not None and self._meshes < COARSENING_MESHES
        )
        has_too_fine_cells = is_early and bool((TOO_FINE * least_factors > 1).any())
        may_coarsen = is_early and tolerances.may_coarsen()
        is_wasteful = may_coarsen and (
            self._refined_for_fronts or (worst_excess < COARSEN_BELOW and not self._meshes)
        )
        if worst_excess <= 1 and not (is_wasteful or has_too_fine_cells):
            return None
        factors = self._factors(solution, estimates)
        # While only the edge of a contact has been estimated, the other errors are unknown, so no
        # cell may grow. The next complete estimate may then coarsen what the edge has left behind.
        self._refined_for_fronts = bool(estimates) and all(
            estimate.is_front for estimate in estimates
        )
        self._meshes += not self._refined_for_fronts
        if self._refined_for_fronts or not (may_coarsen and estimates):
            factors = np.minimum(factors, 1)
        factors = np.minimum(factors, self._remesher.greatest_factors(solution))
        factors = np.maximum(factors, least_factors if is_early else np.minimum(least_factors, 1))
        if worst_excess <= 1 and not has_too_fine_cells:
            return self._remesher.coarser(discretisation, factors)
        if (cells := self._remesher.finer(discretisation, factors)) is None:
            tolerances.report_size_limit(estimates, solution.describe())
        is_same = cells is not None and len(cells) == len(
            self._remesher.subdivision_of(discretisation)
        )
        return None if is_same and worst_excess <= 1 else cells

    def _check_progress(
        self, solution: Solution, estimate: ErrorEstimate, least_factors: Array
    ) -> ErrorEstimate:
        """Give up a quantity that cannot meet the tolerance, and return its error estimate.

        If the tolerance is missed, the cells' shares of the error are computed here and kept in the
        result, so that they are computed only once.
        """
        tolerances, model = self._tolerances, solution.discretisation.model
        if (excess := tolerances.excess(estimate)) <= 1:
            return estimate
        shares = estimate.shares()
        sizes, weights = model.mesh.whole(model.nodes.cell_size), (shares / shares.max()) ** 2
        typical_size = float(np.exp(weights @ np.log(sizes) / weights.sum()))
        resolution = Resolution(typical_size, model.dofs)
        if excess * shares[least_factors > 0.5].sum() > BLOCKED * shares.sum():
            tolerances.relax([estimate], TEARING)
        elif self._stagnation.has_stagnated(estimate, resolution):
            tolerances.mark_divergent(estimate)
        return replace(estimate, shares=partial(np.asarray, shares))

    def _factors(self, solution: Solution, estimates: list[ErrorEstimate]) -> Array:
        """Return for each cell the smallest factor on its volume that any quantity asks for."""
        model, tolerances = solution.discretisation.model, self._tolerances
        factors = np.full(model.mesh.cell_count, ErrorEstimate.coarsest(model.mesh.dim))
        for estimate in (
            estimate for estimate in estimates if tolerances.excess(estimate) > NEGLIGIBLE
        ):
            requested = estimate.volume_factors(
                tolerances.allowed(estimate.name), model.mesh.dim, model.degree
            )
            factors = np.minimum(factors, requested)
        return factors
