"""The user's PETSc options: which choose a method, which cannot apply, and which went unused."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from elastocap.base.errors import InputError
from elastocap.solvers.breakdown import reported_as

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
# With any of these SNES runs as the options say, without our reuse of factorisations.
_METHOD = re.compile(
    r"snes_(type|linesearch_(?!monitor).*|lag_jacobian|test_jacobian.*|convergence_test|max_.*)"
    r"|snes_ksp_ew.*|newton_ksp_.*"
)
# Other options, such as -log_view, are read when PETSc starts or ends.
_FOR_SOLVERS = re.compile(r"(.*_)?(snes|ksp|pc|mat|eps|st|mg)_.*|(iterative|mixed)_.*")


@contextmanager
def defaults(options: dict[str, Any], prefix: str) -> Iterator[None]:
    """Meanwhile set the PETSc options that the user has not set."""
    database = PETSc.Options()
    ours = [name for name in options if not is_given(prefix + name)]
    for name in ours:
        database[prefix + name] = options[name]
    try:
        yield
    finally:
        for name in ours:
            del database[prefix + name]


def _given() -> dict[str, str]:
    """The user's options. Unlike asking for one by name, this does not mark them as used."""
    listed = PETSc.Options().getAll().items()
    return {name.lower(): value or "" for name, value in listed}


def is_given(name: str) -> bool:
    return name in _given()


def any_given(*prefixes: str) -> bool:
    return any(name.startswith(prefixes) for name in _given())


def chooses_method() -> bool:
    return any(_METHOD.fullmatch(name) for name in _given())


def snes_type() -> str:
    """The type of SNES. Refuses the options for it that cannot apply."""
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
    """Give a SNES, KSP or EPS its options."""

    def refusal(cause: str) -> InputError:
        return InputError(f"PETSc refuses an option in PETSC_OPTIONS: {cause}")

    with reported_as(solver.comm.tompi4py(), refusal):
        solver.setFromOptions()


def try_out(solver: Any, prefix: str = "") -> None:
    """Let a spare solver refuse bad options, before a run has written anything."""
    solver.setOptionsPrefix(prefix)
    apply(solver)
    solver.destroy()


def in_force() -> list[str]:
    """The user's options that can change what the solvers find."""
    watching = re.compile(r".*(monitor|view|converged_reason).*")
    return [f"-{n}" for n in _given() if _FOR_SOLVERS.fullmatch(n) and not watching.fullmatch(n)]


def unused() -> list[str]:
    """The user's solver options that nothing has read so far."""
    database = PETSc.Options()
    return [
        f"-{name}" for name in _given() if _FOR_SOLVERS.fullmatch(name) and not database.used(name)
    ]
