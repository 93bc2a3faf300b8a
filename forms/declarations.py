"""This module defines the types in which a term declares its fields, energy and outputs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from elastocap.forms.kinematics import Expr


class Space(Enum):
    """A Space is the kind of function space in which a term's field lies.

    A `SCALAR` is a single number. All other fields are defined on the term's region.

    A `NODAL` field is continuous and has the degree of the displacement. A `LOWER_NODAL` one has
    one degree less. On facets, only the tangential gradient of such a field has a meaning.

    A `VECTOR` is nodal too, and is mirrored and revolved with the body. Terms receive it as a
    `Motion`.

    A field in `POINTS` has values at the quadrature points of the term's cells or facets. One in
    `VERTICES` has them at the vertices of each facet, for the integrals over `Over.VERTICES`. One
    in `CONTACT_POINTS` has them where the whole surface makes contact, and is not known in UFL.
    """

    SCALAR = auto()
    NODAL = auto()
    LOWER_NODAL = auto()
    VECTOR = auto()
    POINTS = auto()
    VERTICES = auto()
    CONTACT_POINTS = auto()


class Role(Enum):
    """A Role says how the value of a term's field is determined.

    In a stable state the energy has a minimum in a `MINIMISED` field, and a maximum in a
    `MULTIPLIER`.

    A `DERIVED` field has no freedom: the term's multiplier, of the same space, makes it a function
    of the motion. It has no mass, and at rest it has the value that this function gives.

    A `MESH_MOTION` field moves the term's contact line through the material, and the mesh with it.
    The energy has a minimum in it too.

    A `HISTORY` field is not solved for, but set by the term's `updates`. It has values at the
    quadrature points. A `RELAXING` field is a history variable that changes only as time passes:
    its update is an implicit Euler step of the length `site.step`.
    """

    MINIMISED = auto()
    MULTIPLIER = auto()
    DERIVED = auto()
    MESH_MOTION = auto()
    HISTORY = auto()
    RELAXING = auto()


class Unit(Enum):
    """A Unit is the physical dimension of a field, by which its unknowns are scaled."""

    ONE = auto()
    LENGTH = auto()
    STRESS = auto()
    CURVATURE = auto()
    MOMENT = auto()


class Sliding(Enum):
    """A Sliding says how the mesh follows a moving contact line.

    The nodes move either along the surface, or by a scaling about the centre of the contact.
    """

    ALONG = auto()
    SCALING = auto()


class Block(Enum):
    """A Block says what a nodal field's part of the tangent is like, for the iterative solver.

    Attributes:
        LOCAL: The field's stiffness, or a multiplier's Schur complement, is like a mass matrix.
        DIFFUSIVE: The field is a multiplier whose Schur complement is like a mass matrix plus the
            field's own block, which is a Laplacian of any size.
        CONDENSED: The field is derived, or is the multiplier that defines a derived one. It has
            the displacement's degree, and shares no integral with any other multiplier. It is
            factorised together with the displacements on its nodes, so these should be few.
    """

    LOCAL = auto()
    DIFFUSIVE = auto()
    CONDENSED = auto()


@dataclass(frozen=True)
class Field:
    """A Field declares an unknown or a history variable of a term.

    A field is zero at rest, unless its role is `Role.DERIVED`.

    Attributes:
        space: The kind of function space.
        unit: The physical dimension.
        role: How the value is determined.
        shape: The shape of the value at one point.
        reach: For a scalar, an amount that is much larger than its change in one step may be.
        slides: For `Role.MESH_MOTION`, the way in which the mesh follows the contact line.
        finest: If given, the cells at a sliding line shrink to this fraction of the line's radius.
        is_shared: Whether a nodal field is common to all terms that declare it under the same
            key. It is then defined on the cells of these terms.
        has_gradient: Whether terms receive a scalar-valued field as a `Motion`, with a gradient
            that also holds for waves around an axis.
        block: How the iterative solver preconditions the field.
    """

    space: Space
    unit: Unit = Unit.ONE
    role: Role = Role.MINIMISED
    shape: tuple[int, ...] = ()
    reach: float = math.inf
    slides: Sliding = Sliding.ALONG
    finest: float | None = None
    is_shared: bool = False
    has_gradient: bool = False
    block: Block = Block.LOCAL

    def __post_init__(self) -> None:
        if self.role is Role.DERIVED and self.block is not Block.CONDENSED:
            raise ValueError("a derived field and its multiplier must declare Block.CONDENSED")


class Over(Enum):
    """An Over names the domain of an integral.

    `REGION` is the term's region, `LINE` is the contact line at its end, and `SKIN` is the whole
    outer boundary of the body.

    Over `VERTICES` a density is summed on the region by the trapezoidal rule, without the
    geometry's weight (2πr in axisymmetry). Over `NODES` it is summed on the facets of a 2D mesh by
    Lobatto's rule, per length in the mesh.
    """

    REGION = auto()
    LINE = auto()
    SKIN = auto()
    VERTICES = auto()
    NODES = auto()


class Edge(NamedTuple):
    """An Edge is a part of the boundary of a term's facets.

    The unit `conormal` is tangent to the facets and points away from them.
    """

    conormal: Expr
    is_clamped: bool
    domain: Any


class Integral(NamedTuple):
    """An Integral holds a `density` and the domain `over` which it is integrated.

    The density is per reference volume, area or length. Over `Over.LINE` it is the value itself. If
    `is_stored` is False the integral only governs a flow, and is left out of the energies that are
    reported.
    """

    density: Expr
    over: Over | Edge = Over.REGION
    is_stored: bool = True


class Halting(NamedTuple):
    """A Halting says where a step with friction stops the slip, which limits the step's length.

    Both are densities whose integrals count facets. `stuck` counts those that stick at both ends of
    the step, and `halted` those that come to stick within it, or whose slip turns.
    """

    stuck: Expr
    halted: Expr


class Output(NamedTuple):
    """An Output declares a number that every state records.

    Attributes:
        value: The expression that is integrated over the whole body, mirror images included. It
            is None if the contact of soft surfaces computes the number.
        over: The domain of the expression.
        is_peak: Whether the greatest value is recorded instead of the integral.
        is_diagnostic: Whether the number describes the mesh, and so has no error estimate.
        locates_extrema: Whether a ramp puts a state at each extreme of the number.
        guides_mesh: Whether an adaptive mesh is refined for the number, unless it is a diagnostic.
        front: An expression whose negative region decides the number, if there is one. The number
            is then known only to within a cell.
        is_area_of_contact: Whether such a contact's edge decides the number, as a `front` does.
        further: Integrals that are added to that of `value`.
        recorded: A function that gives the number to record instead, from the values of all the
            term's outputs. An output whose key starts with "_" serves only such functions.
    """

    value: Expr
    over: Over = Over.REGION
    is_peak: bool = False
    is_diagnostic: bool = False
    locates_extrema: bool = False
    guides_mesh: bool = True
    front: Expr | None = None
    further: Sequence[Integral] = ()
    is_area_of_contact: bool = False
    recorded: Callable[[Mapping[str, float]], float] | None = None

    @property
    def is_goal(self) -> bool:
        """Tell whether an adaptive mesh must reduce the error of this output."""
        return self.guides_mesh and not self.is_diagnostic


class Unresolved(NamedTuple):
    """An Unresolved says that the cells of one state cannot give some of a term's reports.

    Attributes:
        reason: What the cells miss. It follows the term's name in a sentence.
        reports: The keys of the term's reports that are wrong.
        force: The size of the term's force on the body, if the error affects the whole body.
            It is zero if only the motion next to the term is wrong.
        is_force_given: Whether that force is right, and only the motion under it is wrong.
        is_too_small: Whether the error ends once the term acts on more cells.
        point: Where that motion is wrong, if that is known.
        within: The distance from `point` up to which the motion is wrong.
    """

    reason: str
    reports: tuple[str, ...]
    force: float = 0.0
    is_force_given: bool = False
    is_too_small: bool = False
    point: Sequence[float] = (0.0, 0.0, 0.0)
    within: float = 0.0
