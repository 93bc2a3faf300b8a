"""This module solves for one equilibrium after another, keeping a factorisation between them.

`Newton` is the entry to this package. For each solve it builds the `Equations`, and runs SNES on
them with a `Method`: the chord method for smooth problems, or Newton's method for contact. If the
user's PETSc options choose a method, SNES runs as they say instead. Guesses and solutions are
vectors z = (x, t), as `equilibrium.py` defines them.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from elastocap.base.errors import Interrupted
from elastocap.solvers import options
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.barriers import KnownEquilibria
from elastocap.solvers.nonlinear.descent import Descent
from elastocap.solvers.nonlinear.equations import Equations, Task
from elastocap.solvers.nonlinear.equilibrium import Equilibrium, Step
from elastocap.solvers.nonlinear.methods import Method, Reason
from elastocap.solvers.nonlinear.snes import Snes
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.state import State
from elastocap.solvers.system import Array


class _Factorised(NamedTuple):
    """A _Factorised records which `state` the linear solver took in its `update`-th update."""

    state: State
    update: int


class Newton:
    """A Newton object solves for the equilibria of one system.

    After a successful solve the solution is loaded, and the linear solver holds a tangent from
    within the task's `lag` of it. `interrupted` tells whether a signal has asked the run to stop.
    A guess that lies behind a barrier is drawn back towards the `known` equilibria.
    `has_lost_hold` tells whether the latest solve has failed because the loads carry the body off.
    """

    def __init__(
        self, equilibrium: Equilibrium, method: type[Method], interrupted: Callable[[], bool]
    ) -> None:
        self.equilibrium, self.solver = equilibrium, equilibrium.solver
        self._interrupted, self._users_method = interrupted, options.chooses_method()
        self._method = Method if self._users_method else method
        self._span_weight, self.known = method.span_weight, KnownEquilibria(equilibrium.system)
        size = len(equilibrium.system.mass)
        self.snes = Snes(equilibrium.comm, size, method.max_iterations, interrupted)
        self._near_a_solution = self.has_lost_hold = False
        self._factorised: _Factorised | None = None

    def close(self) -> None:
        """Free the PETSc objects."""
        self.snes.close()

    @property
    def can_minimise(self) -> bool:
        """Tell whether a task may `minimise`, which needs an energy and a count of its modes."""
        return self.solver.symmetric and self.solver.factorises and not self._users_method

    def factorise_at(self, z: Array, step: Step) -> None:
        """Load the known solution z, and factorise its tangent unless the solver holds that."""
        self.equilibrium.load(z, step)
        if not self._is_factorised_at(z, step):
            self.solver.update()
            self._note_factorised(z, step)
        self._near_a_solution = True

    def _note_factorised(self, z: Array, step: Step) -> None:
        """Record that the linear solver holds the tangent of the state z."""
        self._factorised = _Factorised(self.equilibrium.state(z, step), self.solver.updates)

    def _is_factorised_at(self, z: Array, step: Step) -> bool:
        """Tell whether the linear solver still holds the tangent of the state z."""
        if self._factorised is None or self._factorised.update != self.solver.updates:
            return False
        known, state = self._factorised.state, self.equilibrium.state(z, step)
        if known.history is not state.history or known.duration != state.duration:
            return False
        completed = self.equilibrium.system.completed
        same = completed(known.parameters) == completed(state.parameters)
        same = same and np.array_equal(known.x, state.x)
        return bool(self.equilibrium.comm.allreduce(same, MPI.LAND))

    def solve(self, guess: Array, step: Step, task: Task) -> Array | None:
        """Return the solution z near `guess`, or None if the solve fails."""
        equations = Equations(self.equilibrium, guess, step, task, self._span_weight)
        if (x := self.known.reachable(self.equilibrium.state(guess, step))) is None:
            return None
        equations.iterate, equations.origin = np.append(x, 0.0), self.known.step_start
        if equations.residual(equations.iterate) is None:
            return None
        is_usable = self.solver.ready and self.solver.is_tangent and not task.spring_stiffness
        reuse_tangent = self._near_a_solution and is_usable and not task.refactorise
        minimises = task.minimise and self.can_minimise
        method = (Descent if minimises else self._method)(
            equations, max(self.snes.tolerance, task.loose_tolerance), reuse_tangent
        )
        y = self.snes.solve(equations, method)
        if self._interrupted():
            raise Interrupted("stopped by a signal")
        if y is not None:
            y = self._verified_solution(equations, method, y)
        self.has_lost_hold = equations.falls.are_endless
        if y is not None and equations.falls.is_driven(equations.z(y)):
            y, self.has_lost_hold = None, True
        if y is None:
            self._near_a_solution &= not equations.factorisations
            return None
        self._near_a_solution, z = True, equations.z(y)
        self.equilibrium.load(z, step)
        self.known.add(self.equilibrium.state(z, step))
        if task.lag <= SETTINGS.lag and not task.spring_stiffness and task.extra_forces is None:
            self._note_factorised(z, step)
        return z

    def _verified_solution(self, equations: Equations, method: Method, y: Array) -> Array | None:
        """Check the y at which SNES stopped, and return it, an improved y, or None.

        However loose the user's options are, Newton's steps go on until the printed digits are
        right, and the tangent is renewed if it is outdated. The result is None if y is far from a
        solution.
        """
        met_default_tolerance = (
            method.reason != Reason.ITERATING and self.snes.tolerance <= SETTINGS.tolerance
        )
        if met_default_tolerance and not self._users_method:
            return y
        tolerance = max(SETTINGS.printed_error, equations.task.loose_tolerance)
        with suppress(LinearSolveFailed):
            for _ in range(SETTINGS.max_factorisations):
                if equations.lag(y) > equations.task.lag * equations.scale(y):
                    equations.linearise(y)
                if (residual := equations.residual(y)) is None:
                    return None
                if met_default_tolerance or equations.is_noise(residual):
                    return y
                correction = equations.correction(residual)
                error, scale = equations.size(correction), equations.scale(y)
                if error <= tolerance * scale:
                    return y
                if not error < SETTINGS.worst_error * scale:
                    return None
                y = y - correction
        return None
