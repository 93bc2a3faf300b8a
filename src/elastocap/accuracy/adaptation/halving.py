"""This module estimates the errors of a state's measures by solving again on halved cells.

This stands in for the next degree where that has no solution, as under a sharp cone. The cells that
hold 90% of an error indicator are halved, and twice the change of a measure is its error.

Near such a tip the cells may also be too fine to halve. Each comparison therefore calibrates the
indicator, which needs no second solution, and which takes over for such meshes.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from elastocap.accuracy.adaptation.mesh_transfer import equilibrium_on_other_mesh
from elastocap.accuracy.adaptation.remeshing import Remesher
from elastocap.accuracy.estimation.error_estimate import ErrorEstimate
from elastocap.accuracy.estimation.indicators import ErrorIndicators, normalised
from elastocap.accuracy.estimation.measures import NOISE_MARGIN, SAFETY, noise_of
from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.solutions.discretisation import DiscretisationSource, Solution
from elastocap.solutions.measuring import numbers_of

# The cells that hold this fraction of the error are halved.
HALVED_SHARE = 0.9
# If the cells that may be halved hold less than this fraction of that, an earlier calibration says
# more than a new comparison.
LEAST_HALVED_SHARE = 0.7
# An earlier calibration also serves an intermediate state, if the indicator has changed by less
# than this factor.
SIMILAR = 2.0


class CellHalving:
    """This estimator finds errors on halved cells, and remembers its last calibration."""

    def __init__(self, pool: DiscretisationSource, remesher: Remesher, tolerance: float) -> None:
        self._pool, self._remesher, self._tolerance = pool, remesher, tolerance
        self._errors_per_indicator: dict[str, float] = {}
        self._calibrated_at = 0.0

    def estimates(
        self,
        solution: Solution,
        values: Mapping[str, float],
        scales: Mapping[str, float],
        fronts: list[ErrorEstimate],
    ) -> list[ErrorEstimate] | None:
        """Return the errors of the measures that have `scales`, or None if there is no estimate.

        The `values` are the measures of the `solution`. The errors of the `fronts` are known
        already, and take the place of the estimates for the same measures.
        """
        by_cell, noise = _indicator(solution), noise_of(solution, values)
        shares, indicator = normalised(by_cell), float(by_cell.sum()) or 1.0
        scales = {
            name: max(scale, NOISE_MARGIN * noise[name] / self._tolerance)
            for name, scale in scales.items()
        }
        is_halved = self._cells_to_halve(solution, shares)
        halved_share = min(shares[is_halved].sum() / HALVED_SHARE, 1.0)
        is_worthwhile = halved_share > LEAST_HALVED_SHARE or not self._errors_per_indicator
        if solution.is_intermediate and 1 / SIMILAR < self._calibrated_at / indicator < SIMILAR:
            is_worthwhile = False
        if is_worthwhile and (finer := self._values_on_halves(solution, is_halved)):
            self._calibrated_at = indicator
            # The cells that were not halved are taken to err as much, per share, as the others.
            self._errors_per_indicator = {
                name: SAFETY * abs(finer[name] - values[name]) / halved_share / scale / indicator
                for name, scale in scales.items()
                if name in finer and scale
            } | {name: 0.0 for name, scale in scales.items() if not scale}
        if not self._errors_per_indicator:
            return None
        by_name = {
            name: ErrorEstimate(name, ratio * indicator * scale, scale, partial(np.asarray, shares))
            for name, scale in scales.items()
            if (ratio := self._errors_per_indicator.get(name)) is not None
        }
        return list((by_name | {front.name: front for front in fronts}).values())

    def _cells_to_halve(self, solution: Solution, shares: Array) -> Array:
        """Mark the cells with the largest `shares` of the error, if they may shrink."""
        ordered = np.sort(shares)[::-1]
        smallest = ordered[np.searchsorted(ordered.cumsum(), HALVED_SHARE)]
        dim = solution.discretisation.model.mesh.dim
        # A subdivision meets a requested volume to within a factor of two.
        may_halve = self._remesher.least_factors(solution) <= 2 * 2.0**-dim
        return np.asarray((shares >= smallest) & may_halve)

    def _values_on_halves(self, solution: Solution, is_halved: Array) -> dict[str, float] | None:
        """Return the measures on a mesh with the marked cells halved, or None if there are none."""
        if not is_halved.any():
            return None
        cells = self._remesher.subdivide(
            solution.discretisation,
            np.where(is_halved, 2.0**-solution.discretisation.model.mesh.dim, 1),
        )
        try:
            other = self._pool.build(replace(solution.discretisation.variant, subdivision=cells))
        except InputError:
            return None
        values = None
        if finer := equilibrium_on_other_mesh(solution, other):
            finer.load()
            values = numbers_of(other.measurer())
        self._pool.free([other])
        return values


def _indicator(solution: Solution) -> Array:
    """Estimate for each cell the fraction of the body's strain energy that its degree misses.

    The terms of a polynomial expansion fall off geometrically, so the energy of the highest term
    and that of the whole cell give the energy of the next term.
    """
    solution.load()
    model, state = solution.discretisation.model, solution.system.loaded
    highest_term = ErrorIndicators(model, model).interpolation_errors(state.unknowns) ** 2
    energies = model.mesh.whole(state.cell_strains(state.unknowns) ** 2 * model.nodes.cell_volume)
    return np.asarray(
        highest_term**2 / np.maximum(energies + highest_term, 1e-300) / max(energies.sum(), 1e-300)
    )
