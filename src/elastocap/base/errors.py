"""The errors a user can meet. Each is raised on every MPI rank at once."""

from typing import Any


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
