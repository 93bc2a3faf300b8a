"""This module predicts and judges the steps of a ramp in which the surface may touch itself.

A crease may be far smaller than the displacement of the compressed body around it, so the root mean
square of the motion does not show when it comes or goes. The peak strain does, whatever the size of
the crease, because the surface at its tip turns by a right angle.

A crease is also nearly indifferent to its depth, so the edge of its contact catches on each node
and then hops to the next. These hops are the mesh's. Short steps pass over them by minimising the
energy, and no fold is sought for them.
"""

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Memory, Point, Proposal
from elastocap.solvers.continuation.segment import is_slight
from elastocap.solvers.continuation.steppers.contact import ContactCorrector
from elastocap.solvers.continuation.transferring import contact_differs
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class SelfContactCorrector(ContactCorrector):
    """A SelfContactCorrector is the corrector for contact with walls and between soft surfaces."""

    def propose(self, branch: Branch, point: Point, memory: Memory, t: float) -> Proposal:
        """Give up a solve once it begins a snap, and let a short step go downhill if it fails."""
        proposal = super().propose(branch, point, memory, t)
        if not proposal.task.downhill and np.isfinite(proposal.task.search_radius):
            proposal.task.search_strain = SETTINGS.touching_strain
        may_hop = point.unstable == 0 and self._is_short(branch, t - point.t)
        if not (may_hop and branch.newton.can_minimise):
            return proposal
        return proposal._replace(second_task=Task.for_stable_state(SETTINGS.touching_strain))

    def roughness(self, branch: Branch, a: Point, b: Point, normal: Array | None) -> float:
        """Return infinity if a crease has come or gone, and at most 1 for a mere hop."""
        roughness = super().roughness(branch, a, b, normal)
        if normal is not None:
            return roughness
        if _has_snapped(branch, a, b):
            return np.inf
        if a.unstable != b.unstable:
            return max(roughness, _bend(branch, a, b) / SETTINGS.contact_mismatch)
        may_have_hopped = self._is_short(branch, b.t - a.t) and is_slight(branch, a, b)
        return min(roughness, 1.0) if may_have_hopped else roughness

    def _is_short(self, branch: Branch, step: float) -> bool:
        return bool(abs(step) <= SETTINGS.landing_stretch * self.kink_step * branch.line.span)


def _bend(branch: Branch, a: Point, b: Point) -> float:
    """Return the fraction of a step's peak strain that the worse of its slopes does not explain.

    It is small across a bifurcation, but not if the step ends on the saddle between two hops.
    """
    strain, motion = branch.equilibrium.system.strain, b.x - a.x
    unexplained = max(strain(motion - (b.t - a.t) * end.rate[:-1]) for end in (a, b))
    return unexplained / (strain(motion) + SETTINGS.negligible_strain)


def _has_snapped(branch: Branch, a: Point, b: Point) -> bool:
    """Tell whether a step strains some cell so much that a crease may have come or gone in it.

    The slopes at its ends may explain that strain, but not if the contact begins or ends too.
    """
    system, motion = branch.equilibrium.system, b.x - a.x
    if system.strain(motion) <= SETTINGS.touching_strain:
        return False
    unexplained = [motion, *(motion - (b.t - a.t) * end.rate[:-1] for end in (a, b))]
    is_large = min(map(system.strain, unexplained)) > SETTINGS.crease_strain
    return is_large or contact_differs(branch, a, b)
