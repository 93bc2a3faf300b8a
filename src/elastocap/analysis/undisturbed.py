"""The surface as it would lie without drops and indenters, from which their heights count.

Prestretch, growth and other loads move it. Then the model is solved a second time, without them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from elastocap.analysis.companion import Companion, Loading, corners
from elastocap.analysis.plan import Plan, make_plan
from elastocap.base.errors import InputError, SolverError
from elastocap.discrete.integration.potential import PlacedTerm
from elastocap.forms.site import Datum
from elastocap.meshes.cells import Array
from elastocap.model import variants
from elastocap.model.model import Model

type Values = dict[str, float]

# Of the largest nodal force: less on all free nodes is rounding, as under a flat, tense surface.
BALANCED = 1e-10
# Of the finest cell under a load: a surface that has moved by less is where it was.
UNMOVED = 1e-3


class Undisturbed:
    """Gives each load that has a `Datum` its `level` and `first_level`, which start at zero."""

    def __init__(self, model: Model, plan: Plan, interrupted: Callable[[], bool]) -> None:
        self._model, self._interrupted, self._stages = model, interrupted, plan.stages
        loads = model.system.potential.loads
        self._datums = {own.name: datum for own in loads if (datum := own.term.datum(own.patch))}
        self._loads = [load for load in loads if load.name in self._datums]
        for load in self._loads:
            load.patch.level.value = load.patch.first_level.value = 0.0
        self._latest: tuple[Loading, Values] | None = None
        self._first = Loading(plan.first, plan.starts_relaxed)
        self._companion: Companion | None = None
        self._warnings: dict[str, str] = {}

    def set_up(self, models: list[Model], first: Values, known: Values) -> Values:
        """Set and return the first levels: those `known`, or else at the `first` parameters."""
        self._first = self._first._replace(parameters=first)
        self._companion = self._latest = None
        found = self._levels(self._first) if self._datums.keys() - known.keys() else {}
        levels = {name: float(np.nan_to_num((found | known)[name])) for name in self._datums}
        for load in (own for model in models for own in model.system.potential.loads):
            load.patch.first_level.value = levels.get(load.name, 0.0)
        return levels

    def level(self, model: Model) -> None:
        """Set the levels of `model`, which is this one in any space, at its current parameters."""
        loading = Loading(model.parameters, model.system.loaded_state().is_relaxed)
        levels = self._levels(loading) if self._datums else {}
        for load in model.system.potential.loads if levels else []:
            load.patch.level.value = levels.get(load.name, 0.0)
            moved = abs(float(load.patch.level.value - load.patch.first_level.value))
            stays = load.name in levels and self._datums[load.name].stays
            if stays and moved > UNMOVED * load.patch.least_cell_size:
                self._warnings[load.name] = (
                    f"the surface under {load.name} has moved since that was set up: its parameter "
                    "depth counts from the old surface, and its reported depth from the moved one"
                )

    def remarks(self) -> list[str]:
        return list(self._warnings.values())

    def _levels(self, loading: Loading) -> Values:
        own = [load.term for load in self._loads]
        owners = self._model.registry.owners.items()
        idle = {name for name, (term, _) in owners if any(term is load for load in own)}
        values = {name: value for name, value in loading.parameters.items() if name not in idle}
        deciding = loading._replace(parameters=values)
        if self._latest is None or self._latest[0] != deciding:
            self._latest = deciding, self._find_levels(loading)
        return self._latest[1]

    def _find_levels(self, loading: Loading) -> Values:
        has_moved = not loading.is_relaxed and self._companion is not None
        if (not has_moved and self._stays_at_rest(loading.parameters)) or self._bare is None:
            return dict.fromkeys(self._datums, 0.0)
        try:
            if self._companion is None:
                way = corners(self._stages, self._first)
                self._companion = Companion(self._model, *self._bare, way, self._interrupted)
            u = self._companion.displacement(loading)
        except SolverError as error:
            self._warnings.setdefault(
                "",
                f"heights and depths are missing where the body cannot be solved without "
                f"{' and '.join(self._datums)}: {error}",
            )
            return dict.fromkeys(self._datums, math.nan)
        return {load.name: self._level_of(load, u) for load in self._loads}

    @cached_property
    def _unloaded_residual(self) -> Any:
        return self._model.system.work.unloaded_residual()

    def _stays_at_rest(self, values: Values) -> bool:
        """A cheap test, which spares most runs the second model."""
        system = self._model.system
        if len(system.potential.loads) > len(self._loads):
            return False
        state = system.loaded
        with state.preserved():
            replace(system.at_rest(values), history=state.history.loaded).load()
            forces = system.layout.assemble([self._unloaded_residual])
        # The wet and the dry surface pull unequally at a drop's line, but only with the drop there.
        at_points = np.zeros(system.layout.of_node.shape)
        for load in self._loads:
            if (point := self._datums[load.name].point) is not None:
                distances = np.linalg.norm(self._model.nodes.x - point, axis=1)
                at_points[distances <= load.patch.tolerance] = 1
        unbalanced = system.prolongation.transposed(
            forces * (system.layout.from_nodes(at_points) == 0)
        )
        return state.largest(unbalanced) <= BALANCED * state.largest(forces)

    @cached_property
    def _bare(self) -> tuple[Model, Plan] | None:
        """None for a body that has no state without the loads, as one that rests on a plane."""
        try:
            bare = variants.without_loads(self._model, self._datums)
            return bare, make_plan(bare, (), (), {})
        except InputError:
            return None

    def _level_of(self, load: PlacedTerm, u: Array) -> float:
        assert self._bare is not None
        datum: Datum = self._datums[load.name]
        nodes, comm = self._bare[0].nodes, self._model.mesh.comm
        on_facets = nodes.touching(load.domain.members)
        x, direction = nodes.x[on_facets], np.array(datum.direction)
        moved = u[on_facets] @ direction[: u.shape[1]]
        if datum.point is None:
            heights = x @ direction, x @ direction + moved
            before, after = (comm.allreduce(own.min(initial=np.inf), MPI.MIN) for own in heights)
            return float(after - before)
        distances = np.linalg.norm(x - datum.point, axis=1)
        nearest = min(zip(distances.tolist(), moved.tolist(), strict=True), default=(math.inf, 0.0))
        return float(min(comm.allgather(nearest))[1])
