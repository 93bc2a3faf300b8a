"""This module traces the stability boundary of a body with contact.

Eigenvalues jump as points come into contact, so a critical point need not be the root of one. Each
point of the boundary is therefore found by two short ramps. The first runs beside the curve on its
stable side. The second crosses the curve, and ends at the critical point that it meets.

The cells scatter these points a little. The steps are long, so that their secants still follow the
curve, and they are not shortened for a miss that the scatter explains.
"""

from dataclasses import dataclass, replace

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.boundary import BoundaryPoint, BoundaryTracer
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.indicators import perturbation_indicator
from elastocap.solvers.continuation.critical_points.locating import locate
from elastocap.solvers.continuation.points import ConvergedStep, Point
from elastocap.solvers.continuation.steppers.ramp import RampStepper
from elastocap.solvers.continuation.steppers.stepper import converged_steps
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


@dataclass
class _Crossing(BoundaryPoint):
    """A _Crossing is a point of the boundary that a ramp has met.

    That ramp has set out from the point `stable`, at the scaled position `stable_position`.
    """

    stable: Point
    stable_position: Array


class ContactBoundaryTracer(BoundaryTracer[_Crossing]):
    """This tracer is for contact, and finds each point by a ramp from the stable side."""

    first_step = 2.0**-5
    shortest_step = 2.0**-9

    def _ramped_share(self, position: Array) -> float:
        """Return the share of its range that the ramped parameter has covered at a position."""
        return float(position[0] if self._unstable_side > 0 else 1 - position[0])

    def _scatter(self, position: Array) -> float:
        return SETTINGS.boundary_scatter * max(self._ramped_share(position), 0.0)

    def _first_point(self, position: Array) -> _Crossing:
        before = self._position(self._branch.line.at(self._before.t))
        return _Crossing(position, self._critical.point.x, self._before, before)

    def _next_point(
        self, current: _Crossing, position: Array, normal: Array, step: float
    ) -> _Crossing | None:
        if (share := self._ramped_share(position)) <= 0:
            return replace(current, position=position)  # The curve leaves the range here.
        reach = step / 2 + 2 * self._scatter(position)
        # The ramps keep within the ranges, and clear of the stage's start, where contact may end.
        start = np.clip(position - reach * normal, 0, 1)
        start[0] += self._unstable_side * max(share / 2 - self._ramped_share(start), 0)
        try:
            stable = self._moved(current.stable, current.stable_position, start)
            position, x = self._cross(stable, start, normal, 3 * reach)
        except SolverError as error:
            self._cause_of_failure = str(error)
            return None
        self._cause_of_failure = "the critical point jumps by more than the cells explain"
        return _Crossing(position, x, stable, start)

    def _moved(self, point: Point, start: Array, end: Array) -> Point:
        """Ramp a stable `point` from the position `start` to `end`, and return the state there."""
        length = float(np.linalg.norm(end - start))
        branch, point = self._setting_out(point, start, (end - start) / length)
        if isinstance(last := self._ramp(branch, point, length), Critical):
            raise SolverError(
                f"it jumps or has a corner, and its stable side holds {_described(branch, last)}. "
                "Finer cells under the contact may smooth it"
            )
        return last

    def _cross(
        self, stable: Point, start: Array, normal: Array, length: float
    ) -> tuple[Array, Array]:
        """Ramp from `start` along the `normal`, and return the critical point's position and x.

        Raise an error unless a well located point of the boundary's kind lies within the `length`.
        """
        branch, stable = self._setting_out(stable, start, normal)
        met, sought = self._ramp(branch, stable, length), self._critical
        if not isinstance(met, Critical):
            raise SolverError(f"the {sought.kind} vanishes, or moves far off")
        if met.kind != sought.kind:
            raise SolverError(f"the {sought.kind} gives way to {_described(branch, met)}")
        if met.search_failed or met.uncertainty > 2 * SETTINGS.contact_fold:
            raise SolverError(f"the mesh or an imperfection blurs {_described(branch, met)}")
        return start + (met.point.t - stable.t) * normal, met.point.x

    def _setting_out(self, point: Point, position: Array, direction: Array) -> tuple[Branch, Point]:
        """Return the branch through a point at `position` along a `direction`, and the point on it.

        Critical points are resolved relative to t, so t starts where it would in the stage's ramp.
        """
        t = self._ramped_share(position)
        branch = self._branch.on_line(self._line(position, direction, t))
        return branch, branch.assessed_point(np.append(point.x, t), point)

    def _ramp(self, branch: Branch, point: Point, length: float) -> Point | Critical:
        """Ramp t up by `length`, and return the critical point that ends the ramp, or its end.

        As without contact, only bifurcations in the boundary's own family of modes count.
        """
        family = self._critical.family
        margin = None if family is None else perturbation_indicator(branch, family)
        stepper = RampStepper(
            replace(branch, perturbations={}),
            point,
            [point.t + length],
            "stop" if family is None else "stay",
            body_only=True,
        )
        for event in converged_steps(stepper):
            if isinstance(event, Critical) and (event.kind == "fold" or stepper.stops_at(event)):
                return event
            if isinstance(event, ConvergedStep):
                if margin and margin(event.point) <= 0:
                    root, uncertainty = locate(branch, point, event.point, margin, None)
                    return replace(
                        self._critical, point=root, after=event.point, uncertainty=uncertainty
                    )
                point = event.point
        return point


def _described(branch: Branch, critical: Critical) -> str:
    """Return the kind and the place of a critical point, as text for a message."""
    return f"a {critical.kind} at {branch.describe(critical.point.t)}"
