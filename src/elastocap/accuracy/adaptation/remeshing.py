"""This module builds the next subdivision of the given mesh from factors on the cells' volumes.

Every subdivision is made by bisecting the given cells afresh, so the same method refines and
coarsens. A factor below 1 asks for a smaller cell. Arrays of factors have an entry for each cell of
the whole mesh.

A term may also bound the cell sizes near a point, by a `Detail`. An indenter needs cells that are
small enough to feel it, and a sharp tip would tear cells that are too small.
"""

from functools import cached_property

import numpy as np

from elastocap.base import parallel
from elastocap.forms.site import Detail
from elastocap.meshes.cells import Array
from elastocap.meshes.grading import FINEST
from elastocap.meshes.refined import coarsest_subdivision
from elastocap.meshes.subdivision import Subdivision
from elastocap.model.model import Model
from elastocap.solutions.discretisation import Discretisation, Solution

# One refinement multiplies the number of cells by at most this, since a finer mesh shows better
# where the cells are needed.
MOST_CELLS = 3.0
# Factors that would give too many cells are raised to this power, at most `MAX_SCALINGS` times.
DAMPING_EXPONENT = 0.7
MAX_SCALINGS = 8
# Near the limit on the unknowns, refinement ends once the mesh cannot grow by this factor.
LAST_GROWTH = 1.1
# A mesh that is finer than necessary is replaced only by one with at most this fraction of its
# cells.
WORTHWHILE = 0.7
# The size of the cells around a term's detail may grow by this fraction of their distance from it.
DETAIL_SLOPE = 0.5
# Cells are coarsened if their volume is below the least that a load allows by this factor.
TOO_FINE_VOLUME = 3.0


class Remesher:
    """A Remesher builds subdivisions of the mesh of a `model`, with at most `max_unknowns`."""

    def __init__(self, model: Model, max_unknowns: int) -> None:
        self._model, self._max_unknowns = model, max_unknowns
        self._shifts = [link.shift for link in model.restraints.links]
        self._extent = np.ptp(model.mesh.bounds, axis=0).max()
        self._least_volume = (FINEST * self._extent) ** model.mesh.dim

    @cached_property
    def _coarsest(self) -> Subdivision:
        """Return the given mesh, split into simplices but not refined."""
        return coarsest_subdivision(self._model.given_mesh)

    def subdivision_of(self, discretisation: Discretisation) -> Subdivision:
        """Return the subdivision of a discretisation, or the coarsest one if it has none."""
        return discretisation.variant.subdivision or self._coarsest

    def _by_simplex(self, discretisation: Discretisation, by_cell: Array) -> Array:
        """Return values by cell of a discretisation as values by simplex of its subdivision."""
        return by_cell if discretisation.variant.subdivision else by_cell[self._coarsest.roots]

    def _subdivide(self, present: Subdivision, factors: Array) -> Subdivision:
        """Return the subdivision that scales the volume of each `present` simplex by its factor."""
        volumes = np.maximum(present.volumes * factors, self._least_volume)
        coarsest = self._coarsest  # This is collective, so it must not be left to the root rank.
        return parallel.on_root(
            self._model.mesh.comm,
            lambda: coarsest.refined_to(present, volumes, self._shifts).bare(),
        )

    def subdivide(self, discretisation: Discretisation, factors: Array) -> Subdivision:
        """Return the subdivision with each cell's volume times its factor, however many cells."""
        return self._subdivide(
            self.subdivision_of(discretisation), self._by_simplex(discretisation, factors)
        )

    def finer(self, discretisation: Discretisation, factors: Array) -> Subdivision | None:
        """Return the subdivision with each cell's volume times its factor, within the limits.

        The refinement is damped until the number of cells is acceptable. The result is None if the
        limit on the unknowns leaves no room for a mesh that is noticeably finer.
        """
        present, factors = (
            self.subdivision_of(discretisation),
            self._by_simplex(discretisation, factors),
        )
        max_cells = self._max_unknowns / discretisation.model.dofs * len(present)
        # A brick has fewer unknowns than its simplices.
        if discretisation.model.mesh.cell_count < len(present):
            max_cells /= 2 ** (discretisation.model.mesh.dim - 1)
        min_cells = 0.0
        for _ in range(MAX_SCALINGS):
            if np.maximum(1 / factors, 1).sum() <= MOST_CELLS * len(present):
                if len(refined := self._subdivide(present, factors)) <= max_cells:
                    return refined if len(refined) >= min_cells else None
                min_cells = LAST_GROWTH * len(present)
            factors = np.where(factors < 1, factors**DAMPING_EXPONENT, factors)
        return None

    def coarser(self, discretisation: Discretisation, factors: Array) -> Subdivision | None:
        """Return the subdivision for these factors if it saves enough cells, or else None."""
        present = self.subdivision_of(discretisation)
        coarsened = self._subdivide(present, self._by_simplex(discretisation, factors))
        return coarsened if len(coarsened) <= WORTHWHILE * len(present) else None

    def without_too_fine_cells(self, solution: Solution) -> Subdivision | None:
        """Return a subdivision without the cells that a sharp tip would tear, or None if none
        would.

        The least size of the cells grows as the tip goes deeper.
        """
        if solution.discretisation.variant.subdivision is None:
            return None
        factors = np.maximum(self.least_factors(solution), 1)
        if factors.max() < TOO_FINE_VOLUME:
            return None
        cells = self.subdivide(solution.discretisation, factors)
        return cells if len(cells) < len(solution.discretisation.variant.subdivision) else None

    def refined_for_details(self, discretisation: Discretisation) -> Subdivision | None:
        """Return a subdivision with the small cells that the terms need in the loaded state.

        The result is None if the discretisation has such cells already.
        """
        present = start = self.subdivision_of(discretisation)
        details = _details(discretisation.model, discretisation.model.reports())
        while (
            factors := self._factors_for_details(present.points[present.simplices], details)
        ).min() < 0.5:
            present = self._subdivide(present, factors.clip(2.0**-discretisation.model.mesh.dim, 1))
        return None if present is start else present

    def _factors_for_details(self, corners: Array, details: list[Detail]) -> Array:
        """Return the greatest volume factors that the `details` allow, given the cells' corners."""
        sizes = np.full(len(corners), np.inf)
        for detail in (detail for detail in details if detail.size):
            wanted = max(detail.size, 4 * FINEST * self._extent)
            sizes = np.minimum(sizes, wanted + DETAIL_SLOPE * _distances(corners, detail))
        return np.asarray((sizes / _sizes(corners)) ** corners.shape[2])

    def greatest_factors(self, solution: Solution) -> Array:
        """Return for each cell the volume factor above which a term's detail would be unresolved.

        No factor is below 1, so these bounds only keep cells from growing.
        """
        solution.load()
        return self._factors_for_details(
            _corners(solution.discretisation.model), _details(solution.discretisation.model)
        ).clip(1)

    def least_factors(self, solution: Solution) -> Array:
        """Return for each cell the volume factor below which a term would tear the cell."""
        solution.load()
        model = solution.discretisation.model
        corners = _corners(model)
        least_sizes = np.full(len(corners), FINEST * self._extent)
        for detail in _details(model, model.reports()):
            # Beyond `within` the strain falls with the distance, and so does the least cell size.
            distances = _distances(corners, detail)
            is_far, decay = distances > detail.within, np.ones(len(corners))
            decay[is_far] = detail.within / distances[is_far]
            least_sizes = np.maximum(least_sizes, decay * detail.least)
        return np.asarray((least_sizes / _sizes(corners)) ** model.mesh.dim)

    def may_shrink(self, solution: Solution, chosen: Array) -> bool:
        """Tell whether the volume of each of the `chosen` cells may be halved."""
        return bool((self.least_factors(solution)[chosen] <= 0.5).all())


def _details(model: Model, reports: dict[str, dict[str, float]] | None = None) -> list[Detail]:
    """Return the cell sizes that the terms need at the loaded parameters, given their `reports`."""
    details = []
    for placed in model.system.potential.terms:
        values = model.coefficients[placed.name].typical_values()
        details.append(
            placed.term.detail(placed.patch, values | (reports or {}).get(placed.name, {}))
        )
    return [detail for detail in details if detail]


def _corners(model: Model) -> Array:
    """Return the corners of all cells of the whole mesh, indexed by (cell, corner, axis)."""
    mesh = model.mesh
    return mesh.whole(mesh.corners(mesh.select(None, "cells"), "cells")[..., : mesh.dim])


def _sizes(corners: Array) -> Array:
    """Return the root mean square of the sides of each cell's bounding box."""
    return np.asarray(np.linalg.norm(np.ptp(corners, axis=1), axis=1) / np.sqrt(corners.shape[2]))


def _distances(corners: Array, detail: Detail) -> Array:
    """Return the distance from each cell's bounding box to the point of a detail."""
    offsets = corners - np.array(detail.point)[: corners.shape[2]]
    gaps = np.maximum(offsets.min(axis=1), -offsets.max(axis=1)).clip(0)
    return np.asarray(np.linalg.norm(gaps, axis=1))
