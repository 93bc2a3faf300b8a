"""This module restricts the equilibrium equations of a system to a line in parameter space.

The parameters on the line are origin + t·direction, so the residual R(x, t) depends on the free
unknowns x and on one number t. The vector z holds x and, as its last entry on every rank, t. The
span is the range of t that a stage covers, and is the unit in which changes of t are measured.

Along a branch of equilibria K dx/dt = −∂R/∂t, where K is the tangent stiffness. The derivative
∂R/∂t is computed by central differences.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from elastocap.solvers.linear.base import LinearSolveFailed, LinearSolver
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.state import History, State
from elastocap.solvers.system import Array, System


class Course(Protocol):
    """A Course limits the steps along a line on which the model's formulas are not linear."""

    def reach(self, t: float, target: float) -> float:
        """Return how far a step from `t` towards `target` may go and still follow each formula."""

    def scale(self, t: float, longest: float) -> float:
        """Return how far, up to `longest`, the formulas are nearly linear on both sides of `t`."""

    def bends(self, a: float, b: float) -> bool:
        """Tell whether the step from `a` to `b` is a short one at a kink or a turn of a formula."""


@dataclass(frozen=True)
class Line:
    """A Line gives the parameters `origin` + t·`direction` as a function of the position t.

    In lengths along a branch, a change of t by `span` counts as much as a state of the norm `unit`.
    Steps must follow the `course` of the model's formulas, if there is one. Outside the `domain`
    some formula has no value, as sqrt(time) has none before 0, so there the parameters keep their
    values at its end. `duration` is the time that passes between the history and each state on the
    line.
    """

    origin: dict[str, float]
    direction: dict[str, float]
    span: float
    unit: float = 1.0
    course: Course | None = field(default=None, kw_only=True, compare=False)
    domain: tuple[float, float] = field(default=(-np.inf, np.inf), kw_only=True)
    duration: float = field(default=math.inf, kw_only=True)

    @classmethod
    def through(cls, state: State, name: str, span: float) -> "Line":
        """Return the line through a state on which t is the parameter `name`."""
        return cls(state.parameters | {name: 0.0}, {name: 1.0}, span, duration=state.duration)

    @property
    def is_relaxed(self) -> bool:
        """Tell whether everything has relaxed in its states, as in a ramp."""
        return self.duration == math.inf

    @property
    def takes_time(self) -> bool:
        """Tell whether some finite time passes between the history and its states."""
        return 0 < self.duration < math.inf

    def with_duration(self, duration: float) -> Self:
        """Return this line with another `duration` between the history and its states."""
        return replace(self, duration=duration)

    def relaxed(self) -> Self:
        """Return this line with everything relaxed in its states."""
        return self.with_duration(math.inf)

    @property
    def parameter(self) -> str:
        """Return the name of the first parameter that changes along the line."""
        return next(iter(self.direction))

    def clipped(self, t: float) -> float:
        """Return the position in the `domain` that is nearest to t."""
        return min(max(t, self.domain[0]), self.domain[1])

    def at(self, t: float) -> dict[str, float]:
        """Return the values of all parameters at the position t."""
        t = self.clipped(t)
        return {
            name: float(value + t * self.direction.get(name, 0.0))
            for name, value in self.origin.items()
        }

    def reach(self, t: float, target: float) -> float:
        """Return how far one step from `t` towards `target` may go."""
        return self.course.reach(t, target) if self.course and t != target else target

    def bends(self, a: float, b: float) -> bool:
        """Tell whether the step from `a` to `b` is a short one at a kink or a turn of a formula."""
        return self.course is not None and self.course.bends(a, b)


class Step(NamedTuple):
    """A Step is the problem of moving on from a `history` to some parameters on a `line`.

    Its solution makes the incremental energy stationary. A step of a ramp and a step in time differ
    only in the line's duration, which is infinite in a ramp.
    """

    history: History
    line: Line


class Equilibrium:
    """An Equilibrium evaluates a system's residual, and its derivative by t, along a line.

    It also defines the norms in which states are compared.
    """

    def __init__(self, system: System, solver: LinearSolver) -> None:
        self.system, self.solver, self.comm = system, solver, system.comm

    def metric(self, unit: float, is_along_path: bool = True) -> Array:
        """Return the weights of x in `dot` that give a state of the norm `unit` the length 1.

        If `is_along_path` is set, the position of a sliding contact line counts too.
        """
        return np.asarray(
            self.system.weights / unit**2 + is_along_path * self.system.contact_line_weights
        )

    def dot(self, a: Array, b: Array, span: float, metric: Array) -> Any:
        """Return the inner product of vectors z, or of rows of them, with t in units of `span`."""
        states = self.comm.allreduce(a[..., :-1] * metric @ b[..., :-1].T)
        return states + np.multiply.outer(a[..., -1], b[..., -1]) / span**2

    def norm(self, x: Array) -> float:
        """Return the weighted root mean square of the unknowns x."""
        return float(np.sqrt(self.comm.allreduce(self.system.weights @ x**2)))

    def inner_product(self, a: Array, b: Array) -> float:
        """Return the inner product of two vectors x that corresponds to `norm`."""
        return float(self.comm.allreduce(self.system.weights * a @ b))

    def project_out(self, x: Array, rows: Array) -> Array:
        """Return `x` less its orthogonal projection on the span of `rows`."""
        products = self.comm.allreduce(rows * self.system.weights @ np.vstack([rows, x]).T)
        return np.asarray(x - np.linalg.lstsq(products[:, :-1], products[:, -1], 1e-6)[0] @ rows)

    def state(self, z: Array, step: Step) -> State:
        """Return the state for which the vector z stands in a step."""
        return State(self.system, z[:-1], step.line.at(z[-1]), step.history, step.line.duration)

    def load(self, z: Array, step: Step) -> None:
        """Make z the state at which the system evaluates everything."""
        self.state(z, step).load()

    def residual(self, z: Array, step: Step) -> Array | None:
        """Load z and return its unbalanced forces, or None if it is inverted or not finite."""
        self.load(z, step)
        forces = self.system.residual()
        return None if forces is None else self.solver.balanced(forces)

    def max_step(self, start: Array, end: Array, step: Step) -> float:
        """Return the fraction, at most 1, of the move between two z that passes no barrier."""
        if not self.system.limits_steps:
            return 1.0
        return self.system.max_step(self.state(start, step), self.state(end, step))

    def sensitivity(self, z: Array, step: Step) -> Array:
        """Return the derivative of the residual by t, from central differences.

        The increment of t is reduced if it would move the supports too far, or the nodes of a stiff
        system. `LinearSolveFailed` is raised if no increment gives admissible states.
        """
        line = step.line
        scale = np.clip(abs(z[-1]), 0.05 * line.span, line.span)
        usual = self.system.difference_step(SETTINGS.difference_step)
        # The large increment may leave a parameter's range, so the small one is the fallback.
        increments = scale * np.array(sorted({usual, SETTINGS.kink_difference_step}, reverse=True))
        here, moved = (self.system.expanded(z[:-1], line.at(z[-1] + h)) for h in (0, increments[0]))
        strain = self.system.peak_strain(moved - here)
        for dt in increments * (SETTINGS.support_strain / max(strain, SETTINGS.support_strain)):
            slope = self._central_difference(z, step, dt)
            if slope is not None and (excess := self._excess_strain(dt * slope)) > 1:
                slope = self._central_difference(z, step, dt / excess)
            if slope is not None:
                return slope
        raise LinearSolveFailed

    def _central_difference(self, z: Array, step: Step, dt: float) -> Array | None:
        """Return the residual's difference quotient over t ± dt, or None if it does not exist."""
        ahead = self.residual(np.append(z[:-1], z[-1] + dt), step)
        behind = self.residual(np.append(z[:-1], z[-1] - dt), step)
        self.load(z, step)
        return None if ahead is None or behind is None else (ahead - behind) / (2 * dt)

    def _excess_strain(self, forces: Array) -> float:
        """Return the nodal strain of `forces` over its limit, or 0 if the system is not stiff."""
        return self.nodal_strain(forces) / SETTINGS.stiff_strain if self.system.is_stiff else 0.0

    def nodal_strain(self, forces: Array) -> float:
        """Return the peak strain if each node yielded to its force with its neighbours fixed."""
        stiffness = self.solver.diagonal
        motion = np.divide(forces, stiffness, out=0 * forces, where=stiffness > 0)
        return self.system.strain(motion * (self.system.mass > 0))

    def rate(self, z: Array, step: Step) -> Array:
        """Return dz/dt along the branch, computed with the solver's current tangent."""
        forces = -self.sensitivity(z, step)
        if self.solver.has_remainder:
            return np.append(self.solver.solve_with_remainder(forces), 1.0)
        motion = self.solver.solve_for_motion(forces, SETTINGS.rate_solve, self.system.strain)
        return np.append(motion, 1.0)
