"""Pseudo-arclength continuation, through folds and along unstable branches."""

from collections.abc import Iterator, Sequence

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import (
    Branch,
    Memory,
    Point,
    Step,
    hermite,
    next_step,
    rounded_down,
)
from elastocap.solvers.continuation.critical import Critical, crossings, other_crossings, step_off
from elastocap.solvers.system import Array

FIRST_STEP = 2.0**-5
LONGEST_STEP = 2.0**-3


class Walker:
    """Steps along a branch. It lands exactly on each value of t in `marks` that it passes."""

    def __init__(
        self, branch: Branch, point: Point, marks: Sequence[float], memory: Memory
    ) -> None:
        self.branch, self.point, self._marks, self.memory = branch, point, marks, memory

    @classmethod
    def start(
        cls, branch: Branch, point: Point, marks: Sequence[float], towards: Array, size: float
    ) -> "Walker":
        heading = _heading(branch, point, towards)
        return cls(branch, point, marks, Memory({"size": size}, {"heading": heading}))

    def _predict(self, size: float) -> Array:
        vectors, z = self.memory.vectors, self.point.z
        if "previous" not in vectors:
            return np.asarray(z + size * vectors["heading"])
        back = self.branch.length(z - vectors["previous"])
        slopes = back * vectors["previous_heading"], back * vectors["heading"]
        if size > 3 * back:
            return np.asarray(z + size * vectors["heading"])
        return hermite(vectors["previous"], slopes[0], z, slopes[1], 1 + size / back)

    def _land(self, trial: Point, heading: Array, size: float) -> Point | None:
        """`trial`, or the first mark before it. None if the step must be shorter to tell."""
        t, old = self.point.t, self.memory.vectors["heading"]
        passed = [m for m in self._marks if m != t and (m - t) * (m - trial.t) <= 0]
        if old[-1] * heading[-1] < 0:
            # Around a fold t overshoots both ends, and so may pass a mark twice.
            hidden = any(0 < (m - t) / old[-1] < size for m in self._marks)
            if (hidden or passed) and size > 1e-6:
                return None
        if not passed:
            return trial
        mark = min(passed, key=lambda m: abs(m - t))
        guess = self.point.z + (mark - t) / (trial.t - t) * (trial.z - self.point.z)
        guess[-1] = mark
        landed = self.branch.settle(guess)
        return landed if landed and self.branch.length(landed.z - guess) < 0.4 * size else None

    def advance(self) -> Point:
        branch, old = self.branch, self.memory.vectors["heading"]
        size = self.memory.numbers["size"]
        while size > 1e-8:
            guess = self._predict(size)
            if trial := branch.settle(guess, normal=old):
                heading = _heading(branch, trial, trial.z - self.point.z)
                angle = np.arccos(np.clip(branch.dot(heading, old), -1, 1))
                error = max(branch.length(trial.z - guess) / size, angle / 2)
                if error < 0.35 and (trial := self._land(trial, heading, size)):
                    break
            size /= 2
        else:
            raise SolverError(
                f"the branch ends at {branch.describe(self.point.t)}: Newton's method fails or "
                "cells invert however short the step"
            )
        longest = LONGEST_STEP * 2.0 ** np.ceil(np.log2(max(1, branch.equilibrium.norm(trial.x))))
        vectors = {"previous": self.point.z, "previous_heading": old}
        vectors["heading"] = _heading(branch, trial, trial.z - self.point.z)
        size = min(next_step(size, error, 0.15, 2), longest)
        self.point, self.memory = trial, Memory(self.memory.numbers | {"size": size}, vectors)
        return trial


def _heading(branch: Branch, point: Point, towards: Array) -> Array:
    unit = point.rate / branch.length(point.rate)
    return np.asarray(unit if branch.dot(unit, towards) >= 0 else -unit)


def trace(
    branch: Branch,
    point: Point,
    ends: tuple[float, float],
    marks: Sequence[float],
    max_steps: int,
    leave_at: int | None,
    memory: Memory | None = None,
) -> Iterator[Step | Critical]:
    """Set out towards `ends[0]` and stop at either end.

    At the bifurcation numbered `leave_at`, from 1, the new branch is taken.
    """
    marks = [*ends, *marks]
    if memory is None:
        towards = np.append(0 * point.x, ends[0] - point.t)
        walker = Walker.start(branch, point, marks, towards, FIRST_STEP)
        walker.memory.numbers |= {"steps": 0, "bifurcations": 0}
    else:
        walker = Walker(branch, point, marks, memory)
    counts = {key: walker.memory.numbers[key] for key in ("steps", "bifurcations")}
    while counts["steps"] < max_steps and not (counts["steps"] and walker.point.t in ends):
        before, earlier, after = walker.point, walker.memory, walker.advance()
        chord, events, leaving, kept = after.z - before.z, [], None, dict(counts)
        for critical in crossings(branch, before, after, chord):
            events.append(critical)
            counts["bifurcations"] += critical.kind == "bifurcation"
            if critical.kind == "bifurcation" and counts["bifurcations"] == leave_at:
                leaving, after = critical, critical.point
                break
        if any(event.lost for event in events) and branch.length(chord) > 2.0**-10:
            shorter = earlier.numbers | {"size": rounded_down(branch.length(chord) / 3)}
            walker, counts = Walker(branch, before, marks, Memory(shorter, earlier.vectors)), kept
            continue
        events += other_crossings(branch, before, after, chord)
        yield from sorted(events, key=lambda event: branch.length(event.point.z - before.z))
        if leaving:
            walker = _leave(branch, leaving, marks)
        counts["steps"] += 1
        walker.memory.numbers |= counts
        yield Step(walker.point, walker.memory)


def _leave(branch: Branch, critical: Critical, marks: Sequence[float]) -> Walker:
    start = critical.point.t
    for mode in critical.modes:
        scale = 1.0
        while scale > 1e-3 and (z := step_off(branch, critical, mode, scale)) is not None:
            if not any((mark - start) * (mark - z[-1]) <= 0 for mark in marks):
                away = z - critical.point.z
                size = rounded_down(branch.length(away))
                return Walker.start(branch, branch.revisit(z), marks, away, size)
            scale /= 3  # The first step must not pass a mark.
    raise SolverError(f"found no branch that leaves {branch.describe(critical.point.t)}")
