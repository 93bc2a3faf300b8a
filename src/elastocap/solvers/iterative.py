"""Krylov solves for large problems: algebraic multigrid, in a field split for mixed forms."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.solvers.linear import (
    LinearSolveFailed,
    LinearSolver,
    Shell,
    orthonormal,
)
from elastocap.solvers.options import set_defaults
from elastocap.solvers.system import Array

MAX_ITERATIONS = 1000
# Of n unknowns, random forces have a share of about 1/√n along any one mode. For a million, the
# chance that it is below this is one in a hundred thousand.
DEFINITE_TOLERANCE = 1e-8

_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": True,
    "pc_gamg_coarse_eq_limit": 1000,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "jacobi",
}


class IterativeSolver(LinearSolver):
    @property
    def prefix(self) -> str:
        return "mixed_" if self.mixed else "iterative_"

    def _configure(self) -> None:
        operator = self.operator
        self._efforts: list[float] = []
        self._built_at_shift = 0.0
        self.ksp.setOptionsPrefix(self.prefix)
        self.ksp.setType("gmres")
        self.ksp.setGMRESRestart(100)
        self.ksp.setPCSide(PETSc.PC.Side.RIGHT)
        self.ksp.setTolerances(max_it=MAX_ITERATIONS, atol=0.0)
        acting = self.matrix
        if len(self.pins):
            acting = Shell(self._constrained).as_matrix(len(operator.mass), self.comm)
        self.ksp.setOperators(acting, self.matrix)
        dofs, near_null = operator.displacement_block()
        if self.mixed:
            self._split(dofs, near_null)
        else:
            self.matrix.setNearNullSpace(self._null_space(near_null, dofs.shape[1]))
            set_defaults({self.prefix + key: value for key, value in _MULTIGRID.items()})
            self.ksp.getPC().setUseAmat(False)

    def _null_space(self, rows: Array, block_size: int) -> Any:
        basis = orthonormal(self.comm, rows)
        vectors = [PETSc.Vec().createWithArray(r, bsize=block_size, comm=self.comm) for r in basis]
        return PETSc.NullSpace().create(vectors=vectors, comm=self.comm)

    def _split(self, dofs: Array, near_null: Array) -> None:
        start = self.matrix.getOwnershipRange()[0]
        rest = np.setdiff1d(np.arange(len(self.operator.mass)), dofs)
        u, p = (
            PETSc.IS().createGeneral((start + part.ravel()).astype(PETSc.IntType), self.comm)
            for part in (dofs, rest)
        )
        u.setBlockSize(dofs.shape[1])
        u.compose("nearnullspace", self._null_space(near_null, dofs.shape[1]))
        pc = self.ksp.getPC()
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(("u", u), ("p", p))
        pc.setUseAmat(False)
        options = {
            "pc_fieldsplit_type": "schur",
            "pc_fieldsplit_schur_fact_type": "upper",
            "pc_fieldsplit_schur_precondition": "selfp",
            "fieldsplit_u_ksp_type": "preonly",
            "fieldsplit_p_ksp_type": "preonly",
            "fieldsplit_p_pc_type": "jacobi",
        } | {f"fieldsplit_u_{key}": value for key, value in _MULTIGRID.items()}
        set_defaults({self.prefix + key: value for key, value in options.items()})

    def _constrained(self, x: Array) -> Array:
        """The tangent on the constraint, and the identity on the rigid motions."""
        deforming = self.centred(x)
        rigid = self.operator.mass * (x - deforming)
        return np.asarray(self.balanced(self.multiply(deforming)) + rigid)

    def _prepare(self) -> None:
        # A multigrid hierarchy stays good over many tangents, and costs more than a solve.
        keep = bool(self._efforts) and self._efforts[-1] <= 1.5 * min(self._efforts)
        keep = keep and self.shift == self._built_at_shift
        self.ksp.getPC().setReusePreconditioner(keep)
        self.ksp.getPC().setUp()
        if not keep:
            self._efforts, self._built_at_shift = [], self.shift

    def solve(self, forces: Array, tolerance: float = 1e-8) -> Array:
        self.ksp.setTolerances(rtol=tolerance)
        try:
            x = self._run(self.balanced(forces))
        except LinearSolveFailed:
            self._efforts = []
            raise
        if iterations := self.ksp.getIterationNumber():
            self._efforts.append(iterations / -np.log10(tolerance))
        return self.centred(x * self.operator.free)

    def precondition(self, forces: Array) -> Array:
        """One multigrid cycle."""
        self._b.array[:] = self.balanced(forces)
        self.ksp.getPC().apply(self._b, self._x)
        return self.centred(np.array(self._x.array_r) * self.operator.free)

    def is_positive_definite(self) -> bool:
        """By conjugate gradients on the displacements' block, for random forces.

        They cannot reduce the forces' share along an unstable mode without meeting negative
        curvature. With pressures the test is sufficient only, since they forbid some modes.
        """
        moving = self.operator.mass > 0

        def stiffness(x: Array) -> Array:
            return np.asarray(moving * self.balanced(self.multiply(self.centred(moving * x))))

        matrix = Shell(stiffness).as_matrix(len(moving), self.comm)
        cg = PETSc.KSP().create(self.comm)
        cg.setOperators(matrix)
        cg.setType("cg")
        cg.setNormType(PETSc.KSP.NormType.NATURAL)
        cg.setTolerances(rtol=DEFINITE_TOLERANCE, atol=0.0, max_it=MAX_ITERATIONS)
        cg.getPC().setType("python")
        cg.getPC().setPythonContext(Shell(lambda f: moving * self.precondition(moving * f)))
        solution, forces = matrix.createVecs()
        noise = np.random.default_rng(self.comm.rank).normal(size=len(moving))
        forces.array[:] = self.balanced(moving * np.sqrt(self.diagonal) * noise)
        cg.solve(forces, solution)
        converged = cg.getConvergedReason() > 0
        for petsc_object in (cg, matrix, solution, forces):
            petsc_object.destroy()
        return bool(converged)
