"""This module defines the map from the mesh to the material at rest.

A point x of the mesh stands for the material point X(x). On a fixed mesh the two are the same. If
terms declare fields with `Role.MESH_MOTION`, X depends on these unknowns, and the mesh moves
through the material so that each contact line stays on its nodes.
"""

from collections.abc import Mapping, Sequence

import ufl

from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.discrete.spaces.probes import Probe
from elastocap.forms.kinematics import Expr
from elastocap.meshes.cells import Array

type MotionValues = Mapping[FieldName, float]
"""These are values of the unknowns that move the mesh, in the user's units. Absent ones are 0."""


class MaterialMap:
    """A MaterialMap takes the mesh to the material at rest. This base class is the identity.

    Attributes:
        position: The material point X, in UFL.
        slope: The gradient ∂X/∂x in UFL. None stands for the identity, as in `forms.kinematics`.
        surface_stretch: The material's length per length of the mesh, along the surface on which
            contact lines move.
        unknowns: The scalar unknowns that move the mesh. Each name maps to the change of that
            unknown which distorts the mesh by a strain of about one.
    """

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        self.position: Expr = ufl.SpatialCoordinate(nodes.mesh.dolfinx)
        self.slope: Expr | None = None
        self.surface_stretch: Expr = 1
        self.unknowns: Mapping[FieldName, float] = {}
        self._probes: dict[tuple[float, ...], Probe] = {}

    def measure_ratio(self, kind: str, N: Expr | None) -> Expr:
        """Return the ratio of the material's measure to the mesh's, in UFL.

        It is for entities of this `kind`, and `N` is their normal in the mesh if they are facets.
        """
        return 1

    def node_positions(self, values: MotionValues | None = None) -> Array:
        """Return by node the position at rest of the material point that the node stands for.

        The unknowns have these `values`, or by default those of the loaded state.
        """
        return self._nodes.x

    def probe(self, point: tuple[float, ...]) -> Probe:
        """Return a probe at this material point, which is valid for the loaded state."""
        if point not in self._probes:
            self._probes[point] = Probe(self._nodes, point)
        return self._probes[point]

    def line_coordinates(self, values: MotionValues | None = None) -> Sequence[float]:
        """Return the coordinates in the material of the contact lines that the mesh follows.

        They do not depend on the mesh, so they carry the lines from one mesh to another. The
        unknowns have these `values`, or by default those of the loaded state.
        """
        return ()

    def values_for(self, line_coordinates: Sequence[float]) -> MotionValues:
        """Return the values of all unknowns that put the contact lines at these coordinates.

        Without any coordinates, the lines stay where the mesh has them.
        """
        return {}
