"""This module defines `Form`, the protocol of everything that has an energy."""

from typing import Any, Protocol

from elastocap.meshes.cells import Array
from elastocap.solvers.state import History, State


class Form(Protocol):
    """A Form is one part of a system's energy, whether or not it is written in UFL.

    It is evaluated at the loaded state, and all ranks must call its methods together. Its
    derivatives are by all unknowns, whether they are free or not, and are in the solver's units.
    """

    is_smooth: bool
    """This is False if the Hessian jumps, as it does at the edge of a contact."""
    limits_steps: bool
    """This is False if `max_step` allows every move, so that it need not be asked."""

    def value(self) -> float:
        """Return the energy of the whole body with its mirror images, in the user's units."""

    def gradient(self) -> Array:
        """Return the derivative of the energy by this rank's unknowns.

        It is not finite on some rank if the state is inadmissible.
        """

    def hessian(self) -> Any:
        """Return the second derivative of the energy, as a PETSc matrix that the form owns."""

    def sparsity(self) -> Array:
        """Return a number for each coupling in the `hessian` that other states may lack.

        A coupling always has the same number, and all ranks get the same numbers.
        """

    def max_step(self, start: State, end: State) -> float:
        """Return the fraction of the move from `start` to `end` that passes no barrier.

        The result is at least 1 if the whole move is admissible. The loaded state stays as it is.
        """

    def update(self, history: History) -> History:
        """Return `history` with this form's variables as they are after the loaded step."""

    def release(self) -> None:
        """Free the matrix until it is needed again."""
