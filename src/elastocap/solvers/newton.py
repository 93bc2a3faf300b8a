"""Newton's method by PETSc SNES, reusing factorisations while they still work.

The unknown z holds the state x and, as its last entry on every rank, the position t on a line
in parameter space. Corrections keep t fixed, or stay in a hyperplane for arclength steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from elastocap.base.errors import ElastocapError, Interrupted
from elastocap.solvers.linear import LinearSolveFailed, LinearSolver, Shell
from elastocap.solvers.system import Array, System

TOLERANCE = 1e-10
MAX_UPDATES = 10


class Patience(NamedTuple):
    """Keep a factorisation while corrections shrink by `rate` per step, over `window` steps.

    A single one may exceed the least so far by the factor `setback`.
    """

    rate: float
    window: int
    setback: float


# By the mesh's dimension: in 3D a factorisation costs many more solves.
PATIENCE = {2: Patience(0.35, 3, 2.0), 3: Patience(0.75, 7, 20.0)}


@dataclass(frozen=True)
class Line:
    """The parameters `origin` + t·`direction`. `span` is the range of t that matters."""

    origin: dict[str, float]
    direction: dict[str, float]
    span: float

    @classmethod
    def along(cls, values: dict[str, float], name: str, span: float) -> "Line":
        """The line on which t is the parameter `name`."""
        return cls(values | {name: 0.0}, {name: 1.0}, span)

    def at(self, t: float) -> dict[str, float]:
        return {k: float(v + t * self.direction.get(k, 0.0)) for k, v in self.origin.items()}


@dataclass
class Task:
    """One nonlinear solve.

    Args:
        normal: Corrections are orthogonal to this vector; without it t is fixed.
        lag: How far, relative to x, the last factorisation may be from the solution.
        pull: A stiffness per mass that draws x towards the guess.
        fresh: Start with a new factorisation.
    """

    line: Line
    normal: Array | None = None
    lag: float = 1e-6
    pull: float = 0.0
    fresh: bool = False
    tolerance: float = TOLERANCE


class Newton:
    """After a successful solve the system is at the solution and the solver is up to date."""

    def __init__(
        self, system: System, solver: LinearSolver, interrupted: Callable[[], bool]
    ) -> None:
        self.system, self.solver, self.comm = system, solver, system.comm
        self.iterations, self._interrupted = 0, interrupted
        self._patience = PATIENCE[system.dim]
        self._usable = False
        shell = Shell(lambda forces: self._iteration.direction)
        self._matrix = matrix = shell.as_matrix(len(system.mass) + 1, self.comm)
        self._z, residual = matrix.createVecs()
        self.snes = PETSc.SNES().create(self.comm)
        self.snes.setFunction(self._function, residual)
        self.snes.setJacobian(lambda *_: self._iteration.prepare(), matrix)
        self.snes.setTolerances(max_it=100)
        self.snes.getLineSearch().setType("basic")
        # The user's -ksp and -pc options are for the linear solver that this one wraps.
        wrapper = self.snes.getKSP()
        wrapper.setOptionsPrefix("newton_")
        wrapper.setType("preonly")
        wrapper.getPC().setType("python")
        wrapper.getPC().setPythonContext(shell)
        self.snes.setFromOptions()
        self.snes.setLineSearchPreCheck(self._shorten)
        self.snes.setConvergenceTest(self._verdict)

    def close(self) -> None:
        """Free the PETSc objects. They refer back to this one, which Python cannot collect."""
        for petsc_object in (self.snes, self._matrix):
            petsc_object.destroy()

    def dot(self, a: Array, b: Array, line: Line) -> Any:
        """The inner product of vectors z, or of rows of them."""
        states = self.comm.allreduce(a[..., :-1] * self.system.weights @ b[..., :-1].T)
        return states + np.multiply.outer(a[..., -1], b[..., -1]) / line.span**2

    def norm(self, x: Array) -> float:
        """The root mean square of a state."""
        return float(np.sqrt(self.comm.allreduce(self.system.weights @ x**2)))

    def residual(self, z: Array, line: Line) -> Array | None:
        self.system.load(z[:-1], line.at(z[-1]))
        forces = self.system.residual()
        return None if forces is None else self.solver.balanced(forces)

    def rate(self, z: Array, line: Line) -> Array:
        """dz/dt on the branch, by the solver's current tangent."""
        # Rounding in the difference is magnified near critical points, so the step is generous.
        for step in np.clip(abs(z[-1]), 0.05 * line.span, line.span) * np.array([1e-4, 1e-7]):
            ahead, behind = (
                self.residual(np.append(z[:-1], z[-1] + h), line) for h in (step, -step)
            )
            self.system.load(z[:-1], line.at(z[-1]))
            if ahead is not None and behind is not None:
                return np.append(self.solver.solve((behind - ahead) / (2 * step), 1e-5), 1.0)
        raise LinearSolveFailed

    def adopt(self, z: Array, line: Line) -> None:
        """Bring the system and the solver to a known solution."""
        self.system.load(z[:-1], line.at(z[-1]))
        self.solver.update()
        self._usable = True

    def solve(self, guess: Array, task: Task) -> Array | None:
        """The solution near `guess`, or None."""
        reuse = self._usable and self.solver.ready and self.solver.reusable
        reuse = reuse and self.solver.shift == task.pull == 0
        self._iteration = iteration = _Iteration(self, guess, task, reuse and not task.fresh)
        if iteration.forces is None:
            return None
        self._z.array[:] = guess
        self.snes.solve(None, self._z)
        self.iterations += self.snes.getIterationNumber()
        if iteration.error:
            raise iteration.error
        if self._interrupted():
            raise Interrupted("stopped by a signal")
        converged = iteration.converged and self.snes.getConvergedReason() > 0
        self._usable = converged or (self._usable and not iteration.updates)
        self.system.load(iteration.z[:-1], task.line.at(iteration.z[-1]))
        return iteration.z if converged else None

    def _function(self, _: Any, z: Any, residual: Any) -> None:
        # The line search has evaluated it already, to know that the step is admissible.
        residual.array[:-1], residual.array[-1] = self._iteration.forces, 0.0

    def _shorten(self, z: Any, step: Any) -> bool:
        before = self._iteration.z
        self._iteration.advance(self._patience)
        step.array[:] = before - self._iteration.z
        return True

    def _verdict(self, *_: Any) -> Any:
        reasons = PETSc.SNES.ConvergedReason
        if self._iteration.failed or self._interrupted():
            return reasons.DIVERGED_LINE_SEARCH
        return reasons.CONVERGED_SNORM_RELATIVE if self._iteration.converged else reasons.ITERATING


def _guarded(method: Callable[..., None]) -> Callable[..., None]:
    """Keep errors from unwinding through PETSc, which would leave the SNES unusable."""

    def guarded(self: "_Iteration", *arguments: Any) -> None:
        try:
            if not self.failed:
                method(self, *arguments)
        except (LinearSolveFailed, np.linalg.LinAlgError):
            self.failed = True
        except ElastocapError as error:
            self.failed, self.error = True, error

    return guarded


class _Iteration:
    """Chord iterations with Anderson acceleration; a new factorisation when they slow down."""

    def __init__(self, newton: Newton, guess: Array, task: Task, reuse: bool) -> None:
        self._newton, self._solver, self._task = newton, newton.solver, task
        self.z, self._anchor = guess, guess[:-1]
        self.forces = self._residual(guess)
        self.direction = np.zeros_like(guess)
        self.failed = self.converged = False
        self.error: Exception | None = None
        self.updates, self._wants_update = 0, not reuse
        self._updated_at: Array | None = None
        self._best = self.z, self.forces
        self._history: list[tuple[Array, Array]] = []
        self._sizes: list[float] = []
        self._first_sizes: list[float] = []

    def _residual(self, z: Array) -> Array | None:
        forces = self._newton.residual(z, self._task.line)
        if forces is None or not self._task.pull:
            return forces
        return np.asarray(
            forces + self._task.pull * self._newton.system.mass * (z[:-1] - self._anchor)
        )

    def _size(self, z: Array) -> float:
        """The norm of a change, in which t counts only where it is an unknown."""
        return float(np.sqrt(self._newton.dot(z, z, self._task.line)))

    def _correction(self, forces: Array) -> Array:
        correction = np.append(self._solver.solve(forces, 1e-4), 0.0)
        if (normal := self._task.normal) is not None:
            off, per_rate = self._newton.dot(
                np.array([correction, self._rate]), normal, self._task.line
            )
            correction -= off / per_rate * self._rate
        return correction

    def _is_noise(self, forces: Array) -> bool:
        noise = np.finfo(float).eps * self._solver.diagonal * self._newton.system.rounding_scale()
        squares = self._newton.comm.allreduce(np.array([forces @ forces, noise @ noise]))
        return bool(squares[0] <= 4 * squares[1])

    @_guarded
    def prepare(self) -> None:
        """Find the Newton direction at z."""
        assert self.forces is not None
        if self._wants_update:
            self._newton.system.load(self.z[:-1], self._task.line.at(self.z[-1]))
            self.updates += 1
            self._solver.update(self._task.pull)
            if self._task.pull and self._solver.negative_count():
                raise LinearSolveFailed  # Too weak a pull: the step would not be a descent.
            self._updated_at, self._history, self._sizes = self.z, [], []
            self._wants_update = False
        if not self._history:
            if self._task.normal is not None:
                self._rate = self._newton.rate(self.z, self._task.line)
            self._record(self._correction(self.forces))
            if self._updated_at is self.z:
                self._first_sizes.append(self._sizes[0])

    def _record(self, correction: Array) -> None:
        self.direction = correction
        self._history = [*self._history[-11:], (self.z, correction)]
        self._sizes.append(self._size(correction))
        # Going back to the point of the factorisation would only repeat its Newton step.
        after_update = len(self._sizes) == 2 and self._updated_at is not None
        if after_update or self._sizes[-1] <= min(self._sizes):
            self._best = self.z, self.forces
        self.failed |= not np.isfinite(self._sizes[-1])

    def _accelerated(self) -> Array:
        if len(self._history) < 2:
            return self.direction
        moves, changes = (np.diff(rows, axis=0) for rows in zip(*self._history, strict=True))
        products = self._newton.dot(changes, np.vstack([changes, self.direction]), self._task.line)
        scale = 1 / np.sqrt(np.maximum(products.diagonal(), 1e-300))
        overlap = products[:, :-1] * scale * scale[:, None]
        mix = scale * np.linalg.lstsq(overlap, scale * products[:, -1], rcond=1e-12)[0]
        step = self.direction + mix @ (moves - changes)
        # Rounding may differ between ranks, and t must not.
        step[-1] = self._newton.comm.bcast(step[-1])
        return np.asarray(step)

    @_guarded
    def advance(self, patience: Patience) -> None:
        """Take one step, shortened until it is admissible, and judge it."""
        assert self.forces is not None
        task, fresh = self._task, self._updated_at is self.z
        at_noise = fresh and self._is_noise(self.forces)
        step = self._accelerated()
        for _ in range(6 if fresh else 1):
            if (forces := self._residual(trial := self.z - step)) is not None:
                break
            step = step / 2
        if at_noise:
            # Nothing is left to gain; near a critical point the step only magnifies the noise.
            if forces is not None and self._is_noise(forces):
                self.z, self.forces = trial, forces
            self.converged = True
            return
        if forces is None:
            self.failed = fresh
            self._retreat()
            return
        scale = self._newton.norm(trial[:-1]) + (task.normal is not None)
        if not self._solver.reusable:
            self._judge_full_newton(trial, forces, scale)
            return
        correction = self._correction(forces)
        size = self._size(correction)
        if not fresh and not size < patience.setback * min(self._sizes):
            self._retreat()
            return
        self.z, self.forces = trial, forces
        self._record(correction)
        lag = np.inf if self._updated_at is None else self._size(trial - self._updated_at)
        if lag <= task.lag * scale + size:
            self.converged = size <= task.tolerance * scale
        elif size <= 0.2 * task.lag * scale:
            self._wants_update = True  # The last one, for the stability of the solution.
        recent = self._sizes[-patience.window - 1 :]
        if fresh and size > max(patience.rate, patience.setback / 10) * recent[0]:
            self._ask_for_update()
        elif (
            len(recent) >= patience.window and size > patience.rate ** (len(recent) - 1) * recent[0]
        ):
            self._retreat()

    def _retreat(self) -> None:
        """The old factorisation leads astray: make a new one at the best point it found."""
        self.z, self.forces = self._best
        self._ask_for_update()

    def _judge_full_newton(self, trial: Array, forces: Array, scale: float) -> None:
        """Without cheap solves every step is a Newton step, which gains four digits at the end."""
        size = self._sizes[-1]
        self.z, self.forces = trial, forces
        self.converged = size <= min(self._task.lag, 1e4 * self._task.tolerance) * scale
        self._ask_for_update()

    def _ask_for_update(self) -> None:
        self._wants_update = True
        first = self._first_sizes
        diverging = len(first) > 2 and first[-1] > first[-2] > first[-3]
        self.failed |= not self.converged and (self.updates >= MAX_UPDATES or diverging)
