"""Quadrature rules, measures on regions, and values at the quadrature points."""

import copy
from typing import Any

import basix
import numpy as np
import ufl

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.compiler import compile_expression
from elastocap.forms import kinematics
from elastocap.forms.kinematics import Expr
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh

# A rule that checks the ordinary one has this many points in an entity, and at most this many in
# the whole mesh.
FINE_POINTS = 512
FINE_POINTS_IN_ALL = 2**22


class Domain:
    """Some cells or facets of this rank, with their quadrature rule."""

    def __init__(self, mesh: Mesh, kind: str, members: Array, degree: int, geometry: str) -> None:
        self.mesh, self.kind, self.members, self.geometry = mesh, kind, members, geometry
        self.x = ufl.SpatialCoordinate(mesh.dolfinx)
        if kind == "cells":
            self.shape, self.entities, self.N = mesh.shape, members.astype(np.int32), None
            # Exact for the mass and for the deformed volume.
            order = max(2 * degree, 3 * degree - (1 if geometry == "axisymmetric" else 3))
        else:
            self.shape = cells.FACET_SHAPE[mesh.shape]
            pairs = np.divmod(members, mesh.facets_per_cell)
            self.entities = np.column_stack(pairs).astype(np.int32)
            self.N = kinematics.embed(ufl.FacetNormal(mesh.dolfinx))
            order = 3 * degree  # Exact for the work of a pressure.
        rule = "default"
        if self.shape == "tetrahedron" and order == 4:
            # As many points as the default rule, but none on an edge, where J may vanish.
            rule, order = "xiao_gimbutas", 5
        self.metadata: dict[str, Any] = {"quadrature_degree": order, "quadrature_rule": rule}
        self.points, self.weights = basix.make_quadrature(
            basix.CellType[self.shape], order, basix.QuadratureType[rule]
        )

    def refined(self) -> "Domain":
        """The same entities with many more points, for sampling only."""
        budget = FINE_POINTS_IN_ALL // max(self.mesh.count(self.members), 1)
        # A power of two, so that few meshes need a compilation of their own.
        count = min(FINE_POINTS, 2 ** max(budget.bit_length() - 1, 0))
        along_axis = round(count ** (1 / cells.DIMENSION[self.shape]))
        order = max(2 * along_axis - 1, int(self.metadata["quadrature_degree"]) + 2)
        fine = copy.copy(self)
        fine.points, fine.weights = basix.make_quadrature(
            basix.CellType[self.shape], order, basix.QuadratureType.gauss_jacobi
        )
        return fine

    def sizes(self) -> Array:
        """About the length, area or volume of each entity."""
        if self.kind == "cells":
            corners = self.mesh.cell_nodes()[self.members, : len(cells.corners(self.shape))]
        else:
            corners = self.mesh.corners(self.members, "facets")
        middle = cells.corners(self.shape).mean(axis=0, keepdims=True)
        sides = cells.lagrange(self.shape, 1).tabulate(1, middle)[1:, 0, :, 0] @ corners
        return np.asarray(np.sqrt(np.abs(np.linalg.det(sides @ sides.mT))))

    def sampler(self, expression: Expr, basis_size: int = 1) -> Any:
        """A function that returns `expression` by (entity, quadrature point, component)."""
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

    def refuse(self, bad: Array, problem: str) -> None:
        """Raise where `bad`, by entity, is set on any rank; the message says where."""
        with parallel.together(self.mesh.comm):
            if bad.any():
                first = self.members[bad][:1]
                on_facet = self.kind == "facets"
                nodes = (
                    self.mesh.corners(first, "facets") if on_facet else self.mesh.cell_nodes()[first]
                )
                where = checks.position(nodes[0].mean(axis=0)[: self.mesh.dim])
                raise InputError(f"{problem} near {where}")


type Integrands = list[tuple[Expr, Domain]]


def integrate(pieces: Integrands) -> Expr:
    """The sum of the integrals. Interfaces count as one-sided facets, since F̂ is continuous."""
    numbered: dict[str, list[tuple[int, Array]]] = {"cells": [], "facets": []}
    form = ufl.Form([])
    for density, domain in pieces:
        entities = numbered[domain.kind]
        entities.append((len(entities), domain.entities.ravel()))
        measure = ufl.Measure(
            "dx" if domain.kind == "cells" else "ds",
            domain=domain.mesh.dolfinx,
            subdomain_id=len(entities) - 1,
            subdomain_data=entities,
            metadata=domain.metadata,
        )
        form += density * kinematics.measure_weight(domain.x, domain.geometry) * measure
    return form
