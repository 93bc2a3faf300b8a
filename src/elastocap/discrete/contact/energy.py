"""This module adds up the energy of all contact pairs, with its gradient and its Hessian.

The gap of a point has a kink where its projection passes from one facet to the next, and Newton's
method would cycle there. Near the side of a facet, a point is therefore paired with all facets that
meet there. Each pair has a smooth weight φ, and an energy ψ per area. With the sums S = Σ φ and
A = Σ φ ψ over its pairs, the point has the energy χ(S) A/S. The factor χ is 1, unless the point is
about to leave the other surface.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from elastocap.discrete.contact.jets import Jet
from elastocap.discrete.contact.kinematics import AREA, FACING, GAP, POSITION, Kinematics
from elastocap.discrete.contact.law import Law, PairLaw, scaled_gap
from elastocap.discrete.contact.search import LEAST_FACING, OVERHANG, WIDENING, Pairs, sides_of
from elastocap.discrete.contact.surface import SHARP_KINK, Deformation, Surface
from elastocap.meshes.cells import Array

# A pair has its full weight if the cosine between its reversed normals exceeds this.
FULL_FACING = 0.5
# χ is 1 from this sum of weights on. Where two mirror planes meet, the sum is 1/4.
FULL_WEIGHT = 0.2
# The Hessians of so many pairs are held in memory at once.
CHUNK = 4000


def _weight(surface: Surface, pairs: Pairs, variables: list[Jet], law: PairLaw) -> Jet:
    """Return φ, which fades at the master's sides, at steep angles and at wide gaps.

    It does not reach beyond a convex edge of the body, where a point may pass by at any depth.
    There it fades over a very narrow strip. If the slave ends at the same edge, its outermost
    quadrature point then still bears its load.
    """
    inward, offsets = sides_of(surface.shape)
    master = pairs.master % surface.count
    size_ratio = surface.sizes[pairs.slave] / surface.sizes[master]
    last_point = (surface.points @ inward.T + offsets).min() * np.minimum(size_ratio, 1)
    overhang = variables[GAP].smooth_step(0, surface.sizes[master]) * WIDENING + OVERHANG
    per_overhang = overhang.reciprocal()
    weight = variables[FACING].smooth_step(LEAST_FACING, FULL_FACING)
    gap = scaled_gap(variables[GAP], variables[AREA].exp())
    weight *= gap.smooth_step(law.reach + law.fading, law.reach)
    first, *others = variables[POSITION]
    is_edge = surface.kinks[master].T >= SHARP_KINK
    for slopes, offset, at_edge in zip(inward, offsets, is_edge, strict=True):
        distance = first * slopes[0] + offset
        for coordinate, slope in zip(others, slopes[1:], strict=True):
            distance += coordinate * slope
        scale = per_overhang * (1.0 * ~at_edge) + at_edge / last_point
        weight *= (distance * scale + -1.0 * at_edge).smooth_step(-1, 1)
    return weight


class ContactEnergy:
    """A ContactEnergy evaluates the contact in one state, in the user's units.

    Of the `nearby` pairs, only those of points on which the law acts are kept, unless it
    `keeps_all`. Derivatives are by the displacements of all nodes, including those of the images.
    `carried` is as for `PairLaw.energy`.

    Attributes:
        pairs: The pairs that are kept.
        law: Their constants.
        kinematics: Their geometry.
        weight: Their weights φ.
        density: Their energies ψ per reference area.
        areas: The reference area for which each pair stands.
    """

    def __init__(
        self,
        surface: Surface,
        deformation: Deformation,
        nearby: Pairs,
        law: Law,
        keeps_all: bool = False,
        carried: float = 1.0,
    ) -> None:
        self._surface, self._deformation = surface, deformation
        constants, numbers = law.of(nearby), nearby.slave * len(surface.points) + nearby.point
        is_kept = np.isin(numbers, numbers[constants.is_active(nearby.gap)]) | keeps_all
        self.pairs, self.law = nearby.where(is_kept), constants.where(is_kept)
        self.kinematics = Kinematics(surface, deformation, self.pairs)
        variables = Jet.variables(self.kinematics.variables)
        self.weight = _weight(surface, self.pairs, variables, self.law)
        self.density = self.law.energy(variables[GAP], variables[AREA].exp(), carried)
        self._weighted = self.weight * self.density
        self.points, self.point_of_pair = np.unique(numbers[is_kept], return_inverse=True)
        self._totals = self._by_point(self._weighted.value)
        (total_weight,) = Jet.variables(self._by_point(self.weight.value)[:, None] + 1e-30)
        # This is the point's area times χ(S)/S, as a function of S.
        self.scale = total_weight.smooth_step(0, FULL_WEIGHT) * total_weight.reciprocal()
        self.scale *= surface.weights.ravel()[self.points]
        self.areas = self.scale.value[self.point_of_pair] * self.weight.value

    def _by_point(self, values: Array) -> Array:
        """Sum the `values` of the pairs for each point."""
        return np.bincount(self.point_of_pair, values, len(self.points))

    @property
    def normal_forces(self) -> Array:
        """Return the force with which each pair presses, which is negative where adhesion pulls."""
        return np.asarray(-self.areas * self.density.gradient[:, GAP])

    def value(self) -> float:
        """Return the energy of the meshed part of the body."""
        return float(self.scale.value @ self._totals)

    @cached_property
    def _by_pair(self) -> Jet:
        """Return the energy, linearised in S and A, as a function of each pair's variables."""
        by_weight = self.scale.gradient[:, 0] * self._totals
        point = self.point_of_pair
        return self._weighted * self.scale.value[point] + self.weight * by_weight[point]

    @cached_property
    def unknowns(self) -> Array:
        """Return the numbers of the surface's unknowns, by (pair, unknown of the pair)."""
        nodes, dim = self.kinematics.nodes, self._surface.dim
        numbers = nodes[..., None] * dim + np.arange(dim)
        return np.asarray(numbers.reshape(len(nodes), nodes.shape[1] * dim))

    def variation(self, function: Jet) -> Array:
        """Return the derivatives by (pair, unknown) of a `function` of the pairs' variables."""
        return np.asarray((function.gradient[:, None] @ self.kinematics.variations)[:, 0])

    def assembled_vector(self, rows: Array) -> Array:
        """Add `rows` by (pair, unknown of the pair) into a vector for the whole surface."""
        return np.bincount(self.unknowns.ravel(), rows.ravel(), self._surface.rest.size)

    def rows_by_point(self, rows: Array) -> Any:
        """Add `rows` by (pair, unknown of the pair) into a sparse row for each point."""
        points = np.repeat(self.point_of_pair, rows.shape[1])
        shape = len(self.points), self._surface.rest.size
        return sparse.csr_array((rows.ravel(), (points, self.unknowns.ravel())), shape)

    def assembled_matrix(self, matrices: Array, rows: slice = slice(None)) -> Any:
        """Add the `matrices` of some `rows` of the pairs into one for the whole surface."""
        size, pairs = self._surface.rest.size, self.pairs.where(rows)
        if not len(matrices):
            return sparse.csr_array((size, size))
        is_new = np.diff(pairs.slave, prepend=-1) | np.diff(pairs.master, prepend=-1)
        starts = np.flatnonzero(is_new)
        unknowns = self.unknowns[rows][starts]
        indices = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])
        values = np.add.reduceat(matrices, starts).ravel()
        return sparse.csr_array((values, tuple(index.ravel() for index in indices)), (size, size))

    def gradient(self) -> Array:
        """Return the derivative of the energy."""
        return self.assembled_vector(self.variation(self._by_pair))

    def hessian(self) -> Any:
        """Return the second derivative of the energy, as a sparse matrix."""
        weights, totals = (
            self.rows_by_point(self.variation(part)) for part in (self.weight, self._weighted)
        )
        mixed = weights.T @ sparse.diags_array(self.scale.gradient[:, 0]) @ totals
        curvature = sparse.diags_array(self.scale.hessian[:, 0, 0] * self._totals)
        matrix = mixed + mixed.T + weights.T @ curvature @ weights
        for start in range(0, len(self.areas), CHUNK):
            rows = slice(start, start + CHUNK)
            kinematics = Kinematics(self._surface, self._deformation, self.pairs.where(rows))
            matrices = kinematics.hessians(
                self._by_pair.gradient[rows], self._by_pair.hessian[rows]
            )
            matrix += self.assembled_matrix(matrices, rows)
        return matrix
