"""A multigrid cycle for the displacements: smooth, pass to linear cells, and on to PETSc's GAMG."""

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
# Linear cells are cheap, and under high surface tension one algebraic cycle leaves too much. A
# polynomial of odd degree stays positive whatever the eigenvalues.
_LINEAR_LEVEL = {
    "ksp_type": "chebyshev",
    "ksp_max_it": 3,
    "ksp_norm_type": "none",
    "ksp_chebyshev_eigenvalues": "0.1,1",
}


class Multigrid:
    """An approximate inverse of the AIJ `stiffness`, symmetric and positive definite.

    It takes the matrix over. `interpolation` leads from linear cells, unless the cells are linear,
    and `near_null` holds their rigid motions. Options with the `prefix` change the cycle.
    """

    def __init__(self, stiffness: Any, interpolation: Any, near_null: Array, prefix: str) -> None:
        self._pc = pc = PETSc.PC().create(stiffness.comm)
        self._x, self._b = stiffness.createVecs()
        self._held = [pc, self._x, self._b, stiffness]
        pc.setOptionsPrefix(prefix)
        pc.setOperators(stiffness)
        settings: dict[str, Any] = _ALGEBRAIC
        if interpolation is None:
            _attach(near_null, stiffness)
        if options.is_given(f"{prefix}pc_type"):
            settings = {}
        elif interpolation is not None:
            self._coarsen(stiffness, interpolation, near_null)
            coarse = _LINEAR_LEVEL | _ALGEBRAIC
            settings = _SMOOTHER | {f"mg_coarse_{name}": value for name, value in coarse.items()}
        with options.defaults(settings, prefix):
            options.apply(pc)
            pc.apply(self._b, self._x)  # The inner levels read their options at first use.
        self._halve_linear_products()

    def _coarsen(self, stiffness: Any, interpolation: Any, near_null: Array) -> None:
        with_workspace = stiffness.ptap(interpolation)
        linear = with_workspace.copy()
        with_workspace.destroy()
        _attach(near_null, linear)
        inverse_diagonal = _inverse_diagonal(stiffness)
        # Products wait for memory, and one triangle in blocks takes a third of it.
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
        self._held += [linear, inverse_diagonal]

    def _halve_linear_products(self) -> None:
        """GAMG is built from a whole matrix, but its products need only one triangle."""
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
        self._held.append(triangle)

    def interpolations(self) -> list[Any]:
        """Return the matrices that lead to each level from the next coarser one, finest first."""
        found, pc = [], self._pc
        while pc.getType() in ("mg", "gamg"):
            found += [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]
            pc = pc.getMGCoarseSolve().getPC()
        return found

    def __call__(self, forces: Array) -> Array:
        self._b.array[:] = forces
        self._pc.apply(self._b, self._x)
        return np.array(self._x.array_r)

    def close(self) -> None:
        for petsc_object in self._held:
            petsc_object.destroy()


def _attach(near_null: Array, matrix: Any) -> None:
    comm, size = matrix.comm.tompi4py(), matrix.getBlockSize()
    rows = orthonormal(comm, near_null)
    vectors = [PETSc.Vec().createWithArray(row, bsize=size, comm=comm) for row in rows]
    null_space = PETSc.NullSpace().create(vectors=vectors, comm=comm)
    matrix.setNearNullSpace(null_space)
    for petsc_object in (null_space, *vectors):
        petsc_object.destroy()


def _inverse_diagonal(stiffness: Any) -> Any:
    """The inverses of the nodes' own blocks, with any negative eigenvalue turned positive."""
    size = stiffness.getBlockSize()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # Within petsc4py.
        blocks = stiffness.invertBlockDiagonal()
    values, axes = np.linalg.eigh(blocks)
    blocks = axes * np.abs(values)[:, None] @ axes.mT
    rows = np.arange(len(blocks) + 1, dtype=PETSc.IntType)
    columns = rows[:-1] + stiffness.getOwnershipRange()[0] // size
    matrix = PETSc.Mat().createBAIJ(stiffness.getSizes(), size, nnz=(1, 0), comm=stiffness.comm)
    matrix.setValuesBlockedCSR(rows, columns, blocks.ravel())
    matrix.assemble()
    return matrix
