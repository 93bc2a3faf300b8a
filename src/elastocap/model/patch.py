"""Answers to what a term asks about its region: `forms.site.Patch`."""

import math
from functools import cached_property
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from elastocap.base.errors import InputError
from elastocap.discrete.constants import constant
from elastocap.discrete.integration import Domain, Moments, moments_of
from elastocap.discrete.nodes import Nodes
from elastocap.forms import kinematics, planes
from elastocap.forms.declarations import Over
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import ContactLine, FluxField, Hollow, Material, Range, Sheet
from elastocap.meshes.cells import Array
from elastocap.model import rims
from elastocap.model.coefficients import Coefficients
from elastocap.model.placing import Placer
from elastocap.model.sheets import sheet_of

# The stretches across a contact line at which a surface law is asked for its tension.
TIP_STRETCHES = (1e-2, 1.0, 1e2)
# Averages over neighbours in the field of cell sizes. A contact's edge would catch on its bumps.
SMOOTHINGS = 20
COUNTED_LAYERS = 20


class FacetPatch:
    """That of the term `part`, among the model's `parts` by their table."""

    def __init__(
        self,
        part: Coefficients,
        placer: Placer,
        parts: dict[str, list[Coefficients]],
        modulus: Expr,
    ) -> None:
        self._part, self._domain, self._placer = part, part.domain, placer
        self._bulks, self._surfaces, self._loads = (parts[k] for k in ("bulk", "surface", "load"))
        self.modulus = modulus
        self._nodes, self._restraints, self._mesh = (
            placer.nodes,
            placer.restraints,
            placer.nodes.mesh,
        )
        self.geometry, self.tolerance = self._nodes.geometry, self._mesh.tolerance
        self.copies = self._restraints.copies
        self.mirrors, self.planes = self._restraints.mirrors, self._restraints.planes
        self.easing = part.easing
        self.level, self.first_level = self.constant(0), self.constant(0)
        self._sheet: Sheet | None = None

    def constant(self, value: float) -> Expr:
        return constant(self._mesh.dolfinx, value)

    @cached_property
    def _moments(self) -> Moments:
        return moments_of(self._domain)

    @property
    def area(self) -> float:
        return self._moments.area

    @property
    def images(self) -> float:
        members = self._domain.members
        return self._restraints.images(self._nodes.touching(members), members).copies

    @cached_property
    def bounds(self) -> Array:
        return np.array(self._nodes.extent(self._nodes.of_facet(self._domain.members).ravel()))

    @cached_property
    def _lids(self) -> list[rims.Lid]:
        rim = rims.rim_of(self._mesh, self._domain.members, "facets")
        lids = rims.lids_of(rim, self._nodes, self._restraints)
        gaps = self._placer.on_members(lids.open, rim.kind)
        gaps.refuse(
            np.ones(len(lids.open), dtype=bool),
            "the hollow is not closed: its wall must end on the axis, on a symmetry plane, or on "
            "a flat support that holds it along its normal, but it ends freely",
        )
        return lids.found

    @cached_property
    def hollow(self) -> Hollow:
        lids, moments = self._lids, self._moments
        weights, origin = np.diag([0.5, 0.0, 0.5]), np.zeros(3)
        if self.geometry != "axisymmetric":
            weights, origin = rims.flux_field(lids, moments, self._mesh.dim)
        parts = planes.copies(
            planes.independent([own for lid in lids if (own := lid.support.mirror)])
        )
        arms = moments.normal_position - np.outer(moments.normal, origin)
        volume = -parts * float((weights * arms).sum())
        if volume < -self.area * self.tolerance:
            raise InputError("the facets `on` enclose the body, not a hollow: name the inner wall")
        volume *= volume > self.area * self.tolerance
        return Hollow(weights.tolist(), origin.tolist(), parts, volume)

    @cached_property
    def flux_field(self) -> FluxField:
        rim = rims.rim_of(self._mesh, self._domain.members, "facets")
        lids = rims.lids_of(rim, self._nodes, self._restraints)
        return rims.bounding_field(lids, self._moments, self._nodes)

    def sheet(self, clamped: Any) -> Sheet:
        if self._sheet is None:
            self._sheet = sheet_of(self._placer, self._domain, clamped)
        return self._sheet

    def refuse(self, excess: Expr, problem: str) -> None:
        self._domain.refuse((self._domain.sampler(excess)() > 0).any(axis=(1, 2)), problem)

    def check_closed(self) -> None:
        rims.check_level(self._lids, self._restraints, self._part.parameter_values, self._mesh)

    @cached_property
    def _line(self) -> tuple[ContactLine, Array]:
        members, region = self._domain.members, self._part.term.on
        return rims.contact_line(members, region, self._nodes, self._restraints)

    @property
    def line(self) -> ContactLine:
        return self._line[0]

    def domain_of(self, where: Over) -> Domain:
        if where is Over.SKIN:
            return self._placer.on_region(None, "facets")
        if where is Over.NODES:
            return self._domain.at_nodes(self._nodes.degree).unweighted()
        if where is Over.VERTICES:
            return self._domain.at_vertices().unweighted()
        return self._placer.on_members(self._line[1], "points").unweighted()

    @cached_property
    def _facet_sizes(self) -> Array:
        return np.asarray(
            self._domain.sizes() ** (1 / (self._mesh.dim - 1)) * 2 / self._nodes.degree
        )

    @cached_property
    def least_cell_size(self) -> float:
        return float(self._mesh.comm.allreduce(self._facet_sizes.min(initial=np.inf), MPI.MIN))

    @cached_property
    def cell_size(self) -> Expr:
        vertices = Nodes(self._mesh, 1, self.geometry)
        corners = vertices.of_facet(self._domain.members)
        by_facet = np.log(self._facet_sizes)
        for _ in range(SMOOTHINGS):
            by_corner = np.broadcast_to(by_facet[:, None, None], (*corners.shape, 1))
            by_vertex = vertices.average(corners, by_corner)[:, 0]
            by_facet = by_vertex[corners].mean(axis=1)
        field = dolfinx.fem.Function(vertices.space)
        field.x.array[:] = np.exp(by_vertex)
        return field * chart.slope[0, 0] if (chart := self._placer.chart) else field

    @cached_property
    def metric(self) -> Expr:
        dim, shape = self._mesh.dim, self._mesh.shape
        # A simplex counts as the image of a regular one, whichever corner comes first.
        is_simplex = shape in ("triangle", "tetrahedron")
        regular = 2 * np.eye(dim) - 2 / (dim + 1) if is_simplex else np.eye(dim)
        sides = ufl.Jacobian(self._mesh.dolfinx) / max(self._nodes.degree - 1, 1)
        G = sides * ufl.as_matrix(regular.tolist()) * sides.T
        if dim == 3:
            return G
        across = ufl.det(G) / ufl.tr(G)
        return ufl.as_matrix([[G[0, 0], G[0, 1], 0], [G[1, 0], G[1, 1], 0], [0, 0, across]])

    @cached_property
    def extent(self) -> Expr:
        return self.constant(math.dist(*self._mesh.bounds))

    @cached_property
    def depth_in_cells(self) -> Expr:
        vertices = Nodes(self._mesh, 1, self.geometry)
        is_reached, depths = np.zeros(len(vertices.x), bool), np.zeros(len(vertices.of_cell))
        for load in self._loads:
            if any(field.is_shared for field in load.term.fields().values()):
                is_reached[vertices.touching(load.domain.members)] = True
        for _ in range(COUNTED_LAYERS):
            is_near = is_reached[vertices.of_cell].any(axis=1)
            depths += ~is_near
            corners = vertices.of_cell[is_near]
            is_reached = vertices.total(corners, np.ones((*corners.shape, 1)))[:, 0] > 0
        field = dolfinx.fem.Function(dolfinx.fem.functionspace(self._mesh.dolfinx, ("DG", 0)))
        field.x.array[field.function_space.dofmap.list[:, 0]] = depths
        return field

    @cached_property
    def materials(self) -> list[Material]:
        space, found = dolfinx.fem.functionspace(self._mesh.dolfinx, ("DG", 0)), []
        for bulk in self._bulks:
            beneath = np.intersect1d(bulk.domain.members, self._domain.entities[:, 0])
            if self._mesh.count(beneath):
                indicator = dolfinx.fem.Function(space)
                indicator.x.array[space.dofmap.list[beneath, 0]] = 1
                found.append(Material(bulk.term, bulk.in_ufl, indicator))
        return found

    def _tension_of(self, surface: Coefficients, stretch: float, along: Expr) -> Expr:
        """The surface stress when it is stretched in the directions of the projector `along`."""
        N, amount = self._domain.N, ufl.variable(self.constant(stretch))
        F_hat = kinematics.tangential_projector(N) + (amount - 1) * along
        return ufl.diff(ufl.as_ufl(surface.term.law(F_hat, N, surface.in_ufl)), amount)

    @cached_property
    def tension(self) -> Expr:
        plane = kinematics.tangential_projector(self._domain.N)
        return sum(
            abs(self._tension_of(surface, 1.0, plane)) / 2
            for surface in self._surfaces
            if self._mesh.count(np.intersect1d(surface.domain.members, self._domain.members))
        )

    @cached_property
    def _tip_tensions(self) -> list[Any]:
        N = self._domain.N
        across = ufl.outer(*[ufl.as_vector([-N[1], N[0], 0])] * 2)
        return [
            surface.domain.sampler(
                ufl.as_vector([self._tension_of(surface, s, across) for s in TIP_STRETCHES])
            )
            for surface in self._surfaces
        ]

    def sides_under(self, surface: Coefficients) -> Array:
        """By the wet and the dry side of the line, which facets of `surface` lie there."""
        facets = surface.domain.members
        offsets = self._mesh.corners(facets, "facets")[..., :2] - self.line[1:]
        is_near = (np.abs(offsets).max(axis=2) <= self.tolerance).any(axis=1)
        is_wet = np.isin(facets, self._domain.members)
        return np.array([is_near & is_wet, is_near & ~is_wet])

    def tensions_at_line(self) -> tuple[Range, Range]:
        by_side = np.zeros((2, len(TIP_STRETCHES)))
        for surface, sample in zip(self._surfaces, self._tip_tensions, strict=True):
            tensions = sample().mean(axis=1)
            by_side += [tensions[side].sum(axis=0) for side in self.sides_under(surface)]
        wet, dry = np.nan_to_num(self._mesh.comm.allreduce(by_side), nan=np.inf)
        return Range(wet.min(), wet.max()), Range(dry.min(), dry.max())
