"""This module turns a load that is a NumPy function of nodal positions into a form.

The positions are gathered, rank 0 evaluates the load, and every rank keeps the rows of its own
nodes. A serial library can therefore give the energy, and all ranks agree on its results.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from elastocap.base import parallel
from elastocap.base.errors import ElastocapError, InputError
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.energies.gathering import GatheredNodes, NodeBlocks, in_blocks
from elastocap.discrete.integration.constants import Constants
from elastocap.discrete.integration.potential import PlacedTerm
from elastocap.forms.nodal import NodalLoad, NodalSite
from elastocap.forms.term import Place
from elastocap.meshes.cells import Array
from elastocap.solvers.state import History, State


class NodalForm:
    """A NodalForm evaluates one `NodalLoad` at the loaded state. It implements `Form`."""

    def __init__(self, state: LoadedState, placed: PlacedTerm, constants: Constants) -> None:
        assert isinstance(placed.term, NodalLoad)
        _check(placed, state)
        self.name, self.term, self._coefficients = placed.name, placed.term, placed.c
        self.is_smooth, self.limits_steps = self.term.is_smooth, self.term.limits_steps
        self._state, self._constants = state, constants
        self._nodes = GatheredNodes(state.layout, placed.domain.members)
        self._latest: tuple[Array, NodeBlocks] | None = None
        self._matrix: Any = None

    def _site(self, unknowns: Array, parameters: dict[str, float]) -> NodalSite:
        """Return the site for a vector of all `unknowns`, and these `parameters`."""
        nodes = self._nodes
        with self._constants.temporary_values(parameters):
            c = {key: float(value) for key, value in self._coefficients.items()}
        positions = nodes.rest + self._state.length * nodes.gather(unknowns)
        return NodalSite(positions, nodes.rest, nodes.facets, c)

    def _loaded_site(self) -> NodalSite:
        return self._site(self._state.unknowns, self._state.parameters)

    def _on_root[T](self, what: str, evaluate: Callable[[], T]) -> T:
        """Return on every rank what rank 0 evaluates. A failure becomes an `InputError`."""

        def explained() -> T:
            try:
                return evaluate()
            except ElastocapError:
                raise
            except Exception as error:
                raise InputError(f"the {what} of {self.name} failed: {error!r}") from error

        return parallel.on_root(self._state.layout.comm, explained)

    def _factor(self, order: int) -> float:
        """Return what takes a derivative of this `order` to the loaded factor and solver units."""
        state = self._state
        return float(self._constants.load_factor) * state.length**order / state.energy_unit

    def value(self) -> float:
        site = self._loaded_site()
        energy = self._on_root("value", lambda: float(self.term.value(site)))
        return float(self._constants.load_factor) * self._state.restraints.copies * energy

    def gradient(self) -> Array:
        site = self._loaded_site()
        forces = self._on_root(
            "gradient", lambda: _with_shape(np.asarray(self.term.gradient(site)), site.rest.shape)
        )
        return self._nodes.scatter(self._factor(1) * forces)

    def _blocks(self) -> NodeBlocks:
        """Return the load's Hessian, which is evaluated once for each loaded state."""
        if self._latest is None or self._latest[0] is not self._state.unknowns:
            site = self._loaded_site()
            shape = site.rest.size, site.rest.size
            blocks = self._on_root(
                "hessian",
                lambda: in_blocks(_with_shape(self.term.hessian(site), shape), *site.rest.shape),
            )
            self._latest = self._state.unknowns, blocks
        return self._latest[1]

    def hessian(self) -> Any:
        self.release()
        self._matrix = self._nodes.matrix(self._blocks(), self._factor(2))
        return self._matrix

    def sparsity(self) -> Array:
        return self._blocks().pairs

    def max_step(self, start: State, end: State) -> float:
        sites = [
            self._site(self._state.expanded(state.x, state.parameters), state.parameters)
            for state in (start, end)
        ]
        return self._on_root("max_step", lambda: float(self.term.max_step(*sites)))

    def update(self, history: History) -> History:
        """Return the `history` as it is, because a nodal load has no history variables."""
        return history

    def release(self) -> None:
        if self._matrix is not None:
            self._matrix.destroy()
        self._matrix = None


def _check(placed: PlacedTerm, state: LoadedState) -> None:
    """Raise an error if a nodal load needs more than positions and uniform coefficients."""
    name, term = placed.name, placed.term
    if term.place not in (Place.FACETS, Place.OUTER_FACETS) or term.fields():
        raise InputError(f"{name} is a nodal load, so it must act on facets and have no fields")
    if state.material_map.unknowns:
        raise InputError(f"a free contact line moves the nodes on which {name} acts")
    placed.refuse_varying_coefficients("a nodal load")


def _with_shape(array: Any, shape: tuple[int, ...]) -> Any:
    """Return a dense or sparse `array`, and raise an error unless it has this `shape`."""
    if array.shape != shape:
        raise ValueError(f"it has shape {array.shape}, not {shape}")
    return array
