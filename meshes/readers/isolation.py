"""This module runs a library on a file in a subprocess, which may crash without harm.

The subprocess is also ended if it needs too much memory.
"""

import os
import pickle
import resource
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.meshes.source import Source

MEMORY_LIMIT = 4 * 1024**3
_OUT_OF_MEMORY = 3


def run_in_subprocess(
    library: str, task: Callable[[], Source], advice: str = "use a coarser mesh"
) -> Source:
    """Run `task` in a subprocess, and return the source that it makes.

    `task` must be picklable. Any failure raises an `InputError`, in which `library` names the
    library at fault and `advice` says how to need less memory.
    """
    with tempfile.TemporaryDirectory() as folder:
        # These pickles are safe to load: only this process and its child write to the folder.
        request, reply = Path(folder) / "request", Path(folder) / "reply"
        request.write_bytes(pickle.dumps(task))
        process = subprocess.run(
            [sys.executable, "-P", "-m", __name__, str(request), str(reply), str(MEMORY_LIMIT)],
            env=parallel.helper_environment(),
            capture_output=True,
            stdin=subprocess.DEVNULL,
        )
        if process.returncode == _OUT_OF_MEMORY:
            limit = f"{MEMORY_LIMIT / 1024**3:g} GB"
            raise InputError(f"{library} needs more than {limit} for it: {advice}")
        if process.returncode or not reply.exists():
            raise InputError(f"{library} crashed on it")
        answer = pickle.loads(reply.read_bytes())
    if isinstance(answer, Source):
        return answer
    is_input_error, cause = answer
    raise InputError(cause if is_input_error else f"{library} cannot use it: {cause}")


def _watch_memory(parent: int, limit: int) -> None:
    """End this process when it has used `limit` bytes of memory, or when its parent has ended."""
    unit = 1 if sys.platform == "darwin" else 1024
    while resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit < limit:
        if os.getppid() != parent:
            break
        time.sleep(0.05)
    os._exit(_OUT_OF_MEMORY)


def _run_request(request: Path, reply: Path, limit: int) -> None:
    """Run the task that is pickled in `request`, and pickle its result or its error to `reply`."""
    threading.Thread(target=_watch_memory, args=[os.getppid(), limit], daemon=True).start()
    answer: Source | tuple[bool, str]
    try:
        answer = pickle.loads(request.read_bytes())()
    except MemoryError:
        os._exit(_OUT_OF_MEMORY)
    except Exception as error:
        answer = isinstance(error, InputError), str(error) or type(error).__name__
    reply.write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    _run_request(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
