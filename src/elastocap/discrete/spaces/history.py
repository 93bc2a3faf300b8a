"""This module stores the terms' internal variables at the points of their cells or facets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import basix.ufl
import dolfinx
import numpy as np

from elastocap.discrete.integration.domains import Domain
from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.spaces.facet_points import FacetPoints
from elastocap.discrete.spaces.scalars import Declared
from elastocap.forms.declarations import Role, Space
from elastocap.forms.kinematics import Expr
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.solvers.state import History


class HistoryFields:
    """A HistoryFields object holds the functions that represent a history in forms.

    `values` maps the name of each `declared` field to its function, which holds the `loaded`
    history. The array of a `History` has a row for each of this rank's cells. `columns` gives the
    slice of each field in such a row, which is ordered by point and then by component. A field on
    facets lies in the rows of the adjacent cells, and `on_facets` has its points.

    A field in `Space.CONTACT_POINTS` has no function. The form that keeps it gets its values from
    `read`, and its `update` returns `written`.
    """

    def __init__(self, mesh: Mesh, declared: Sequence[Declared]) -> None:
        self.declared, self._cells = declared, len(mesh.original)
        self.values: dict[FieldName, Any] = {}
        self.columns: dict[FieldName, slice] = {}
        self.on_facets: dict[FieldName, FacetPoints] = {}
        self._assign: dict[FieldName, Callable[[Array], None]] = {}
        self._domains = {name: domain for name, _, domain in declared}
        self._shapes: dict[FieldName, tuple[int, int, int]] = {}
        is_relaxing: list[bool] = []
        for name, field, domain in declared:
            slots = 1
            if domain.kind == "facets":
                self.on_facets[name] = points = FacetPoints(domain)
                if field.space is not Space.CONTACT_POINTS:
                    self.values[name], self._assign[name] = points.function(field.shape)
                slots = points.slots
            else:
                self.values[name], self._assign[name] = _quadrature_function(domain, field.shape)
            self._shapes[name] = slots, len(domain.points), prod(field.shape)
            width = prod(self._shapes[name])
            self.columns[name] = slice(len(is_relaxing), len(is_relaxing) + width)
            is_relaxing += [field.role is Role.RELAXING] * width
        self.relaxes, self.follows_path = any(is_relaxing), not all(is_relaxing)
        self.at_rest = History(np.zeros((self._cells, len(is_relaxing))), np.array(is_relaxing))
        self._loaded = self.at_rest

    def __bool__(self) -> bool:
        return bool(self.declared)

    @property
    def loaded(self) -> History:
        """Return the history of the state that was loaded last."""
        return self._loaded

    def load(self, history: History) -> None:
        """Copy a history into the functions that stand for it in forms."""
        if history is not self._loaded:
            self._loaded = history
            for name, assign in self._assign.items():
                assign(self.samples(history, name))

    def samples(self, history: History, name: FieldName) -> Array:
        """Return one field of a history by (cell, point, component), for all this rank's cells."""
        slots, points, size = self._shapes[name]
        return history.values[:, self.columns[name]].reshape(self._cells, slots * points, size)

    def _index(self, name: FieldName) -> tuple[Array, Array]:
        """Return the index of a field in a history's array, by (entity, point and component)."""
        _, points, size = self._shapes[name]
        columns = self.columns[name].start + np.arange(points * size)
        if facets := self.on_facets.get(name):
            return facets.cell[:, None], columns + facets.slot[:, None] * points * size
        return self._domains[name].members[:, None], columns

    def read(self, history: History, name: FieldName) -> Array:
        """Return one field by (member of its domain, point, component), in the solver's units."""
        values = history.values[self._index(name)]
        return np.asarray(values.reshape(len(values), *self._shapes[name][1:]))

    def written(self, history: History, fields: Mapping[FieldName, Array]) -> History:
        """Return `history` with new values of some `fields`, each as `read` would return it."""
        values = history.values.copy()
        for name, samples in fields.items():
            values[self._index(name)] = samples.reshape(len(samples), prod(self._shapes[name][1:]))
        return replace(history, values=values)

    def sampler(self, updates: Mapping[FieldName, Expr]) -> Callable[[History], History]:
        """Return a function that evaluates the `updates`, and writes them into a history."""
        samplers = {
            name: (self.on_facets.get(name) or self._domains[name]).sampler(update)
            for name, update in updates.items()
        }

        def sample(history: History) -> History:
            return self.written(history, {name: field() for name, field in samplers.items()})

        return sample

    def description(self) -> list[list[Any]]:
        """Return each field's key and width, by which another run recognises the columns."""
        return [[key, columns.stop - columns.start] for (_, key), columns in self.columns.items()]


def _quadrature_function(domain: Domain, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """Return a function on the quadrature points of cells, and a function that sets its values.

    The second takes an array by (cell, point, component).
    """
    mesh, rule = domain.mesh, {"points": domain.points, "weights": domain.weights}
    element = basix.ufl.quadrature_element(mesh.shape, shape, **rule)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.dolfinx, element))
    dofmap = function.function_space.dofmap
    dofs = dofmap.list[: len(mesh.original), :, None] * dofmap.bs + np.arange(dofmap.bs)

    def assign(values: Array) -> None:
        function.x.array[dofs] = values

    return function, assign
