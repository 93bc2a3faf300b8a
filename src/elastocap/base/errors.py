"""This module defines the errors that a user can meet. Each is raised on all MPI ranks at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# This is true while a command runs, so that messages name options as the command line does.
in_command = ContextVar("in_command", default=False)


def spelled(option: str, value: str = "True") -> str:
    """Return an option as the user writes it: as a flag in a command, or a keyword in Python."""
    return f"--{option}" if in_command.get() else f"{option.replace('-', '_')}={value}"


def with_value(option: str, value: str | float) -> str:
    """Return an option with its value, as it is written in a command or in Python."""
    return f"--{option} {value}" if in_command.get() else spelled(option, repr(value))


class ElastocapError(Exception):
    """ElastocapError is the base class of all errors that elastocap raises.

    Attributes:
        exit_status: The status with which the command line exits after this error.
        result: The result with the states reached so far, or None if no solve had begun.
    """

    exit_status = 1
    result: Any = None


class InputError(ElastocapError, ValueError):
    """An InputError means that the problem cannot be solved as it is stated."""

    exit_status = 2


class SolverError(ElastocapError):
    """A SolverError means that a requested state was not reached. Earlier states are kept."""


class OutputError(ElastocapError):
    """An OutputError means that a result could not be written, for instance on a full disk."""


class Interrupted(ElastocapError):
    """Interrupted means that a signal stopped the run. Earlier states are kept."""


@contextmanager
def concerning(name: str) -> Iterator[None]:
    """Put `name` before the message of any `InputError` that is raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
