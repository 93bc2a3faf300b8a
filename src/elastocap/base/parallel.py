"""This module has MPI helpers that make sure that no rank is ever left waiting for another."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from elastocap.base.errors import ElastocapError, InputError

_communicators: list[MPI.Intracomm] = [MPI.COMM_WORLD]

# A rank waits this many seconds for the others to report the same failure. Ranks that share a
# failure leave the same collective call, so they arrive together.
FAILURE_TIMEOUT = 30.0
_FAILURE_TAG = 7171

SERIAL_OVERRIDE = "ELASTOCAP_SERIAL"
# Launchers give the job's size and this process's rank in these environment variables.
_LAUNCHERS = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]


def world() -> MPI.Intracomm:
    """Return the communicator for new meshes: all ranks, or this rank alone inside a sweep."""
    return _communicators[-1]


@contextmanager
def alone() -> Iterator[None]:
    """Make `world` return this rank alone for the duration of the block."""
    _communicators.append(MPI.COMM_SELF)
    try:
        yield
    finally:
        _communicators.pop()


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank an error that any rank meets in the block, which must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        if comm.size == 1:
            raise
        failure = error
    if comm.size > 1 and comm.allreduce(failure is not None, MPI.LOR):
        portable = failure
        if failure is not None and not isinstance(failure, ElastocapError | OSError):
            portable = RuntimeError(f"on rank {comm.rank}: {failure!r}")
        raise next(
            reported for reported in comm.allgather(portable) if reported is not None
        ) from failure


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give every rank its result or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = task()
    return comm.bcast(result)


def joined(comm: MPI.Comm, rows: Any) -> Any:
    """Return on every rank the concatenation of all ranks' `rows`, in the order of the ranks."""
    import numpy as np  # This module is loaded early, and NumPy must follow the thread settings.

    return np.concatenate(comm.allgather(rows))


def abort_unless_shared(comm: MPI.Comm, failure: str) -> None:
    """Return if all ranks have met a failure in a library, and otherwise abort the MPI job.

    The ranks without the failure would wait for ever. `failure` is printed before the abort.
    """
    if comm.size == 1:
        return
    # A collective call cannot be used, since the ranks without the failure may be in another one.
    sent = comm.isend(None, (comm.rank + 1) % comm.size, _FAILURE_TAG)
    received = comm.irecv(source=(comm.rank - 1) % comm.size, tag=_FAILURE_TAG)
    deadline = time.monotonic() + FAILURE_TIMEOUT
    while not received.test()[0]:
        if time.monotonic() > deadline:
            print(f"error: on rank {comm.rank}: {failure}", file=sys.stderr, flush=True)
            MPI.COMM_WORLD.Abort(1)
        time.sleep(1e-3)
    sent.wait()


def _foreign_launch() -> tuple[int, int] | None:
    """Return the size and rank that a launcher announces although MPI sees a single process.

    This happens if the launcher belongs to another MPI library. Otherwise return None.
    """
    if MPI.COMM_WORLD.size > 1 or os.environ.get(SERIAL_OVERRIDE, "0") not in ("", "0"):
        return None
    for size_name, rank_name in _LAUNCHERS:
        size, rank = os.environ.get(size_name, ""), os.environ.get(rank_name, "")
        if size.isdigit() and not _is_left_by_interactive_shell(size_name):
            return (int(size), int(rank) if rank.isdigit() else 0) if int(size) > 1 else None
    return None


def _is_left_by_interactive_shell(size_name: str) -> bool:
    """Return whether the variable `size_name` was only inherited from an interactive Slurm shell.

    `srun --pty bash` gives its shell the variables of task 0, although it starts no other task.
    """
    has_terminal = "SLURM_PTY_PORT" in os.environ or os.isatty(0)
    in_shell = has_terminal and os.environ.get("SLURM_PROCID") == "0"
    by_slurm_pmi = size_name == "PMI_SIZE" and "MPI_LOCALNRANKS" not in os.environ
    return in_shell and (size_name.startswith("SLURM") or by_slurm_pmi)


def is_printing_process() -> bool:
    """Return whether this is the one process that prints."""
    launch = _foreign_launch()
    return MPI.COMM_WORLD.rank == 0 and (launch is None or launch[1] == 0)


def say(text: object) -> None:
    """Print a line and flush it, escaping the characters that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(str(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def refuse_foreign_launcher() -> None:
    """Raise an error if the launcher of another MPI library has started several copies."""
    if launch := _foreign_launch():
        raise InputError(
            f"the launcher started {launch[0]} separate copies, each a rank 0: this mpirun is "
            f"from another MPI than Python's ({MPI.get_vendor()[0]}). Use the mpirun in "
            f"{sys.prefix}/bin, or the one that mpi4py was built with. If the copies are meant "
            f"to be separate runs, as in a task farm, set {SERIAL_OVERRIDE}=1"
        )


def helper_environment() -> dict[str, str]:
    """Return the environment for a child process that must stay outside the MPI job."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PMI", "OMPI_", "HYDRA_"))
    }
    return kept | {"MPI4PY_RC_INITIALIZE": "false"}


def abort_on_uncaught_errors() -> None:
    """Make an uncaught exception on one rank abort the whole job, since the others would wait."""
    if not MPI.Is_initialized() or MPI.COMM_WORLD.size == 1:
        return
    previous = sys.excepthook

    def abort(*details: Any) -> None:
        previous(*details)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(getattr(details[1], "exit_status", 1))

    sys.excepthook = abort
