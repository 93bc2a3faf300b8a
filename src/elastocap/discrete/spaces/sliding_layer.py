"""This module moves the mesh through a flat layer, so that a contact line stays on a node.

The vertex at x stands for the material point at X = x exp(σ b), both measured from the centre of
the contact. The exponent b has a value for each vertex and axis. Along the surface it is 1 at the
line, and 0 at the side of the layer. The unknown σ minimises the same energy as the displacements
do. Cells stay straight, so a uniform stretch is exact for any σ, and puts no force on the line.
"""

from collections.abc import Sequence
from typing import NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastocap.discrete.integration.constants import constant
from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.spaces.material_map import MaterialMap, MotionValues
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.discrete.spaces.probes import Probe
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


class SlidingLayer(MaterialMap):
    """A SlidingLayer maps the mesh of a flat layer to its material, as one contact `line` moves.

    Its one unknown is called `name`, and is σ times the line's radius in the mesh. The line's one
    coordinate is its radius in the material.
    """

    def __init__(
        self, nodes: Nodes, line: ContactLine, scalars: Scalars, name: FieldName, falloff: Falloff
    ) -> None:
        super().__init__(nodes)
        self.line, self.name, self._radius = line, name, abs(line.x - line.centre)
        self.unknowns = {name: self._radius}
        self._scalars, (self._offsets, self._exponents) = scalars, falloff
        mesh, count = nodes.mesh, falloff.offsets.shape[1]
        self._shifts = self._offsets - (mesh.cell_nodes()[:, :count, :2] - (line.centre, line.y))
        reference = cells.lagrange(mesh.shape, nodes.degree).points
        self._weights = cells.linear_weights(mesh.shape, reference).round(14)
        by_corner = np.broadcast_to(np.eye(count), (len(self._offsets), count, count))
        hat_functions = self._function(1, (count,), by_corner)
        shifts, offsets, powers = (
            self._function(0, (count, 2), values) for values in (self._shifts, *falloff)
        )
        sigma = constant(mesh.dolfinx, nodes.length / self._radius) * scalars.values[name]

        def move(*index: int) -> Expr:
            return shifts[index] + offsets[index] * (ufl.exp(sigma * powers[index]) - 1)

        moves = [[move(corner, axis) for corner in range(count)] for axis in range(2)]
        self._x = ufl.SpatialCoordinate(mesh.dolfinx)
        self.position = self._x + ufl.as_matrix(moves) * hat_functions
        self.slope: Expr = ufl.Identity(2) + ufl.as_matrix(moves) * ufl.grad(hat_functions)
        self.surface_stretch = self.slope[0, 0]

    def _function(self, degree: int, shape: tuple[int, ...], by_cell: Array) -> Expr:
        """Return a discontinuous function with these values by (cell, node, components...)."""
        mesh, variant = self._nodes.mesh, basix.LagrangeVariant.equispaced
        element = basix.ufl.element("DG", mesh.shape, degree, variant, shape=shape)
        function = dolfinx.fem.Function(space := dolfinx.fem.functionspace(mesh.dolfinx, element))
        by_dof = function.x.array.reshape(-1, space.dofmap.bs)
        by_dof[space.dofmap.list] = by_cell.reshape(*space.dofmap.list.shape, -1)
        return function

    def measure_ratio(self, kind: str, N: Expr | None) -> Expr:
        """Return the ratio of the measures. Facets must be horizontal or vertical."""
        if kind == "points":
            return 1
        if N is None:
            # The root gives NaN where the mesh folds over, which makes that state inadmissible.
            in_plane = ufl.sqrt(ufl.det(self.slope)) ** 2
        else:
            in_plane = self.slope[1, 1] * N[0] ** 2 + self.slope[0, 0] * N[1] ** 2
        is_revolved = self._nodes.geometry == "axisymmetric"
        return in_plane * (self.position[0] / self._x[0] if is_revolved else 1)

    def _sigma(self, values: MotionValues | None) -> float:
        """Return σ for these values of the unknown, or for the loaded state if there are none."""
        if values is not None:
            return values.get(self.name, 0.0) / self._radius
        slide = self._scalars.stored()[self._scalars.index(self.name)] * self._nodes.length
        return float(slide / self._radius)

    def node_positions(self, values: MotionValues | None = None) -> Array:
        moves = np.zeros(self._nodes.x.shape)
        by_corner = self._shifts + self._offsets * np.expm1(self._sigma(values) * self._exponents)
        moves[self._nodes.of_cell, :2] = self._weights @ by_corner
        return np.asarray(self._nodes.x + moves)

    def probe(self, point: tuple[float, ...]) -> Probe:
        return Probe(self._nodes, point, self.node_positions())

    def line_coordinates(self, values: MotionValues | None = None) -> Sequence[float]:
        return (float(self._radius * np.exp(self._sigma(values))),)

    def values_for(self, line_coordinates: Sequence[float]) -> MotionValues:
        (radius,) = line_coordinates or (self._radius,)
        return {self.name: float(self._radius * np.log(radius / self._radius))}
