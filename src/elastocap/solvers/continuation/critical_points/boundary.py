"""This module traces a stability boundary: a curve of critical points in a plane of two parameters.

The steps are arclength steps in that plane, so the curve may turn. Each is predicted along the
secant of the last step, and corrected by locating the critical point on the line across the curve.
A position in the plane is scaled so that the range of each parameter goes from 0 to 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.indicators import (
    inertia_indicator,
    perturbation_indicator,
)
from elastocap.solvers.continuation.critical_points.locating import locate
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.segment import step_size_factor
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.state import State
from elastocap.solvers.system import Array


@dataclass
class BoundaryPoint:
    """A BoundaryPoint is a critical state x at a scaled `position` in the plane."""

    position: Array
    x: Array


class BoundaryTracer[P: BoundaryPoint](ABC):
    """A BoundaryTracer follows a `critical` point of a branch as a second parameter changes.

    `before` is a regular state of the branch before the critical point. `ranges` holds the (low,
    high) of the ramped parameter, and then of the second one. `unstable_side` is the sign of the
    change in the ramped parameter that leads to the unstable side.

    This base class chooses the steps, and a subclass locates the critical points.
    """

    first_step: ClassVar[float]
    shortest_step: ClassVar[float]

    def __init__(
        self,
        branch: Branch,
        critical: Critical,
        before: Point,
        ranges: dict[str, tuple[float, float]],
        unstable_side: float,
    ) -> None:
        self._branch = branch.with_history_of(critical.point)
        self._critical, self._names = critical, list(ranges)
        self._values, self._before = branch.line.at(critical.point.t), before
        self._low, self._high = np.array(list(ranges.values())).T
        self._unstable_side = unstable_side
        self._cause_of_failure: str | None = None

    @abstractmethod
    def _first_point(self, position: Array) -> P:
        """Return the critical point from which the curve sets out, which lies at `position`."""

    @abstractmethod
    def _next_point(self, current: P, position: Array, normal: Array, step: float) -> P | None:
        """Locate the critical point on the line through `position` along the `normal`.

        The `position` lies a `step` ahead of the `current` point, and the `normal` points to the
        unstable side. Return None on failure.
        """

    def _scatter(self, position: Array) -> float:
        """Return how far the cells alone may move a critical point at `position` off the curve."""
        return 0.0

    def _position(self, values: dict[str, float]) -> Array:
        """Return the scaled position in the plane at which the parameters have these values."""
        pair = np.array([values[name] for name in self._names])
        return np.asarray((pair - self._low) / (self._high - self._low))

    def _line(self, position: Array, direction: Array, t: float) -> Line:
        """Return the line along a scaled `direction` that passes through `position` at t."""
        rates = (direction * (self._high - self._low)).tolist()
        origin = self._parameters(position - t * direction)
        return Line(origin, dict(zip(self._names, rates, strict=True)), 1.0)

    def _parameters(self, position: Array) -> dict[str, float]:
        """Return the values of all parameters at a scaled position in the plane."""
        values = self._low * (1 - position) + self._high * position
        return self._values | dict(zip(self._names, values.tolist(), strict=True))

    def trace(self, direction: float) -> Iterator[State]:
        """Yield the state at each point of the boundary, until it leaves the ranges or closes.

        The curve sets out along the second parameter, whose change has the sign `direction`.
        """
        first_state = self._branch.state_of(self._critical.point)
        current = self._first_point(start := self._position(self._values))
        heading, size = np.array([0.0, direction]), self.first_step
        handedness = self._unstable_side * direction
        for count in range(SETTINGS.boundary_points):
            edge = float(heading[1] > 0)
            if (to_edge := (edge - current.position[1]) / (heading[1] or 1e-300)) <= 1e-12:
                return
            is_last = to_edge <= 1.3 * size
            step = to_edge if is_last else size
            position, normal = (
                current.position + step * heading,
                handedness * heading[::-1] * [1, -1],
            )
            if is_last:
                position[1], normal = edge, np.array([np.sign(normal[0]), 0.0])
            corrected = self._next_point(current, position, normal, step)
            miss = float(np.linalg.norm(corrected.position - position)) if corrected else np.inf
            error = max(miss - self._scatter(position), 0.0) / step
            if corrected is None or (error > 0.25 and current.position is not start):
                if (size := step / 2) < self.shortest_step:
                    raise self._lost_error(current)
                continue
            if not (0 <= corrected.position[0] <= 1 and 0 <= corrected.position[1] <= 1):
                if step < 2.0**-7:
                    return
                size = step / 2
                continue
            distance = float(np.linalg.norm(corrected.position - current.position))
            heading = (corrected.position - current.position) / distance
            current, size = (
                corrected,
                min(size * step_size_factor(error, 0.08, SETTINGS.step_growth), 2.0**-4),
            )
            values = self._parameters(current.position)
            yield first_state.with_parameters(values).with_unknowns(current.x)
            if count > 10 and np.linalg.norm(current.position - start) < 0.6 * distance:
                return  # The curve is closed.
        raise SolverError(
            f"the stability boundary has not ended after {SETTINGS.boundary_points} steps"
        )

    def _lost_error(self, last: P) -> SolverError:
        """Return the error to raise when even the shortest step from the `last` point fails."""
        values = self._parameters(last.position)
        listed = ", ".join(f"{name} = {values[name]:.7g}" for name in self._names)
        cause = f": {self._cause_of_failure}" if self._cause_of_failure else ""
        return SolverError(f"the stability boundary cannot be followed beyond {listed}{cause}")


@dataclass
class _Root(BoundaryPoint):
    """A _Root is a point of the boundary at which an eigenvalue vanishes.

    `across` is a change of x that leads to the unstable side. `slopes` are the derivatives of x
    with respect to the position, which do not exist at a fold. `secant` is the change of x per
    distance in the step that has led here.
    """

    across: Array
    slopes: Array | None
    secant: Array | float = 0.0


class SmoothBoundaryTracer(BoundaryTracer[_Root]):
    """This tracer is for smooth energies, and finds each point as the root of an eigenvalue."""

    first_step = 2.0**-8
    shortest_step = 1e-6

    def _first_point(self, position: Array) -> _Root:
        x, slopes = self._critical.point.x, self._slopes(self._branch, self._before)
        return _Root(position, x, self._critical.after.x - x, slopes)

    def _next_point(
        self, current: _Root, position: Array, normal: Array, step: float
    ) -> _Root | None:
        x = current.x + (
            step * current.secant
            if current.slopes is None
            else (position - current.position) @ current.slopes
        )
        if root := self._correct(_Root(position, x, current.across, current.slopes), normal, step):
            root.secant = (root.x - current.x) / np.linalg.norm(root.position - current.position)
        return root

    def _slopes(self, branch: Branch, point: Point) -> Array | None:
        """Return the derivatives of x with respect to the scaled position, or None for a fold."""
        if self._critical.kind == "fold":
            return None
        equilibrium, values = branch.equilibrium, branch.line.at(point.t)
        branch.linearise(point.z)
        lines = [
            Line(values, {name: size}, 1.0)
            for name, size in zip(self._names, self._high - self._low, strict=True)
        ]
        z = np.append(point.x, 0.0)
        return np.array([equilibrium.rate(z, branch.on_line(line).step)[:-1] for line in lines])

    def _correct(self, guess: _Root, normal: Array, step: float) -> _Root | None:
        """Locate the critical point on the line through a `guess` along the `normal`, or return
        None.

        The `normal` points to the unstable side. The root is first bracketed by increments that
        start at a sixteenth of the `step`, and grow.
        """
        # The guess is at t = 1, because roots are resolved relative to t.
        branch = self._branch.on_line(self._line(guess.position, normal, 1.0))
        critical, plane = self._critical, None
        indicator = inertia_indicator(branch, critical.unstable_before)
        if critical.family is not None:
            indicator = perturbation_indicator(branch, critical.family)
        if critical.kind == "fold":
            # Beyond a fold there is no equilibrium, so the search runs along the mode instead.
            mode = np.append(guess.across, 0.0)
            plane = mode / branch.length(mode)  # This length counts the motion of a contact line.
        search_direction: Any = (
            plane if guess.slopes is None else np.append(normal @ guess.slopes, 1.0)
        )
        start = (
            np.append(guess.x, 1.0) - step / 32 * search_direction
        )  # On the curve the tangent is singular.
        near: Point | None = branch.solve(
            start, Task(plane, SETTINGS.critical_lag, refactorise=True)
        )
        if near is None:
            return None
        increment = step / 16 * np.sign(indicator(near))
        for _ in range(8):
            far = branch.solve(
                near.z + increment * search_direction, Task(plane, SETTINGS.critical_lag)
            )
            if far is None:
                return None
            if indicator(far) * increment < 0:
                stable, unstable = (near, far) if increment > 0 else (far, near)
                root, uncertainty = locate(branch, stable, unstable, indicator, plane)
                if uncertainty > 3 * SETTINGS.resolution:
                    return None
                position, across = guess.position + (root.t - 1) * normal, unstable.x - stable.x
                # Close to the root, slopes would be magnified noise along the mode.
                regular = (
                    root
                    if plane is not None
                    else branch.solve(root.z - 2.0**-7 * search_direction, Task(refactorise=True))
                )
                if regular is None:
                    return None
                return _Root(position, root.x, across, self._slopes(branch, regular))
            near, increment = far, 2.5 * increment
        return None
