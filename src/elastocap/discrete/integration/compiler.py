"""Form compilation into a cache that concurrent and killed jobs can share.

A form is compiled in a private folder that is then renamed into place, so there is no lock to
wait for or to leave behind. The code is native, so the processor is part of the key.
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
# Up to so many in a cell, a tangent without loops is a third faster. With more it is no faster,
# and takes three times as long to compile.
FEW_DOFS = 8


@cache
def _processor() -> str:
    """The instruction sets of this node, or nothing where they cannot be read."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return ""


def _flags(subject: Any) -> list[str]:
    # Never -ffast-math: inverted cells are found through NaN.
    flags = ["-O2", "-g0", "-fno-math-errno", "-ftree-vectorize", "-ffp-contract=fast"]
    flags.append("-w")  # FFCx leaves tables unused, as that of a rule with a single point.
    if isinstance(subject, ufl.Form) and len(subject.arguments()) == 2:
        # Reordering sums makes tangents up to five times faster. Residuals keep their order,
        # so that the stress at rest cancels exactly.
        flags += ["-O3", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]
        if subject.arguments()[0].ufl_element().dim <= FEW_DOFS:
            flags.append("--param=max-completely-peeled-insns=4000")
    return flags + ["-march=native"] * bool(_processor())


def _is_whole(folder: Path) -> bool:
    """A purge of old files on a scratch disk may leave the folder, or some of its files."""
    return all(any(folder.glob(pattern)) for pattern in ("*.c", "*.c.cached", "*.so"))


def _install(private: Path, folder: Path) -> None:
    try:
        private.rename(folder)
    except OSError:
        if not _is_whole(folder):
            # File by file, since another job may be about to load from it. The mark comes last.
            for file in sorted(private.iterdir(), key=lambda file: file.suffix == ".cached"):
                file.replace(folder / file.name)


def _compiled(comm: MPI.Comm, subject: Any, build: Callable[[dict[str, Any]], Any]) -> Any:
    build_key = [sys.version, sysconfig.get_config_var("CFLAGS"), basix.__version__]
    build_key += [
        platform.machine(),
        _processor(),
        _flags(subject),
        ffcx.get_options(_FORM_OPTIONS),
    ]
    signature = ffcx.naming.compute_signature([subject], str(build_key))
    folder = cache_folder() / hashlib.sha256(signature.encode()).hexdigest()[:32]

    def options(where: Path) -> dict[str, Any]:
        return {"cache_dir": where, "cffi_extra_compile_args": _flags(subject)}

    def ensure() -> None:
        if _is_whole(folder):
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
            if not _is_whole(folder):  # Otherwise another job was faster.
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
    def build(jit: dict[str, Any]) -> Any:
        return dolfinx.fem.form(form, np.float64, dict(_FORM_OPTIONS), jit, MPI.COMM_SELF)

    return _compiled(comm, form, build)


def compile_expression(comm: MPI.Comm, expression: Expr, points: Array) -> Any:
    def build(jit: dict[str, Any]) -> Any:
        settings = dict(_FORM_OPTIONS)
        return dolfinx.fem.Expression(expression, points, MPI.COMM_SELF, settings, jit, np.float64)

    return _compiled(comm, (expression, points), build)
