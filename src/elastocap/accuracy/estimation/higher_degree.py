"""This module solves a state again on the same cells with a higher polynomial degree.

Every error estimate starts here. `extrapolation` takes two such steps for a mesh that stays, and
`measures` takes one for a mesh that adapts, since it must also tell which cells to refine.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from elastocap.discrete.system import DiscreteSystem
from elastocap.discrete.transfer import Transfer
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.continuation.transferring import solved_on_same_branch
from elastocap.solvers.nonlinear.equations import Task


def interpolated_in(richer: Discretisation, solution: Solution) -> Solution:
    """Return a solution in the `richer` discretisation, where it is not yet an equilibrium."""
    guess = richer.guess_from(solution.state, Transfer(solution.system, richer.system))
    point = Point(np.append(guess.x, solution.point.t), guess.history)
    return solution._replace(discretisation=richer, point=point)


def solved_near(guess: Solution, is_stable: bool = True) -> Solution | None:
    """Return the equilibrium near a guess, without its stability, or None if none is found.

    If the state `is_stable`, a contact may follow its energy downhill.
    """
    # No stability is wanted, so the tangent may lag.
    task = Task(lag=1.0, refactorise=True, downhill=is_stable)
    solve = solved_on_same_branch if guess.system.touches_itself else Branch.solve
    point = solve(guess.branch, guess.point.z, task)
    return guess._replace(point=point) if point else None


@contextmanager
def hidden_from_measures(system: DiscreteSystem) -> Iterator[None]:
    """Make the unknowns of a system NaN while the measures of a richer one are evaluated.

    A user's measure that ignores its argument and reads the original model then gets no value,
    instead of an error of zero.
    """
    with system.loaded.preserved():
        system.loaded.set_unknowns(system.loaded.unknowns * np.nan)
        yield
