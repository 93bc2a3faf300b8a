"""This module keeps values at points on facets, and gives them to forms.

DOLFINx has quadrature functions for cells only. Values at the points of facets therefore enter a
form as a discontinuous Lagrange function on the adjacent cells, whose degree is just high enough
for it to take any values at those points. Between the points that function means nothing.
"""

from functools import cache
from itertools import count
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastocap.base import parallel
from elastocap.discrete.integration.domains import Domain
from elastocap.forms.kinematics import Expr
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

# A polynomial can take any values at some points if no singular value of its basis there is below
# this fraction of the greatest.
INDEPENDENT = 1e-4
_VARIANT = basix.LagrangeVariant.gll_warped


class FacetPoints:
    """A FacetPoints object orders the points of a `domain` of facets alike on any ranks.

    Arrays by (facet, point) follow the domain's `members` and `points`. A facet's own coordinates
    are those that its corners span, in the order of `cells.facet_corners`. A cell has at most
    `slots` facets in the domain, and `slot` numbers each facet among those of its `cell`.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, mesh = domain, domain.mesh
        self.cell, self._local = np.divmod(domain.members, mesh.facets_per_cell)
        is_member = np.zeros((len(mesh.original), mesh.facets_per_cell), dtype=bool)
        is_member[self.cell, self._local] = True
        self.slot = is_member.cumsum(axis=1)[self.cell, self._local] - 1
        self._is_member = is_member
        self._patterns = np.unique(
            parallel.joined(mesh.comm, np.unique(is_member[self.cell], axis=0)), axis=0
        )
        self.slots = int(self._patterns.sum(axis=1).max(initial=1))
        corners = cells.corners(mesh.shape)[cells.facet_corners(mesh.shape)]
        shares = cells.lagrange(domain.shape, 1).tabulate(0, domain.points)[0, :, :, 0]
        self._in_cell = shares @ corners

    def positions(self) -> Array:
        """Return the positions of the points in the mesh, by (facet, point, axis)."""
        mesh = self.domain.mesh
        element = cells.lagrange(mesh.shape, mesh.degree)
        basis = np.array([element.tabulate(0, points)[0, :, :, 0] for points in self._in_cell])
        return np.asarray(basis[self._local] @ mesh.cell_nodes()[self.cell, :, : mesh.dim])

    def sampler(self, expression: Expr) -> Any:
        """Return a function that evaluates `expression` by (facet, point, component).

        DOLFINx permutes the points of a facet in a way that depends on the ranks. That is undone.
        """
        domain = self.domain
        permuted = domain.sampler(ufl.SpatialCoordinate(domain.mesh.dolfinx))()
        order = np.zeros(permuted.shape[:2], dtype=int)
        for point, x in enumerate(self.positions().transpose(1, 0, 2)):
            order[:, point] = np.linalg.norm(permuted - x[:, None], axis=2).argmin(axis=1)
        sample = domain.sampler(expression)
        return lambda: np.take_along_axis(sample(), order[..., None], axis=1)

    def function(self, shape: tuple[int, ...]) -> tuple[Any, Any]:
        """Return a DOLFINx function with values of this `shape`, and a function that sets them.

        The second takes an array by (cell, slot and point, component).
        """
        mesh = self.domain.mesh
        point_sets = [np.vstack(self._in_cell[pattern]) for pattern in self._patterns]
        degree = next(
            degree
            for degree in count(1)
            if all(_takes_any_values(mesh.shape, degree, points) for points in point_sets)
        )
        element = basix.ufl.element("DG", mesh.shape, degree, _VARIANT, shape=shape or None)
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.dolfinx, element))
        dofmap = function.function_space.dofmap
        groups = [
            (
                np.flatnonzero((self._is_member == pattern).all(axis=1)),
                np.linalg.pinv(_basis(mesh.shape, degree, points), INDEPENDENT / 2),
            )
            for pattern, points in zip(self._patterns, point_sets, strict=True)
        ]

        def assign(values: Array) -> None:
            dofs = function.x.array.reshape(-1, dofmap.bs)
            for members, interpolation in groups:
                dofs[dofmap.list[members]] = interpolation @ values[members, : len(interpolation.T)]

        return function, assign

    def interpolated(self, samples: Array, target: "FacetPoints") -> Array:
        """Return `samples` by (facet, point, component) at the points of a `target`.

        A point of the target takes the value at the nearest point. To that is added what a
        polynomial fit over that point's facet changes between the two. Values at points that
        coincide are thus kept, and so is a polynomial of the displacement's degree on a flat face.
        """
        from scipy.spatial import KDTree  # SciPy is slow to load, and few runs come here.

        domain, wanted = self.domain, target.positions()
        numbers = domain.mesh.facet_numbers(domain.members)
        order = np.argsort(parallel.joined(domain.mesh.comm, numbers))
        x, samples = (
            parallel.joined(domain.mesh.comm, part)[order] for part in (self.positions(), samples)
        )
        dim, size = x.shape[2], samples.shape[2]
        nearest = KDTree(_drawn_in(x).reshape(-1, dim)).query(_drawn_in(wanted).reshape(-1, dim))[1]
        facet, point = np.divmod(nearest, len(domain.points))
        # These slopes give the position in a facet by the facet's own coordinates.
        slopes = np.linalg.pinv(domain.points - domain.points.mean(axis=0)) @ x
        offsets = wanted.reshape(-1, dim) - x[facet, point]
        moved = domain.points[point] + (offsets[:, None] @ np.linalg.pinv(slopes)[facet])[:, 0]
        degree = max(
            degree
            for degree in range(1, domain.degree + 1)
            if cells.lagrange(domain.shape, degree).dim <= len(domain.points)
        )
        at_points, at_moved = (_basis(domain.shape, degree, p) for p in (domain.points, moved))
        fits = np.linalg.pinv(at_points) @ samples
        change = np.einsum("pn,pnx->px", at_moved - at_points[point], fits[facet])
        return np.asarray((samples[facet, point] + change).reshape(*wanted.shape[:2], size))


@cache
def _element(shape: str, degree: int) -> Any:
    return basix.ufl.element("DG", shape, degree, _VARIANT)


def _basis(shape: str, degree: int, points: Array) -> Array:
    """Return the discontinuous Lagrange basis by (point, function)."""
    return np.asarray(_element(shape, degree).tabulate(0, np.ascontiguousarray(points))[0])


def _takes_any_values(shape: str, degree: int, points: Array) -> bool:
    """Tell whether a polynomial of this degree can take any values at the distinct `points`."""
    rank = np.linalg.matrix_rank(_basis(shape, degree, points), rtol=INDEPENDENT)
    return bool(rank == len(np.unique(points.round(12), axis=0)))


def _drawn_in(x: Array) -> Array:
    """Move points by (facet, point, axis) into their facets, away from those of the neighbours."""
    return np.asarray(x + 0.3 * (x.mean(axis=1, keepdims=True) - x))
