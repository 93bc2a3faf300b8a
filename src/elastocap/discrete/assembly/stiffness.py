"""This module assembles a constrained tangent matrix for the linear and stability solvers."""

from functools import cached_property
from typing import Any, Protocol

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from elastocap.discrete.assembly.blocks import Blocks
from elastocap.discrete.assembly.viscosity import viscosity_matrix
from elastocap.discrete.constraints import rigid
from elastocap.discrete.constraints.prolongation import Selection
from elastocap.discrete.spaces.layout import Layout
from elastocap.discrete.spaces.sparse import with_unit_rows
from elastocap.meshes.cells import Array
from elastocap.solvers.system import Loose, Product


def _leave_out_unused(matrix: Any, layout: Layout) -> None:
    """Make the assembly of `matrix` skip the dofs that lie outside their field's region.

    A field has dofs all over the mesh, and the zeros of the unused ones would fill the factors.
    Only their diagonal entries are kept.
    """
    numbers = matrix.getLGMap()[0].indices.copy()
    numbers[np.flatnonzero(layout.with_ghosts(layout.in_use) == 0)] = -1
    unused = matrix.getOwnershipRange()[0] + np.flatnonzero(~layout.in_use)
    rows = unused.astype(PETSc.IntType)[:, None]
    matrix.setValuesRCV(rows, rows, np.zeros(rows.shape), PETSc.InsertMode.ADD_VALUES)
    skipping = PETSc.LGMap().create(numbers, comm=layout.comm)
    matrix.setLGMap(skipping, skipping)


class CompiledMatrix:
    """A CompiledMatrix assembles a compiled bilinear form, or blocks of them, for all unknowns."""

    def __init__(self, layout: Layout, form: Any) -> None:
        self._layout, self._form = layout, form

    @cached_property
    def _matrix(self) -> Any:
        matrix, layout = dolfinx.fem.petsc.create_matrix(self._form), self._layout
        if layout.comm.allreduce(not layout.in_use.all(), MPI.LOR):
            _leave_out_unused(matrix, layout)
        return matrix

    def assembled(self) -> Any:
        """Assemble and return the PETSc matrix at the loaded state."""
        if self._matrix.assembled:
            self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._form)
        self._matrix.assemble()
        return self._matrix

    def release(self) -> None:
        """Free the matrix until it is needed again."""
        if "_matrix" in vars(self):
            vars(self).pop("_matrix").destroy()


class Holding(Protocol):
    """A Holding tells how contacts hold a body. `resting.footing.Footing` documents it."""

    @property
    def holds_alone(self) -> bool: ...

    def removed(
        self,
        prolongation: Selection,
        unit_motions: rigid.Motions,
        mass: Array,
        tangent: Any,
        residual: Array | None,
    ) -> tuple[Array, Loose]: ...


class Stiffness:
    """A Stiffness assembles a compiled bilinear form, or blocks of them, for the free unknowns.

    It implements `solvers.system.Operator`. `motions` gives the rigid motions of the geometry, of
    which those that the supports allow are kept as `unsupported`. They are all removed as `rigid`,
    unless contact may hold the body. Its `footing` then chooses anew for each tangent.
    """

    footing: Holding | None = None
    loose: Loose | None = None

    def __init__(
        self, layout: Layout, form: Any, prolongation: Selection, motions: rigid.Motions
    ) -> None:
        self.layout, self.comm, self.form, self._motions = layout, layout.comm, form, motions
        self.size, self.dim = layout.size, layout.nodes.mesh.dim
        self.aspect_factor = layout.nodes.aspect_factor
        self.couples_surfaces = False
        self.grading = layout.nodes.grading
        self.prolongation, self.free = prolongation, prolongation.free
        self.unsupported = self.rigid = rigid.free_motions(prolongation, motions)
        self.mass = prolongation.lumped(layout.mass)
        self.local_mass = prolongation.lumped(layout.masses(layout.nodes.local_volume).minimised)
        self.multiplier_mass = prolongation.lumped(layout.multiplier_mass)
        self.is_derived = layout.is_derived & self.free
        self._compiled = CompiledMatrix(layout, form)

    def assembled(self) -> Any:
        """Assemble and return the matrix K for all unknowns, whether they are free or not."""
        return self._compiled.assembled()

    def tangent(self) -> Any:
        """Return PᵀKP for the prolongation P, with unit rows for the unknowns that are not free."""
        matrix = with_unit_rows(self.prolongation.reduced(self.assembled()), ~self.free)
        if self.footing:
            self.rigid, self.loose = self.footing.removed(
                self.prolongation, self._motions, self.mass, matrix, self.residual()
            )
        return matrix

    def rest_on(self, footing: Holding | None) -> None:
        """Let a `footing` choose the rigid motions to remove, if the supports leave any free."""
        self.footing = footing if len(self.unsupported) else None

    def residual(self) -> Array | None:
        """Return None, because modes are sought only about an equilibrium."""
        return None

    @cached_property
    def viscosity(self) -> Any:
        return viscosity_matrix(self.prolongation)

    def remainders(self) -> list[Product]:
        """Return no products, because the tangent is the whole derivative of the forces."""
        return []

    def prolonged(self, change: Array) -> Array:
        """Return the change of all unknowns for a small change of the free ones."""
        return self.prolongation(change)

    def amplitudes(self, mode: Array) -> Array:
        """Return the displacement of a mode by (node, component)."""
        return self.layout.at_nodes(self.prolongation(mode))

    def release(self) -> None:
        self.prolongation.release()
        self._compiled.release()
        if "viscosity" in vars(self):
            vars(self).pop("viscosity").destroy()

    def generic_vector(self, seed: int = 0) -> Array:
        nodes, components = self.layout.nodes, self.layout.dofs_of_node.shape[1]
        low, high = nodes.mesh.bounds
        x = (nodes.x[:, : self.dim] - low) / (high - low)
        # A function of position is the same for any partition, numbering and unit.
        waves = np.random.default_rng(seed).normal(size=(2, self.dim, components))
        field = np.sin(1 + 2 * x @ waves[0]) + 0.3 * np.sin(997 * x @ waves[1])
        return np.asarray(self.layout.from_nodes(field) * self.free)

    def blocks(self) -> Blocks:
        return Blocks(self.prolongation, self._motions)
