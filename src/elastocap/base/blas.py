"""This module speeds up MUMPS in the DOLFINx wheel by replacing three BLAS routines.

The wheel's OpenBLAS is slow where MUMPS needs it most. Its dgemmt works column by column (OpenBLAS
issue 4921), and its dgemm and dtrsm are slow for one right-hand side. blas.c replaces these three.
It is linked against PETSc and loaded first, so only PETSc's own libraries see it. Any other build
of PETSc, whose BLAS may have other integers, is left alone, and so is one that has been loaded
already.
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
"""A run prints these warnings, which say why the routines could not be loaded."""


def _petsc_of_wheel() -> Path | None:
    """Return the library of the petsc4py that would be imported, or None if not the wheel's."""
    spec = find_spec("petsc4py")
    if spec is None or spec.origin is None:
        return None
    packages = Path(spec.origin).parents[1]
    if not any(packages.glob("dolfinx_solver_real-0.11.*.dist-info")):
        return None
    return next(packages.glob("petsc4py/lib/PETSc.abi3.so"), None)


def _compiled(petsc: Path) -> Path:
    """Return the shared library of blas.c, compiling it against `petsc` unless it is cached."""
    digest = hashlib.sha256(SOURCE.read_bytes() + bytes(petsc)).hexdigest()
    library = cache_folder() / f"blas-{digest[:32]}.so"
    if not library.exists():
        library.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="partial-", dir=library.parent) as build_folder:
            built = Path(build_folder) / library.name
            command = ["cc", "-O2", "-shared", "-fPIC", "-o", str(built), str(SOURCE)]
            command += ["-Wl,--no-as-needed", str(petsc), "-ldl"]
            subprocess.run(command, check=True, capture_output=True)
            built.replace(library)
    return library


def load_faster_routines() -> ctypes.CDLL | None:
    """Load the replacement routines, and return their library.

    Return None if they do not apply or cannot be built. MUMPS is then slower, but just as correct.
    """
    if os.environ.get("ELASTOCAP_PLAIN_BLAS") or "petsc4py.PETSc" in sys.modules:
        return None
    try:
        petsc = _petsc_of_wheel()
        return ctypes.CDLL(str(_compiled(petsc))) if petsc else None
    except (OSError, RuntimeError, subprocess.CalledProcessError) as error:
        compiler_output = (getattr(error, "stderr", None) or b"").decode(errors="replace").strip()
        cause = compiler_output.splitlines()[0] if compiler_output else error
        warnings.append(
            f"the faster BLAS routines could not be built ({cause}), so direct solves are slower, "
            "though as right. ELASTOCAP_PLAIN_BLAS=1 does without them"
        )
        return None
