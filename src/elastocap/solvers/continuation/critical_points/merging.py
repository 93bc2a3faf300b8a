"""This module locates the point at which a branch merges into the one from which it bifurcated.

That happens, for example, when beads on a cylinder fade out. The branch turns back there, into its
own mirror image, and no eigenvalue changes sign along it. On the parent branch one does, so the
point is located on that branch, and the path can continue along it.
"""

from typing import NamedTuple

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical, crossings
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.segment import Segment
from elastocap.solvers.settings import SETTINGS


class Merge(NamedTuple):
    """A Merge holds the `critical` point at which a branch ends, and a state from which to go on.

    `onward` is on the parent branch, on the side that the merging branch does not reach.
    """

    critical: Critical
    onward: Point


def _parent_at(branch: Branch, t: float, onward: Point) -> Point | None:
    """Return the state at t on the branch of `onward`, if an eigenvalue changes sign on the way."""
    change_of_t = t - onward.t
    if not branch.trend(onward).rescaled(np.sign(change_of_t)).distance_to_zero() < 2 * abs(
        change_of_t
    ):
        return None
    guess = onward.z + change_of_t * onward.rate
    guess[-1] = t
    parent = branch.solve_and_assess(guess)
    return parent if parent and parent.unstable != onward.unstable else None


def _on_parent(branch: Branch, parent: Point, onward: Point) -> Merge | None:
    """Return the merge between two states of the parent branch, if just one critical point is
    there.
    """
    step = Segment(branch, parent, onward)
    criticals = list(crossings(step)) if step.roughness <= 1 else []
    return (
        Merge(criticals[0], onward)
        if len(criticals) == 1 and not criticals[0].search_failed
        else None
    )


def merge_within(step: Segment, limit: float | None = None) -> Merge | None:
    """Return the bifurcation at which a `step` turns back in t, or None if none is found.

    The parent branch is solved on both sides of the turning point, at ever smaller offsets. It is
    not followed past t = `limit`.
    """
    start_slope, end_slope = (step.dt_ds(end) for end in (step.a, step.b))
    vertex = step.at(start_slope / (start_slope - end_slope))
    branch, direction = step.branch, np.sign(start_slope)
    depth = max(abs(end.t - vertex[-1]) for end in (step.a, step.b))
    offset = SETTINGS.past_critical * branch.line.span
    for _ in range(4):
        t = vertex[-1] + direction * offset
        t = limit if limit is not None and (t - limit) * direction > 0 else t
        onward = branch.solve_and_assess(np.append(vertex[:-1], t))
        parent = onward and _parent_at(branch, vertex[-1] - direction * offset, onward)
        merge = onward and parent and _on_parent(branch, parent, onward)
        if merge and abs(merge.critical.point.t - vertex[-1]) <= depth + merge.critical.uncertainty:
            return merge
        offset /= 8
    return None
