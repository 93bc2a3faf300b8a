"""Elastocap provides finite elements for soft solids whose surface carries energy.

The names in `__all__`, and the modules `reference` and `problems`, are the public API.
They are listed in `__init__.pyi`.
"""

import os
import warnings

import lazy_loader as _lazy_loader

from elastocap.base.blas import load_faster_routines as _load_faster_routines

# MPI ranks fill the cores, so BLAS threads would only compete. NumPy must load after this.
if "OMP_NUM_THREADS" not in os.environ:
    for _name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(_name, "1")

# This loads MPI, which must be loaded before DOLFINx.
with warnings.catch_warnings():
    # The launcher of another MPI library causes one error later, not a warning in each process.
    warnings.filterwarnings("ignore", "suspicious MPI execution environment")
    from elastocap.base import parallel as _parallel

_parallel.abort_on_uncaught_errors()
_faster_blas = _load_faster_routines()

__version__ = "0.2.0"

# Each name is imported on first use, so that subprocesses and `--version` do not load DOLFINx.
__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("problems", "reference")]
