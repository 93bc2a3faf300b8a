"""Errors from inside PETSc and SLEPc, as errors of ours."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from elastocap.base import parallel


def _explain(error: BaseException) -> str:
    """What PETSc said, without its call stack."""
    first, *lines = (re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines())
    said = [line.strip(" .") for line in lines if "() at " not in line and line.strip()]
    return ". ".join(said) or first


@contextmanager
def reported_as(comm: Any, make_error: Callable[[str], Exception]) -> Iterator[None]:
    """Raise `make_error` of the cause for a PETSc error, which must be on all ranks of `comm`."""
    try:
        yield
    except (PETSc.Error, SystemError) as raised:
        # slepc4py wraps PETSc's error in a SystemError.
        error = raised.__cause__ if isinstance(raised, SystemError) else raised
        if not isinstance(error, PETSc.Error):
            raise
        cause = _explain(error)
        parallel.abort_unless_shared(comm, f"PETSc failed: {cause}")
        raise make_error(cause) from raised
