"""This module defines the state of a body as a value that can be kept, compared and transferred.

A system evaluates its energy at whichever state was loaded last, but it owns no state. Going back
a step, resuming a run and changing the mesh therefore only need to keep or transfer a `State`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

type Array = np.ndarray[Any, Any]

TIME = "time"
"""This is the name of the time among the parameters."""
LOAD_FACTOR = "load factor"
"""This parameter scales all loads, surface energies and prescribed displacements. It is 1 unless
it is given."""


@dataclass(frozen=True, eq=False)
class History:
    """A History holds the internal variables of the terms, such as their viscous strains.

    `values` has a row for each cell of this rank. The columns that are `relaxing` obey differential
    equations in time, and the others change with the path however slowly it is followed.
    `dissipated` is the energy that has been lost so far, in the user's units.

    `earlier_states` are the states that have entered a history which depends on the path. They are
    kept only if that path will be followed again, and are None otherwise.
    """

    values: Array
    relaxing: Array
    dissipated: float = 0.0
    earlier_states: tuple["State", ...] | None = None

    def plus(self, weight: float, a: "History", b: "History") -> "History":
        """Return this history with `weight` times a − b added to its relaxing variables."""
        values = self.values + weight * self.relaxing * (a.values - b.values)
        dissipated = self.dissipated + weight * (a.dissipated - b.dissipated)
        return replace(self, values=values, dissipated=dissipated)


class Space(Protocol):
    """A Space is a discrete system, as far as a state needs to know it."""

    def load(self, state: "State") -> None:
        """Make this the state at which everything is evaluated."""

    def updated_history(self) -> History:
        """Return the history that holds once the loaded state has been reached."""


@dataclass(frozen=True, eq=False)
class State[System: Space]:
    """A State holds all that the energy of a body depends on. It need not be an equilibrium.

    Attributes:
        space: The discrete system to which the unknowns and the history belong.
        x: This rank's free unknowns, with zeros in place of the prescribed ones.
        parameters: The values of the model's parameters, and the time if time runs.
        history: The internal variables from which the state is reached.
        duration: The time that has passed since the `history` held. It is zero for a state at an
            instant of a run in time, whose history is its own. It is infinite in a ramp, which is
            so slow that everything has relaxed. Other values occur only within a time step.
    """

    space: System
    x: Array
    parameters: dict[str, float]
    history: History
    duration: float = math.inf

    @property
    def is_relaxed(self) -> bool:
        """Tell whether everything has relaxed, as in a ramp."""
        return self.duration == math.inf

    def load(self) -> None:
        """Make this the state at which its space evaluates energies, forces and measures."""
        self.space.load(self)

    def with_unknowns(self, x: Array) -> Self:
        """Return this state with other free unknowns."""
        return replace(self, x=x)

    def with_parameters(self, changes: dict[str, float]) -> Self:
        """Return this state with some parameters changed or added."""
        return replace(self, parameters=self.parameters | changes)

    def fully_loaded(self) -> Self:
        """Return this state without the load factor, which then has its default of 1."""
        kept = {name: value for name, value in self.parameters.items() if name != LOAD_FACTOR}
        return replace(self, parameters=kept)

    def relaxed(self) -> Self:
        """Return this state with its stresses evaluated after unlimited time to relax."""
        return replace(self, duration=math.inf)

    def instantaneous(self) -> Self:
        """Return this state with its stresses evaluated before anything has had time to relax."""
        return replace(self, duration=0.0)

    def with_updated_history(self) -> Self:
        """Return this state with the history that holds once it has been reached."""
        self.load()
        return replace(self, history=self.space.updated_history())

    def committed_history(self) -> History:
        """Return the history with which the path sets out from this state."""
        history = self.with_updated_history().history
        if history.earlier_states is None:
            return history
        return replace(history, earlier_states=(*history.earlier_states, self))
