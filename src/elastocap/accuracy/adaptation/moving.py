"""Find a state again on other cells, even where its plain interpolation would invert them."""

import numpy as np

from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.first_state import SAME_BRANCH, loaded_anew
from elastocap.solvers.nonlinear.equations import Task

# Under a sharp tip a cell is upright only at its own quadrature points. The first of these shares
# of the state that is upright at the new ones serves as the guess.
SHARES = (0.97, 0.9, 0.75, 0.5)


def moved_to(solution: Solution, other: Discretisation) -> Solution | None:
    """Return the equilibrium in `other` that corresponds to `solution`, if one is found."""
    if moved := solution.solved_in(other):
        return moved
    found = _from_smaller_guess(solution, other) or loaded_anew(solution, other)
    return None if found is None else solution._replace(discretisation=other, point=found.point)


def _from_smaller_guess(solution: Solution, other: Discretisation) -> Solution | None:
    if other.system.is_smooth or solution.point.unstable:
        return None
    interpolated = solution.guess_in(other)
    branch, whole = interpolated.branch, interpolated.point.x
    guesses = (np.append(share * whole, solution.point.t) for share in SHARES)
    upright = (z for z in guesses if branch.residual(z) is not None)
    guess, norm = next(upright, None), branch.equilibrium.norm
    point = None if guess is None else branch.settle(guess, Task(fresh=True))
    if point and not point.unstable and norm(point.x - whole) <= SAME_BRANCH * norm(whole):
        return Solution(other, solution.line, point)
    return None
