"""A body with its energies, supports and loads."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.balance import LoadBalance
from elastocap.discrete.chart import Chart
from elastocap.discrete.constants import Constants, constant
from elastocap.discrete.history import History
from elastocap.discrete.layout import Layout
from elastocap.discrete.nodes import Nodes, lagrange_element
from elastocap.discrete.potential import FieldName, Placed, Potential, field_name
from elastocap.discrete.probes import Probe
from elastocap.discrete.restraints import Restraints
from elastocap.discrete.scalars import Declared, Scalars
from elastocap.discrete.state import State, units_of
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
from elastocap.model.formulations import FORMULATIONS, Elements, formulated, wants_pressure
from elastocap.model.materials import check_cover, greatest_shear_modulus
from elastocap.model.parameters import Parameters, name_terms
from elastocap.model.patch import FacetPatch
from elastocap.model.placing import Placer
from elastocap.model.ranges import ParameterRange
from elastocap.model.resolution import check_coefficients
from elastocap.model.sliding import chart_for, check_layered
from elastocap.model.supports.agreement import check_supports
from elastocap.model.supports.base import Restraint, Setting

MAX_DEGREE = 10
MAX_UNKNOWNS_PER_RANK = 4_000_000


class Model:
    """The problem to solve. During and after `solve` it holds the latest state.

    Args:
        mesh: From `read_mesh` or a builder.
        bulk: One material, or several whose regions cover the body.
        surfaces: Surface energies, on the boundary or on internal interfaces.
        supports: `Support`, `Symmetry`, `Roller`, `Grip` and `Periodic`.
            Rigid motions left free are removed.
        loads: Forces, pressures, cavities, drops and indenters.
        parameters: Named numbers for use in formulas.
        geometry: "3d", "axisymmetric" or "plane-strain". A 2D mesh from a file needs it.
        degree: The polynomial degree of the displacement.
        formulation: "auto" chooses cells that do not lock anywhere along the stages. "mixed"
            always has a pressure field. "displacement" has none, and is refused where it would
            lock. "locked" accepts that, to reproduce locked results.
        elements: The choices that were made for another model, when this one is rebuilt from it.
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
        self.given_mesh = mesh = _repeating(mesh, self.terms)
        # Linear displacements cannot rotate a curved cell rigidly.
        self.mesh = mesh.first_order() if self.degree == 1 else mesh
        self.registry = Parameters(self.terms, {} if parameters is None else parameters)
        self.constants = Constants(self.mesh.dolfinx, self.registry.initial)
        self.nodes = Nodes(self.mesh, self.degree, self.geometry)
        self.restraints = self._restrain()
        fixed = Placer(self.nodes, self.restraints)
        scalars = Scalars(self.mesh, self._scalars(fixed))
        if chart := chart_for(self.terms, fixed, scalars):
            self.restraints = self._restrain(chart)
        self._placer = Placer(self.nodes, self.restraints, chart)
        placed = {table: self._place(table) for table in ("bulk", "surface", "load", "support")}
        self.coefficients = {part.name: part for parts in placed.values() for part in parts}
        check_cover(fixed.on_region(None, "cells"), [part.domain for part in placed["bulk"]])
        if self._placer.chart:
            check_layered(self._placer, list(self.coefficients.values()))
        self.registry.refuse_unused()
        for part in self.coefficients.values():
            part.check()
            if part.is_force and part.domain.slides:  # A run may build this one without a review.
                check_coefficients(part, ParameterRange.at(self.registry.initial))
        check_supports(self.restraints, self.nodes, self.registry.initial)
        self.elements = elements or self._first_elements(placed["bulk"])
        self.system = self._discretise(placed, scalars)
        self.balance = LoadBalance(self.system)
        self.dofs = self.system.size
        self._probes: dict[tuple[float, ...], Probe] = {}
        self._as_built: Model | None = None

    def take_over(self, variant: "Model") -> None:
        """Show the state of `variant`, in which a run is solved, until the next run."""
        if variant is not self:
            as_built = self._as_built or copy.copy(self)
            vars(self).update(vars(variant), _as_built=as_built)

    @property
    def as_built(self) -> "Model":
        return self._as_built or self

    def revert(self) -> None:
        """Be the model that the user has built."""
        if self._as_built:
            vars(self).update(vars(self._as_built))

    @property
    def parameters(self) -> dict[str, float]:
        """The current value of everything that can be ramped."""
        return dict(self.constants.values)

    @property
    def displacement(self) -> Any:
        """The current displacement as a new DOLFINx function."""
        element = lagrange_element(self.mesh, self.degree, (self.mesh.dim,))
        space = dolfinx.fem.functionspace(self.mesh.dolfinx, element)
        function = dolfinx.fem.Function(space, name="displacement")
        by_node = function.x.array.reshape(-1, self.mesh.dim)
        by_node[space.dofmap.list] = self.system.state.displacement()[self.nodes.of_cell]
        return function

    def displacement_at(self, point: Sequence[float] | Array) -> Array:
        """The displacement of the material point that starts at `point`."""
        key = checks.numbers("a probe's point", point, [self.mesh.dim])
        if chart := self._placer.chart:
            return Probe(self.nodes, key, chart.material())(self.system.state.displacement())
        if key not in self._probes:
            self._probes[key] = Probe(self.nodes, key)
        return self._probes[key](self.system.state.displacement())

    def positions(self, region: Any = None) -> Array:
        """The deformed positions (n, dim) of the nodes on the facets of `region`."""
        nodes = self.nodes
        chosen = nodes.touching(self._placer.on_region(region, "facets").members)
        moved = self.system.state.positions()[chosen[chosen < nodes.owned]]
        return np.vstack(self.mesh.comm.allgather(moved))

    def reactions(self) -> dict[str, list[float]]:
        """The net force (x, y, z) of each support on the body, by the support's name."""
        return self.restraints.reactions(self._nodal_forces())

    def _nodal_forces(self) -> Array:
        state = self.system.state
        return state.layout.at_nodes(self.system.nodal_forces()) * state.energy_unit / state.length

    def reports(self) -> dict[str, dict[str, float]]:
        """What loads and supports report, such as a cavity's pressure, by their names."""
        of_supports = self.restraints.reports(self.system.state.values, self._nodal_forces)
        return self.system.reports() | of_supports

    def refuse_history(self, what: str) -> None:
        """For `what` looks at a ramp's states without the path that led to them."""
        for own in self.system.state.history.declared:
            if own.field.role is Role.HISTORY:
                raise InputError(f"{own.name[0]} remembers its path, which rules out {what}")

    def _table(self, table: str) -> list[tuple[str, Any]]:
        return [(name, term) for name, term in self.terms.items() if term.table == table]

    def _restrain(self, chart: Chart | None = None) -> Restraints:
        supports = self._table("support")
        mirrors = [own for name, term in supports if (own := term.mirror(name, self.nodes))]
        setting = Setting(self.nodes, self.registry, planes.independent(mirrors), chart)
        return Restraints(self.nodes, [term.hold(name, setting) for name, term in supports])

    def _scalars(self, placer: Placer) -> list[Declared]:
        """None reaches further than its term's region is wide, or than one if it has no unit."""
        found = []
        for name, term in self.terms.items():
            own = {
                key: field for key, field in term.fields().items() if field.space is Space.SCALAR
            }
            for key, field in own.items():
                domain = placer.place(name, term)
                low, high = self.nodes.extent(self.nodes.touching(domain.members, domain.kind))
                width = float(max(high - low)) or self.nodes.length
                reach = min(1.0 if field.unit is Unit.ONE else width, field.reach)
                found.append(Declared((name, key), replace(field, reach=reach), domain))
        return found

    def _place(self, table: str) -> list[Coefficients]:
        return [
            Coefficients(name, term, self._placer.place(name, term), self.registry, self.constants)
            for name, term in self._table(table)
            if table != "support" or term.fields()  # The others have no energy.
        ]

    def _first_elements(self, materials: list[Coefficients]) -> Elements:
        """Choose from the starting parameters. `solve` looks at the whole range again."""
        first = [self.registry.initial]
        mixed = [m.name for m in materials if wants_pressure(m, self.formulation, first)]
        return Elements(frozenset(mixed if self.degree > 1 else ()))

    def _discretise(
        self, placed: dict[str, list[Coefficients]], scalars: Scalars
    ) -> DiscreteSystem:
        placer, mesh = self._placer, self.mesh
        stiffest, terms = greatest_shear_modulus(placed["bulk"]), []
        # The unit of stress only scales the unknowns. Rounded, it is the same on any machine.
        modulus = constant(mesh.dolfinx, float(f"{float(stiffest):.5e}"))
        for name, part in self.coefficients.items():
            term = part.term
            if term.table == "bulk":
                term = formulated(part, self.elements, self.degree, self.formulation)
            patch = FacetPatch(part, placer, placed, stiffest)
            terms.append(Placed(name, term, part.domain, part.in_forms, patch))
        sizes = units_of(self.nodes, float(modulus))
        units = {unit: constant(mesh.dolfinx, size) for unit, size in sizes.items()}
        units |= {Unit.ONE: 1, Unit.STRESS: modulus}
        potential = Potential(terms, self.constants, units)
        nodal = _declared(terms, placer, Space.NODAL, Space.LOWER_NODAL, Space.VECTOR)
        layout = Layout(self.nodes, mesh.dim, nodal, scalars)
        history = History(mesh, _declared(terms, placer, Space.POINTS))
        state = State(
            layout, self.restraints, self.constants, float(modulus), placer.chart, history
        )
        system = DiscreteSystem(state, potential, placer.on_region(None, "facets"))
        if placer.chart and system.work.stated:
            raise InputError("a free contact line needs loads with a potential, unlike a pressure")
        if pressures.is_undetermined(system):
            raise InputError(
                "the supports enclose the incompressible body, so its pressure is undetermined: "
                "free part of the boundary, or give a finite kappa"
            )
        return system


def _repeating(mesh: Mesh, terms: dict[str, Any]) -> Mesh:
    """Meshed anew if the supports need cells that repeat, and that is needed and possible."""
    supports = {name: term for name, term in terms.items() if term.table == "support"}
    for name, term in supports.items():
        if term.on is None:
            raise InputError(f"{name} needs a region: give `on`")
    repeats = [own for name, term in supports.items() if (own := term.repeat(name, mesh))]
    if all(own.match for own in repeats) or any(term.holds_ufl() for term in terms.values()):
        return mesh
    return mesh.repeating([own.shift for own in repeats])


def _declared(terms: list[Placed], placer: Placer, *spaces: Space) -> list[Declared]:
    """A field that is shared lives on the cells of all its terms."""
    found: dict[FieldName, Declared] = {}
    for placed in terms:
        for key, field in placed.term.fields().items():
            name, domain = field_name(placed.name, key, field), placed.domain
            if field.space not in spaces or (name in found and domain.kind != "cells"):
                continue
            if name in found:
                members = np.union1d(found[name].domain.members, domain.members)
                domain = placer.on_members(members, "cells")
            found[name] = Declared(name, field, domain)
    return list(found.values())


def _check_scalar_type() -> None:
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise InputError(
            f"this PETSc computes in {scalar.name}, but real double precision is needed. In "
            "DOLFINx's Docker image run `source dolfinx-real-mode`; with conda install "
            "'petsc=*=real*'"
        )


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
    if geometry == "axisymmetric" and mesh.bounds[0, 0] < -mesh.tolerance:
        raise InputError(
            f"the axisymmetric mesh crosses the axis: x is the radius, but it goes down to "
            f"{mesh.bounds[0, 0]:.6g}. Mesh only x ≥ 0, with y along the axis"
        )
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
