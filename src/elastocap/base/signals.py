"""This module turns SIGTERM and Ctrl-C into a request to stop, which all ranks honour together."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI


@contextmanager
def stop_requests(comm: MPI.Comm) -> Iterator[Callable[[], bool]]:
    """Yield a collective function that returns whether any rank has been asked to stop.

    The signals are caught only within the block, and only if it runs in the main thread.
    """
    received: list[int] = []
    names = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    previous = {
        name: signal.signal(name, lambda number, _: received.append(number)) for name in names
    }
    try:
        yield lambda: bool(comm.allreduce(bool(received), MPI.LOR))
    finally:
        for name, handler in previous.items():
            signal.signal(name, handler)
