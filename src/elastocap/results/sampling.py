"""This module evaluates the stresses and stretches of a stored state at given points."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes import cells
from elastocap.meshes.places import REACH, Places, Projections
from elastocap.results.archive import Arrays
from elastocap.results.storage import Array
from elastocap.results.stored_mesh import StoredMesh

# Within this fraction of a cell from the axis, u/r is taken as du/dr.
ON_AXIS = 1e-6


@dataclass
class Samples:
    """Samples hold the values at points of the body, with one row for each point.

    Tensors are 3×3. In axisymmetry the order of their components is r, z, θ.

    Attributes:
        reference: The position at rest.
        displacement: The displacement.
        stress: The Cauchy stress.
        pressure: Minus the mean of the normal stresses.
        stretches: The principal stretches, the largest first.
    """

    reference: Array
    displacement: Array
    stress: Array
    pressure: Array
    stretches: Array


@dataclass
class SurfaceSamples:
    """SurfaceSamples hold the values at points of a surface, with one row for each point.

    In 2D the two `stretches` and `tensions` are along the outline and then across it. In 3D they
    are the principal ones, the larger first.

    Attributes:
        reference: The position at rest.
        displacement: The displacement.
        stress: The 3×3 Cauchy stress of the surface, as a force per length.
        tensions: The two normal stresses within the surface, as forces per length.
        stretches: The two stretches of the surface.
    """

    reference: Array
    displacement: Array
    stress: Array
    tensions: Array
    stretches: Array


class Sampler:
    """A Sampler interpolates the arrays of one state at one point, or at rows of points.

    With `deformed`, the points are positions in the deformed body. Otherwise they are positions at
    rest.
    """

    def __init__(self, mesh: StoredMesh, arrays: Arrays, points: Any, deformed: bool) -> None:
        self._mesh, self._arrays = mesh, arrays
        self._u = arrays["displacement"][:, : mesh.dim]
        self._cells = mesh.at(mesh.x + self._u if deformed else mesh.x)
        self._when = "as it is deformed" if deformed else "at rest"
        given = checked_points(points, mesh.dim)
        self._points, self._is_single = np.atleast_2d(given), given.ndim == 1

    def in_bulk(self) -> Samples:
        """Return the values of the bulk at the points, which must lie in the body."""
        places = self._cells.locate(self._points)
        self._check_all_located(places.point, "outside the body")
        self._check_one_side(places, "move it slightly into the side that you mean")
        stress = self._arrays["cauchy_stress"]
        if "material" in self._arrays:  # An interface counts as the first of its materials.
            material = self._arrays["material"][places.cell]
            is_first_material = material == places.least(material)
            places, by_material = places.only(is_first_material), self._arrays["stress_by_material"]
            nodal_stress = by_material[places.nodes, material[is_first_material, None]]
        else:
            nodal_stress = stress[places.nodes]
        stress = np.einsum("rn,rnx->rx", places.weights, nodal_stress).reshape(-1, 3, 3)
        pressure = -np.trace(stress, axis1=1, axis2=2) / 3
        stretches = np.linalg.svd(self._gradient(places), compute_uv=False)
        motion = places.values(self._mesh.x), places.values(self._u)
        return self._by_point(places, Samples(*motion, stress, pressure, stretches))

    def on_surface(self, facets: Array) -> SurfaceSamples:
        """Return the values of the surface at the points, which must lie on these facets."""
        feet = self._cells.nearest(facets, self._points)
        places = feet.places
        self._check_all_located(places.point[feet.distance <= REACH * feet.size], "off the surface")
        self._check_one_side(places, "name the region that you mean")
        local = facets[feet.facet] % len(cells.facet_corners(self._mesh.shape))
        tangents = _tangents(self._mesh.at(self._mesh.x).normals(places, local))
        stretched = self._gradient(places) @ tangents
        stress = self._surface_stress(feet, facets[feet.facet], local)
        directions = np.linalg.qr(stretched).Q
        in_plane = directions.mT @ stress @ directions
        if self._mesh.dim == 2:
            stretches, tensions = np.linalg.norm(stretched, axis=1), in_plane.diagonal(0, 1, 2)
        else:
            stretches = np.linalg.svd(stretched, compute_uv=False)
            tensions = np.linalg.eigvalsh(in_plane)[:, ::-1]
        motion = places.values(self._mesh.x), places.values(self._u)
        return self._by_point(places, SurfaceSamples(*motion, stress, tensions, stretches))

    def _surface_stress(self, feet: Projections, facets: Array, local: Array) -> Array:
        """Return the surface stress at the projections `feet` of the points on their `facets`.

        `local` holds the number of each facet within its cell. Runs of early versions store this
        stress by node only, which smears it across corners.
        """
        if "facet_stress" not in self._arrays:
            return feet.places.values(self._arrays["surface_stress"]).reshape(-1, 3, 3)
        stressed, by_facet = self._arrays["stressed_facets"], self._arrays["facet_stress"]
        nodal_stress = np.zeros((len(facets), *by_facet.shape[1:]))
        has_stress = np.isin(facets, stressed)
        nodal_stress[has_stress] = by_facet[np.searchsorted(stressed, facets[has_stress])]
        on_facet = cells.facet_nodes(self._mesh.shape, self._mesh.degree)[local]
        weights = np.take_along_axis(feet.places.weights, on_facet, axis=1)
        return np.asarray(np.einsum("rn,rnx->rx", weights, nodal_stress).reshape(-1, 3, 3))

    def _gradient(self, places: Places) -> Array:
        """Return the 3×3 deformation gradient F for each row of `places`."""
        x, dim = self._mesh.x, self._mesh.dim
        slopes = places.slopes(x)
        F = np.tile(np.eye(3), (len(slopes), 1, 1))
        F[:, :dim, :dim] += places.slopes(self._u) @ np.linalg.inv(slopes)
        if self._mesh.geometry == "axisymmetric":
            radius, radial_displacement = places.values(x)[:, 0], places.values(self._u)[:, 0]
            is_off_axis = radius > ON_AXIS * np.abs(slopes).max(axis=(1, 2))
            F[:, 2, 2] = 1 + np.divide(
                radial_displacement, radius, out=F[:, 0, 0] - 1, where=is_off_axis
            )
        return F

    def _check_all_located(self, located: Array, fault: str) -> None:
        """Raise an error unless the index of every point is in `located`.

        `fault` says where a missing point lies, as in "outside the body".
        """
        if len(missing := np.setdiff1d(np.arange(len(self._points)), located)):
            others = f", as do {len(missing) - 1} more" * (len(missing) > 1)
            where = checks.position(self._points[missing[0]])
            raise InputError(f"the point {where} lies {fault} {self._when}{others}")

    def _check_one_side(self, places: Places, advice: str) -> None:
        """Raise an error with this `advice` if a point lies in two cells that share no node."""
        _, first, point = np.unique(places.point, return_index=True, return_inverse=True)
        is_shared = places.nodes[:, :, None] == places.nodes[first[point], None]
        if len(apart := places.point[~is_shared.any(axis=(1, 2))]):
            where = checks.position(self._points[apart[0]])
            raise InputError(
                f"the point {where} lies where two surfaces touch {self._when}: {advice}"
            )

    def _by_point[T: (Samples, SurfaceSamples)](self, places: Places, by_row: T) -> T:
        """Return the samples with one row for each point, averaged over the cells that share it.

        For a single point the axis of the rows is dropped.
        """
        means = [places.mean(getattr(by_row, item.name)) for item in fields(by_row)]
        return type(by_row)(*(mean[0] if self._is_single else mean for mean in means))


def checked_points(points: Any, dim: int) -> Array:
    """Return one point, or rows of points, as an array. Raise an error for anything else."""
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim not in (1, 2) or array.shape[-1] != dim or not array.size:
        raise InputError(f"give a point of {dim} coordinates, or rows of such points")
    if not np.isfinite(array).all():
        raise InputError("a point has a coordinate that is not a finite number")
    return array


def _tangents(normals: Array) -> Array:
    """Return two unit tangents for each normal, in an array indexed by (row, axis, tangent).

    In 2D the second tangent points out of the plane.
    """
    if normals.shape[1] == 3:
        return np.asarray(np.linalg.svd(normals[:, None]).Vh[:, 1:].mT)
    tangents = np.zeros((len(normals), 3, 2))
    tangents[:, 0, 0], tangents[:, 1, 0], tangents[:, 2, 1] = -normals[:, 1], normals[:, 0], 1
    return tangents
