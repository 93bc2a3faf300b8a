"""This module gives another discretisation the history that it would have built up by itself.

A history that depends on the path, such as damage or a plastic strain, holds the mesh's errors of
all earlier steps. Interpolation would carry these errors along, so that a finer mesh would not
remove them and an estimate would not see them. Instead the other discretisation solves each earlier
state again, in order, from the interpolated state as its guess. The variables that relax in time
are interpolated all the same.
"""

from dataclasses import replace

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.discrete.transfer import Transfer
from elastocap.solvers.continuation.branch import Solvers
from elastocap.solvers.evolution.time_step import solve_long_step
from elastocap.solvers.nonlinear.equations import Task
from elastocap.solvers.state import LOAD_FACTOR, History, State


class ReplayFailed(SolverError):
    """This error says that an earlier state of the path has no solution in another space."""


class PathReplay:
    """A PathReplay takes the `solvers` of one discretisation along the path of another.

    It remembers how far it has come, so that each state is solved only once as the path grows.
    """

    def __init__(self, solvers: Solvers) -> None:
        self._solvers = solvers
        self._followed: tuple[State, ...] = ()
        self._reached: History | None = None

    def history(self, history: History, transfer: Transfer) -> History:
        """Return the history that the target of a `transfer` has at the end of the same path.

        A history that has not kept its earlier states is only interpolated.
        """
        interpolated = transfer.history(history)
        if (path := history.earlier_states) is None:
            return interpolated
        count = len(self._followed)
        is_continued = 0 < count <= len(path) and path[count - 1] is self._followed[-1]
        if self._reached is None or not is_continued:
            self._followed = ()
            self._reached = replace(transfer.target.loaded.history.at_rest, earlier_states=())
        for state in path[len(self._followed) :]:
            before = _with_path_of(self._reached, transfer.history(state.history))
            guess = replace(
                state, space=transfer.target, x=transfer.free_unknowns(state), history=before
            )
            self._reached = self._solved(guess).committed_history()
            self._followed += (state,)
        return _with_path_of(self._reached, interpolated)

    def _solved(self, guess: State) -> State:
        """Return the equilibrium near a guess, at the same parameters."""
        branch = self._solvers.loading(guess)
        z = np.append(guess.x, guess.parameters.get(LOAD_FACTOR, 1.0))
        # No stability is wanted, so the tangent may lag.
        task = Task(lag=1.0, refactorise=True, downhill=True)
        if (point := branch.solve(z, task) or solve_long_step(branch, z)) is None:
            listed = ", ".join(f"{name} = {value:.7g}" for name, value in guess.parameters.items())
            raise ReplayFailed(
                "the history depends on the path, and other cells have no state near the one at "
                f"{listed}"
            )
        return guess.with_unknowns(point.x)


def _with_path_of(replayed: History, interpolated: History) -> History:
    """Return the `interpolated` history, with all that depends on the path as it was `replayed`."""
    values = np.where(interpolated.relaxing, interpolated.values, replayed.values)
    return replace(interpolated, values=values, earlier_states=replayed.earlier_states)
