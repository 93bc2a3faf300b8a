"""This module chooses the lengths of the time steps from an estimate of their error.

Each step is taken by a method of second order. Its length keeps the difference from a first-order
method within the tolerance, in the root mean squares of the displacement and of the stress. Under
moving loads the error of the dissipation is bounded too. While a mode grows, the steps stay short
enough to follow it. Where no step is short enough, the body snaps.

An infinite tolerance replays a path: the steps then go straight to the targets, and are halved only
where they fail.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.critical_points.leaving import (
    Jump,
    Landing,
    leave_unstable_start,
)
from elastocap.solvers.continuation.critical_points.outcome import StepOutcome
from elastocap.solvers.continuation.points import ConvergedStep, Memory, Point
from elastocap.solvers.continuation.segment import rounded_down
from elastocap.solvers.continuation.switching import descend
from elastocap.solvers.evolution.growth import seeded
from elastocap.solvers.evolution.schedule import Schedule
from elastocap.solvers.evolution.time_step import (
    GAMMA,
    Sample,
    TimeStep,
    implicit_euler_branch,
    take_time_step,
)
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

# However late and fast a formula changes, a step may be as short as this fraction of the step that
# the formula allows. The body's response to that change is then not mistaken for a snap.
LEAST_SHARE = 1e-4
# The second difference of the dissipation may be this many times the tolerance. The error of the
# dissipation is a thirtieth of that difference.
DISSIPATION_BEND = 10.0
# The rounding error in a step's dissipation is about the energy of this strain.
LEAST_STRAIN = 1e-7


class Control(NamedTuple):
    """A Control holds the options of a `TimeStepper`.

    Attributes:
        tolerance: The relative tolerance of the measures.
        seed: The strain with which a growing mode is seeded. If it is zero, the body stays on an
            unstable path.
        assesses_stability: Whether the stability of each state is assessed.
        longest: The longest step, as a fraction of the span.
    """

    tolerance: float
    seed: float
    assesses_stability: bool = True
    longest: float = SETTINGS.longest_time


class TimeStepper:
    """A TimeStepper integrates from a `point` through the times in `targets`, in order.

    It implements `Stepper`. Each of its points carries the history at its time, and is the
    equilibrium for a step of zero length from that history. A `memory` continues an earlier run.
    """

    def __init__(
        self,
        branch: Branch,
        point: Point,
        targets: Sequence[float],
        control: Control,
        memory: Memory | None = None,
    ) -> None:
        """Start at `point`, with the step size and the rate of the `memory` if there is one."""
        self.branch, self._targets, self._control = branch, targets, control
        self._system = branch.equilibrium.system
        first_size = branch.line.span * control.longest
        self._memory = memory or Memory(first_size, start=point.t)
        self._is_seeded = False
        rate = self._memory.previous_rate
        # What has acted suddenly enters the history here.
        history = branch.with_history_of(point).updated_history(point.z)
        self.point = replace(point, history=history, rate=point.rate if rate is None else rate)
        self._current_sample, self._target = self._sample(self.point), self._next_target()

    def _sample(self, point: Point) -> Sample:
        return Sample.of(self.branch.with_history_of(point), point.z)

    def commit(self) -> None:
        self.point = self.branch.committed(self.point)

    def initial_jump(self) -> StepOutcome | None:
        if self._control.seed and self.point.unstable:
            return StepOutcome(
                depart=lambda: leave_unstable_start(
                    self.branch.with_history_of(self.point), self.point
                )
            )
        return None

    def is_finished(self) -> bool:
        return self.point.t >= self._targets[-1]

    def stops_at(self, critical: Critical) -> bool:
        return False

    def _growth_rate(self, point: Point) -> float:
        """Return the growth rate of the mesh's fastest mode, or zero if modes are not seeded."""
        return self.branch.forecast.rate_in_mesh(self.branch, point) if self._control.seed else 0.0

    def _longest_step_for_growth(self, point: Point) -> float:
        """Return the longest step that reproduces a mode's growth rate within the tolerance."""
        share = SETTINGS.growth_step * math.sqrt(self._control.tolerance)
        return share / rate if (rate := self._growth_rate(point)) else math.inf

    def _next_target(self) -> float:
        """Return the next time to report, or an earlier one if a formula's course demands that."""
        now = self.point.t
        target = next((t for t in self._targets if t > now), now)
        is_replay = self._control.tolerance == math.inf
        return target if is_replay else self.branch.line.reach(now, target)

    def _next_time(self) -> float:
        """Return the time at which the next step ends, so that it leaves no sliver before the
        target.
        """
        now, target = self.point.t, self._target
        size = min(self._memory.size, self._longest_step_for_growth(self.point))
        size = rounded_down(max(size, self._shortest_step))
        if self._control.tolerance == math.inf or target - now <= SETTINGS.landing_stretch * size:
            return target
        return now + min(size, (target - now) / 2)

    @property
    def _shortest_step(self) -> float:
        """Return the shortest step that is allowed. Any faster motion counts as a snap."""
        now, span = self.point.t, self.branch.line.span
        elapsed = now - self._memory.start or SETTINGS.shortest_time**2 * span
        least = SETTINGS.shortest_time * elapsed
        if self.branch.line.course:
            least = min(least, LEAST_SHARE * (self._target - now))
        return max(least, 16 * math.ulp(now))

    def attempt(self) -> StepOutcome | None:
        """Try one time step, and return its outcome, or None if a shorter one must be tried."""
        t = self._next_time()
        length, step = t - self.point.t, take_time_step(self.branch, self.point, t)
        factor = 1 / SETTINGS.step_reduction**2
        if step:
            error_ratio = self._error_ratio(step)
            factor = float(np.clip(max(error_ratio, 1e-300) ** -0.5, *SETTINGS.time_factors))
            if error_ratio <= SETTINGS.time_margin and (end := self._finish_step(step.end)):
                # A step cut short by a target says little about longer ones.
                size = max(factor * length, self._memory.size * (factor > 1))
                return StepOutcome(depart=lambda: Landing(end, size))
            factor = (
                min(factor, 1 / SETTINGS.step_reduction)
                if error_ratio <= SETTINGS.time_margin
                else factor
            )
        if length <= SETTINGS.landing_stretch * self._shortest_step:
            return StepOutcome(depart=self._snap)
        if self._control.tolerance == math.inf:
            self._targets = sorted({*self._targets, self.point.t + length / 2})
            self._target = self._next_target()
        self._memory.size = factor * length
        return None

    def _rms_values(self, sample: Sample) -> Array:
        """Return the root mean squares of the displacement and of the stress."""
        system = self._system
        local_squares = np.array(
            [system.motion_weights @ sample.unknowns**2, (sample.stresses**2).sum()]
        )
        return np.sqrt(system.comm.allreduce(local_squares))

    def _error_ratio(self, step: TimeStep) -> float:
        """Return the difference of a step from a first-order method, divided by what is allowed.

        The difference is that between the end and the linear extrapolation through the inner stage.
        It falls as the square of the step, like the global error of the second-order method. The
        greatest motion and stress in the memory are updated on the way.
        """
        if self._control.tolerance == math.inf:
            return 0.0
        start, end, memory = self._current_sample, self._sample(step.end), self._memory
        parts = zip(start, step.inner, end, strict=True)
        difference = self._rms_values(Sample(*(c - a - (b - a) / GAMMA for a, b, c in parts)))
        sizes = np.maximum(self._rms_values(start), self._rms_values(end))
        # Failed steps count too, because a start from rest has a large error relative to its own
        # size however short the step is.
        greatest = np.maximum(sizes, [memory.greatest_motion or 0, memory.greatest_stress or 0])
        memory.greatest_motion, memory.greatest_stress = greatest.tolist()
        scales = np.maximum(sizes, SETTINGS.least_scale * greatest)
        noise = SETTINGS.time_noise * (self.branch.equilibrium.norm(step.end.x) + sizes[0])
        share = self.branch.corrector.time_curvature_factor
        allowed = share * self._control.tolerance * scales + noise
        ratio = float((difference / (allowed + SETTINGS.least_noise)).max())
        for_history = self.branch.step_ratio(self.point, step.end)
        return max(ratio, self._dissipation_error_ratio(step, noise), for_history)

    def _dissipation_error_ratio(self, step: TimeStep, noise: float) -> float:
        """Return the error indicator of the dissipation, divided by what is allowed.

        Under moving loads the dissipation is more curved in time than the state. Its error is
        compared with what will have been dissipated at the next target, at the present rate.
        """
        line, system, now = self.branch.line, self._system, self.point.t
        assert isinstance(line, Schedule)
        if line.is_steady:
            return 0.0
        inner_power, end_power = step.powers
        difference = GAMMA * (step.end.t - now) * abs(end_power - inner_power)
        scale = abs(step.end.history.dissipated) + abs(end_power) * (self._target - step.end.t)
        rounding = system.energy_unit * system.energy_scale * (noise + LEAST_STRAIN) ** 2
        return difference / (DISSIPATION_BEND * self._control.tolerance * scale + rounding)

    def _with_stability(self, point: Point) -> Point:
        """Return a point with its stability assessed, if the control asks for that."""
        if not self._control.assesses_stability:
            return point
        return self.branch.with_history_of(point).assessed_point(point.z, rate=point.rate)

    def _finish_step(self, end: Point) -> Point | None:
        """Return the end of a step with its stability, and with a seed if it needs one.

        Return None if the step is too long for a mode that grows.
        """
        end = self._with_stability(end)
        if end.t - self.point.t > SETTINGS.time_margin * self._longest_step_for_growth(end):
            return None
        rate, seed = self._growth_rate(end), self._control.seed
        grows_noticeably = rate * self.branch.line.span > SETTINGS.least_growth
        if grows_noticeably and (with_seed := seeded(self.branch, self.point, end, rate, seed)):
            end, self._is_seeded = self._with_stability(with_seed), True
        return end

    def _snap(self) -> Landing:
        """Take one implicit Euler step downhill in the energy, where no regular step is short
        enough.

        Each such step in a row is longer than the last, until one holds the whole snap.
        """
        branch, start, memory = self.branch, self.point, self._memory
        t = min(
            start.t + self._shortest_step * SETTINGS.step_reduction**memory.stalls, self._target
        )
        memory.stalls += 1
        if memory.stalls > SETTINGS.max_switches:
            raise branch.no_equilibrium_error(start)
        implicit, beyond = (
            implicit_euler_branch(branch.with_history_of(start), t - start.t),
            np.append(start.x, t),
        )
        if implicit.residual(beyond) is None:
            raise branch.no_equilibrium_error(start)
        solution = implicit.solve_and_assess(beyond, Task(refactorise=True, downhill=True))
        if solution is None and start.unstable is None and self._control.assesses_stability:
            raise branch.no_equilibrium_error(start)  # Without an energy there is no way downhill.
        if solution is None or (solution.unstable and self._control.seed):
            solution = descend(implicit, beyond, f"after {branch.describe(start.t)}")
        end = Point(
            solution.z, implicit.updated_history(solution.z), rate=np.append(0 * start.x, 1.0)
        )
        end, norm = self._with_stability(end), branch.equilibrium.norm
        is_jump = norm(end.x - start.x) > SETTINGS.time_snap * norm(start.x)
        return Landing(end, t - start.t, Jump(beyond, end, "fold") if is_jump else None)

    def advance(self, outcome: StepOutcome) -> list[Jump | ConvergedStep]:
        """Move to the end of an accepted step, and return its events: any jump, then the step."""
        assert outcome.depart is not None
        stalls, landing = self._memory.stalls, outcome.depart()
        start, self.point = self.point, landing.point
        self._current_sample, self._target = self._sample(self.point), self._next_target()
        self._memory = replace(
            self._memory,
            size=min(landing.offset, self._control.longest * self.branch.line.span),
            previous_rate=self.point.rate,
            stalls=self._memory.stalls if self._memory.stalls > stalls else 0,
        )
        step = ConvergedStep(
            self.point, self._memory, partial(self._within, start), self._is_seeded
        )
        self._is_seeded = False
        return [*([landing.jump] if landing.jump else []), step]

    def _within(self, start: Point, t: float) -> Point:
        """Return the state at the time t, by one step from `start`."""
        if (step := take_time_step(self.branch, start, t)) is None:
            raise SolverError(f"no state was found at {self.branch.describe(t)}")
        return self._with_stability(step.end)
