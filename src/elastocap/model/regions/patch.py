"""This module gives a term the geometry of its region, by implementing `forms.site.Patch`."""

import math
from functools import cached_property
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from elastocap.base.errors import InputError
from elastocap.discrete.integration.constants import constant
from elastocap.discrete.integration.domains import Domain, Moments, moments_of
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms import kinematics, planes
from elastocap.forms.declarations import Over
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import ContactLine, FluxField, Hollow, Material, Range, Sheet
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.model.coefficients import Coefficients
from elastocap.model.materials import local_shear_modulus
from elastocap.model.regions import rims
from elastocap.model.regions.placing import Placer
from elastocap.model.regions.sheets import sheet_of

# A surface law's tension at a contact line is evaluated at these stretches across the line.
TIP_STRETCHES = (1e-2, 1.0, 1e2)
# The field of cell sizes is averaged over neighbours this many times, because the edge of a contact
# would catch on its bumps.
SMOOTHING_PASSES = 20
# `depth_in_cells` counts at most this many layers of cells.
COUNTED_LAYERS = 20


class FacetPatch:
    """A FacetPatch computes the properties of one term's region when the term asks for them.

    `part` holds the coefficients of that term, and `parts` those of all the model's terms, by
    table. `modulus` is the greatest shear modulus of the body.
    """

    def __init__(
        self,
        part: Coefficients,
        placer: Placer,
        parts: dict[str, list[Coefficients]],
        modulus: Expr,
    ) -> None:
        self._part, self._domain, self._placer = part, part.domain, placer
        self._bulks, self._surfaces, self._loads = parts["bulk"], parts["surface"], parts["load"]
        self.modulus = modulus
        self._nodes, self._restraints = placer.nodes, placer.restraints
        self._mesh = placer.nodes.mesh
        self.geometry, self.tolerance = self._nodes.geometry, self._mesh.tolerance
        self.copies = self._restraints.copies
        self.mirrors, self.planes = self._restraints.mirrors, self._restraints.planes
        self.adhesion_factor = part.adhesion_factor
        self.level, self.first_level = self.constant(0), self.constant(0)
        self._sheet: Sheet | None = None

    def constant(self, value: float) -> Expr:
        """Return `value` as a DOLFINx constant, which is not compiled into the form."""
        return constant(self._mesh.dolfinx, value)

    @cached_property
    def _moments(self) -> Moments:
        return moments_of(self._domain)

    @property
    def area(self) -> float:
        """Return the reference area of the facets, without their mirror images."""
        return self._moments.area

    @property
    def images(self) -> float:
        """Return how many mirror images of the region are connected, counting the region itself."""
        members = self._domain.members
        return self._restraints.images(self._nodes.touching(members), members).copies

    @cached_property
    def bounds(self) -> Array:
        """Return the least and the greatest (x, y, z) of the facets, as two rows."""
        return np.array(self._nodes.extent(self._nodes.of_facet(self._domain.members).ravel()))

    @cached_property
    def _lids(self) -> list[rims.Lid]:
        """Return the planes that close the cavity. Raise an error if its wall has a free edge."""
        rim = rims.rim_of(self._mesh, self._domain.members, "facets")
        lids = rims.lids_of(rim, self._nodes, self._restraints)
        gaps = self._placer.on_members(lids.open, rim.kind)
        gaps.refuse(
            np.ones(len(lids.open), dtype=bool),
            "the hollow is not closed: its wall must end on the axis, on a symmetry plane, or on "
            "a flat support that holds it along its normal, but it ends freely",
        )
        return lids.faces

    @cached_property
    def hollow(self) -> Hollow:
        """Return the cavity whose wall the facets are, with its reference volume.

        The volume follows from the divergence theorem, and includes the mirror images.
        """
        lids, moments = self._lids, self._moments
        weights, origin = np.diag([0.5, 0.0, 0.5]), np.zeros(3)
        if self.geometry != "axisymmetric":
            weights, origin = rims.flux_field(lids, moments, self._mesh.dim)
        mirrors = [plane for lid in lids if (plane := lid.support.mirror)]
        copies = planes.copies(planes.independent(mirrors))
        moment_about_origin = moments.normal_position - np.outer(moments.normal, origin)
        volume = -copies * float((weights * moment_about_origin).sum())
        if volume < -self.area * self.tolerance:
            raise InputError("the facets `on` enclose the body, not a hollow: name the inner wall")
        volume *= volume > self.area * self.tolerance  # A volume within the tolerance is zero.
        return Hollow(weights.tolist(), origin.tolist(), copies, volume)

    @cached_property
    def flux_field(self) -> FluxField:
        """Return a field whose flux through the facets measures the volume that they bound."""
        rim = rims.rim_of(self._mesh, self._domain.members, "facets")
        lids = rims.lids_of(rim, self._nodes, self._restraints)
        return rims.bounding_field(lids, self._moments, self._nodes)

    def sheet(self, clamped: Any) -> Sheet:
        """Return the facets as one oriented surface, with its edges, for a bending energy.

        The edges are clamped in the region `clamped`, or everywhere if it is True, or nowhere if it
        is False. The result of the first call is cached.
        """
        if self._sheet is None:
            self._sheet = sheet_of(self._placer, self._domain, clamped)
        return self._sheet

    def refuse(self, excess: Expr, problem: str) -> None:
        """Raise an error that states `problem` and its position, if `excess` is ever positive."""
        self._domain.refuse((self._domain.sampler(excess)() > 0).any(axis=(1, 2)), problem)

    def check_closed(self) -> None:
        """Raise an error if the supports bend the rim of the cavity at the current parameters."""
        rims.check_lids_stay_flat(
            self._lids, self._restraints, self._part.parameter_values, self._mesh
        )

    @cached_property
    def _line(self) -> tuple[ContactLine, Array]:
        """Return the contact line, and its point entity if this rank has that."""
        members, region = self._domain.members, self._part.term.on
        return rims.contact_line(members, region, self._nodes, self._restraints)

    @property
    def line(self) -> ContactLine:
        """Return the contact line at the outer end of the facets."""
        return self._line[0]

    def domain_of(self, where: Over) -> Domain:
        """Return the domain of integration that `where` names, other than the region itself."""
        if where is Over.SKIN:
            return self._placer.on_region(None, "facets")
        if where is Over.NODES:
            return self._domain.at_nodes(self._nodes.degree).unweighted()
        if where is Over.VERTICES:
            return self._domain.at_vertices().unweighted()
        return self._placer.on_members(self._line[1], "points").unweighted()

    @cached_property
    def _facet_sizes(self) -> Array:
        """Return, for each facet, the size of a quadratic facet with the same spacing of nodes."""
        return np.asarray(
            self._domain.sizes() ** (1 / (self._mesh.dim - 1)) * 2 / self._nodes.degree
        )

    @cached_property
    def least_cell_size(self) -> float:
        """Return the least of the facet sizes on all ranks."""
        return float(self._mesh.comm.allreduce(self._facet_sizes.min(initial=np.inf), MPI.MIN))

    @cached_property
    def cell_size(self) -> Expr:
        """Return the facet sizes as a smoothed continuous field, measured in the material."""
        vertices = Nodes(self._mesh, 1, self.geometry)
        corners = vertices.of_facet(self._domain.members)
        by_facet = np.log(self._facet_sizes)
        for _ in range(SMOOTHING_PASSES):
            by_corner = np.broadcast_to(by_facet[:, None, None], (*corners.shape, 1))
            by_vertex = vertices.average(corners, by_corner)[:, 0]
            by_facet = by_vertex[corners].mean(axis=1)
        field = dolfinx.fem.Function(vertices.space)
        field.x.array[:] = np.exp(by_vertex)
        return field * self._placer.material_map.surface_stretch

    @cached_property
    def metric(self) -> Expr:
        """Return a 3×3 tensor of the squared node spacing in the cells, by direction.

        The nodes are those of a field of one degree less than the displacement.
        """
        dim, shape = self._mesh.dim, self._mesh.shape
        # A simplex counts as the image of a regular one, whichever corner comes first.
        is_simplex = shape in ("triangle", "tetrahedron")
        regular = 2 * np.eye(dim) - 2 / (dim + 1) if is_simplex else np.eye(dim)
        spacing = ufl.Jacobian(self._mesh.dolfinx) / max(self._nodes.degree - 1, 1)
        G = spacing * ufl.as_matrix(regular.tolist()) * spacing.T
        if dim == 3:
            return G
        out_of_plane = ufl.det(G) / ufl.tr(G)
        return ufl.as_matrix([[G[0, 0], G[0, 1], 0], [G[1, 0], G[1, 1], 0], [0, 0, out_of_plane]])

    @cached_property
    def extent(self) -> Expr:
        """Return the diagonal of the whole body's bounding box."""
        return self.constant(math.dist(*self._mesh.bounds))

    @cached_property
    def depth_in_cells(self) -> Expr:
        """Return a field that counts the layers of cells between each cell and the nearest bath.

        A bath here is any load that shares a field with the materials. The count stops at
        `COUNTED_LAYERS`.
        """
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
        """Return the materials beneath the facets, each with an indicator of its cells there."""
        space, materials = dolfinx.fem.functionspace(self._mesh.dolfinx, ("DG", 0)), []
        for bulk in self._bulks:
            cells_beneath = np.intersect1d(bulk.domain.members, self._domain.entities[:, 0])
            if self._mesh.count(cells_beneath):
                indicator = dolfinx.fem.Function(space)
                indicator.x.array[space.dofmap.list[cells_beneath, 0]] = 1
                materials.append(Material(bulk.term, bulk.in_ufl, indicator))
        return materials

    def _tension_of(self, surface: Coefficients, stretch: float, along: Expr) -> Expr:
        """Return the derivative of a surface's energy with respect to a stretch.

        The surface is stretched by `stretch` in the directions of the projector `along`.
        """
        N, stretch_variable = self._domain.N, ufl.variable(self.constant(stretch))
        F_hat = kinematics.tangential_projector(N) + (stretch_variable - 1) * along
        return ufl.diff(ufl.as_ufl(surface.term.law(F_hat, N, surface.in_ufl)), stretch_variable)

    @cached_property
    def tension(self) -> Expr:
        """Return an estimate of the surface stress on the facets in the reference state."""
        plane = kinematics.tangential_projector(self._domain.N)
        return sum(
            abs(self._tension_of(surface, 1.0, plane)) / 2
            for surface in self._surfaces
            if self._mesh.count(np.intersect1d(surface.domain.members, self._domain.members))
        )

    def outer_facets(self, region: Any) -> Array:
        """Return this rank's facets of another `region`, which must lie on the body's surface."""
        domain = self._placer.on_region(region, "facets")
        domain.refuse(~np.isin(domain.members, self._mesh.boundary), f"{region!r} lies inside")
        return domain.members

    @cached_property
    def _modulus_samplers(self) -> list[Any]:
        """Return, for each material, a function that samples its shear modulus in its cells."""
        centre = cells.corners(self._mesh.shape).mean(axis=0, keepdims=True)
        return [
            bulk.domain.at_points(centre).sampler(local_shear_modulus(bulk)) for bulk in self._bulks
        ]

    def moduli_beneath(self, facets: Array) -> Array:
        """Return the shear modulus in the cells of some `facets`, at the current parameters."""
        by_cell = np.zeros(len(self._mesh.original))
        for bulk, sample in zip(self._bulks, self._modulus_samplers, strict=True):
            by_cell[bulk.domain.members] = sample()[:, 0, 0]
        return np.asarray(by_cell[facets // self._mesh.facets_per_cell])

    @cached_property
    def _tension_samplers(self) -> list[Any]:
        """Return, for each surface, a function that samples its stress in the reference state."""
        plane = kinematics.tangential_projector(self._domain.N)
        return [
            surface.domain.sampler(abs(self._tension_of(surface, 1.0, plane)) / 2)
            for surface in self._surfaces
        ]

    def tensions_on(self, facets: Array) -> Array:
        """Return the surface stress at rest on some `facets`, at the current parameters."""
        by_facet = np.zeros(len(self._mesh.original) * self._mesh.facets_per_cell)
        for surface, sample in zip(self._surfaces, self._tension_samplers, strict=True):
            by_facet[surface.domain.members] += sample()[..., 0].mean(axis=1)
        return np.asarray(by_facet[facets])

    @cached_property
    def _tip_tensions(self) -> list[Any]:
        """Return, for each surface, a function that samples its tension at `TIP_STRETCHES`."""
        N = self._domain.N
        across = ufl.outer(*[ufl.as_vector([-N[1], N[0], 0])] * 2)
        samplers = []
        for surface in self._surfaces:
            tensions = [self._tension_of(surface, stretch, across) for stretch in TIP_STRETCHES]
            samplers.append(surface.domain.sampler(ufl.as_vector(tensions)))
        return samplers

    def facets_at_line(self, surface: Coefficients) -> Array:
        """Return which facets of `surface` touch the contact line, on each side of the line.

        The result is a mask of shape (2, facets). Its first row is the wet side, and its second the
        dry side.
        """
        facets = surface.domain.members
        offsets = self._mesh.corners(facets, "facets")[..., :2] - self.line[1:]
        is_near = (np.abs(offsets).max(axis=2) <= self.tolerance).any(axis=1)
        is_wet = np.isin(facets, self._domain.members)
        return np.array([is_near & is_wet, is_near & ~is_wet])

    def tensions_at_line(self) -> tuple[Range, Range]:
        """Return the range of the surface stress on the wet and on the dry side of the line.

        The stress acts across the contact line, and the range is over the stretches
        `TIP_STRETCHES`.
        """
        by_side = np.zeros((2, len(TIP_STRETCHES)))
        for surface, sample in zip(self._surfaces, self._tip_tensions, strict=True):
            tensions = sample().mean(axis=1)
            by_side += [tensions[side].sum(axis=0) for side in self.facets_at_line(surface)]
        wet, dry = np.nan_to_num(self._mesh.comm.allreduce(by_side), nan=np.inf)
        return Range(wet.min(), wet.max()), Range(dry.min(), dry.max())
