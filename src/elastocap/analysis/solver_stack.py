"""The solvers of one run: build them, free them, and say what went wrong in them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from elastocap.analysis.collapse import describe_collapse
from elastocap.analysis.hidden_modes import hidden_modes_of
from elastocap.analysis.plan import Plan
from elastocap.base import checks, parallel
from elastocap.base.errors import SolverError
from elastocap.discrete.azimuthal import harmonic_stiffnesses
from elastocap.discrete.bloch import BlochStiffness
from elastocap.discrete.state import State
from elastocap.discrete.stiffness import Stiffness
from elastocap.model.model import Model
from elastocap.model.uniformity import uniform_shifts
from elastocap.solvers import options
from elastocap.solvers.breakdown import reported_as
from elastocap.solvers.choice import make_solver
from elastocap.solvers.continuation.branch import Branch, Corrector
from elastocap.solvers.continuation.contact import ContactCorrector
from elastocap.solvers.continuation.smooth import SmoothCorrector
from elastocap.solvers.continuation.switching import NoStableState
from elastocap.solvers.equilibrium import Equilibrium, Line
from elastocap.solvers.evolution.forecast import Forecast
from elastocap.solvers.linear import LinearSolveFailed
from elastocap.solvers.newton import Newton
from elastocap.solvers.perturbations import BlochWaves, Perturbation
from elastocap.solvers.stability import Stability


@contextmanager
def solvers_for(
    model: Model,
    plan: Plan,
    interrupted: Callable[[], bool],
    solver: str,
    stability: str = "inertia",
) -> Iterator[Branch]:
    """A branch at the starting parameters. It asks between iterations if it is `interrupted`."""
    checks.choice("stability method", stability, ["inertia", "eigenvalue"])
    checks.choice("solver", solver, ["auto", "direct", "iterative"])
    system = model.system
    with ExitStack() as stack:
        linear = stack.enter_context(closing(make_solver(system, solver, plan.conservative)))
        corrector: Corrector = SmoothCorrector() if system.is_smooth else ContactCorrector()
        if system.is_stiff:  # A force curve is read between its states, with a contact line too.
            corrector.longest_step = ContactCorrector.longest_step
        newton = Newton(Equilibrium(system, linear), corrector.method, interrupted)
        stack.callback(newton.close)
        own = Stability(linear, by_inertia=stability == "inertia")
        perturbations = _perturbations(model, plan) if plan.conservative else {}
        for family in perturbations.values():
            stack.callback(family.solver.close)
        hidden = None
        if plan.whole_body and plan.conservative:
            hidden = hidden_modes_of(system, plan.wavenumbers, plan.bloch, solver)
        if hidden:
            stack.callback(hidden.close)
        line = Line(dict(model.registry.initial), {}, 1.0)
        yield Branch(newton, corrector, own, perturbations, line, Forecast(), plan.adapts, hidden)


def _perturbations(model: Model, plan: Plan) -> dict[int, Perturbation]:
    """By azimuthal wavenumber. Bloch waves have the key 0 in any geometry."""
    system = model.system
    operators: dict[int, Stiffness] = {0: system} if plan.bloch else {}
    if plan.wavenumbers:
        operators |= harmonic_stiffnesses(system, plan.wavenumbers)
    if not plan.bloch:
        return {m: Perturbation(make_solver(own, "direct"), m == 0) for m, own in operators.items()}
    sliding = {0: partial(uniform_shifts, model)}
    waves = {m: BlochStiffness(own, system, sliding.get(m, list)) for m, own in operators.items()}
    return {m: BlochWaves(make_solver(own, "direct"), own, own.zone) for m, own in waves.items()}


@contextmanager
def explained_failures(state_of: Callable[[], State], caveat: str | None) -> Iterator[None]:
    """Make any failure of the solvers a `SolverError` that names what may have caused it."""
    try:
        with reported_as(
            state_of().layout.comm, lambda cause: SolverError(f"PETSc broke down: {cause}")
        ):
            yield
    except (SolverError, LinearSolveFailed) as error:
        sentences = [str(error) or "a linear or eigenvalue solve did not converge"]
        if isinstance(error, NoStableState):
            state = state_of()
            state.load(error.x, error.parameters)
            sentences[0] += f": {describe_collapse(state)}"
        if caveat:
            sentences.append(f"Note that {caveat}")
        if chosen := options.in_force():
            sentences.append(f"PETSC_OPTIONS sets {', '.join(chosen)}: try without")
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
