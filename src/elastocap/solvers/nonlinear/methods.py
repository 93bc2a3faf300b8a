"""This module defines how a solution method steers PETSc's SNES.

SNES runs the iteration, and calls a `Method` to decide when to renew the Jacobian, how far to step
and when to stop. The unknown y is defined in `equations.py`. A state is admissible if its residual
is finite, none of its cells is inverted, and no barrier lies between it and the latest iterate.
"""

from typing import Any, NamedTuple

from petsc4py import PETSc

from elastocap.solvers.nonlinear.equations import Equations
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

Reason = PETSc.SNES.ConvergedReason


class Trial(NamedTuple):
    """A Trial holds a `step`, the admissible iterate `y` that it reaches, and its residual."""

    step: Array
    y: Array
    residual: Array


class Method:
    """A Method steers one solve. This base class is Newton's method as SNES runs it.

    It only shortens steps that are not admissible, and tests convergence by the next correction.

    `tolerance` is relative to the solution. With `reuse_tangent`, a subclass may start with the
    factorisation that an earlier solve left. A method sets `wants_jacobian` if the next iteration
    needs a new Jacobian, and sets `reason` to one of SNES's converged reasons to end the solve.
    """

    linear_tolerance: float | None = None
    """This is the tolerance of Krylov solves. If it is None, SNES chooses the tolerance."""
    max_iterations = SETTINGS.max_iterations
    span_weight = 1.0
    """If t is free, tolerances are relative to the norm of the state plus this."""

    def __init__(self, equations: Equations, tolerance: float, reuse_tangent: bool = False) -> None:
        self._equations, self._tolerance = equations, tolerance
        self.wants_jacobian = True
        self.reason: Any = Reason.ITERATING

    def test_guess(self, residual: Array) -> None:
        """End the solve if the guess is a solution, since a line search would fail there."""
        equations = self._equations
        if equations.solver.ready:
            solved = equations.is_noise(residual)
        else:
            solved = not equations.comm.allreduce(residual @ residual)
        if solved:
            self.reason = Reason.CONVERGED_FNORM_ABS

    def renew_jacobian(self, y: Array) -> None:
        """Assemble and factorise the Jacobian at y."""
        self._equations.linearise(y)

    def step(self, y: Array, residual: Array, correction: Array) -> Array:
        """Return the step for the line search to subtract from y in place of `correction`."""
        trial = self._admissible_trial(y, correction, SETTINGS.max_halvings)
        return correction if trial is None else trial.step

    def test_iterate(self, y: Array, residual: Array) -> None:
        """Test the iterate that a step has reached, and set `reason` if it has converged."""
        equations = self._equations
        if equations.is_noise(residual):
            self.reason = Reason.CONVERGED_FNORM_ABS
        elif equations.size(equations.correction(residual)) <= self._tolerance * equations.scale(y):
            self.reason = Reason.CONVERGED_SNORM_RELATIVE

    def _admissible_trial(self, y: Array, step: Array, halvings: int) -> Trial | None:
        """Halve `step` up to `halvings` times until y − step is admissible, or return None.

        A step that may be halved is first cut short of any barrier.
        """
        if halvings:
            step = self._equations.short_of_barriers(step)
        for _ in range(halvings + 1):
            if (residual := self._equations.residual(moved := y - step)) is not None:
                return Trial(step, moved, residual)
            step = step / 2
        return None
