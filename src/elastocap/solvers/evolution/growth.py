"""A mode that grows as the body relaxes, and the seed that lets it.

It grows as exp(σt) if the tangent of an implicit step of the length 1/σ is singular.
"""

import math
from functools import cache

import numpy as np

from elastocap.solvers.continuation.branch import Branch, Point
from elastocap.solvers.equations import Task
from elastocap.solvers.evolution.stride import stepping
from elastocap.solvers.linear import LinearSolveFailed
from elastocap.solvers.roots import find_root
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


def growth_rate(branch: Branch, point: Point, horizon: float, guess: float | None) -> float:
    """That of the fastest mode. Zero if none grows by the factor e within the `horizon`.

    It is infinite if the state gives way at once. A `guess` only saves time.
    """

    def adopt(step: float) -> None:
        branch.visit(point)
        branch.newton.adopt(point.z, stepping(branch, step).line)

    @cache
    def lowest(logarithm: float) -> float:
        try:
            adopt(math.exp(logarithm))
        except LinearSolveFailed:  # The tangent is singular, which is what is sought.
            return 0.0
        return float(branch.stability.lowest(1, SETTINGS.growing_modes).values[0])

    middle = math.log(branch.line.span)
    shortest, longest = middle - SETTINGS.growth_range, middle + SETTINGS.growth_range
    longest = min(longest, math.log(horizon))
    adopt(math.exp(longest))
    if not branch.newton.solver.inertia().negative:
        return 0.0
    near, width = min(-math.log(guess) if guess else middle, longest), SETTINGS.growth_bracket
    way = 1 if lowest(near) > 0 else -1
    while lowest(far := float(np.clip(near + way * width, shortest, longest))) * way > 0:
        if far in (shortest, longest):
            return 0.0 if far == longest else math.inf
        near, width = far, 2 * width
    return math.exp(-find_root(lowest, near, far, SETTINGS.resolution))


def seeded(branch: Branch, start: Point, end: Point, rate: float, strain: float) -> Point | None:
    """`end` with this `strain` of the mode that grows at the `rate`. None if it needs none.

    It does not if the step from `start` shows that the mode is there.
    """
    system, stability = branch.equilibrium.system, branch.stability
    # Just short of the root, so that the tangent is regular.
    implicit = stepping(branch, (1 - SETTINGS.beside) / rate)
    branch.visit(end)
    branch.newton.adopt(end.z, implicit.line)
    modes = stability.lowest(SETTINGS.repeated_modes)
    alike = modes.vectors[modes.values <= 2 * modes.values[0]]
    mode = stability.generic_direction(alike)
    mode = branch.equilibrium.solver.solve(system.mass * mode)  # This adds its multipliers.
    seed = strain / system.strain(mode) * mode

    def amplitude(change: Array) -> float:
        return float(np.linalg.norm(system.comm.allreduce(alike @ (system.mass * change))))

    if amplitude(end.x - start.x) > amplitude(seed) * rate * (end.t - start.t) / 2:
        return None
    pasts = []
    for way in (1, -1):
        implicit.load(np.append(end.x + way * seed, end.t))
        pasts.append(system.advanced())
    system.past = system.past.plus(1 / 2, *pasts)
    found = branch.solve(np.append(end.x + seed, end.t), Task.afresh())
    if found:
        found.rate = end.rate
    return found
