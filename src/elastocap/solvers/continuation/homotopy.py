"""Reach the equilibrium near a poor guess, by taking away the forces that would hold that."""

from dataclasses import replace

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


def solve_by_homotopy(branch: Branch, guess: Array, task: Task) -> Point | None:
    """Like `Branch.settle`, which it tries first."""
    forces = branch.residual(guess)
    if forces is None:
        return None
    z, slope, left, step = guess, 0 * guess, 1.0, 1.0
    for _ in range(SETTINGS.release_steps):
        step = min(step, left)
        if step == left and (point := branch.settle(z + step * slope, task)):
            return point
        held = replace(task, bias=(left - step) * forces, lag=1.0, rough=SETTINGS.release_tolerance)
        if step < left and (point := branch.solve(z + step * slope, held)):
            z, slope, left, step = (
                point.z,
                (point.z - z) / step,
                left - step,
                step * SETTINGS.growth,
            )
        elif (step := step / SETTINGS.setback) < SETTINGS.least_release:
            break
    return None
