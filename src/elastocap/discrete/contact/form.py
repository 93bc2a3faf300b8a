"""This module presents the contact between soft surfaces as a form of the discrete system.

The surface is gathered, rank 0 evaluates the contact, and every rank keeps the rows of its own
nodes. The results therefore do not depend on the number of ranks.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.contact.barrier import Barrier
from elastocap.discrete.contact.energy import ContactEnergy
from elastocap.discrete.contact.measures import ContactEdge, ContactMeasures
from elastocap.discrete.contact.search import Pairs, PairSearch
from elastocap.discrete.contact.setting import Setting
from elastocap.discrete.contact.surface import Surface
from elastocap.discrete.energies.gathering import NodeBlocks, in_blocks
from elastocap.discrete.integration.potential import Potential
from elastocap.meshes.cells import Array
from elastocap.solvers.state import History, State


class _Evaluation:
    """An _Evaluation holds the contact of the loaded state. Only rank 0 may ask for its parts."""

    def __init__(self, form: "ContactForm", state: LoadedState) -> None:
        self._form, self._unknowns = form, state.unknowns
        self._parameters, self._history = state.parameters, state.history.loaded
        self.deformation, self.law = form.surface.deformation(state.unknowns), form.setting.law()
        self.is_finite = bool(np.isfinite(self.deformation.inset).all())
        self.blocks: NodeBlocks | None = None

    def belongs_to(self, state: LoadedState) -> bool:
        """Tell whether this is the evaluation of the loaded `state`. All ranks must ask."""
        is_same_step = (
            self._parameters == state.parameters and self._history is state.history.loaded
        )
        return is_same_step and state.has_unknowns(self._unknowns)

    @cached_property
    def _pairs(self) -> Pairs:
        return self._form.search(self.deformation, self.law.search_reach())

    @cached_property
    def energy(self) -> ContactEnergy:
        return ContactEnergy(self._form.surface, self.deformation, self._pairs, self.law)

    @cached_property
    def measures(self) -> ContactMeasures:
        surface, deformation = self._form.surface, self.deformation
        energy = ContactEnergy(surface, deformation, self._pairs, self.law, keeps_all=True)
        return ContactMeasures(surface, deformation, energy)


class ContactForm:
    """A ContactForm evaluates all contact between soft surfaces. It implements `Form`."""

    is_smooth = False
    limits_steps = True

    def __init__(self, state: LoadedState, potential: Potential) -> None:
        if state.material_map.unknowns:
            raise InputError("soft surfaces cannot touch in a model with a free contact line")
        self._state, self._comm = state, state.layout.comm
        self.surface = Surface(state, mirrors=True)
        self.setting = Setting(self.surface, state, potential)
        self._latest: _Evaluation | None = None
        self._matrix: Any = None

    @cached_property
    def search(self) -> PairSearch:
        return PairSearch(self.surface)

    @cached_property
    def _barrier(self) -> Barrier:
        return Barrier(self.surface)

    def _loaded(self) -> _Evaluation:
        """Return the evaluation of the loaded state, which is made once for that state."""
        if self._latest is None or not self._latest.belongs_to(self._state):
            self._latest = _Evaluation(self, self._state)
        return self._latest

    def _on_root[T](self, evaluate: Callable[[_Evaluation], T]) -> T:
        """Return on every rank what rank 0 evaluates for the loaded state."""
        loaded = self._loaded()
        with np.errstate(all="ignore"):  # The state may have collapsed cells, and then gives NaN.
            return parallel.on_root(self._comm, lambda: evaluate(loaded))

    def _factor(self, order: int) -> float:
        """Return what takes a derivative of this `order` to the solver's units."""
        return float(self._state.length**order / self._state.energy_unit)

    def value(self) -> float:
        if not self._loaded().is_finite:
            return np.nan
        return self._state.restraints.copies * self._on_root(lambda loaded: loaded.energy.value())

    def gradient(self) -> Array:
        surface = self.surface
        if not self._loaded().is_finite:
            return np.full(self._state.layout.owned, np.nan)
        forces = self._on_root(lambda loaded: loaded.energy.gradient() @ surface.to_images)
        return surface.nodes.scatter(self._factor(1) * forces.reshape(-1, surface.dim))

    def _blocks(self) -> NodeBlocks:
        """Return the Hessian for the nodes of the body itself."""
        surface, latest = self.surface, self._loaded()

        def hessian(loaded: _Evaluation) -> NodeBlocks:
            matrix = surface.to_images.T @ loaded.energy.hessian() @ surface.to_images
            return in_blocks(matrix, *surface.nodes.rest.shape)

        latest.blocks = latest.blocks or self._on_root(hessian)
        return latest.blocks

    def hessian(self) -> Any:
        self.release()
        self._matrix = self.surface.nodes.matrix(self._blocks(), self._factor(2))
        return self._matrix

    def sparsity(self) -> Array:
        return self._blocks().pairs

    def max_step(self, start: State, end: State) -> float:
        first, last = (
            self.surface.deformation(self._state.expanded(state.x, state.parameters))
            for state in (start, end)
        )
        return parallel.on_root(self._comm, lambda: self._barrier.max_step(first, last))

    def update(self, history: History) -> History:
        return history

    def release(self) -> None:
        if self._matrix is not None:
            self._matrix.destroy()
        self._matrix = None

    def reports(self) -> dict[str, dict[str, float]]:
        """Return what each term of the contact reports of the loaded state, by its name."""
        regions = self.setting.regions
        return self._on_root(
            lambda loaded: {name: loaded.measures.of(region) for name, region in regions.items()}
        )

    def edges(self) -> dict[str, ContactEdge]:
        """Return the edge of each term's contact in the loaded state, by the term's name."""
        regions = self.setting.regions
        return self._on_root(
            lambda loaded: {name: loaded.measures.edge(region) for name, region in regions.items()}
        )

    def pressure(self) -> Array:
        """Return the contact pressure per deformed area at the nodes that this rank owns."""
        return self.surface.nodes.scatter_nodes(
            self._on_root(lambda loaded: loaded.measures.nodal_pressure())
        )
