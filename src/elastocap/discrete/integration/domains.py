"""This module integrates and samples UFL expressions on regions of the mesh."""

import copy
from typing import Any, NamedTuple

import basix
import dolfinx
import numpy as np
import ufl

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.integration.compiler import compile_expression, compile_form
from elastocap.forms import kinematics
from elastocap.forms.kinematics import Expr
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh

# A rule that checks the ordinary one has this many points in an entity, and at most this many in
# the whole mesh.
FINE_POINTS = 512
FINE_POINTS_IN_ALL = 2**22

_LINE_SHAPES = {"edges": "interval", "points": "point"}
_MEASURES = {"cells": "dx", "facets": "ds", "edges": "dr", "points": "dr"}


class Domain:
    """A Domain holds some cells, facets, edges or points of this rank, with their quadrature rule.

    `x` is the material's position at rest, and `N` is the normal of facets. The material's measure
    is `stretch` times the mesh's, and integrals have the further `weight` of the geometry, as in
    axisymmetry. `degree` is that of the displacement. If the mesh `slides` through the material,
    the quadrature points stand for other material points as the state changes.
    """

    def __init__(self, mesh: Mesh, kind: str, members: Array, degree: int, geometry: str) -> None:
        self.mesh, self.kind, self.members, self.geometry = mesh, kind, members, geometry
        self.degree, self.slides = degree, False
        self.x = ufl.SpatialCoordinate(mesh.dolfinx)
        self.weight, self.stretch = kinematics.measure_weight(self.x, geometry), 1
        self.N: Expr = kinematics.embed(ufl.FacetNormal(mesh.dolfinx)) if kind == "facets" else None
        if kind == "cells":
            self.shape, self.entities = mesh.shape, members.astype(np.int32)
            # This order is exact for the mass and for the deformed volume.
            order = max(2 * degree, 3 * degree - (1 if geometry == "axisymmetric" else 3))
        else:
            self.shape = _LINE_SHAPES.get(kind) or cells.FACET_SHAPE[mesh.shape]
            pairs = np.divmod(members, mesh.per_cell(kind))
            self.entities = np.column_stack(pairs).astype(np.int32)
            order = 3 * degree  # This order is exact for the work of a pressure.
        rule = "default"
        if self.shape == "tetrahedron" and order == 4:
            # This rule has as many points as the default, but none on an edge, where J may vanish.
            rule, order = "xiao_gimbutas", 5
        self.metadata: dict[str, Any] = {"quadrature_degree": order, "quadrature_rule": rule}
        self.points, self.weights = np.zeros((1, 0)), np.ones(1)
        if kind != "points":
            self.points, self.weights = basix.make_quadrature(
                basix.CellType[self.shape], order, basix.QuadratureType[rule]
            )

    def of(self, density: Expr) -> tuple[Expr, "Domain"]:
        """Return the integrand, with this domain, for a density per measure of the material."""
        return density * self.stretch, self

    def in_material(self, x: Expr, stretch: Expr, slides: bool) -> "Domain":
        """Return a copy whose points stand for the material at `x`, instead of their own place."""
        mapped = copy.copy(self)
        mapped.x, mapped.stretch, mapped.slides = x, stretch, slides
        return mapped

    def unweighted(self) -> "Domain":
        """Return a copy whose integrals lack the weight of the geometry."""
        plain = copy.copy(self)
        plain.weight = 1
        return plain

    def refined(self) -> "Domain":
        """Return a copy with many more points, which serves for sampling only."""
        budget = FINE_POINTS_IN_ALL // max(self.mesh.count(self.members), 1)
        # The count is a power of two, so that few meshes need a compilation of their own.
        count = min(FINE_POINTS, 2 ** max(budget.bit_length() - 1, 0))
        along_axis = round(count ** (1 / cells.DIMENSION[self.shape]))
        order = max(2 * along_axis - 1, int(self.metadata["quadrature_degree"]) + 2)
        fine = copy.copy(self)
        fine.points, fine.weights = basix.make_quadrature(
            basix.CellType[self.shape], order, basix.QuadratureType.gauss_jacobi
        )
        return fine

    def at_vertices(self) -> "Domain":
        """Return a copy whose quadrature points are the vertices."""
        other = self.at_points(cells.corners(self.shape))
        other.metadata = {"quadrature_degree": 1, "quadrature_rule": "vertex"}
        return other

    def at_nodes(self, degree: int) -> "Domain":
        """Return a copy that integrates over the mesh's measure at the Gauss-Lobatto points."""
        other = copy.copy(self)
        other.metadata = {"quadrature_degree": 2 * degree - 1, "quadrature_rule": "GLL"}
        other.stretch = 1
        return other

    def along_side(self, number: int) -> tuple["Domain", Expr]:
        """Return a domain on one side of each facet, and the outward unit conormal there.

        The side with this `number` is an edge in 3D and an end point in 2D. Unlike DOLFINx's
        measure on edges, this domain knows the facet, and so its normal.
        """
        side, other = cells.facet_sides(self.shape)[number], copy.copy(self)
        shares, weights = np.zeros((1, 1)), np.ones(1)
        if self.mesh.dim == 3:
            order = self.metadata["quadrature_degree"]
            shares, weights = basix.make_quadrature(basix.CellType.interval, order)
        start, end = cells.corners(self.shape)[side.corners[[0, -1]]]
        other.points, other.weights = start + shares * (end - start), weights
        other.metadata = {
            "quadrature_rule": "custom",
            "quadrature_degree": self.metadata["quadrature_degree"],
            "quadrature_points": other.points,
            "quadrature_weights": weights,
        }
        tangents = ufl.classes.FacetJacobian(self.mesh.dolfinx)
        outward = tangents * ufl.inv(tangents.T * tangents) * ufl.as_vector(side.outward.tolist())
        other.stretch = length_per_area = kinematics.norm(outward)
        if self.geometry == "axisymmetric":  # The mesh may have slid through the material.
            other.weight = kinematics.measure_weight(self.x, self.geometry)
        return other, kinematics.embed(outward / length_per_area)

    def at_points(self, points: Array) -> "Domain":
        """Return a copy with these reference `points`, which serves for sampling only."""
        other = copy.copy(self)
        other.points, other.weights = points, np.full(len(points), 1 / len(points))
        return other

    def sizes(self) -> Array:
        """Estimate the length, area or volume of each entity."""
        corners = self.mesh.corners(self.members, self.kind)
        middle = cells.corners(self.shape).mean(axis=0, keepdims=True)
        sides = cells.lagrange(self.shape, 1).tabulate(1, middle)[1:, 0, :, 0] @ corners
        return np.asarray(np.sqrt(np.abs(np.linalg.det(sides @ sides.mT))))

    def mean_by_piece(self, samples: Array) -> Array:
        """Return the mean of `samples` by (cell, point, component) in each piece of the mesh.

        The result covers the cells of all ranks. It is zero in a piece that has none of the cells.
        """
        mesh = self.mesh
        x = mesh.cell_nodes()[self.members, :, : mesh.dim]
        volumes = np.abs(cells.jacobians(mesh.shape, mesh.degree, x, self.points)) * self.weights
        if self.geometry == "axisymmetric":
            basis = cells.lagrange(mesh.shape, mesh.degree).tabulate(0, self.points)[0, :, :, 0]
            volumes *= x[..., 0] @ basis.T
        by_cell = np.column_stack([np.einsum("cp,cpx->cx", volumes, samples), volumes.sum(axis=1)])
        sums = np.zeros((mesh.piece_count, by_cell.shape[1]))
        np.add.at(sums, mesh.pieces[self.members], by_cell)
        sums = mesh.comm.allreduce(sums)
        return np.asarray(sums[:, :-1] / np.where(sums[:, -1:], sums[:, -1:], 1))

    def sampler(self, expression: Expr, basis_size: int = 1) -> Any:
        """Return a function that evaluates `expression` by (entity, quadrature point, component).

        If the expression holds a test function, `basis_size` is its number of dofs in a cell.
        """
        if self.kind in _LINE_SHAPES:
            return self._line_sampler(expression)
        compiled = compile_expression(self.mesh.comm, expression, self.points)
        if self.kind == "facets":
            # Evaluation would make these on demand, which hangs if a rank has no facet.
            topology = self.mesh.dolfinx.topology
            topology.create_connectivity(topology.dim - 1, topology.dim)
            topology.create_entity_permutations()

        def sample() -> Array:
            shape = (len(self.members), len(self.points), compiled.value_size * basis_size)
            if not len(self.members):
                return np.empty(shape)
            return np.asarray(compiled.eval(self.mesh.dolfinx, self.entities)).reshape(shape)

        return sample

    def _line_sampler(self, expression: Expr) -> Any:
        """Return a sampler for edges or points.

        DOLFINx cannot evaluate on these. The expression is therefore evaluated at the points of all
        such entities of a cell, and the wanted entity is picked out.
        """
        ends = cells.corners(self.mesh.shape)[cells.entity_corners(self.mesh.shape, self.kind)]
        points = ends[:, :1] + self.points @ (ends[:, 1:] - ends[:, :1])
        compiled = compile_expression(self.mesh.comm, expression, np.vstack(points))
        cell, local = self.entities.T.copy()

        def sample() -> Array:
            shape = (len(cell), *points.shape[:2], compiled.value_size)
            values = compiled.eval(self.mesh.dolfinx, cell) if len(cell) else np.empty(shape)
            return np.asarray(values).reshape(shape)[np.arange(len(cell)), local]

        return sample

    def refuse(self, bad: Array, problem: str) -> None:
        """Raise an InputError on all ranks if some entity is `bad`, and say where it lies."""
        with parallel.together(self.mesh.comm):
            if bad.any():
                first = self.members[bad][:1]
                nodes = self.mesh.corners(first, self.kind)
                where = checks.position(nodes[0].mean(axis=0)[: self.mesh.dim])
                raise InputError(f"{problem} near {where}")


type Integrands = list[tuple[Expr, Domain]]


def integrate(pieces: Integrands) -> Expr:
    """Return the sum of the integrals as a UFL form.

    Interfaces are integrated as one-sided facets, since the surface deformation gradient F̂ is
    continuous across them.
    """
    numbered: dict[str, list[tuple[int, Array]]] = {kind: [] for kind in _MEASURES}
    form = ufl.Form([])
    for density, domain in pieces:
        entities = numbered[domain.kind]
        entities.append((len(entities), domain.entities.ravel()))
        measure = ufl.Measure(
            _MEASURES[domain.kind],
            domain=domain.mesh.dolfinx,
            subdomain_id=len(entities) - 1,
            subdomain_data=entities,
            metadata=domain.metadata,
        )
        form += density * domain.weight * measure
    return form


class Integrals:
    """An Integrals object evaluates several integrals over the mesh, without its mirror images.

    They are assembled as one linear form with a piecewise constant test function, which compiles
    faster than several scalar forms.
    """

    def __init__(self, mesh: Mesh, integrals: list[Integrands]) -> None:
        self._comm, self._count = mesh.comm, len(integrals)
        space = dolfinx.fem.functionspace(mesh.dolfinx, ("DG", 0, (self._count,)))
        slot = ufl.TestFunction(space)
        pieces = [(f * slot[i], domain) for i, part in enumerate(integrals) for f, domain in part]
        self._form = compile_form(mesh.comm, integrate(pieces))
        self._by_cell, self._rows = dolfinx.fem.Function(space).x, space.dofmap.list[:, 0]

    def _assembled(self) -> Array:
        self._by_cell.array[:] = 0
        dolfinx.fem.assemble_vector(self._by_cell.array, self._form)
        return np.asarray(self._by_cell.array.reshape(-1, self._count))

    def by_cell(self) -> Array:
        """Return the contributions of this rank's cells by (cell, integral)."""
        return np.asarray(self._assembled()[self._rows])

    def __call__(self) -> Array:
        """Return the value of each integral, summed over all ranks."""
        return np.asarray(self._comm.allreduce(self._assembled().sum(axis=0)))


class Moments(NamedTuple):
    """A Moments tuple holds the integrals over some facets of 1, x, the normal N, and N ⊗ x."""

    area: float
    position: Array
    normal: Array
    normal_position: Array


def moments_of(domain: Domain) -> Moments:
    """Return the area and the first moments of the facets of `domain`."""
    x, N = kinematics.embed(domain.x), domain.N
    densities = [1, *x, *N, *(N[i] * x[j] for i, j in np.ndindex(3, 3))]
    values = Integrals(domain.mesh, [[(f, domain)] for f in densities])()
    return Moments(float(values[0]), values[1:4], values[4:7], values[7:].reshape(3, 3))
