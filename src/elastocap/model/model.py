"""This module defines `Model`, which discretises a body with its energies, supports and loads."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.assembly.loaded_state import LoadedState, units_of
from elastocap.discrete.balance import LoadBalance
from elastocap.discrete.constraints.restraints import BoundaryConditions
from elastocap.discrete.contact.surface import quadrature
from elastocap.discrete.integration.constants import Constants, constant
from elastocap.discrete.integration.potential import FieldName, PlacedTerm, Potential, field_name
from elastocap.discrete.spaces.history import HistoryFields
from elastocap.discrete.spaces.layout import Layout
from elastocap.discrete.spaces.material_map import MaterialMap
from elastocap.discrete.spaces.nodes import Nodes, lagrange_element
from elastocap.discrete.spaces.scalars import Declared, Scalars
from elastocap.discrete.system import DiscreteSystem
from elastocap.forms import planes
from elastocap.forms.bulk import Bulk
from elastocap.forms.declarations import Role, Space, Unit
from elastocap.forms.kinematics import GEOMETRIES
from elastocap.forms.loads import Load
from elastocap.forms.surface import Surface
from elastocap.forms.term import Term
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.model import pressures
from elastocap.model.coefficients import Coefficients
from elastocap.model.formulas.parameters import Parameters, name_terms
from elastocap.model.formulas.ranges import ParameterRange
from elastocap.model.formulations import FORMULATIONS, Elements, formulated, needs_pressure_field
from elastocap.model.materials import check_cover, greatest_shear_modulus
from elastocap.model.regions.patch import FacetPatch
from elastocap.model.regions.placing import Placer
from elastocap.model.regions.sliding import check_layered, material_map_for
from elastocap.model.supports.agreement import check_supports
from elastocap.model.supports.base import Restraint, Setting
from elastocap.model.validation.resolution import check_coefficients

MAX_DEGREE = 10
MAX_UNKNOWNS_PER_RANK = 4_000_000


class Model:
    """A Model is the problem to solve. During and after `solve` it holds the latest state.

    Args:
        mesh: The mesh of the body, from `read_mesh` or one of the mesh builders.
        bulk: One material, or several whose regions cover the body.
        surfaces: The surface energies, on the boundary or on internal interfaces.
        supports: The supports, each a `Support`, `Symmetry`, `Roller`, `Grip` or `Periodic`.
            Rigid motions that they leave free are removed, unless contact holds them.
        loads: The forces, pressures, cavities, drops, indenters and contacts.
        parameters: Named numbers for use in formulas, with their starting values.
        geometry: "3d", "axisymmetric" or "plane-strain". A 2D mesh from a file needs it.
        degree: The polynomial degree of the displacement.
        formulation: "auto" chooses elements that do not lock anywhere along the stages. "mixed"
            always has a pressure field. "displacement" has none, and is refused where it would
            lock. "locked" has none either and accepts locking, to reproduce locked results.
        elements: The choice of elements that was made for another model, when this one is
            rebuilt from it.
    """

    def __init__(
        self,
        mesh: Mesh,
        bulk: Bulk | Sequence[Bulk],
        surfaces: Surface | Sequence[Surface] = (),
        supports: Restraint | Sequence[Restraint] = (),
        loads: Load | Sequence[Load] = (),
        *,
        parameters: dict[str, float] | None = None,
        geometry: str | None = None,
        degree: int = 2,
        formulation: str = "auto",
        elements: Elements | None = None,
    ) -> None:
        _check_scalar_type()
        if not isinstance(mesh, Mesh):
            raise InputError("mesh must come from read_mesh or one of the mesh builders")
        self.degree = checks.integer("degree", degree, 1, MAX_DEGREE)
        self.formulation = checks.choice("formulation", formulation, FORMULATIONS)
        self.geometry = _geometry(mesh, geometry)
        _check_size(mesh, self.degree)
        self.terms = name_terms(
            {
                "bulk": _listed("bulk", bulk, "bulk"),
                "surface": _listed("surfaces", surfaces, "surface"),
                "support": _listed("supports", supports, "support"),
                "load": _listed("loads", loads, "load"),
            }
        )
        self.given_mesh = mesh = _periodic_mesh(mesh, self.terms)
        # Linear displacements cannot rotate a curved cell rigidly.
        self.mesh = mesh.first_order() if self.degree == 1 else mesh
        self.registry = Parameters(self.terms, {} if parameters is None else parameters)
        self.constants = Constants(self.mesh.dolfinx, self.registry.initial)
        self.nodes = Nodes(self.mesh, self.degree, self.geometry)
        identity = MaterialMap(self.nodes)
        self.restraints = self._restrain(identity)
        fixed_mesh_placer = Placer(self.nodes, self.restraints, identity)
        scalars = Scalars(self.mesh, self._declare_scalars(fixed_mesh_placer))
        material_map = material_map_for(self.terms, fixed_mesh_placer, scalars)
        if material_map.unknowns:  # What the supports prescribe depends on these unknowns.
            self.restraints = self._restrain(material_map)
        self._placer = Placer(self.nodes, self.restraints, material_map)
        placed = {table: self._place(table) for table in ("bulk", "surface", "load", "support")}
        self.coefficients = {part.name: part for parts in placed.values() for part in parts}
        body = fixed_mesh_placer.on_region(None, "cells")
        check_cover(body, [part.domain for part in placed["bulk"]])
        check_layered(self._placer, list(self.coefficients.values()))
        self.registry.refuse_unused()
        for part in self.coefficients.values():
            part.check()
            # A run may build a model with a sliding mesh without reviewing it, so check it here.
            if part.is_force and part.domain.slides:
                check_coefficients(part, ParameterRange.at(self.registry.initial))
        check_supports(self.restraints, self.nodes, self.registry.initial)
        self.elements = elements or self._initial_elements(placed["bulk"])
        self.system = self._discretise(placed, scalars)
        self.balance = LoadBalance(self.system)
        self.dofs = self.system.size
        self._as_built: Model | None = None

    def adopt_state_of(self, variant: "Model") -> None:
        """Adopt the attributes of `variant`, the model in which a run is solved.

        The user's model thereby shows the state of the run. `revert` undoes this before the next
        run.
        """
        if variant is not self:
            as_built = self._as_built or copy.copy(self)
            vars(self).update(vars(variant), _as_built=as_built)

    @property
    def as_built(self) -> "Model":
        """Return the model as the user built it, before any call of `adopt_state_of`."""
        return self._as_built or self

    def revert(self) -> None:
        """Undo `adopt_state_of`, so that this is again the model that the user built."""
        if self._as_built:
            vars(self).update(vars(self._as_built))

    @property
    def parameters(self) -> dict[str, float]:
        """Return the current value of every parameter that can be ramped, by name."""
        return dict(self.constants.values)

    @property
    def displacement(self) -> Any:
        """Return the current displacement as a new DOLFINx function."""
        element = lagrange_element(self.mesh, self.degree, (self.mesh.dim,))
        space = dolfinx.fem.functionspace(self.mesh.dolfinx, element)
        function = dolfinx.fem.Function(space, name="displacement")
        by_node = function.x.array.reshape(-1, self.mesh.dim)
        by_node[space.dofmap.list] = self.system.loaded.displacement()[self.nodes.of_cell]
        return function

    def displacement_at(self, point: Sequence[float] | Array) -> Array:
        """Return the displacement of the material point with the reference position `point`."""
        key = checks.numbers("a probe's point", point, [self.mesh.dim])
        return self._placer.material_map.probe(key)(self.system.loaded.displacement())

    def positions(self, region: Any = None) -> Array:
        """Return the deformed positions of the nodes on the facets of `region`.

        The array has the shape (nodes, dim), and every rank gets all nodes. Without a `region` the
        nodes are those of the body's outer surface.
        """
        nodes = self.nodes
        region_nodes = nodes.touching(self._placer.on_region(region, "facets").members)
        deformed = self.system.loaded.positions()[region_nodes[region_nodes < nodes.owned]]
        return np.vstack(self.mesh.comm.allgather(deformed))

    def reactions(self) -> dict[str, list[float]]:
        """Return the net force (x, y, z) of each support on the body, by the support's name."""
        return self.restraints.reactions(self._nodal_forces())

    def _nodal_forces(self) -> Array:
        """Return the residual force at each node, in the user's units."""
        state = self.system.loaded
        return state.layout.at_nodes(self.system.nodal_forces()) * state.energy_unit / state.length

    def reports(self) -> dict[str, dict[str, float]]:
        """Return what each load and support reports, such as a cavity's pressure, by its name."""
        support_reports = self.restraints.reports(self.system.loaded.values, self._nodal_forces)
        return self.system.reports() | support_reports

    def declares(self, role: Role) -> bool:
        """Tell whether any of the model's terms declares a field with this role."""
        fields = (field for term in self.terms.values() for field in term.fields().values())
        return any(field.role is role for field in fields)

    def _terms_in(self, table: str) -> list[tuple[str, Any]]:
        """Return the name and the term for each term in `table`, such as "bulk" or "load"."""
        return [(name, term) for name, term in self.terms.items() if term.table == table]

    def _restrain(self, material_map: MaterialMap) -> BoundaryConditions:
        """Build the constraints that the supports put on the nodes."""
        supports = self._terms_in("support")
        mirrors = [plane for name, term in supports if (plane := term.mirror(name, self.nodes))]
        setting = Setting(self.nodes, self.registry, planes.independent(mirrors), material_map)
        return BoundaryConditions(self.nodes, [term.hold(name, setting) for name, term in supports])

    def _declare_scalars(self, placer: Placer) -> list[Declared]:
        """Declare the scalar unknowns of all terms, such as the pressure of a cavity.

        The `reach` of an unknown limits its change in one step. It is capped at the width of the
        term's region, or at 1 if the unknown is dimensionless.
        """
        declared = []
        for name, term in self.terms.items():
            scalar_fields = {
                key: field for key, field in term.fields().items() if field.space is Space.SCALAR
            }
            for key, field in scalar_fields.items():
                domain = placer.place(name, term)
                low, high = self.nodes.extent(self.nodes.touching(domain.members, domain.kind))
                width = float(max(high - low)) or self.nodes.length
                reach = min(1.0 if field.unit is Unit.ONE else width, field.reach)
                declared.append(Declared((name, key), replace(field, reach=reach), domain))
        return declared

    def _place(self, table: str) -> list[Coefficients]:
        """Find the region of each term in `table`, and build the term's coefficients there."""
        return [
            Coefficients(name, term, self._placer.place(name, term), self.registry, self.constants)
            for name, term in self._terms_in(table)
            if table != "support" or term.fields()  # A support without unknowns has no energy.
        ]

    def _initial_elements(self, materials: list[Coefficients]) -> Elements:
        """Choose the materials that get a pressure field, from the starting parameters.

        `solve` chooses again, over the whole range of the parameters.
        """
        starting_values = [self.registry.initial]
        mixed = [
            material.name
            for material in materials
            if needs_pressure_field(material, self.formulation, starting_values)
        ]
        return Elements(frozenset(mixed if self.degree > 1 else ()))

    def _discretise(
        self, placed: dict[str, list[Coefficients]], scalars: Scalars
    ) -> DiscreteSystem:
        """Build the potential energy, the layout of the unknowns and the discrete system.

        `placed` holds the coefficients of the terms, by table.
        """
        placer, mesh = self._placer, self.mesh
        greatest_modulus, terms = greatest_shear_modulus(placed["bulk"]), []
        # The unit of stress only scales the unknowns. Rounded, it is the same on any machine.
        modulus = constant(mesh.dolfinx, float(f"{float(greatest_modulus):.5e}"))
        for name, part in self.coefficients.items():
            term = part.term
            if term.table == "bulk":
                term = formulated(part, self.elements, self.degree, self.formulation)
            patch = FacetPatch(part, placer, placed, greatest_modulus)
            terms.append(PlacedTerm(name, term, part.domain, part.in_forms, patch))
        unit_sizes = units_of(self.nodes, float(modulus))
        units = {unit: constant(mesh.dolfinx, size) for unit, size in unit_sizes.items()}
        units |= {Unit.ONE: 1, Unit.STRESS: modulus}
        potential = Potential(terms, self.constants, units)
        nodal = _declare_fields(terms, placer, Space.NODAL, Space.LOWER_NODAL, Space.VECTOR)
        layout = Layout(self.nodes, mesh.dim, nodal, scalars)
        at_points = Space.POINTS, Space.VERTICES, Space.CONTACT_POINTS
        history = HistoryFields(mesh, _declare_fields(terms, placer, *at_points))
        state = LoadedState(
            layout, self.restraints, self.constants, float(modulus), placer.material_map, history
        )
        system = DiscreteSystem(state, potential, placer.on_region(None, "facets"))
        if self.declares(Role.MESH_MOTION) and system.work.direct_work:
            raise InputError("a free contact line needs loads with a potential, unlike a pressure")
        if pressures.is_undetermined(system):
            raise InputError(
                "the supports enclose the incompressible body, so its pressure is undetermined: "
                "free part of the boundary, or give a finite kappa"
            )
        return system


def _periodic_mesh(mesh: Mesh, terms: dict[str, Any]) -> Mesh:
    """Return a mesh whose periodic faces have matching cells, if that is needed and possible.

    The body is meshed again if the faces of a periodic support do not match. The given mesh is kept
    if a term holds UFL, because that UFL belongs to the given mesh.
    """
    supports = {name: term for name, term in terms.items() if term.table == "support"}
    for name, term in supports.items():
        if term.on is None:
            raise InputError(f"{name} needs a region: give `on`")
    repeats = [repeat for name, term in supports.items() if (repeat := term.repeat(name, mesh))]
    if all(repeat.match for repeat in repeats) or any(term.holds_ufl() for term in terms.values()):
        return mesh
    return mesh.repeating([repeat.shift for repeat in repeats])


def _declare_fields(terms: list[PlacedTerm], placer: Placer, *spaces: Space) -> list[Declared]:
    """Declare the fields of `terms` that belong to one of the function `spaces`.

    A field that several terms share is defined on the cells of all of them.
    """
    declared: dict[FieldName, Declared] = {}
    for placed in terms:
        for key, field in placed.term.fields().items():
            name, domain = field_name(placed.name, key, field), placed.domain
            if field.space not in spaces or (name in declared and domain.kind != "cells"):
                continue
            if name in declared:
                members = np.union1d(declared[name].domain.members, domain.members)
                domain = placer.on_members(members, "cells")
            if field.space is Space.VERTICES:
                domain = domain.at_vertices()
            if field.space is Space.CONTACT_POINTS:
                points, _ = quadrature(domain.shape, domain.degree)
                domain = placer.on_region(None, "facets").at_points(points)
            declared[name] = Declared(name, field, domain)
    return list(declared.values())


def _check_scalar_type() -> None:
    """Raise an error unless PETSc computes with real numbers in double precision."""
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise InputError(
            f"this PETSc computes in {scalar.name}, but real double precision is needed. In "
            "DOLFINx's Docker image run `source dolfinx-real-mode`; with conda install "
            "'petsc=*=real*'"
        )


def _listed(argument: str, terms: Any, table: str) -> list[Any]:
    """Return one or several `terms` as a list, and check that they belong in `table`.

    `argument` is the name under which the user gave them, for the error message.
    """
    terms = list(terms) if isinstance(terms, list | tuple) else [terms]
    for term in terms:
        if not isinstance(term, Term) or term.table != table:
            raise InputError(f"{term!r} does not belong in {argument}")
    return terms


def _geometry(mesh: Mesh, geometry: str | None) -> str:
    """Return the given `geometry` or else the mesh's, and check that it fits the mesh."""
    if geometry is None:
        geometry = mesh.geometry or ("3d" if mesh.dim == 3 else None)
    if geometry is None:
        raise InputError(
            'the mesh is 2D: set geometry to "axisymmetric" or "plane-strain". If it is the skin '
            "of a 3D body, it is a surface-only mesh: mesh the volume"
        )
    if (checks.choice("geometry", geometry, GEOMETRIES) == "3d") != (mesh.dim == 3):
        raise InputError(f"the geometry {geometry!r} does not fit a mesh of {mesh.dim}D cells")
    if geometry == "axisymmetric" and mesh.bounds[0, 0] < -mesh.tolerance:
        raise InputError(
            f"the axisymmetric mesh crosses the axis: x is the radius, but it goes down to "
            f"{mesh.bounds[0, 0]:.6g}. Mesh only x ≥ 0, with y along the axis"
        )
    return geometry


def _check_size(mesh: Mesh, degree: int) -> None:
    """Raise an error if the problem is estimated to be too large for the number of ranks."""
    cells_per_vertex = {"triangle": 2, "tetrahedron": 5.5}.get(mesh.shape, 1)
    unknowns = mesh.dim * mesh.cell_count / cells_per_vertex * degree**mesh.dim
    # Each cell couples all its nodes, so at high degree the matrix grows faster than the unknowns.
    entries = mesh.cell_count * (mesh.dim * cells.lagrange(mesh.shape, degree).dim) ** 2
    if max(unknowns, entries / 300) > MAX_UNKNOWNS_PER_RANK * mesh.comm.size:
        raise InputError(
            f"about {unknowns:.2g} unknowns at degree {degree} are past the limit for "
            f"{mesh.comm.size} MPI rank(s): use a coarser mesh, a lower degree or more ranks"
        )
