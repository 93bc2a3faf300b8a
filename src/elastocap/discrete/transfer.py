"""This module transfers states between two discrete systems of the same body.

The systems may differ in their degree or in their cells. Nodal fields are interpolated. The
history, which lives at quadrature points, is fitted by a polynomial in each cell first.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.fields import fit_matrix
from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.system import DiscreteSystem
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.locator import Located, Locator
from elastocap.solvers.state import History, State


class Transfer:
    """A Transfer interpolates between two systems that have the same cells.

    A field that only the `target` has is set to zero.
    """

    def __init__(self, source: DiscreteSystem, target: DiscreteSystem) -> None:
        self.source, self.target = source, target

    def by_cell(self, values: Array, old_degree: int, new_degree: int) -> Array:
        """Interpolate `values` by (cell, node, component) from the source to the target's nodes."""
        old, new = self.source.layout.nodes.mesh, self.target.layout.nodes.mesh
        if new is not old:  # The same cells are partitioned among the ranks in another way.
            values = old.whole(values)[new.original]
        points = cells.lagrange(new.shape, new_degree).points
        basis = cells.lagrange(old.shape, old_degree).tabulate(0, points)
        return np.asarray(basis[0, :, :, 0] @ values)

    def __call__(self, x: Array) -> Array:
        """Return all unknowns of the target for all unknowns `x` of the source."""
        old, new = self.source.layout, self.target.layout
        x = x * old.scales(self.source.loaded.units)
        dofs = old.with_ghosts(x)
        by_node = np.zeros(new.dofs_of_node.shape)
        by_cell = dofs[old.dofs_of_node][old.nodes.of_cell]
        by_node[new.nodes.of_cell] = self.by_cell(by_cell, old.nodes.degree, new.nodes.degree)
        unknowns = new.from_nodes(by_node)
        source_fields = {field.declared.name: field for field in old.fields}
        for field in new.fields:
            if source := source_fields.get(field.declared.name):
                values = self.by_cell(dofs[source.dofs], source.degree, field.degree)
                target_dofs, values = (
                    part[field.cells][field.used] for part in (field.dofs, values)
                )
                unknowns += new.from_cells(target_dofs, values)
        scalar_values = parallel.joined(old.comm, x[old.nodal_size :])
        scalars = self._scalars(dict(zip(old.scalars.values, scalar_values, strict=True)))
        target_scalars = [scalars.get(name, 0.0) for name in new.scalars.values]
        unknowns[new.nodal_size :] = target_scalars[: new.scalars.owned]
        return np.asarray(unknowns / new.scales(self.target.loaded.units))

    def _scalars(self, of_source: dict[FieldName, float]) -> dict[FieldName, float]:
        """Return the scalar unknowns of the target by name, given those of the source."""
        return of_source

    def at_points(self, values: Array, degree: int, points: Array) -> Array:
        """Evaluate the source's `values` at these reference `points` in each cell of the target.

        The `values` are by (cell, node, component), for Lagrange nodes of this `degree`.
        """
        basis = cells.lagrange(self.target.layout.nodes.mesh.shape, degree).tabulate(0, points)
        return np.asarray(basis[0, :, :, 0] @ self.by_cell(values, degree, degree))

    def free_unknowns(self, state: State) -> Array:
        """Return the free unknowns of the target that interpolate a state of the source."""
        assert state.space is self.source
        unknowns = self(self.source.expanded(state.x, state.parameters))
        return self.target.prolongation.restricted(unknowns)

    def history(self, history: History) -> History:
        """Return a history of the source at the quadrature points of the target.

        A field in cells is shifted to keep its integral in each body, as a gel's solvent must.
        """
        old, new = self.source.loaded.history, self.target.loaded.history
        values, source_fields = (
            np.zeros_like(new.at_rest.values),
            {field.name: field for field in old.declared},
        )
        nodes, on_facets = self.source.layout.nodes, {}
        for name, _, domain in (field for field in new.declared if field.name in source_fields):
            if facets := new.on_facets.get(name):
                on_facets[name] = old.on_facets[name].interpolated(old.read(history, name), facets)
                continue
            source = source_fields[name].domain
            samples = old.samples(history, name)
            fit = fit_matrix(
                source, nodes.degree, cells.lagrange(nodes.mesh.shape, nodes.degree).points
            )
            interpolated = self.at_points(fit @ samples, nodes.degree, domain.points)[
                domain.members
            ]
            lost = source.mean_by_piece(samples[source.members]) - domain.mean_by_piece(
                interpolated
            )
            interpolated += lost[domain.mesh.pieces[domain.members], None]
            columns = new.columns[name]
            values[domain.members, columns] = interpolated.reshape(
                len(interpolated), columns.stop - columns.start
            )
        in_cells = replace(new.at_rest, values=values, dissipated=history.dissipated)
        return new.written(in_cells, on_facets)


class MeshTransfer(Transfer):
    """A MeshTransfer interpolates between any two meshes, by the material's position at rest.

    Both meshes must number their pieces alike, and the source must be loaded. The contact lines
    that the target's mesh follows are put at the `line_coordinates`, or else where the source has
    them.
    """

    def __init__(
        self, source: DiscreteSystem, target: DiscreteSystem, line_coordinates: Sequence[float] = ()
    ) -> None:
        super().__init__(source, target)
        old = source.layout.nodes
        x = old.mesh.whole(source.loaded.rest_positions()[old.of_cell, : old.mesh.dim])
        self._locator = Locator(old.mesh.shape, old.degree, x, old.mesh.whole(old.mesh.pieces))
        lines = line_coordinates or source.loaded.material_map.line_coordinates()
        self._mesh_motion = target.loaded.material_map.values_for(lines)
        self._x = target.loaded.material_map.node_positions(self._mesh_motion)
        self._located_by_degree: dict[int, tuple[Located, Array]] = {}

    def _located(self, degree: int) -> tuple[Located, Array]:
        """Locate the target's distinct nodes of this degree in the source's cells.

        Also return the index of each located point by (cell, node) of the target.
        """
        if degree not in self._located_by_degree:
            new = self.target.layout.nodes
            points = cells.lagrange(new.mesh.shape, degree).points
            basis = cells.lagrange(new.mesh.shape, new.degree).tabulate(0, points)[0, :, :, 0]
            x = basis.round(14) @ self._x[new.of_cell, : new.mesh.dim]
            numbers = new.of_cell if degree == new.degree else np.arange(x[..., 0].size)
            _, first, numbers = np.unique(numbers.ravel(), return_index=True, return_inverse=True)
            pieces = new.mesh.pieces[first // len(points)]
            located = self._locator(x.reshape(-1, new.mesh.dim)[first], pieces)
            self._located_by_degree[degree] = located, numbers.reshape(x.shape[:2])
        return self._located_by_degree[degree]

    def by_cell(self, values: Array, old_degree: int, new_degree: int) -> Array:
        old, (located, numbers) = self.source.layout.nodes.mesh, self._located(new_degree)
        basis = cells.lagrange(old.shape, old_degree).tabulate(0, located.position)[0, :, :, 0]
        return np.asarray(np.einsum("pn,pnx->px", basis, old.whole(values)[located.cell])[numbers])

    def at_points(self, values: Array, degree: int, points: Array) -> Array:
        """Locate each point in the source separately, since history jumps from cell to cell."""
        old, new = self.source.layout.nodes.mesh, self.target.layout.nodes
        basis = cells.lagrange(new.mesh.shape, new.degree).tabulate(0, points)[0, :, :, 0]
        x = (basis @ self._x[new.of_cell, : old.dim]).reshape(-1, old.dim)
        located = self._locator(x, np.repeat(new.mesh.pieces, len(points)))
        basis = cells.lagrange(old.shape, degree).tabulate(0, located.position)[0, :, :, 0]
        samples = np.einsum("pn,pnx->px", basis, old.whole(values)[located.cell])
        return np.asarray(samples.reshape(len(new.of_cell), len(points), values.shape[2]))

    def _scalars(self, of_source: dict[FieldName, float]) -> dict[FieldName, float]:
        return of_source | dict(self._mesh_motion)
