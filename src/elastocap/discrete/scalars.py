"""The terms' own scalar unknowns, which border the fields' vectors and matrices."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import basix.ufl
import dolfinx
import numpy as np

from elastocap.forms.loads import Unit
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh


class Unknown(NamedTuple):
    """The unknown `key` of a `load`. A length of the size `reach` counts as a strain of one."""

    load: str
    key: str
    unit: Unit
    reach: float


class Scalars:
    """`values` stand for the `unknowns` in forms. One rank owns them all."""

    def __init__(self, mesh: Mesh, unknowns: Sequence[Unknown]) -> None:
        self.unknowns, self.count, self.owned = unknowns, len(unknowns), 0
        self.values: list[Any] = []
        if self.count:
            element = basix.ufl.real_element(mesh.shape, (self.count,))
            self.space = dolfinx.fem.functionspace(mesh.dolfinx, element)
            self.function = dolfinx.fem.Function(self.space)
            self.owned = self.count * self.space.dofmap.index_map.size_local
            self.values = list(self.function)
        own = unknowns[: self.owned]
        self.is_pressure = np.array([unknown.unit is Unit.PRESSURE for unknown in own], dtype=bool)
        self.reaches = np.array([unknown.reach for unknown in own])
        self.has_lengths = any(unknown.unit is Unit.LENGTH for unknown in unknowns)

    def index(self, load: str, key: str) -> int:
        return [unknown[:2] for unknown in self.unknowns].index((load, key))

    def store(self, owned: Array) -> None:
        if self.count:
            self.function.x.array[: self.owned] = owned
            self.function.x.scatter_forward()

    def stored(self) -> Array:
        """All values, on every rank."""
        return np.array(self.function.x.array) if self.count else np.zeros(0)
