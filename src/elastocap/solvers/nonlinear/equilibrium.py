"""A system on a line in parameter space.

The vector z holds the state x and, as its last entry on every rank, the position t on the line.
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
    """How the formulas of a model change along a line on which they are not all linear."""

    def reach(self, t: float, target: float) -> float:
        """Return how far a step from `t` towards `target` may go and still follow each formula."""

    def scale(self, t: float, longest: float) -> float:
        """Return how far, up to `longest`, the formulas are plain on both sides of `t`."""

    def bends(self, a: float, b: float) -> bool:
        """Tell whether the step from `a` to `b` is a short one at a kink or a turn of a formula."""


@dataclass(frozen=True)
class Line:
    """The parameters `origin` + t·`direction`.

    In lengths along a branch, the range `span` of t counts as much as a state of the norm `unit`.
    Steps must follow the `course` of the model's formulas, if there is one. Beyond the `domain` a
    formula has no value, as sqrt(time) has none before 0, so the parameters stay at its end.
    Each state on the line lies the `duration` after the history from which it is reached.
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

    def lasting(self, duration: float) -> Self:
        """Return this line with its states lying so long after their history."""
        return replace(self, duration=duration)

    def relaxed(self) -> Self:
        """Return this line with everything relaxed in its states."""
        return self.lasting(math.inf)

    @property
    def parameter(self) -> str:
        """The first of those that change along it."""
        return next(iter(self.direction))

    def clipped(self, t: float) -> float:
        """Return the position in the `domain` that is nearest to t."""
        return min(max(t, self.domain[0]), self.domain[1])

    def at(self, t: float) -> dict[str, float]:
        t = self.clipped(t)
        return {k: float(v + t * self.direction.get(k, 0.0)) for k, v in self.origin.items()}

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
    """The residual, its slope along a line, and the norm in which states are compared."""

    def __init__(self, system: System, solver: LinearSolver) -> None:
        self.system, self.solver, self.comm = system, solver, system.comm

    def metric(self, unit: float, is_along_path: bool = True) -> Array:
        """The weights of the state in `dot`, where a state of the norm `unit` has the length 1."""
        return np.asarray(self.system.weights / unit**2 + is_along_path * self.system.slide_weights)

    def dot(self, a: Array, b: Array, span: float, metric: Array) -> Any:
        """The inner product of vectors z, or of rows of them, with t in units of `span`."""
        states = self.comm.allreduce(a[..., :-1] * metric @ b[..., :-1].T)
        return states + np.multiply.outer(a[..., -1], b[..., -1]) / span**2

    def norm(self, x: Array) -> float:
        """The root mean square of a state."""
        return float(np.sqrt(self.comm.allreduce(self.system.weights @ x**2)))

    def product(self, a: Array, b: Array) -> float:
        """The inner product of two states that goes with `norm`."""
        return float(self.comm.allreduce(self.system.weights * a @ b))

    def without(self, x: Array, rows: Array) -> Array:
        """`x` less its projection on `rows`."""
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

    def sensitivity(self, z: Array, step: Step) -> Array:
        """Return the derivative of the residual by t, from central differences."""
        line = step.line
        scale = np.clip(abs(z[-1]), 0.05 * line.span, line.span)
        generous = [SETTINGS.difference_step] if self.system.is_smooth else []
        # A generous increment may also leave a parameter's range.
        increments = scale * np.array([*generous, SETTINGS.kink_difference_step])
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
        ahead = self.residual(np.append(z[:-1], z[-1] + dt), step)
        behind = self.residual(np.append(z[:-1], z[-1] - dt), step)
        self.load(z, step)
        return None if ahead is None or behind is None else (ahead - behind) / (2 * dt)

    def _excess_strain(self, forces: Array) -> float:
        """How many times too far these would move the nodes of a stiff system."""
        return self.nodal_strain(forces) / SETTINGS.stiff_strain if self.system.is_stiff else 0.0

    def nodal_strain(self, forces: Array) -> float:
        """The peak strain if each node yielded to its own force, with its neighbours held."""
        stiffness = self.solver.diagonal
        motion = np.divide(forces, stiffness, out=0 * forces, where=stiffness > 0)
        return self.system.strain(motion * (self.system.mass > 0))

    def rate(self, z: Array, step: Step) -> Array:
        """dz/dt on the branch, by the solver's current tangent."""
        forces = -self.sensitivity(z, step)
        motion = self.solver.solve_for_motion(forces, SETTINGS.rate_solve, self.system.strain)
        return np.append(motion, 1.0)
