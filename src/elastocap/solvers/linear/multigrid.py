"""This module builds the multigrid cycle for the displacements.

The finest level has Chebyshev smoothing, preconditioned by the diagonal blocks of the nodes. The
next level is the Galerkin matrix on linear cells. Below that, PETSc's algebraic multigrid GAMG
takes over, with the rigid motions as its near-null space. If the cells are linear already, GAMG is
used alone.
"""

import warnings
from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.solvers import options
from elastocap.solvers.linear.base import orthonormal
from elastocap.solvers.system import Array

_SMOOTHER = {
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_ksp_chebyshev_esteig": "0,0.18,0,1.1",
}
_ALGEBRAIC = {
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 500,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    # A stiff surface couples the components of a node.
    "mg_levels_pc_type": "pbjacobi",
    # The cycle must be positive definite even where the tangent is not.
    "mg_coarse_sub_pc_type": "cholesky",
    "mg_coarse_sub_pc_factor_shift_type": "positive_definite",
}
# Under high surface tension one algebraic cycle leaves too large an error. Linear cells are cheap,
# so they get three Chebyshev iterations. An odd number keeps the result positive definite, whatever
# the eigenvalues are.
_LINEAR_LEVEL = {
    "ksp_type": "chebyshev",
    "ksp_max_it": 3,
    "ksp_norm_type": "none",
    "ksp_chebyshev_eigenvalues": "0.1,1",
}


class Multigrid:
    """A Multigrid is a symmetric, positive definite approximation to the inverse of a stiffness.

    It takes ownership of the AIJ matrix `stiffness`, which it may convert and finally destroys.
    `interpolation` maps the displacements of linear cells to the actual ones, and is None if the
    cells are linear. The rows of `near_null` are the rigid motions on linear cells. PETSc options
    with the `prefix` change the cycle.
    """

    def __init__(self, stiffness: Any, interpolation: Any, near_null: Array, prefix: str) -> None:
        self._pc = pc = PETSc.PC().create(stiffness.comm)
        self._x, self._b = stiffness.createVecs()
        self._petsc_objects = [pc, self._x, self._b, stiffness]
        pc.setOptionsPrefix(prefix)
        pc.setOperators(stiffness)
        settings: dict[str, Any] = _ALGEBRAIC
        if interpolation is None:
            _set_near_null_space(near_null, stiffness)
        if options.is_given(f"{prefix}pc_type"):
            settings = {}
        elif interpolation is not None:
            self._coarsen(stiffness, interpolation, near_null)
            coarse = _LINEAR_LEVEL | _ALGEBRAIC
            settings = _SMOOTHER | {f"mg_coarse_{name}": value for name, value in coarse.items()}
        with options.defaults(settings, prefix):
            options.apply(pc)
            pc.apply(self._b, self._x)  # The inner levels read their options at first use.
        self._use_triangle_on_linear_level()

    def _coarsen(self, stiffness: Any, interpolation: Any, near_null: Array) -> None:
        """Set up two levels, of which the coarse one is the Galerkin matrix on linear cells."""
        with_workspace = stiffness.ptap(interpolation)
        linear = with_workspace.copy()
        with_workspace.destroy()
        _set_near_null_space(near_null, linear)
        inverse_diagonal = _inverse_diagonal(stiffness)
        # Products are limited by the memory's bandwidth, and one triangle in block storage takes a
        # third of the memory.
        stiffness.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        stiffness.convert("sbaij")
        pc = self._pc
        pc.setOperators(stiffness)
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, interpolation)
        pc.getMGCoarseSolve().setOperators(linear)
        smoother = pc.getMGSmoother(1)
        smoother.setOperators(stiffness, inverse_diagonal)
        smoother.getPC().setType("mat")
        self._petsc_objects += [linear, inverse_diagonal]

    def _use_triangle_on_linear_level(self) -> None:
        """Let the products on the level of linear cells use only one triangle of the matrix.

        GAMG needs the whole matrix for its set-up, but not afterwards.
        """
        if self._pc.getType() != "mg":
            return
        polynomial = self._pc.getMGCoarseSolve()
        linear, algebraic = polynomial.getOperators()[1], polynomial.getPC()
        if algebraic.getType() != "gamg" or algebraic.getMGLevels() < 2:
            return
        linear.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        triangle = linear.convert("sbaij", PETSc.Mat())
        finest = algebraic.getMGLevels() - 1
        algebraic.setReusePreconditioner(True)
        polynomial.setOperators(triangle, linear)
        algebraic.getMGSmoother(finest).setOperators(triangle, linear)
        self._petsc_objects.append(triangle)

    def interpolations(self) -> list[Any]:
        """Return the interpolation to each level from the next coarser one, finest first."""
        matrices, pc = [], self._pc
        while pc.getType() in ("mg", "gamg"):
            matrices += [
                pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)
            ]
            pc = pc.getMGCoarseSolve().getPC()
        return matrices

    def __call__(self, forces: Array) -> Array:
        """Return the result of one cycle for the right-hand side `forces`."""
        self._b.array[:] = forces
        self._pc.apply(self._b, self._x)
        return np.array(self._x.array_r)

    def close(self) -> None:
        """Free the PETSc objects, including the stiffness matrix."""
        for petsc_object in self._petsc_objects:
            petsc_object.destroy()


def _set_near_null_space(near_null: Array, matrix: Any) -> None:
    """Make the rows of `near_null` the near-null space of a PETSc `matrix`."""
    comm, size = matrix.comm.tompi4py(), matrix.getBlockSize()
    rows = orthonormal(comm, near_null)
    vectors = [PETSc.Vec().createWithArray(row, bsize=size, comm=comm) for row in rows]
    null_space = PETSc.NullSpace().create(vectors=vectors, comm=comm)
    matrix.setNearNullSpace(null_space)
    for petsc_object in (null_space, *vectors):
        petsc_object.destroy()


def _inverse_diagonal(stiffness: Any) -> Any:
    """Return the inverse of the nodal block diagonal, with negative eigenvalues made positive."""
    size = stiffness.getBlockSize()
    # The deprecated call lies within petsc4py.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        blocks = stiffness.invertBlockDiagonal()
    eigenvalues, eigenvectors = np.linalg.eigh(blocks)
    blocks = eigenvectors * np.abs(eigenvalues)[:, None] @ eigenvectors.mT
    rows = np.arange(len(blocks) + 1, dtype=PETSc.IntType)
    columns = rows[:-1] + stiffness.getOwnershipRange()[0] // size
    matrix = PETSc.Mat().createBAIJ(stiffness.getSizes(), size, nnz=(1, 0), comm=stiffness.comm)
    matrix.setValuesBlockedCSR(rows, columns, blocks.ravel())
    matrix.assemble()
    return matrix
