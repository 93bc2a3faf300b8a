"""This module converts errors from inside PETSc and SLEPc into elastocap's own errors."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from elastocap.base import parallel


def _explain(error: BaseException) -> str:
    """Return the message of a PETSc error without its call stack."""
    first, *lines = (re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines())
    messages = [line.strip(" .") for line in lines if "() at " not in line and line.strip()]
    return ". ".join(messages) or first


@contextmanager
def translating_petsc_errors(comm: Any, make_error: Callable[[str], Exception]) -> Iterator[None]:
    """Turn a PETSc error in this context into the error that `make_error` makes of its message.

    The error must occur on all ranks of `comm`. Otherwise the run is aborted, since the other ranks
    would wait for ever.
    """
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
