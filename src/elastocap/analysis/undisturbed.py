"""This module finds where the surface would lie without its drops and indenters.

The heights and depths that these loads report count from that undisturbed surface. A load's `Datum`
gives a point and a direction, and its level is the displacement of the undisturbed surface there.
Its first level is the level in the first state, at which the load is placed.

Usually all levels are zero, which one evaluation of the residual shows. But prestretch, growth and
other loads move the surface. The model is then solved a second time, as a bare model without the
drops and indenters.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from elastocap.analysis.bare_model import Companion, Loading, bare_parameters, corners
from elastocap.analysis.plan import Plan, make_plan
from elastocap.base.errors import InputError, SolverError
from elastocap.discrete.integration.potential import PlacedTerm
from elastocap.forms.site import Datum
from elastocap.meshes.cells import Array
from elastocap.model import variants
from elastocap.model.model import Model
from elastocap.solvers.continuation.branch import NotHeld

type Values = dict[str, float]

# Forces on the free nodes that are below this share of the largest nodal force are rounding errors,
# as under a flat surface with tension.
BALANCED = 1e-10
# A surface counts as unmoved if it has moved by less than this share of a load's smallest cell.
UNMOVED = 1e-3


class Undisturbed:
    """This class gives each load with a `Datum` its `level` and `first_level`, initially zero."""

    def __init__(self, model: Model, plan: Plan, interrupted: Callable[[], bool]) -> None:
        self._model, self._interrupted, self._stages = model, interrupted, plan.stages
        self._needs_collisions, loads = plan.needs_collisions, model.system.potential.loads
        self._datums = {
            load.name: datum for load in loads if (datum := load.term.datum(load.patch))
        }
        self._loads = [load for load in loads if load.name in self._datums]
        for load in self._loads:
            load.patch.level.value = load.patch.first_level.value = 0.0
        self._latest: tuple[Loading, Values] | None = None
        self._first = Loading(plan.first, plan.starts_relaxed)
        self._companion: Companion | None = None
        self._warnings: dict[str, str] = {}
        self._is_held = True

    def set_up(self, models: list[Model], first: Values, known: Values) -> Values:
        """Set the first levels of the loads in all `models`, and return them by load.

        Those that are not `known` are computed at the `first` parameters.
        """
        self._first = self._first._replace(parameters=first)
        self._companion, self._latest, self._is_held = None, None, True
        computed = self._levels(self._first) if self._datums.keys() - known.keys() else {}
        levels = {name: float(np.nan_to_num((computed | known)[name])) for name in self._datums}
        for load in (placed for model in models for placed in model.system.potential.loads):
            load.patch.first_level.value = levels.get(load.name, 0.0)
        return levels

    def level(self, model: Model) -> None:
        """Set the levels of a model's loads to those at its current parameters.

        `model` is the model of this object, perhaps with another degree.
        """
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
        """Return the warnings about levels that have moved or could not be computed."""
        return list(self._warnings.values())

    def _levels(self, loading: Loading) -> Values:
        """Return the levels under a loading, and reuse the latest ones if possible.

        The parameters of the drops and indenters themselves cannot change the levels.
        """
        load_terms = [load.term for load in self._loads]
        owners = self._model.registry.owners.items()
        irrelevant = {
            name for name, (term, _) in owners if any(term is load for load in load_terms)
        }
        values = {
            name: value for name, value in loading.parameters.items() if name not in irrelevant
        }
        relevant = loading._replace(parameters=values)
        if self._latest is None or self._latest[0] != relevant:
            self._latest = relevant, self._find_levels(loading)
        return self._latest[1]

    def _find_levels(self, loading: Loading) -> Values:
        """Compute the levels under a loading. They are NaN if the bare model cannot be solved."""
        has_moved = not loading.is_relaxed and self._companion is not None
        if (
            not has_moved and self._stays_at_rest(loading.parameters)
        ) or self._bare_model_and_plan is None:
            return dict.fromkeys(self._datums, 0.0)
        if self._is_carried_off(loading):
            return self._first_levels()
        try:
            if self._companion is None:
                loadings = corners(self._stages, self._first)
                self._companion = Companion(
                    self._model, *self._bare_model_and_plan, loadings, self._interrupted
                )
            u = self._companion.displacement(loading)
        except NotHeld:
            self._is_held = False
            return self._first_levels()
        except SolverError as error:
            self._warnings.setdefault(
                "",
                f"heights and depths are missing where the body cannot be solved without "
                f"{' and '.join(self._datums)}: {error}",
            )
            return dict.fromkeys(self._datums, math.nan)
        return {load.name: self._level_of(load, u) for load in self._loads}

    def _is_carried_off(self, loading: Loading) -> bool:
        """Tell whether the body needs its indenters to hold it under a loading, or has before."""
        assert self._bare_model_and_plan is not None
        bare = self._bare_model_and_plan[0]
        loads = [load.term for load in bare.system.potential.loads]
        if self._is_held and all(load.is_smooth or not load.is_external for load in loads):
            values = bare_parameters(self._model.registry, bare, loading.parameters)
            bare.system.at_rest(values).load()
            return bare.balance.moves_body(as_a_whole=bare.system.rests_on_contact)
        return not self._is_held

    def _first_levels(self) -> Values:
        """Return the levels at which the loads were set up, from which a resting body counts."""
        return {load.name: float(load.patch.first_level.value) for load in self._loads}

    @cached_property
    def _unloaded_residual(self) -> Any:
        return self._model.system.work.unloaded_residual()

    def _stays_at_rest(self, values: Values) -> bool:
        """Tell whether the undeformed body is in equilibrium without its drops and indenters.

        This cheap test spares most runs the bare model.
        """
        system = self._model.system
        if len(system.potential.loads) > len(self._loads):
            return False
        state = system.loaded
        with state.preserved():
            replace(system.at_rest(values), history=state.history.loaded).load()
            forces = system.layout.assemble([self._unloaded_residual])
        # The wet and the dry surface pull unequally at a drop's line, but only with the drop there.
        at_points = np.zeros(system.layout.dofs_of_node.shape)
        for load in self._loads:
            if (point := self._datums[load.name].point) is not None:
                distances = np.linalg.norm(self._model.nodes.x - point, axis=1)
                at_points[distances <= load.patch.tolerance] = 1
        unbalanced = system.prolongation.transposed(
            forces * (system.layout.from_nodes(at_points) == 0)
        )
        return state.largest(unbalanced) <= BALANCED * state.largest(forces)

    @cached_property
    def _bare_model_and_plan(self) -> tuple[Model, Plan] | None:
        """Return the model without its drops and indenters, and a plan for it.

        Return None if the body has no equilibrium without them, as when it rests on a plane.
        """
        try:
            bare = variants.without_loads(self._model, self._datums)
            plan = make_plan(bare, (), (), {})
            if self._needs_collisions and not bare.system.contact:
                bare = variants.Variants(bare).build_model(variants.Variant(collisions=True))
            return bare, plan
        except InputError:
            return None

    def _level_of(self, load: PlacedTerm, u: Array) -> float:
        """Return a load's level, given the bare model's displacement u at the nodes.

        The level is the displacement along the datum's direction, at the node nearest to its point.
        Without a point, it is the change in the least coordinate of the load's facets along that
        direction.
        """
        assert self._bare_model_and_plan is not None
        datum: Datum = self._datums[load.name]
        nodes, comm = self._bare_model_and_plan[0].nodes, self._model.mesh.comm
        on_facets = nodes.touching(load.domain.members)
        x, direction = nodes.x[on_facets], np.array(datum.direction)
        moved = u[on_facets] @ direction[: u.shape[1]]
        if datum.point is None:
            heights = x @ direction, x @ direction + moved
            before, after = (
                comm.allreduce(height.min(initial=np.inf), MPI.MIN) for height in heights
            )
            return float(after - before)
        distances = np.linalg.norm(x - datum.point, axis=1)
        nearest = min(zip(distances.tolist(), moved.tolist(), strict=True), default=(math.inf, 0.0))
        return float(min(comm.allgather(nearest))[1])
