"""Least squares for one material and the curves' contact points. Baselines are projected out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from elastocap.results.storage import Array
from elastocap.studies.afm.fits.approach import LEAST_ROWS, Approach
from elastocap.studies.afm.laws.law import ForceLaw
from elastocap.studies.afm.laws.rig import Material
from elastocap.studies.afm.recording import NoFit
from elastocap.studies.fitting import noise

# Of an unknown's size: the step of a derivative, and one that is too short to go on for.
DIFFERENCE_STEP, LAST_STEP = 1e-5, 1e-6
MAX_TRIALS = 200
# Of its first guess. A modulus below this is none.
LEAST_MODULUS = 1e-4
# Of the depth: a shorter baseline cannot tell its tilt, and is taken as level.
TILTED_BASELINE = 1.0
REWEIGHINGS = 4


@dataclass
class Curve:
    """Its `contact` is fitted unless it `is_pinned`. A row's noise counts `widening` times."""

    approach: Approach
    law: ForceLaw
    contact: float
    is_pinned: bool = False
    widening: Array | float = 1.0

    @property
    def depth(self) -> float:
        return float(self.approach.position.max() - self.contact)

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.approach.force)) / (self.approach.noise * self.widening)

    @cached_property
    def line(self) -> Array:
        """The baseline's terms, by (row, term)."""
        x, touch = self.approach.position, self.approach.touch
        is_tilted = x[touch] - x[0] >= TILTED_BASELINE * (x[-1] - x[touch])
        return np.vander((x - x[touch]) / np.ptp(x), 1 + is_tilted)

    @cached_property
    def line_basis(self) -> Array:
        return np.asarray(np.linalg.qr(self.line * self.weights[:, None])[0])

    def touching(self, contact: float) -> Array:
        x = self.approach.position
        return np.asarray(
            np.arange(len(x)) >= self.approach.touch if self.approach.jumps else x > contact
        )

    def pressing(self, material: Material, contact: float) -> Array:
        """The force above the baseline."""
        x, rows = self.approach.position, self.touching(contact)
        force = np.zeros(len(x))
        force[rows] = self.law.force(x[rows] - contact, material)
        return force

    def residuals(self, material: Material, contact: float) -> Array:
        """Weighted, about the best baseline."""
        left = self.weights * (self.approach.force - self.pressing(material, contact))
        return np.asarray(left - self.line_basis @ (self.line_basis.T @ left))


class Solution(NamedTuple):
    """`cost` is the sum of the weighted squares."""

    material: Material
    curves: list[Curve]
    cost: float

    def misses(self, curve: Curve) -> Array:
        """The measured forces less the fitted ones."""
        return np.asarray(curve.residuals(self.material, curve.contact) / curve.weights)


class Regression:
    """Its unknowns are the `free` ones of the material and the contacts, each per its size."""

    def __init__(self, start: Solution, free: Sequence[str], sizes: Material) -> None:
        self._material, self._curves, self._free = start.material, start.curves, list(free)
        self._sizes = np.array(
            [getattr(sizes, key) for key in free] + [c.depth for c in start.curves]
        )
        own = [getattr(start.material, key) for key in free]
        self._start = np.array(own + [0.0] * len(start.curves)) / self._sizes
        self._edges = np.cumsum([0] + [len(c.approach.force) for c in start.curves])

    def _values(self, x: Array) -> tuple[Material, list[float]]:
        values = (x * self._sizes).tolist()
        moves = zip(self._curves, values[len(self._free) :], strict=True)
        contacts = [curve.contact + move * (not curve.is_pinned) for curve, move in moves]
        return self._material._replace(**dict(zip(self._free, values, strict=False))), contacts

    def _residuals(self, x: Array) -> Array:
        material, contacts = self._values(x)
        pairs = zip(self._curves, contacts, strict=True)
        return np.concatenate([curve.residuals(material, contact) for curve, contact in pairs])

    def _jacobian(self, x: Array) -> Array:
        """The contacts move at once, since each acts on its own curve alone."""
        here, count = self._residuals(x), len(self._free)
        moves = [*np.eye(len(x))[:count], np.arange(len(x)) >= count]
        *rates, sliding = [
            (self._residuals(x + DIFFERENCE_STEP * move) - here) / DIFFERENCE_STEP for move in moves
        ]
        owner = np.repeat(np.arange(len(self._curves)), np.diff(self._edges))
        return np.column_stack([*rates, sliding[:, None] * np.eye(len(self._curves))[owner]])

    def solved(self) -> Solution:
        low = [LEAST_MODULUS * (key == "E") for key in self._free] + [-np.inf] * len(self._curves)
        bounds = low, [np.inf] * len(self._free) + [0.99] * len(self._curves)
        tolerances = {"xtol": LAST_STEP, "ftol": LAST_STEP**1.5, "gtol": None}
        start = self._start.clip(low)
        found = least_squares(
            self._residuals, start, self._jacobian, bounds, max_nfev=MAX_TRIALS, **tolerances
        )
        if not found.success:
            raise NoFit(f"the fit does not converge in {MAX_TRIALS} trials")
        material, contacts = self._values(found.x)
        curves = [replace(c, contact=at) for c, at in zip(self._curves, contacts, strict=True)]
        return Solution(material, curves, 2 * found.cost)

    def covariance(self) -> Array:
        """At its start. A baseline and a contact each have a noise of their own."""
        jacobian, residuals = self._jacobian(self._start), self._residuals(self._start)
        effects = np.linalg.norm(jacobian, axis=0).clip(1e-300)
        response = np.linalg.pinv(jacobian / effects, 1e-12).T / effects * self._sizes
        total = np.zeros((len(effects), len(effects)))
        for index, (curve, first) in enumerate(zip(self._curves, self._edges, strict=False)):
            touches = curve.touching(curve.contact)
            columns = [*range(len(self._free)), len(self._free) + index]
            is_split = min(touches.sum(), (~touches).sum()) >= 2 * LEAST_ROWS
            for part in (~touches, touches) if is_split else (np.full(len(touches), True),):
                rows = first + np.flatnonzero(part)
                basis = np.column_stack([jacobian[rows][:, columns], curve.line_basis[part]])
                left = residuals[rows]
                size = max(np.sqrt(left @ left / (len(left) - basis.shape[1])), 1e-3)
                total += noise.scatter(left / size, basis, size * response[rows]).covariance
            if curve.is_pinned:  # It lies anywhere between two rows.
                x, touch = curve.approach.position, curve.approach.touch
                total[columns[-1], columns[-1]] = ((x[touch - 1] - x[0]) / touch) ** 2 / 12
        return total


def fitted(start: Solution, free: Sequence[str], sizes: Material, robust: bool) -> Solution:
    solution = Regression(start, free, sizes).solved()
    for _ in range(REWEIGHINGS * robust):
        curves = [replace(own, widening=_widening(solution, own)) for own in solution.curves]
        solution = Regression(solution._replace(curves=curves), free, sizes).solved()
    return solution


def _widening(solution: Solution, curve: Curve) -> Array:
    misses = solution.misses(curve)
    size = max(noise.typical_size(misses[curve.approach.touch :]), curve.approach.noise)
    return noise.robust_widening(misses / size)
