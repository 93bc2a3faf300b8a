"""This module stores the terms' internal variables at the quadrature points of their cells."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import basix.ufl
import dolfinx
import numpy as np

from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.spaces.scalars import Declared
from elastocap.forms.declarations import Role
from elastocap.forms.kinematics import Expr
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.solvers.state import History


class HistoryFields:
    """A HistoryFields object holds the quadrature functions that represent a history in forms.

    `values` maps the name of each `declared` field to its function, which holds the `loaded`
    history. The array of a `History` has a row for each of this rank's cells. `columns` gives the
    slice of each field in such a row, which is ordered by point and then by component.
    """

    def __init__(self, mesh: Mesh, declared: Sequence[Declared]) -> None:
        self.declared, self._cells = declared, len(mesh.original)
        self.values: dict[FieldName, Any] = {}
        self.columns: dict[FieldName, slice] = {}
        self._dofs: dict[FieldName, Array] = {}
        is_relaxing: list[bool] = []
        for name, field, domain in declared:
            rule = {"points": domain.points, "weights": domain.weights}
            element = basix.ufl.quadrature_element(mesh.shape, field.shape, **rule)
            space = dolfinx.fem.functionspace(mesh.dolfinx, element)
            self.values[name], size = dolfinx.fem.Function(space), space.dofmap.bs
            dofs = space.dofmap.list[: self._cells, :, None] * size + np.arange(size)
            width = len(domain.points) * size
            self._dofs[name] = dofs.reshape(self._cells, width)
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
            for name, function in self.values.items():
                function.x.array[self._dofs[name]] = history.values[:, self.columns[name]]

    def samples(self, history: History, name: FieldName) -> Array:
        """Return one field of a history by (cell, point, component)."""
        size, columns = self.values[name].function_space.dofmap.bs, self.columns[name]
        points = (columns.stop - columns.start) // size
        return history.values[:, columns].reshape(self._cells, points, size)

    def sampler(self, updates: Mapping[FieldName, Expr]) -> Callable[[], Array]:
        """Return a function that evaluates the `updates`, in the array layout of a history."""
        samplers = [domain.sampler(updates[name]) for name, _, domain in self.declared]

        def sample() -> Array:
            values = np.zeros_like(self._loaded.values)
            for (name, _, domain), sample_field in zip(self.declared, samplers, strict=True):
                columns = self.columns[name]
                shape = len(domain.members), columns.stop - columns.start
                values[domain.members, columns] = sample_field().reshape(shape)
            return values

        return sample

    def description(self) -> list[list[Any]]:
        """Return each field's key and width, by which another run recognises the columns."""
        return [[key, columns.stop - columns.start] for (_, key), columns in self.columns.items()]
