"""The terms' memory of the path, at the quadrature points of their cells."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import basix.ufl
import dolfinx
import numpy as np

from elastocap.discrete.potential import FieldName
from elastocap.discrete.scalars import Declared
from elastocap.forms.kinematics import Expr
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh


class History:
    """`values` stand for the `declared` fields in forms."""

    def __init__(self, mesh: Mesh, declared: Sequence[Declared]) -> None:
        self.declared, self._cells = declared, len(mesh.original)
        self.values: dict[FieldName, Any] = {}
        for name, field, domain in declared:
            rule = {"points": domain.points, "weights": domain.weights}
            element = basix.ufl.quadrature_element(mesh.shape, field.shape, **rule)
            space = dolfinx.fem.functionspace(mesh.dolfinx, element)
            self.values[name] = dolfinx.fem.Function(space)

    def __bool__(self) -> bool:
        return bool(self.declared)

    def _dofs(self, name: FieldName) -> Array:
        """By cell, then by point and component."""
        dofmap = self.values[name].function_space.dofmap
        dofs = dofmap.list[: self._cells, :, None] * dofmap.bs + np.arange(dofmap.bs)
        return np.asarray(dofs.reshape(self._cells, -1))

    def updater(self, updates: Mapping[FieldName, Expr]) -> Callable[[], None]:
        """A function that evaluates the `updates` at the loaded state, and then stores them all."""
        samplers = [domain.sampler(updates[name]) for name, _, domain in self.declared]

        def update() -> None:
            samples = [sample() for sample in samplers]
            for (name, _, domain), values in zip(self.declared, samples, strict=True):
                self.values[name].x.array[self._dofs(name)[domain.members].ravel()] = values.ravel()

        return update

    def snapshot(self) -> Array:
        """A row for each of this rank's cells."""
        parts = [function.x.array[self._dofs(name)] for name, function in self.values.items()]
        return np.hstack([np.zeros((self._cells, 0)), *parts])

    def restore(self, snapshot: Array) -> None:
        for name, function in self.values.items():
            dofs = self._dofs(name)
            function.x.array[dofs], snapshot = np.split(snapshot, [dofs.shape[1]], axis=1)

    def clear(self) -> None:
        self.restore(np.zeros_like(self.snapshot()))
