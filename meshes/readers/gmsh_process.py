"""Run gmsh on a file, in a process of its own where a crash or a runaway ends safely."""

import math
import os
import pickle
import resource
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.base import parallel
from elastocap.base.errors import InputError
from elastocap.meshes import gmsh_model
from elastocap.meshes.source import Source, check_cell_count

MEMORY_LIMIT = 4 * 1024**3
_ADVICE = "raise the mesh size, which is in the file's units"


def run_gmsh(path: Path, folder: Path, size: float, order: int) -> Source:
    """The file's mesh, made anew if `order` is not 0. `folder` is private scratch space."""
    reply = folder / "reply"
    command = [sys.executable, "-P", "-m", __name__, str(path), str(reply), repr(size), str(order)]
    done = subprocess.run(
        command, env=parallel.helper_environment(), capture_output=True, stdin=subprocess.DEVNULL
    )
    if done.returncode == 3:
        raise InputError(f"gmsh needs more than {MEMORY_LIMIT / 1024**3:g} GB for it: {_ADVICE}")
    if done.returncode or not reply.exists():
        raise InputError("gmsh crashed on it, so it is probably damaged")
    # Only our own helper writes this, in a private folder.
    answer = pickle.loads(reply.read_bytes())
    if isinstance(answer, str):
        raise InputError(answer)
    assert isinstance(answer, Source)
    return answer


def _watch_memory(parent: int) -> None:
    unit = 1 if sys.platform == "darwin" else 1024
    while resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit < MEMORY_LIMIT:
        if os.getppid() != parent:
            break
        time.sleep(0.05)
    os._exit(3)


def _extent_of_body(gmsh: Any, dim: int) -> float:
    """The volume or area, or an estimate of it from the bounding boxes."""
    total = 0.0
    for entity in gmsh.model.getEntities(dim):
        try:
            total += gmsh.model.occ.getMass(*entity)
        except Exception:  # The built-in kernel cannot measure.
            low, high = np.reshape(gmsh.model.getBoundingBox(*entity), (2, 3))
            total += 0.3 * math.prod(np.sort(high - low)[-dim:])
    return total


def _longest_edge(gmsh: Any) -> float:
    tags = gmsh.model.mesh.getElements(1)[1]
    return max(
        (gmsh.model.mesh.getElementQualities(t, "maxEdge").max() for t in tags), default=math.inf
    )


def _generate(gmsh: Any, size: float, order: int) -> None:
    dim = gmsh.model.getDimension()
    if dim < 2:
        raise InputError("the geometry has no surface or volume")
    if size:
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber(
            "Mesh.MeshSizeMin", min(size, gmsh.option.getNumber("Mesh.MeshSizeMin"))
        )
    measure, factor = _extent_of_body(gmsh, dim), gmsh.option.getNumber("Mesh.MeshSizeFactor")

    def check(largest: float) -> None:
        cells_per_cube = 4.5 if dim == 3 else 2.3
        check_cell_count(cells_per_cube * measure / max(largest, 1e-90) ** dim, _ADVICE)

    check(gmsh.option.getNumber("Mesh.MeshSizeMax") * factor)
    at_points = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    if len(at_points) and min(at_points) > 0:
        check(max(at_points) * factor)
    if not len(gmsh.model.mesh.getElements(dim)[0]) or size:
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.ElementOrder", 1)
        gmsh.model.mesh.generate(1)
        # Curves are cheap to mesh, and their sizes spread into the body.
        if gmsh.option.getNumber("Mesh.MeshSizeExtendFromBoundary"):
            check(min(_longest_edge(gmsh), 1e90))
        gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(order)


def _helper(path: str, reply: Path, size: float, order: int) -> None:
    threading.Thread(target=_watch_memory, args=[os.getppid()], daemon=True).start()
    answer: Source | str
    try:
        with gmsh_model.session() as gmsh:
            gmsh.open(path)
            if order:
                _generate(gmsh, size, order)
            answer = gmsh_model.current_source(gmsh)
    except InputError as error:
        answer = str(error)
    except Exception as error:
        answer = f"gmsh cannot use it, so it is damaged or truncated: {error}"
    reply.write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    _helper(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
