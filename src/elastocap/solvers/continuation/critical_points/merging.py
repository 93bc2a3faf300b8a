"""A branch that runs into the one from which it bifurcated, as when beads fade out.

It turns back there, into its own mirror image, and no eigenvalue changes sign along it. On the
parent branch one does, so that is where the point is located.
"""

from typing import NamedTuple

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical, crossings
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.segment import Segment
from elastocap.solvers.settings import SETTINGS


class Merge(NamedTuple):
    """`onward` is on the parent branch, on the side that the merging branch does not reach."""

    critical: Critical
    onward: Point


def _parent_at(branch: Branch, t: float, onward: Point) -> Point | None:
    """The state at t on the branch of `onward`, if a mode turns on the way there."""
    back = t - onward.t
    if not branch.trend(onward).per(np.sign(back)).distance_to_zero() < 2 * abs(back):
        return None
    guess = onward.z + back * onward.rate
    guess[-1] = t
    parent = branch.settle(guess)
    return parent if parent and parent.unstable != onward.unstable else None


def _on_parent(branch: Branch, parent: Point, onward: Point) -> Merge | None:
    step = Segment(branch, parent, onward)
    found = list(crossings(step)) if step.roughness <= 1 else []
    return Merge(found[0], onward) if len(found) == 1 and not found[0].lost else None


def merge_within(step: Segment, limit: float | None = None) -> Merge | None:
    """The bifurcation at which `step` turns. The parent is not followed past t = `limit`."""
    first, last = (step.pace(end) for end in (step.a, step.b))
    vertex = step.at(first / (first - last))
    branch, way = step.branch, np.sign(first)
    depth = max(abs(end.t - vertex[-1]) for end in (step.a, step.b))
    offset = SETTINGS.past_critical * branch.line.span
    for _ in range(4):
        t = vertex[-1] + way * offset
        t = limit if limit is not None and (t - limit) * way > 0 else t
        onward = branch.settle(np.append(vertex[:-1], t))
        parent = onward and _parent_at(branch, vertex[-1] - way * offset, onward)
        merge = onward and parent and _on_parent(branch, parent, onward)
        if merge and abs(merge.critical.point.t - vertex[-1]) <= depth + merge.critical.uncertainty:
            return merge
        offset /= 8
    return None
