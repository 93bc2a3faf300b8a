"""This module defines `Symmetry` and `Roller`, which let a flat face slide in its plane."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import Condition, NodalSupport
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms.planes import Plane
from elastocap.meshes.cells import Array
from elastocap.model.supports.base import Restraint, Setting

# An inclined normal keeps this many digits. The rest is rounding, which varies with the ranks.
NORMAL_DIGITS = 13


def _plane_through(nodes: Nodes, touched: Array) -> Plane | None:
    """Return the plane in which the nodes `touched` lie, or None if they lie in none.

    A plane that is normal to no coordinate axis is fitted by least squares.
    """
    mesh, comm = nodes.mesh, nodes.mesh.comm
    low, high = nodes.extent(touched)
    for axis in np.flatnonzero((high - low)[: mesh.dim] <= mesh.tolerance):
        position = float(low[axis]) if abs(low[axis]) > mesh.tolerance else 0.0
        return Plane(np.eye(3)[axis], position, mesh.tolerance)
    points = nodes.x[touched[touched < nodes.owned]]
    centre = comm.allreduce(points.sum(axis=0)) / mesh.count(points)
    offsets = (points - centre)[:, : mesh.dim]
    normal = comm.bcast(np.linalg.eigh(comm.allreduce(offsets.T @ offsets)).eigenvectors[:, 0])
    normal = np.append(normal, 0)[:3].round(NORMAL_DIGITS) + 0.0
    offset = float(normal @ centre)
    plane = Plane(normal, offset if abs(offset) > mesh.slack else 0.0, 2 * mesh.slack)
    return plane if comm.allreduce(bool(plane.contains(points).all()), MPI.LAND) else None


def _facing_out(plane: Plane, nodes: Nodes) -> Plane | None:
    """Return `plane` with its normal away from the body, or None if it cuts through the body."""
    for sign in (1, -1):
        is_behind = bool((sign * plane.distance(nodes.x) <= plane.tolerance).all())
        if nodes.mesh.comm.allreduce(is_behind, MPI.LAND):
            return plane._replace(
                normal=sign * plane.normal + 0.0, offset=sign * plane.offset + 0.0
            )
    return None


def _stay_in_plane(touched: Array, plane: Plane) -> Condition:
    """Return the condition that the nodes `touched` do not move along the normal of `plane`."""
    return Condition(touched, plane.normal if plane.axis is None else np.abs(plane.normal))


@dataclass
class Symmetry(Restraint):
    """A Symmetry support is a mirror plane of the body, in any direction.

    The plane carries no surface energy and no load. In an axisymmetric model it must be normal to
    y.

    Args:
        on: The face, which must be one plane that bounds the mesh.
        name: The name under which results list the support.
    """

    case_name = "symmetry"

    def mirror(self, name: str, nodes: Nodes) -> Plane:
        """Return the symmetry plane, with its normal pointing out of the body."""
        plane = _plane_through(nodes, nodes.touching(nodes.mesh.select(self.on, "facets")))
        plane = plane and _facing_out(plane, nodes)
        is_revolved = nodes.geometry == "axisymmetric"
        if plane is None or (is_revolved and plane.axis != 1):
            raise InputError(
                f"the symmetry region of {name} must be one plane that bounds the mesh"
                f"{' and is normal to y' * is_revolved}; give each plane its own"
            )
        return plane

    def hold(self, name: str, setting: Setting) -> NodalSupport:
        """Return the condition that the face stays in its plane."""
        nodes, plane = setting.nodes, self.mirror(name, setting.nodes)
        touched = nodes.touching(facets := nodes.mesh.select(self.on, "facets"))
        return NodalSupport(name, facets, touched, [_stay_in_plane(touched, plane)], mirror=plane)


@dataclass
class Roller(Restraint):
    """A Roller lets a flat face slide in its plane without friction.

    Args:
        on: The face, or a list of faces that may lie in different planes.
        name: The name under which results list the support.
    """

    case_name = "roller"

    def hold(self, name: str, setting: Setting) -> NodalSupport:
        """Return one condition for each face, which keeps that face in its plane."""
        nodes, conditions = setting.nodes, []
        parts: Any = self.on if isinstance(self.on, list | tuple) else [self.on]
        for part in parts:
            touched = nodes.touching(nodes.mesh.select(part, "facets"))
            if (plane := _plane_through(nodes, touched)) is None:
                raise InputError(
                    f"{name} slides in a plane, but the region {part!r} is not one plane: list "
                    "each plane by itself"
                )
            conditions.append(_stay_in_plane(touched, plane))
        facets = nodes.mesh.select(self.on, "facets")
        return NodalSupport(name, facets, nodes.touching(facets), conditions)
