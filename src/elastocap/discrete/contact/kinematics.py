"""This module differentiates the geometry of contact pairs by the positions of their nodes.

The slave point x has the outward normal ν and the tangents t. Its projection y(ξ) on the master has
the outward normal n and the tangents a, and x − y = g n defines the gap g. A pair's energy depends
on these variables, in this order: g, the cosine c = −ν·n, the logarithm of the slave's area ratio,
and the coordinates ξ.

The derivatives of g and ξ are those of the closest-point projection, as in Wriggers, *Computational
Contact Mechanics* (2006). A variation is stored as a row of derivatives by the pair's unknowns: the
components of the slave's nodes, and then those of the master's.
"""

from functools import cached_property

import numpy as np

from elastocap.discrete.contact.search import Pairs, relative_positions, tabulated
from elastocap.discrete.contact.surface import Deformation, Surface, dot, normal_of, unit
from elastocap.meshes.cells import Array

GAP, FACING, AREA, POSITION = 0, 1, 2, slice(3, None)
"""These are the places of the variables among the columns of `Kinematics.variables`."""

type Products = list[tuple[Array, Array]]
"""A pair (U, V) of such a list stands for the symmetric part of the sum of Uₖ ⊗ Vₖ over k."""


def varied(vector: Array, basis: Array) -> Array:
    """Return the variation of v·Σ Nᵢ xᵢ for a fixed `vector` v and shape functions `basis`."""
    rows = basis[..., None] * vector[..., None, :]
    return np.asarray(rows.reshape(*rows.shape[:-2], rows.shape[-2] * rows.shape[-1]))


class _Frame:
    """A _Frame holds the tangents, their duals and the normal at one point of each pair.

    `slopes` are the first derivatives of the shape functions, and `x` the pair's nodes.
    """

    def __init__(self, slopes: Array, x: Array, signs: Array) -> None:
        self.slopes, self.tangents = slopes, slopes @ x
        self.metric = self.tangents @ self.tangents.mT
        self.inverse_metric = np.linalg.inv(self.metric)
        self.duals = self.inverse_metric @ self.tangents
        self.normal = unit(normal_of(self.tangents)) * signs[:, None]

    def components(self, vector: Array) -> Array:
        """Return the contravariant components of the tangential part of a vector."""
        return dot(self.duals, vector[:, None])

    def normal_products(self, vector: Array, tilts: Array, stretches: Array) -> Products:
        """Return the second variation of the normal along a fixed `vector`.

        The `tilts` are the variations of the tangents along the normal, and the `stretches` those
        of the tangent α along the dual β, by (α, β). The tangents' own second variation is left
        out.
        """
        along_normal = dot(vector, self.normal)[:, None, None] * self.inverse_metric @ tilts
        along_surface = np.einsum("pa,pabv->pbv", self.components(vector), stretches)
        return [(tilts, 2 * along_surface - along_normal)]


class Kinematics:
    """A Kinematics object holds the geometry of some `pairs`, and computes its variations.

    Attributes:
        nodes: The slave's and the master's nodes, by (pair, node).
        offset_basis: The shape functions that give x − y from those nodes.
        slave: The frame at the point.
        master: The frame at its projection.
        variables: The values by (pair, variable).
    """

    def __init__(self, surface: Surface, deformation: Deformation, pairs: Pairs) -> None:
        self.pairs, self._is_axisymmetric = pairs, surface.is_axisymmetric
        self.nodes = np.hstack([surface.facets[pairs.slave], surface.facets[pairs.master]])
        origin = surface.facets[pairs.master, 0]
        x = relative_positions(surface, deformation.displacement, self.nodes, origin)
        values, slopes = (
            surface.basis[0, pairs.point],
            surface.basis[1:, pairs.point].swapaxes(0, 1),
        )
        self.slave_basis, slopes = (_padded(part, is_first=True) for part in (values, slopes))
        self.master_basis, first, self._second_basis, self._third_basis = (
            _padded(part, is_first=False) for part in tabulated(surface, pairs.position, 3)
        )
        self.offset_basis, self._x = self.slave_basis - self.master_basis, x
        self.slave = _Frame(slopes, x, surface.signs[pairs.slave])
        self.master = _Frame(first, x, surface.signs[pairs.master])
        rest = surface.rest[self.nodes]
        area, rest_area = (
            np.linalg.norm(normal_of(tangents), axis=1)
            for tangents in (self.slave.tangents, slopes @ rest)
        )
        if self._is_axisymmetric:
            rest_radius = dot(self.slave_basis, rest[..., 0])
            outwards = dot(self.slave_basis, deformation.displacement[self.nodes, 0])
            self._radius = rest_radius + outwards
            area, rest_area = area * self._radius, rest_area * rest_radius
        facing = -dot(self.slave.normal, self.master.normal)
        self.variables = np.column_stack(
            [pairs.gap, facing, np.log(np.abs(area) / rest_area), pairs.position]
        )

    @cached_property
    def _bends(self) -> Array:
        """Return the master's second derivatives by ξ, by (pair, α, β, axis)."""
        return np.asarray(self._second_basis @ self._x[:, None])

    @cached_property
    def _curvature(self) -> Array:
        """Return the master's second fundamental form."""
        return dot(self._bends, self.master.normal[:, None, None])

    @cached_property
    def _projection_stiffness(self) -> Array:
        """Return the second derivative of half the squared distance by ξ."""
        return np.asarray(self.master.metric - self.pairs.gap[:, None, None] * self._curvature)

    @cached_property
    def gap_variation(self) -> Array:
        return varied(self.master.normal, self.offset_basis)

    @cached_property
    def position_variation(self) -> Array:
        """Return the variation of ξ, by (pair, α, unknown)."""
        master, gap = self.master, self.pairs.gap[:, None, None]
        tilts = varied(master.normal[:, None], master.slopes)
        slide = varied(master.tangents, self.offset_basis[:, None])
        return np.asarray(np.linalg.inv(self._projection_stiffness) @ (slide + gap * tilts))

    @cached_property
    def master_tilts(self) -> Array:
        """Return the variations of the master's tangents along its normal, with ξ varied too."""
        at_fixed_position = varied(self.master.normal[:, None], self.master.slopes)
        return np.asarray(at_fixed_position + self._curvature @ self.position_variation)

    @cached_property
    def _slave_tilts(self) -> Array:
        return varied(self.slave.normal[:, None], self.slave.slopes)

    @cached_property
    def _radius_variation(self) -> Array:
        """Return the variation of the logarithm of the point's radius in axisymmetry."""
        return varied(np.array([1.0, 0.0]) / self._radius[:, None], self.slave_basis)

    @cached_property
    def variations(self) -> Array:
        """Return the first variations by (pair, variable, unknown)."""
        slave, master = self.slave, self.master
        facing = _combined(master.components(slave.normal), self.master_tilts)
        facing += _combined(slave.components(master.normal), self._slave_tilts)
        area = varied(slave.duals, slave.slopes).sum(axis=1)
        if self._is_axisymmetric:
            area += self._radius_variation
        scalars = np.stack([self.gap_variation, facing, area], axis=1)
        return np.concatenate([scalars, self.position_variation], axis=1)

    def hessians(self, gradient: Array, hessian: Array) -> Array:
        """Return a function's second derivatives by (pair, unknown, unknown).

        The `gradient` and the `hessian` are those of the function by the `variables`.
        """
        products = [(self.variations, hessian @ self.variations)]
        products += self._slave_products(gradient) + self._master_products(gradient)
        left, right = (np.concatenate(side, axis=1) for side in zip(*products, strict=True))
        matrices = left.mT @ right
        return np.asarray((matrices + matrices.mT) / 2)

    def _slave_products(self, gradient: Array) -> Products:
        """Return the weighted second variations of the area, and of the slave's normal in c."""
        slave, tilts = self.slave, self._slave_tilts
        by_area = gradient[:, AREA, None, None]
        stretches = varied(slave.duals[:, None], slave.slopes[:, :, None])
        products = [
            (tilts, by_area * slave.inverse_metric @ tilts),
            (_flattened(stretches), -by_area * _flattened(stretches.swapaxes(1, 2))),
        ]
        if self._is_axisymmetric:
            radius = self._radius_variation[:, None]
            products.append((radius, -by_area * radius))
        by_facing = gradient[:, FACING, None]
        products += slave.normal_products(-by_facing * self.master.normal, tilts, stretches)
        mixed = slave.duals @ self.master.duals.mT @ self.master_tilts
        return [*products, (tilts, -2 * by_facing[..., None] * mixed)]

    def _master_products(self, gradient: Array) -> Products:
        """Return the weighted second variations of g, of ξ, and of the master's normal in c.

        Those of g and ξ are eliminated by adding the second variation of x − y − g n = 0, times a
        `multiplier` that is chosen to cancel them.
        """
        master, slide, tilts = self.master, self.position_variation, self.master_tilts
        normal, by_facing = master.normal, gradient[:, FACING, None]
        bending = dot(self._curvature, master.components(self.slave.normal)[:, None])
        load = gradient[:, POSITION] + by_facing * bending
        tangential = np.linalg.solve(self._projection_stiffness, load[..., None])[..., 0]
        multiplier = _combined(tangential, master.tangents) + gradient[:, GAP, None] * normal
        on_normal = -by_facing * self.slave.normal - self.pairs.gap[:, None] * multiplier
        components = master.components(on_normal)
        # These terms multiply the variation of ξ. They come from y and from the tangents.
        first = varied(multiplier[:, None], master.slopes)
        first += varied(normal[:, None], _combined(components, self._second_basis))
        second = dot(self._bends, multiplier[:, None, None])
        second += dot(
            _combined(components, self._third_basis) @ self._x[:, None], normal[:, None, None]
        )
        stretches = varied(master.duals[:, None], master.slopes[:, :, None])
        stretches += np.einsum("pacx,pbx->pabc", self._bends, master.duals) @ slide[:, None]
        return [
            (slide, -2 * first - second @ slide),
            (self.gap_variation[:, None], 2 * _combined(tangential, tilts)[:, None]),
            *master.normal_products(on_normal, tilts, stretches),
        ]


def _padded(basis: Array, is_first: bool) -> Array:
    """Return one facet's shape functions for the nodes of both, of which it may be the first."""
    parts = [basis, np.zeros_like(basis)]
    return np.concatenate(parts if is_first else parts[::-1], axis=-1)


def _combined(weights: Array, rows: Array) -> Array:
    """Return for each pair the weighted sum of `rows` over their second axis."""
    return np.asarray(np.einsum("pa,pa...->p...", weights, rows))


def _flattened(rows: Array) -> Array:
    """Join the two middle axes of an array by (pair, α, β, unknown)."""
    return rows.reshape(len(rows), rows.shape[1] * rows.shape[2], rows.shape[3])
