"""Raise or lower one parameter in adaptive steps, and deal with the critical points on the way."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.arclength import Walker
from elastocap.solvers.continuation.branch import (
    Branch,
    Memory,
    Point,
    Step,
    hermite,
    next_step,
    rounded_down,
)
from elastocap.solvers.continuation.critical import Critical, crossings, other_crossings
from elastocap.solvers.continuation.switching import descend, find_stable
from elastocap.solvers.system import Array

FIRST_STRAIN = 0.3
TARGET_DRIFT = 0.25
GROWTH = 3.0
REACH = 1.3  # A step stretches this much to land on a target.
PAST_CRITICAL = 2.0**-8
MAX_SWITCHES = 20


@dataclass
class Jump:
    """A snap to a distant state. `start` is where it sets out, at the same parameters."""

    start: Array
    end: Point
    cause: str


type Event = Step | Critical | Jump


class Ramper:
    """Visits the `targets` in order. `policy` is "switch", "stay" or "stop" at critical points.

    Steps are kept short enough to draw a curve, unless the ramp is `brisk`.
    """

    def __init__(
        self,
        branch: Branch,
        point: Point,
        targets: Sequence[float],
        policy: str,
        memory: Memory | None = None,
        brisk: bool = False,
    ) -> None:
        self.branch, self.point, self._targets, self._policy = branch, point, targets, policy
        self._span, self._sign = branch.line.span, 1.0 if targets[-1] >= point.t else -1.0
        self._longest = 1.0 if brisk else 0.36
        if memory is None:
            system, nudge = branch.equilibrium.system, 1e-3 * self._sign * self._span
            here, ahead = (system.prescribed(branch.line.at(point.t + h)) for h in (0, nudge))
            strain = system.strain(point.rate[:-1] + (ahead - here) / nudge) * self._span
            # The peak strain at a corner grows with the mesh, so a brisk ramp tolerates more.
            share, allowed = (1.0, 3 * FIRST_STRAIN) if brisk else (0.25, FIRST_STRAIN)
            first = self._span * rounded_down(min(share, allowed / max(strain, 1e-9)))
            memory = Memory({"size": first, "setbacks": 0.0, "start": point.t})
        self._memory, self._switches = memory, 0

    def run(self) -> Iterator[Event]:
        if self._policy == "switch" and self.point.unstable:
            yield from self._relax(self.point, "unstable start")
        for target in self._targets:
            while (target - self.point.t) * self._sign > 0:
                if not (yield from self._advance(target)):
                    return

    def _advance(self, target: float) -> Generator[Event, None, bool]:
        """Try one step. False once the ramp is to end."""
        numbers, point = self._memory.numbers, self.point
        size, left = numbers["size"], abs(target - point.t)
        size = left if left <= REACH * size else min(size, left / 2)
        t = target if size == left else point.t + self._sign * size
        guess = self._predict(t)
        trial, lost = self.branch.settle(guess), False
        if trial and (drift := self._drift(trial, guess)) < 0.7:
            events = self._crossings(trial, None)
            if not (lost := any(event.lost for event in events)):
                grown = next_step(size, drift, TARGET_DRIFT, GROWTH)
                # A step cut short by a target says little about longer ones.
                size = max(grown, numbers["size"]) if grown > size else grown
                return (yield from self._accept(trial, events, size, target))
        numbers["size"], numbers["setbacks"] = size / 2**1.5, numbers["setbacks"] + 1
        cornered = numbers["setbacks"] >= 3 and self._distance_to_singular(point) < 30 * size
        if cornered or (lost and size < 1e-3 * abs(t - numbers["start"])):
            numbers["setbacks"] = 0.0
            if not (yield from self._round_corner(t, target)):
                return False
        elif size < max(1e-4 * abs(point.t - numbers["start"]), 1e-12 * self._span):
            raise SolverError(
                f"no equilibrium found beyond {self.branch.describe(point.t)}: Newton's method "
                "fails or cells invert however short the step"
            )
        return True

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
        moved, noise = norm(trial.x - self.point.x), 1e-8 * norm(trial.x) + 1e-300
        fastest = max(norm(p.rate[:-1]) for p in (self.point, trial))
        if moved > 1.5 * fastest * abs(trial.t - self.point.t) + noise and moved > 1e-7:
            return np.inf
        return norm(trial.x - guess[:-1]) / (moved + noise) if moved > 1e-14 else 0.0

    def _distance_to_singular(self, point: Point) -> float:
        """How far ahead the eigenvalue nearest zero would vanish at its present slope."""
        old = self._memory.numbers.get("previous_eigenvalue")
        if old is None or point.eigenvalue is None or not 0 < point.eigenvalue / old < 1 - 1e-6:
            return np.inf
        back = abs(point.t - self._memory.vectors["previous"][-1])
        return float(back * point.eigenvalue / (old - point.eigenvalue))

    def _leaves_branch(self, critical: Critical) -> bool:
        return critical.test is None and (
            critical.kind == "fold" or self._policy == "switch" or self._stops(critical)
        )

    def _stops(self, critical: Critical) -> bool:
        return self._policy == "stop" and (critical.destabilising or critical.kind == "fold")

    def _crossings(self, trial: Point, normal: Array | None) -> list[Critical]:
        """The critical points up to `trial`, or up to the first at which the branch is left."""
        events, end = [], trial
        for critical in crossings(self.branch, self.point, trial, normal):
            events.append(critical)
            if self._leaves_branch(critical):
                end = critical.point
                break
        events += other_crossings(self.branch, self.point, end, normal)
        return sorted(events, key=lambda event: self._sign * event.point.t)

    def _accept(
        self, trial: Point, events: list[Critical], size: float, target: float
    ) -> Generator[Event, None, bool]:
        point = self.point
        for critical in events:
            yield critical
            if self._stops(critical):
                return False
            if self._leaves_branch(critical):
                yield from self._leave(critical, target)
                return True
        setbacks = max(0.0, self._memory.numbers["setbacks"] - 0.5)
        numbers = {"setbacks": setbacks, "start": self._memory.numbers["start"]}
        if point.eigenvalue and np.isfinite(point.eigenvalue):
            numbers["previous_eigenvalue"] = point.eigenvalue
        self._memory = Memory(numbers, {"previous": point.z, "previous_rate": point.rate})
        # A long step could pass over a window of instability and see neither end.
        least = min(self._span / 32, abs(trial.t - numbers["start"]) / 8) + 1e-4 * self._span
        caution = max(1.5 * self._distance_to_singular(trial), least) / self._span
        numbers["size"] = min(size, self._span * rounded_down(min(caution, self._longest)))
        self.point = trial
        yield Step(trial, self._memory)
        return True

    def _round_corner(self, failed: float, target: float) -> Generator[Event, None, bool]:
        """Go by arclength where steps in t fail: to a fold, or past a steep stretch."""
        branch, point = self.branch, self.point
        size = rounded_down(branch.length(point.rate) * abs(failed - point.t) / 2)
        walker = Walker.start(branch, point, [target], self._sign * point.rate, size)
        for _ in range(100):
            before, after = walker.point, walker.advance()
            if (after.t - before.t) * self._sign < 0 and after.unstable == before.unstable:
                break
            size = max(abs(after.t - before.t), abs(failed - point.t) / 8)
            events = self._crossings(after, after.z - before.z)
            if not (yield from self._accept(after, events, size, target)):
                return False
            if self.point is not after or (after.t - failed) * self._sign >= 0:
                return True
        raise SolverError(f"no equilibrium found beyond {branch.describe(self.point.t)}")

    def _leave(self, critical: Critical, target: float) -> Iterator[Event]:
        """Go on from a critical point to a stable state a little beyond it."""
        branch, z = self.branch, critical.point.z
        self._switches += 1
        if self._switches > MAX_SWITCHES:
            raise SolverError(
                f"{MAX_SWITCHES} instabilities in a row up to {branch.describe(z[-1])}: the body "
                "probably creases or collapses on the scale of the mesh"
            )
        least = max(1e-6 * self._span, 2 * critical.uncertainty)
        left, offset = abs(target - z[-1]), max(PAST_CRITICAL * self._span, least)
        gentle = critical.criticality == "supercritical"
        offset = left if left < (5 if gentle else 1.5) * offset else offset
        for _ in range(12):
            t = target if offset == left else z[-1] + self._sign * offset
            if critical.kind == "fold":
                beyond = np.append(z[:-1], t)
                if branch.equilibrium.residual(beyond, branch.line) is not None:
                    if found := descend(branch, beyond):
                        yield from self._restart(found, offset, Jump(beyond, found, "fold"), {})
                        return
                    break
            else:
                parent = branch.settle(self._along(critical, t))
                # With one more unstable mode the search could end on that mode's branch.
                if parent and (parent.unstable == critical.after.unstable or offset < 4 * least):
                    cause = (
                        None if gentle else f"{critical.criticality or 'unclassified'} bifurcation"
                    )
                    yield from self._relax(parent, cause, offset, critical.point)
                    return
            offset /= 4
        raise SolverError(
            f"no stable state found past the {critical.kind} at {branch.describe(z[-1])}"
        )

    def _along(self, critical: Critical, t: float) -> Array:
        """A guess on the old branch, by its slope before the bifurcation."""
        guess = critical.point.z + (t - critical.point.t) * self.point.rate
        guess[-1] = t
        return np.asarray(guess)

    def _relax(
        self,
        unstable: Point,
        cause: str | None,
        size: float | None = None,
        origin: Point | None = None,
    ) -> Iterator[Event]:
        found = find_stable(self.branch, unstable, cause is None) if unstable.unstable else unstable
        if found is None:
            raise SolverError(
                f"the state at {self.branch.describe(unstable.t)} is unstable, and no stable one "
                "was found: the body may collapse or touch itself, or the mesh may be too coarse"
            )
        jump = Jump(unstable.z, found, cause) if cause else None
        history = {}
        if origin and not jump:
            # The amplitude grows as the root of the distance: tell the predictor of a point
            # a quarter of the way from the bifurcation.
            amplitude, way = found.z - unstable.z, unstable.z - origin.z
            history["previous"] = origin.z + way / 4 + amplitude / 2
            history["previous_rate"] = (way + amplitude) / way[-1]
        yield from self._restart(found, size or PAST_CRITICAL * self._span, jump, history)

    def _restart(
        self, point: Point, size: float, jump: Jump | None, history: dict[str, Array]
    ) -> Iterator[Event]:
        size = self._span * rounded_down(max(size / self._span * (1.5 if history else 2), 1e-6))
        self.point, self._memory = (
            point,
            Memory({"size": size, "setbacks": 0.0, "start": point.t}, history),
        )
        if jump:
            yield jump
        yield Step(point, self._memory)
