"""This module reads the user's PETSc options and passes them to the solvers.

It tells which options choose a nonlinear method, refuses those that cannot apply, and lists those
that went unused. Names are given without the leading dash.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from elastocap.base.errors import InputError
from elastocap.solvers.breakdown import translating_petsc_errors

_SNES_TYPES = ("newtonls", "newtontr")
_NEEDS_TANGENT = "stability and the linear solvers need the assembled tangent"
_CANNOT_APPLY = {
    "snes_mf": _NEEDS_TANGENT,
    "snes_mf_operator": _NEEDS_TANGENT,
    "snes_fd": _NEEDS_TANGENT,
    "snes_fd_color": _NEEDS_TANGENT,
    "snes_lag_preconditioner": "the tangent and its factors go together; use -snes_lag_jacobian",
    "snes_lag_jacobian_persists": "each state needs its own tangent, for its stability",
    "snes_grid_sequence": "there is only one mesh",
    "snes_error_if_not_converged": "a failed solve is how a load step learns that it is too long",
    "snes_norm_schedule": "convergence is tested after every step",
    "npc_snes_type": "no nonlinear preconditioner is supported",
}
# With any of these options SNES runs as they say, and factorisations are not reused.
_METHOD = re.compile(
    r"snes_(type|linesearch_(?!monitor).*|lag_jacobian|test_jacobian.*|convergence_test|max_.*)"
    r"|snes_ksp_ew.*|newton_ksp_.*"
)
# These options are for the solvers. Others, such as -log_view, are read when PETSc starts or ends.
_FOR_SOLVERS = re.compile(r"(.*_)?(snes|ksp|pc|mat|eps|st|mg)_.*|(iterative|mixed)_.*")


@contextmanager
def defaults(options: dict[str, Any], prefix: str) -> Iterator[None]:
    """Set those of the `options` that the user has not set, for the duration of the context."""
    database = PETSc.Options()
    added = [name for name in options if not is_given(prefix + name)]
    for name in added:
        database[prefix + name] = options[name]
    try:
        yield
    finally:
        for name in added:
            del database[prefix + name]


def _given() -> dict[str, str]:
    """Return the user's options. Unlike asking for one by name, this does not mark them as used."""
    listed = PETSc.Options().getAll().items()
    return {name.lower(): value or "" for name, value in listed}


def is_given(name: str) -> bool:
    """Tell whether the user has set the option `name`."""
    return name in _given()


def any_given(*prefixes: str) -> bool:
    """Tell whether the user has set an option that starts with one of the `prefixes`."""
    return any(name.startswith(prefixes) for name in _given())


def chooses_method() -> bool:
    """Tell whether the user's options choose how SNES iterates."""
    return any(_METHOD.fullmatch(name) for name in _given())


def snes_type() -> str:
    """Return the type of SNES, and raise an error if an option for SNES cannot apply."""
    given = _given()
    for name, reason in _CANNOT_APPLY.items():
        if given.get(name, "0").lower() not in ("0", "false", "no", "off"):
            raise InputError(f"the PETSc option -{name} cannot apply: {reason}")
    if given.get("snes_lag_jacobian", "").startswith("-"):
        raise InputError("the PETSc option -snes_lag_jacobian must be positive: states differ")
    if given.get("snes_linesearch_type") in ("shell", "ncglinear"):
        raise InputError("that -snes_linesearch_type cannot apply: it is not for Newton's method")
    chosen = given.get("snes_type", "newtonls")
    if chosen not in _SNES_TYPES:
        raise InputError(
            f"the PETSc option -snes_type {chosen} cannot apply: use {' or '.join(_SNES_TYPES)}"
        )
    return chosen


def apply(solver: Any) -> None:
    """Apply the options to a SNES, KSP or EPS. Raise an `InputError` if PETSc refuses one."""

    def refusal(cause: str) -> InputError:
        return InputError(f"PETSc refuses an option in PETSC_OPTIONS: {cause}")

    with translating_petsc_errors(solver.comm.tompi4py(), refusal):
        solver.setFromOptions()


def check_options(solver: Any, prefix: str = "") -> None:
    """Apply the options to a spare solver and destroy it.

    This reports bad options before a run has written anything.
    """
    solver.setOptionsPrefix(prefix)
    apply(solver)
    solver.destroy()


def effective_options() -> list[str]:
    """Return the user's options that can change the solvers' results, each with its dash."""
    diagnostic = re.compile(r".*(monitor|view|converged_reason).*")
    return [
        f"-{name}"
        for name in _given()
        if _FOR_SOLVERS.fullmatch(name) and not diagnostic.fullmatch(name)
    ]


def unused() -> list[str]:
    """Return the user's solver options that nothing has read so far, each with its dash."""
    database = PETSc.Options()
    return [
        f"-{name}" for name in _given() if _FOR_SOLVERS.fullmatch(name) and not database.used(name)
    ]
