"""A ramp for systems with fronts, whose branches have kinks and whose eigenvalues jump.

Arclength would crawl there. A fold is instead cornered by ever shorter steps, and the jump from
it follows the energy downhill.
"""

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.arclength import stuck_at
from elastocap.solvers.continuation.branch import Point, rounded_down
from elastocap.solvers.continuation.critical import Critical
from elastocap.solvers.continuation.leaving import Jump, Landing
from elastocap.solvers.continuation.ramp import Progress, Ramper
from elastocap.solvers.continuation.segment import Segment, growth_allowed
from elastocap.solvers.continuation.switching import find_stable
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


class FrontRamper(Ramper):
    longest_step = SETTINGS.contact_step

    def _advance(self, target: float) -> Progress:
        numbers = self._memory.numbers
        t, size = self._next_position(target)
        if (trial := self._solve_nearby(t)) and not self._has_turned(trial):
            step = Segment(self.branch, self.point, trial)
            if (roughness := step.roughness()) <= 1:
                grown = size * rounded_down(growth_allowed(roughness, SETTINGS.growth))
                longer = max(grown, numbers["size"])
                return (yield from self._accept(trial, self._crossings(step), longer, target))
        # A distant end of the stage must not blur the fold.
        if size <= SETTINGS.contact_fold * np.clip(4 * abs(t), self._span / 16, self._span):
            return (yield from self._break_through(t, target))
        numbers["size"] = size / SETTINGS.setback
        return True

    def _solve_nearby(self, t: float) -> Point | None:
        point, equilibrium, guess = self.point, self.branch.equilibrium, self._predict(t)
        motion, reach = guess[:-1] - point.x, np.inf
        if (
            equilibrium.system.strain(motion) > SETTINGS.noise_strain
        ):  # Otherwise nothing touches yet.
            reach = equilibrium.norm(motion) + SETTINGS.slight_snap * equilibrium.norm(point.x)
        return self.branch.settle(guess, reach=reach, unstable=point.unstable or 0)

    def _has_turned(self, trial: Point) -> bool:
        """Whether it lies on the way back from a fold."""
        alignment = self.branch.equilibrium.product(self.point.rate[:-1], trial.rate[:-1])
        return trial.unstable != self.point.unstable and alignment < 0

    def _predict(self, t: float) -> Array:
        """Along the tangent, which keeps what touches on the obstacle, unless that is wild."""
        still = np.append(self.point.x, t)
        ahead = np.append(self.point.x + (t - self.point.t) * self.point.rate[:-1], t)
        is_wild = self.branch.equilibrium.system.strain((ahead - still)[:-1]) > SETTINGS.wild_strain
        return (
            still
            if is_wild or self._imbalance(ahead) > SETTINGS.wall_residual * self._imbalance(still)
            else ahead
        )

    def _imbalance(self, z: Array) -> float:
        equilibrium = self.branch.equilibrium
        forces = equilibrium.residual(z, self.branch.line)
        return np.inf if forces is None else np.sqrt(equilibrium.comm.allreduce(forces @ forces))

    def _break_through(self, t: float, target: float) -> Progress:
        """Go downhill where even the shortest step fails."""
        branch, point, size = self.branch, self.point, abs(t - self.point.t)
        beyond = np.append(point.x, t)
        found = branch.settle(self._predict(t), downhill=True)
        if found and not self._is_jump(found):
            events = self._crossings(Segment(branch, point, found))
            return (yield from self._accept(found, events, size, target))
        if not (found or self._nears_fold(size)):
            raise stuck_at(branch, point)
        # Close to a fold the rate is its mode. Before first touch there is none, but the jump.
        mode = found.x - point.x if found and not self._nears_fold(size) else point.rate[:-1]
        fold = Critical(point, point, "fold", mode[None], size)
        yield fold
        if self._stops(fold):
            return False
        if found is None:
            raise SolverError(
                f"no stable state was found past the fold, at {branch.describe(t)}: the body "
                "lets go of the load, or gives way"
            )
        found = find_stable(branch, found, nearby=False) if found.unstable else found
        offset = SETTINGS.contact_step * self._span / 8
        yield from self._land(Landing(found, offset, Jump(beyond, found, "fold"), {}))
        return True

    def _is_jump(self, found: Point) -> bool:
        norm, point = self.branch.equilibrium.norm, self.point
        if norm(found.x - point.x) <= SETTINGS.slight_snap * max(norm(found.x), norm(point.x)):
            return False
        return Segment(self.branch, point, found).roughness() > 1

    def _nears_fold(self, size: float) -> bool:
        """Before a fold the square of the rate grows as one over the distance."""
        vectors, norm = self._memory.vectors, self.branch.equilibrium.norm
        if "previous" not in vectors:
            return False
        before, now = norm(vectors["previous_rate"][:-1]) ** 2, norm(self.point.rate[:-1]) ** 2
        back = abs(self.point.t - vectors["previous"][-1])
        return bool(back * before < SETTINGS.fold_within * size * (now - before))
