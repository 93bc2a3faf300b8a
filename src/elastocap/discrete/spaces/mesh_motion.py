"""A mesh that slides through the material of a flat layer, so that a contact line stays on a node.

The vertex at x stands for the material at X = x exp(σ b), both measured from the centre of the
contact, with an exponent b for each axis. The line has b = 1 along the surface. The unknown σ
minimises the energy as the displacements do. Cells stay straight, so a uniform stretch is exact
for any σ, and puts no force on the line.
"""

from typing import NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastocap.discrete.integration.constants import constant
from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.discrete.spaces.scalars import Scalars
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import ContactLine
from elastocap.meshes import cells
from elastocap.meshes.cells import Array


class Falloff(NamedTuple):
    """By (cell, corner, axis): the material's `offsets` from the centre at σ = 0, and b."""

    offsets: Array
    exponents: Array


class MeshMotion:
    """The scalar `name` is σ times the line's `radius` in the mesh."""

    def __init__(
        self, nodes: Nodes, line: ContactLine, scalars: Scalars, name: FieldName, falloff: Falloff
    ) -> None:
        self.line, self.name, self.radius = line, name, abs(line.x - line.centre)
        self._nodes, self._scalars, (self._offsets, self._exponents) = nodes, scalars, falloff
        mesh, count = nodes.mesh, falloff.offsets.shape[1]
        self._shifts = self._offsets - (mesh.cell_nodes()[:, :count, :2] - (line.centre, line.y))
        reference = cells.lagrange(mesh.shape, nodes.degree).points
        self._weights = cells.linear_weights(mesh.shape, reference).round(14)
        by_corner = np.broadcast_to(np.eye(count), (len(self._offsets), count, count))
        hats = self._function(1, (count,), by_corner)
        shifts, offsets, powers = (
            self._function(0, (count, 2), own) for own in (self._shifts, *falloff)
        )
        sigma = constant(mesh.dolfinx, nodes.length / self.radius) * scalars.values[name]

        def move(*index: int) -> Expr:
            return shifts[index] + offsets[index] * (ufl.exp(sigma * powers[index]) - 1)

        moves = [[move(corner, axis) for corner in range(count)] for axis in range(2)]
        self._x = ufl.SpatialCoordinate(mesh.dolfinx)
        self.position = self._x + ufl.as_matrix(moves) * hats
        self.slope = ufl.Identity(2) + ufl.as_matrix(moves) * ufl.grad(hats)

    def _function(self, degree: int, shape: tuple[int, ...], by_cell: Array) -> Expr:
        mesh, variant = self._nodes.mesh, basix.LagrangeVariant.equispaced
        element = basix.ufl.element("DG", mesh.shape, degree, variant, shape=shape)
        function = dolfinx.fem.Function(space := dolfinx.fem.functionspace(mesh.dolfinx, element))
        by_dof = function.x.array.reshape(-1, space.dofmap.bs)
        by_dof[space.dofmap.list] = by_cell.reshape(*space.dofmap.list.shape, -1)
        return function

    def stretch(self, N: Expr | None, geometry: str) -> Expr:
        """The material's measure per the mesh's: of cells, or of level or upright facets."""
        if N is None:
            # The root makes a chart that folds over inadmissible.
            in_plane = ufl.sqrt(ufl.det(self.slope)) ** 2
        else:
            in_plane = self.slope[1, 1] * N[0] ** 2 + self.slope[0, 0] * N[1] ** 2
        return in_plane * (self.position[0] / self._x[0] if geometry == "axisymmetric" else 1)

    def slide(self) -> float:
        """The scalar's loaded value."""
        return float(self._scalars.stored()[self._scalars.index(self.name)] * self._nodes.length)

    def slide_to(self, line_radius: float) -> float:
        return float(self.radius * np.log(line_radius / self.radius))

    def line_radius(self) -> float:
        """In the material at rest."""
        return float(self.radius * np.exp(self.slide() / self.radius))

    def material(self, slide: float | None = None) -> Array:
        """By node, where the material that it stands for is at rest; by default as loaded."""
        sigma = (self.slide() if slide is None else slide) / self.radius
        moves = np.zeros(self._nodes.x.shape)
        by_corner = self._shifts + self._offsets * np.expm1(sigma * self._exponents)
        moves[self._nodes.of_cell, :2] = self._weights @ by_corner
        return np.asarray(self._nodes.x + moves)
