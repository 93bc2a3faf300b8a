"""Carry unknowns into another space on the same body: of another degree, or on other cells."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from elastocap.base import parallel
from elastocap.discrete.fields import fitted
from elastocap.discrete.integration.potential import FieldName
from elastocap.discrete.system import DiscreteSystem
from elastocap.meshes import cells
from elastocap.meshes.cells import Array
from elastocap.meshes.locator import Located, Locator
from elastocap.solvers.state import History, State


class Transfer:
    """Between spaces on the same cells. A field that only `target` has is zero.

    Call it with all unknowns of `source`.
    """

    def __init__(self, source: DiscreteSystem, target: DiscreteSystem) -> None:
        self.source, self.target = source, target

    def by_cell(self, values: Array, old_degree: int, new_degree: int) -> Array:
        """From (cell, node, component) of the source to those of the target."""
        old, new = self.source.layout.nodes.mesh, self.target.layout.nodes.mesh
        if new is not old:  # Its cells are dealt out to the ranks in another way.
            values = old.whole(values)[new.original]
        points = cells.lagrange(new.shape, new_degree).points
        basis = cells.lagrange(old.shape, old_degree).tabulate(0, points)
        return np.asarray(basis[0, :, :, 0] @ values)

    def __call__(self, x: Array) -> Array:
        old, new = self.source.layout, self.target.layout
        x = x * old.scales(self.source.loaded.units)
        dofs = old.with_ghosts(x)
        by_node = np.zeros(new.of_node.shape)
        by_cell = dofs[old.of_node][old.nodes.of_cell]
        by_node[new.nodes.of_cell] = self.by_cell(by_cell, old.nodes.degree, new.nodes.degree)
        raised = new.from_nodes(by_node)
        known = {field.declared.name: field for field in old.fields}
        for field in new.fields:
            if source := known.get(field.declared.name):
                values = self.by_cell(dofs[source.dofs], source.degree, field.degree)
                where, values = (part[field.cells][field.used] for part in (field.dofs, values))
                raised += new.from_cells(where, values)
        own = parallel.joined(old.comm, x[old.of_fields :])
        scalars = self._scalars(dict(zip(old.scalars.values, own, strict=True)))
        listed = [scalars.get(name, 0.0) for name in new.scalars.values]
        raised[new.of_fields :] = listed[: new.scalars.owned]
        return np.asarray(raised / new.scales(self.target.loaded.units))

    def _scalars(self, of_source: dict[FieldName, float]) -> dict[FieldName, float]:
        return of_source

    def at_points(self, values: Array, degree: int, points: Array) -> Array:
        """From (cell, node, component) of the source to these `points` in the target's cells."""
        basis = cells.lagrange(self.target.layout.nodes.mesh.shape, degree).tabulate(0, points)
        return np.asarray(basis[0, :, :, 0] @ self.by_cell(values, degree, degree))

    def state(self, state: State) -> State[DiscreteSystem]:
        """Return a state of the source in the target, with its history. There it is a guess."""
        assert state.space is self.source
        unknowns = self(self.source.expanded(state.x, state.parameters))
        x, history = self.target.prolongation.restricted(unknowns), self.history(state.history)
        return replace(state, space=self.target, x=x, history=history)

    def history(self, history: History) -> History:
        """Return a history of the source in the target.

        Each field keeps its integral, as the solvent in a gel must.
        """
        old, new = self.source.loaded.history, self.target.loaded.history
        values, known = np.zeros_like(new.at_rest.values), {own.name: own for own in old.declared}
        nodes = self.source.layout.nodes
        for name, _, domain in (own for own in new.declared if own.name in known):
            source = known[name].domain
            samples = old.samples(history, name)
            fit = fitted(
                source, nodes.degree, cells.lagrange(nodes.mesh.shape, nodes.degree).points
            )
            moved = self.at_points(fit @ samples, nodes.degree, domain.points)[domain.members]
            moved += source.mean(samples[source.members]) - domain.mean(moved)
            columns = new.columns[name]
            values[domain.members, columns] = moved.reshape(
                len(moved), columns.stop - columns.start
            )
        return replace(new.at_rest, values=values, dissipated=history.dissipated)


class MeshTransfer(Transfer):
    """Between any cells, by where the material is at rest. The source must be loaded.

    A mesh that slides through the material has its line at the radius `line`, or else where the
    source has it.
    """

    def __init__(
        self, source: DiscreteSystem, target: DiscreteSystem, line: float | None = None
    ) -> None:
        super().__init__(source, target)
        old, new = source.layout.nodes, target.layout.nodes
        x = old.mesh.whole(source.loaded.rest_positions()[old.of_cell, : old.mesh.dim])
        self._locator = Locator(old.mesh.shape, old.degree, x)
        self._slides: Mapping[FieldName, float] = {}
        self._x = new.x
        if mesh_motion := target.loaded.mesh_motion:
            if line is None:
                line = (
                    source.loaded.mesh_motion.line_radius()
                    if source.loaded.mesh_motion
                    else mesh_motion.radius
                )
            self._slides = {mesh_motion.name: mesh_motion.slide_to(line)}
            self._x = mesh_motion.material(self._slides[mesh_motion.name])
        self._places: dict[int, tuple[Located, Array]] = {}

    def _located(self, degree: int) -> tuple[Located, Array]:
        """The distinct nodes of this degree in the target, and their numbers by (cell, node)."""
        if degree not in self._places:
            new = self.target.layout.nodes
            points = cells.lagrange(new.mesh.shape, degree).points
            basis = cells.lagrange(new.mesh.shape, new.degree).tabulate(0, points)[0, :, :, 0]
            x = basis.round(14) @ self._x[new.of_cell, : new.mesh.dim]
            numbers = new.of_cell if degree == new.degree else np.arange(x[..., 0].size)
            _, first, numbers = np.unique(numbers.ravel(), return_index=True, return_inverse=True)
            located = self._locator(x.reshape(-1, new.mesh.dim)[first])
            self._places[degree] = located, numbers.reshape(x.shape[:2])
        return self._places[degree]

    def by_cell(self, values: Array, old_degree: int, new_degree: int) -> Array:
        old, (located, numbers) = self.source.layout.nodes.mesh, self._located(new_degree)
        basis = cells.lagrange(old.shape, old_degree).tabulate(0, located.position)[0, :, :, 0]
        return np.asarray(np.einsum("pn,pnx->px", basis, old.whole(values)[located.cell])[numbers])

    def at_points(self, values: Array, degree: int, points: Array) -> Array:
        """Each is sought by itself, since history jumps from cell to cell."""
        old, new = self.source.layout.nodes.mesh, self.target.layout.nodes
        basis = cells.lagrange(new.mesh.shape, new.degree).tabulate(0, points)[0, :, :, 0]
        located = self._locator((basis @ self._x[new.of_cell, : old.dim]).reshape(-1, old.dim))
        basis = cells.lagrange(old.shape, degree).tabulate(0, located.position)[0, :, :, 0]
        found = np.einsum("pn,pnx->px", basis, old.whole(values)[located.cell])
        return np.asarray(found.reshape(len(new.of_cell), len(points), values.shape[2]))

    def _scalars(self, of_source: dict[FieldName, float]) -> dict[FieldName, float]:
        return of_source | dict(self._slides)


def transferred(
    state: State, target: DiscreteSystem, line_radius: float | None = None
) -> State[DiscreteSystem]:
    """Return a whole state in another space on the same body, where it is only a guess.

    `line_radius` is where the target is to have its contact line, as for a `MeshTransfer`.
    """
    state.load()
    return MeshTransfer(state.space, target, line_radius).state(state)
