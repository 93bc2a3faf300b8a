"""This module keeps tiny states accurate, and estimates the rounding error of the residual.

Below strains of about 10⁻⁶, the sum I + ∇u rounds much of ∇u away. The unknowns are then written as
t times a magnified state, with t < 1. A quantity is evaluated at −1, 0 and 1 times the magnified
state, and a polynomial in t interpolates it. This needs a smooth energy, so it is not done with an
indenter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.meshes.cells import Array

# A tiny state is magnified to these strains, which balance rounding against the error of
# interpolation. The bulk energy is quadratic in the strain, so it rounds away sooner than a stress.
STRESS_STRAIN = 1e-5
ENERGY_STRAIN = 1e-4
# Cells whose strains are within this factor are magnified together.
MAGNIFICATION = 100.0
# Stresses are interpolated below this strain, so their noise falls with the state from here on.
NOISE_STRAIN = STRESS_STRAIN / 10


class _Parabola(NamedTuple):
    """A _Parabola holds a quantity at rest, and its odd and even parts at the magnified state."""

    rest: Array
    odd: Array
    even: Array


class Rounding:
    """A Rounding object evaluates stresses and energies accurately even if the state is tiny.

    The state is magnified only if its energy `is_smooth`, and has no barrier either.
    """

    def __init__(self, state: LoadedState, is_smooth: bool) -> None:
        self._is_smooth = is_smooth
        self._state, layout, nodes = state, state.layout, state.layout.nodes
        self._is_multiplier = layout.multiplier_mass > 0
        self._extent = float(np.ptp(nodes.mesh.bounds, axis=0).max()) / state.length
        size = np.zeros(layout.dofs_of_node.shape)
        size[nodes.of_cell] = nodes.cell_size[:, None, None]
        self._node_spacing = layout.from_nodes(size)

    def _strain_ratio(self, strain: float) -> float:
        """Return the ratio of the loaded state's strain to `strain`, but at most 1."""
        if not self._is_smooth:
            return 1.0
        state = self._state
        largest = state.largest(state.unknowns)
        if largest > strain * self._extent:
            return 1.0
        return min(1.0, max(state.strain(state.unknowns), largest / self._extent) / strain)

    def _magnified(self, evaluate: Callable[[], Array], fraction: float) -> _Parabola:
        """Call `evaluate` at −1, 0 and 1 times the loaded unknowns divided by `fraction`."""
        state, unknowns, values = self._state, self._state.unknowns, []
        for multiple in (-1, 0, 1):
            state.set_unknowns(unknowns * (multiple / fraction))
            values.append(evaluate())
        state.set_unknowns(unknowns)
        negative, rest, positive = values
        return _Parabola(rest, odd=(positive - negative) / 2, even=(positive + negative) / 2 - rest)

    def stress(self, evaluate: Callable[[], Array]) -> Array:
        """Return the forces or stresses that `evaluate` computes, interpolated for a tiny state."""
        t = self._strain_ratio(STRESS_STRAIN)
        if not 1e-200 < t < NOISE_STRAIN / STRESS_STRAIN:
            return evaluate()
        parabola = self._magnified(evaluate, t)
        return np.asarray(parabola.rest + t * parabola.odd + t**2 * parabola.even)

    def bulk_energy(self, evaluate: Callable[[], Array]) -> float | None:
        """Return the interpolated bulk energy, or None if the plain `evaluate()` is as accurate."""
        t = self._strain_ratio(ENERGY_STRAIN)
        if not 1e-100 < t < 1:
            return None
        parabola = self._magnified(evaluate, t)
        prestressed = not abs(parabola.odd) < 0.1 * abs(parabola.even)
        return (
            None
            if prestressed
            else float(parabola.rest + t**2 * parabola.even + t**3 * parabola.odd)
        )

    def bulk_energy_by_cell(self, evaluate: Callable[[], Array]) -> Array:
        """Return the bulk energy by cell, with each cell magnified according to its own strain.

        A single factor does not suffice for a very large body that is strained only near a small
        load.
        """
        state, layout, energies = self._state, self._state.layout, evaluate()
        sizes, dofs = state.cell_strains(state.unknowns), layout.with_ghosts(state.unknowns)
        for field in layout.fields:
            sizes = np.maximum(sizes, np.abs(dofs[field.dofs]).max(axis=(1, 2)))
        levels = np.round(np.log(sizes.clip(1e-100) / ENERGY_STRAIN) / np.log(MAGNIFICATION))
        is_tiny = (levels < 0) & (sizes > 1e-100)
        for level in np.unique(parallel.joined(layout.comm, np.unique(levels[is_tiny]))):
            parabola = self._magnified(evaluate, t := MAGNIFICATION**level)
            chosen = (levels == level) & (np.abs(parabola.odd) < 0.1 * np.abs(parabola.even))
            energies[chosen] = (parabola.rest + t**2 * parabola.even + t**3 * parabola.odd)[chosen]
        return energies

    def noise_scale(self) -> Array:
        """Return by unknown a scale for the rounding error of the residual.

        That error is about this scale times the diagonal stiffness times the machine precision.
        """
        unknowns = self._state.unknowns
        smallness, at_rest = self._strain_ratio(NOISE_STRAIN), self._state.layout.stored_rest()
        stress = smallness + self._state.largest(unknowns[self._is_multiplier])
        return np.asarray(
            np.abs(unknowns) + smallness * np.abs(at_rest) + self._node_spacing * stress
        )
