"""Where the unknowns are: displacements by node, and one pressure field per mixed material."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from elastocap.discrete.integration import Integrands
from elastocap.discrete.scalars import Scalars
from elastocap.forms.kinematics import Expr
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh


def lagrange_element(mesh: Mesh, degree: int, shape: tuple[int, ...] | None = None) -> Any:
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element("Lagrange", mesh.shape, degree, variant, shape=shape)


class Nodes:
    """The Lagrange nodes of a degree. Arrays hold this rank's own nodes, then its ghosts."""

    def __init__(self, mesh: Mesh, degree: int, geometry: str) -> None:
        self.mesh, self.degree, self.geometry = mesh, degree, geometry
        self.space = dolfinx.fem.functionspace(mesh.dolfinx, lagrange_element(mesh, degree))
        self.index_map = self.space.dofmap.index_map
        self.owned = self.index_map.size_local
        self.of_cell = self.space.dofmap.list
        self.x = self.space.tabulate_dof_coordinates()
        # The reference length: a body's thickness, which sets its elastocapillary response.
        self.length = float(np.ptp(mesh.bounds, axis=0).min())
        coordinates = mesh.cell_nodes()[:, :, : mesh.dim]
        self.cell_size = np.linalg.norm(np.ptp(coordinates, axis=1), axis=1) / self.length
        points, weights = basix.make_quadrature(basix.CellType[mesh.shape], 2)
        volume = cells.jacobians(mesh.shape, mesh.degree, coordinates / self.length, points)
        self.cell_volume = np.abs(volume) @ weights
        if geometry == "axisymmetric":
            self.cell_volume *= 2 * np.pi * coordinates[:, :, 0].mean(axis=1) / self.length
        # Scaled so that both have the same sum.
        local = self.cell_volume / self.cell_size**2
        self.volume, total = mesh.comm.allreduce(np.array([self.cell_volume.sum(), local.sum()]))
        self.local_volume = local * (self.volume / total)
        sizes = np.array(mesh.comm.allgather([self.cell_size.min(), self.cell_size.max()]))
        self.grading = float(sizes.max() / sizes.min())
        self.stoutness = _stoutness(mesh, coordinates)

    def total(self, nodes: Array, values: Array) -> Array:
        """Sum `values`, with a trailing axis of components, at `nodes` over all ranks."""
        width = values.shape[-1]
        vector = dolfinx.la.vector(self.index_map, width)
        sums = vector.array.reshape(-1, width)
        for i in range(width):
            sums[:, i] = np.bincount(nodes.ravel(), values[..., i].ravel(), len(sums))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.scatter_forward()
        return np.array(sums)

    def average(self, nodes: Array, values: Array) -> Array:
        """Like `total`, but the mean."""
        counted = np.concatenate([values, np.ones((*nodes.shape, 1))], axis=2)
        sums = self.total(nodes, counted)
        return np.asarray(sums[:, :-1] / np.maximum(sums[:, -1:], 1))

    def towards_cells(self, x: Array) -> Array:
        """From each of the positions `x`, by node, to the mean centre of its cells."""
        by_cell = x[self.of_cell]
        return self.average(self.of_cell, by_cell.mean(axis=1, keepdims=True) - by_cell)

    def extent(self, nodes: Array) -> tuple[Array, Array]:
        """The least and the greatest coordinates of `nodes` over all ranks."""
        x, comm = self.x[nodes], self.mesh.comm
        low = np.min(comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
        return low, np.max(comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)

    def of_entities(self, members: Array, kind: str) -> Array:
        cell, local = np.divmod(members, self.mesh.per_cell(kind))
        on_entity = cells.entity_nodes(self.mesh.shape, self.degree, kind)
        return np.asarray(self.of_cell[cell[:, None], on_entity[local]])

    def of_facet(self, facets: Array) -> Array:
        return self.of_entities(facets, "facets")

    def touching(self, members: Array, kind: str = "facets") -> Array:
        """The nodes on these entities, also where the entity is another rank's."""
        nodes = self.of_entities(members, kind)
        return np.flatnonzero(self.total(nodes, np.ones((*nodes.shape, 1))))


class PressureField(NamedTuple):
    """One material's pressure: its `dofs` in every cell, and the `cells` in which it acts."""

    dofs: Array
    cells: Array


class Layout:
    """The function space and its dofs. Unknowns are scaled to order one in any units.

    A rank's `owned` unknowns are its dofs of the fields, then its scalars.
    """

    def __init__(
        self, nodes: Nodes, components: int, pressure_cells: Sequence[Array], scalars: Scalars
    ) -> None:
        self.nodes, self.comm, mesh = nodes, nodes.mesh.comm, nodes.mesh
        element = lagrange_element(mesh, nodes.degree, (components,))
        if pressure_cells:
            # A field per material lets the pressure jump across interfaces.
            pressures = [lagrange_element(mesh, nodes.degree - 1)] * len(pressure_cells)
            element = basix.ufl.mixed_element([element, *pressures])
        self.space = dolfinx.fem.functionspace(mesh.dolfinx, element)
        self.function = dolfinx.fem.Function(self.space)
        parts: list[Any] = list(ufl.split(self.function)) if pressure_cells else [self.function]
        self.u, self.p = parts[0], parts[1:]
        self.x = ufl.SpatialCoordinate(mesh.dolfinx)
        self.scalars = scalars
        dofmap = self.space.dofmap
        self.of_fields = dofmap.index_map.size_local * dofmap.index_map_bs
        self.owned = self.of_fields + self.scalars.owned
        unrolled = dofmap.list[:, :, None] * dofmap.bs + np.arange(dofmap.bs, dtype=np.int32)
        self._of_cell = unrolled.reshape(len(unrolled), unrolled.shape[1] * dofmap.bs)
        split = nodes.of_cell.shape[1] * components
        self.of_node = np.empty((len(nodes.x), components), dtype=np.int32)
        self.of_node[nodes.of_cell] = self._of_cell[:, :split].reshape(
            *nodes.of_cell.shape, components
        )

        self._scratch = dolfinx.fem.Function(self.space).x
        self._displacement_dofs = self._of_cell[:, :split]
        self.pressure_cells: list[PressureField] = []
        if pressure_cells:
            by_field = np.split(self._of_cell[:, split:], len(pressure_cells), axis=1)
            self.pressure_cells = list(map(PressureField, by_field, pressure_cells))
        self.mass, self.multiplier_mass = self.masses(nodes.cell_volume)
        self.in_use = self.mass + self.multiplier_mass > 0
        self.size = int(self.comm.allreduce(int(self.in_use.sum()), MPI.SUM))

    def masses(self, by_cell: Array) -> tuple[Array, Array]:
        """The cells' amounts, lumped on the displacements and on the pressures."""
        shape, degree = self.nodes.mesh.shape, self.nodes.degree
        share = np.repeat(_mass_shares(shape, degree), self.of_node.shape[1])
        on_displacements = self._total(self._displacement_dofs, np.outer(by_cell, share))
        on_pressures = np.zeros(self.owned)
        for dofs, members in self.pressure_cells:
            amounts = np.outer(by_cell[members], _mass_shares(shape, degree - 1))
            on_pressures += self._total(dofs[members], amounts)
        if self.scalars.count:
            # A pressure counts as if it were uniform. A length is light, and follows the body.
            is_pressure = self.scalars.is_pressure
            lightest = self.comm.allreduce(by_cell.min(initial=np.inf), MPI.MIN)
            on_pressures[self.of_fields :] = is_pressure * self.comm.allreduce(by_cell.sum())
            on_displacements[self.of_fields :] = ~is_pressure * lightest
        return on_displacements, on_pressures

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

    def assemble(self, forms: list[Any]) -> Array:
        """The owned values of a linear form on the fields, and of one on the scalars if given."""
        values, start = np.zeros(self.owned), 0
        for form, count in zip(forms, (self.of_fields, self.scalars.owned), strict=False):
            vector = dolfinx.fem.assemble_vector(form)
            vector.scatter_reverse(dolfinx.la.InsertMode.add)
            values[start : start + count] = vector.array[:count]
            start += count
        return values

    def variation(self, integrands: Integrands, direction: Expr) -> Integrands:
        return [(ufl.derivative(f, self.function, direction), domain) for f, domain in integrands]

    def scalar_variation(self, integrands: Integrands, direction: Expr) -> Integrands:
        scalars = self.scalars.function
        return [
            (ufl.derivative(f, scalars, direction), domain)
            for f, domain in integrands
            if scalars in ufl.algorithms.extract_coefficients(f)
        ]

    def from_nodes(self, values: Array) -> Array:
        """The owned dofs for displacements given by node; pressures are zero."""
        dofs = np.zeros(len(self.function.x.array), dtype=values.dtype)
        dofs[self.of_node] = values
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

    def pressures_on(self, facets: Array) -> Array:
        """A mask of the owned pressure dofs on `facets`."""
        mesh, marked = self.nodes.mesh, np.zeros(self.owned, dtype=bool)
        cell, local = np.divmod(facets, mesh.facets_per_cell)
        for dofs, _ in self.pressure_cells:
            chosen = dofs[
                cell[:, None], cells.facet_nodes(mesh.shape, self.nodes.degree - 1)[local]
            ]
            marked |= self._total(chosen, np.ones(chosen.shape)) > 0
        return marked

    def pressure_fields(self) -> list[Array]:
        """For each material a mask of its owned pressure dofs."""
        owned = np.arange(self.of_fields)
        return [self._padded(np.isin(owned, dofs)) & self.in_use for dofs, _ in self.pressure_cells]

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


def _stoutness(mesh: Mesh, coordinates: Array) -> float:
    """By the fewest cells that a plane through the middle of the mesh cuts."""
    if mesh.dim < 3:
        return 1.0
    low, high = coordinates.min(axis=1), coordinates.max(axis=1)
    middle = mesh.comm.allreduce((low + high).sum(axis=0)) / (2 * mesh.cell_count)
    cut = mesh.comm.allreduce(((low <= middle) & (middle < high)).sum(axis=0))
    # A plane between separate bodies cuts nothing, and says nothing.
    section = cut[cut > 0].min(initial=mesh.cell_count)
    per_brick = 6 if mesh.shape == "tetrahedron" else 1
    return float(min((section / per_brick) ** 1.5 / (mesh.cell_count / per_brick), 1))


def _mass_shares(shape: str, degree: int) -> Array:
    """Each node's share of a cell's volume: the scaled mass diagonal, positive at any degree."""
    points, weights = basix.make_quadrature(basix.CellType[shape], 2 * degree)
    diagonal = weights @ cells.lagrange(shape, degree).tabulate(0, points)[0, :, :, 0] ** 2
    return np.asarray(diagonal / diagonal.sum())
