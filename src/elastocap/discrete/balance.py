"""This module checks whether the loads are in balance, and whether they have a potential."""

from functools import cached_property
from typing import Any

import dolfinx.fem.petsc
import numpy as np

from elastocap.discrete.resting.loose import BALANCE_TOLERANCE
from elastocap.discrete.system import DiscreteSystem
from elastocap.meshes.cells import Array
from elastocap.solvers.linear.preconditioner import product

SYMMETRY_TOLERANCE = 1e-8


class LoadBalance:
    """A LoadBalance checks the external loads of a system at its loaded state."""

    def __init__(self, system: DiscreteSystem) -> None:
        self._system, self._work = system, system.work

    @cached_property
    def _loads(self) -> Any:
        return self._work.load_forms()

    @cached_property
    def _stated_tangent(self) -> Any:
        return self._work.derivative(self._work.direct_work)

    @cached_property
    def _common_translations(self) -> Array:
        """Return as rows the translations of the whole body along the axes that are free."""
        layout, prolongation = self._system.layout, self._system.prolongation
        rows = []
        for axis in np.eye(self._system.dim):
            shift = layout.from_nodes(np.broadcast_to(axis, layout.dofs_of_node.shape))
            row = prolongation.restricted(shift)
            if self._system.loaded.largest(shift - prolongation(row)) < SYMMETRY_TOLERANCE:
                rows.append(row)
        return np.array(rows)

    def moves_body(self, in_equilibrium: bool = False, as_a_whole: bool = False) -> bool:
        """Return whether the loads have a resultant along a rigid motion that no support holds.

        If the state is `in_equilibrium`, the resultant is taken from the whole residual rather than
        from the external loads alone. If the body is to move `as_a_whole`, only the translations
        of all its pieces together count.
        """
        system, comm = self._system, self._system.comm
        motions = self._common_translations if as_a_whole else system.unsupported
        if not len(motions) or not system.potential.loads:
            return False
        loads, restrict = system.layout.assemble(self._loads), system.prolongation.transposed
        for form in system.nodal_forms:
            if form.term.is_external:
                loads += form.gradient()
        largest = system.loaded.largest(loads[: system.layout.nodal_size])
        if largest < system.least_load:
            return False
        forces = restrict(system.nodal_forces() if in_equilibrium else loads)
        net = np.abs(comm.allreduce(motions @ forces)).max()
        gross = comm.allreduce(np.abs(motions).max(axis=0) @ np.abs(restrict(loads)))
        is_loaded = gross > 1e-12 * largest
        return bool(is_loaded and net > BALANCE_TOLERANCE * gross)

    def is_conservative(self) -> bool:
        """Return whether the loads that are given as a virtual work have a symmetric tangent.

        If so, they have a potential, although their terms do not state it.
        """
        if not self._work.direct_work or self._stated_tangent is None:
            return True
        system, nodal_count = self._system, self._system.layout.nodal_size
        matrix = dolfinx.fem.petsc.assemble_matrix(self._stated_tangent)
        matrix.assemble()
        # For a symmetric matrix K, a·Kb equals b·Ka. Two random motions a and b test this.
        noise = np.random.default_rng(system.comm.rank).normal(size=(2, len(system.free)))
        first, second = (system.prolonged(motion)[:nodal_count] for motion in noise)
        forces = [product(matrix, motion) for motion in (first, second)]
        matrix.destroy()
        skew = system.comm.allreduce(first @ forces[1] - second @ forces[0])
        size = np.sqrt(system.comm.allreduce(forces[0] @ forces[0] + forces[1] @ forces[1]))
        return bool(abs(skew) <= SYMMETRY_TOLERANCE * size)
