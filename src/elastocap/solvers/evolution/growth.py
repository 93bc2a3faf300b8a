"""This module computes how fast modes grow while a body relaxes, and seeds the fastest one.

A mode grows as exp(σt) if the tangent is singular for an implicit Euler step of the length 1/σ that
ends with the state's present stresses. The rate σ is therefore found from the root of the lowest
eigenvalue, as a function of the logarithm of the step's length.

In a perfect body such a mode would grow only from rounding errors. A small amplitude of it, the
seed, is therefore added to the state.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.perturbed import MAX_WAVES
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.evolution.time_step import implicit_euler_branch
from elastocap.solvers.linear.base import LinearSolveFailed
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.roots import find_root
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.hidden import Family
from elastocap.solvers.stability.perturbations import SoftestMode
from elastocap.solvers.system import Array

# The rate of the history is a finite difference over this fraction of a step.
RATE_STEP = 1e-6


def _implicit_step_to(branch: Branch, point: Point, step: float) -> tuple[Branch, Point]:
    """Return the branch of an implicit step of the length `step` that ends in a state, and that
    end.

    The step starts from the history extrapolated backwards at its present rate, so that it ends
    with the state's stresses.
    """
    implicit_euler_branch(branch, RATE_STEP * step).load_point(point)
    history = branch.equilibrium.system.rewound_history(1 / RATE_STEP)
    implicit = implicit_euler_branch(branch.starting_from(history), step)
    return implicit, implicit.point(point.z)


def growth_rate(branch: Branch, point: Point, horizon: float, guess: float | None) -> float:
    """Return the growth rate of the fastest mode that the mesh can show.

    The rate is zero if no mode grows by the factor e within the time `horizon`, and infinite if the
    state gives way at once. A `guess` of the rate only saves time.
    """

    def linearise(step: float) -> None:
        _implicit_step_to(branch, point, step)[0].linearise(point.z)

    @cache
    def lowest_eigenvalue(logarithm: float) -> float:
        try:
            linearise(math.exp(logarithm))
        except LinearSolveFailed:  # The tangent is singular, which is what is sought.
            return 0.0
        return float(branch.stability.lowest(1, SETTINGS.growing_modes).values[0])

    log_steps = _range_of_steps(branch, horizon)
    linearise(math.exp(log_steps[1]))
    negative, is_certain = branch.stability.inertia()
    if is_certain and not negative:
        return 0.0
    return _rate_at_root(lowest_eigenvalue, log_steps, guess or 1 / branch.line.span)


def _range_of_steps(branch: Branch, horizon: float) -> tuple[float, float]:
    """Return the logarithms of the shortest and the longest step at which a root is sought."""
    middle = math.log(branch.line.span)
    return middle - SETTINGS.growth_range, min(middle + SETTINGS.growth_range, math.log(horizon))


def _rate_at_root(
    lowest: Callable[[float], float], log_steps: tuple[float, float], guess: float
) -> float:
    """Return one over the length of the step at which the lowest eigenvalue turns negative.

    `lowest` gives that eigenvalue for the logarithm of a length, and `log_steps` bounds the
    logarithm. The root is bracketed outwards from the `guess` of the rate. The result is zero if
    even the longest step is stable, and infinite if even the shortest is unstable.
    """
    shortest, longest = log_steps
    near, width = min(-math.log(guess), longest), SETTINGS.growth_bracket
    direction = 1 if lowest(near) > 0 else -1
    while (
        lowest(far := float(np.clip(near + direction * width, shortest, longest))) * direction > 0
    ):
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
        implicit, state = _implicit_step_to(branch, point, math.exp(longest))
        growing = [m for m in branch.perturbations if implicit.softest(state, m).margin < 0]
        family: Family | None = next(iter(growing), None)
        if family is None and with_hidden:
            family = implicit.hidden_verdict(state).unstable
        if family is None:
            break
        margin = partial(_margin, branch, point, family, implicit.softest(state, family))
        mode_rate = _rate_at_root(
            cache(margin), (shortest, longest), rate or guess or 1 / branch.line.span
        )
        if not rate < mode_rate < math.inf:
            return max(rate, mode_rate)
        # A mode that is unstable over a slightly shorter step grows faster still.
        rate, longest = mode_rate, math.log((1 - SETTINGS.bifurcation_offset) / mode_rate)
    return rate


def _margin(
    branch: Branch, point: Point, family: Family, like: SoftestMode, logarithm: float
) -> float:
    """Return the stability margin of one mode, over a step whose length has this `logarithm`."""
    implicit, state = _implicit_step_to(branch, point, math.exp(logarithm))
    try:
        return implicit.softest(state, family, like).margin
    except SolverError:  # The tangent is singular, which is what is sought.
        return 0.0


def seeded(branch: Branch, start: Point, end: Point, rate: float, strain: float) -> Point | None:
    """Return the `end` of a step with a seed of the mode that grows at the `rate`.

    `strain` is the amplitude of the seed, and the history is perturbed to match it. Return None if
    the step from `start` shows that the mode is present already, or if the seeded state cannot be
    solved.
    """
    system, stability = branch.equilibrium.system, branch.stability
    # The step is just shorter than that at the root, so that the tangent is regular.
    implicit, _ = _implicit_step_to(branch, end, (1 - SETTINGS.bifurcation_offset) / rate)
    implicit.linearise(end.z)
    modes = stability.lowest(SETTINGS.repeated_modes)
    fastest_modes = modes.vectors[modes.values <= 2 * modes.values[0]]
    mode = stability.generic_direction(fastest_modes)
    mode = branch.equilibrium.solver.solve(system.mass * mode)  # This adds its multipliers.
    seed = strain / system.strain(mode) * mode

    def amplitude(change: Array) -> float:
        return float(np.linalg.norm(system.comm.allreduce(fastest_modes @ (system.mass * change))))

    if amplitude(end.x - start.x) > amplitude(seed) * rate * (end.t - start.t) / 2:
        return None
    histories = [
        implicit.updated_history(np.append(end.x + sign * seed, end.t)) for sign in (1, -1)
    ]
    branch = branch.starting_from(end.history.plus(1 / 2, *histories))
    point = branch.solve(np.append(end.x + seed, end.t), Task.for_distant_state())
    if point:
        point.rate = end.rate
    return point
