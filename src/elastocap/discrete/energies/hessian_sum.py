"""This module adds the Hessians of several forms, whose patterns may change, in one matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from elastocap.discrete.energies.form import Form
from elastocap.meshes.cells import Array


class HessianSum:
    """A HessianSum assembles the sum of the Hessians of some `forms` at the loaded state.

    Its matrix is kept as long as its pattern holds all couplings, so that the linear solver can
    keep its symbolic factorisation. The Hessian of a single form is used as it is.
    """

    def __init__(self, forms: Sequence[Form]) -> None:
        self._forms = forms
        self._matrix: Any = None
        self._patterns: list[Array] = []

    def is_outgrown(self) -> bool:
        """Tell whether the matrix lacks a coupling, so that it must be released before assembly."""
        return self._matrix is not None and not all(
            np.isin(form.sparsity(), pattern).all()
            for form, pattern in zip(self._forms, self._patterns, strict=True)
        )

    def assembled(self) -> Any:
        """Assemble and return the sum, as a PETSc matrix."""
        first, *others = (form.hessian() for form in self._forms)
        if not others:
            return first
        if self._matrix is None:
            self._matrix, self._patterns = first.copy(), [form.sparsity() for form in self._forms]
            for hessian in others:
                self._matrix.axpy(1.0, hessian, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        else:
            self._matrix.zeroEntries()
            for hessian in (first, *others):
                self._matrix.axpy(1.0, hessian, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return self._matrix

    def release(self) -> None:
        """Free the matrix. The next one has just the couplings of the state loaded then."""
        if self._matrix is not None:
            self._matrix.destroy()
        self._matrix = None
