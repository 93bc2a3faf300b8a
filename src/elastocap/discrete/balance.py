"""What the loads do as a whole: whether they balance, and whether they have a potential."""

from functools import cached_property
from typing import Any

import dolfinx.fem.petsc
import numpy as np

from elastocap.discrete.system import DiscreteSystem

# Quadrature on curved cells leaves a net force of this order in loads that do balance.
BALANCE_TOLERANCE = 1e-4
SYMMETRY_TOLERANCE = 1e-8
# In scaled units, the forces of a contact that only rounding closes.
GRAZING = 1e-10


class LoadBalance:
    """Questions about the loaded state."""

    def __init__(self, system: DiscreteSystem) -> None:
        self._system, self._work = system, system.work

    @cached_property
    def _loads(self) -> Any:
        return self._work.compiled(self._work.loads)

    @cached_property
    def _stated_tangent(self) -> Any:
        return self._work.derivative(self._work.stated)

    def moves_body(self, in_equilibrium: bool = False) -> bool:
        """Whether part of the loads would move the body rigidly."""
        system, comm = self._system, self._system.comm
        if not len(system.rigid) or not self._work.loads:
            return False
        loads = system.layout.assemble([self._loads])
        if not system.is_smooth and system.state.largest(loads) < GRAZING:
            return False
        forces = system.nodal_forces() if in_equilibrium else loads
        net = np.abs(comm.allreduce(system.rigid @ forces)).max()
        gross = comm.allreduce(np.abs(system.rigid).max(axis=0) @ np.abs(loads))
        loaded = gross > 1e-12 * system.state.largest(loads)
        return bool(loaded and net > BALANCE_TOLERANCE * gross)

    def is_conservative(self) -> bool:
        """Whether the loads that give their virtual work have a potential all the same."""
        if not self._work.stated:
            return True
        matrix = dolfinx.fem.petsc.assemble_matrix(self._stated_tangent)
        matrix.assemble()
        free = matrix.createVecLeft()
        free.array[:] = self._system.free
        matrix.diagonalScale(free, free)
        skew = matrix - matrix.copy().transpose()
        return bool(skew.norm() <= SYMMETRY_TOLERANCE * matrix.norm())
