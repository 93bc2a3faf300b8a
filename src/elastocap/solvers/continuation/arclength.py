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
from elastocap.solvers.continuation.critical import (
    Critical,
    crossings,
    perturbed_crossings,
    step_off,
)
from elastocap.solvers.continuation.merging import merge_within, turns_without_crossing
from elastocap.solvers.continuation.segment import Segment, growth_allowed
from elastocap.solvers.continuation.singular import regularised
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


def stuck_at(branch: Branch, point: Point) -> SolverError:
    return SolverError(
        f"no equilibrium found beyond {branch.describe(point.t)}: Newton's method fails or cells "
        "invert however short the step"
    )


class Walker:
    """Steps along a branch. It lands exactly on each value of t in `marks` that it passes.

    Lengths are measured anew at each point, so that a local motion counts like a widespread one.
    """

    def __init__(
        self, branch: Branch, point: Point, marks: Sequence[float], memory: Memory
    ) -> None:
        self.point, self._marks, self.memory = point, marks, memory
        self.branch = branch.fitted_to(point)

    @classmethod
    def start(
        cls,
        branch: Branch,
        point: Point,
        marks: Sequence[float],
        towards: Array,
        step: Array | None,
    ) -> "Walker":
        """The first step is as long as `step`, if that is given."""
        branch = branch.fitted_to(point)
        size = SETTINGS.first_arc if step is None else rounded_down(branch.length(step))
        heading = _heading(branch, point, towards)
        return cls(branch, point, marks, Memory({"size": size}, {"heading": heading}))

    def _unit(self, name: str) -> Array:
        vector = self.memory.vectors[name]
        return np.asarray(vector / self.branch.length(vector))

    def _predict(self, size: float) -> Array:
        vectors, z = self.memory.vectors, self.point.z
        if "previous" not in vectors:
            return np.asarray(z + size * self._unit("heading"))
        back = self.branch.length(z - vectors["previous"])
        slopes = back * self._unit("previous_heading"), back * self._unit("heading")
        if size > 3 * back:
            return np.asarray(z + size * self._unit("heading"))
        return hermite(vectors["previous"], slopes[0], z, slopes[1], 1 + size / back)

    def _land(self, trial: Point, heading: Array, size: float) -> Point | None:
        """`trial`, or the first mark before it. None if the step must be shorter to tell."""
        t, old = self.point.t, self._unit("heading")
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

    def _try(self, size: float) -> tuple[Segment, float] | None:
        """A step of this size and the size of the next, unless it must be shorter."""
        branch, old, guess = self.branch, self._unit("heading"), self._predict(size)
        if (trial := branch.settle(guess, normal=old)) is None:
            return None
        heading = _heading(branch, trial, trial.z - self.point.z)
        angle = np.arccos(np.clip(branch.dot(heading, old), -1, 1))
        error = max(branch.length(trial.z - guess) / size, angle / 2)
        if branch.equilibrium.system.has_fronts and size <= SETTINGS.kink_step:
            error = min(error, SETTINGS.target_error / 4)  # A kink would not shrink with the step.
        if error >= SETTINGS.max_error or (trial := self._land(trial, heading, size)) is None:
            return None
        step = Segment(branch, self.point, trial, trial.z - self.point.z)
        if (roughness := step.roughness()) > 1:
            return None
        # Where a branch merges, an eigenvalue touches zero, and no state can be solved for.
        if not turns_without_crossing(step) and step.hides_crossing():
            return None
        return step, next_step(size, error, SETTINGS.target_error, growth_allowed(roughness, 2))

    def advance(self) -> Segment:
        size = self.memory.numbers["size"]
        while (found := self._try(size)) is None:
            if (size := size / 2) <= SETTINGS.shortest_arc:
                raise stuck_at(self.branch, self.point)
        step, size = found
        vectors = {"previous": self.point.z, "previous_heading": self._unit("heading")}
        vectors["heading"] = _heading(self.branch, step.b, step.b.z - step.a.z)
        extent = self.branch.length(np.append(step.b.x, 0.0))
        longest = SETTINGS.longest_arc * 2.0 ** np.ceil(np.log2(max(1, extent)))
        size = min(size, longest)
        self.point, self.branch = step.b, self.branch.fitted_to(step.b)
        self.memory = Memory(self.memory.numbers | {"size": size}, vectors)
        return step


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
    marks, point = [*ends, *marks], regularised(branch, point)
    if memory is None:
        towards = np.append(0 * point.x, ends[0] - point.t)
        walker = Walker.start(branch, point, marks, towards, None)
        walker.memory.numbers |= {"steps": 0, "bifurcations": 0}
    else:
        walker = Walker(branch, point, marks, memory)
    counts = {key: walker.memory.numbers[key] for key in ("steps", "bifurcations")}
    while counts["steps"] < max_steps and not (counts["steps"] and walker.point.t in ends):
        earlier, step = walker.memory, walker.advance()
        merge = merge_within(step) if turns_without_crossing(step) else None
        events, leaving, bifurcations = [], None, counts["bifurcations"]
        for critical in [merge.critical] if merge else crossings(step):
            events.append(critical)
            bifurcations += critical.kind == "bifurcation"
            if critical.kind == "bifurcation" and bifurcations == leave_at:
                leaving = critical
                break
        length = step.branch.length(step.b.z - step.a.z)
        unsure = any(event.lost for event in events) or (turns_without_crossing(step) and not merge)
        if unsure and length > 2.0**-10:
            shorter = earlier.numbers | {"size": rounded_down(length / 3)}
            walker = Walker(branch, step.a, marks, Memory(shorter, earlier.vectors))
            continue
        end = leaving.point if leaving else step.b
        events += perturbed_crossings(step.branch, step.a, end, step.normal)
        yield from sorted(events, key=lambda event: step.branch.length(event.point.z - step.a.z))
        if leaving and merge:
            away = merge.onward.z - leaving.point.z
            walker = Walker.start(branch, merge.onward, marks, away, away)
        elif leaving:
            walker = _leave(branch, leaving, marks)
        counts = {"steps": counts["steps"] + 1, "bifurcations": bifurcations}
        walker.memory.numbers |= counts
        yield Step(walker.point, walker.memory)


def _leave(branch: Branch, critical: Critical, marks: Sequence[float]) -> Walker:
    start = critical.point.t
    for mode in critical.modes:
        scale = 1.0
        while scale > 1e-3 and (z := step_off(branch, critical, mode, scale)) is not None:
            if not any((mark - start) * (mark - z[-1]) <= 0 for mark in marks):
                away = z - critical.point.z
                return Walker.start(branch, branch.revisit(z), marks, away, away)
            scale /= 3  # The first step must not pass a mark.
    raise SolverError(f"found no branch that leaves {branch.describe(critical.point.t)}")
