"""This module describes the boundary conditions of any kind of support in terms of nodes."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms import planes
from elastocap.forms.planes import Plane
from elastocap.meshes.cells import Array

type Values = dict[Any, float]
"""Values hold the parameters by name and the supports' unknowns by `FieldName`, in user's units."""

ANGLE = "angle"
"""This is the key of a support's unknown that rotates its nodes about an axis."""


class Prescription(NamedTuple):
    """A Prescription gives a prescribed value as a function of the `parameters`.

    `evaluate(values)` returns one number, or one for each held node. If the support knows its path
    from rest, `along_path(values, share)` returns the value at that fraction of the path.
    `derivative(values, unknown, order)` differentiates by one of the support's unknowns.
    """

    evaluate: Callable[[Values], Any]
    parameters: Collection[str] = ()
    along_path: Callable[[Values, float], Any] | None = None
    derivative: Callable[[Values, FieldName, int], Any] | None = None

    def at_fraction(self, values: Values, share: float) -> Any:
        """Return the value at this `share` of the path from rest, which is straight by default."""
        return self.along_path(values, share) if self.along_path else share * self.evaluate(values)

    def slope(self, values: Values, unknown: FieldName, order: int = 1) -> Any:
        """Return the derivative by an unknown of the support, which is zero by default."""
        return self.derivative(values, unknown, order) if self.derivative else 0.0


ZERO = Prescription(lambda _: 0.0)


class Condition(NamedTuple):
    """At these `nodes`, the displacement along the unit vector `direction` is `value`."""

    nodes: Array
    direction: Array
    value: Prescription = ZERO


class Link(NamedTuple):
    """The facets `image` repeat the facets `source`, and lie `shift` away from them at rest.

    The number `strain` lengthens the shift. The vector `shear` moves the image across the shift,
    per length of the shift at rest.
    """

    name: str
    source: Array
    image: Array
    shift: Array
    strain: Prescription
    shear: Prescription

    def jump(self, value_of: Callable[[Prescription], Any]) -> Array:
        """Return the displacement of the image minus that of the source."""
        across = value_of(self.shear) * np.linalg.norm(self.shift)
        return np.asarray(value_of(self.strain) * self.shift + across)


@dataclass
class NodalSupport:
    """A NodalSupport contains the boundary conditions that one support imposes on this rank.

    A support on edges or points has `nodes` but no `facets`. A plane of symmetry has a `mirror`,
    and a periodic support has a `link`. The conditions may depend on the support's scalar
    `unknowns`. `report(values, forces)` returns the support's outputs, given the forces (x, y, z)
    that it puts on its owned `nodes`.
    """

    name: str
    facets: Array
    nodes: Array
    conditions: list[Condition] = field(default_factory=list)
    mirror: Plane | None = None
    link: Link | None = None
    unknowns: Sequence[FieldName] = ()
    report: Callable[[Values, Array], dict[str, Any]] | None = None


class Images(NamedTuple):
    """An Images tuple lists the `mirrors` across which a region continues into its own images."""

    mirrors: list[Plane]

    @classmethod
    def of(cls, nodes: Nodes, touched: Array, is_face: bool, mirrors: list[Plane]) -> "Images":
        """Return the images of a region that has the nodes `touched`.

        A face that lies in a mirror plane continues only across mirrors perpendicular to that
        plane.
        """
        comm, inside = nodes.mesh.comm, [mirror.contains(nodes.x[touched]) for mirror in mirrors]
        meets = [comm.allreduce(bool(on_mirror.any()), MPI.LOR) for on_mirror in inside]
        lies_in = [
            comm.allreduce(bool(on_mirror.all()), MPI.LAND) and is_face for on_mirror in inside
        ]
        normals = [mirror.normal for mirror, is_in in zip(mirrors, lies_in, strict=True) if is_in]
        met = [mirror for mirror, is_met in zip(mirrors, meets, strict=True) if is_met]
        return cls([mirror for mirror in met if all(map(mirror.runs_along, normals))])

    @property
    def copies(self) -> float:
        """Return how many copies of the region there are, counting the region itself."""
        return planes.copies(self.mirrors)

    def total(self, vector: Array) -> Array:
        """Return the sum of a vector, such as a force or a normal, and its mirror images."""
        along = planes.across([mirror.normal for mirror in self.mirrors])
        return np.asarray(self.copies * along @ vector)
