"""This module defines `Periodic`, which makes one face of the body repeat another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import Images, Link, NodalSupport, Prescription, Values
from elastocap.forms import planes
from elastocap.forms.term import Coefficient, coefficient
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.model.supports.base import Repeat, Restraint, Setting


@dataclass
class Periodic(Restraint):
    """A Periodic support with `on=[a, b]` makes face b a shifted copy of face a.

    The faces carry no surface energy and no load. The support reports the `force` on b along the
    shift, and the `shear_force` across it.

    Args:
        stretch: The factor by which the shift from a to b is lengthened.
        shear: The displacement of b across the shift, as a multiple of the shift's reference
            length. It is a number in plane strain, and a vector in 3D.
        on: The two faces a and b.
        name: The name under which results list the support.
    """

    case_name = "periodic"

    stretch: Coefficient = coefficient(1.0, above=0)
    shear: Coefficient | Sequence[Coefficient] = coefficient(0.0, by_axis=True)

    def __post_init__(self) -> None:
        if not isinstance(self.on, list | tuple) or len(self.on) != 2:
            raise InputError(f"a periodic support needs two faces, as on = [a, b], not {self.on!r}")
        super().__post_init__()

    def _faces(self, name: str, mesh: Mesh) -> list[Array]:
        """Return the facets of the two faces, and check that they are outer ones and disjoint."""
        faces = [mesh.select(part, "facets") for part in self.on]
        if mesh.count(np.intersect1d(faces[0], faces[1])):
            raise InputError(f"the two faces of {name} overlap")
        if mesh.count(np.setdiff1d(np.concatenate(faces), mesh.boundary)):
            raise InputError(
                f"the faces of {name} must be outer ones, but one lies inside the body"
            )
        return faces

    def _corners(self, name: str, mesh: Mesh) -> list[Array]:
        """Return the corners of each face's facets on all ranks, by (facet, corner, axis)."""
        faces = self._faces(name, mesh)
        return [parallel.joined(mesh.comm, mesh.corners(face, "facets")) for face in faces]

    def repeat(self, name: str, mesh: Mesh) -> Repeat:
        """Return the shift between the two faces, and whether their facets match in `mesh`."""
        source, image = self._corners(name, mesh)
        shift = _shift(source, image, mesh)
        # New cells should copy the finer face.
        sign = 1 if len(source) >= len(image) else -1
        return Repeat(sign * shift, _unmatched_facet(source + shift, image, mesh) is None)

    def hold(self, name: str, setting: Setting) -> NodalSupport:
        """Return the link that ties the nodes of the second face to those of the first."""
        nodes, mesh = setting.nodes, setting.nodes.mesh
        faces, (source, image) = self._faces(name, mesh), self._corners(name, mesh)
        shift = _shift(source, image, mesh)
        if nodes.geometry == "axisymmetric" and shift[0]:
            raise InputError(f"an axisymmetric body can repeat only along y, unlike {name}")
        if (unmatched := _unmatched_facet(source + shift, image, mesh)) is not None:
            near = f", as near {checks.position(unmatched[: mesh.dim])}"
            raise InputError(
                f"the nodes of the faces of {name} do not match{near}: {self.on[1]!r} with "
                f"{len(image)} facets must be a shifted copy of {self.on[0]!r} with {len(source)}. "
                "Mesh them alike, as gmsh's Periodic Curve and Periodic Surface do"
            )
        stretch, touched = self.uniform(name, "stretch", setting), nodes.touching(faces[1])
        strain = Prescription(lambda values: stretch.evaluate(values) - 1, stretch.parameters)
        images = Images.of(nodes, touched, True, setting.mirrors)
        along = shift / np.linalg.norm(shift)

        def report(_: Values, forces: Array) -> dict[str, Any]:
            force = images.total(mesh.comm.allreduce(forces.sum(axis=0)))
            axial_force = float(force @ along) + 0.0
            if nodes.geometry == "axisymmetric":  # Radial forces cancel around the axis.
                return {"force": axial_force, "shear_force": 0.0}
            across = (
                force - axial_force * along if mesh.dim == 3 else force @ _shear_direction(along)
            )
            return {"force": axial_force, "shear_force": (across + 0.0).tolist()}

        link = Link(name, faces[0], faces[1], shift, strain, self._shear(name, along, setting))
        return NodalSupport(name, np.concatenate(faces), touched, link=link, report=report)

    def _shear(self, name: str, along: Array, setting: Setting) -> Prescription:
        """Return the shear as a vector across the unit vector `along` of the shift."""
        geometry = setting.nodes.geometry
        keys = [key for key in self.coefficients() if key.startswith("shear")]
        parts = [self.uniform(name, key, setting) for key in keys]
        if len(parts) == 3 and geometry != "3d":
            raise InputError(f"on a 2D mesh the shear of {name} is one number, not a vector")

        def evaluate(values: Values) -> Array:
            amounts = np.array([part.evaluate(values) for part in parts], dtype=float)
            if not amounts.any():
                return np.zeros(3)
            if geometry == "plane-strain":
                return np.asarray(amounts[0] * _shear_direction(along))
            if geometry == "axisymmetric":
                raise InputError(f"{name} cannot shear an axisymmetric body: that needs a 3D mesh")
            if len(amounts) == 1:
                raise InputError(f"in 3D the shear of {name} is a vector, such as [0, 0.1, 0]")
            if abs(amounts @ along) > planes.SAME_DIRECTION * np.linalg.norm(amounts):
                raise InputError(
                    f"the shear of {name} must lie across its shift, which points along "
                    f"{checks.position(along)}: `stretch` moves the face along the shift"
                )
            return np.asarray(amounts - (amounts @ along) * along)

        return Prescription(
            evaluate, {parameter for part in parts for parameter in part.parameters}
        )


def _shear_direction(along: Array) -> Array:
    """Return the direction of a positive shear in plane strain, for a shift `along` a unit vector.

    It points towards +y, or towards +x if the shift is nearer to the y axis than to the x axis.
    """
    normal = np.array([-along[1], along[0], 0.0])
    is_steep = abs(along[1]) > abs(along[0]) + planes.SAME_DIRECTION
    return np.asarray(normal * np.sign(normal[0 if is_steep else 1]))


def _shift(source: Array, image: Array, mesh: Mesh) -> Array:
    """Return the shift between the centres of two faces' bounding boxes.

    These centres do not depend on how the faces are meshed.
    """
    first, second = (face.min(axis=(0, 1)) + face.max(axis=(0, 1)) for face in (source, image))
    shift = (second - first) / 2
    return np.where(np.abs(shift) > mesh.slack, shift, 0.0)


def _unmatched_facet(first: Array, second: Array, mesh: Mesh) -> Array | None:
    """Return the midpoint of a facet that only one of two faces has, or None if they match."""
    from scipy.spatial import KDTree

    for face, other in ((second, first), (first, second)):
        gaps = KDTree(other.mean(axis=1)).query(face.mean(axis=1))[0]
        if gaps.max() > mesh.slack:
            return np.asarray(face[gaps.argmax()].mean(axis=0))
    return None
