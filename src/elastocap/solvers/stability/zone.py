"""The wavevectors that differ for a periodic cell, and the search for a least value among them."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

# Eigenvalues of rays that are alike, as in an isotropic layer, differ by less.
SAME_VALUE = 1e-9


class Zone:
    """The cell repeats after each row of `shifts`. `size` is the most that it measures.

    A place in the zone is the logarithm of the wavenumber and, with two shifts, an angle.
    """

    def __init__(self, shifts: Array, size: float) -> None:
        self.shifts, self.size = shifts, size
        self.reciprocal = 2 * np.pi * np.linalg.pinv(shifts).T
        self.least = SETTINGS.longest_wave / size
        first = shifts[0] / np.linalg.norm(shifts[0])
        others = [own / np.linalg.norm(own) for own in self.reciprocal[1:]]
        self._axes = np.array([first, *others])

    def aliases(self, wavevector: Array, reach: int = 1) -> Array:
        """As rows, those that give the same phases from cell to cell."""
        steps = product(range(-reach, reach + 1), repeat=len(self.shifts))
        return np.asarray(wavevector + np.array(list(steps)) @ self.reciprocal)

    def shortest(self, wavevector: Array) -> Array:
        """Of its aliases. At the zone's edge it stays as it is."""
        turns = np.round(self.shifts @ wavevector / (2 * np.pi) * (1 - 1e-9))
        aliases = self.aliases(near := wavevector - turns @ self.reciprocal)
        lengths = np.linalg.norm(aliases, axis=1)
        is_shortest = np.linalg.norm(near) <= lengths.min() * (1 + 1e-9)
        return np.asarray(near if is_shortest else aliases[lengths.argmin()])

    def is_long(self, wavevector: Array) -> bool:
        return bool(np.linalg.norm(wavevector) <= SETTINGS.long_waves * self.least)

    def wavevector(self, place: Array) -> Array:
        angle = place[1] if len(place) > 1 else 0.0
        direction = np.array([math.cos(angle), math.sin(angle)])[: len(place)] @ self._axes
        found = self.shortest(math.exp(place[0]) * direction)
        return found if np.linalg.norm(found) > self.least / 2 else self.least * direction

    def _edge(self, direction: Array) -> float:
        """The wavenumber at which the zone ends that way."""
        lattice = self.aliases(np.zeros(3))
        along = lattice @ direction
        ahead = along > 1e-9 * np.abs(along).max()
        return float(np.min((lattice[ahead] ** 2).sum(axis=1) / (2 * along[ahead])))

    def rays(self) -> list[Array]:
        """The places to sample, by direction from the longest waves to the zone's edge."""
        count = SETTINGS.wave_directions if len(self.shifts) > 1 else 1
        rays = []
        for angle in np.pi * np.arange(count) / count:
            turn = [angle] * (len(self.shifts) - 1)
            edge = self._edge(self.wavevector(np.array([math.log(self.least), *turn])) / self.least)
            # Near the edge the phases change most, and waves of several cells fold back.
            outer = edge * np.array([0.5, 0.75, 1.0])
            steps = math.ceil(math.log(outer[0] / self.least, SETTINGS.wave_ratio))
            inner = np.geomspace(self.least, outer[0], steps, endpoint=False)
            rays.append(np.array([[math.log(k), *turn] for k in (*inner, *outer)]))
        return rays

    def search(self, value_at: Callable[[Array], float]) -> None:
        """Evaluate at the samples, and around each of them that may lie beside the least value."""

        def at(place: Array) -> float:
            return value_at(self.wavevector(place))

        rays = self.rays()
        values = [np.array([at(place) for place in ray]) for ray in rays]
        best = min(own.min() for own in values)
        for dip in _dips(rays, values):
            if dip.value - dip.depth <= best:
                best = min(best, self._refined(at, rays[dip.ray], dip.sample))

    def _refined(self, at: Callable[[Array], float], ray: Array, index: int) -> float:
        """The least value near one sample of a `ray`. The longest waves can only turn."""
        from scipy.optimize import minimize, minimize_scalar

        def between(low: Array, high: Array) -> float:
            options = {"xatol": SETTINGS.wave_resolution / np.linalg.norm(high - low)}
            found = minimize_scalar(
                lambda s: at(low + s * (high - low)), bounds=(0, 1), options=options
            )
            return float(found.fun)

        if len(self.shifts) == 1:
            return between(ray[index - 1], ray[min(index + 1, len(ray) - 1)]) if index else np.inf
        turn = np.array([0, np.pi / SETTINGS.wave_directions])
        if not index:
            return between(ray[0] - turn, ray[0] + turn)
        bounds = [(ray[0, 0], np.inf), (-np.inf, np.inf)]
        radii = {"initial_tr_radius": turn[1] / 2, "final_tr_radius": SETTINGS.wave_resolution}
        return float(minimize(at, ray[index], method="COBYQA", bounds=bounds, options=radii).fun)


class _Dip(NamedTuple):
    """A sample below its neighbours, and by `depth` below the highest of them."""

    value: float
    depth: float
    ray: int
    sample: int


def _dips(rays: list[Array], values: list[Array]) -> list[_Dip]:
    """The lowest first. Of those that only rounding tells apart, that on the first ray."""
    found = []
    for number, (ray, own) in enumerate(zip(rays, values, strict=True)):
        padded, beside = np.pad(own, 1, mode="edge"), (number - 1, (number + 1) % len(rays))
        across = [np.interp(ray[:, 0], rays[other][:, 0], values[other]) for other in beside]
        rises = np.array([padded[:-2], padded[2:], *across]) - own
        is_dip = rises.min(axis=0) >= -SAME_VALUE * np.abs(own)
        found += [
            _Dip(float(own[i]), float(rises[:, i].max()), number, int(i))
            for i in np.flatnonzero(is_dip)
        ]
    return sorted(found, key=lambda dip: float(np.float32(dip.value)))
