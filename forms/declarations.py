"""What a term hands to the core: its fields, the integrals of its energy, and its outputs."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from elastocap.forms.kinematics import Expr


class Space(Enum):
    """A field is one number, or lives on the term's region.

    A nodal one is continuous, with the displacement's degree or one less. On facets, only its
    gradient along them has a meaning. One at the quadrature points needs a term on cells.
    """

    SCALAR = auto()
    NODAL = auto()
    LOWER_NODAL = auto()
    POINTS = auto()


class Role(Enum):
    """A stable state is a minimum of the energy in one kind, and a maximum in a multiplier.

    History is not solved for, but set by the term's `updates`. It lives at the quadrature points.
    """

    MINIMISED = auto()
    MULTIPLIER = auto()
    HISTORY = auto()


class Unit(Enum):
    ONE = auto()
    LENGTH = auto()
    STRESS = auto()


@dataclass(frozen=True)
class Field:
    """It is zero at rest. A scalar length changes by much less than its `reach` in one step.

    One that `slides` moves the term's contact line through the material, and the mesh with it.
    """

    space: Space
    unit: Unit = Unit.ONE
    role: Role = Role.MINIMISED
    shape: tuple[int, ...] = ()
    reach: float = math.inf
    slides: bool = False


class Over(Enum):
    """The term's own region, the contact line at its end, or the body's whole outer boundary."""

    REGION = auto()
    LINE = auto()
    SKIN = auto()


class Integral(NamedTuple):
    """Per reference volume, area or length. At the line it is the value itself."""

    density: Expr
    over: Over = Over.REGION


class Output(NamedTuple):
    """The integral of `value` over the whole body, or its greatest value if it `is_peak`.

    A diagnostic describes the mesh, and so has no error estimate. At the extremes of an integral
    that `is_landmark`, a ramp puts a state.
    """

    value: Expr
    over: Over = Over.REGION
    is_peak: bool = False
    is_diagnostic: bool = False
    is_landmark: bool = False
