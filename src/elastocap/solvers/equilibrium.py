"""A system on a line in parameter space.

The vector z holds the state x and, as its last entry on every rank, the position t on the line.
"""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from elastocap.solvers.linear import LinearSolveFailed, LinearSolver
from elastocap.solvers.settings import SETTINGS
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
    """

    origin: dict[str, float]
    direction: dict[str, float]
    span: float
    unit: float = 1.0
    course: Course | None = field(default=None, kw_only=True, compare=False)
    domain: tuple[float, float] = field(default=(-np.inf, np.inf), kw_only=True)

    @classmethod
    def along(cls, values: dict[str, float], name: str, span: float) -> "Line":
        """The line on which t is the parameter `name`."""
        return cls(values | {name: 0.0}, {name: 1.0}, span)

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

    def load(self, z: Array, line: Line) -> None:
        self.system.load(z[:-1], line.at(z[-1]))

    def residual(self, z: Array, line: Line) -> Array | None:
        self.load(z, line)
        forces = self.system.residual()
        return None if forces is None else self.solver.balanced(forces)

    def sensitivity(self, z: Array, line: Line) -> Array:
        """The residual's derivative by t."""
        scale = np.clip(abs(z[-1]), 0.05 * line.span, line.span)
        generous = [SETTINGS.difference_step] if self.system.is_smooth else []
        # A generous step may also leave a parameter's range.
        steps = scale * np.array([*generous, SETTINGS.kink_difference_step])
        here, moved = (self.system.expanded(z[:-1], line.at(z[-1] + h)) for h in (0, steps[0]))
        strain = self.system.peak_strain(moved - here)
        for step in steps * (SETTINGS.support_strain / max(strain, SETTINGS.support_strain)):
            slope = self._central_difference(z, line, step)
            if slope is not None and (excess := self._excess_strain(step * slope)) > 1:
                slope = self._central_difference(z, line, step / excess)
            if slope is not None:
                return slope
        raise LinearSolveFailed

    def _central_difference(self, z: Array, line: Line, step: float) -> Array | None:
        ahead = self.residual(np.append(z[:-1], z[-1] + step), line)
        behind = self.residual(np.append(z[:-1], z[-1] - step), line)
        self.load(z, line)
        return None if ahead is None or behind is None else (ahead - behind) / (2 * step)

    def _excess_strain(self, forces: Array) -> float:
        """How many times too far these would move the nodes of a stiff system."""
        return self.nodal_strain(forces) / SETTINGS.stiff_strain if self.system.is_stiff else 0.0

    def nodal_strain(self, forces: Array) -> float:
        """The peak strain if each node yielded to its own force, with its neighbours held."""
        stiffness = self.solver.diagonal
        motion = np.divide(forces, stiffness, out=0 * forces, where=stiffness > 0)
        return self.system.strain(motion * (self.system.mass > 0))

    def rate(self, z: Array, line: Line) -> Array:
        """dz/dt on the branch, by the solver's current tangent."""
        forces = -self.sensitivity(z, line)
        motion = self.solver.solve_for_motion(forces, SETTINGS.rate_solve, self.system.strain)
        return np.append(motion, 1.0)
