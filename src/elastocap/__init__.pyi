# This is the one list of public names. Type checkers read it, and so does lazy_loader when the
# package is imported. Case files and the tests find the terms here too. A stub exports a name
# only if it is imported as `name as name`.

from . import problems as problems
from . import reference as reference
from .analysis.solve import solve as solve
from .analysis.stages.static import Arclength as Arclength
from .analysis.stages.static import Ramp as Ramp
from .analysis.stages.static import StabilityBoundary as StabilityBoundary
from .analysis.stages.time import Time as Time
from .base.errors import ElastocapError as ElastocapError
from .base.errors import InputError as InputError
from .base.errors import Interrupted as Interrupted
from .base.errors import OutputError as OutputError
from .base.errors import SolverError as SolverError
from .cli.command import command as command
from .cli.run_case import run_case as run_case
from .forms.bending import CustomBending as CustomBending
from .forms.bending import Helfrich as Helfrich
from .forms.bending import SteigmannOgden as SteigmannOgden
from .forms.bulk import CustomBulk as CustomBulk
from .forms.bulk import Gent as Gent
from .forms.bulk import MooneyRivlin as MooneyRivlin
from .forms.bulk import NeoHookean as NeoHookean
from .forms.collisions import Contact as Contact
from .forms.gel import Bath as Bath
from .forms.gel import Gel as Gel
from .forms.kinematics import area_ratio as area_ratio
from .forms.liquids import Cavity as Cavity
from .forms.liquids import Drop as Drop
from .forms.loads import BodyForce as BodyForce
from .forms.loads import LineForce as LineForce
from .forms.loads import Pressure as Pressure
from .forms.loads import Traction as Traction
from .forms.obstacles import Indenter as Indenter
from .forms.rubbers import ArrudaBoyce as ArrudaBoyce
from .forms.rubbers import OgdenBulk as OgdenBulk
from .forms.rubbers import Yeoh as Yeoh
from .forms.surface import Anisotropic as Anisotropic
from .forms.surface import CustomSurface as CustomSurface
from .forms.surface import Fluid as Fluid
from .forms.surface import Isotropic as Isotropic
from .forms.surface import NeoHookeanSurface as NeoHookeanSurface
from .forms.surface import Ogden as Ogden
from .meshes.assembly import assemble_meshes as assemble_meshes
from .meshes.assembly import shift_mesh as shift_mesh
from .meshes.builders import box_mesh as box_mesh
from .meshes.builders import cube_mesh as cube_mesh
from .meshes.builders import cylinder_mesh as cylinder_mesh
from .meshes.builders import tube_mesh as tube_mesh
from .meshes.layers import layer_mesh as layer_mesh
from .meshes.mesh import Mesh as Mesh
from .meshes.readers.formats import read_mesh as read_mesh
from .meshes.selectors import Where as Where
from .meshes.spheres import hollow_ball_mesh as hollow_ball_mesh
from .meshes.spheres import sphere_mesh as sphere_mesh
from .model.model import Model as Model
from .model.supports.displacement import Support as Support
from .model.supports.grip import Grip as Grip
from .model.supports.periodic import Periodic as Periodic
from .model.supports.planes import Roller as Roller
from .model.supports.planes import Symmetry as Symmetry
from .model.wave_cells import one_wavelength as one_wavelength
from .results.result import Result as Result
from .studies.afm.analysis import afm as afm
from .studies.fitting.data import Data as Data
from .studies.fitting.fit import fit as fit
from .studies.polyconvexity import check_model as check_model
from .studies.sweeps import sweep as sweep

__all__: list[str]
__version__: str
