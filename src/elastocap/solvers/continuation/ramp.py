"""Raise or lower one parameter in adaptive steps, and deal with the critical points on the way."""

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.arclength import Walker, stuck_at
from elastocap.solvers.continuation.branch import (
    Branch,
    Memory,
    Point,
    Step,
    hermite,
    next_step,
    rounded_down,
)
from elastocap.solvers.continuation.critical import Critical, crossings, perturbed_crossings
from elastocap.solvers.continuation.leaving import Jump, Landing, leave, relax_start
from elastocap.solvers.continuation.merging import (
    Merge,
    merge_between,
    merge_within,
    turns_without_crossing,
)
from elastocap.solvers.continuation.segment import Segment, growth_allowed
from elastocap.solvers.continuation.singular import is_nearly_singular, regularised
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

type Event = Step | Critical | Jump
type Progress = Generator[Event, None, bool]
"""Yields events, and returns whether the ramp goes on."""


class Ramper:
    """Visits the `targets` in order. `policy` is "switch", "stay" or "stop" at critical points.

    Steps are kept short enough to draw a curve, unless the ramp is `brisk`.
    """

    longest_step = SETTINGS.longest_step

    def __init__(
        self,
        branch: Branch,
        point: Point,
        targets: Sequence[float],
        policy: str,
        memory: Memory | None = None,
        brisk: bool = False,
    ) -> None:
        point = regularised(branch, point)
        self.branch, self.point, self._targets, self._policy = branch, point, targets, policy
        self._span, self._sign = branch.line.span, 1.0 if targets[-1] >= point.t else -1.0
        self._longest = 1.0 if brisk else self.longest_step
        if memory is None:
            strain = branch.equilibrium.system.strain(branch.velocity(point)) * self._span
            # The peak strain at a corner grows with the mesh, so a brisk ramp tolerates more.
            share, allowed = (
                (1.0, 3 * SETTINGS.first_strain) if brisk else (0.25, SETTINGS.first_strain)
            )
            first = self._span * rounded_down(min(share, allowed / max(strain, 1e-9)))
            first = min(first, self._span * self._longest)
            memory = Memory({"size": first, "setbacks": 0.0, "start": point.t})
        self._memory, self._stalls = memory, 0
        self._switches = memory.numbers.get("switches", 0.0)

    def run(self) -> Iterator[Event]:
        if self._policy == "switch" and self.point.unstable:
            yield from self._land(relax_start(self.branch, self.point))
        for target in self._targets:
            while (target - self.point.t) * self._sign > 0:
                if not (yield from self._advance(target)):
                    return

    def _next_position(self, target: float) -> tuple[float, float]:
        """Where the next step ends, and its size."""
        size, left = self._memory.numbers["size"], abs(target - self.point.t)
        size = left if left <= SETTINGS.reach * size else min(size, left / 2)
        return target if size == left else self.point.t + self._sign * size, size

    def _advance(self, target: float) -> Progress:
        """Try one step."""
        numbers, point = self._memory.numbers, self.point
        t, size = self._next_position(target)
        guess = self._predict(t)
        trial = self.branch.settle(guess)
        if trial is None:
            return (yield from self._set_back(t, target))
        if not is_nearly_singular(self.branch, point):  # Else it may be on a new branch.
            trial = regularised(self.branch, trial)
        step, drift = Segment(self.branch, point, trial), self._drift(trial, guess)
        if (
            drift >= SETTINGS.max_drift
            or (roughness := step.roughness()) > 1
            or step.hides_crossing()
        ):
            if merge := merge_between(self.branch, point, trial):
                return (yield from self._merge(merge))
            return (yield from self._set_back(t, target))
        events = self._crossings(step)
        if any(event.lost for event in events):
            return (yield from self._set_back(t, target, lost=True))
        grown = next_step(
            size, drift, SETTINGS.target_drift, growth_allowed(roughness, SETTINGS.growth)
        )
        # A step cut short by a target says little about longer ones.
        size = max(grown, numbers["size"]) if grown > size else grown
        return (yield from self._accept(trial, events, size, target))

    def _set_back(self, failed: float, target: float, lost: bool = False) -> Progress:
        """Shorten the step, or go by arclength once that no longer helps."""
        numbers, size = self._memory.numbers, abs(failed - self.point.t)
        numbers["size"], numbers["setbacks"] = size / SETTINGS.setback, numbers["setbacks"] + 1
        travelled = abs(self.point.t - numbers["start"])
        near_singular = self._distance_to_singular(self.point) < SETTINGS.fold_steps * size
        cornered = numbers["setbacks"] >= SETTINGS.fold_setbacks and near_singular
        exhausted = size < max((1e-3 if lost else 1e-4) * travelled, 1e-12 * self._span)
        if not (cornered or exhausted):
            return True
        self._stalls += exhausted
        if self._stalls > SETTINGS.max_stalls:
            raise stuck_at(self.branch, self.point)
        numbers["setbacks"] = 0.0
        return (yield from self._round_corner(failed, target))

    def _predict(self, t: float) -> Array:
        """A cubic in a warped parameter, which also follows saturation and square-root growth."""
        point, vectors, norm = self.point, self._memory.vectors, self.branch.equilibrium.norm
        ahead = t - point.t
        guess = point.z + ahead * point.rate
        if "previous" in vectors and (speed := norm(point.rate[:-1])) > 0:
            previous, old_rate = vectors["previous"], vectors["previous_rate"]
            back = point.t - previous[-1]
            ratio = float(np.clip(np.sqrt(speed / max(norm(old_rate[:-1]), 1e-300)), 0.2, 2))
            warp = (1 - ratio) / back
            warped_back, warped = back / ratio, ahead / max(1 + warp * ahead, 0.6)
            guess = point.z + warped * point.rate
            if warped / warped_back < 2:
                slopes = warped_back * ratio**2 * old_rate, warped_back * point.rate
                guess = hermite(previous, slopes[0], point.z, slopes[1], 1 + warped / warped_back)
        guess[-1] = t
        return np.asarray(guess)

    def _drift(self, trial: Point, guess: Array) -> float:
        """The predictor's relative error; infinite if the step cannot be on one smooth branch."""
        norm = self.branch.equilibrium.norm
        if self.branch.equilibrium.system.strain(trial.x) < SETTINGS.negligible_strain / 10:
            return 0.0  # It may be all rounding, as under a flat surface in tension.
        moved, noise = norm(trial.x - self.point.x), 1e-8 * norm(trial.x) + 1e-300
        fastest = max(norm(p.rate[:-1]) for p in (self.point, trial))
        if moved > 1.5 * fastest * abs(trial.t - self.point.t) + noise and moved > 1e-7:
            return np.inf
        return norm(trial.x - guess[:-1]) / (moved + noise) if moved > 1e-14 else 0.0

    def _distance_to_singular(self, point: Point) -> float:
        return self.branch.trend(point).per(self._sign).distance_to_zero()

    def _leaves_branch(self, critical: Critical) -> bool:
        return critical.wavenumber is None and (
            critical.kind == "fold" or self._policy == "switch" or self._stops(critical)
        )

    def _stops(self, critical: Critical) -> bool:
        return self._policy == "stop" and (critical.destabilising or critical.kind == "fold")

    def _crossings(self, step: Segment) -> list[Critical]:
        """The critical points in `step`, up to the first at which the branch is left."""
        events, end = [], step.b
        for critical in crossings(step):
            events.append(critical)
            if self._leaves_branch(critical):
                end = critical.point
                break
        events += perturbed_crossings(step.branch, step.a, end, step.normal)
        return sorted(events, key=lambda event: self._sign * event.point.t)

    def _accept(self, trial: Point, events: list[Critical], size: float, target: float) -> Progress:
        point = self.point
        for critical in events:
            yield critical
            if self._stops(critical):
                return False
            if self._leaves_branch(critical):
                self._count_switch(critical)
                yield from self._land(leave(self.branch, point, critical, target))
                return True
        setbacks = max(0.0, self._memory.numbers["setbacks"] - 0.5)
        start = self._memory.numbers["start"]
        if abs(trial.t - start) >= SETTINGS.calm_stretch * self._span:
            self._switches = 0.0
        numbers = {"setbacks": setbacks, "start": start, "switches": self._switches}
        self._memory = Memory(numbers, {"previous": point.z, "previous_rate": point.rate})
        # An eigenvalue that only grazes zero must not bring the ramp to a halt.
        least = min(self._span / 32, abs(trial.t - start) / 8) + 1e-4 * self._span
        caution = max(SETTINGS.overshoot * self._distance_to_singular(trial), least) / self._span
        numbers["size"] = min(size, self._span * rounded_down(min(caution, self._longest)))
        self.point = trial
        yield Step(trial, self._memory)
        return True

    def _count_switch(self, critical: Critical) -> None:
        self._switches += 1
        if self._switches > SETTINGS.max_switches:
            raise SolverError(
                f"{SETTINGS.max_switches} instabilities in a row up to "
                f"{self.branch.describe(critical.point.t)}: the body probably creases or "
                "collapses on the scale of the mesh"
            )

    def _round_corner(self, failed: float, target: float) -> Progress:
        """Go by arclength where steps in t fail: to a fold or a merge, or past a steep stretch."""
        point, reach = self.point, abs(failed - self.point.t)
        walker = Walker.start(
            self.branch, point, [target], self._sign * point.rate, reach / 2 * point.rate
        )
        for _ in range(SETTINGS.max_detour):
            step = walker.advance()
            if turns_without_crossing(step):
                if (merge := merge_within(step, limit=target)) is None:
                    break
                return (yield from self._merge(merge))
            size = max(abs(step.b.t - step.a.t), reach / 8)
            if not (yield from self._accept(step.b, self._crossings(step), size, target)):
                return False
            if self.point is not step.b or (step.b.t - failed) * self._sign >= 0:
                return True
        raise stuck_at(self.branch, self.point)

    def _merge(self, merge: Merge) -> Progress:
        critical, onward = merge
        events = [*perturbed_crossings(self.branch, self.point, critical.point, None), critical]
        events += perturbed_crossings(self.branch, critical.after, onward, None)
        for event in events:
            yield event
            if self._stops(event):
                return False
        offset = max(abs(onward.t - critical.point.t), SETTINGS.past_critical * self._span)
        yield from self._land(Landing(onward, offset, None, {}))
        return True

    def _land(self, landing: Landing) -> Iterator[Event]:
        """Set out afresh from a state on another branch."""
        share = landing.offset / self._span * (1.5 if landing.history else 2)
        size = self._span * rounded_down(max(share, 1e-6))
        self.point = landing.point
        numbers = {"size": size, "setbacks": 0.0, "start": self.point.t, "switches": self._switches}
        self._memory = Memory(numbers, landing.history)
        if landing.jump:
            yield landing.jump
        yield Step(self.point, self._memory)
