"""The errors a user can meet. Each is raised on every MPI rank at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

in_command = ContextVar("in_command", default=False)


def spelled(option: str, value: str = "True") -> str:
    """An option as its user writes it: a flag in a command, a keyword in Python."""
    return f"--{option}" if in_command.get() else f"{option.replace('-', '_')}={value}"


def with_value(option: str, value: str | float) -> str:
    """Return an option with its value, as it is written in a command or in Python."""
    return f"--{option} {value}" if in_command.get() else spelled(option, repr(value))


class ElastocapError(Exception):
    """Base class. `result` holds the states reached, if a solve had begun."""

    exit_status = 1
    result: Any = None


class InputError(ElastocapError, ValueError):
    """The problem cannot be solved as it is stated."""

    exit_status = 2


class SolverError(ElastocapError):
    """The solver could not reach the requested state. Earlier states are kept."""


class OutputError(ElastocapError):
    """A result could not be written, for instance on a full disk."""


class Interrupted(ElastocapError):
    """A signal stopped the run. Earlier states are kept."""


@contextmanager
def concerning(name: str) -> Iterator[None]:
    """Put `name` before the message of any bad input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
