"""This module traces a stability boundary, and enters it in the summary point by point.

A stability boundary is the curve of critical points in the plane of two parameters.
"""

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.results.records import BoundaryRecord
from elastocap.solutions.observer import Observer, StageEnd
from elastocap.solvers.continuation.contact_boundary import ContactBoundaryTracer
from elastocap.solvers.continuation.critical_points.boundary import SmoothBoundaryTracer
from elastocap.solvers.system import Array

# With contact, an extremum counts if it stands out by this many times the scatter of the points.
PROMINENCE = 3.0


def trace_boundary(
    end: StageEnd, ranges: dict[str, tuple[float, float]], unstable_side: float, observer: Observer
) -> None:
    """Trace the boundary both ways from the critical point at which a ramp has stopped.

    `ranges` gives the interval of each of the two parameters, starting with that of the ramp.
    `unstable_side` is the sign of the direction in which that parameter makes the body unstable.
    The curve ends before a point that is no result, and the run then falls short.
    """
    critical, names = end.stopped_at, list(ranges)
    assert critical is not None
    where = end.branch.describe(critical.point.t)
    if end.is_snap:
        raise SolverError(
            f"the fold at {where} is the first touch of an adhesive indenter, where no mode turns "
            "unstable, so it has no boundary to follow: start the stage in contact"
        )
    first = end.branch.state_of(critical.point)
    if reason := end.objection(first):
        raise SolverError(f"no boundary is followed from the {critical.kind} at {where}: {reason}")
    points = [[first.parameters[name] for name in names]]
    record = BoundaryRecord(parameters=names, kind=critical.kind, points=points)
    observer.summary["boundaries"].append(record)
    is_smooth = end.branch.corrector.has_continuous_eigenvalues
    tracer = (SmoothBoundaryTracer if is_smooth else ContactBoundaryTracer)(
        end.branch, critical, end.point, ranges, unstable_side
    )
    for direction in (-1.0, 1.0):
        for state in tracer.trace(direction):
            values = state.parameters
            listed = ", ".join(f"{name} = {values[name]:.7g}" for name in names)
            if reason := end.objection(state):
                observer.fall_short(f"the stability boundary ends before {listed}, where {reason}")
                break
            points.insert(0 if direction < 0 else len(points), [values[name] for name in names])
            observer.say(f"      boundary at {listed}")
            observer.publish()
    record["turning_points"] = _turning_points(np.array(points), is_smooth)


def _turning_points(points: Array, is_smooth: bool) -> list[list[float]]:
    """Return the points at which the first parameter has an extremum along the curve.

    They are found on a cubic spline through the `points`, which have a row each. Unless the
    model `is_smooth`, the spline also has extrema that the cells cause, and these are left out.
    """
    from scipy.interpolate import CubicSpline

    if len(points) < 4 or np.ptp(points[:, 0]) <= 1e-8 * np.abs(points[:, 0]).max():
        return []
    steps = np.linalg.norm(np.diff(points / np.ptp(points, axis=0), axis=0), axis=1)
    arc = np.concatenate([[0], steps.cumsum()])
    turns = CubicSpline(arc, points[:, 0]).derivative().roots(extrapolate=False)
    if not is_smooth:
        peaks = arc[_prominent_extrema(arc, points[:, 0])]
        turns = np.array([turns[np.abs(turns - peak).argmin()] for peak in peaks])
    return list(CubicSpline(arc, points)(turns).tolist())


def _prominent_extrema(arc: Array, values: Array) -> list[int]:
    """Return, in order, the indices of the extrema that stand out from the scatter of the `values`.

    The scatter is the greatest distance of a value from the cubic through its four neighbours.
    """
    from scipy.signal import find_peaks

    misses = []
    for index in range(2, len(values) - 2):
        neighbours = index + np.array([-2, -1, 1, 2])
        cubic = np.polynomial.Polynomial.fit(arc[neighbours], values[neighbours], 3)
        misses.append(abs(cubic(arc[index]) - values[index]))
    least = PROMINENCE * max(misses, default=np.inf)
    return sorted(i for sign in (1, -1) for i in find_peaks(sign * values, prominence=least)[0])
