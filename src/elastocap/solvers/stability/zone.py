"""This module searches the Brillouin zone of a periodic cell for the minimum of a function.

Wavevectors that differ by a vector of the reciprocal lattice give the same phases from cell to
cell, so only the first Brillouin zone is searched. Wavenumbers are sampled along rays, from 0.005/D
to the edge of the zone and at most a factor of 2 apart, where D is the greatest extent of the cell.
There is one ray if the cell repeats in one direction, and four if it repeats in two. Each sample
that lies below its neighbours and may hide the least value is refined to 0.1%, by Brent's method or
by COBYQA. These numbers are in `SETTINGS`.

The search uses log-polar coordinates: the logarithm of the wavenumber and, if the cell repeats in
two directions, an angle.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

# On equivalent rays, as in an isotropic layer, eigenvalues differ by less than this fraction.
SAME_VALUE = 1e-9


class Zone:
    """A Zone is the first Brillouin zone of a cell that repeats after each row of `shifts`.

    `size` is the greatest extent of the cell. The rows of `reciprocal` are the basis of the
    reciprocal lattice, and `min_wavenumber` is the least wavenumber that is sampled.
    """

    def __init__(self, shifts: Array, size: float) -> None:
        self.shifts, self.size = shifts, size
        self.reciprocal = 2 * np.pi * np.linalg.pinv(shifts).T
        self.min_wavenumber = SETTINGS.longest_wave / size
        first = shifts[0] / np.linalg.norm(shifts[0])
        others = [vector / np.linalg.norm(vector) for vector in self.reciprocal[1:]]
        self._axes = np.array([first, *others])

    def aliases(self, wavevector: Array, reach: int = 1) -> Array:
        """Return as rows the wavevectors that give the same phases from cell to cell.

        They differ from `wavevector` by up to `reach` times each reciprocal basis vector.
        """
        steps = product(range(-reach, reach + 1), repeat=len(self.shifts))
        return np.asarray(wavevector + np.array(list(steps)) @ self.reciprocal)

    def shortest(self, wavevector: Array) -> Array:
        """Return the shortest alias of a wavevector. One on the zone's edge stays as it is."""
        turns = np.round(self.shifts @ wavevector / (2 * np.pi) * (1 - 1e-9))
        aliases = self.aliases(near := wavevector - turns @ self.reciprocal)
        lengths = np.linalg.norm(aliases, axis=1)
        is_shortest = np.linalg.norm(near) <= lengths.min() * (1 + 1e-9)
        return np.asarray(near if is_shortest else aliases[lengths.argmin()])

    def is_long(self, wavevector: Array) -> bool:
        """Tell whether a wave is so long that it stands for the limit of long waves."""
        return bool(np.linalg.norm(wavevector) <= SETTINGS.long_waves * self.min_wavenumber)

    def wavevector(self, coordinates: Array) -> Array:
        """Return the wavevector in the zone that has these log-polar `coordinates`.

        If it folds back to nearly zero, the longest sampled wave in its direction is returned
        instead.
        """
        angle = coordinates[1] if len(coordinates) > 1 else 0.0
        direction = np.array([math.cos(angle), math.sin(angle)])[: len(coordinates)] @ self._axes
        folded = self.shortest(math.exp(coordinates[0]) * direction)
        return (
            folded
            if np.linalg.norm(folded) > self.min_wavenumber / 2
            else self.min_wavenumber * direction
        )

    def _edge(self, direction: Array) -> float:
        """Return the wavenumber at which the zone ends in the unit `direction`."""
        lattice = self.aliases(np.zeros(3))
        projections = lattice @ direction
        is_ahead = projections > 1e-9 * np.abs(projections).max()
        return float(np.min((lattice[is_ahead] ** 2).sum(axis=1) / (2 * projections[is_ahead])))

    def rays(self) -> list[Array]:
        """Return the samples of each direction, from the longest waves to the zone's edge.

        Each array has a row of log-polar coordinates for each sample.
        """
        count = SETTINGS.wave_directions if len(self.shifts) > 1 else 1
        rays = []
        for angle in np.pi * np.arange(count) / count:
            angles = [angle] * (len(self.shifts) - 1)
            edge = self._edge(
                self.wavevector(np.array([math.log(self.min_wavenumber), *angles]))
                / self.min_wavenumber
            )
            # Near the edge the phases change most, and waves of several cells fold back.
            outer = edge * np.array([0.5, 0.75, 1.0])
            steps = math.ceil(math.log(outer[0] / self.min_wavenumber, SETTINGS.wave_ratio))
            inner = np.geomspace(self.min_wavenumber, outer[0], steps, endpoint=False)
            rays.append(np.array([[math.log(k), *angles] for k in (*inner, *outer)]))
        return rays

    def search(self, value_at: Callable[[Array], float]) -> None:
        """Evaluate `value_at` at the samples, and refine each local minimum that may be the least.

        The function takes a wavevector. Nothing is returned, so it must keep the best result
        itself.
        """

        def objective(coordinates: Array) -> float:
            return value_at(self.wavevector(coordinates))

        rays = self.rays()
        values = [np.array([objective(coordinates) for coordinates in ray]) for ray in rays]
        best = min(ray_values.min() for ray_values in values)
        for minimum in _local_minima(rays, values):
            if minimum.value - minimum.depth <= best:
                best = min(best, self._refined(objective, rays[minimum.ray], minimum.sample))

    def _refined(self, objective: Callable[[Array], float], ray: Array, index: int) -> float:
        """Return the least value of `objective` near the sample `index` of a `ray`.

        For the longest waves only the direction is varied. If the cell repeats in just one
        direction there is then nothing to vary, and the result is infinite.
        """
        from scipy.optimize import minimize, minimize_scalar

        def between(low: Array, high: Array) -> float:
            options = {"xatol": SETTINGS.wave_resolution / np.linalg.norm(high - low)}
            result = minimize_scalar(
                lambda s: objective(low + s * (high - low)), bounds=(0, 1), options=options
            )
            return float(result.fun)

        if len(self.shifts) == 1:
            return between(ray[index - 1], ray[min(index + 1, len(ray) - 1)]) if index else np.inf
        angle_step = np.array([0, np.pi / SETTINGS.wave_directions])
        if not index:
            return between(ray[0] - angle_step, ray[0] + angle_step)
        bounds = [(ray[0, 0], np.inf), (-np.inf, np.inf)]
        radii = {
            "initial_tr_radius": angle_step[1] / 2,
            "final_tr_radius": SETTINGS.wave_resolution,
        }
        return float(
            minimize(objective, ray[index], method="COBYQA", bounds=bounds, options=radii).fun
        )


class _LocalMinimum(NamedTuple):
    """A _LocalMinimum is a sample that lies below its neighbours, by `depth` below the highest."""

    value: float
    depth: float
    ray: int
    sample: int


def _local_minima(rays: list[Array], values: list[Array]) -> list[_LocalMinimum]:
    """Return the samples that are local minima along and across the rays, the lowest first.

    Among those that only rounding tells apart, the one on the earliest ray comes first.
    """
    minima = []
    for ray_index, (ray, ray_values) in enumerate(zip(rays, values, strict=True)):
        padded, adjacent_rays = (
            np.pad(ray_values, 1, mode="edge"),
            (ray_index - 1, (ray_index + 1) % len(rays)),
        )
        across = [np.interp(ray[:, 0], rays[other][:, 0], values[other]) for other in adjacent_rays]
        rises = np.array([padded[:-2], padded[2:], *across]) - ray_values
        is_minimum = rises.min(axis=0) >= -SAME_VALUE * np.abs(ray_values)
        minima += [
            _LocalMinimum(float(ray_values[i]), float(rises[:, i].max()), ray_index, int(i))
            for i in np.flatnonzero(is_minimum)
        ]
    return sorted(minima, key=lambda minimum: float(np.float32(minimum.value)))
