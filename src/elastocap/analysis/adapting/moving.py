"""Find a state again on other cells, even where its plain interpolation would invert them."""

import numpy as np

from elastocap.analysis.discretisation import Discretisation, Place
from elastocap.analysis.first_state import SAME_BRANCH, loaded_anew
from elastocap.solvers.equations import Task

# Under a sharp tip a cell is upright only at its own quadrature points. The first of these shares
# of the state that is upright at the new ones serves as the guess.
SHARES = (0.97, 0.9, 0.75, 0.5)


def moved_to(place: Place, other: Discretisation) -> Place | None:
    """Return the equilibrium in `other` that corresponds to `place`, if one is found."""
    if moved := place.carried_to(other):
        return moved
    found = _from_smaller_guess(place, other) or loaded_anew(place, other)
    return None if found is None else place._replace(on=other, point=found.point)


def _from_smaller_guess(place: Place, other: Discretisation) -> Place | None:
    if other.system.is_smooth or place.point.unstable:
        return None
    branch, whole = other.branch.on(place.line), place.guess_in(other)[:-1]
    guesses = (np.append(share * whole, place.point.t) for share in SHARES)
    upright = (z for z in guesses if branch.equilibrium.residual(z, branch.line) is not None)
    guess, norm = next(upright, None), branch.equilibrium.norm
    point = None if guess is None else branch.settle(guess, Task(fresh=True))
    if point and not point.unstable and norm(point.x - whole) <= SAME_BRANCH * norm(whole):
        return Place(other, place.line, point)
    return None
