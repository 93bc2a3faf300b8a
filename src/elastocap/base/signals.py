"""Turn SIGTERM and Ctrl-C into a request that all ranks honour at the same point."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI


@contextmanager
def stop_requests(comm: MPI.Comm) -> Iterator[Callable[[], bool]]:
    """Yield a collective test for whether any rank has been asked to stop."""
    received: list[int] = []
    names = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    previous = {n: signal.signal(n, lambda number, _: received.append(number)) for n in names}
    try:
        yield lambda: bool(comm.allreduce(bool(received), MPI.LOR))
    finally:
        for name, handler in previous.items():
            signal.signal(name, handler)
