"""This module presents all terms that are written in UFL as one form."""

from typing import Any

import numpy as np

from elastocap.discrete.assembly.history_updates import HistoryUpdates
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.assembly.pacing import Pacing
from elastocap.discrete.assembly.rounding import Rounding
from elastocap.discrete.assembly.stiffness import CompiledMatrix
from elastocap.discrete.assembly.totals import Totals
from elastocap.discrete.assembly.work import Work
from elastocap.discrete.integration.domains import Domain
from elastocap.discrete.integration.potential import Potential
from elastocap.meshes.cells import Array
from elastocap.solvers.state import History, State


class UflForm:
    """A UflForm is the sum of the terms' integrals, which are compiled and assembled together.

    It implements `Form` and `Frictional`. `matrix` holds the compiled tangent of the virtual
    `work`, and `skin` is the body's outer boundary.
    """

    limits_steps = False

    def __init__(
        self,
        state: LoadedState,
        potential: Potential,
        work: Work,
        matrix: CompiledMatrix,
        rounding: Rounding,
        skin: Domain,
    ) -> None:
        self._layout, self._matrix, self._residual = state.layout, matrix, work.residual()
        self.totals = Totals(state, potential, rounding, skin)
        self.history_updates = HistoryUpdates(state, potential)
        self._pacing = Pacing(state, potential)
        self._remainder = CompiledMatrix(state.layout, work.remainder())
        others = potential.nodal_loads + potential.contacts
        in_ufl = [placed for placed in potential.terms if placed not in others]
        self.has_friction = any(placed.term.has_friction for placed in in_ufl)
        self.is_smooth = all(placed.term.is_smooth for placed in in_ufl)

    def value(self) -> float:
        return self.totals.energy()

    def gradient(self) -> Array:
        return self._layout.assemble(self._residual)

    def hessian(self) -> Any:
        return self._matrix.assembled()

    def remainder(self) -> Any:
        return self._remainder.assembled()

    def sparsity(self) -> Array:
        """Return no numbers, because every state couples the unknowns that share a cell."""
        return np.zeros(0, dtype=np.int64)

    def max_step(self, start: State, end: State) -> float:
        """Allow every move. The gradient tells whether its end has an inverted cell."""
        return 1.0

    def step_ratio(self) -> float:
        return self._pacing.step_ratio()

    def with_slip_noted(self, history: History) -> History:
        return self.history_updates.with_slip_noted(history)

    def update(self, history: History) -> History:
        return self.history_updates.advanced(history)

    def release(self) -> None:
        self._matrix.release()
        self._remainder.release()
