"""Where the unknowns are: displacements by node, and the terms' own fields."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from elastocap.discrete.integration.domains import Integrands
from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.spaces.nodes import Nodes, lagrange_element
from elastocap.discrete.spaces.scalars import Declared, Scalars
from elastocap.forms.declarations import Field, Role, Space, Unit
from elastocap.forms.kinematics import Expr, Motion
from elastocap.meshes import cells
from elastocap.meshes.cells import Array

type AsMotion = Callable[[Expr], Motion]


class NodalField(NamedTuple):
    """`dofs` are by (cell, node, component). It lives on the nodes `used` of its `cells`."""

    declared: Declared
    degree: int
    dofs: Array
    cells: Array
    used: Array


class Masses(NamedTuple):
    """By owned unknown: zero for those of another role."""

    minimised: Array
    multipliers: Array
    derived: Array

    def of(self, role: Role) -> Array:
        others = {Role.MULTIPLIER: self.multipliers, Role.DERIVED: self.derived}
        return others.get(role, self.minimised)


def _degree(field: Field, nodes: Nodes) -> int:
    return nodes.degree - (field.space is Space.LOWER_NODAL)


def _nodal_field(declared: Declared, degree: int, dofs: Array) -> NodalField:
    domain = declared.domain
    if domain.kind == "cells":
        used = np.ones((len(domain.members), dofs.shape[1]), dtype=bool)
        return NodalField(declared, degree, dofs, domain.members, used)
    cell, local = domain.entities.T
    used = np.zeros((len(cell), dofs.shape[1]), dtype=bool)
    on_entity = cells.entity_nodes(domain.mesh.shape, degree, domain.kind)[local]
    np.put_along_axis(used, on_entity, True, axis=1)
    return NodalField(declared, degree, dofs, cell, used)


class Layout:
    """The function space and its dofs. Unknowns are scaled to order one in any units.

    A rank's `owned` unknowns are its nodal dofs, then its scalars. In forms `u` stands for the
    displacement, and `values` for the terms' fields. Derived fields are solved for as their change
    from `at_rest`.
    """

    def __init__(
        self, nodes: Nodes, components: int, declared: Sequence[Declared], scalars: Scalars
    ) -> None:
        self.nodes, self.comm, mesh = nodes, nodes.mesh.comm, nodes.mesh
        elements = [lagrange_element(mesh, nodes.degree, (components,))]
        for _, field, _ in declared:
            shape = (components,) if field.space is Space.VECTOR else field.shape or None
            elements.append(lagrange_element(mesh, _degree(field, nodes), shape))
        element = basix.ufl.mixed_element(elements) if declared else elements[0]
        self.space = dolfinx.fem.functionspace(mesh.dolfinx, element)
        self.function = dolfinx.fem.Function(self.space)
        self.u, *parts = ufl.split(self.function) if declared else [self.function]
        self.values = {own.name: part for own, part in zip(declared, parts, strict=True)}
        self.values |= scalars.values
        self._rest = dolfinx.fem.Function(self.space)
        self.at_rest = {
            own.name: ufl.split(self._rest)[number]
            for number, own in enumerate(declared, 1)
            if own.field.role is Role.DERIVED
        }
        self.x = ufl.SpatialCoordinate(mesh.dolfinx)
        self.scalars = scalars
        dofmap = self.space.dofmap
        self.of_fields = dofmap.index_map.size_local * dofmap.index_map_bs
        self.owned = self.of_fields + self.scalars.owned
        self.is_scalar = np.arange(self.owned) >= self.of_fields
        unrolled = dofmap.list[:, :, None] * dofmap.bs + np.arange(dofmap.bs, dtype=np.int32)
        self._of_cell = unrolled.reshape(len(unrolled), unrolled.shape[1] * dofmap.bs)
        pieces = np.split(self._of_cell, np.cumsum([own.dim for own in elements])[:-1], axis=1)
        self._displacement_dofs, *others = (
            dofs.reshape(len(dofs), -1, own.block_size)
            for dofs, own in zip(pieces, elements, strict=True)
        )
        self.of_node = np.empty((len(nodes.x), components), dtype=np.int32)
        self.of_node[nodes.of_cell] = self._displacement_dofs
        self.fields = [
            _nodal_field(own, _degree(own.field, nodes), dofs)
            for own, dofs in zip(declared, others, strict=True)
        ]
        self.vectors = [own for own in self.fields if own.declared.field.space is Space.VECTOR]
        self._scratch = dolfinx.fem.Function(self.space).x
        self.mass, self.multiplier_mass, derived = self.masses(nodes.cell_volume)
        self.is_derived = derived > 0
        self.in_use = self.mass + self.multiplier_mass + derived > 0
        self.size = int(self.comm.allreduce(int(self.in_use.sum()), MPI.SUM))

    def masses(self, by_cell: Array) -> Masses:
        """The cells' amounts, lumped on the unknowns."""
        shape = self.nodes.mesh.shape

        def lumped(dofs: Array, amounts: Array) -> Array:
            return self._total(dofs, np.broadcast_to(amounts[..., None], dofs.shape))

        shares = np.outer(by_cell, _mass_shares(shape, self.nodes.degree))
        found = Masses(lumped(self._displacement_dofs, shares), *np.zeros((2, self.owned)))
        for own in self.fields:
            shares = np.outer(by_cell[own.cells], _mass_shares(shape, own.degree)) * own.used
            total = found.of(own.declared.field.role)
            total += lumped(own.dofs[own.cells], shares)
        if self.scalars.count:
            # A multiplier counts as if it were uniform. The others are light, and follow the body.
            is_multiplier = self.scalars.is_multiplier
            lightest = self.comm.allreduce(by_cell.min(initial=np.inf), MPI.MIN)
            found.multipliers[self.of_fields :] = is_multiplier * self.comm.allreduce(by_cell.sum())
            found.minimised[self.of_fields :] = ~is_multiplier * lightest
        return found

    def scales(self, units: dict[Unit, float]) -> Array:
        """By owned unknown, the one of these `units` that it has."""
        scales = np.full(self.owned, units[Unit.LENGTH])
        for own in self.fields:
            scales[self.mask(own)] = units[own.declared.field.unit]
        scales[self.of_fields :] = [units[field.unit] for field in self.scalars.fields]
        return scales

    def _total(self, dofs: Array, values: Array) -> Array:
        vector = dolfinx.fem.Function(self.space).x
        vector.array[:] = np.bincount(dofs.ravel(), values.ravel(), len(vector.array))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._padded(vector.array)

    def _padded(self, dofs: Array) -> Array:
        """The owned unknowns for the fields' local `dofs`; scalars are zero."""
        return np.concatenate([dofs[: self.of_fields], np.zeros(self.scalars.owned, dofs.dtype)])

    def store(self, unknowns: Array) -> None:
        """Give the forms these owned dofs."""
        self.function.x.array[: self.of_fields] = unknowns[: self.of_fields]
        self.function.x.scatter_forward()
        self.scalars.store(unknowns[self.of_fields :])

    def store_rest(self, unknowns: Array) -> None:
        """Make these owned dofs the derived fields `at_rest`."""
        self._rest.x.array[:] = self.with_ghosts(unknowns)

    def stored_rest(self) -> Array:
        return self._padded(self._rest.x.array)

    def assemble(self, forms: list[Any]) -> Array:
        """The owned values of a linear form on the fields, and of one on the scalars if given."""
        values, start = np.zeros(self.owned), 0
        for form, count in zip(forms, (self.of_fields, self.scalars.owned), strict=False):
            if form is not None:
                vector = dolfinx.fem.assemble_vector(form)
                vector.scatter_reverse(dolfinx.la.InsertMode.add)
                values[start : start + count] = vector.array[:count]
            start += count
        return values

    def in_forms(
        self, values: dict[FieldName, Expr], vector: AsMotion, scalar: AsMotion
    ) -> dict[FieldName, Expr]:
        """`values`, with the vectors and the scalars that have a gradient as motions."""
        makers = {own.declared.name: vector for own in self.vectors}
        makers |= {
            own.declared.name: scalar for own in self.fields if own.declared.field.has_gradient
        }
        return {name: makers[name](own) if name in makers else own for name, own in values.items()}

    def frozen(self) -> Expr:
        """The displacement once more: it has the same values, but no variation reaches it."""
        twin = dolfinx.fem.Function(self.space, self.function.x)
        return ufl.split(twin)[0] if self.fields else twin

    def variation(self, integrands: Integrands, direction: Expr) -> Integrands:
        return _variation(integrands, self.function, direction)

    def scalar_variation(self, integrands: Integrands, direction: Expr) -> Integrands:
        return _variation(integrands, self.scalars.function, direction)

    def by_node(self, vector: NodalField) -> Array:
        """Its dofs, as `of_node` has the displacement's."""
        dofs = np.empty_like(self.of_node)
        dofs[self.nodes.of_cell] = vector.dofs
        return dofs

    def from_nodes(self, values: Array, of_node: Array | None = None) -> Array:
        """The owned dofs for displacements, or another vector, given by node. Others are zero."""
        dofs = np.zeros(len(self.function.x.array), dtype=values.dtype)
        dofs[self.of_node if of_node is None else of_node] = values
        return self._padded(dofs)

    def from_cells(self, dofs: Array, values: Array) -> Array:
        """The owned dofs, of which some cells' `dofs` have `values`. The others are zero."""
        return np.asarray(
            self._total(dofs, values) / self._total(dofs, np.ones(dofs.shape)).clip(1)
        )

    def with_ghosts(self, x: Array) -> Array:
        """The fields' local dofs for the owned dofs `x`."""
        self._scratch.array[: self.of_fields] = x[: self.of_fields]
        self._scratch.scatter_forward()
        return np.array(self._scratch.array)

    def at_nodes(self, x: Array) -> Array:
        """The displacement part of the owned dofs `x`, by node."""
        return np.asarray(self.with_ghosts(x)[self.of_node])

    def fields_on(self, facets: Array) -> Array:
        """A mask of the owned dofs that the terms' fields, except vectors, have on `facets`."""
        mesh, marked = self.nodes.mesh, np.zeros(self.owned, dtype=bool)
        cell, local = np.divmod(facets, mesh.facets_per_cell)
        for own in self.fields:
            if own.declared.field.space is Space.VECTOR:
                continue
            chosen = own.dofs[cell[:, None], cells.facet_nodes(mesh.shape, own.degree)[local]]
            marked |= self._total(chosen, np.ones(chosen.shape)) > 0
        return marked

    def mask(self, field: NodalField) -> Array:
        """Of its owned dofs that are in use."""
        return self._padded(np.isin(np.arange(self.of_fields), field.dofs)) & self.in_use

    @cached_property
    def keys(self) -> Array:
        """A number for each owned dof that is the same on any number of ranks."""
        width = self._of_cell.shape[1]
        slots = self.nodes.mesh.original[:, None] * width + np.arange(width)
        function = dolfinx.fem.Function(self.space)
        np.maximum.at(function.x.array, self._of_cell.ravel(), slots.ravel().astype(float))
        function.x.petsc_vec.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
        of_scalars = -1 - np.arange(self.scalars.owned)
        return np.append(function.x.array[: self.of_fields], of_scalars).astype(np.int64)


def _variation(integrands: Integrands, function: Any, direction: Expr) -> Integrands:
    """Of those that depend on `function`."""
    return [
        (ufl.derivative(f, function, direction), domain)
        for f, domain in integrands
        if any(own is function for own in ufl.corealg.traversal.traverse_unique_terminals(f))
    ]


def _mass_shares(shape: str, degree: int) -> Array:
    """Each node's share of a cell's volume: the scaled mass diagonal, positive at any degree."""
    points, weights = basix.make_quadrature(basix.CellType[shape], 2 * degree)
    diagonal = weights @ cells.lagrange(shape, degree).tabulate(0, points)[0, :, :, 0] ** 2
    return np.asarray(diagonal / diagonal.sum())
