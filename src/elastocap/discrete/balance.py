"""What the loads do as a whole: whether they balance, and whether they have a potential."""

from functools import cached_property
from typing import Any

import dolfinx.fem.petsc
import numpy as np

from elastocap.discrete.system import DiscreteSystem
from elastocap.solvers.linear.preconditioner import product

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
        return self._work.load_forms()

    @cached_property
    def _stated_tangent(self) -> Any:
        return self._work.derivative(self._work.stated)

    def moves_body(self, in_equilibrium: bool = False) -> bool:
        """Whether part of the loads would move the body rigidly."""
        system, comm = self._system, self._system.comm
        if not len(system.rigid) or not system.potential.loads:
            return False
        loads, reduced = system.layout.assemble(self._loads), system.prolongation.transposed
        largest = system.loaded.largest(loads[: system.layout.of_fields])
        if not system.is_smooth and largest < GRAZING:
            return False
        forces = reduced(system.nodal_forces() if in_equilibrium else loads)
        net = np.abs(comm.allreduce(system.rigid @ forces)).max()
        gross = comm.allreduce(np.abs(system.rigid).max(axis=0) @ np.abs(reduced(loads)))
        loaded = gross > 1e-12 * largest
        return bool(loaded and net > BALANCE_TOLERANCE * gross)

    def is_conservative(self) -> bool:
        """Whether the loads that give their virtual work have a potential all the same."""
        if not self._work.stated or self._stated_tangent is None:
            return True
        system, nodal = self._system, self._system.layout.of_fields
        matrix = dolfinx.fem.petsc.assemble_matrix(self._stated_tangent)
        matrix.assemble()
        # The work of one random motion in another is the same both ways.
        noise = np.random.default_rng(system.comm.rank).normal(size=(2, len(system.free)))
        first, second = (system.prolonged(own)[:nodal] for own in noise)
        forces = [product(matrix, own) for own in (first, second)]
        matrix.destroy()
        skew = system.comm.allreduce(first @ forces[1] - second @ forces[0])
        size = np.sqrt(system.comm.allreduce(forces[0] @ forces[0] + forces[1] @ forces[1]))
        return bool(abs(skew) <= SYMMETRY_TOLERANCE * size)
