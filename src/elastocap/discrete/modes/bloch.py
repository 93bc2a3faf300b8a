"""This module gives the stiffness of a periodic cell against Bloch waves.

A wave with the wavevector k gains the phase exp(i k·a) over each shift a of the cell. The
prolongation P gets that phase at each tied node, and the tangent becomes PᴴKP. PETSc is real here,
so each complex number is a 2×2 block, and the matrix has twice the size.

Without tension, the eigenvalues of long waves vanish as k⁴ and are lost in rounding, so a few
rounding errors of the mean diagonal are added to each.

A support that only pins a pattern would restrain the waves, so it is left out of P. On a mesh the
pattern then does not slide quite freely. The modes that slide it are therefore identified, so that
the solvers can correct their eigenvalues.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.assembly.stiffness import Stiffness
from elastocap.discrete.constraints import rigid
from elastocap.discrete.constraints.prolongation import Prolongation
from elastocap.discrete.modes import pins
from elastocap.discrete.modes.waves import dominant_wave, has_flat_crest, zone_of
from elastocap.discrete.spaces.sparse import Entries, joined, sparse_matrix, with_unit_rows
from elastocap.discrete.system import DiscreteSystem
from elastocap.meshes.cells import Array
from elastocap.solvers.linear.base import orthonormal
from elastocap.solvers.linear.preconditioner import product
from elastocap.solvers.system import Product, Wave

# So many rounding errors of the mean diagonal may be lost from the stiffness against a translation.
# They are added back, or the long waves of a body without tension could seem unstable.
ROUNDING = 4.0
# A pin that bears a load becomes a spring with this multiple of the greatest stiffness of a node.
PIN_SPRING = 1e4
# A mode slides a pattern if it has this share of the motion that would do so.
MIN_SLIDING_FRACTION = 0.5
# A pattern whose strains are smaller may be rounding.
MIN_PATTERN_STRAIN = 1e-6


def _for_real_and_imaginary(values: Array) -> Array:
    """Repeat each value, for the real and the imaginary part of its unknown."""
    return np.repeat(values, 2)


def _real_form(entries: Entries) -> Entries:
    """Return the real form of a matrix, for unknowns with interleaved real and imaginary parts."""
    rows, columns, values = 2 * entries.rows, 2 * entries.columns, entries.values
    blocks = [Entries(rows + part, columns + part, values.real) for part in (0, 1)]
    if np.iscomplexobj(values):
        blocks += [
            Entries(rows + 1, columns, values.imag),
            Entries(rows, columns + 1, -values.imag),
        ]
    return joined(blocks)


def shared_scalars(state: LoadedState) -> Array:
    """Return for each scalar unknown whether all periodic cells share it.

    This is so if the region of its term reaches the periodic faces.
    """
    nodes, is_shared = state.layout.nodes, []
    for scalar in state.layout.scalars.declared:
        touched = nodes.touching(scalar.domain.members, scalar.domain.kind)
        is_shared.append(nodes.mesh.count(np.intersect1d(touched, state.restraints.ties.tied)) > 0)
    return np.array(is_shared, dtype=bool)


class BlochStiffness:
    """A BlochStiffness is the tangent of a periodic `cell` for waves with a given wavevector.

    It implements `solvers.system.WaveOperator` at the loaded state of the `system`.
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
        released = [condition for pin in self._pins for condition in pin.conditions]
        prolongation = cell.prolongation.without(released) if released else cell.prolongation
        self._prolongation = prolongation
        self.layout, self.comm, self.zone = cell.layout, cell.comm, zone_of(state)
        self.size, self.dim, self.aspect_factor = 2 * cell.size, cell.dim, cell.aspect_factor
        self.couples_surfaces = cell.couples_surfaces
        free = prolongation.free.copy()
        # No wave changes an unknown that all cells share, such as the pressure in a channel.
        free[self.layout.nodal_size :] &= ~shared_scalars(state)[: self.layout.scalars.owned]
        self.free, self.is_derived = (
            _for_real_and_imaginary(free),
            _for_real_and_imaginary(self.layout.is_derived & free),
        )
        self._mass = prolongation.lumped(self.layout.mass)
        self.mass = self.local_mass = _for_real_and_imaginary(self._mass * free)
        self.multiplier_mass, self.grading = (
            _for_real_and_imaginary(cell.multiplier_mass * free),
            1.0,
        )
        self.rigid, self._motions = np.zeros((0, len(self.free))), cell.rigid
        if released:
            self._update_support_derivatives()
            self._motions = rigid.free_motions(prolongation, cell.blocks().motions)
        if len(self._motions):
            self._motions = orthonormal(self.comm, self._motions, self._mass)
        self._slides: Array | None = None
        self.wavevector, self.rounding = np.zeros(3), 0.0
        self._first = self.comm.exscan(self.layout.owned) or 0
        self._matrices: dict[str, Any] = {}
        self._assembled_at: Array | None = None

    def _fill_matrix(self, name: str, entries: Entries) -> Any:
        """Fill the named matrix with the real form of `entries`, and create it if necessary.

        The entries have local rows and global columns, and their pattern must never change.
        """
        entries = _real_form(entries._replace(rows=self._first + entries.rows))
        if name in self._matrices:
            self._matrices[name].setValuesCOO(entries.values)
        else:
            self._matrices[name] = sparse_matrix(self.comm, [(len(self.free), None)] * 2, entries)
        return self._matrices[name]

    def _stiffness(self) -> Any:
        """Return the real form of the cell's matrix K, which is assembled once for each state."""
        if self._assembled_at is not self._state.unknowns:
            starts, columns, values = self._cell.assembled().getValuesCSR()
            rows, mass = np.repeat(np.arange(self.layout.owned), np.diff(starts)), self.layout.mass
            on_diagonal = (columns == self._first + rows) & (mass[rows] > 0)
            sums = self.comm.allreduce(np.array([np.abs(values[on_diagonal]).sum(), mass.sum()]))
            self.rounding = ROUNDING * np.finfo(float).eps * sums[0] / sums[1]
            values += self.rounding * mass[rows] * on_diagonal
            springs = self._springs(PIN_SPRING * self._state.largest(values[on_diagonal]))
            self._fill_matrix("K", joined([Entries(rows, columns, values), *springs]))
            self._assembled_at, self._slides = self._state.unknowns, None
        return self._matrices["K"]

    def _springs(self, stiffness: float) -> list[Entries]:
        """Return springs at the pins, which have this stiffness only if the pin bears a load.

        Such a pin is a true support, and so acts in every cell.
        """
        if not self._pins:
            return []
        self._update_support_derivatives()
        forces, springs = self._system.layout.at_nodes(self._system.nodal_forces()), []
        for pin in self._pins:
            amount = stiffness * pins.carries_load(pin, self._state, forces)
            for held, direction, _ in pin.conditions:
                dofs = self.layout.dofs_of_node[held]
                dofs = dofs[dofs[:, 0] < self.layout.nodal_size]
                block = amount * np.outer(direction, direction)[: dofs.shape[1], : dofs.shape[1]]
                entries = np.broadcast_arrays(dofs[:, :, None], self._first + dofs[:, None], block)
                springs.append(Entries(*entries))
        return springs

    def _update_support_derivatives(self) -> None:
        """Update the derivatives of the displacement by the supports' unknowns in P."""
        self._prolongation.set_support_derivatives(self._state.support_derivatives(self.layout, 1))

    def _phased_prolongation(self) -> Any:
        """Return the real form of P, with the phases of the present wavevector."""
        entries = self._prolongation.entries()
        angles = self._prolongation.leader_offsets @ self.wavevector / self._state.length
        phases = np.exp(1j * angles)[entries.rows]
        return self._fill_matrix("P", entries._replace(values=entries.values * phases))

    def remainders(self) -> list[Product]:
        """Return no products, because only the tangent decides whether a wave is stable."""
        return []

    def tangent(self) -> Any:
        reduced = self._stiffness().ptap(
            self._phased_prolongation(), result=self._matrices.get("product")
        )
        self._matrices["product"] = reduced
        return with_unit_rows(reduced, ~self.free)

    def prolonged(self, mode: Array) -> Array:
        """Return all unknowns of a mode, as complex numbers."""
        return np.asarray(product(self._phased_prolongation(), mode * self.free).view(complex))

    def amplitudes(self, mode: Array) -> Array:
        """Return the complex displacement of a mode by (node, component)."""
        unknowns = self.prolonged(mode)
        return self.layout.at_nodes(unknowns.real) + 1j * self.layout.at_nodes(unknowns.imag)

    def wave_of(self, mode: Array, is_periodic: bool) -> Wave:
        wavevector = np.zeros(3) if is_periodic else self.wavevector
        amplitudes = self.amplitudes(mode)
        wave = dominant_wave(self.layout.nodes, self.zone, [amplitudes], wavevector)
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
        return self._share(self._slides, mode) > MIN_SLIDING_FRACTION

    def _sliding_motions(self) -> Array:
        """Return orthonormal rows that slide the loaded pattern, without any rigid motion."""
        basis, state = self._motions, self._state
        for shift in self._uniform_shifts():
            by_node = np.zeros(self.layout.dofs_of_node.shape)
            by_node[:, : self.dim] = pins.sliding_motion(state, shift / np.linalg.norm(shift))
            motion = self._prolongation.restricted(self.layout.from_nodes(by_node))
            motion -= self.comm.allreduce(basis * self._mass @ motion) @ basis
            if state.largest(motion) > MIN_PATTERN_STRAIN:
                basis = np.vstack([basis, orthonormal(self.comm, motion[None], self._mass)])
        return np.asarray(basis[len(self._motions) :])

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
