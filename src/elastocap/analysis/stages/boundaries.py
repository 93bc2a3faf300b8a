"""This module traces a stability boundary, and enters it in the summary point by point.

A stability boundary is the curve of critical points in the plane of two parameters.
"""

import numpy as np

from elastocap.results.records import BoundaryRecord
from elastocap.solutions.observer import Observer, StageEnd
from elastocap.solvers.continuation.critical_points.boundary import BoundaryTracer
from elastocap.solvers.system import Array


def trace_boundary(
    end: StageEnd, ranges: dict[str, tuple[float, float]], unstable_side: float, observer: Observer
) -> None:
    """Trace the boundary both ways from the critical point at which a ramp has stopped.

    `ranges` gives the interval of each of the two parameters, starting with that of the ramp.
    `unstable_side` is the sign of the direction in which that parameter makes the body unstable.
    """
    critical, names = end.stopped_at, list(ranges)
    assert critical is not None
    points = [[end.branch.line.at(critical.point.t)[name] for name in names]]
    record = BoundaryRecord(parameters=names, kind=critical.kind, points=points)
    observer.summary["boundaries"].append(record)
    tracer = BoundaryTracer(end.branch, critical, end.point, ranges)
    for direction in (-1.0, 1.0):
        for values in tracer.trace(direction, unstable_side):
            points.insert(0 if direction < 0 else len(points), [values[name] for name in names])
            listed = ", ".join(f"{name} = {values[name]:.7g}" for name in names)
            observer.say(f"      boundary at {listed}")
            observer.publish()
    record["turning_points"] = _turning_points(np.array(points))


def _turning_points(points: Array) -> list[list[float]]:
    """Return the points at which the first parameter has an extremum along the curve.

    They are found on a cubic spline through the `points`, which have a row each.
    """
    from scipy.interpolate import CubicSpline

    if len(points) < 4 or np.ptp(points[:, 0]) <= 1e-8 * np.abs(points[:, 0]).max():
        return []
    steps = np.linalg.norm(np.diff(points / np.ptp(points, axis=0), axis=0), axis=1)
    arc = np.concatenate([[0], steps.cumsum()])
    turns = CubicSpline(arc, points[:, 0]).derivative().roots(extrapolate=False)
    return list(CubicSpline(arc, points)(turns).tolist())
