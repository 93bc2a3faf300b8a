"""This module finds a state whose surface may touch itself again, after a change of its cells.

Two things can go wrong with a crease. The cells at its tip are upright only at their own quadrature
points, so the interpolated state may be inverted at the new ones. And the new cells may have their
fold a little earlier, so that a descent would open or close the crease without a record.
"""

from dataclasses import replace

import numpy as np

from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.segment import is_slight
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.system import Array


def solved_on_same_branch(branch: Branch, guess: Array, task: Task) -> Point | None:
    """Return the equilibrium that continues an interpolated state, without its stability, or None.

    If the task is to go downhill, the energy is minimised wherever Newton's method fails.
    """
    shrunk = (np.append(share * guess[:-1], guess[-1]) for share in (1, *SETTINGS.guess_fractions))
    if (start := next((z for z in shrunk if branch.residual(z) is not None), None)) is None:
        return None
    if not (task.downhill and branch.newton.can_minimise):
        point = branch.solve(start, task)
    else:
        near = replace(task, downhill=False, search_strain=SETTINGS.touching_strain)
        near.expected_unstable_modes = 0
        point = branch.solve(start, near) or branch.solve(start, replace(task, minimise=True))
    return None if point is None or has_jumped(branch, branch.point(guess), point) else point


def has_jumped(branch: Branch, guess: Point, solution: Point) -> bool:
    """Tell whether a crease has come or gone between an interpolated state and its `solution`.

    A large change of the peak strain alone does not tell, since finer cells sharpen the tip. The
    solution is loaded afterwards.
    """
    system = branch.equilibrium.system
    if not system.touches_itself or system.strain(solution.x - guess.x) <= SETTINGS.touching_strain:
        return False
    return contact_differs(branch, guess, solution) or not is_slight(branch, guess, solution)


def contact_differs(branch: Branch, a: Point, b: Point) -> bool:
    """Tell whether the surface touches itself at just one of two points, and leave b loaded."""
    system = branch.equilibrium.system
    branch.load_point(a)
    was_touching = system.is_touching()
    branch.load_point(b)
    return system.is_touching() != was_touching
