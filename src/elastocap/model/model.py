"""A body with its energies, supports and loads."""

from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.integration import Domain
from elastocap.discrete.layout import Layout, Nodes, lagrange_element
from elastocap.discrete.potential import Potential, shear_modulus
from elastocap.discrete.probes import Probe
from elastocap.discrete.system import DiscreteSystem
from elastocap.forms.bulk import Bulk
from elastocap.forms.kinematics import GEOMETRIES
from elastocap.forms.loads import Load
from elastocap.forms.surface import Surface
from elastocap.forms.term import Place, Term
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.model.coefficients import Placed
from elastocap.model.parameters import Parameters, name_terms
from elastocap.model.supports import Support, Supports, Symmetry

LOCKING_RATIO = 100.0
MAX_UNKNOWNS_PER_RANK = 4_000_000


class Model:
    """The problem to solve. During and after `solve` it holds the latest state.

    Args:
        mesh: From `read_mesh` or a builder.
        bulk: One material, or several whose regions cover the body.
        surfaces: Surface energies, on the boundary or on internal interfaces.
        supports: `Support` and `Symmetry`. Rigid motions left free are removed.
        loads: `BodyForce`, `Traction` and `Pressure`.
        parameters: Named numbers for use in formulas.
        geometry: "3d", "axisymmetric" or "plane-strain". A 2D mesh from a file needs it.
        degree: The polynomial degree of the displacement.
        formulation: "displacement", "mixed", or "auto": mixed from κ/μ = 100 on.
    """

    def __init__(
        self,
        mesh: Mesh,
        bulk: Bulk | Sequence[Bulk],
        surfaces: Surface | Sequence[Surface] = (),
        supports: Support | Symmetry | Sequence[Support | Symmetry] = (),
        loads: Load | Sequence[Load] = (),
        *,
        parameters: dict[str, float] | None = None,
        geometry: str | None = None,
        degree: int = 2,
        formulation: str = "auto",
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError("mesh must come from read_mesh or one of the mesh builders")
        self.degree = checks.integer("degree", degree, 1, 10)
        checks.choice("formulation", formulation, ["auto", "displacement", "mixed"])
        self.geometry = _geometry(mesh, geometry)
        _check_size(mesh, self.degree)
        # Linear displacements cannot rotate a curved cell rigidly.
        self.mesh = mesh.first_order() if self.degree == 1 else mesh
        self.terms = name_terms(
            {
                "bulk": _listed("bulk", bulk, "bulk"),
                "surface": _listed("surfaces", surfaces, "surface"),
                "support": _listed("supports", supports, "support"),
                "load": _listed("loads", loads, "load"),
            }
        )
        shared = {} if parameters is None else parameters
        self.registry = Parameters(self.terms, shared, self.mesh.dolfinx)
        nodes = Nodes(self.mesh, self.degree, self.geometry)
        self.supports = Supports(self._in_table("support"), nodes, self.registry)
        materials, surface_terms, load_terms = map(self._place, ("bulk", "surface", "load"))
        self.placed = materials + surface_terms + load_terms
        self._check_cover(materials)
        self._check_shared_are_used()
        for placed in self.placed:
            placed.check()
        self.supports.check()
        moduli = {material.name: shear_modulus(material) for material in materials}
        mixed = [m for m in materials if self._is_mixed(m, moduli[m.name], formulation)]
        self.system = DiscreteSystem(
            Layout(nodes, self.mesh.dim, [material.domain.members for material in mixed]),
            Potential(materials, surface_terms, load_terms, mixed, moduli),
            self.supports,
            self.registry,
            self._domain(None, "facets"),
        )
        self.system.refuse_undetermined_pressure()
        self.dofs = self.system.size
        self._probes: dict[tuple[float, ...], Probe] = {}

    @property
    def parameters(self) -> dict[str, float]:
        """The current value of everything that can be ramped."""
        return dict(self.registry.values)

    @property
    def displacement(self) -> Any:
        """The current displacement as a new DOLFINx function."""
        element = lagrange_element(self.mesh, self.degree, (self.mesh.dim,))
        space = dolfinx.fem.functionspace(self.mesh.dolfinx, element)
        function = dolfinx.fem.Function(space, name="displacement")
        by_node = function.x.array.reshape(-1, self.mesh.dim)
        by_node[space.dofmap.list] = self.system.displacement()[self.system.layout.nodes.of_cell]
        return function

    def displacement_at(self, point: Sequence[float] | Array) -> Array:
        """The displacement of the material point that starts at `point`."""
        key = checks.numbers("a probe's point", point, [self.mesh.dim])
        if key not in self._probes:
            self._probes[key] = Probe(self.system.layout.nodes, key)
        return self._probes[key](self.system.displacement())

    def positions(self, region: Any = None) -> Array:
        """The deformed positions (n, dim) of the nodes on the facets of `region`."""
        nodes = self.system.layout.nodes
        chosen = nodes.touching(self._domain(region, "facets").members)
        chosen = chosen[chosen < nodes.owned]
        moved = nodes.x[chosen, : self.mesh.dim] + self.system.displacement()[chosen]
        return np.vstack(self.mesh.comm.allgather(moved))

    def reactions(self) -> dict[str, list[float]]:
        """The net force (x, y, z) of each support on the body, by the support's name."""
        system = self.system
        forces = system.layout.at_nodes(system.nodal_forces())
        return self.supports.reactions(forces * system.energy_unit / system.length)

    def _in_table(self, table: str) -> dict[str, Any]:
        return {name: term for name, term in self.terms.items() if term.table == table}

    def _domain(self, region: Any, kind: str) -> Domain:
        members = self.mesh.select(region, kind)
        if kind == "facets":
            members = np.setdiff1d(members, self.supports.cut_facets)
            if region is not None and not self.mesh.count(members):
                raise InputError(f"the region {region!r} lies on the axis or a symmetry plane")
        return Domain(self.mesh, kind, members, self.degree, self.geometry)

    def _place(self, table: str) -> list[Placed]:
        placed = []
        for name, term in self._in_table(table).items():
            domain = self._domain(term.on, term.place.entities)
            if term.place is Place.OUTER_FACETS:
                inner = ~np.isin(domain.members, self.mesh.boundary)
                what = term.case_name or type(term).__name__
                domain.refuse(inner, f"{name}: a {what} needs an outer face, but acts inside")
            placed.append(Placed(name, term, domain, self.registry))
        return placed

    def _check_cover(self, materials: list[Placed]) -> None:
        body = self._domain(None, "cells")
        uses = np.zeros(len(body.members), dtype=int)
        for material in materials:
            uses[material.domain.members] += 1
        body.refuse(uses == 0, "the cells have no bulk material")
        body.refuse(uses > 1, "the regions of two bulk materials overlap")

    def _check_shared_are_used(self) -> None:
        used = self.supports.used_names.union(*(placed.used_names for placed in self.placed))
        for name in self.registry.shared:
            if name not in used:
                raise InputError(f"no formula uses the parameter {name!r}, so it would do nothing")

    def _is_mixed(self, material: Placed, modulus: float, formulation: str) -> bool:
        kappa = material.typical_values().get("kappa", np.inf)
        if material.term.incompressible and formulation == "displacement":
            raise InputError(f"{material.name} is incompressible and needs the mixed formulation")
        wanted = formulation == "mixed" or material.term.incompressible
        if wanted and self.degree == 1:
            raise InputError("the mixed (incompressible) formulation needs degree 2 or more")
        stiff = kappa >= LOCKING_RATIO * modulus * (1 - 1e-4)
        return kappa > 0 and (wanted or (formulation == "auto" and stiff and self.degree > 1))


def _listed(what: str, terms: Any, table: str) -> list[Any]:
    terms = list(terms) if isinstance(terms, list | tuple) else [terms]
    for term in terms:
        if not isinstance(term, Term) or term.table != table:
            raise InputError(f"{term!r} does not belong in {what}")
    return terms


def _geometry(mesh: Mesh, geometry: str | None) -> str:
    if geometry is None:
        geometry = mesh.geometry or ("3d" if mesh.dim == 3 else None)
    if geometry is None:
        raise InputError(
            'the mesh is 2D: set geometry to "axisymmetric" or "plane-strain". If it is the skin '
            "of a 3D body, it is a surface-only mesh: mesh the volume"
        )
    if (checks.choice("geometry", geometry, GEOMETRIES) == "3d") != (mesh.dim == 3):
        raise InputError(f"the geometry {geometry!r} does not fit a mesh of {mesh.dim}D cells")
    return geometry


def _check_size(mesh: Mesh, degree: int) -> None:
    cells_per_vertex = {"triangle": 2, "tetrahedron": 5.5}.get(mesh.shape, 1)
    unknowns = mesh.dim * mesh.cell_count / cells_per_vertex * degree**mesh.dim
    # Each cell couples all its nodes, which outgrows the count of unknowns at high degree.
    entries = mesh.cell_count * (mesh.dim * cells.lagrange(mesh.shape, degree).dim) ** 2
    if max(unknowns, entries / 300) > MAX_UNKNOWNS_PER_RANK * mesh.comm.size:
        raise InputError(
            f"about {unknowns:.2g} unknowns at degree {degree} are past the limit for "
            f"{mesh.comm.size} MPI rank(s): use a coarser mesh, a lower degree or more ranks"
        )
