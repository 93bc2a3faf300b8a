"""This module turns a term's region into the domain over which the term is integrated."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import ufl

from elastocap.base.errors import InputError
from elastocap.discrete.constraints.restraints import BoundaryConditions
from elastocap.discrete.integration.constants import constant
from elastocap.discrete.integration.domains import Domain
from elastocap.discrete.spaces.material_map import MaterialMap
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms import planes
from elastocap.forms.kinematics import Expr, embed
from elastocap.forms.planes import Plane
from elastocap.forms.term import Place, Term
from elastocap.meshes.cells import Array


@dataclass(frozen=True)
class Placer:
    """A Placer builds domains of integration on one mesh with its supports.

    The domains measure the material, to which the `material_map` takes the mesh.
    """

    nodes: Nodes
    restraints: BoundaryConditions
    material_map: MaterialMap

    def on_members(self, members: Array, kind: str) -> Domain:
        """Return the domain of the mesh entities `members`, which are of the given `kind`."""
        nodes, material_map = self.nodes, self.material_map
        domain = Domain(nodes.mesh, kind, members, nodes.degree, nodes.geometry)
        stretch = material_map.measure_ratio(kind, domain.N)
        return domain.in_material(material_map.position, stretch, bool(material_map.unknowns))

    def on_region(self, region: Any, kind: str) -> Domain:
        """Return the domain of the entities of this `kind` that the user's `region` selects.

        Facets on the axis, on symmetry planes and on periodic faces are not part of the body's
        surface, and are left out.
        """
        members = self.nodes.mesh.select(region, kind)
        if kind == "facets":
            members = np.setdiff1d(members, self.restraints.cut_facets)
            if region is not None and not self.nodes.mesh.count(members):
                raise InputError(
                    f"the region {region!r} lies on the axis or a symmetry plane, or is periodic"
                )
        return self.on_members(members, kind)

    def place(self, name: str, term: Term) -> Domain:
        """Return the domain on which `term` acts, and check that its region suits the term."""
        if term.place is Place.LINES:
            return self._on_lines(name, term.on)
        domain = self.on_region(term.on, term.place.entities)
        if term.place is Place.OUTER_FACETS:
            is_inner = ~np.isin(domain.members, self.nodes.mesh.boundary)
            term_type = term.case_name or type(term).__name__
            domain.refuse(is_inner, f"{name}: a {term_type} needs an outer face, but acts inside")
        return domain

    def _on_lines(self, name: str, region: Any) -> Domain:
        """Return the domain of a term that acts on edges, or on points of a 2D mesh."""
        mesh = self.nodes.mesh
        if region is None:
            raise InputError(f"{name} needs a region: give `on`")
        for part in region if isinstance(region, list | tuple) else [region]:
            if mesh.picks_facets(part):
                raise InputError(f"{name} acts on {mesh.line_kind}, but {part!r} is a surface")
        domain = self.on_region(region, mesh.line_kind)
        if self.nodes.geometry == "axisymmetric":
            on_axis = mesh.corners(domain.members, domain.kind)[:, 0, 0] <= mesh.tolerance
            domain.refuse(on_axis, f"{name} acts on a ring, which has no length on the axis,")
        # A line in a symmetry plane is its own mirror image, so the images share its load.
        for mirror in self.restraints.planes:
            domain.weight *= ufl.conditional(_lies_in(domain, mirror), 0.5, 1.0)
        for pair in combinations(self.restraints.mirrors, 2):
            if (correction := 4 / planes.copies(pair)) != 1:
                on_edge = ufl.And(*(_lies_in(domain, mirror) for mirror in pair))
                domain.weight *= ufl.conditional(on_edge, constant(mesh.dolfinx, correction), 1.0)
        return domain


def _lies_in(domain: Domain, plane: Plane) -> Expr:
    """Return the UFL condition that a point of `domain` lies in `plane`."""
    numbers = [*plane.normal, plane.offset, plane.tolerance]
    *normal, offset, tolerance = (constant(domain.mesh.dolfinx, number) for number in numbers)
    return ufl.le(abs(ufl.dot(ufl.as_vector(normal), embed(domain.x)) - offset), tolerance)
