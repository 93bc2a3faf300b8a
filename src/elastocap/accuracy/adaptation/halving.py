"""The errors of a state's measures, from its solution on halved cells.

This stands in for the next degree where that has no solution, as under a sharp cone. There the
cells may be too fine to halve as well. So each comparison also calibrates an indicator of the
error, which needs no second solution, and which takes over for such meshes.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from elastocap.accuracy.adaptation.moving import moved_to
from elastocap.accuracy.adaptation.remeshing import Remesher
from elastocap.accuracy.estimation.findings import Finding
from elastocap.accuracy.estimation.measures import NOISE_MARGIN, SAFETY, noise_of
from elastocap.accuracy.estimation.shares import Shares, normalised
from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.solutions.discretisation import DiscretisationSource, Solution
from elastocap.solutions.measuring import numbers_of

# The cells that hold this share of the error are halved.
HALVED_SHARE = 0.9
# If those that may be halved hold less, an earlier calibration says more than a new comparison.
TELLING_SHARE = 0.7
# It also serves a state that was not asked for, if the indicator is within this factor.
SIMILAR = 2.0


class CellHalving:
    """This estimator finds errors on halved cells, and remembers its last calibration."""

    def __init__(self, pool: DiscretisationSource, remesher: Remesher, tolerance: float) -> None:
        self._pool, self._remesher, self._tolerance = pool, remesher, tolerance
        self._errors_per_indicator: dict[str, float] = {}
        self._calibrated_at = 0.0

    def findings(
        self,
        solution: Solution,
        values: Mapping[str, float],
        scales: Mapping[str, float],
        fronts: list[Finding],
    ) -> list[Finding] | None:
        """Return the errors of the `values` that have `scales`, or None if there is no estimate."""
        by_cell, noise = _indicator(solution), noise_of(solution, values)
        shares, indicator = normalised(by_cell), float(by_cell.sum()) or 1.0
        scales = {
            name: max(scale, NOISE_MARGIN * noise[name] / self._tolerance)
            for name, scale in scales.items()
        }
        is_halved = self._cells_to_halve(solution, shares)
        halved_share = min(shares[is_halved].sum() / HALVED_SHARE, 1.0)
        is_worthwhile = halved_share > TELLING_SHARE or not self._errors_per_indicator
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
        found = {
            name: Finding(name, ratio * indicator * scale, scale, partial(np.asarray, shares))
            for name, scale in scales.items()
            if (ratio := self._errors_per_indicator.get(name)) is not None
        }
        return list((found | {front.name: front for front in fronts}).values())

    def _cells_to_halve(self, solution: Solution, shares: Array) -> Array:
        ordered = np.sort(shares)[::-1]
        smallest = ordered[np.searchsorted(ordered.cumsum(), HALVED_SHARE)]
        # A subdivision meets a wished volume to within a factor of two.
        may_halve = (
            self._remesher.least_factors(solution)
            <= 2 * 2.0**-solution.discretisation.model.mesh.dim
        )
        return np.asarray((shares >= smallest) & may_halve)

    def _values_on_halves(self, solution: Solution, is_halved: Array) -> dict[str, float] | None:
        if not is_halved.any():
            return None
        cells = self._remesher.made(
            solution.discretisation,
            np.where(is_halved, 2.0**-solution.discretisation.model.mesh.dim, 1),
        )
        try:
            other = self._pool.build(replace(solution.discretisation.variant, subdivision=cells))
        except InputError:
            return None
        values = None
        if finer := moved_to(solution, other):
            finer.load()
            values = numbers_of(other.measurer())
        self._pool.free([other])
        return values


def _indicator(solution: Solution) -> Array:
    """Return by cell about the share of the strain energy that it misses.

    The terms of a polynomial fall off steadily, so the highest tells the size of the next.
    """
    solution.load()
    model, state = solution.discretisation.model, solution.system.loaded
    highest = Shares(model, model).missed(state.unknowns) ** 2
    whole = model.mesh.whole(state.cell_strains(state.unknowns) ** 2 * model.nodes.cell_volume)
    return np.asarray(highest**2 / np.maximum(whole + highest, 1e-300) / max(whole.sum(), 1e-300))
