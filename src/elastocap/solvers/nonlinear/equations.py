"""This module defines the square system of one nonlinear solve, with its Jacobian.

The unknown y holds the free unknowns x and, as its last entry, how far the position t on the line
of parameters has moved from the guess, in units of the line's span. It corresponds to the vector z
= (x, t) of `equilibrium.py`.

Every unknown has an equation. Besides the balances of force there are linear side conditions, which
keep the prescribed unknowns and the free rigid motions from changing. The last equation either
fixes t, or keeps y in a plane through the guess, as in pseudo-arclength continuation. In that case
the Jacobian is the tangent stiffness K bordered by one row and one column, and it is inverted by
block elimination, which needs only solves with K.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equilibrium import Equilibrium, Step
from elastocap.solvers.nonlinear.falling import Falls
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.state import History, State
from elastocap.solvers.system import Array


@dataclass
class Task:
    """A Task holds the options of one nonlinear solve.

    Attributes:
        normal: The solution lies in the plane through the guess with this normal. If it is
            None, t is fixed.
        lag: How far from the solution the last factorisation may have been made, relative to x.
        spring_stiffness: The stiffness per mass of springs that draw x towards the guess.
        extra_forces: Additional forces on the body.
        refactorise: Whether to start with a new factorisation.
        near_critical: Whether the tangent is nearly singular, so that it magnifies the error
            of a Krylov solve.
        loose_tolerance: A looser tolerance that suffices if the solution is only an intermediate
            state.
        search_radius: With contact, how far from the guess the solution is sought.
        expected_unstable_modes: With contact, how many unstable modes the solution is expected to
            have.
        downhill: With contact, whether to follow the energy down to a solution that may be far
            away.
        minimise: Whether such a descent is damped so that it seeks a stable state. Otherwise it may
            end at an unstable one near the guess.
        search_strain: With contact, by how much peak strain an iterate may differ from the guess.
    """

    normal: Array | None = None
    lag: float = SETTINGS.lag
    spring_stiffness: float = 0.0
    extra_forces: Array | None = None
    refactorise: bool = False
    near_critical: bool = False
    loose_tolerance: float = 0.0
    search_radius: float = np.inf
    expected_unstable_modes: float = np.inf
    downhill: bool = False
    minimise: bool = False
    search_strain: float = np.inf

    @classmethod
    def for_stable_state(cls, search_strain: float = np.inf) -> "Task":
        """Return the options for a descent with contact that is to end in a stable state."""
        return cls(downhill=True, minimise=True, search_strain=search_strain)

    @classmethod
    def near_critical_point(cls, normal: Array | None) -> "Task":
        """Return the options for a solve next to a critical point, which needs an exact tangent."""
        return cls(normal, SETTINGS.critical_lag, near_critical=True)

    @classmethod
    def for_distant_state(cls, normal: Array | None = None) -> "Task":
        """Return the options for a distant state whose stability is not needed.

        The solve starts with a new factorisation, but need not end with one.
        """
        return cls(normal, lag=1.0, refactorise=True)


class _Memo(NamedTuple):
    """A _Memo holds the latest argument of a function and its value there."""

    argument: Array
    value: Array | None


class _Border(NamedTuple):
    """A _Border holds the Jacobian's `column` for t, and the `tangent` to the branch.

    The tangent is the direction of y in which the forces do not change. Its last entry is 1.
    """

    column: Array
    tangent: Array


class Equations:
    """An Equations object evaluates the residual and the Jacobian of one solve.

    It caches the latest residual and correction. A method computes both to test a step, and SNES
    asks for them again when it takes that step. `start` is the y of the `guess`, which is a vector
    z. Whoever iterates keeps `iterate` current, since a y behind a barrier as seen from there has
    no residual. `span_weight` is that of the corrector's `Method`. `origin` is the state from which
    the path has last set out, if that is known.
    """

    def __init__(
        self,
        equilibrium: Equilibrium,
        guess: Array,
        step: Step,
        task: Task,
        span_weight: float = 1.0,
    ) -> None:
        line, self._span_weight = step.line, span_weight
        self._equilibrium, self._guess, self.task = equilibrium, guess, task
        self._system, self.solver = equilibrium.system, equilibrium.solver
        self.comm, self._unit = equilibrium.comm, line.unit
        self._step, self.line, self.allowed_lag = step, line, task.lag
        self._history = step.history
        self.origin: State | None = None
        needs_current = self._system.is_stiff or self.solver.needs_current_tangent
        if needs_current and task.lag <= SETTINGS.lag:
            self.allowed_lag = SETTINGS.critical_lag
        self._metric = equilibrium.metric(line.unit, is_along_path=task.normal is not None)
        self.start = self.iterate = self._held_at = np.append(guess[:-1], 0.0)
        self._normal: Array | None = None
        if task.normal is not None:
            normal = np.append(task.normal[:-1], task.normal[-1] / line.span)
            self._normal = normal / self.size(normal)
        self._residual: _Memo | None = None
        self._correction: _Memo | None = None
        self._border: _Border | None = None
        self.factorised_at: Array | None = None
        self.factorisations = 0
        self.rests_on_contact = self._system.rests_on_contact
        self.falls = Falls(equilibrium, step, task.downhill)

    def z(self, y: Array) -> Array:
        """Return the vector z = (x, t) that corresponds to the unknown y."""
        moved = 0.0 if self._normal is None else y[-1] * self.line.span
        return np.append(y[:-1], self._guess[-1] + moved)

    def state(self, y: Array) -> State:
        """Return the state for which the unknown y stands."""
        return self._equilibrium.state(self.z(y), self._step)

    def dot(self, a: Array, b: Array) -> Any:
        """Return the inner product of two vectors y, or of arrays with such rows."""
        return self._equilibrium.dot(a, b, 1.0, self._metric)

    def size(self, change: Array) -> float:
        """Return the norm of a change of y."""
        return float(np.sqrt(self.dot(change, change)))

    def strain(self, change: Array) -> float:
        """Return the peak strain that a change of y causes."""
        return self._system.strain(change[:-1])

    def scale(self, y: Array) -> float:
        """Return the norm to which tolerances are relative at y.

        It is the norm of the state, plus the weight of the span if t is free.
        """
        return self.state_norm(y) + (0.0 if self._normal is None else self._span_weight)

    def state_norm(self, y: Array) -> float:
        """Return the norm of the state x alone, in the line's unit.

        The error of an outdated tangent is relative to this norm, however small the state is.
        """
        return self._equilibrium.norm(y[:-1]) / self._unit

    def lag(self, y: Array) -> float:
        """Return the distance of y from this solve's last factorisation, or infinity if none."""
        return np.inf if self.factorised_at is None else self.size(y - self.factorised_at)

    def _is_cached(self, memo: _Memo | None, argument: Array) -> bool:
        """Tell whether `memo` was computed for this `argument` on all ranks."""
        same = memo is not None and np.array_equal(memo.argument, argument)
        return bool(self.comm.allreduce(same, MPI.LAND))

    def _side_conditions(self, y: Array, moved: Array | None = None) -> Array:
        """Return the residual of the equations that are not balances of force.

        They are linear in y, and constrain the prescribed unknowns, the rigid motions and t. The
        rigid motions are those of `moved`, if that is given.
        """
        rigid = self.solver.rigid_part((y if moved is None else moved)[:-1])
        constrained = y[:-1] * ~self._system.free + self._system.mass * rigid
        if self._normal is None:
            return np.append(constrained, y[-1])
        return np.append(constrained, self.dot(self._normal, y))

    def _max_step(self, y: Array) -> float:
        """Return the fraction of the move from the `iterate` to y that passes no barrier."""
        if not self._system.limits_steps or y is self.iterate:
            return 1.0
        return self._equilibrium.max_step(self.z(self.iterate), self.z(y), self._step)

    def short_of_barriers(self, step: Array) -> Array:
        """Return `step`, shortened if subtracting it from the `iterate` would pass a barrier."""
        if not self._system.limits_steps or (share := self._max_step(self.iterate - step)) >= 1:
            return step
        return SETTINGS.barrier_share * share * step

    def residual(self, y: Array) -> Array | None:
        """Return the residual at y, or None if it is inverted, not finite or behind a barrier."""
        if self._residual is None or not self._is_cached(self._residual, y):
            if not self._max_step(y) >= 1:
                return None
            values = self._equilibrium.residual(self.z(y), self._step)
            if values is not None:
                change = y - self.start
                if self.task.extra_forces is not None:
                    values = values - self.task.extra_forces
                if self.task.spring_stiffness:
                    values = values + self.task.spring_stiffness * self._system.mass * change[:-1]
                values = np.append(values, 0.0) + self._side_conditions(change, y - self._held_at)
            self._residual = _Memo(y, values)
        return self._residual.value

    def history_with_slip_noted(self, state: State) -> History:
        """Return the present history, in which the forms have noted how they slip in a `state`."""
        replace(state, history=self._step.history).load()
        return self._system.history_with_slip_noted()

    def use_history(self, history: History | None) -> None:
        """Evaluate everything with this `history` from now on, or with the step's own if None."""
        self._step, self._residual = self._step._replace(history=history or self._history), None

    def is_noise(self, residual: Array) -> bool:
        """Tell whether rounding explains `residual`, which must be that of the loaded state.

        The residual must be within the noise both as forces and as the motions that these forces
        cause. Otherwise the noise of a graded mesh's largest cells would hide a true force on its
        smallest. In a stiff system even that would mislead, so there each motion is measured
        against its own noise.
        """
        system, stiffness, forces = self._system, self.solver.diagonal, residual[:-1]
        noise = np.finfo(float).eps * system.rounding_scale()
        is_nodal = system.mass * noise * stiffness > 0
        motion, allowed = forces[is_nodal] / stiffness[is_nodal], noise[is_nodal]
        if system.is_stiff:
            motion, allowed = motion / allowed, np.full(len(allowed), SETTINGS.stiff_noise)
        pairs = [(forces, stiffness * noise), (motion, allowed)]
        squares = self.comm.allreduce(
            np.array([[vector @ vector for vector in pair] for pair in pairs])
        )
        return bool((squares[:, 0] <= 4 * squares[:, 1]).all())

    def linearise(self, y: Array, viscosity: float = 0.0) -> None:
        """Assemble the Jacobian at y, add so much of the system's viscosity, and factorise."""
        self._equilibrium.load(self.z(y), self._step)
        self.factorisations += 1
        self._correction = self._border = None
        damping = (viscosity, self._system.viscosity) if viscosity else None
        drag = viscosity * self.rests_on_contact  # No viscosity of the body damps a translation.
        self.solver.update(self.task.spring_stiffness + drag, damping)
        if self.rests_on_contact:  # Other rigid motions are held now, and from here on.
            self._held_at, self._residual = y, None
        if self.task.spring_stiffness and self.solver.inertia().negative:
            raise LinearSolveFailed  # The pull is too weak, so the step would not be a descent.
        self.factorised_at = y

    def _bordering(self) -> _Border:
        """Return the Jacobian's column for t and the tangent, computed once per factorisation."""
        if self._border is None:
            y = self.start if self.factorised_at is None else self.factorised_at
            column = self.line.span * self._equilibrium.sensitivity(self.z(y), self._step)
            tangent = np.append(self.solver.solve_with_remainder(-column, SETTINGS.rate_solve), 1.0)
            self._border = _Border(column, tangent)
        return self._border

    def multiply(self, change: Array) -> Array:
        """Return the Jacobian times `change`."""
        free = change[:-1] * self._system.free
        forces = self.solver.balanced(self.solver.multiply(free) + self.solver.remainder(free))
        if self._normal is not None:
            forces = forces + change[-1] * self._bordering().column
        return np.asarray(np.append(forces, 0.0) + self._side_conditions(change))

    def multiply_transposed(self, residual: Array) -> Array:
        """Return the transposed Jacobian times `residual`."""
        forces, last = residual[:-1], residual[-1]
        deforming = self.solver.without_rigid_motion(forces) * self._system.free
        product = (
            self.solver.multiply(deforming, transposed=True)
            + self.solver.remainder(deforming, transposed=True)
            + self._side_conditions(residual)[:-1]
        )
        if self._normal is None:
            return np.append(product, last)
        product += last * self._metric * self._normal[:-1]
        column_product = self.comm.allreduce(self._bordering().column @ forces)
        return np.append(product, column_product + last * self._normal[-1])

    def correction(self, residual: Array, tolerance: float = SETTINGS.newton_solve) -> Array:
        """Return the Jacobian's inverse times `residual`. `tolerance` is for Krylov solves."""
        if self._correction is None or not self._is_cached(self._correction, residual):
            self._correction = _Memo(residual, self._solve(residual, tolerance))
        assert self._correction.value is not None
        return self._correction.value

    def _solve(self, residual: Array, tolerance: float) -> Array:
        """Solve with the Jacobian by block elimination.

        The first solve holds t fixed. If t is free, a multiple of the tangent is then added to
        satisfy the equation of the plane.
        """
        forces, last = residual[:-1], residual[-1]
        x = self.solver.solve_with_remainder(forces, tolerance) + self.solver.rigid_response(forces)
        if self._normal is None:
            return np.append(x, last)
        change, tangent = np.append(x, 0.0), self._bordering().tangent
        normal_change, normal_tangent = self.dot(np.array([change, tangent]), self._normal)
        return np.asarray(change + (last - normal_change) / normal_tangent * tangent)
