"""Finite elements for soft solids whose surface carries energy.

The names in `__all__`, and the modules `reference` and `problems`, are the public API.
"""

import os
import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

from elastocap.base.blas import load_faster_routines as _load_faster_routines
from elastocap.base.exports import typed_imports as _typed_imports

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
_faster_blas = _load_faster_routines()

__version__ = "0.2.0"

# The one list of public names. Case files and the tests find the terms here too.
if TYPE_CHECKING:
    from elastocap.analysis.solve import solve
    from elastocap.analysis.stages import Arclength, Ramp, StabilityBoundary
    from elastocap.analysis.timing import Time
    from elastocap.base.errors import (
        ElastocapError,
        InputError,
        Interrupted,
        OutputError,
        SolverError,
    )
    from elastocap.cli.command import command
    from elastocap.cli.run_case import run_case
    from elastocap.forms.bending import CustomBending, Helfrich, SteigmannOgden
    from elastocap.forms.bulk import CustomBulk, Gent, MooneyRivlin, NeoHookean
    from elastocap.forms.gel import Bath, Gel
    from elastocap.forms.kinematics import area_ratio
    from elastocap.forms.liquids import Cavity, Drop
    from elastocap.forms.loads import BodyForce, LineForce, Pressure, Traction
    from elastocap.forms.obstacles import Indenter
    from elastocap.forms.rubbers import ArrudaBoyce, OgdenBulk, Yeoh
    from elastocap.forms.surface import (
        Anisotropic,
        CustomSurface,
        Fluid,
        Isotropic,
        NeoHookeanSurface,
        Ogden,
    )
    from elastocap.meshes.builders import (
        box_mesh,
        cube_mesh,
        cylinder_mesh,
        hollow_ball_mesh,
        layer_mesh,
        sphere_mesh,
        tube_mesh,
    )
    from elastocap.meshes.mesh import Mesh
    from elastocap.meshes.readers.formats import read_mesh
    from elastocap.meshes.selectors import Where
    from elastocap.model.model import Model
    from elastocap.model.supports.displacement import Support
    from elastocap.model.supports.grip import Grip
    from elastocap.model.supports.periodic import Periodic
    from elastocap.model.supports.planes import Roller, Symmetry
    from elastocap.model.wave_cells import one_wavelength
    from elastocap.results.result import Result
    from elastocap.studies.afm.analysis import afm
    from elastocap.studies.fitting.data import Data
    from elastocap.studies.fitting.fit import fit
    from elastocap.studies.polyconvexity import check_model
    from elastocap.studies.sweeps import sweep

_MODULE_OF = _typed_imports(__file__)
if not TYPE_CHECKING:  # Type checkers cannot evaluate it, and export the imports above instead.
    __all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    """Load DOLFINx on first use, so that helper processes and `--version` need not."""
    if name in _MODULE_OF:
        return getattr(import_module(_MODULE_OF[name]), name)
    if name in ("reference", "problems"):
        return import_module(f"elastocap.{name}")
    raise AttributeError(f"module 'elastocap' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*sorted(_MODULE_OF), "problems", "reference"]
