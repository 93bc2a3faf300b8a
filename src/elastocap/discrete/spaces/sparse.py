"""PETSc matrices from their entries."""

from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from elastocap.meshes.cells import Array


class Entries(NamedTuple):
    """By global row and column. Repeated ones add, and negative indices are skipped."""

    rows: Array
    columns: Array
    values: Array


def joined(parts: list[Entries]) -> Entries:
    by_kind = zip(*parts, strict=True)
    return Entries(*(np.concatenate([own.ravel() for own in kind]) for kind in by_kind))


def sparse_matrix(comm: Any, sizes: Any, entries: Entries, block_size: int = 1) -> Any:
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(sizes, block_size)
    matrix.setType("aij")
    matrix.setPreallocationCOO(*(own.astype(PETSc.IntType) for own in entries[:2]))
    matrix.setValuesCOO(entries.values)
    return matrix


def with_unit_rows(matrix: Any, is_held: Array) -> Any:
    """`matrix` itself, with the identity's rows and columns for these of its own unknowns."""
    rows = matrix.getOwnershipRange()[0] + np.flatnonzero(is_held)
    matrix.zeroRowsColumns(rows.astype(PETSc.IntType), 1.0)
    return matrix
