"""This module numbers the unknowns: the displacement, the terms' nodal fields and the scalars.

The displacement and the nodal fields share one mixed function space. A vector of unknowns holds the
dofs of that space which this rank owns, followed by the scalars that it owns. "Local" dofs are
those of the function space with their ghosts, and without the scalars.
"""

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
    """A NodalField holds the dofs of one of the terms' Lagrange fields.

    `dofs` is by (cell, node, component), for the whole mesh. The field is defined only in `cells`,
    and there only at the nodes that the mask `used` marks.
    """

    declared: Declared
    degree: int
    dofs: Array
    cells: Array
    used: Array


class Masses(NamedTuple):
    """A Masses tuple holds the lumped masses of the owned unknowns, in one array for each role.

    Each array is zero for the unknowns of the other roles.
    """

    minimised: Array
    multipliers: Array
    derived: Array

    def of(self, role: Role) -> Array:
        """Return the array for the unknowns of this role."""
        others = {Role.MULTIPLIER: self.multipliers, Role.DERIVED: self.derived}
        return others.get(role, self.minimised)


def _degree(field: Field, nodes: Nodes) -> int:
    return nodes.degree - (field.space is Space.LOWER_NODAL)


def _nodal_field(declared: Declared, degree: int, dofs: Array) -> NodalField:
    """Return a declared field with the cells and nodes that its domain covers."""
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
    """A Layout holds the function space, and maps between its dofs, the nodes and the unknowns.

    The unknowns are scaled to be of order one in any units. A rank has `owned` of them: first its
    `nodal_size` nodal dofs, then its scalars. `dofs_of_node` holds the displacement's local dofs by
    (node, component). A field has dofs on the whole mesh, and `in_use` marks those in its region.

    In forms, `u` stands for the displacement, and `values` for the terms' fields. The unknown of a
    derived field is its change from the value `at_rest`.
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
        self._alias = dolfinx.fem.Function(self.space, self.function.x)
        self.u, *parts = ufl.split(self.function) if declared else [self.function]
        self.values = {field.name: part for field, part in zip(declared, parts, strict=True)}
        self.values |= scalars.values
        self._rest = dolfinx.fem.Function(self.space)
        self.at_rest = {
            field.name: ufl.split(self._rest)[number]
            for number, field in enumerate(declared, 1)
            if field.field.role is Role.DERIVED
        }
        self.x = ufl.SpatialCoordinate(mesh.dolfinx)
        self.scalars = scalars
        dofmap = self.space.dofmap
        self.nodal_size = dofmap.index_map.size_local * dofmap.index_map_bs
        self.owned = self.nodal_size + self.scalars.owned
        self.is_scalar = np.arange(self.owned) >= self.nodal_size
        unrolled = dofmap.list[:, :, None] * dofmap.bs + np.arange(dofmap.bs, dtype=np.int32)
        self._of_cell = unrolled.reshape(len(unrolled), unrolled.shape[1] * dofmap.bs)
        pieces = np.split(self._of_cell, np.cumsum([part.dim for part in elements])[:-1], axis=1)
        self._displacement_dofs, *others = (
            dofs.reshape(len(dofs), -1, part.block_size)
            for dofs, part in zip(pieces, elements, strict=True)
        )
        self.dofs_of_node = np.empty((len(nodes.x), components), dtype=np.int32)
        self.dofs_of_node[nodes.of_cell] = self._displacement_dofs
        self.fields = [
            _nodal_field(field, _degree(field.field, nodes), dofs)
            for field, dofs in zip(declared, others, strict=True)
        ]
        self.vectors = [
            field for field in self.fields if field.declared.field.space is Space.VECTOR
        ]
        self._scratch = dolfinx.fem.Function(self.space).x
        self.mass, self.multiplier_mass, derived = self.masses(nodes.cell_volume)
        self.is_derived = derived > 0
        self.in_use = self.mass + self.multiplier_mass + derived > 0
        self.size = int(self.comm.allreduce(int(self.in_use.sum()), MPI.SUM))

    def masses(self, by_cell: Array) -> Masses:
        """Lump an amount that is given for each cell, such as its volume, on the owned unknowns."""
        shape = self.nodes.mesh.shape

        def lumped(dofs: Array, amounts: Array) -> Array:
            return self._total(dofs, np.broadcast_to(amounts[..., None], dofs.shape))

        shares = np.outer(by_cell, _mass_shares(shape, self.nodes.degree))
        masses = Masses(lumped(self._displacement_dofs, shares), *np.zeros((2, self.owned)))
        for field in self.fields:
            shares = np.outer(by_cell[field.cells], _mass_shares(shape, field.degree)) * field.used
            total = masses.of(field.declared.field.role)
            total += lumped(field.dofs[field.cells], shares)
        if self.scalars.count:
            # A scalar multiplier has the mass of a uniform field. Other scalars get the mass of
            # the smallest cell, so that they follow the body.
            is_multiplier = self.scalars.is_multiplier
            lightest = self.comm.allreduce(by_cell.min(initial=np.inf), MPI.MIN)
            masses.multipliers[self.nodal_size :] = is_multiplier * self.comm.allreduce(
                by_cell.sum()
            )
            masses.minimised[self.nodal_size :] = ~is_multiplier * lightest
        return masses

    def scales(self, units: dict[Unit, float]) -> Array:
        """Return the unit of each owned unknown, chosen from these `units`."""
        scales = np.full(self.owned, units[Unit.LENGTH])
        for field in self.fields:
            scales[self.mask(field)] = units[field.declared.field.unit]
        scales[self.nodal_size :] = [units[field.unit] for field in self.scalars.fields]
        return scales

    def _total(self, dofs: Array, values: Array) -> Array:
        """Sum `values` at the local `dofs` over all ranks, and return them by owned unknown."""
        vector = dolfinx.fem.Function(self.space).x
        vector.array[:] = np.bincount(dofs.ravel(), values.ravel(), len(vector.array))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._padded(vector.array)

    def _padded(self, dofs: Array) -> Array:
        """Return the owned unknowns for the fields' local `dofs`, with zeros for the scalars."""
        return np.concatenate([dofs[: self.nodal_size], np.zeros(self.scalars.owned, dofs.dtype)])

    def store(self, unknowns: Array) -> None:
        """Copy the owned unknowns into the functions that stand for them in forms."""
        self.function.x.array[: self.nodal_size] = unknowns[: self.nodal_size]
        self.function.x.scatter_forward()
        self.scalars.store(unknowns[self.nodal_size :])

    def store_rest(self, unknowns: Array) -> None:
        """Store these owned unknowns as the values of the derived fields `at_rest`."""
        self._rest.x.array[:] = self.with_ghosts(unknowns)

    def stored_rest(self) -> Array:
        """Return the values of the derived fields at rest, by owned unknown."""
        return self._padded(self._rest.x.array)

    def assemble(self, forms: list[Any]) -> Array:
        """Assemble the linear forms on the fields and, if given, the scalars into one vector."""
        values, start = np.zeros(self.owned), 0
        for form, count in zip(forms, (self.nodal_size, self.scalars.owned), strict=False):
            if form is not None:
                vector = dolfinx.fem.assemble_vector(form)
                vector.scatter_reverse(dolfinx.la.InsertMode.add)
                values[start : start + count] = vector.array[:count]
            start += count
        return values

    def in_forms(
        self, values: dict[FieldName, Expr], vector: AsMotion, scalar: AsMotion
    ) -> dict[FieldName, Expr]:
        """Return the UFL `values` with those fields that need a gradient wrapped as motions.

        `vector` wraps the vector fields, and `scalar` the scalar fields that declare a gradient.
        """
        makers = {field.declared.name: vector for field in self.vectors}
        makers |= {
            field.declared.name: scalar
            for field in self.fields
            if field.declared.field.has_gradient
        }
        return {
            name: makers[name](value) if name in makers else value for name, value in values.items()
        }

    def frozen(self) -> Expr:
        """Return a UFL displacement that has the values of `u`, but is constant in variations."""
        return ufl.split(self._alias)[0] if self.fields else self._alias

    def frozen_variations(self, integrands: Integrands) -> list[Integrands]:
        """Differentiate integrands by the frozen displacement, and by any frozen scalars."""
        aliases = [self._alias, self.scalars.alias] if self.scalars.count else [self._alias]
        return [
            _variation(integrands, alias, ufl.TrialFunction(alias.function_space))
            for alias in aliases
        ]

    def variation(self, integrands: Integrands, direction: Expr) -> Integrands:
        """Differentiate integrands with respect to the nodal fields, in this direction."""
        return _variation(integrands, self.function, direction)

    def scalar_variation(self, integrands: Integrands, direction: Expr) -> Integrands:
        """Differentiate integrands with respect to the scalar unknowns, in this direction."""
        return _variation(integrands, self.scalars.function, direction)

    def by_node(self, vector: NodalField) -> Array:
        """Return the local dofs of a vector field by (node, component), like `dofs_of_node`."""
        dofs = np.empty_like(self.dofs_of_node)
        dofs[self.nodes.of_cell] = vector.dofs
        return dofs

    def from_nodes(self, values: Array, dofs_of_node: Array | None = None) -> Array:
        """Return the owned unknowns for a displacement given by node, with zeros for the others.

        For another vector field, pass its dofs by node as `dofs_of_node`.
        """
        dofs = np.zeros(len(self.function.x.array), dtype=values.dtype)
        dofs[self.dofs_of_node if dofs_of_node is None else dofs_of_node] = values
        return self._padded(dofs)

    def from_cells(self, dofs: Array, values: Array) -> Array:
        """Return the owned unknowns that have `values` at the local `dofs`, and are zero elsewhere.

        The values of a dof that occurs several times are averaged.
        """
        return np.asarray(
            self._total(dofs, values) / self._total(dofs, np.ones(dofs.shape)).clip(1)
        )

    def with_ghosts(self, x: Array) -> Array:
        """Return the fields' local dofs, including ghosts, for the owned unknowns `x`."""
        self._scratch.array[: self.nodal_size] = x[: self.nodal_size]
        self._scratch.scatter_forward()
        return np.array(self._scratch.array)

    def at_nodes(self, x: Array) -> Array:
        """Return the displacement part of the owned unknowns `x`, by (node, component)."""
        return np.asarray(self.with_ghosts(x)[self.dofs_of_node])

    def fields_on(self, facets: Array) -> Array:
        """Return a mask of the owned dofs on `facets` of the terms' fields, except vectors."""
        mesh, marked = self.nodes.mesh, np.zeros(self.owned, dtype=bool)
        cell, local = np.divmod(facets, mesh.facets_per_cell)
        for field in self.fields:
            if field.declared.field.space is Space.VECTOR:
                continue
            facet_dofs = field.dofs[
                cell[:, None], cells.facet_nodes(mesh.shape, field.degree)[local]
            ]
            marked |= self._total(facet_dofs, np.ones(facet_dofs.shape)) > 0
        return marked

    def mask(self, field: NodalField) -> Array:
        """Return a mask of the owned unknowns that belong to `field` and are in use."""
        return self._padded(np.isin(np.arange(self.nodal_size), field.dofs)) & self.in_use

    @cached_property
    def keys(self) -> Array:
        """Return a number for each owned unknown that is the same on any number of ranks."""
        width = self._of_cell.shape[1]
        slots = self.nodes.mesh.original[:, None] * width + np.arange(width)
        function = dolfinx.fem.Function(self.space)
        np.maximum.at(function.x.array, self._of_cell.ravel(), slots.ravel().astype(float))
        function.x.petsc_vec.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
        of_scalars = -1 - np.arange(self.scalars.owned)
        return np.append(function.x.array[: self.nodal_size], of_scalars).astype(np.int64)


def _variation(integrands: Integrands, function: Any, direction: Expr) -> Integrands:
    """Return the directional derivatives of those integrands that depend on `function`."""
    return [
        (ufl.derivative(f, function, direction), domain)
        for f, domain in integrands
        if any(
            terminal is function for terminal in ufl.corealg.traversal.traverse_unique_terminals(f)
        )
    ]


def _mass_shares(shape: str, degree: int) -> Array:
    """Return each node's fraction of a cell's volume.

    The fractions are the scaled diagonal of the mass matrix, which is positive at any degree.
    """
    points, weights = basix.make_quadrature(basix.CellType[shape], 2 * degree)
    diagonal = weights @ cells.lagrange(shape, degree).tabulate(0, points)[0, :, :, 0] ** 2
    return np.asarray(diagonal / diagonal.sum())
