"""This module applies the consistent mass matrix of the materials, without assembling it."""

import dolfinx
import ufl

from elastocap.discrete.assembly.stiffness import Stiffness
from elastocap.discrete.system import DiscreteSystem
from elastocap.meshes.cells import Array


class Inertia:
    """An Inertia multiplies the free unknowns of an `operator` by the `system`'s mass matrix.

    The result is in the units of the operator's tangent.
    """

    def __init__(self, system: DiscreteSystem, operator: Stiffness) -> None:
        self._layout, self._prolongation = operator.layout, operator.prolongation
        self._motion = dolfinx.fem.Function(self._layout.space)
        v, test = self._motion, ufl.TestFunction(self._layout.space)
        if self._layout.fields:
            v, test = ufl.split(v)[0], ufl.split(test)[0]
        square = system.loaded.length_unit**2 * ufl.dot(v, test)
        pieces = [
            material.domain.of(material.c["rho"] * square)
            for material in system.potential.materials
        ]
        self._form = system.work.compiled(pieces)

    def __call__(self, x: Array) -> Array:
        self._motion.x.array[:] = self._layout.with_ghosts(self._prolongation(x))
        return self._prolongation.transposed(self._layout.assemble([self._form]))
