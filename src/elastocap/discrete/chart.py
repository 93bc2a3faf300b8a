"""A mesh that slides through the material of a flat layer, so that a contact line stays on a node.

The node at x stands for the material at X = x exp(σ b(x)), both measured from the centre. The
line is where b = 1, and b falls to 0 at the layer's side. The unknown σ minimises the energy as
the displacements do.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from elastocap.discrete.constants import constant
from elastocap.discrete.potential import FieldName
from elastocap.discrete.scalars import Scalars
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import ContactLine
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh

# b has halved at this many radii. Further out the cells are large, and best left alone.
REACH = 2.0


def _falloff(offset: Any, radius: Any, width: Any) -> Any:
    def shape(x: Any) -> Any:
        return (1 - (x / width) ** 2) / (1 + (x / (REACH * radius)) ** 2)

    return shape(offset) / shape(radius)


class Chart:
    """The scalar `name`, times `length`, is σ times the line's radius."""

    def __init__(
        self, mesh: Mesh, line: ContactLine, scalars: Scalars, name: FieldName, length: float
    ) -> None:
        self.line, index = line, scalars.index(name)
        self._centre, self._radius = line.centre, abs(line.x - line.centre)
        self._width = float(np.abs(mesh.bounds[:, 0] - line.centre).max())
        self._slide: Callable[[], float] = lambda: scalars.stored()[index] * length / self._radius
        numbers = (self._centre, self._radius, self._width, length / self._radius)
        centre, radius, width, unit = (constant(mesh.dolfinx, number) for number in numbers)
        x = ufl.SpatialCoordinate(mesh.dolfinx)
        offset = ufl.variable(x[0] - centre)
        self._hoop = ufl.exp(unit * scalars.values[name] * _falloff(offset, radius, width))
        self.position = ufl.as_vector([centre + offset * self._hoop, x[1]])
        # The root makes a chart that folds over inadmissible.
        self.slope = ufl.sqrt(ufl.diff(offset * self._hoop, offset)) ** 2

    def stretch(self, N: Expr | None, geometry: str) -> Expr:
        """The material's measure per the mesh's: of cells, or of level or upright facets."""
        in_plane = self.slope if N is None else N[0] ** 2 + self.slope * N[1] ** 2
        return in_plane * (self._hoop if geometry == "axisymmetric" else 1)

    def _moved(self, offsets: Any) -> Any:
        return offsets * np.exp(self._slide() * _falloff(offsets, self._radius, self._width))

    def material(self, points: Array) -> Array:
        """Where the material is at rest that these points of the mesh now stand for."""
        moved = np.array(points)
        moved[:, 0] = self._centre + self._moved(points[:, 0] - self._centre)
        return moved

    def in_mesh(self, point: tuple[float, ...]) -> tuple[float, ...]:
        """The inverse of `material`."""
        from scipy.optimize import brentq

        wanted, width = point[0] - self._centre, self._width
        if abs(wanted) >= width * (1 - 1e-12):
            return point
        found = brentq(lambda x: self._moved(x) - wanted, -width, width, xtol=1e-15 * self._radius)
        return (self._centre + found, *point[1:])
