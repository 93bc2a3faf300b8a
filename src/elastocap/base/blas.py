"""Speed up MUMPS in the DOLFINx wheel, whose OpenBLAS is slow where MUMPS needs it most.

Its dgemmt works column by column (OpenBLAS issue 4921), and its dgemm and dtrsm are slow for one
right-hand side. blas.c replaces these three. It is linked against PETSc and loaded first, so only
PETSc's own libraries see it. Any other build of PETSc, whose BLAS may have other integers, is left
alone, and so is one that has been loaded already.
"""

import ctypes
import hashlib
import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from elastocap.base.cache import cache_folder

SOURCE = Path(__file__).with_suffix(".c")
warnings: list[str] = []
"""What a run should say if loading has failed."""


def _petsc_of_wheel() -> Path | None:
    """The library behind the petsc4py that would be imported, if that is the wheel's."""
    spec = find_spec("petsc4py")
    if spec is None or spec.origin is None:
        return None
    packages = Path(spec.origin).parents[1]
    if not any(packages.glob("dolfinx_solver_real-0.11.*.dist-info")):
        return None
    return next(packages.glob("petsc4py/lib/PETSc.abi3.so"), None)


def _compiled(petsc: Path) -> Path:
    digest = hashlib.sha256(SOURCE.read_bytes() + bytes(petsc)).hexdigest()
    library = cache_folder() / f"blas-{digest[:32]}.so"
    if not library.exists():
        library.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="partial-", dir=library.parent) as private:
            built = Path(private) / library.name
            command = ["cc", "-O2", "-shared", "-fPIC", "-o", str(built), str(SOURCE)]
            command += ["-Wl,--no-as-needed", str(petsc), "-ldl"]
            subprocess.run(command, check=True, capture_output=True)
            built.replace(library)
    return library


def load_faster_routines() -> ctypes.CDLL | None:
    """None where they do not apply or cannot be built: MUMPS is then slower, and as right."""
    if os.environ.get("ELASTOCAP_PLAIN_BLAS") or "petsc4py.PETSc" in sys.modules:
        return None
    try:
        petsc = _petsc_of_wheel()
        return ctypes.CDLL(str(_compiled(petsc))) if petsc else None
    except (OSError, RuntimeError, subprocess.CalledProcessError) as error:
        printed = (getattr(error, "stderr", None) or b"").decode(errors="replace").strip()
        cause = printed.splitlines()[0] if printed else error
        warnings.append(
            f"the faster BLAS routines could not be built ({cause}), so direct solves are slower, "
            "though as right. ELASTOCAP_PLAIN_BLAS=1 does without them"
        )
        return None
