"""The terms' own scalar unknowns, which border the fields' vectors and matrices."""

from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh


class Scalars:
    """`values` stand for the unknowns in forms. One rank owns them all."""

    def __init__(self, mesh: Mesh, count: int) -> None:
        self.count, self.owned = count, 0
        self.values: list[Any] = []
        if count:
            element = basix.ufl.real_element(mesh.shape, (count,))
            self.space = dolfinx.fem.functionspace(mesh.dolfinx, element)
            self._function = dolfinx.fem.Function(self.space)
            self.owned = count * self.space.dofmap.index_map.size_local
            self.values = list(self._function)
            self.tests = list(ufl.TestFunction(self.space))
            self.trials = list(ufl.TrialFunction(self.space))

    def store(self, owned: Array) -> None:
        if self.count:
            self._function.x.array[: self.owned] = owned
            self._function.x.scatter_forward()

    def stored(self) -> Array:
        """All values, on every rank."""
        return np.array(self._function.x.array) if self.count else np.zeros(0)
