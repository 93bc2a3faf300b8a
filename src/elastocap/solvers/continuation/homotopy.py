"""This module reaches an equilibrium from a poor guess by Newton homotopy.

Any guess is an equilibrium under additional forces that cancel its residual. These forces are
released in steps, and each step is predicted by the secant through the last two solutions.
"""

from dataclasses import replace

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


def solve_by_homotopy(branch: Branch, guess: Array, task: Task) -> Point | None:
    """Return the equilibrium that `guess` leads to, with its stability and rate, or None.

    The first attempt releases all forces at once, and so is a plain `Branch.solve_and_assess`.
    """
    forces = branch.residual(guess)
    if forces is None:
        return None
    # `remaining` is the fraction of the forces that still acts, and `step` the next to release.
    z, slope, remaining, step = guess, 0 * guess, 1.0, 1.0
    for _ in range(SETTINGS.homotopy_steps):
        step = min(step, remaining)
        if step == remaining and (point := branch.solve_and_assess(z + step * slope, task)):
            return point
        partial_task = replace(
            task,
            extra_forces=(remaining - step) * forces,
            lag=1.0,
            loose_tolerance=SETTINGS.homotopy_tolerance,
        )
        if step < remaining and (point := branch.solve(z + step * slope, partial_task)):
            slope = (point.z - z) / step
            z, remaining = point.z, remaining - step
            step = step * SETTINGS.step_growth
        elif (step := step / SETTINGS.step_reduction) < SETTINGS.min_homotopy_step:
            break
    return None
