"""Go on from a critical point to a stable state a little beyond it."""

from dataclasses import dataclass

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.switching import descend, find_stable
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


@dataclass
class Jump:
    """A snap to a distant state. `start` is where it sets out, at the same parameters."""

    start: Array
    end: Point
    cause: str


@dataclass
class Landing:
    """A stable state, `offset` past the critical point, by a `jump` or along a new branch.

    A `previous` point of that branch tells the predictor how it grows.
    """

    point: Point
    offset: float
    jump: Jump | None = None
    previous: Point | None = None


def relax_start(branch: Branch, unstable: Point) -> Landing:
    found = find_stable(branch, unstable, nearby=False)
    jump = Jump(unstable.z, found, "unstable start")
    return Landing(found, SETTINGS.past_critical * branch.line.span, jump)


def leave(branch: Branch, before: Point, critical: Critical, target: float) -> Landing:
    """`before` is the last state before `critical`. The landing does not pass `target`."""
    z = critical.point.z
    # A distant end of the stage must not move the landing past the next event.
    scale = min(branch.line.span, max(2 * abs(z[-1]), 8 * abs(z[-1] - before.t)))
    least = max(1e-6 * scale, 2 * critical.uncertainty)
    left, offset = abs(target - z[-1]), max(SETTINGS.past_critical * scale, least)
    offset = left if left <= SETTINGS.reach * offset else offset
    for _ in range(SETTINGS.departure_tries):
        t = target if offset == left else z[-1] + np.sign(target - before.t) * offset
        if critical.kind == "fold":
            landing = _past_fold(branch, np.append(z[:-1], t), offset)
        else:
            landing = _past_bifurcation(branch, before, critical, t, insist=offset < 4 * least)
        if landing:
            return landing
        offset /= 4
    raise SolverError(f"no stable state found past the {critical.kind} at {branch.describe(z[-1])}")


def _past_fold(branch: Branch, beyond: Array, offset: float) -> Landing | None:
    if branch.residual(beyond) is None:
        return None
    found = descend(branch, beyond, f"past the fold, at {branch.describe(beyond[-1])}")
    return Landing(found, offset, Jump(beyond, found, "fold"))


def _past_bifurcation(
    branch: Branch, before: Point, critical: Critical, t: float, insist: bool
) -> Landing | None:
    """None if t is too far to tell what happens at the bifurcation, unless told to `insist`."""
    origin = critical.point
    guess = origin.z + (t - origin.t) * before.rate
    guess[-1] = t
    parent = branch.settle(guess)
    # With one more unstable mode the search could end on that mode's branch.
    if parent is None or not (insist or parent.unstable == critical.after.unstable):
        return None
    offset, gentle = abs(t - origin.t), critical.criticality == "supercritical"
    if not parent.unstable:
        return Landing(parent, offset)
    found = find_stable(branch, parent, nearby=gentle)
    snaps = critical.criticality == "subcritical"
    if critical.blurred and not snaps:
        found = _lower_side(branch, parent, found)
    # So near the bifurcation, rounding hides the law.
    slight = insist and branch.equilibrium.system.strain(found.x - parent.x) < SETTINGS.probe_strain
    if not snaps and (slight or _grows_from(branch, origin, parent, found)):
        return Landing(found, offset, previous=_halfway(origin, parent, found) if gentle else None)
    if gentle and not insist:
        return None
    cause = f"{critical.criticality or 'unclassified'} bifurcation"
    return Landing(found, offset, Jump(parent.z, found, cause))


def _halfway(origin: Point, parent: Point, found: Point) -> Point:
    """The point at half the amplitude, which grows as the root of the way from `origin`."""
    amplitude, way = found.z - parent.z, parent.z - origin.z
    return Point(
        origin.z + way / 4 + amplitude / 2, origin.history, rate=(way + amplitude) / way[-1]
    )


def _lower_side(branch: Branch, parent: Point, found: Point) -> Point:
    """`found` or its mirror image: an imperfection leads the body to the lower of the two."""
    mirrored = branch.settle(2 * parent.z - found.z)
    if mirrored is None or mirrored.unstable:
        return found
    energy = branch.energy(found.z)
    is_lower = branch.energy(mirrored.z) < energy - branch.energy_rounding(energy)
    return mirrored if is_lower else found


def _grows_from(branch: Branch, origin: Point, parent: Point, found: Point) -> bool:
    """Whether `found` leaves `parent` as a power of the distance from `origin`."""
    amplitude = found.z - parent.z
    growth = (parent.t - origin.t) * (found.rate - parent.rate)
    power = branch.dot(growth, amplitude) / max(branch.dot(amplitude, amplitude), 1e-300)
    return SETTINGS.powers[0] <= power <= SETTINGS.powers[1]
