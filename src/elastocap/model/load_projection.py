"""This module replaces a force that varies in space by polynomials that do the same work.

The usual quadrature misses a load that is narrow, or has a kink or a jump. So the load's moments
are integrated adaptively to a tolerance, and on each cell, facet or edge the forms get the
polynomial with these moments. That polynomial has the same nodal forces as the load, and hence the
same net force and moment.
"""

from functools import lru_cache

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastocap.discrete.integration.adaptive_quadrature import (
    AdaptiveQuadrature,
    Goal,
    nodes_on_entities,
)
from elastocap.discrete.integration.constants import Constants
from elastocap.discrete.integration.domains import Domain
from elastocap.forms.kinematics import Expr
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.model.formulas.expressions import PointFunction, UflFunction

# The relative error that is sought depends on the dimension of the entities. A jump along a curve
# may use up the quadrature points before that is reached, and its error must then be acceptable.
TOLERANCES, ACCEPTABLE_ERROR = {1: 1e-10, 2: 1e-7, 3: 3e-6}, 1e-3
# This many projections are cached, since finite differences revisit the same parameter values.
CACHE_SIZE = 4
# The mass matrices of this many entities are held in memory at once.
CHUNK_SIZE = 1024


class ProjectedLoad:
    """A ProjectedLoad is the L2 projection of `function` on each entity of `domain`.

    `in_forms` is the projection in UFL. It is updated when a parameter of the function changes.
    """

    def __init__(
        self, label: str, function: PointFunction, domain: Domain, constants: Constants
    ) -> None:
        self._label, self._domain, self._constants = label, domain, constants
        amplitude, self._names = ufl.as_ufl(1.0), []
        if isinstance(function, UflFunction):  # A ramp of the amplitude needs no new integrals.
            amplitude, function = function.factored()
            self._names = constants.names_in([function.expression])
        # On facets the quadrature resolves one more degree, which a follower pressure needs.
        degree = domain.degree + (domain.kind != "cells" and domain.degree > 1)
        self._function, self._quadrature = function, AdaptiveQuadrature(domain, degree)
        self._polynomials = _EntityPolynomials(domain, degree)
        self.in_forms: Expr = amplitude * self._polynomials.in_ufl
        self._projected = lru_cache(CACHE_SIZE)(self._project)
        self._update()
        constants.watch(self._names, self._update)

    def _update(self) -> None:
        """Store the projection for the current parameters in the function that the forms use."""
        values, self._failed = self._projected(
            *(self._constants.values[name] for name in self._names)
        )
        self._polynomials.store(values)

    def _project(self, *parameters: float) -> tuple[Array, Array]:
        """Return the projection's nodal values by entity, and a mask of the entities that failed.

        The function reads the current parameters itself, so `parameters` only serve as the cache's
        key.
        """
        quadrature, domain = self._quadrature, self._domain
        integral = quadrature(self._function, Goal(TOLERANCES[quadrature.dim], ACCEPTABLE_ERROR))
        if not integral.error <= ACCEPTABLE_ERROR:  # NaN makes the solvers reject the step.
            return np.full(integral.moments.shape, np.nan), integral.worst
        element = cells.lagrange(domain.shape, quadrature.degree)
        basis = element.tabulate(0, domain.points)[0, ..., 0]
        values = np.empty(integral.moments.shape)
        for rows in (
            slice(first, first + CHUNK_SIZE) for first in range(0, len(values), CHUNK_SIZE)
        ):
            masses = (basis.T * quadrature.ordinary_rule(rows)[1][:, None]) @ basis
            values[rows] = np.linalg.solve(masses, integral.moments[rows, :, None])[..., 0]
        return values, np.zeros(len(values), dtype=bool)

    def check(self) -> None:
        """Raise an error if the load could not be integrated at the current parameters."""
        self._domain.refuse(
            self._failed,
            f"{self._label} cannot be integrated: it is not finite, or varies too fast even for "
            "millions of points,",
        )


class _EntityPolynomials:
    """This class holds a separate polynomial on each entity of a domain, as `in_ufl`.

    DOLFINx stores polynomials by cell. Two facets or edges of one cell share nodes, so they are
    stored in different components of a vector function, which are called layers here. A linear
    function that vanishes on the entity tells which layer applies there.
    """

    def __init__(self, domain: Domain, degree: int) -> None:
        mesh = domain.mesh
        cell, local = np.divmod(domain.members, mesh.per_cell(domain.kind))
        order = np.argsort(cell, kind="stable")
        layer = np.empty_like(cell)
        layer[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
        layer_count = mesh.comm.allreduce(int(layer.max(initial=0)), MPI.MAX) + 1

        def layers(degree: int) -> tuple[Expr, Array]:
            """Return a new function with all layers, and its dofs by (entity, node)."""
            variant = basix.LagrangeVariant.equispaced
            element = basix.ufl.element("DG", mesh.shape, degree, variant, shape=(layer_count,))
            space = dolfinx.fem.functionspace(mesh.dolfinx, element)
            nodes = nodes_on_entities(mesh, domain.kind, domain.shape, degree)[local]
            dofs = space.dofmap.list[cell[:, None], nodes] * layer_count + layer[:, None]
            return dolfinx.fem.Function(space), dofs

        self._values, self._dofs = layers(degree)
        self.in_ufl: Expr = self._values[0]
        if layer_count > 1:
            distances, on_entity = layers(1)
            distances.x.array[:] = 1
            distances.x.array[on_entity] = 0
            for number in range(1, layer_count):
                is_here = ufl.lt(distances[number], 1e-9)
                self.in_ufl = ufl.conditional(is_here, self._values[number], self.in_ufl)

    def store(self, values: Array) -> None:
        """Set the nodal values from an array by (entity, node)."""
        self._values.x.array[self._dofs] = values
