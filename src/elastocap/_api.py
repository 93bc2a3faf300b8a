"""Where each public name is defined."""

# ruff: noqa: F401
from elastocap.analysis.solve import solve
from elastocap.analysis.stages import Arclength, Ramp, StabilityBoundary
from elastocap.base.errors import ElastocapError, InputError, Interrupted, OutputError, SolverError
from elastocap.cli.case_file import run_case
from elastocap.cli.command import command
from elastocap.forms.bulk import CustomBulk, Gent, MooneyRivlin, NeoHookean
from elastocap.forms.kinematics import area_ratio
from elastocap.forms.loads import BodyForce, Pressure, Traction
from elastocap.forms.surface import (
    Anisotropic,
    CustomSurface,
    Fluid,
    Isotropic,
    NeoHookeanSurface,
    Ogden,
)
from elastocap.meshes.builders import box_mesh, cube_mesh, cylinder_mesh, sphere_mesh
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.readers.formats import read_mesh
from elastocap.meshes.selectors import Where
from elastocap.model.model import Model
from elastocap.model.supports import Support, Symmetry
from elastocap.results.result import Result
from elastocap.studies.polyconvexity import check_model
from elastocap.studies.sweeps import sweep
