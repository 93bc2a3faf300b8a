"""This module builds PETSc matrices from entries in coordinate (COO) format."""

from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from elastocap.meshes.cells import Array


class Entries(NamedTuple):
    """An Entries tuple holds matrix entries with their global rows and columns.

    Repeated entries are added, and those with a negative index are skipped.
    """

    rows: Array
    columns: Array
    values: Array


def joined(parts: list[Entries]) -> Entries:
    """Concatenate several sets of entries into one, with flat arrays."""
    by_kind = zip(*parts, strict=True)
    return Entries(*(np.concatenate([array.ravel() for array in kind]) for kind in by_kind))


def sparse_matrix(comm: Any, sizes: Any, entries: Entries, block_size: int = 1) -> Any:
    """Return an AIJ matrix with these entries. `sizes` is passed to PETSc's `setSizes`."""
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(sizes, block_size)
    matrix.setType("aij")
    matrix.setPreallocationCOO(*(indices.astype(PETSc.IntType) for indices in entries[:2]))
    matrix.setValuesCOO(entries.values)
    return matrix


def with_unit_rows(matrix: Any, is_held: Array) -> Any:
    """Give `matrix` the identity's rows and columns for the held unknowns, and return it.

    `is_held` is a mask of this rank's unknowns.
    """
    rows = matrix.getOwnershipRange()[0] + np.flatnonzero(is_held)
    matrix.zeroRowsColumns(rows.astype(PETSc.IntType), 1.0)
    return matrix
