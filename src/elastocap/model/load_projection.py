"""Give the forms a force that varies in space as polynomials that do the same work.

The cells' quadrature misses a load that is narrow, or has a kink or a jump. So the load's moments
are integrated to a tolerance, and on each cell, facet or edge the forms get the polynomial with
these moments. Its nodal forces are those of the load, and so are its net force and its moment.
"""

from functools import lru_cache

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastocap.discrete.adaptive_quadrature import AdaptiveQuadrature, Goal, nodes_on_entities
from elastocap.discrete.constants import Constants
from elastocap.discrete.integration import Domain
from elastocap.forms.kinematics import Expr
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.model.expressions import PointFunction, UflFunction

# By the dimension of the entities, the relative error that is sought. A curved jump may use up the
# points before, and its error must then be acceptable.
TOLERANCES, ACCEPTABLE = {1: 1e-10, 2: 1e-7, 3: 3e-6}, 1e-3
# Finite differences return to the same few parameter values again and again.
RECENT = 4
# The entities whose mass matrices are held at once.
CHUNK = 1024


class ProjectedLoad:
    """The projection of `function` on the entities of `domain`, which forms use as `in_forms`."""

    def __init__(
        self, label: str, function: PointFunction, domain: Domain, constants: Constants
    ) -> None:
        self._label, self._domain, self._constants = label, domain, constants
        amplitude, self._names = ufl.as_ufl(1.0), []
        if isinstance(function, UflFunction):  # A ramp of the amplitude needs no new integrals.
            amplitude, function = function.factored()
            self._names = constants.names_in([function.expression])
        # The rule on facets can tell one more degree apart, which a follower pressure needs.
        degree = domain.degree + (domain.kind != "cells" and domain.degree > 1)
        self._function, self._quadrature = function, AdaptiveQuadrature(domain, degree)
        self._polynomials = _EntityPolynomials(domain, degree)
        self.in_forms: Expr = amplitude * self._polynomials.in_ufl
        self._projected = lru_cache(RECENT)(self._project)
        self._update()
        constants.watch(self._names, self._update)

    def _update(self) -> None:
        values, self._failed = self._projected(*(self._constants.values[n] for n in self._names))
        self._polynomials.store(values)

    def _project(self, *parameters: float) -> tuple[Array, Array]:
        """Return the nodal values by entity at the current `parameters`, and where that failed."""
        quadrature, domain = self._quadrature, self._domain
        integral = quadrature(self._function, Goal(TOLERANCES[quadrature.dim], ACCEPTABLE))
        if not integral.error <= ACCEPTABLE:  # The solvers take no step to such a load.
            return np.full(integral.moments.shape, np.nan), integral.worst
        basis = cells.lagrange(domain.shape, quadrature.degree).tabulate(0, domain.points)[
            0, ..., 0
        ]
        values = np.empty(integral.moments.shape)
        for rows in (slice(first, first + CHUNK) for first in range(0, len(values), CHUNK)):
            masses = (basis.T * quadrature.ordinary_rule(rows)[1][:, None]) @ basis
            values[rows] = np.linalg.solve(masses, integral.moments[rows, :, None])[..., 0]
        return values, np.zeros(len(values), dtype=bool)

    def check(self) -> None:
        """Refuse a load whose integral was not found at the current parameters."""
        self._domain.refuse(
            self._failed,
            f"{self._label} cannot be integrated: it is not finite, or varies too fast even for "
            "millions of points,",
        )


class _EntityPolynomials:
    """A polynomial on each entity of a domain, with jumps between them, as `in_ufl`.

    DOLFINx holds polynomials by cell. Two facets or edges of one cell share nodes, so they lie in
    different layers. A linear function that vanishes on the entity tells which layer holds there.
    """

    def __init__(self, domain: Domain, degree: int) -> None:
        mesh = domain.mesh
        cell, local = np.divmod(domain.members, mesh.per_cell(domain.kind))
        order = np.argsort(cell, kind="stable")
        layer = np.empty_like(cell)
        layer[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
        count = mesh.comm.allreduce(int(layer.max(initial=0)), MPI.MAX) + 1

        def layers(degree: int) -> tuple[Expr, Array]:
            variant = basix.LagrangeVariant.equispaced
            element = basix.ufl.element("DG", mesh.shape, degree, variant, shape=(count,))
            space = dolfinx.fem.functionspace(mesh.dolfinx, element)
            nodes = nodes_on_entities(mesh, domain.kind, domain.shape, degree)[local]
            dofs = space.dofmap.list[cell[:, None], nodes] * count + layer[:, None]
            return dolfinx.fem.Function(space), dofs

        self._values, self._dofs = layers(degree)
        self.in_ufl: Expr = self._values[0]
        if count > 1:
            distances, on_entity = layers(1)
            distances.x.array[:] = 1
            distances.x.array[on_entity] = 0
            for number in range(1, count):
                is_here = ufl.lt(distances[number], 1e-9)
                self.in_ufl = ufl.conditional(is_here, self._values[number], self.in_ufl)

    def store(self, values: Array) -> None:
        """Set the nodal values, which are by (entity, node)."""
        self._values.x.array[self._dofs] = values
