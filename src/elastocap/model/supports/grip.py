"""This module defines `Grip`, a face that moves rigidly under a given motion or force."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import (
    ZERO,
    Condition,
    Images,
    NodalSupport,
    Prescription,
    Values,
)
from elastocap.discrete.integration.domains import Domain, Moments, moments_of
from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms import planes
from elastocap.forms.declarations import Field, Integral, Space, Unit
from elastocap.forms.site import Site
from elastocap.forms.term import Coefficient, coefficient
from elastocap.meshes.cells import Array
from elastocap.model.supports.base import Restraint, Setting

_CONJUGATE_FORCE = {"ux": "fx", "uy": "fy", "uz": "fz", "angle": "torque"}
_ALLOWED_MOTIONS = {
    "3d": list(_CONJUGATE_FORCE),
    "plane-strain": ["ux", "uy", "angle"],
    "axisymmetric": ["uy"],
}
# A face has no mean normal if the integral of its normal is less than this fraction of its area.
# The curved side of a cylinder is an example.
NORMAL_TOLERANCE = 1e-6


@dataclass
class Grip(Restraint):
    """A Grip makes a face rigid, and translates or turns it.

    Each motion may be prescribed, or driven by its force instead. A motion for which neither is
    given is held at zero. Each value is a number, or a formula in the parameters alone.

    Args:
        ux: The translation along x.
        uy: The translation along y.
        uz: The translation along z.
        angle: The rotation about `axis`, in degrees.
        fx: The force along x, in place of `ux`.
        fy: The force along y, in place of `uy`.
        fz: The force along z, in place of `uz`.
        torque: The torque about `axis`, in place of `angle`.
        axis: The direction of the axis of rotation, which passes through the face's centroid.
            By default it is the face's outward normal, and in plane strain it is z.
        on: The face.
        name: The name under which results list the support.
    """

    case_name = "grip"

    ux: Coefficient | None = coefficient(None)
    uy: Coefficient | None = coefficient(None)
    uz: Coefficient | None = coefficient(None)
    angle: Coefficient | None = coefficient(None)
    _: KW_ONLY
    fx: Coefficient | None = coefficient(None)
    fy: Coefficient | None = coefficient(None)
    fz: Coefficient | None = coefficient(None)
    torque: Coefficient | None = coefficient(None)
    axis: Sequence[float] | None = None

    def __post_init__(self) -> None:
        for motion, force in _CONJUGATE_FORCE.items():
            if getattr(self, motion) is not None and getattr(self, force) is not None:
                raise InputError(f"a grip is driven by either {motion} or {force}")
        if self.axis is not None and not any(checks.numbers("axis", self.axis, [3])):
            raise InputError("axis must not be zero")
        super().__post_init__()

    def fields(self) -> dict[str, Field]:
        """Return a scalar unknown for each motion whose force is given. An angle is in radians."""
        driven = [
            key for key, force in _CONJUGATE_FORCE.items() if getattr(self, force) is not None
        ]
        return {
            key: Field(Space.SCALAR, Unit.ONE if key == "angle" else Unit.LENGTH) for key in driven
        }

    def energy(self, site: Site) -> list[Integral]:
        """Return the potential of the given forces, spread evenly over the face and its images."""
        work = sum(site.c[_CONJUGATE_FORCE[key]] * motion for key, motion in site.fields.items())
        whole_area = site.patch.constant(site.patch.area * site.patch.images)
        return [Integral(-site.load_factor * work / whole_area)]

    def hold(self, name: str, setting: Setting) -> NodalSupport:
        """Return the conditions that move all nodes of the face as one rigid body."""
        nodes, mesh = setting.nodes, setting.nodes.mesh
        touched = nodes.touching(facets := mesh.select(self.on, "facets"))
        given = {key: self.uniform(name, key, setting) for key in self.coefficients()}
        for key in self.fields().keys() - _ALLOWED_MOTIONS[nodes.geometry]:
            raise _geometry_error(name, _CONJUGATE_FORCE[key], nodes.geometry)
        images = Images.of(nodes, touched, True, setting.mirrors)
        moments = moments_of(Domain(mesh, "facets", facets, nodes.degree, nodes.geometry))
        centroid = planes.foot(moments.position / moments.area, images.mirrors)
        axis = self._axis(name, nodes.geometry, images, moments)
        piece = _RigidFace(name, nodes, touched, centroid, axis, given, images)
        # A grip that turns moves its points unequally, which is marked as a dependence on "x".
        parameters = {parameter for value in given.values() for parameter in value.parameters}
        parameters |= {"x"} if self._turns else set()
        conditions = []
        for index in range(mesh.dim):
            along_path, derivative = (
                partial(method, index) for method in (piece.motion, piece.derivative)
            )
            value = Prescription(partial(along_path, share=1.0), parameters, along_path, derivative)
            conditions.append(Condition(touched, np.eye(3)[index], value))
        unknowns = [(name, key) for key in self.fields()]
        return NodalSupport(
            name, facets, touched, conditions, unknowns=unknowns, report=piece.report
        )

    @property
    def _turns(self) -> bool:
        """Return whether an angle or a torque is given."""
        return self.angle is not None or self.torque is not None

    def _axis(self, name: str, geometry: str, images: Images, moments: Moments) -> Array:
        """Return the unit vector along the axis of rotation."""
        normal = images.total(moments.normal) / images.copies if geometry == "3d" else np.eye(3)[2]
        if geometry == "3d" and np.linalg.norm(normal) < NORMAL_TOLERANCE * moments.area:
            if self._turns and self.axis is None:
                raise InputError(f"the face of {name} has no one normal to turn about: give `axis`")
            normal = np.eye(3)[2]
        axis = normal if self.axis is None else np.array(self.axis, dtype=float)
        if geometry == "plane-strain" and axis[:2].any():
            raise InputError(f"in plane strain {name} can turn only about z: a twist needs 3D")
        return np.asarray(axis / np.linalg.norm(axis))


def _geometry_error(name: str, key: str, geometry: str) -> InputError:
    """Return the error for a motion or force `key` that a grip cannot have in this `geometry`."""
    possible = ", ".join(
        f"{motion} or {_CONJUGATE_FORCE[motion]}" for motion in _ALLOWED_MOTIONS[geometry]
    )
    return InputError(f"{name}.{key}: in the {geometry} geometry a grip takes only {possible}")


class _RigidFace:
    """This class computes the rigid motion of a grip's nodes, and the forces on them.

    `touched` are the nodes, and `given` has the grip's coefficients by key.
    """

    def __init__(
        self,
        name: str,
        nodes: Nodes,
        touched: Array,
        centroid: Array,
        axis: Array,
        given: dict[str, Prescription],
        images: Images,
    ) -> None:
        self._name, self._nodes, self._axis = name, nodes, axis
        self._given, self._images, self._is_owned = given, images, touched < nodes.owned
        self._tangential = np.cross(axis, nodes.x[touched] - centroid)
        self._inward = np.cross(axis, self._tangential)

    def _amount(self, key: str, values: Values, share: float = 1.0) -> float:
        """Return the translation `key`, or the angle in radians.

        A prescribed motion is scaled by `share`. A motion that a force drives is read from
        `values`.
        """
        if _CONJUGATE_FORCE[key] in self._given:
            return values.get((self._name, key), 0.0)
        amount = share * self._given.get(key, ZERO).evaluate(values)
        if amount and key not in _ALLOWED_MOTIONS[self._nodes.geometry]:
            raise _geometry_error(self._name, key, self._nodes.geometry)
        return math.radians(amount) if key == "angle" else float(amount)

    def motion(self, index: int, values: Values, share: float) -> Array:
        """Return the nodes' displacement along the coordinate `index`, by Rodrigues' formula."""
        *shift, angle = (self._amount(key, values, share) for key in _CONJUGATE_FORCE)
        turned = math.sin(angle) * self._tangential + 2 * math.sin(angle / 2) ** 2 * self._inward
        return np.asarray(shift[index] + turned[:, index])

    def _angle_derivative(self, values: Values, order: int) -> Array:
        """Return the displacement's derivative of this `order` with respect to the angle."""
        phase = self._amount("angle", values) + order * math.pi / 2
        return np.asarray(math.sin(phase) * self._tangential - math.cos(phase) * self._inward)

    def derivative(
        self, index: int, values: Values, unknown: FieldName, order: int
    ) -> Array | float:
        """Return a derivative of the displacement along `index` with respect to `unknown`."""
        if unknown == (self._name, "angle"):
            return self._angle_derivative(values, order)[:, index]
        return float(order == 1 and unknown == (self._name, f"u{'xyz'[index]}"))

    def report(self, values: Values, forces: Array) -> dict[str, float]:
        """Return the grip's motions, forces and torque, from the nodal `forces` on its face."""
        comm, images, geometry = self._nodes.mesh.comm, self._images, self._nodes.geometry
        force = images.total(comm.allreduce(forces.sum(axis=0)))
        torque = images.copies * comm.allreduce(
            (self._angle_derivative(values, 1)[self._is_owned] * forces).sum()
        )
        # A mirror image turns the other way and cancels the torque, unless the mirror plane is
        # perpendicular to the axis.
        across_axis = planes.across([self._axis])
        if any(
            np.linalg.norm(across_axis @ mirror.normal) > planes.SAME_DIRECTION
            for mirror in images.mirrors
        ):
            torque = 0.0
        report = {key: self._amount(key, values) for key in _CONJUGATE_FORCE}
        report["angle"] = math.degrees(report["angle"])
        for (motion, key), value in zip(_CONJUGATE_FORCE.items(), [*force, torque], strict=True):
            report[key] = value if motion in _ALLOWED_MOTIONS[geometry] else 0.0
        return {key: float(value) + 0.0 for key, value in report.items()}
