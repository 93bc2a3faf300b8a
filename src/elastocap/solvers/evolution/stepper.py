"""Steps in time, each as long as its estimated error allows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.leaving import Jump, Landing, relax_start
from elastocap.solvers.continuation.critical_points.passage import Passage
from elastocap.solvers.continuation.points import AcceptedStep, Memory, Point
from elastocap.solvers.continuation.segment import rounded_down
from elastocap.solvers.continuation.switching import descend
from elastocap.solvers.evolution.growth import seeded
from elastocap.solvers.evolution.schedule import Schedule
from elastocap.solvers.evolution.stride import INNER, Sample, TimeStep, stepping, stride
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

# However late and fast a formula changes, steps may be this share of what it allows. So the body's
# answer to that change is not taken for a snap.
LEAST_SHARE = 1e-4
# The bend in the dissipation that is allowed, per the tolerance. Its error is a thirtieth of that.
DISSIPATION_BEND = 10.0
# The energy of so small a strain is the rounding in a step's dissipation.
LEAST_STRAIN = 1e-7


class Control(NamedTuple):
    """The measures' relative `tolerance`, and the strain of a growing mode's `seed`.

    Without a seed it stays on an unstable path. It finds the stability only if it `examines`.
    The `longest` step is a share of the span.
    """

    tolerance: float
    seed: float
    examines: bool = True
    longest: float = SETTINGS.longest_time


class TimeStepper:
    """Visits the `targets` in order. Each state has its history, and no further time step."""

    def __init__(
        self,
        branch: Branch,
        point: Point,
        targets: Sequence[float],
        control: Control,
        memory: Memory | None = None,
    ) -> None:
        self.branch, self._targets, self._control = branch, targets, control
        self._system = branch.equilibrium.system
        first = branch.line.span * control.longest
        self._memory = memory or Memory(first, start=point.t)
        self._is_seeded = False
        rate = self._memory.previous_rate
        # What has acted suddenly enters the history here.
        history = branch.at(point).updated_history(point.z)
        self.point = replace(point, history=history, rate=point.rate if rate is None else rate)
        self._here, self._target = self._sample(self.point), self._next_target()

    def _sample(self, point: Point) -> Sample:
        return Sample.of(self.branch.at(point), point.z)

    def commit(self) -> None:
        self.point = self.branch.committed(self.point)

    def opening(self) -> Passage | None:
        if self._control.seed and self.point.unstable:
            return Passage(depart=lambda: relax_start(self.branch.at(self.point), self.point))
        return None

    def is_finished(self) -> bool:
        return self.point.t >= self._targets[-1]

    def stops_at(self, critical: Critical) -> bool:
        return False

    def _growth(self, point: Point) -> float:
        return self.branch.forecast.rate_in_mesh(self.branch, point) if self._control.seed else 0.0

    def _followed(self, point: Point) -> float:
        """The longest step that keeps the rate of a growing mode."""
        share = SETTINGS.growth_step * math.sqrt(self._control.tolerance)
        return share / rate if (rate := self._growth(point)) else math.inf

    def _next_target(self) -> float:
        """Return the next time to report, or an earlier one if a formula's course demands that."""
        now = self.point.t
        target = next((t for t in self._targets if t > now), now)
        is_replay = self._control.tolerance == math.inf
        return target if is_replay else self.branch.line.reach(now, target)

    def _next_time(self) -> float:
        now, target = self.point.t, self._target
        size = min(self._memory.size, self._followed(self.point))
        size = rounded_down(max(size, self._least))
        if self._control.tolerance == math.inf or target - now <= SETTINGS.reach * size:
            return target
        return now + min(size, (target - now) / 2)

    @property
    def _least(self) -> float:
        now, span = self.point.t, self.branch.line.span
        elapsed = now - self._memory.start or SETTINGS.shortest_time**2 * span
        least = SETTINGS.shortest_time * elapsed
        if self.branch.line.course:
            least = min(least, LEAST_SHARE * (self._target - now))
        return max(least, 16 * math.ulp(now))

    def attempt(self) -> Passage | None:
        t = self._next_time()
        length, taken = t - self.point.t, stride(self.branch, self.point, t)
        factor = 1 / SETTINGS.setback**2
        if taken:
            excess = self._excess(taken)
            factor = float(np.clip(max(excess, 1e-300) ** -0.5, *SETTINGS.time_factors))
            if excess <= SETTINGS.time_margin and (end := self._accepted(taken.end)):
                # A step cut short by a target says little about longer ones.
                size = max(factor * length, self._memory.size * (factor > 1))
                return Passage(depart=lambda: Landing(end, size))
            factor = min(factor, 1 / SETTINGS.setback) if excess <= SETTINGS.time_margin else factor
        if length <= SETTINGS.reach * self._least:
            return Passage(depart=self._forced)
        if self._control.tolerance == math.inf:
            self._targets = sorted({*self._targets, self.point.t + length / 2})
            self._target = self._next_target()
        self._memory.size = factor * length
        return None

    def _sizes(self, sample: Sample) -> Array:
        """The root mean squares of the displacement and of the stress."""
        system = self._system
        own = np.array([system.motion_weights @ sample.unknowns**2, (sample.stresses**2).sum()])
        return np.sqrt(system.comm.allreduce(own))

    def _excess(self, taken: TimeStep) -> float:
        """By how much a method of first order would differ, per what is allowed.

        That falls as the square of the step, like the error that all steps together leave.
        """
        if self._control.tolerance == math.inf:
            return 0.0
        here, end, memory = self._here, self._sample(taken.end), self._memory
        parts = zip(here, taken.inner, end, strict=True)
        bend = self._sizes(Sample(*(c - a - (b - a) / INNER for a, b, c in parts)))
        sizes = np.maximum(self._sizes(here), self._sizes(end))
        # Steps that fail count too: against its own size, a start from rest always bends.
        greatest = np.maximum(sizes, [memory.greatest_motion or 0, memory.greatest_stress or 0])
        memory.greatest_motion, memory.greatest_stress = greatest.tolist()
        scales = np.maximum(sizes, SETTINGS.least_scale * greatest)
        noise = SETTINGS.time_noise * (self.branch.equilibrium.norm(taken.end.x) + sizes[0])
        share = SETTINGS.time_bend if self._system.is_smooth else SETTINGS.contact_bend
        allowed = share * self._control.tolerance * scales + noise
        excess = float((bend / (allowed + SETTINGS.least_noise)).max())
        return max(excess, self._excess_in_dissipation(taken, noise))

    def _excess_in_dissipation(self, taken: TimeStep, noise: float) -> float:
        """Return the like of `_excess` for the dissipation, which moving loads make bend more.

        It counts against what will have been dissipated at the next target, at the present rate.
        """
        line, system, now = self.branch.line, self._system, self.point.t
        assert isinstance(line, Schedule)
        if line.is_steady:
            return 0.0
        first, last = taken.powers
        bend = INNER * (taken.end.t - now) * abs(last - first)
        scale = abs(taken.end.history.dissipated) + abs(last) * (self._target - taken.end.t)
        rounding = system.energy_unit * system.energy_scale * (noise + LEAST_STRAIN) ** 2
        return bend / (DISSIPATION_BEND * self._control.tolerance * scale + rounding)

    def _examined(self, point: Point) -> Point:
        if not self._control.examines:
            return point
        return self.branch.at(point).revisit(point.z, rate=point.rate)

    def _accepted(self, end: Point) -> Point | None:
        """With its stability and a seed. None if the step is too long for a mode that grows."""
        end = self._examined(end)
        if end.t - self.point.t > SETTINGS.time_margin * self._followed(end):
            return None
        rate, seed = self._growth(end), self._control.seed
        matters = rate * self.branch.line.span > SETTINGS.least_growth
        if matters and (grown := seeded(self.branch, self.point, end, rate, seed)):
            end, self._is_seeded = self._examined(grown), True
        return end

    def _forced(self) -> Landing:
        """Where no step is short enough the body snaps, and follows its energy downhill.

        Each such step in a row is longer, until one holds the whole snap.
        """
        branch, start, memory = self.branch, self.point, self._memory
        t = min(start.t + self._least * SETTINGS.setback**memory.stalls, self._target)
        memory.stalls += 1
        if memory.stalls > SETTINGS.max_switches:
            raise branch.stuck_at(start)
        implicit, beyond = stepping(branch.at(start), t - start.t), np.append(start.x, t)
        if implicit.residual(beyond) is None:
            raise branch.stuck_at(start)
        found = implicit.settle(beyond, Task(fresh=True, downhill=True))
        if found is None and start.unstable is None and self._control.examines:
            raise branch.stuck_at(start)  # Without an energy there is no way downhill.
        if found is None or (found.unstable and self._control.seed):
            found = descend(implicit, beyond, f"after {branch.describe(start.t)}")
        end = Point(found.z, implicit.updated_history(found.z), rate=np.append(0 * start.x, 1.0))
        end, norm = self._examined(end), branch.equilibrium.norm
        is_jump = norm(end.x - start.x) > SETTINGS.time_snap * norm(start.x)
        return Landing(end, t - start.t, Jump(beyond, end, "fold") if is_jump else None)

    def advance(self, passage: Passage) -> list[Jump | AcceptedStep]:
        assert passage.depart is not None
        stalls, landing = self._memory.stalls, passage.depart()
        start, self.point = self.point, landing.point
        self._here, self._target = self._sample(self.point), self._next_target()
        self._memory = replace(
            self._memory,
            size=min(landing.offset, self._control.longest * self.branch.line.span),
            previous_rate=self.point.rate,
            stalls=self._memory.stalls if self._memory.stalls > stalls else 0,
        )
        step = AcceptedStep(self.point, self._memory, partial(self._within, start), self._is_seeded)
        self._is_seeded = False
        return [*([landing.jump] if landing.jump else []), step]

    def _within(self, start: Point, t: float) -> Point:
        if (taken := stride(self.branch, start, t)) is None:
            raise SolverError(f"no state was found at {self.branch.describe(t)}")
        return self._examined(taken.end)
