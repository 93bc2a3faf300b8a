"""This module compiles forms into a cache that concurrent and killed jobs can share.

A form is compiled in a private folder that is then renamed into place, so there is no lock to wait
for or to leave behind. A compilation that is killed leaves a folder `partial-*`, which does not
block other jobs. The code is native, so the processor is part of the cache key.
"""

import hashlib
import platform
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix
import dolfinx
import ffcx.naming
import numpy as np
import ufl

from elastocap.base import parallel
from elastocap.base.cache import cache_folder
from elastocap.base.errors import InputError
from elastocap.forms.kinematics import Expr
from elastocap.meshes.cells import Array

# FFCx by default rounds basis values near 0 and ±1 by up to 1e-6.
_FORM_OPTIONS = {"table_rtol": 1e-13, "table_atol": 1e-13}
# With up to so many dofs in a cell, unrolling the loops makes a tangent a third faster. With more
# dofs it is no faster, and takes three times as long to compile.
FEW_DOFS = 8


@cache
def _processor() -> str:
    """Return the instruction sets of this machine, or "" if they cannot be read."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return ""


def _flags(subject: Any) -> list[str]:
    """Return the C compiler's flags for a form, or for an expression with its points."""
    # The flag -ffast-math must not be used, since inverted cells are detected through NaN.
    flags = ["-O2", "-g0", "-fno-math-errno", "-ftree-vectorize", "-ffp-contract=fast"]
    flags.append("-w")  # FFCx leaves tables unused, as that of a rule with a single point.
    if isinstance(subject, ufl.Form) and len(subject.arguments()) == 2:
        # Reordering sums makes tangents up to five times faster. Residuals keep their order,
        # so that the stress at rest cancels exactly.
        flags += ["-O3", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]
        if subject.arguments()[0].ufl_element().dim <= FEW_DOFS:
            flags.append("--param=max-completely-peeled-insns=4000")
    return flags + ["-march=native"] * bool(_processor())


def _is_complete(folder: Path) -> bool:
    """Return whether a folder of the cache holds all files of a compiled form.

    A purge of old files on a scratch disk may leave the folder, or only some of its files.
    """
    return all(any(folder.glob(pattern)) for pattern in ("*.c", "*.c.cached", "*.so"))


def _install(private: Path, folder: Path) -> None:
    """Move a freshly compiled form from its `private` folder to its `folder` in the cache."""
    try:
        private.rename(folder)
    except OSError:
        if not _is_complete(folder):
            # The files move one by one, since another job may be about to load from the folder.
            # The file that marks the compilation as complete comes last.
            for file in sorted(private.iterdir(), key=lambda file: file.suffix == ".cached"):
                file.replace(folder / file.name)


def _compiled(comm: MPI.Comm, subject: Any, build: Callable[[dict[str, Any]], Any]) -> Any:
    """Compile `subject` into the cache if it is missing, and load it by calling `build`.

    `build` receives the JIT options that point to the cached files.
    """
    build_key = [sys.version, sysconfig.get_config_var("CFLAGS"), basix.__version__]
    build_key += [
        platform.machine(),
        _processor(),
        _flags(subject),
        ffcx.get_options(_FORM_OPTIONS),
    ]
    signature = ffcx.naming.compute_signature([subject], str(build_key))
    folder = cache_folder() / hashlib.sha256(signature.encode()).hexdigest()[:32]

    def options(cache_dir: Path) -> dict[str, Any]:
        return {"cache_dir": cache_dir, "cffi_extra_compile_args": _flags(subject)}

    def ensure() -> None:
        """Compile into a private folder and rename it into place, unless the cache has the code."""
        if _is_complete(folder):
            return
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            private = Path(tempfile.mkdtemp(prefix="partial-", dir=folder.parent))
        except OSError as error:
            raise InputError(
                f"cannot write the form cache {folder.parent}: {error.strerror}. "
                "Set ELASTOCAP_CACHE to a writable folder"
            ) from None
        try:
            settings = _FORM_OPTIONS | {"scalar_type": np.float64}
            dolfinx.jit.ffcx_jit(MPI.COMM_SELF, subject, settings, options(private))
            private.chmod(0o755)
            _install(private, folder)
        except Exception as error:
            if not _is_complete(folder):  # Otherwise another job was faster.
                raise InputError(
                    f"a form did not compile: {error}. It needs a C compiler (apt-get install "
                    f"gcc libc6-dev) and free space in {folder.parent}"
                ) from error
        finally:
            shutil.rmtree(private, ignore_errors=True)

    parallel.on_root(comm, ensure)
    with parallel.together(comm):
        ensure()  # Only a node with another processor or disk has work left.
    return build(options(folder))


def compile_form(comm: MPI.Comm, form: Expr) -> Any:
    """Return the DOLFINx form for a UFL form. All ranks must call this together."""

    def build(jit: dict[str, Any]) -> Any:
        return dolfinx.fem.form(form, np.float64, dict(_FORM_OPTIONS), jit, MPI.COMM_SELF)

    return _compiled(comm, form, build)


def compile_expression(comm: MPI.Comm, expression: Expr, points: Array) -> Any:
    """Return a DOLFINx expression at these reference points. All ranks must call this together."""

    def build(jit: dict[str, Any]) -> Any:
        settings = dict(_FORM_OPTIONS)
        return dolfinx.fem.Expression(expression, points, MPI.COMM_SELF, settings, jit, np.float64)

    return _compiled(comm, (expression, points), build)
