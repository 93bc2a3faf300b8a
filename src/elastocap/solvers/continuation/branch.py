"""Equilibria on a line in parameter space, with their stability and slope."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.equations import Task
from elastocap.solvers.equilibrium import Equilibrium, Line
from elastocap.solvers.linear import LinearSolveFailed
from elastocap.solvers.newton import Newton
from elastocap.solvers.stability import Stability
from elastocap.solvers.system import Array


@dataclass
class Point:
    """An equilibrium. `unstable` and `eigenvalue` are None where stability is undefined."""

    z: Array
    unstable: int | None = None
    eigenvalue: float | None = None
    rate: Any = None
    others: dict[int, float] = field(default_factory=dict)

    @property
    def x(self) -> Array:
        return self.z[:-1]

    @property
    def t(self) -> float:
        return float(self.z[-1])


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
    """`others` test stability against perturbations that the system itself cannot take."""

    newton: Newton
    stability: Stability
    others: dict[int, Stability]
    line: Line

    @property
    def equilibrium(self) -> Equilibrium:
        return self.newton.equilibrium

    def on(self, line: Line) -> "Branch":
        return replace(self, line=line)

    def load(self, z: Array) -> None:
        self.equilibrium.load(z, self.line)

    def energy(self, z: Array) -> float:
        self.load(z)
        return self.equilibrium.system.energy()

    def dot(self, a: Array, b: Array) -> float:
        return float(self.equilibrium.dot(a, b, self.line.span))

    def length(self, z: Array) -> float:
        return math.sqrt(self.dot(z, z))

    def describe(self, t: float) -> str:
        values = self.line.at(t)
        return ", ".join(f"{name} = {values[name]:.7g}" for name in self.line.direction)

    def settle(self, guess: Array, *, with_rate: bool = True, **task: Any) -> Point | None:
        """The equilibrium near `guess`, or None."""
        z = self.newton.solve(guess, Task(self.line, **task))
        try:
            return None if z is None else self._examine(z, with_rate)
        except LinearSolveFailed:
            return None

    def revisit(self, z: Array, known: Point | None = None) -> Point:
        """The point at an equilibrium. It may be `known` from another line, with its stability."""
        try:
            self.newton.adopt(z, self.line)
            if known is None:
                return self._examine(z, with_rate=True)
            return replace(known, z=z, rate=self.equilibrium.rate(z, self.line))
        except LinearSolveFailed:
            raise SolverError(f"the tangent is singular at {self.describe(z[-1])}") from None

    def _examine(self, z: Array, with_rate: bool) -> Point:
        point = Point(z)
        if self.equilibrium.solver.symmetric:
            point.unstable, point.eigenvalue = self.stability.assess()
        if with_rate:
            point.rate = self.equilibrium.rate(z, self.line)
        return point

    def lowest_other(self, point: Point, key: int) -> float:
        """The lowest eigenvalue of one of the other tests."""
        if key not in point.others:
            self.load(point.z)
            try:
                self.others[key].solver.update()
                point.others[key] = float(self.others[key].lowest().values[0])
            except LinearSolveFailed:
                where = self.describe(point.t)
                raise SolverError(f"no eigenvalue for wavenumber {key} at {where}") from None
        return point.others[key]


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
