"""This module finds an equilibrium again on another mesh, even if interpolation inverts cells.

Three methods are tried in turn: Newton's method from the interpolated state, Newton's method from a
fraction of that state, and loading the body from rest.
"""

import numpy as np

from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.first_state import SAME_BRANCH, reloaded_from_rest
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.settings import SETTINGS


def equilibrium_on_other_mesh(solution: Solution, other: Discretisation) -> Solution | None:
    """Return the equilibrium in `other` that corresponds to `solution`, if one is found."""
    if moved := solution.solved_in(other):
        return moved
    recovered = _from_smaller_guess(solution, other) or reloaded_from_rest(solution, other)
    return (
        None
        if recovered is None
        else solution._replace(discretisation=other, point=recovered.point)
    )


def _from_smaller_guess(solution: Solution, other: Discretisation) -> Solution | None:
    """Solve in `other` from a fraction of the interpolated state that inverts no cell.

    This is tried only for a stable state in contact with an obstacle, since `solved_in` does it for
    a crease. The result is None unless the new equilibrium is stable too, and on the same branch.
    """
    if not other.system.has_sharp_contact or other.system.touches_itself or solution.point.unstable:
        return None
    interpolated = solution.guess_in(other)
    branch, x = interpolated.branch, interpolated.point.x
    guesses = (np.append(fraction * x, solution.point.t) for fraction in SETTINGS.guess_fractions)
    admissible = (z for z in guesses if branch.residual(z) is not None)
    guess, norm = next(admissible, None), branch.equilibrium.norm
    point = None if guess is None else branch.solve_and_assess(guess, Task(refactorise=True))
    if point and not point.unstable and norm(point.x - x) <= SAME_BRANCH * norm(x):
        return Solution(other, solution.line, point)
    return None
