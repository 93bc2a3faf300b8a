"""This module builds and frees the solvers of a run, and explains their failures."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import NamedTuple

from mpi4py import MPI

from elastocap.base import checks, parallel
from elastocap.base.errors import SolverError
from elastocap.discrete.assembly.stiffness import Stiffness
from elastocap.discrete.modes.azimuthal import harmonic_stiffnesses
from elastocap.discrete.modes.bloch import BlochStiffness
from elastocap.model.model import Model
from elastocap.model.uniformity import uniform_shifts
from elastocap.solutions.collapse import describe_collapse
from elastocap.solutions.hidden_modes import hidden_modes_of
from elastocap.solvers import options
from elastocap.solvers.breakdown import translating_petsc_errors
from elastocap.solvers.continuation.branch import Corrector, Solvers
from elastocap.solvers.continuation.steppers.contact import ContactCorrector
from elastocap.solvers.continuation.steppers.self_contact import SelfContactCorrector
from elastocap.solvers.continuation.steppers.smooth import SmoothCorrector
from elastocap.solvers.evolution.forecast import Forecast
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.linear.choice import is_factorisable, make_solver
from elastocap.solvers.nonlinear.descent import NoStableState
from elastocap.solvers.nonlinear.equilibrium import Equilibrium
from elastocap.solvers.nonlinear.friction import FrictionNewton
from elastocap.solvers.nonlinear.newton import Newton
from elastocap.solvers.stability.assessment import Stability
from elastocap.solvers.stability.perturbations import BlochWaves, Perturbation


class StabilityChecks(NamedTuple):
    """StabilityChecks says against which modes the states of a run are checked.

    Attributes:
        conservative: Whether the loads have a potential. Otherwise nothing is checked.
        wavenumbers: The azimuthal wavenumbers that the user has asked for.
        bloch: Whether a periodic cell is checked against all wavelengths.
        whole_body: Whether the modes that axisymmetry and mirror planes hide are checked.
        adapts: Whether the mesh adapts, so that a mode in one cell may yet be resolved.
    """

    conservative: bool
    wavenumbers: list[int]
    bloch: bool
    whole_body: bool
    adapts: bool


@contextmanager
def solvers_for(
    model: Model,
    wanted: StabilityChecks,
    interrupted: Callable[[], bool],
    solver: str,
    stability: str = "inertia",
) -> Iterator[Solvers]:
    """Build the solvers of a model, and free them when the context ends.

    Args:
        model: The model whose system is solved.
        wanted: The modes against which its states are checked.
        interrupted: A function that tells Newton's method, between iterations, whether to stop.
        solver: The linear solver, which is "auto", "direct" or "iterative".
        stability: How stability is decided, which is by "inertia" or by "eigenvalue".
    """
    checks.choice("stability method", stability, ["inertia", "eigenvalue"])
    checks.choice("solver", solver, ["auto", "direct", "iterative"])
    system = model.system
    with ExitStack() as stack:
        # Friction needs many exact solves with each tangent, which only factors make cheap.
        needs_factors = solver == "auto" and system.has_friction and is_factorisable(system)
        choice = "direct" if needs_factors else solver
        linear = stack.enter_context(closing(make_solver(system, choice, wanted.conservative)))
        with_contact = SelfContactCorrector if system.touches_itself else ContactCorrector
        corrector: Corrector = SmoothCorrector() if system.is_smooth else with_contact()
        if system.is_stiff:  # A force curve is read between its states, with a contact line too.
            corrector.longest_step = ContactCorrector.longest_step
        method = FrictionNewton if system.has_friction else corrector.method
        newton = Newton(Equilibrium(system, linear), method, interrupted)
        stack.callback(newton.close)
        system_stability = Stability(linear, by_inertia=stability == "inertia")
        perturbations = _perturbations(model, wanted) if wanted.conservative else {}
        for family in perturbations.values():
            stack.callback(family.solver.close)
        hidden = None
        if wanted.whole_body and wanted.conservative:
            hidden = hidden_modes_of(system, wanted.wavenumbers, wanted.bloch, solver)
        if hidden:
            stack.callback(hidden.close)
        yield Solvers(
            newton, corrector, system_stability, perturbations, Forecast(), wanted.adapts, hidden
        )


def _perturbations(model: Model, wanted: StabilityChecks) -> dict[int, Perturbation]:
    """Return the families of modes that have a tangent of their own, by azimuthal wavenumber.

    Bloch waves without an azimuthal wavenumber have the key 0, in any geometry.
    """
    system = model.system
    operators: dict[int, Stiffness] = {0: system} if wanted.bloch else {}
    if wanted.wavenumbers:
        operators |= harmonic_stiffnesses(system, wanted.wavenumbers)
    if not wanted.bloch:
        return {
            m: Perturbation(make_solver(operator, "direct"), m == 0)
            for m, operator in operators.items()
        }
    sliding = {0: partial(uniform_shifts, model)}
    waves = {
        m: BlochStiffness(operator, system, sliding.get(m, list))
        for m, operator in operators.items()
    }
    return {
        m: BlochWaves(make_solver(operator, "direct"), operator, operator.zone)
        for m, operator in waves.items()
    }


@contextmanager
def explained_failures(comm: MPI.Comm, caveat: str | None) -> Iterator[None]:
    """Turn any failure of the solvers into a `SolverError` that names its possible causes.

    These are the `caveat` about the model, if there is one, and the user's PETSc options.
    """
    try:
        with translating_petsc_errors(
            comm, lambda cause: SolverError(f"PETSc broke down: {cause}")
        ):
            yield
    except (SolverError, LinearSolveFailed) as error:
        sentences = [str(error) or "a linear or eigenvalue solve did not converge"]
        if isinstance(error, NoStableState):
            error.state.load()
            sentences[0] += f": {describe_collapse(error.state.space.loaded)}"
        if caveat:
            sentences.append(f"Note that {caveat}")
        if petsc_options := options.effective_options():
            sentences.append(f"PETSC_OPTIONS sets {', '.join(petsc_options)}: try without")
        raise SolverError(". ".join(sentences)) from error


def option_warnings(newton: Newton) -> list[str]:
    """Return a warning of the user's PETSc options that no solver has read, if there are any."""
    if not (unused := parallel.on_root(newton.equilibrium.comm, options.unused)):
        return []
    prefix = newton.solver.prefix
    advice = f", or lacks the iterative solver's prefix -{prefix}" if prefix else ""
    return [
        f"PETSC_OPTIONS has no effect through {', '.join(unused)}: each is misspelt, "
        f"or belongs to a solver that this run did not use{advice}"
    ]
