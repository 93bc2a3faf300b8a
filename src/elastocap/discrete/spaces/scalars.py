"""The terms' scalar unknowns, which border the nodal ones in vectors and matrices."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import basix.ufl
import dolfinx
import numpy as np

from elastocap.discrete.integration.domains import Domain
from elastocap.discrete.integration.potential import FieldName
from elastocap.forms.declarations import Field, Role
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh


class Declared(NamedTuple):
    """A `field` on its term's `domain`."""

    name: FieldName
    field: Field
    domain: Domain


class Scalars:
    """`values` stand for the `declared` fields in forms. One rank owns them all."""

    def __init__(self, mesh: Mesh, declared: Sequence[Declared]) -> None:
        self.declared, self.count, self.owned = declared, len(declared), 0
        self.values: dict[FieldName, Any] = {}
        if self.count:
            element = basix.ufl.real_element(mesh.shape, (self.count,))
            self.space = dolfinx.fem.functionspace(mesh.dolfinx, element)
            self.function = dolfinx.fem.Function(self.space)
            self.owned = self.count * self.space.dofmap.index_map.size_local
            self.values = {own.name: self.function[i] for i, own in enumerate(declared)}
        self.fields = [own.field for own in declared[: self.owned]]
        self.is_multiplier = np.array([f.role is Role.MULTIPLIER for f in self.fields], dtype=bool)
        self.reaches = np.array([field.reach for field in self.fields])

    def index(self, name: FieldName) -> int:
        return list(self.values).index(name)

    def store(self, owned: Array) -> None:
        if self.count:
            self.function.x.array[: self.owned] = owned
            self.function.x.scatter_forward()

    def stored(self) -> Array:
        """All values, on every rank."""
        return np.array(self.function.x.array) if self.count else np.zeros(0)
