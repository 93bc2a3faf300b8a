"""Follow a critical point through a plane of two parameters.

Steps are arclength steps in the plane, so the curve may turn. Each is corrected by locating the
critical point on the line across the curve.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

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
from elastocap.solvers.continuation.segment import growth_for
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.nonlinear.equilibrium import Line
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


@dataclass
class _Station:
    """A critical state. `place` is in units of the ranges; `across` leads to the unstable side.

    `slopes` are the derivatives of x by the place, which a fold does not have.
    """

    place: Array
    x: Array
    across: Array
    slopes: Array | None = None


class BoundaryTracer:
    """`before` is a regular state before `critical`.

    `ranges` holds the (low, high) of the ramped parameter, then of the second one.
    """

    def __init__(
        self,
        branch: Branch,
        critical: Critical,
        before: Point,
        ranges: dict[str, tuple[float, float]],
    ) -> None:
        self._branch, self._critical, self._names = (
            branch.at(critical.point),
            critical,
            list(ranges),
        )
        self._values, self._before = branch.line.at(critical.point.t), before
        self._low, self._high = np.array(list(ranges.values())).T

    def _parameters(self, place: Array) -> dict[str, float]:
        values = self._low * (1 - place) + self._high * place
        return self._values | dict(zip(self._names, values.tolist(), strict=True))

    def trace(self, way: float, unstable_side: float) -> Iterator[dict[str, float]]:
        """Its parameters, setting out along the second parameter in the direction `way`."""
        critical = self._critical
        start = np.array([self._values[name] for name in self._names])
        start = (start - self._low) / (self._high - self._low)
        here = _Station(start, critical.point.x, critical.after.x - critical.point.x)
        here.slopes = self._slopes(self._branch, self._before)
        heading, drift, size = np.array([0.0, way]), 0 * here.x, 2.0**-8
        handedness = unstable_side * way
        for count in range(SETTINGS.boundary_points):
            edge = float(heading[1] > 0)
            if (left := (edge - here.place[1]) / (heading[1] or 1e-300)) <= 1e-12:
                return
            last = left <= 1.3 * size
            step = left if last else size
            place, normal = here.place + step * heading, handedness * heading[::-1] * [1, -1]
            if last:
                place[1], normal = edge, np.array([np.sign(normal[0]), 0.0])
            x = here.x + (
                step * drift if here.slopes is None else (place - here.place) @ here.slopes
            )
            found = self._correct(_Station(place, x, here.across, here.slopes), normal, step)
            miss = float(np.linalg.norm(found.place - place)) / step if found else np.inf
            if found is None or (miss > 0.25 and here.place is not start):
                if (size := step / 2) < 1e-6:
                    where = self._parameters(here.place)
                    listed = ", ".join(f"{name} = {where[name]:.7g}" for name in self._names)
                    raise SolverError(f"the stability boundary cannot be followed beyond {listed}")
                continue
            if not (0 <= found.place[0] <= 1 and 0 <= found.place[1] <= 1):
                if step < 2.0**-7:
                    return
                size = step / 2
                continue
            distance = float(np.linalg.norm(found.place - here.place))
            heading, drift = (found.place - here.place) / distance, (found.x - here.x) / distance
            here, size = found, min(size * growth_for(miss, 0.08, SETTINGS.growth), 2.0**-4)
            yield self._parameters(here.place)
            if count > 10 and np.linalg.norm(here.place - start) < 0.6 * distance:
                return  # The curve is closed.
        raise SolverError(
            f"the stability boundary has not ended after {SETTINGS.boundary_points} steps"
        )

    def _slopes(self, branch: Branch, point: Point) -> Array | None:
        if self._critical.kind == "fold":
            return None
        equilibrium, values = branch.equilibrium, branch.line.at(point.t)
        branch.linearise(point.z)
        lines = [
            Line(values, {name: size}, 1.0)
            for name, size in zip(self._names, self._high - self._low, strict=True)
        ]
        z = np.append(point.x, 0.0)
        return np.array([equilibrium.rate(z, branch.on(line).step)[:-1] for line in lines])

    def _correct(self, guess: _Station, normal: Array, step: float) -> _Station | None:
        direction = dict(
            zip(self._names, (normal * (self._high - self._low)).tolist(), strict=True)
        )
        # The guess is at t = 1, because roots are resolved relative to t.
        branch = self._branch.on(Line(self._parameters(guess.place - normal), direction, 1.0))
        critical, plane = self._critical, None
        indicator = inertia_indicator(branch, critical.unstable_before)
        if critical.family is not None:
            indicator = perturbation_indicator(branch, critical.family)
        if critical.kind == "fold":
            # Beyond a fold there is no equilibrium, so the search runs along the mode instead.
            plane = np.append(guess.across / branch.equilibrium.norm(guess.across), 0.0)
        along: Any = plane if guess.slopes is None else np.append(normal @ guess.slopes, 1.0)
        start = np.append(guess.x, 1.0) - step / 32 * along  # On the curve the tangent is singular.
        near: Point | None = branch.solve(start, Task(plane, SETTINGS.critical_lag, fresh=True))
        if near is None:
            return None
        stride = step / 16 * np.sign(indicator(near))
        for _ in range(8):
            far = branch.solve(near.z + stride * along, Task(plane, SETTINGS.critical_lag))
            if far is None:
                return None
            if indicator(far) * stride < 0:
                stable, unstable = (near, far) if stride > 0 else (far, near)
                root, uncertainty = locate(branch, stable, unstable, indicator, plane)
                if uncertainty > 3 * SETTINGS.resolution:
                    return None
                place, across = guess.place + (root.t - 1) * normal, unstable.x - stable.x
                # Close to the root, slopes would be magnified noise along the mode.
                regular = (
                    root
                    if plane is not None
                    else branch.solve(root.z - 2.0**-7 * along, Task(fresh=True))
                )
                if regular is None:
                    return None
                return _Station(place, root.x, across, self._slopes(branch, regular))
            near, stride = far, 2.5 * stride
        return None
