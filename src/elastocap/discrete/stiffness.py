"""A tangent matrix with its constraints: what the linear and stability solvers work on."""

from functools import cached_property
from typing import Any

import dolfinx
import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from elastocap.discrete import rigid
from elastocap.discrete.blocks import Blocks
from elastocap.discrete.layout import Layout
from elastocap.discrete.prolongation import Selection
from elastocap.meshes.cells import Array

# From this ratio of cell sizes on, the coarse part can drown what happens in the fine one.
GRADED = 5.0


class Stiffness:
    """Implements `solvers.system.Operator` for a compiled bilinear form, or blocks of them."""

    def __init__(
        self, layout: Layout, form: Any, prolongation: Selection, motions: rigid.Motions
    ) -> None:
        self.layout, self.comm, self._form, self._motions = layout, layout.comm, form, motions
        self.size, self.dim = layout.size, layout.nodes.mesh.dim
        self.stoutness = layout.nodes.stoutness
        self.is_graded = layout.nodes.grading > GRADED
        self.prolongation, self.free = prolongation, prolongation.free
        self.rigid = rigid.free_motions(prolongation, motions)
        self.mass = prolongation.lumped(layout.mass)
        self.local_mass = prolongation.lumped(layout.masses(layout.nodes.local_volume).minimised)
        self.multiplier_mass = prolongation.lumped(layout.multiplier_mass)

    @cached_property
    def _matrix(self) -> Any:
        return dolfinx.fem.petsc.create_matrix(self._form)

    def _assemble(self) -> Any:
        self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._form)
        self._matrix.assemble()
        return self.prolongation.reduced(self._matrix)

    def tangent(self) -> Any:
        matrix = self._assemble()
        rows = matrix.getOwnershipRange()[0] + np.flatnonzero(~self.free)
        matrix.zeroRowsColumns(rows.astype(PETSc.IntType), 1.0)
        return matrix

    def amplitudes(self, mode: Array) -> Array:
        """Its displacement by node."""
        return self.layout.at_nodes(self.prolongation(mode))

    def release(self) -> None:
        self.prolongation.release()
        if "_matrix" in vars(self):
            vars(self).pop("_matrix").destroy()

    def generic_vector(self, seed: int = 0) -> Array:
        nodes, components = self.layout.nodes, self.layout.of_node.shape[1]
        low, high = nodes.mesh.bounds
        x = (nodes.x[:, : self.dim] - low) / (high - low)
        # A function of position is the same for any partition, numbering and unit.
        waves = np.random.default_rng(seed).normal(size=(2, self.dim, components))
        field = np.sin(1 + 2 * x @ waves[0]) + 0.3 * np.sin(997 * x @ waves[1])
        return np.asarray(self.layout.from_nodes(field) * self.free)

    def blocks(self) -> Blocks:
        return Blocks(self.prolongation, self._motions)
