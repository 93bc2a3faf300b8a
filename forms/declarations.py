"""What a term hands to the core: its fields, the integrals of its energy, and its outputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from elastocap.forms.kinematics import Expr


class Space(Enum):
    """A field is one number, or lives on the term's region.

    A nodal one is continuous, with the displacement's degree or one less. On facets, only its
    gradient along them has a meaning. One at the quadrature points needs a term on cells.
    A vector is nodal too, and is mirrored and revolved with the body. Terms get it as a `Motion`.
    """

    SCALAR = auto()
    NODAL = auto()
    LOWER_NODAL = auto()
    VECTOR = auto()
    POINTS = auto()


class Role(Enum):
    """A stable state is a minimum of the energy in one kind, and a maximum in a multiplier.

    A derived field has no freedom: the term's multiplier, of the same space, makes it a function
    of the motion. It has no mass, and at rest it has the value that this function gives.

    History is not solved for, but set by the term's `updates`. It lives at the quadrature points.
    A relaxing field is history that changes only as time passes: its update is an implicit Euler
    step of the length `site.step`.
    """

    MINIMISED = auto()
    MULTIPLIER = auto()
    DERIVED = auto()
    HISTORY = auto()
    RELAXING = auto()


class Unit(Enum):
    ONE = auto()
    LENGTH = auto()
    STRESS = auto()
    CURVATURE = auto()
    MOMENT = auto()


class Sliding(Enum):
    """How the mesh goes with a contact line: along the surface, or by scaling about the centre."""

    ALONG = auto()
    SCALING = auto()


@dataclass(frozen=True)
class Field:
    """It is zero at rest, unless derived. A scalar changes by much less than its `reach` in a step.

    One that `slides` moves the term's contact line through the material, and the mesh with it.
    The cells at the line then shrink to the share `finest` of its radius, if that is given.

    A nodal field that `is_shared` is one for all terms with its key, and lives on their cells.
    Terms get a scalar that `has_gradient` as a `Motion`, which holds for waves around an axis too.
    """

    space: Space
    unit: Unit = Unit.ONE
    role: Role = Role.MINIMISED
    shape: tuple[int, ...] = ()
    reach: float = math.inf
    slides: Sliding | None = None
    finest: float | None = None
    is_shared: bool = False
    has_gradient: bool = False


class Over(Enum):
    """The term's own region, the contact line at its end, or the body's whole outer boundary.

    Over its vertices a density is summed by the trapezoidal rule, without the geometry's weight.
    Over the nodes of a 2D mesh's facets it is Lobatto's rule, per length in the mesh.
    """

    REGION = auto()
    LINE = auto()
    SKIN = auto()
    VERTICES = auto()
    NODES = auto()


class Edge(NamedTuple):
    """Part of where a term's facets end, with the unit `conormal` that points away from them."""

    conormal: Expr
    is_clamped: bool
    domain: Any


class Integral(NamedTuple):
    """Per reference volume, area or length. At the line it is the value itself.

    Unless it `is_stored` it only steers a flow, and is left out of the energies that are reported.
    """

    density: Expr
    over: Over | Edge = Over.REGION
    is_stored: bool = True


class Output(NamedTuple):
    """The integral of `value` over the whole body, or its greatest value if it `is_peak`.

    `further` integrals add to it. At the extremes of one that `is_landmark`, a ramp puts a state.
    One with a `front` is decided by where that is negative, and so is known to within a cell.
    A diagnostic describes the mesh, and has no error estimate.
    A mesh adapts to any other that `guides_mesh`.
    """

    value: Expr
    over: Over = Over.REGION
    is_peak: bool = False
    is_diagnostic: bool = False
    is_landmark: bool = False
    guides_mesh: bool = True
    front: Expr | None = None
    further: Sequence[Integral] = ()

    @property
    def is_goal(self) -> bool:
        return self.guides_mesh and not self.is_diagnostic


class Unresolved(NamedTuple):
    """A term's statement that the cells of one state cannot give some of its reports.

    Attributes:
        reason: What the cells miss. It follows the term's name in a sentence.
        reports: The keys of the term's reports that are wrong.
        force: The size of the term's force on the body, if the whole body feels the fault.
            It is zero if only the motion next to the term is wrong.
        is_force_given: Whether that force is right, and only the motion under it is wrong.
        is_too_small: Whether the fault ends once the term acts on more cells.
        point: Where that motion is wrong, up to the distance `within`, if that is known.
    """

    reason: str
    reports: tuple[str, ...]
    force: float = 0.0
    is_force_given: bool = False
    is_too_small: bool = False
    point: Sequence[float] = (0.0, 0.0, 0.0)
    within: float = 0.0
