"""This module continues a ramp from a critical point to a stable state a little beyond it.

Past a fold the body jumps. Past a bifurcation it either follows the new branch or jumps, and the
two are told apart by whether the new state's amplitude grows as a power of the distance from the
bifurcation. The new state lies at most about 0.5% of the span past the critical point, unless that
point is less certain than this.

An imperfection, such as an unsymmetric mesh, can keep the search from reaching the root. The ramp
then starts further on, and takes the half of the new branch that has the lower energy, because the
imperfection leads there. The parent branch is the one on which the bifurcation was found.
"""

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
    """A Jump is a snap from the vector z at its `start` to a distant `end` at the same parameters.

    `cause` names the instability for the user.
    """

    start: Array
    end: Point
    cause: str


@dataclass
class Landing:
    """A Landing is the state from which a path goes on after it has left its branch.

    The `point` lies `offset` in t past the critical point, and the size of the next step follows
    from that offset. It was reached by the `jump`, or along a new branch if there is none. A
    `previous` point of that branch tells the predictor how the branch grows. A time stepper ends
    every step with a Landing, whose `offset` is the size of the next step.
    """

    point: Point
    offset: float
    jump: Jump | None = None
    previous: Point | None = None


def leave_unstable_start(branch: Branch, unstable: Point) -> Landing:
    """Jump from an `unstable` first state to a stable one at the same parameters."""
    stable = find_stable(branch, unstable, nearby=False)
    jump = Jump(unstable.z, stable, "unstable start")
    return Landing(stable, SETTINGS.past_critical * branch.line.span, jump)


def leave(branch: Branch, before: Point, critical: Critical, target: float) -> Landing:
    """Return a stable state a little past a `critical` point, but not past t = `target`.

    `before` is the last state before the critical point. After each failure, the distance from the
    critical point is divided by four. Raise a `SolverError` if no stable state is found.
    """
    z = critical.point.z
    # A distant end of the stage must not move the landing past the next event.
    scale = min(branch.line.span, max(2 * abs(z[-1]), 8 * abs(z[-1] - before.t)))
    least_offset = max(1e-6 * scale, 2 * critical.uncertainty)
    remaining, offset = abs(target - z[-1]), max(SETTINGS.past_critical * scale, least_offset)
    offset = remaining if remaining <= SETTINGS.landing_stretch * offset else offset
    for _ in range(SETTINGS.branch_switch_attempts):
        t = target if offset == remaining else z[-1] + np.sign(target - before.t) * offset
        if critical.kind == "fold":
            landing = _past_fold(branch, np.append(z[:-1], t), offset)
        else:
            landing = _past_bifurcation(
                branch, before, critical, t, insist=offset < 4 * least_offset
            )
        if landing:
            return landing
        offset /= 4
    raise SolverError(f"no stable state found past the {critical.kind} at {branch.describe(z[-1])}")


def _past_fold(branch: Branch, beyond: Array, offset: float) -> Landing | None:
    """Descend to a stable state from `beyond`, which holds the fold's x and a t past the fold.

    Return None if the residual cannot be evaluated there.
    """
    if branch.residual(beyond) is None:
        return None
    stable = descend(branch, beyond, f"past the fold, at {branch.describe(beyond[-1])}")
    return Landing(stable, offset, Jump(beyond, stable, "fold"))


def _past_bifurcation(
    branch: Branch, before: Point, critical: Critical, t: float, insist: bool
) -> Landing | None:
    """Return the stable state at t, past a bifurcation, with the jump to it if there is one.

    Return None if t is too far to tell what happens at the bifurcation. If told to `insist`, do so
    only where the parent branch has no solution.
    """
    origin = critical.point
    guess = origin.z + (t - origin.t) * before.rate
    guess[-1] = t
    parent = branch.solve_and_assess(guess)
    # With one more unstable mode the search could end on that mode's branch.
    if parent is None or not (insist or parent.unstable == critical.after.unstable):
        return None
    offset, is_supercritical = abs(t - origin.t), critical.criticality == "supercritical"
    if not parent.unstable:
        return Landing(parent, offset)
    stable = find_stable(branch, parent, nearby=is_supercritical)
    is_subcritical = critical.criticality == "subcritical"
    if critical.is_imperfect and not is_subcritical:
        stable = _lower_of_mirror_images(branch, parent, stable)
    # So near the bifurcation, rounding errors hide the power law.
    is_slight = (
        insist and branch.equilibrium.system.strain(stable.x - parent.x) < SETTINGS.probe_strain
    )
    if not is_subcritical and (is_slight or _follows_power_law(branch, origin, parent, stable)):
        return Landing(
            stable,
            offset,
            previous=_point_at_half_amplitude(origin, parent, stable) if is_supercritical else None,
        )
    if is_supercritical and not insist:
        return None
    cause = f"{critical.criticality or 'unclassified'} bifurcation"
    return Landing(stable, offset, Jump(parent.z, stable, cause))


def _point_at_half_amplitude(origin: Point, parent: Point, stable: Point) -> Point:
    """Estimate the point of the new branch that has half the amplitude of the `stable` one.

    The amplitude is the difference from the `parent` branch. It grows as the square root of the
    distance from the bifurcation at `origin`, so the point lies at a quarter of that distance.
    """
    amplitude, chord = stable.z - parent.z, parent.z - origin.z
    return Point(
        origin.z + chord / 4 + amplitude / 2, origin.history, rate=(chord + amplitude) / chord[-1]
    )


def _lower_of_mirror_images(branch: Branch, parent: Point, stable: Point) -> Point:
    """Return the `stable` state, or its mirror image about `parent` if that is stable and lower.

    An imperfection leads the body to the one with the lower energy.
    """
    mirrored = branch.solve_and_assess(2 * parent.z - stable.z)
    if mirrored is None or mirrored.unstable:
        return stable
    energy = branch.energy(stable.z)
    is_lower = branch.energy(mirrored.z) < energy - branch.energy_rounding(energy)
    return mirrored if is_lower else stable


def _follows_power_law(branch: Branch, origin: Point, parent: Point, stable: Point) -> bool:
    """Tell whether the `stable` state departs from `parent` as a power of the distance from
    `origin`.

    The exponent is estimated from the rates. After a jump it would be near zero.
    """
    amplitude = stable.z - parent.z
    growth = (parent.t - origin.t) * (stable.rate - parent.rate)
    power = branch.dot(growth, amplitude) / max(branch.dot(amplitude, amplitude), 1e-300)
    return SETTINGS.branch_exponent_bounds[0] <= power <= SETTINGS.branch_exponent_bounds[1]
