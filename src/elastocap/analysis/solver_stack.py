"""Build the solvers of one run, and free them afterwards."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from elastocap.analysis.plan import Plan
from elastocap.base import checks
from elastocap.base.signals import stop_requests
from elastocap.discrete.azimuthal import harmonic_stiffnesses
from elastocap.model.model import Model
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.newton import Line, Newton
from elastocap.solvers.stability import Stability, make_solver


@contextmanager
def solvers_for(model: Model, plan: Plan, solver: str, stability: str) -> Iterator[Branch]:
    """A branch at the starting parameters. Meanwhile signals stop it between iterations."""
    checks.choice("stability method", stability, ["inertia", "eigenvalue"])
    checks.choice("solver", solver, ["auto", "direct", "iterative"])
    system, harmonics = model.system, {}
    if plan.wavenumbers and plan.conservative:
        harmonics = harmonic_stiffnesses(system, plan.wavenumbers)
    with ExitStack() as stack:
        interrupted = stack.enter_context(stop_requests(system.comm))
        linear = stack.enter_context(closing(make_solver(system, solver, plan.conservative)))
        newton = stack.enter_context(closing(Newton(system, linear, interrupted)))
        own = Stability(linear, by_inertia=stability == "inertia")
        others = {
            m: Stability(stack.enter_context(closing(make_solver(operator, "direct"))))
            for m, operator in harmonics.items()
        }
        yield Branch(newton, own, others, Line(dict(model.registry.initial), {}, 1.0))
