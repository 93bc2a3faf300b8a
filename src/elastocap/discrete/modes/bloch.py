"""The stiffness of a periodic cell against waves that gain the phase k·a over each shift a.

The prolongation P gets that phase at the tied nodes, and the tangent becomes PᴴKP. PETSc is real
here, so each complex number is a 2×2 block. Supports that only pin a pattern are left out of P.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.assembly.stiffness import Stiffness
from elastocap.discrete.constraints import rigid
from elastocap.discrete.constraints.prolongation import Prolongation
from elastocap.discrete.modes import pins
from elastocap.discrete.modes.waves import has_flat_crest, shown_wave, zone_of
from elastocap.discrete.spaces.sparse import Entries, joined, sparse_matrix, with_unit_rows
from elastocap.discrete.system import DiscreteSystem
from elastocap.meshes.cells import Array
from elastocap.solvers.linear.base import orthonormal
from elastocap.solvers.linear.preconditioner import product
from elastocap.solvers.system import Wave

# In rounding errors of the mean diagonal: the stiffness that may be lost against a translation.
# It is given back, or the long waves of a body without tension could seem unstable.
ROUNDING = 4.0
# Times the greatest stiffness of a node: the springs that stand for a pin which carries a load.
PIN_SPRING = 1e4
# A mode slides a pattern if it has this share of the motion that would do so.
SLIDING = 0.5
# A pattern whose strains are smaller may be rounding.
FAINT_PATTERN = 1e-6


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


def shared_scalars(state: LoadedState) -> Array:
    """By scalar, whether its term crosses the periodic faces, so that it is one for all cells."""
    nodes, found = state.layout.nodes, []
    for own in state.layout.scalars.declared:
        touched = nodes.touching(own.domain.members, own.domain.kind)
        found.append(nodes.mesh.count(np.intersect1d(touched, state.restraints.ties.tied)) > 0)
    return np.array(found, dtype=bool)


class BlochStiffness:
    """Implements `solvers.system.WaveOperator` for the waves of a `cell` in the loaded `system`.

    `uniform_shifts` returns the shifts along which a pattern could slide if it had no pin.
    """

    def __init__(
        self,
        cell: Stiffness,
        system: DiscreteSystem,
        uniform_shifts: Callable[[], list[Array]] = list,
    ) -> None:
        assert isinstance(cell.prolongation, Prolongation)
        state, self._uniform_shifts = system.loaded, uniform_shifts
        self._cell, self._system, self._state = cell, system, state
        self._pins = pins.pins_of(state.restraints, cell.layout.nodes)
        solve_by_homotopy = [condition for pin in self._pins for condition in pin.conditions]
        prolongation = (
            cell.prolongation.without(solve_by_homotopy) if solve_by_homotopy else cell.prolongation
        )
        self._prolongation = prolongation
        self.layout, self.comm, self.zone = cell.layout, cell.comm, zone_of(state)
        self.size, self.dim, self.aspect_factor = 2 * cell.size, cell.dim, cell.aspect_factor
        free = prolongation.free.copy()
        # No wave changes what is one for all cells, such as the pressure in a channel.
        free[self.layout.of_fields :] &= ~shared_scalars(state)[: self.layout.scalars.owned]
        self.free, self.is_derived = _twice(free), _twice(self.layout.is_derived & free)
        self._mass = prolongation.lumped(self.layout.mass)
        self.mass = self.local_mass = _twice(self._mass * free)
        self.multiplier_mass, self.grading = _twice(cell.multiplier_mass * free), 1.0
        self.rigid, self._motions = np.zeros((0, len(self.free))), cell.rigid
        if solve_by_homotopy:
            self._carry()
            self._motions = rigid.free_motions(prolongation, cell.blocks().motions)
        if len(self._motions):
            self._motions = orthonormal(self.comm, self._motions, self._mass)
        self._slides: Array | None = None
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
            springs = self._springs(PIN_SPRING * self._state.largest(values[on_diagonal]))
            self._filled("K", joined([Entries(rows, columns, values), *springs]))
            self._assembled_at, self._slides = self._state.unknowns, None
        return self._matrices["K"]

    def _springs(self, stiffness: float) -> list[Entries]:
        """Return springs at the pins. Only one that bears a load is a support in every cell."""
        if not self._pins:
            return []
        self._carry()
        forces, springs = self._system.layout.at_nodes(self._system.nodal_forces()), []
        for pin in self._pins:
            amount = stiffness * pins.carries_load(pin, self._state, forces)
            for held, direction, _ in pin.conditions:
                dofs = self.layout.of_node[held]
                dofs = dofs[dofs[:, 0] < self.layout.of_fields]
                block = amount * np.outer(direction, direction)[: dofs.shape[1], : dofs.shape[1]]
                entries = np.broadcast_arrays(dofs[:, :, None], self._first + dofs[:, None], block)
                springs.append(Entries(*entries))
        return springs

    def _carry(self) -> None:
        self._prolongation.carry(self._state.carried_derivatives(self.layout, 1))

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
        amplitudes = self.amplitudes(mode)
        wave = shown_wave(self.layout.nodes, self.zone, [amplitudes], within)
        # The cell itself lacks a mode that moves a pin, whatever its period.
        moves_pin = any(pins.is_moved(pin, self._state, amplitudes) for pin in self._pins)
        return wave._replace(
            is_periodic=wave.is_periodic and not moves_pin,
            has_flat_crest=has_flat_crest(self._state, amplitudes),
        )

    def _share(self, motions: Array, mode: Array) -> float:
        """Return how much of a mode of unit mass lies in the span of the orthonormal `motions`."""
        parts = self.comm.allreduce(motions * self._mass @ mode.reshape(-1, 2))
        return min(float((parts**2).sum()), 1.0)

    def rigid_share(self, mode: Array) -> float:
        return self._share(self._motions, mode)

    def slides(self, mode: Array) -> bool:
        if self._slides is None:
            self._slides = self._sliding_motions()
        return self._share(self._slides, mode) > SLIDING

    def _sliding_motions(self) -> Array:
        """Return orthonormal rows that slide the loaded pattern, without any rigid motion."""
        found, state = self._motions, self._state
        for shift in self._uniform_shifts():
            by_node = np.zeros(self.layout.of_node.shape)
            by_node[:, : self.dim] = pins.sliding_motion(state, shift / np.linalg.norm(shift))
            motion = self._prolongation.restricted(self.layout.from_nodes(by_node))
            motion -= self.comm.allreduce(found * self._mass @ motion) @ found
            if state.largest(motion) > FAINT_PATTERN:
                found = np.vstack([found, orthonormal(self.comm, motion[None], self._mass)])
        return np.asarray(found[len(self._motions) :])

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
