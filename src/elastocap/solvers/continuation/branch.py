"""Equilibria on a line in parameter space, with their stability and slope."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.trends import NO_TREND, Trend, trend_of
from elastocap.solvers.equations import Task
from elastocap.solvers.equilibrium import Equilibrium, Line
from elastocap.solvers.linear import LinearSolveFailed
from elastocap.solvers.newton import Newton
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability import Modes, Stability
from elastocap.solvers.system import Array


class EnergyJet(NamedTuple):
    """The energy and its derivatives by t along the branch, from differences over `step` in t."""

    value: float
    slope: float
    curvature: float
    step: float


@dataclass
class Point:
    """An equilibrium. What concerns its stability is None where that is undefined.

    `unstable` counts modes, and is only a lower bound unless `certain`. `eigenvalue` is the one
    that users see, and the `watched` modes are those that the path follows. `mode_springs`
    are the solver's springs that hold the unstable ones.
    """

    z: Array
    unstable: int | None = None
    certain: bool = False
    eigenvalue: float | None = None
    watched: Modes | None = None
    mode_springs: Array | None = None
    rate: Any = None
    trend: Trend | None = None
    jet: EnergyJet | None = None
    perturbed: dict[int, float] = field(default_factory=dict)

    @property
    def x(self) -> Array:
        return self.z[:-1]

    @property
    def t(self) -> float:
        return float(self.z[-1])

    def moved(self, z: Array, rate: Array) -> "Point":
        """With the same stability, but without what was derived from the old rate."""
        return replace(self, z=z, rate=rate, trend=None, jet=None)


@dataclass
class Memory:
    """What a path follower carries from step to step, so that a restart takes the same steps."""

    numbers: dict[str, float] = field(default_factory=dict)
    vectors: dict[str, Array] = field(default_factory=dict)


@dataclass
class Step:
    """An accepted state."""

    point: Point
    memory: Memory


@dataclass
class Branch:
    """`perturbations` are by wavenumber: families of modes that the mesh itself cannot show."""

    newton: Newton
    stability: Stability
    perturbations: dict[int, Stability]
    line: Line

    @property
    def equilibrium(self) -> Equilibrium:
        return self.newton.equilibrium

    def on(self, line: Line) -> "Branch":
        return replace(self, line=line)

    def fitted_to(self, point: Point) -> "Branch":
        """With lengths that measure the strain where the body moves at `point`, however locally."""
        norm = self.equilibrium.norm(point.rate[:-1])
        if self.equilibrium.system.has_fronts:
            # A contact folds at any strain, however small, so its own size is the measure.
            size = self.equilibrium.norm(point.x)
            unit = float(np.clip(norm * self.line.span, size, 4 * size))
            is_moved = self.equilibrium.system.strain(point.x) > SETTINGS.noise_strain
            return self.on(replace(self.line, unit=rounded_down(unit) if is_moved else 1.0))
        strain = self.equilibrium.system.active_strain(self.velocity(point))
        unit = rounded_down(norm / strain) if 0 < norm < strain else 1.0
        return self.on(replace(self.line, unit=unit))

    def displacement(self, z: Array) -> Array:
        """The state with its prescribed unknowns."""
        return np.asarray(z[:-1] + self.equilibrium.system.prescribed(self.line.at(z[-1])))

    def velocity(self, point: Point) -> Array:
        """The derivative of `displacement` by t."""
        nudge = 1e-4 * self.line.span * point.rate
        ahead, behind = (self.displacement(point.z + way * nudge) for way in (1, -1))
        return np.asarray((ahead - behind) / (2 * nudge[-1]))

    def _small_step(self, point: Point, longest: float) -> Array:
        """A step along the branch for a finite difference, at most `longest` in t."""
        strain = self.equilibrium.system.strain(self.velocity(point))
        return np.asarray(min(longest, SETTINGS.branch_strain / max(strain, 1e-300)) * point.rate)

    def trend(self, point: Point) -> Trend:
        """Where the watched eigenvalues are heading as t grows. With fronts they move in jumps."""
        is_smooth = not self.equilibrium.system.has_fronts
        if point.trend is None and point.watched is not None and is_smooth:
            step = self._small_step(point, 1e-3 * self.line.span)
            point.trend = trend_of(self.equilibrium, self.line, point.z, step, point.watched)
            self.load(point.z)
        return point.trend or NO_TREND

    def energy_jet(self, point: Point, reach: float) -> EnergyJet:
        """For use over the distance `reach` in t."""
        if point.jet is None or not reach / 1000 < point.jet.step < reach / 30:
            step = self._small_step(point, reach / 100)
            behind, here, ahead = (self.energy(point.z + way * step) for way in (-1, 0, 1))
            slope = (ahead - behind) / (2 * step[-1])
            curvature = (ahead - 2 * here + behind) / step[-1] ** 2
            point.jet = EnergyJet(here, slope, curvature, step[-1])
        return point.jet

    def load(self, z: Array) -> None:
        self.equilibrium.load(z, self.line)

    def energy(self, z: Array) -> float:
        self.load(z)
        return self.equilibrium.system.energy()

    def dot(self, a: Array, b: Array) -> float:
        return float(self.equilibrium.dot(a, b, self.line.span, self.line.unit))

    def length(self, z: Array) -> float:
        return math.sqrt(self.dot(z, z))

    def describe(self, t: float) -> str:
        values = self.line.at(t)
        return ", ".join(f"{name} = {values[name]:.7g}" for name in self.line.direction)

    def solve(self, guess: Array, **task: Any) -> Point | None:
        """The equilibrium near `guess`, with neither stability nor rate, or None."""
        z = self.newton.solve(guess, Task(self.line, **task))
        return None if z is None else Point(z)

    def settle(self, guess: Array, **task: Any) -> Point | None:
        """Like `solve`, with stability and rate."""
        point = self.solve(guess, **task)
        try:
            return point and self._examine(point.z)
        except LinearSolveFailed:
            return None

    def revisit(self, z: Array, known: Point | None = None) -> Point:
        """The point at an equilibrium. It may be `known` from another line, with its stability."""
        try:
            self.newton.adopt(z, self.line)
            if known is None:
                return self._examine(z)
            return known.moved(z, self.equilibrium.rate(z, self.line))
        except LinearSolveFailed:
            raise SolverError(f"the tangent is singular at {self.describe(z[-1])}") from None

    def _examine(self, z: Array) -> Point:
        point = Point(z)
        if self.equilibrium.solver.symmetric:
            self.assess(point)
        point.rate = self.equilibrium.rate(z, self.line)
        return point

    def assess(self, point: Point, thorough: bool = True) -> None:
        """Fill in its stability. The solver must be up to date there."""
        point.unstable, point.certain, point.eigenvalue, point.watched = self.stability.assess(
            thorough
        )
        point.mode_springs = self.equilibrium.solver.mode_springs

    def lowest_perturbed(self, point: Point, key: int) -> float:
        """The lowest eigenvalue among the perturbations with the wavenumber `key`."""
        if key not in point.perturbed:
            self.load(point.z)
            try:
                self.perturbations[key].solver.update()
                point.perturbed[key] = float(self.perturbations[key].lowest().values[0])
            except LinearSolveFailed:
                where = self.describe(point.t)
                raise SolverError(f"no eigenvalue for wavenumber {key} at {where}") from None
        return point.perturbed[key]


def hermite(start: Array, start_slope: Array, end: Array, end_slope: Array, s: float) -> Array:
    """The cubic through `start` at s = 0 and `end` at s = 1."""
    chord = end - start
    bend = (1 - s) * (start_slope - chord) + s * (chord - end_slope)
    return np.asarray(start + s * chord + s * (1 - s) * bend)


def rounded_down(size: float) -> float:
    """A power of √2, so that rounding errors, which vary with the ranks, do not move a step."""
    return float(2 ** (math.floor(2 * math.log2(size) + 1e-3) / 2))


def next_step(size: float, error: float, target: float, most: float) -> float:
    """The step that would make the predictor's relative `error` the `target`."""
    return size * rounded_down(float(np.clip((target / max(error, 1e-6)) ** 0.5, 0.5, most)))
