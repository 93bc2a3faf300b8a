"""The stiffness of a periodic cell against waves that gain the phase k·a over each shift a.

The prolongation P gets that phase at the tied nodes, and the tangent becomes PᴴKP. PETSc is real
here, so each complex number is a 2×2 block.
"""

from typing import Any, NoReturn

import numpy as np

from elastocap.discrete.prolongation import Prolongation
from elastocap.discrete.sparse import Entries, joined, sparse_matrix, with_unit_rows
from elastocap.discrete.state import State
from elastocap.discrete.stiffness import Stiffness
from elastocap.discrete.waves import shown_wave, zone_of
from elastocap.meshes.cells import Array
from elastocap.solvers.linear import orthonormal
from elastocap.solvers.preconditioner import product
from elastocap.solvers.system import Wave

# In rounding errors of the mean diagonal: the stiffness that may be lost against a translation.
# It is given back, or the long waves of a body without tension could seem unstable.
ROUNDING = 4.0


def _twice(values: Array) -> Array:
    return np.repeat(values, 2)


def _real_form(entries: Entries) -> Entries:
    """For unknowns with their real and imaginary parts in a row."""
    rows, columns, values = 2 * entries.rows, 2 * entries.columns, entries.values
    blocks = [Entries(rows + part, columns + part, values.real) for part in (0, 1)]
    if np.iscomplexobj(values):
        blocks += [
            Entries(rows + 1, columns, values.imag),
            Entries(rows, columns + 1, -values.imag),
        ]
    return joined(blocks)


def shared_scalars(state: State) -> Array:
    """By scalar, whether its term crosses the periodic faces, so that it is one for all cells."""
    nodes, found = state.layout.nodes, []
    for own in state.layout.scalars.declared:
        touched = nodes.touching(own.domain.members, own.domain.kind)
        found.append(nodes.mesh.count(np.intersect1d(touched, state.restraints.ties.tied)) > 0)
    return np.array(found, dtype=bool)


class BlochStiffness:
    """Implements `solvers.system.WaveOperator` for the waves of a `cell` in the loaded `state`."""

    def __init__(self, cell: Stiffness, state: State) -> None:
        assert isinstance(cell.prolongation, Prolongation)
        self._cell, self._state, self._prolongation = cell, state, cell.prolongation
        self.layout, self.comm, self.zone = cell.layout, cell.comm, zone_of(state)
        self.size, self.dim, self.stoutness = 2 * cell.size, cell.dim, cell.stoutness
        free = cell.free.copy()
        # No wave changes what is one for all cells, such as the pressure in a channel.
        free[self.layout.of_fields :] &= ~shared_scalars(state)[: self.layout.scalars.owned]
        self.free, self.is_derived = _twice(free), _twice(cell.is_derived)
        self.mass = self.local_mass = _twice(cell.mass * free)
        self.multiplier_mass, self.grading = _twice(cell.multiplier_mass * free), 1.0
        self.rigid, self._motions = np.zeros((0, len(self.free))), cell.rigid
        if len(cell.rigid):
            self._motions = orthonormal(self.comm, cell.rigid, cell.mass)
        self.wavevector, self.rounding = np.zeros(3), 0.0
        self._first = self.comm.exscan(self.layout.owned) or 0
        self._matrices: dict[str, Any] = {}
        self._assembled_at: Array | None = None

    def _filled(self, name: str, entries: Entries) -> Any:
        """Their rows are this rank's own numbers, and their pattern never changes."""
        entries = _real_form(entries._replace(rows=self._first + entries.rows))
        if name in self._matrices:
            self._matrices[name].setValuesCOO(entries.values)
        else:
            self._matrices[name] = sparse_matrix(self.comm, [(len(self.free), None)] * 2, entries)
        return self._matrices[name]

    def _stiffness(self) -> Any:
        if self._assembled_at is not self._state.unknowns:
            starts, columns, values = self._cell.assembled().getValuesCSR()
            rows, mass = np.repeat(np.arange(self.layout.owned), np.diff(starts)), self.layout.mass
            on_diagonal = (columns == self._first + rows) & (mass[rows] > 0)
            sums = self.comm.allreduce(np.array([np.abs(values[on_diagonal]).sum(), mass.sum()]))
            self.rounding = ROUNDING * np.finfo(float).eps * sums[0] / sums[1]
            values += self.rounding * mass[rows] * on_diagonal
            self._filled("K", Entries(rows, columns, values))
            self._assembled_at = self._state.unknowns
        return self._matrices["K"]

    def _phased(self) -> Any:
        entries = self._prolongation.entries()
        angles = self._prolongation.from_leaders @ self.wavevector / self._state.length
        phases = np.exp(1j * angles)[entries.rows]
        return self._filled("P", entries._replace(values=entries.values * phases))

    def tangent(self) -> Any:
        reduced = self._stiffness().ptap(self._phased(), result=self._matrices.get("product"))
        self._matrices["product"] = reduced
        return with_unit_rows(reduced, ~self.free)

    def prolonged(self, mode: Array) -> Array:
        """All unknowns, as complex numbers."""
        return np.asarray(product(self._phased(), mode * self.free).view(complex))

    def amplitudes(self, mode: Array) -> Array:
        """Its complex displacement by node."""
        unknowns = self.prolonged(mode)
        return self.layout.at_nodes(unknowns.real) + 1j * self.layout.at_nodes(unknowns.imag)

    def wave_of(self, mode: Array, is_periodic: bool) -> Wave:
        within = np.zeros(3) if is_periodic else self.wavevector
        return shown_wave(self.layout.nodes, self.zone, [self.amplitudes(mode)], within)

    def rigid_share(self, mode: Array) -> float:
        parts = self.comm.allreduce(self._motions * self._cell.mass @ mode.reshape(-1, 2))
        return min(float((parts**2).sum()), 1.0)

    def release(self) -> None:
        while self._matrices:
            self._matrices.popitem()[1].destroy()
        self._assembled_at = None
        self._cell.release()

    def generic_vector(self, seed: int = 0) -> Array:
        parts = [self._cell.generic_vector(2 * seed + part) for part in (0, 1)]
        return np.asarray(np.column_stack(parts).ravel() * self.free)

    def blocks(self) -> NoReturn:
        raise TypeError("Bloch waves are factorised")
