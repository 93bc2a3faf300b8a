"""The square system of one nonlinear solve, with its Jacobian and that one's inverse.

The unknown y holds the state x and, last, how far t has moved from the guess in units of the
line's span. Every unknown has an equation: prescribed ones, free rigid motions and a fixed t
each get one that keeps them at zero.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from elastocap.solvers.equilibrium import Equilibrium, Line
from elastocap.solvers.linear import LinearSolveFailed
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


@dataclass
class Task:
    """One nonlinear solve.

    Args:
        normal: The solution lies in the plane through the guess with this normal. Without it
            t is fixed.
        lag: How far, relative to x, the last factorisation may be from the solution.
        pull: A stiffness per mass that draws x towards the guess.
        bias: Further forces on the body.
        fresh: Start with a new factorisation.
        near_critical: The tangent is nearly singular, and magnifies a Krylov solve's error.
        rough: A tolerance that is enough, where the solution is only a stepping stone.
        reach: With contact, how far from the guess the solution is to be sought.
        unstable: With contact, how many unstable modes the solution is expected to have.
        downhill: With contact, follow the energy down to a solution that may be far away.
    """

    normal: Array | None = None
    lag: float = SETTINGS.lag
    pull: float = 0.0
    bias: Array | None = None
    fresh: bool = False
    near_critical: bool = False
    rough: float = 0.0
    reach: float = np.inf
    unstable: float = np.inf
    downhill: bool = False

    @classmethod
    def near_root(cls, normal: Array | None) -> "Task":
        return cls(normal, SETTINGS.critical_lag, near_critical=True)

    @classmethod
    def afresh(cls, normal: Array | None = None) -> "Task":
        """For a distant state whose stability is not wanted, so that the tangent may lag."""
        return cls(normal, lag=1.0, fresh=True)


class _Memo(NamedTuple):
    argument: Array
    value: Array | None


class _Border(NamedTuple):
    """The Jacobian's column for t, and the direction in which the forces do not change."""

    column: Array
    tangent: Array


class Equations:
    """The latest residual and correction are remembered: a step is judged before SNES takes it."""

    def __init__(self, equilibrium: Equilibrium, guess: Array, line: Line, task: Task) -> None:
        self._equilibrium, self._guess, self.task = equilibrium, guess, task
        self._system, self.solver = equilibrium.system, equilibrium.solver
        self.comm, self._unit = equilibrium.comm, line.unit
        self.line, self.allowed_lag = line, task.lag
        needs_current = self._system.is_stiff or self.solver.needs_current_tangent
        if needs_current and task.lag <= SETTINGS.lag:
            self.allowed_lag = SETTINGS.critical_lag
        self._metric = equilibrium.metric(line.unit, is_along_path=task.normal is not None)
        self.start = np.append(guess[:-1], 0.0)
        self._normal: Array | None = None
        if task.normal is not None:
            normal = np.append(task.normal[:-1], task.normal[-1] / line.span)
            self._normal = normal / self.size(normal)
        self._residual: _Memo | None = None
        self._correction: _Memo | None = None
        self._border: _Border | None = None
        self.factorised_at: Array | None = None
        self.factorisations = 0

    def z(self, y: Array) -> Array:
        moved = 0.0 if self._normal is None else y[-1] * self.line.span
        return np.append(y[:-1], self._guess[-1] + moved)

    def dot(self, a: Array, b: Array) -> Any:
        return self._equilibrium.dot(a, b, 1.0, self._metric)

    def size(self, change: Array) -> float:
        return float(np.sqrt(self.dot(change, change)))

    def strain(self, change: Array) -> float:
        return self._system.strain(change[:-1])

    def scale(self, y: Array) -> float:
        """What tolerances are relative to. A contact's force needs the state's own digits."""
        counts_t = self._normal is not None and self._system.is_smooth
        return self.own_scale(y) + counts_t

    def own_scale(self, y: Array) -> float:
        """That of the state alone. A tangent feels how far it lags by that, however small it is."""
        return self._equilibrium.norm(y[:-1]) / self._unit

    def lag(self, y: Array) -> float:
        """The distance from this solve's last factorisation."""
        return np.inf if self.factorised_at is None else self.size(y - self.factorised_at)

    def _knows(self, memo: _Memo | None, argument: Array) -> bool:
        same = memo is not None and np.array_equal(memo.argument, argument)
        return bool(self.comm.allreduce(same, MPI.LAND))

    def _side_conditions(self, y: Array) -> Array:
        """The equations that are not balances of force. They are linear in y."""
        x = y[:-1]
        held = x * ~self._system.free + self._system.mass * self.solver.rigid_part(x)
        if self._normal is None:
            return np.append(held, y[-1])
        return np.append(held, self.dot(self._normal, y))

    def residual(self, y: Array) -> Array | None:
        """None if the state is inverted or not finite."""
        if self._residual is None or not self._knows(self._residual, y):
            values = self._equilibrium.residual(self.z(y), self.line)
            if values is not None:
                moved = y - self.start
                if self.task.bias is not None:
                    values = values - self.task.bias
                if self.task.pull:
                    values = values + self.task.pull * self._system.mass * moved[:-1]
                values = np.append(values, 0.0) + self._side_conditions(moved)
            self._residual = _Memo(y, values)
        return self._residual.value

    def is_noise(self, residual: Array) -> bool:
        """Whether rounding explains the residual, which must be that of the loaded state.

        It must do so as forces, and as the motions that they cause. Otherwise the noise of a
        graded mesh's largest cells would hide a true force on its smallest. In a stiff system
        even that would mislead, so there each motion counts by its own noise.
        """
        system, stiffness, forces = self._system, self.solver.diagonal, residual[:-1]
        noise = np.finfo(float).eps * system.rounding_scale()
        is_nodal = system.mass * noise * stiffness > 0
        motion, allowed = forces[is_nodal] / stiffness[is_nodal], noise[is_nodal]
        if system.is_stiff:
            motion, allowed = motion / allowed, np.full(len(allowed), SETTINGS.stiff_noise)
        pairs = [(forces, stiffness * noise), (motion, allowed)]
        squares = self.comm.allreduce(np.array([[own @ own for own in pair] for pair in pairs]))
        return bool((squares[:, 0] <= 4 * squares[:, 1]).all())

    def linearise(self, y: Array) -> None:
        """Assemble the Jacobian at y, and factorise it."""
        self._equilibrium.load(self.z(y), self.line)
        self.factorisations += 1
        self._correction = self._border = None
        self.solver.update(self.task.pull)
        if self.task.pull and self.solver.inertia().negative:
            raise LinearSolveFailed  # Too weak a pull: the step would not be a descent.
        self.factorised_at = y

    def _bordering(self) -> _Border:
        if self._border is None:
            at = self.start if self.factorised_at is None else self.factorised_at
            line = self.line
            column = line.span * self._equilibrium.sensitivity(self.z(at), line)
            tangent = np.append(self.solver.solve(-column, SETTINGS.rate_solve), 1.0)
            self._border = _Border(column, tangent)
        return self._border

    def multiply(self, change: Array) -> Array:
        """The Jacobian times `change`."""
        forces = self.solver.balanced(self.solver.multiply(change[:-1] * self._system.free))
        if self._normal is not None:
            forces = forces + change[-1] * self._bordering().column
        return np.asarray(np.append(forces, 0.0) + self._side_conditions(change))

    def multiply_transposed(self, residual: Array) -> Array:
        forces, last = residual[:-1], residual[-1]
        deforming = self.solver.centred(forces) * self._system.free
        product = (
            self.solver.multiply(deforming, transposed=True) + self._side_conditions(residual)[:-1]
        )
        if self._normal is None:
            return np.append(product, last)
        product += last * self._metric * self._normal[:-1]
        along = self.comm.allreduce(self._bordering().column @ forces)
        return np.append(product, along + last * self._normal[-1])

    def correction(self, residual: Array, tolerance: float = SETTINGS.newton_solve) -> Array:
        """The Jacobian's inverse times `residual`."""
        if self._correction is None or not self._knows(self._correction, residual):
            self._correction = _Memo(residual, self._solve(residual, tolerance))
        assert self._correction.value is not None
        return self._correction.value

    def _solve(self, residual: Array, tolerance: float) -> Array:
        forces, last = residual[:-1], residual[-1]
        x = self.solver.solve(forces, tolerance) + self.solver.rigid_response(forces)
        if self._normal is None:
            return np.append(x, last)
        change, tangent = np.append(x, 0.0), self._bordering().tangent
        off, per_tangent = self.dot(np.array([change, tangent]), self._normal)
        return np.asarray(change + (last - off) / per_tangent * tangent)
