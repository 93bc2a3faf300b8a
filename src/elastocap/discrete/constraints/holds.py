"""What a support asks of the nodes, whatever kind it is."""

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
"""The parameters by name, and the supports' own unknowns by `FieldName`, in the user's units."""

ANGLE = "angle"
"""The key of a support's own unknown that turns its nodes about an axis."""


class Prescription(NamedTuple):
    """One number, or one for each held node, and the parameters that it depends on.

    `on_way(values, share)` gives it after a share of the way from rest, if it knows that way.
    `derivative(values, unknown, order)` is by one of its support's own unknowns.
    """

    evaluate: Callable[[Values], Any]
    parameters: Collection[str] = ()
    on_way: Callable[[Values, float], Any] | None = None
    derivative: Callable[[Values, FieldName, int], Any] | None = None

    def partly(self, values: Values, share: float) -> Any:
        return self.on_way(values, share) if self.on_way else share * self.evaluate(values)

    def slope(self, values: Values, unknown: FieldName, order: int = 1) -> Any:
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
class Hold:
    """One support on this rank. On edges and points it has `nodes` but no `facets`.

    Its conditions may depend on `unknowns` of its own. `report(values, forces)` gets the forces
    (x, y, z) that it puts on its owned `nodes`.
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
    """The `mirrors` across which a region goes on into its own images."""

    mirrors: list[Plane]

    @classmethod
    def of(cls, nodes: Nodes, touched: Array, is_face: bool, mirrors: list[Plane]) -> "Images":
        """For a region with the nodes `touched`. A face in a mirror goes on only straight ahead."""
        comm, inside = nodes.mesh.comm, [mirror.contains(nodes.x[touched]) for mirror in mirrors]
        meets = [comm.allreduce(bool(own.any()), MPI.LOR) for own in inside]
        lies_in = [comm.allreduce(bool(own.all()), MPI.LAND) and is_face for own in inside]
        normals = [mirror.normal for mirror, is_in in zip(mirrors, lies_in, strict=True) if is_in]
        met = [mirror for mirror, does in zip(mirrors, meets, strict=True) if does]
        return cls([mirror for mirror in met if all(map(mirror.runs_along, normals))])

    @property
    def copies(self) -> float:
        return planes.copies(self.mirrors)

    def total(self, vector: Array) -> Array:
        """The sum of a force or a normal and its images."""
        along = planes.across([mirror.normal for mirror in self.mirrors])
        return np.asarray(self.copies * along @ vector)
