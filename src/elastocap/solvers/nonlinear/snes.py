"""This module runs PETSc's SNES on the equations of one nonlinear solve.

SNES owns the iteration, its options and its monitors. It sees the Jacobian as a matrix-free
operator, whose preconditioner solves with the system's linear solver. A `Method` steers it through
the Jacobian callback, the pre-check of the line search, and the convergence test.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.base.errors import ElastocapError
from elastocap.solvers import options
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Equations
from elastocap.solvers.nonlinear.methods import Method, Reason
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

_UNLIMITED = int(PETSc.UNLIMITED)


@dataclass
class _Solve:
    """A _Solve holds the solve in progress. `error` is the first one that a callback raised."""

    equations: Equations
    method: Method
    first_norm: float = 0.0
    error: Exception | None = None


class Snes:
    """A Snes wraps a PETSc SNES for a system with `local_size` unknowns x on this rank.

    Every rank holds the last entry of y in its NumPy arrays. In the PETSc vectors that entry
    belongs to rank 0.
    """

    def __init__(
        self, comm: Any, local_size: int, max_iterations: int, interrupted: Callable[[], bool]
    ) -> None:
        self._comm, self._local_size, self._interrupted = comm, local_size, interrupted
        self.iterations = 0
        sizes = (local_size + (comm.rank == 0), None)
        self._jacobian = PETSc.Mat().createPython([sizes, sizes], _Jacobian(self), comm=comm)
        self._jacobian.setUp()
        self._y, self._residual = self._jacobian.createVecs()
        self._snes = snes = PETSc.SNES().create(comm)
        snes.setFunction(self._function, self._residual)
        snes.setJacobian(self._linearise, self._jacobian)
        snes.setConvergenceTest(self._test_convergence)
        # A good guess makes the first residual tiny, so only the correction says when to end.
        snes.setTolerances(rtol=0.0, atol=0.0, stol=SETTINGS.tolerance)
        if not options.chooses_method():
            snes.setTolerances(max_it=max_iterations)
        snes.setDivergenceTolerance(_UNLIMITED)
        snes.setMaxFunctionEvaluations(_UNLIMITED)
        # The user's -ksp and -pc options are for the linear solver that this one wraps.
        wrapper = snes.getKSP()
        wrapper.setOptionsPrefix("newton_")
        wrapper.setType("preonly")
        wrapper.setTolerances(rtol=SETTINGS.newton_solve)
        wrapper.getPC().setType("python")
        wrapper.getPC().setPythonContext(_Jacobian(self))
        searches_lines = options.snes_type() == "newtonls"
        if searches_lines:
            snes.getLineSearch().setType("none")
            snes.setLineSearchPreCheck(self._pre_check)
        options.apply(snes)

    def close(self) -> None:
        """Free the PETSc objects. They refer back to this object, so Python cannot collect them."""
        for petsc_object in (self._snes, self._jacobian, self._y, self._residual):
            petsc_object.destroy()

    @property
    def tolerance(self) -> float:
        """Return the relative tolerance on the correction, which -snes_stol may have set."""
        return float(self._snes.stol)

    def solve(self, equations: Equations, method: Method) -> Array | None:
        """Return the solution y of the `equations`, or None if SNES did not converge."""
        self._solve = solve = _Solve(equations, method)
        self._write(self._y, equations.iterate)
        self._snes.solve(None, self._y)
        self.iterations += self._snes.getIterationNumber()
        if solve.error and not isinstance(solve.error, LinearSolveFailed | np.linalg.LinAlgError):
            raise solve.error
        converged = solve.error is None and self._snes.getConvergedReason() > 0
        return self._read(self._y) if converged else None

    def _read(self, vector: Any) -> Array:
        """Return a PETSc vector as an array that has the last unknown on every rank."""
        local_values, values = vector.array_r, np.empty(self._local_size + 1)
        values[: len(local_values)] = local_values
        self._comm.Bcast(values[-1:])  # Rank 0 owns the last unknown.
        return values

    def _write(self, vector: Any, values: Array) -> None:
        """Copy an array into a PETSc vector. Only rank 0 stores the last unknown."""
        vector.array[:] = values[: vector.getLocalSize()]

    @contextmanager
    def _deferring_errors(self) -> Iterator[None]:
        """Store an error instead of letting it unwind through PETSc, which would ruin the SNES."""
        try:
            yield
        except (LinearSolveFailed, np.linalg.LinAlgError, ElastocapError) as error:
            self._solve.error = self._solve.error or error

    def apply(
        self, action: Callable[[Equations, Array], Array], argument: Any, result: Any
    ) -> None:
        """Fill the PETSc vector `result` with the linear map `action` of the vector `argument`."""
        result.zeroEntries()
        if self._solve.error is None:
            with self._deferring_errors():
                self._write(result, action(self._solve.equations, self._read(argument)))

    def correction(self, equations: Equations, residual: Array) -> Array:
        """Return the Jacobian's inverse times `residual`, to the method's or SNES's tolerance."""
        # The option -snes_ksp_ew adapts the tolerance of the outer KSP.
        tolerance = self._solve.method.linear_tolerance or self._snes.getKSP().rtol
        return equations.correction(residual, tolerance)

    def _function(self, _: Any, y: Any, residual: Any) -> None:
        """Evaluate the residual for SNES. An inadmissible state gives NaN."""
        residual.set(np.nan)
        with self._deferring_errors():
            if (values := self._solve.equations.residual(self._read(y))) is not None:
                self._write(residual, values)

    def _linearise(self, _: Any, y: Any, *matrices: Any) -> None:
        """Renew the Jacobian when SNES asks for it, but only if the method wants a new one."""
        if self._solve.method.wants_jacobian:
            with self._deferring_errors():
                self._solve.method.renew_jacobian(self._read(y))
            if self._solve.equations.rests_on_contact:  # The constraints may have changed.
                self._function(None, y, self._residual)

    def _pre_check(self, y: Any, step: Any) -> bool:
        """Replace Newton's correction in `step` by the method's step, before the line search."""
        if self._solve.error is None:
            with self._deferring_errors():
                iterate, residual, correction = map(self._read, (y, self._residual, step))
                self._write(step, self._solve.method.step(iterate, residual, correction))
        return True

    def _test_convergence(
        self, snes: Any, iteration: int, norms: tuple[float, float, float]
    ) -> Any:
        """Return the converged reason, from the method first and then from SNES's tolerances."""
        solve, norm = self._solve, norms[2]
        if iteration == 0:
            solve.first_norm = norm
            if snes.max_it:  # With no iterations allowed, a ramp must not advance by its predictor.
                solve.method.test_guess(self._read(self._residual))
        elif solve.error is None:
            with self._deferring_errors():
                solve.equations.iterate = y = self._read(self._y)
                solve.method.test_iterate(y, self._read(self._residual))
        if self._interrupted():
            return Reason.DIVERGED_INNER
        if solve.error:
            return Reason.DIVERGED_LINEAR_SOLVE
        if solve.method.reason != Reason.ITERATING:
            return solve.method.reason
        if norm < snes.atol and (iteration or not options.is_given("snes_force_iteration")):
            return Reason.CONVERGED_FNORM_ABS
        if iteration and norm < snes.rtol * solve.first_norm:
            return Reason.CONVERGED_FNORM_RELATIVE
        if 0 <= snes.max_funcs <= snes.getFunctionEvaluations():
            return Reason.DIVERGED_FUNCTION_COUNT
        if 0 < snes.getDivergenceTolerance() * solve.first_norm < norm:
            return Reason.DIVERGED_DTOL
        return Reason.ITERATING


class _Jacobian:
    """A _Jacobian is the Python context of PETSc's matrix and of its preconditioner.

    PETSc calls `mult` and `multTranspose` for products with the Jacobian, and `apply` to invert it.
    """

    def __init__(self, snes: Snes) -> None:
        self._snes = snes

    def mult(self, _: Any, argument: Any, result: Any) -> None:
        self._snes.apply(Equations.multiply, argument, result)

    def multTranspose(self, _: Any, argument: Any, result: Any) -> None:
        self._snes.apply(Equations.multiply_transposed, argument, result)

    def apply(self, _: Any, argument: Any, result: Any) -> None:
        self._snes.apply(self._snes.correction, argument, result)
