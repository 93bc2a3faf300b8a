"""This module presents the contact between soft surfaces as a form of the discrete system.

The surface is gathered, rank 0 evaluates the contact, and every rank keeps the rows of its own
nodes. The results therefore do not depend on the number of ranks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.assembly.pacing import rim_ratio
from elastocap.discrete.contact.barrier import Barrier
from elastocap.discrete.contact.evaluation import Evaluation
from elastocap.discrete.contact.friction_fields import FrictionFields
from elastocap.discrete.contact.measures import ContactEdge
from elastocap.discrete.contact.search import PairSearch
from elastocap.discrete.contact.setting import Setting
from elastocap.discrete.contact.surface import Surface
from elastocap.discrete.energies.gathering import NodeBlocks, in_blocks
from elastocap.discrete.integration.potential import Potential
from elastocap.meshes.cells import Array
from elastocap.solvers.state import History, State

# The Hessian is exact while the contact's forces are at most this multiple of the opposing ones.
IMBALANCE = 2.0


@dataclass
class _Latest:
    """A _Latest holds the `evaluation` of a state, and the `blocks` of its Hessian once known."""

    unknowns: Array
    parameters: dict[str, float]
    history: History
    evaluation: Evaluation
    is_finite: bool
    blocks: NodeBlocks | None = None

    def belongs_to(self, state: LoadedState) -> bool:
        """Tell whether the evaluation was made for the loaded `state`. All ranks must ask."""
        is_same_step = self.parameters == state.parameters and self.history is state.history.loaded
        return is_same_step and state.has_unknowns(self.unknowns)


class ContactForm:
    """A ContactForm evaluates all contact between soft surfaces.

    It implements `Form` and `Frictional`. `other_forces` returns the gradient of all other forms.
    """

    is_smooth = False
    limits_steps = True

    def __init__(
        self, state: LoadedState, potential: Potential, other_forces: Callable[[], Array]
    ) -> None:
        if state.material_map.unknowns:
            raise InputError("soft surfaces cannot touch in a model with a free contact line")
        self._state, self._comm, self._other_forces = state, state.layout.comm, other_forces
        self.surface = Surface(state, mirrors=True)
        self.setting, self.search = (
            Setting(self.surface, state, potential),
            PairSearch(self.surface),
        )
        rough = [placed for placed in potential.contacts if placed.term.fields()]
        self._fields = FrictionFields(self.surface, state, rough[0]) if rough else None
        self.has_friction = bool(rough)
        self._latest: _Latest | None = None
        self._matrices: dict[str, Any] = {}

    @cached_property
    def _barrier(self) -> Barrier:
        return Barrier(self.surface)

    def _loaded(self) -> _Latest:
        """Return the evaluation of the loaded state, which is made once for that state."""
        state, surface = self._state, self.surface
        if self._latest is None or not self._latest.belongs_to(state):
            deformation, history = surface.deformation(state.unknowns), state.history.loaded
            friction = self._fields.read(history) if self._fields else None
            evaluation = Evaluation(surface, self.search, deformation, self.setting.law(), friction)
            is_finite = bool(np.isfinite(deformation.inset).all())
            self._latest = _Latest(state.unknowns, state.parameters, history, evaluation, is_finite)
        return self._latest

    def _on_root[T](self, evaluate: Callable[[Evaluation], T]) -> T:
        """Return on every rank what rank 0 evaluates for the loaded state."""
        evaluation = self._loaded().evaluation
        with np.errstate(all="ignore"):  # The state may have collapsed cells, and then gives NaN.
            return parallel.on_root(self._comm, lambda: evaluate(evaluation))

    def _factor(self, order: int) -> float:
        """Return the factor that takes a derivative of this `order` to the solver's units."""
        return float(self._state.length**order / self._state.energy_unit)

    def value(self) -> float:
        if not self._loaded().is_finite:
            return np.nan
        return self._state.restraints.copies * self._on_root(Evaluation.value)

    def stored_energy(self) -> float:
        """Return the energy of the whole body's contact, without the work of friction."""
        return self._state.restraints.copies * self._on_root(lambda loaded: loaded.energy.value())

    def gradient(self) -> Array:
        if not self._loaded().is_finite:
            return np.full(self._state.layout.owned, np.nan)
        return self.surface.nodes.scatter(self._factor(1) * self._on_root(Evaluation.gradient))

    def _blocks_of(self, matrix: Callable[[Evaluation], Any]) -> NodeBlocks:
        """Return a `matrix` of the loaded state in blocks, on every rank."""
        shape = self.surface.nodes.rest.shape
        return self._on_root(lambda loaded: in_blocks(matrix(loaded), *shape))

    def _carried(self) -> float:
        """Return the fraction of the contact's pressure that enters its geometric stiffness.

        An iterate that overshoots has a vast pressure, which would make the tangent indefinite. So
        only as much counts as the body's other forces come near to balancing. In equilibrium, and
        anywhere close to it, that is all.
        """
        restrict = self._state.prolongation.transposed
        own = restrict(self.gradient())
        others = restrict(self._other_forces()) * (own != 0)
        sizes = np.sqrt(self._comm.allreduce(np.array([own @ own, others @ others])))
        return float(IMBALANCE * sizes[1] / sizes[0]) if sizes[0] > IMBALANCE * sizes[1] else 1.0

    def _hessian_blocks(self) -> NodeBlocks:
        latest = self._loaded()
        if latest.blocks is None:
            latest.blocks = self._blocks_of(partial(Evaluation.hessian, carried=self._carried()))
        return latest.blocks

    def _assembled(self, name: str, blocks: NodeBlocks) -> Any:
        """Return `blocks` as a PETSc matrix, which replaces the earlier one of that `name`."""
        if name in self._matrices:
            self._matrices[name].destroy()
        self._matrices[name] = self.surface.nodes.matrix(blocks, self._factor(2))
        return self._matrices[name]

    def hessian(self) -> Any:
        return self._assembled("hessian", self._hessian_blocks())

    def remainder(self) -> Any:
        return self._assembled("remainder", self._blocks_of(Evaluation.remainder))

    def sparsity(self) -> Array:
        return self._hessian_blocks().pairs

    def max_step(self, start: State, end: State) -> float:
        first, last = (
            self.surface.deformation(self._state.expanded(state.x, state.parameters))
            for state in (start, end)
        )
        return parallel.on_root(self._comm, lambda: self._barrier.max_step(first, last))

    def update(self, history: History) -> History:
        if self._fields is None:
            return history
        return self._fields.written(history, self._on_root(Evaluation.updated_history)._asdict())

    def with_slip_noted(self, history: History) -> History:
        assert self._fields is not None
        return self._fields.written(
            history, {"direction": self._on_root(Evaluation.slip_directions)}
        )

    def step_ratio(self) -> float:
        if not self.has_friction:
            return 0.0
        return rim_ratio(*self._on_root(Evaluation.halting), self.surface.dim)

    def release(self) -> None:
        while self._matrices:
            self._matrices.popitem()[1].destroy()

    def reports(self) -> dict[str, dict[str, float]]:
        """Return what each term of the contact reports of the loaded state, by its name."""
        regions = self.setting.regions
        return self._on_root(
            lambda loaded: {name: loaded.measures.of(region) for name, region in regions.items()}
        )

    def edges(self) -> dict[str, dict[str, ContactEdge]]:
        """Return the edge that decides each area in the `reports`, by term and then by key."""
        regions = self.setting.regions
        return self._on_root(
            lambda loaded: {name: loaded.measures.edges(region) for name, region in regions.items()}
        )

    def pressure(self) -> Array:
        """Return the contact pressure per deformed area at the nodes that this rank owns."""
        return self.surface.nodes.scatter_nodes(self._on_root(Evaluation.pressure))
