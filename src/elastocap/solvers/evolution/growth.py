"""A mode that grows as the body relaxes, and the seed that lets it.

It grows as exp(σt) if the tangent of an implicit step of the length 1/σ is singular. That step
ends with the state's own stresses.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch, Point
from elastocap.solvers.continuation.perturbed import MAX_WAVES
from elastocap.solvers.equations import Task
from elastocap.solvers.evolution.stride import stepping
from elastocap.solvers.hidden import Family
from elastocap.solvers.linear import LinearSolveFailed
from elastocap.solvers.perturbations import Softest
from elastocap.solvers.roots import find_root
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array

# The rate of the history is taken over this share of a step.
RATE_STEP = 1e-6


def _step_to(branch: Branch, point: Point, step: float) -> tuple[Branch, Point]:
    """Return an implicit step of this length that ends in the state, and that end."""
    implicit, system = stepping(branch, step), branch.equilibrium.system
    stepping(branch, RATE_STEP * step).visit(point)
    system.past = system.rewound(1 / RATE_STEP)
    return implicit, Point(point.z, past=system.past)


def growth_rate(branch: Branch, point: Point, horizon: float, guess: float | None) -> float:
    """That of the fastest mode. Zero if none grows by the factor e within the `horizon`.

    It is infinite if the state gives way at once. A `guess` only saves time.
    """

    def adopt(step: float) -> None:
        branch.newton.adopt(point.z, _step_to(branch, point, step)[0].line)

    @cache
    def lowest(logarithm: float) -> float:
        try:
            adopt(math.exp(logarithm))
        except LinearSolveFailed:  # The tangent is singular, which is what is sought.
            return 0.0
        return float(branch.stability.lowest(1, SETTINGS.growing_modes).values[0])

    steps = _range_of_steps(branch, horizon)
    adopt(math.exp(steps[1]))
    negative, is_certain = branch.stability.inertia()
    if is_certain and not negative:
        return 0.0
    return _rate_at_root(lowest, steps, guess or 1 / branch.line.span)


def _range_of_steps(branch: Branch, horizon: float) -> tuple[float, float]:
    """Return the logarithms of the shortest and the longest step at which a root is sought."""
    middle = math.log(branch.line.span)
    return middle - SETTINGS.growth_range, min(middle + SETTINGS.growth_range, math.log(horizon))


def _rate_at_root(
    lowest: Callable[[float], float], steps: tuple[float, float], guess: float
) -> float:
    """Return one over the step at whose logarithm the `lowest` eigenvalue turns negative."""
    shortest, longest = steps
    near, width = min(-math.log(guess), longest), SETTINGS.growth_bracket
    way = 1 if lowest(near) > 0 else -1
    while lowest(far := float(np.clip(near + way * width, shortest, longest))) * way > 0:
        if far in (shortest, longest):
            return 0.0 if far == longest else math.inf
        near, width = far, 2 * width
    return math.exp(-find_root(lowest, near, far, SETTINGS.resolution))


def rate_beyond_mesh(
    branch: Branch, point: Point, horizon: float, guess: float | None, with_hidden: bool
) -> float:
    """Return the greatest growth rate among the modes that the mesh cannot show.

    These are the branch's perturbations, and its hidden modes too if it is `with_hidden`. The other
    arguments and the result are as for `growth_rate`.
    """
    rate, (shortest, longest) = 0.0, _range_of_steps(branch, horizon)
    for _ in range(MAX_WAVES):
        implicit, state = _step_to(branch, point, math.exp(longest))
        growing = [m for m in branch.perturbations if implicit.softest(state, m).margin < 0]
        family: Family | None = next(iter(growing), None)
        if family is None and with_hidden:
            family = implicit.hidden_verdict(state).unstable
        if family is None:
            break
        margin = partial(_margin, branch, point, family, implicit.softest(state, family))
        found = _rate_at_root(
            cache(margin), (shortest, longest), rate or guess or 1 / branch.line.span
        )
        if not rate < found < math.inf:
            return max(rate, found)
        # A mode that is unstable over a slightly shorter step grows faster still.
        rate, longest = found, math.log((1 - SETTINGS.beside) / found)
    return rate


def _margin(branch: Branch, point: Point, family: Family, like: Softest, logarithm: float) -> float:
    """Return the margin of stability of one mode, over a step with this `logarithm`."""
    implicit, state = _step_to(branch, point, math.exp(logarithm))
    try:
        return implicit.softest(state, family, like).margin
    except SolverError:  # The tangent is singular, which is what is sought.
        return 0.0


def seeded(branch: Branch, start: Point, end: Point, rate: float, strain: float) -> Point | None:
    """`end` with this `strain` of the mode that grows at the `rate`. None if it needs none.

    It does not if the step from `start` shows that the mode is there.
    """
    system, stability = branch.equilibrium.system, branch.stability
    # Just short of the root, so that the tangent is regular.
    implicit, _ = _step_to(branch, end, (1 - SETTINGS.beside) / rate)
    branch.newton.adopt(end.z, implicit.line)
    modes = stability.lowest(SETTINGS.repeated_modes)
    alike = modes.vectors[modes.values <= 2 * modes.values[0]]
    mode = stability.generic_direction(alike)
    mode = branch.equilibrium.solver.solve(system.mass * mode)  # This adds its multipliers.
    seed = strain / system.strain(mode) * mode

    def amplitude(change: Array) -> float:
        return float(np.linalg.norm(system.comm.allreduce(alike @ (system.mass * change))))

    if amplitude(end.x - start.x) > amplitude(seed) * rate * (end.t - start.t) / 2:
        branch.visit(end)
        return None
    pasts = []
    for way in (1, -1):
        implicit.load(np.append(end.x + way * seed, end.t))
        pasts.append(system.advanced())
    branch.visit(end)
    system.past = system.past.plus(1 / 2, *pasts)
    found = branch.solve(np.append(end.x + seed, end.t), Task.afresh())
    if found:
        found.rate = end.rate
    return found
