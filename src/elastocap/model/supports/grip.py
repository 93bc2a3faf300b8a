"""A face that moves as one rigid piece, under a given motion or a given force."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.holds import ZERO, Condition, Hold, Images, Prescription, Values
from elastocap.discrete.integration import Domain, Moments, moments_of
from elastocap.discrete.nodes import Nodes
from elastocap.discrete.potential import FieldName
from elastocap.forms import planes
from elastocap.forms.declarations import Field, Integral, Space, Unit
from elastocap.forms.site import Site
from elastocap.forms.term import Coefficient, coefficient
from elastocap.meshes.cells import Array
from elastocap.model.supports.base import Restraint, Setting

_FORCE_ON = {"ux": "fx", "uy": "fy", "uz": "fz", "angle": "torque"}
_POSSIBLE = {"3d": list(_FORCE_ON), "plane-strain": ["ux", "uy", "angle"], "axisymmetric": ["uy"]}
# Of its area: a face whose normals add up to less, such as a mantle, has no normal of its own.
NO_NORMAL = 1e-6


@dataclass
class Grip(Restraint):
    """The face `on` is rigid. It moves by `ux`, `uy` and `uz`, and turns by `angle` degrees.

    `fx`, `fy`, `fz` and `torque` can stand in their place, and what is not given is held at zero.
    It turns about `axis` through its centroid: by default its outward normal, in plane strain z.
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
        for motion, force in _FORCE_ON.items():
            if getattr(self, motion) is not None and getattr(self, force) is not None:
                raise InputError(f"a grip is driven by either {motion} or {force}")
        if self.axis is not None and not any(checks.numbers("axis", self.axis, [3])):
            raise InputError("axis must not be zero")
        super().__post_init__()

    def fields(self) -> dict[str, Field]:
        """The motions whose forces are given. The angle is in radians."""
        driven = [key for key, force in _FORCE_ON.items() if getattr(self, force) is not None]
        return {
            key: Field(Space.SCALAR, Unit.ONE if key == "angle" else Unit.LENGTH) for key in driven
        }

    def energy(self, site: Site) -> list[Integral]:
        work = sum(site.c[_FORCE_ON[key]] * motion for key, motion in site.fields.items())
        whole_area = site.patch.constant(site.patch.area * site.patch.images)
        return [Integral(-site.load_factor * work / whole_area)]

    def hold(self, name: str, setting: Setting) -> Hold:
        nodes, mesh = setting.nodes, setting.nodes.mesh
        touched = nodes.touching(facets := mesh.select(self.on, "facets"))
        given = {key: self.uniform(name, key, setting) for key in self.coefficients()}
        for key in self.fields().keys() - _POSSIBLE[nodes.geometry]:
            raise _impossible(name, _FORCE_ON[key], nodes.geometry)
        images = Images.of(nodes, touched, True, setting.mirrors)
        moments = moments_of(Domain(mesh, "facets", facets, nodes.degree, nodes.geometry))
        centroid = planes.foot(moments.position / moments.area, images.mirrors)
        axis = self._axis(name, nodes.geometry, images, moments)
        piece = _RigidPiece(name, nodes, touched, centroid, axis, given, images)
        # "x" says that a grip that turns moves its points unequally.
        parameters = {own for value in given.values() for own in value.parameters}
        parameters |= {"x"} if self._turns else set()
        conditions = []
        for index in range(mesh.dim):
            on_way, derivative = (partial(own, index) for own in (piece.motion, piece.derivative))
            value = Prescription(partial(on_way, share=1.0), parameters, on_way, derivative)
            conditions.append(Condition(touched, np.eye(3)[index], value))
        unknowns = [(name, key) for key in self.fields()]
        return Hold(name, facets, touched, conditions, unknowns=unknowns, report=piece.report)

    @property
    def _turns(self) -> bool:
        return self.angle is not None or self.torque is not None

    def _axis(self, name: str, geometry: str, images: Images, moments: Moments) -> Array:
        normal = images.total(moments.normal) / images.copies if geometry == "3d" else np.eye(3)[2]
        if geometry == "3d" and np.linalg.norm(normal) < NO_NORMAL * moments.area:
            if self._turns and self.axis is None:
                raise InputError(f"the face of {name} has no one normal to turn about: give `axis`")
            normal = np.eye(3)[2]
        axis = normal if self.axis is None else np.array(self.axis, dtype=float)
        if geometry == "plane-strain" and axis[:2].any():
            raise InputError(f"in plane strain {name} can turn only about z: a twist needs 3D")
        return np.asarray(axis / np.linalg.norm(axis))


def _impossible(name: str, key: str, geometry: str) -> InputError:
    possible = ", ".join(f"{own} or {_FORCE_ON[own]}" for own in _POSSIBLE[geometry])
    return InputError(f"{name}.{key}: in the {geometry} geometry a grip takes only {possible}")


class _RigidPiece:
    """The nodes `touched` of a grip whose coefficients are `given`."""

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
        self._given, self._images, self._is_own = given, images, touched < nodes.owned
        self._tangential = np.cross(axis, nodes.x[touched] - centroid)
        self._inward = np.cross(axis, self._tangential)

    def _amount(self, key: str, values: Values, share: float = 1.0) -> float:
        """A shift, or the angle in radians."""
        if _FORCE_ON[key] in self._given:
            return values.get((self._name, key), 0.0)
        amount = share * self._given.get(key, ZERO).evaluate(values)
        if amount and key not in _POSSIBLE[self._nodes.geometry]:
            raise _impossible(self._name, key, self._nodes.geometry)
        return math.radians(amount) if key == "angle" else float(amount)

    def motion(self, index: int, values: Values, share: float) -> Array:
        """The displacement along the coordinate `index`, by Rodrigues' formula."""
        *shift, angle = (self._amount(key, values, share) for key in _FORCE_ON)
        turned = math.sin(angle) * self._tangential + 2 * math.sin(angle / 2) ** 2 * self._inward
        return np.asarray(shift[index] + turned[:, index])

    def _turning(self, values: Values, order: int) -> Array:
        """The derivative of the displacement by the angle."""
        phase = self._amount("angle", values) + order * math.pi / 2
        return np.asarray(math.sin(phase) * self._tangential - math.cos(phase) * self._inward)

    def derivative(
        self, index: int, values: Values, unknown: FieldName, order: int
    ) -> Array | float:
        if unknown == (self._name, "angle"):
            return self._turning(values, order)[:, index]
        return float(order == 1 and unknown == (self._name, f"u{'xyz'[index]}"))

    def report(self, values: Values, forces: Array) -> dict[str, float]:
        comm, images, geometry = self._nodes.mesh.comm, self._images, self._nodes.geometry
        force = images.total(comm.allreduce(forces.sum(axis=0)))
        torque = images.copies * comm.allreduce(
            (self._turning(values, 1)[self._is_own] * forces).sum()
        )
        # An image turns the other way, unless it lies across the axis.
        across_axis = planes.across([self._axis])
        if any(
            np.linalg.norm(across_axis @ own.normal) > planes.SAME_DIRECTION
            for own in images.mirrors
        ):
            torque = 0.0
        report = {key: self._amount(key, values) for key in _FORCE_ON}
        report["angle"] = math.degrees(report["angle"])
        for (motion, key), value in zip(_FORCE_ON.items(), [*force, torque], strict=True):
            report[key] = value if motion in _POSSIBLE[geometry] else 0.0
        return {key: float(value) + 0.0 for key, value in report.items()}
