"""From the cells' wishes to the next subdivision, within the limits on its size."""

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

# In one go the number of cells grows by no more, since a finer mesh knows better where they belong.
MOST_CELLS = 3.0
# Wishes that are too many are scaled back by this power, at most so often.
MODESTY = 0.7
MAX_SCALINGS = 8
# Near the limit on the unknowns, a mesh that may not grow by this factor is the last.
LAST_GROWTH = 1.1
# A mesh that is finer than it need be is only replaced by one with this share of its cells.
WORTHWHILE = 0.7
# Cells around a term's detail grow by this share of their distance.
DETAIL_SLOPE = 0.5
# Cells with less than the least volume that a load allows, by this factor, are coarsened.
TOO_FINE_VOLUME = 3.0


class Remesher:
    """For the meshes of `model`, with no more than `max_unknowns`."""

    def __init__(self, model: Model, max_unknowns: int) -> None:
        self._model, self._max_unknowns = model, max_unknowns
        self._shifts = [link.shift for link in model.restraints.links]
        self._extent = np.ptp(model.mesh.bounds, axis=0).max()
        self._least_volume = (FINEST * self._extent) ** model.mesh.dim

    @cached_property
    def _coarsest(self) -> Subdivision:
        return coarsest_subdivision(self._model.given_mesh)

    def cells_of(self, discretisation: Discretisation) -> Subdivision:
        return discretisation.variant.subdivision or self._coarsest

    def _by_simplex(self, discretisation: Discretisation, by_cell: Array) -> Array:
        return by_cell if discretisation.variant.subdivision else by_cell[self._coarsest.roots]

    def _made(self, present: Subdivision, factors: Array) -> Subdivision:
        volumes = np.maximum(present.volumes * factors, self._least_volume)
        coarsest = self._coarsest  # All ranks make it together.
        return parallel.on_root(
            self._model.mesh.comm,
            lambda: coarsest.refined_to(present, volumes, self._shifts).bare(),
        )

    def made(self, discretisation: Discretisation, factors: Array) -> Subdivision:
        """Return the subdivision with each cell's volume times its factor, whatever its size."""
        return self._made(self.cells_of(discretisation), self._by_simplex(discretisation, factors))

    def finer(self, discretisation: Discretisation, factors: Array) -> Subdivision | None:
        """With each cell's volume times its factor, or nearer to that. None past the limit."""
        present, factors = self.cells_of(discretisation), self._by_simplex(discretisation, factors)
        most = self._max_unknowns / discretisation.model.dofs * len(present)
        # A brick has fewer unknowns than its simplices.
        if discretisation.model.mesh.cell_count < len(present):
            most /= 2 ** (discretisation.model.mesh.dim - 1)
        fewest = 0.0
        for _ in range(MAX_SCALINGS):
            if np.maximum(1 / factors, 1).sum() <= MOST_CELLS * len(present):
                if len(made := self._made(present, factors)) <= most:
                    return made if len(made) >= fewest else None
                fewest = LAST_GROWTH * len(present)
            factors = np.where(factors < 1, factors**MODESTY, factors)
        return None

    def coarser(self, discretisation: Discretisation, factors: Array) -> Subdivision | None:
        """Likewise, if that saves enough."""
        present = self.cells_of(discretisation)
        made = self._made(present, self._by_simplex(discretisation, factors))
        return made if len(made) <= WORTHWHILE * len(present) else None

    def untorn(self, solution: Solution) -> Subdivision | None:
        """Return the mesh without the cells that a deeper tip has made too fine, if it has any."""
        if solution.discretisation.variant.subdivision is None:
            return None
        factors = np.maximum(self.least_factors(solution), 1)
        if factors.max() < TOO_FINE_VOLUME:
            return None
        cells = self.made(solution.discretisation, factors)
        return cells if len(cells) < len(solution.discretisation.variant.subdivision) else None

    def for_details(self, discretisation: Discretisation) -> Subdivision | None:
        """With the cells that the terms need in the loaded state. None if it has them already."""
        present = start = self.cells_of(discretisation)
        details = _details(discretisation.model, discretisation.model.reports())
        while (factors := self._greatest(present.points[present.simplices], details)).min() < 0.5:
            present = self._made(present, factors.clip(2.0**-discretisation.model.mesh.dim, 1))
        return None if present is start else present

    def _greatest(self, corners: Array, details: list[Detail]) -> Array:
        sizes = np.full(len(corners), np.inf)
        for detail in (own for own in details if own.size):
            wanted = max(detail.size, 4 * FINEST * self._extent)
            sizes = np.minimum(sizes, wanted + DETAIL_SLOPE * _distances(corners, detail))
        return np.asarray((sizes / _sizes(corners)) ** corners.shape[2])

    def greatest_factors(self, solution: Solution) -> Array:
        """By cell, those on its volume above which a term would miss its detail."""
        solution.load()
        return self._greatest(
            _corners(solution.discretisation.model), _details(solution.discretisation.model)
        ).clip(1)

    def least_factors(self, solution: Solution) -> Array:
        """By cell, those on its volume below which a term would tear it."""
        solution.load()
        model = solution.discretisation.model
        corners = _corners(model)
        least = np.full(len(corners), FINEST * self._extent)
        for detail in _details(model, model.reports()):
            # Beyond its zone the strain falls with the distance, and so may the size of the cells.
            distances = _distances(corners, detail)
            is_far, share = distances > detail.within, np.ones(len(corners))
            share[is_far] = detail.within / distances[is_far]
            least = np.maximum(least, share * detail.least)
        return np.asarray((least / _sizes(corners)) ** model.mesh.dim)

    def may_shrink(self, solution: Solution, chosen: Array) -> bool:
        """Whether each of the `chosen` cells may be halved."""
        return bool((self.least_factors(solution)[chosen] <= 0.5).all())


def _details(model: Model, reports: dict[str, dict[str, float]] | None = None) -> list[Detail]:
    """At the loaded parameters."""
    found = []
    for placed in model.system.potential.terms:
        values = model.coefficients[placed.name].typical_values()
        found.append(
            placed.term.detail(placed.patch, values | (reports or {}).get(placed.name, {}))
        )
    return [detail for detail in found if detail]


def _corners(model: Model) -> Array:
    mesh = model.mesh
    return mesh.whole(mesh.corners(mesh.select(None, "cells"), "cells")[..., : mesh.dim])


def _sizes(corners: Array) -> Array:
    return np.asarray(np.linalg.norm(np.ptp(corners, axis=1), axis=1) / np.sqrt(corners.shape[2]))


def _distances(corners: Array, detail: Detail) -> Array:
    """From the box around each cell."""
    offsets = corners - np.array(detail.point)[: corners.shape[2]]
    gaps = np.maximum(offsets.min(axis=1), -offsets.max(axis=1)).clip(0)
    return np.asarray(np.linalg.norm(gaps, axis=1))
