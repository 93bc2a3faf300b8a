"""From the cells' wishes to the next subdivision, within the limits on its size."""

from functools import cached_property

import numpy as np

from elastocap.analysis.discretisation import Discretisation
from elastocap.base import parallel
from elastocap.meshes.cells import Array
from elastocap.meshes.grading import FINEST
from elastocap.meshes.refined import coarsest_subdivision
from elastocap.meshes.subdivision import Subdivision
from elastocap.model.model import Model

# In one go the number of cells grows by no more, since a finer mesh knows better where they belong.
MOST_CELLS = 3.0
# Wishes that are too many are scaled back by this power, at most so often.
MODESTY = 0.7
MAX_SCALINGS = 8
# A mesh that is finer than it need be is only replaced by one with this share of its cells.
WORTHWHILE = 0.7


class Remesher:
    """For the meshes of `model`, with no more than `max_unknowns`."""

    def __init__(self, model: Model, max_unknowns: int) -> None:
        self._model, self._max_unknowns = model, max_unknowns
        self._shifts = [link.shift for link in model.restraints.links]
        extent = np.ptp(model.mesh.bounds, axis=0).max()
        self._least_volume = (FINEST * extent) ** model.mesh.dim

    @cached_property
    def _coarsest(self) -> Subdivision:
        return coarsest_subdivision(self._model.given_mesh)

    def cells_of(self, on: Discretisation) -> Subdivision:
        return on.variant.subdivision or self._coarsest

    def _by_simplex(self, on: Discretisation, by_cell: Array) -> Array:
        return by_cell if on.variant.subdivision else by_cell[self._coarsest.roots]

    def _made(self, present: Subdivision, factors: Array) -> Subdivision:
        volumes, coarsest = (
            np.maximum(present.volumes * factors, self._least_volume),
            self._coarsest,
        )
        return parallel.on_root(
            self._model.mesh.comm,
            lambda: coarsest.refined_to(present, volumes, self._shifts).bare(),
        )

    def finer(self, on: Discretisation, factors: Array) -> Subdivision | None:
        """With each cell's volume times its factor, or nearer to that. None past the limit."""
        present, factors = self.cells_of(on), self._by_simplex(on, factors)
        most = self._max_unknowns / on.model.dofs * len(present)
        if on.model.mesh.cell_count < len(
            present
        ):  # A brick has fewer unknowns than its simplices.
            most /= 2 ** (on.model.mesh.dim - 1)
        for _ in range(MAX_SCALINGS):
            is_modest = np.maximum(1 / factors, 1).sum() <= MOST_CELLS * len(present)
            if is_modest and len(made := self._made(present, factors)) <= most:
                return made
            factors = np.where(factors < 1, factors**MODESTY, factors)
        return None

    def coarser(self, on: Discretisation, factors: Array) -> Subdivision | None:
        """Likewise, if that saves enough."""
        present = self.cells_of(on)
        made = self._made(present, self._by_simplex(on, factors))
        return made if len(made) <= WORTHWHILE * len(present) else None

    def around(
        self, on: Discretisation, point: Array, size: float, slope: float
    ) -> Subdivision | None:
        """With cells of `size` at `point`, which grow by `slope`. None if it has them already."""
        present, dim = self.cells_of(on), self._model.mesh.dim
        start = present
        while True:
            x = present.points[present.simplices]
            reach = np.linalg.norm(x - present.centres[:, None], axis=2).max(axis=1)
            distance = np.linalg.norm(present.centres - point[:dim], axis=1) - reach
            is_large = (reach > size + slope * distance.clip(0)) & (
                present.volumes > 4 * self._least_volume
            )
            if not is_large.any():
                return None if present is start else present
            present = self._made(present, np.where(is_large, 2.0**-dim, 1.0))
