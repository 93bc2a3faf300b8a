"""The corrector for contact, whose branches have kinks and whose eigenvalues jump.

Arclength would crawl there. A fold is instead bracketed by ever shorter steps, and the jump from
it follows the energy downhill.
"""

from typing import ClassVar

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.leaving import Jump, Landing
from elastocap.solvers.continuation.critical_points.passage import Passage
from elastocap.solvers.continuation.points import Memory, Point, Proposal
from elastocap.solvers.continuation.segment import Segment, rounded_down
from elastocap.solvers.continuation.switching import find_stable
from elastocap.solvers.continuation.trends import NO_TREND, Trend
from elastocap.solvers.nonlinear.contact import ContactNewton
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.nonlinear.methods import Method
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class ContactCorrector:
    """Implements `branch.Corrector`."""

    method: ClassVar[type[Method]] = ContactNewton
    longest_step = SETTINGS.contact_step
    kink_step = SETTINGS.kink_step
    descends_when_stalled = True

    def first_step(self, branch: Branch, point: Point, sign: float) -> float:
        """A first touch is a kink, and a long step from it looks alike at any length."""
        equilibrium, line = branch.equilibrium, branch.line
        if equilibrium.system.strain(line.span * point.rate[:-1]) > SETTINGS.noise_strain:
            return 1.0
        soon = np.append(point.x, point.t + sign * self.kink_step * line.span)
        forces = branch.residual(soon)
        branch.load(point.z)
        touches = forces is not None and equilibrium.nodal_strain(forces) > SETTINGS.noise_strain
        return self.kink_step if touches else 1.0

    def propose(self, branch: Branch, point: Point, memory: Memory, t: float) -> Proposal:
        guess, equilibrium = _predict(branch, point, t), branch.equilibrium
        motion, reach = guess[:-1] - point.x, np.inf
        if equilibrium.system.strain(motion) > SETTINGS.noise_strain:  # Else nothing touches yet.
            reach = equilibrium.norm(motion) + SETTINGS.slight_snap * equilibrium.norm(point.x)
        return Proposal(guess, Task(reach=reach, unstable=point.unstable or 0))

    def drift(self, branch: Branch, a: Point, b: Point, guess: Array) -> float:
        """A kink defeats any predictor, so only a state on the way back from a fold counts."""
        has_turned = branch.equilibrium.product(a.rate[:-1], b.rate[:-1]) < 0
        return np.inf if has_turned and a.unstable != b.unstable else 0.0

    def roughness(self, branch: Branch, a: Point, b: Point, normal: Array | None) -> float:
        """By the mean motion, since the strain's rate at the contact's edge has no bound.

        A short step may hold a kink, and then its motion lies anywhere between the two slopes.
        """
        segment, equilibrium = Segment(branch, a, b, normal), branch.equilibrium
        norm, moved = equilibrium.norm, b.x - a.x
        if equilibrium.system.strain(moved) < SETTINGS.noise_strain:
            return 0.0
        first, last = (segment.pace(end) * end.rate[:-1] for end in (a, b))
        size = norm(moved) + SETTINGS.negligible_share * max(norm(a.x), norm(b.x))
        allowed, turn = SETTINGS.contact_mismatch * size, norm(last - first)
        unexplained = norm(moved - (first + last) / 2) / allowed
        smooth = max(unexplained, (turn / (SETTINGS.contact_turn * size)) ** 2)
        if smooth <= 1 or not turn or abs(b.t - a.t) > self.kink_step * segment.branch.line.span:
            return smooth
        share = np.clip(equilibrium.product(moved - first, last - first) / turn**2, 0, 1)
        return norm(moved - (1 - share) * first - share * last) / allowed

    def trend(self, branch: Branch, point: Point) -> Trend:
        return NO_TREND

    def unit(self, branch: Branch, point: Point) -> float:
        """A contact folds at any strain, however small, so its own size is the measure."""
        equilibrium = branch.equilibrium
        if equilibrium.system.strain(point.x) <= SETTINGS.noise_strain:
            return 1.0
        size, to_come = (
            equilibrium.norm(point.x),
            equilibrium.norm(point.rate[:-1]) * branch.line.span,
        )
        return rounded_down(float(np.clip(to_come, size, 4 * size)))

    def is_stalled(self, branch: Branch, point: Point, memory: Memory, failed: float) -> bool:
        # A distant end of the stage must not blur the fold.
        scale = np.clip(4 * abs(failed), branch.line.span / 16, branch.line.span)
        return bool(abs(failed - point.t) <= SETTINGS.contact_fold * scale)


def step_downhill(branch: Branch, point: Point, t: float) -> Segment | Passage:
    """Follow the energy downhill to t, where even the shortest step of a ramp has failed."""
    size = abs(t - point.t)
    found = branch.settle(_predict(branch, point, t), Task(downhill=True))
    if found and not _is_jump(segment := Segment(branch, point, found)):
        return segment
    nears_fold = _nears_fold(branch, point, t - point.t)
    if not (found or nears_fold):
        raise branch.stuck_at(point)
    # Close to a fold the rate is its mode. Before first touch there is none, but the jump.
    mode = found.x - point.x if found and not nears_fold else point.rate[:-1]
    fold = Critical(point, point, "fold", mode[None], size)
    beyond = np.append(point.x, t)
    return Passage([fold], exit=fold, depart=lambda: _landing(branch, beyond, found))


def _predict(branch: Branch, point: Point, t: float) -> Array:
    """Along the tangent, which keeps what touches on the obstacle, unless that is wild."""
    equilibrium, motion = branch.equilibrium, (t - point.t) * point.rate[:-1]
    still, ahead = np.append(point.x, t), np.append(point.x + motion, t)

    def imbalance(z: Array) -> float:
        forces = branch.residual(z)
        return np.inf if forces is None else np.sqrt(equilibrium.comm.allreduce(forces @ forces))

    if equilibrium.system.strain(motion) > SETTINGS.wild_strain:
        return still
    return still if imbalance(ahead) > SETTINGS.wall_residual * imbalance(still) else ahead


def _is_jump(segment: Segment) -> bool:
    norm, a, b = segment.branch.equilibrium.norm, segment.a, segment.b
    is_slight = norm(b.x - a.x) <= SETTINGS.slight_snap * max(norm(a.x), norm(b.x))
    return not is_slight and segment.roughness > 1


def _nears_fold(branch: Branch, point: Point, step: float) -> bool:
    """Before a fold the square of the rate grows as one over the distance.

    It is compared over several steps, since it also jumps with each cell that the edge passes.
    """
    behind = np.append(point.x, point.t - SETTINGS.fold_within * step)
    earlier, norm = branch.settle(behind, Task(downhill=True)), branch.equilibrium.norm
    return earlier is not None and norm(point.rate[:-1]) ** 2 > 2 * norm(earlier.rate[:-1]) ** 2


def _landing(branch: Branch, beyond: Array, found: Point | None) -> Landing:
    if found is None:
        raise SolverError(
            f"no stable state was found past the fold, at {branch.describe(beyond[-1])}: the body "
            "lets go of the load, or gives way"
        )
    found = find_stable(branch, found, nearby=False) if found.unstable else found
    offset = SETTINGS.contact_step * branch.line.span / 8
    return Landing(found, offset, Jump(beyond, found, "fold"))
