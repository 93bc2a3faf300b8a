"""This module holds the scalar unknowns, which follow the nodal ones in vectors and matrices."""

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
    """A Declared tuple holds a `field` that a term declares, its name and the term's domain."""

    name: FieldName
    field: Field
    domain: Domain


class Scalars:
    """A Scalars object holds the unknowns that are single numbers, such as a cavity's pressure.

    `values` stand for the `declared` fields in forms. One rank owns them all, so `fields`,
    `is_multiplier` and `reaches` are empty on the other ranks. The `frozen` values are equal to
    them, but belong to an `alias` of their function, and so are constant in variations.
    """

    def __init__(self, mesh: Mesh, declared: Sequence[Declared]) -> None:
        self.declared, self.count, self.owned = declared, len(declared), 0
        self.values: dict[FieldName, Any] = {}
        self.frozen: dict[FieldName, Any] = {}
        if self.count:
            element = basix.ufl.real_element(mesh.shape, (self.count,))
            self.space = dolfinx.fem.functionspace(mesh.dolfinx, element)
            self.function = dolfinx.fem.Function(self.space)
            self.owned = self.count * self.space.dofmap.index_map.size_local
            self.values = {scalar.name: self.function[i] for i, scalar in enumerate(declared)}
            self.alias = dolfinx.fem.Function(self.space, self.function.x)
            self.frozen = {scalar.name: self.alias[i] for i, scalar in enumerate(declared)}
        self.fields = [scalar.field for scalar in declared[: self.owned]]
        self.is_multiplier = np.array([f.role is Role.MULTIPLIER for f in self.fields], dtype=bool)
        self.reaches = np.array([field.reach for field in self.fields])

    def index(self, name: FieldName) -> int:
        """Return the position of the named scalar among the scalars."""
        return list(self.values).index(name)

    def store(self, owned: Array) -> None:
        """Copy the owner's values into the function that stands for the scalars in forms."""
        if self.count:
            self.function.x.array[: self.owned] = owned
            self.function.x.scatter_forward()

    def stored(self) -> Array:
        """Return the values of all scalars, on every rank."""
        return np.array(self.function.x.array) if self.count else np.zeros(0)
