"""Keep tiny states accurate, where I + ∇u would round ∇u away, and tell what is noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.meshes.cells import Array

# The strains to which a tiny state is magnified. They balance rounding against the error of a
# parabola. The bulk energy is quadratic in the strain, so it rounds away sooner than a stress.
STRESS_STRAIN = 1e-5
ENERGY_STRAIN = 1e-4
# Cells whose strains are within this factor are magnified together.
MAGNIFICATION = 100.0
# Stresses are interpolated below this strain, so their noise falls with the state from here on.
NOISE_STRAIN = STRESS_STRAIN / 10


class _Parabola(NamedTuple):
    """A quantity at rest, and its odd and even parts at the magnified state."""

    rest: Array
    odd: Array
    even: Array


class Rounding:
    """Only a state whose energy `is_smooth` can be magnified."""

    def __init__(self, state: LoadedState, is_smooth: bool) -> None:
        self._is_smooth = is_smooth
        self._state, layout, nodes = state, state.layout, state.layout.nodes
        self._is_multiplier = layout.multiplier_mass > 0
        self._extent = float(np.ptp(nodes.mesh.bounds, axis=0).max()) / state.length
        size = np.zeros(layout.of_node.shape)
        size[nodes.of_cell] = nodes.cell_size[:, None, None]
        self._node_spacing = layout.from_nodes(size)

    def _smallness(self, strain: float) -> float:
        """The state as a fraction of one with this strain; 1 unless it is tiny."""
        if not self._is_smooth:
            return 1.0
        state = self._state
        largest = state.largest(state.unknowns)
        if largest > strain * self._extent:
            return 1.0
        return min(1.0, max(state.strain(state.unknowns), largest / self._extent) / strain)

    def _magnified(self, evaluate: Callable[[], Array], fraction: float) -> _Parabola:
        """`evaluate` along the ray on which the state lies at `fraction`."""
        state, unknowns, values = self._state, self._state.unknowns, []
        for multiple in (-1, 0, 1):
            state.put(unknowns * (multiple / fraction))
            values.append(evaluate())
        state.put(unknowns)
        back, rest, forth = values
        return _Parabola(rest, odd=(forth - back) / 2, even=(forth + back) / 2 - rest)

    def stress(self, evaluate: Callable[[], Array]) -> Array:
        """`evaluate()`, for forces and stresses."""
        t = self._smallness(STRESS_STRAIN)
        if not 1e-200 < t < NOISE_STRAIN / STRESS_STRAIN:
            return evaluate()
        ray = self._magnified(evaluate, t)
        return np.asarray(ray.rest + t * ray.odd + t**2 * ray.even)

    def bulk_energy(self, evaluate: Callable[[], Array]) -> float | None:
        """`evaluate()` for a bulk energy, or None if its plain value is as good."""
        t = self._smallness(ENERGY_STRAIN)
        if not 1e-100 < t < 1:
            return None
        ray = self._magnified(evaluate, t)
        prestressed = not abs(ray.odd) < 0.1 * abs(ray.even)
        return None if prestressed else float(ray.rest + t**2 * ray.even + t**3 * ray.odd)

    def bulk_energy_by_cell(self, evaluate: Callable[[], Array]) -> Array:
        """Likewise for each cell by itself, as a vast body is strained only near a small load."""
        state, layout, energies = self._state, self._state.layout, evaluate()
        sizes, dofs = state.cell_strains(state.unknowns), layout.with_ghosts(state.unknowns)
        for field in layout.fields:
            sizes = np.maximum(sizes, np.abs(dofs[field.dofs]).max(axis=(1, 2)))
        levels = np.round(np.log(sizes.clip(1e-100) / ENERGY_STRAIN) / np.log(MAGNIFICATION))
        is_tiny = (levels < 0) & (sizes > 1e-100)
        for level in np.unique(parallel.joined(layout.comm, np.unique(levels[is_tiny]))):
            ray = self._magnified(evaluate, t := MAGNIFICATION**level)
            chosen = (levels == level) & (np.abs(ray.odd) < 0.1 * np.abs(ray.even))
            energies[chosen] = (ray.rest + t**2 * ray.even + t**3 * ray.odd)[chosen]
        return energies

    def noise_scale(self) -> Array:
        """Times the diagonal stiffness and machine precision, the noise in the residual."""
        unknowns = self._state.unknowns
        smallness, at_rest = self._smallness(NOISE_STRAIN), self._state.layout.stored_rest()
        stress = smallness + self._state.largest(unknowns[self._is_multiplier])
        return np.asarray(
            np.abs(unknowns) + smallness * np.abs(at_rest) + self._node_spacing * stress
        )
