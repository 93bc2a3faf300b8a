"""Finite elements for soft solids whose surface carries energy.

The names in `__all__`, and the modules `reference` and `problems`, are the public API.
"""

import os
import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

# MPI ranks fill the cores, so BLAS threads would only fight. This must precede NumPy.
if "OMP_NUM_THREADS" not in os.environ:
    for _name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(_name, "1")

# This loads MPI, which must precede DOLFINx.
with warnings.catch_warnings():
    # A launcher from another MPI gets one error of ours, not a warning from each copy.
    warnings.filterwarnings("ignore", "suspicious MPI execution environment")
    from elastocap.base import parallel as _parallel

_parallel.abort_on_uncaught_errors()

__version__ = "0.1.0"
__all__ = [
    "Anisotropic", "Arclength", "BodyForce", "CustomBulk", "CustomSurface", "ElastocapError",
    "Fluid", "Gent", "InputError", "Interrupted", "Isotropic", "Mesh", "Model", "MooneyRivlin",
    "NeoHookean", "NeoHookeanSurface", "Ogden", "OutputError", "Pressure", "Ramp", "Result",
    "SolverError", "StabilityBoundary", "Support", "Symmetry", "Traction", "Where", "area_ratio",
    "box_mesh", "check_model", "command", "cube_mesh", "cylinder_mesh", "read_mesh",
    "run_case", "solve", "sphere_mesh", "sweep",
]  # fmt: skip

if TYPE_CHECKING:
    from elastocap._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Load DOLFINx on first use, so that helper processes and `--version` need not."""
    if name in __all__:
        return getattr(import_module("elastocap._api"), name)
    if name in ("reference", "problems"):
        return import_module(f"elastocap.{name}")
    raise AttributeError(f"module 'elastocap' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "problems", "reference"]
