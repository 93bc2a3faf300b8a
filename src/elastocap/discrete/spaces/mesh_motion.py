"""This module moves the mesh through a flat layer, so that a contact line stays on a node.

The vertex at x stands for the material point at X = x exp(σ b), both measured from the centre of
the contact. The exponent b has a value for each vertex and axis. Along the surface it is 1 at the
line, and 0 at the side of the layer. The unknown σ minimises the same energy as the displacements
do. Cells stay straight, so a uniform stretch is exact for any σ, and puts no force on the line.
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
    """A Falloff describes how the motion of the mesh decays away from the contact line.

    `offsets` are the material points' positions from the centre at σ = 0, and `exponents` are b.
    Both are by (cell, corner, axis).
    """

    offsets: Array
    exponents: Array


class MeshMotion:
    """A MeshMotion maps the mesh to the material at rest, as a function of one scalar unknown.

    That unknown is called `name`, and is σ times the line's `radius` in the mesh. In forms,
    `position` is the material point X, and `slope` is its gradient ∂X/∂x.
    """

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
        hat_functions = self._function(1, (count,), by_corner)
        shifts, offsets, powers = (
            self._function(0, (count, 2), values) for values in (self._shifts, *falloff)
        )
        sigma = constant(mesh.dolfinx, nodes.length / self.radius) * scalars.values[name]

        def move(*index: int) -> Expr:
            return shifts[index] + offsets[index] * (ufl.exp(sigma * powers[index]) - 1)

        moves = [[move(corner, axis) for corner in range(count)] for axis in range(2)]
        self._x = ufl.SpatialCoordinate(mesh.dolfinx)
        self.position = self._x + ufl.as_matrix(moves) * hat_functions
        self.slope = ufl.Identity(2) + ufl.as_matrix(moves) * ufl.grad(hat_functions)

    def _function(self, degree: int, shape: tuple[int, ...], by_cell: Array) -> Expr:
        """Return a discontinuous function with these values by (cell, node, components...)."""
        mesh, variant = self._nodes.mesh, basix.LagrangeVariant.equispaced
        element = basix.ufl.element("DG", mesh.shape, degree, variant, shape=shape)
        function = dolfinx.fem.Function(space := dolfinx.fem.functionspace(mesh.dolfinx, element))
        by_dof = function.x.array.reshape(-1, space.dofmap.bs)
        by_dof[space.dofmap.list] = by_cell.reshape(*space.dofmap.list.shape, -1)
        return function

    def stretch(self, N: Expr | None, geometry: str) -> Expr:
        """Return the ratio of the material's measure to the mesh's, in UFL.

        It is for cells if the normal `N` is None, and otherwise for horizontal or vertical facets.
        """
        if N is None:
            # The root gives NaN where the mesh folds over, which makes that state inadmissible.
            in_plane = ufl.sqrt(ufl.det(self.slope)) ** 2
        else:
            in_plane = self.slope[1, 1] * N[0] ** 2 + self.slope[0, 0] * N[1] ** 2
        return in_plane * (self.position[0] / self._x[0] if geometry == "axisymmetric" else 1)

    def slide(self) -> float:
        """Return the loaded value of the scalar unknown, in the user's units."""
        return float(self._scalars.stored()[self._scalars.index(self.name)] * self._nodes.length)

    def slide_to(self, line_radius: float) -> float:
        """Return the value of the scalar unknown that puts the contact line at this radius."""
        return float(self.radius * np.log(line_radius / self.radius))

    def line_radius(self) -> float:
        """Return the radius of the loaded contact line, in the material at rest."""
        return float(self.radius * np.exp(self.slide() / self.radius))

    def material_positions(self, slide: float | None = None) -> Array:
        """Return by node the position at rest of the material point that the node stands for.

        `slide` is the value of the scalar unknown, which is the loaded one by default.
        """
        sigma = (self.slide() if slide is None else slide) / self.radius
        moves = np.zeros(self._nodes.x.shape)
        by_corner = self._shifts + self._offsets * np.expm1(sigma * self._exponents)
        moves[self._nodes.of_cell, :2] = self._weights @ by_corner
        return np.asarray(self._nodes.x + moves)
