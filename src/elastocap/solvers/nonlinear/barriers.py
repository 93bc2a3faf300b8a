"""This module keeps the guesses of Newton's method from jumping over a barrier.

The energy may be finite on both sides of a barrier, so a guess cannot be judged by itself. It must
be reachable from an equilibrium by a straight move that the system's `max_step` allows. `Equations`
demands the same of each trial from the iterate before it. A chain of admissible moves thus leads to
every solution.
"""

import numpy as np

from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.state import State
from elastocap.solvers.system import Array, System


class KnownEquilibria:
    """A KnownEquilibria object holds the states of a system from which guesses set out.

    One is the start of the present step. The other is the latest equilibrium, which may be the end
    of a rejected step, or lie far along a descent.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self.step_start: State | None = None
        self._latest: State | None = None

    def add(self, state: State, starts_step: bool = False) -> None:
        """Make `state` the latest equilibrium, and the start of the step if it `starts_step`."""
        if self._system.limits_steps:
            self._latest = state
        if starts_step:
            self.step_start = state

    def reachable(self, guess: State) -> Array | None:
        """Return the unknowns of a `guess`, drawn back to this side of any barrier, or None.

        The parameters stay those of the guess, and the result is None if they alone carry the body
        across. The first guess in a system has nothing to set out from, and is left as it is.
        """
        origins = [state for state in dict.fromkeys([self._latest, self.step_start]) if state]
        if not (origins and self._system.limits_steps):
            return guess.x
        shares = []
        for origin in origins:
            shares.append(self._system.max_step(origin, guess))
            if shares[-1] >= 1:
                return guess.x
        origin, share = origins[int(np.argmax(shares))], SETTINGS.barrier_share * max(shares)
        for _ in range(SETTINGS.max_halvings + 1):
            x = origin.x + share * (guess.x - origin.x)
            if self._system.max_step(origin, guess.with_unknowns(x)) >= 1:
                return np.asarray(x)
            share /= 2
        return None
