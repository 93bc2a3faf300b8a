"""What a term sees where it acts, and what it may ask about its region."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from elastocap.forms.declarations import Edge
from elastocap.forms.kinematics import Expr, Motion
from elastocap.forms.planes import Plane


class Hollow(NamedTuple):
    """A closed hollow. `parts` mirror images make up the whole, which has `volume` at rest.

    With the matrix `weights`, the field `weights` (y − `origin`) has unit divergence, and no flux
    through what closes it.
    """

    weights: Sequence[Sequence[float]]
    origin: Sequence[float]
    parts: float
    volume: float


class FluxField(NamedTuple):
    """The field `weights` (y − `origin`) has unit divergence, so its flux measures a volume."""

    weights: Any
    origin: Any


class ContactLine(NamedTuple):
    """The end of facets that start on the axis or on a mirror plane, at x = `centre`."""

    centre: float
    x: float
    y: float


class Range(NamedTuple):
    least: float
    most: float


class Datum(NamedTuple):
    """Where a load's heights count from: the surface at `point`, along `direction`.

    Without a `point` it is the surface's highest place. A load that `stays` is set up on the
    surface of the first state, and does not follow it. Without one that `wets` its facets, they
    would have the energy of the dry side of its line.
    """

    point: Sequence[float] | None
    direction: Sequence[float]
    stays: bool = False
    wets: bool = False


class Detail(NamedTuple):
    """Cells at `point` must have about this `size`, if any, before anything can be solved.

    Up to the distance `within`, cells below the size `least` would be torn.
    """

    point: Sequence[float]
    size: float = 0.0
    least: float = 0.0
    within: float = 0.0


class Cohesion(NamedTuple):
    """A `gap`, the widest that counts as `closed`, and the `work` that closing it gains.

    `tension` is that of the surface.
    """

    gap: Expr
    closed: Expr
    work: Expr
    tension: Expr
    gap_at_rest: Expr


class Sheet(NamedTuple):
    """Facets as one smooth surface, which goes on across mirror planes and periodic faces.

    N times `orientation` points out of the body, or to the convex side of an interface. The
    `edges` include both sides of each sharp one. `sharp` is a point on such, if there is any.
    """

    orientation: Expr
    edges: list[Edge]
    sharp: Sequence[float] | None


class Material(NamedTuple):
    """A bulk `term` with its coefficients. The `indicator` is 1 on its cells, and else 0."""

    term: Any
    c: dict[str, Expr]
    indicator: Expr


class Patch(Protocol):
    """The facets of a load. What does not exist, such as the hollow of an open face, raises."""

    geometry: str
    copies: float
    """How many mirror images make up the whole body."""
    mirrors: list[Plane]
    planes: list[Plane]
    """All mirror planes, of which the `mirrors` decide the images."""
    tolerance: float
    easing: Expr
    """It is 1, except on the way from the state of a term to that of its stand-in."""

    @property
    def area(self) -> float:
        """At rest, without mirror images."""

    @property
    def images(self) -> float:
        """How many of its mirror images hang together."""

    @property
    def bounds(self) -> Any:
        """The least and the greatest (x, y, z)."""

    @property
    def hollow(self) -> Hollow: ...

    @property
    def flux_field(self) -> FluxField:
        """The flux of this field through the facets measures the volume that they bound."""

    @property
    def line(self) -> ContactLine: ...

    @property
    def cell_size(self) -> Expr:
        """A continuous field: the size of quadratic facets with as many nodes."""

    @property
    def least_cell_size(self) -> float: ...

    @property
    def metric(self) -> Expr:
        """A 3×3 tensor in the cells: the squared spacing of a lower nodal field, by direction."""

    @property
    def extent(self) -> Expr:
        """The diagonal of the whole body."""

    @property
    def depth_in_cells(self) -> Expr:
        """How many cells lie before the nearest facets that share a field, up to about 20."""

    @property
    def materials(self) -> list[Material]:
        """Those that lie beneath the facets."""

    @property
    def modulus(self) -> Expr:
        """The largest shear modulus of the body."""

    @property
    def tension(self) -> Expr:
        """About the surface stress at rest."""

    @property
    def level(self) -> Expr:
        """How far the surface would have moved along the `Datum`, without the loads that have one.

        It is known only in states that are measured, so no energy may use it.
        """

    @property
    def first_level(self) -> Expr:
        """The `level` in the first state."""

    def constant(self, value: float) -> Expr:
        """A number that is not compiled into the form."""

    def sheet(self, clamped: Any) -> Sheet:
        """Its edges are `clamped` in this region; with True everywhere, with False nowhere."""

    def refuse(self, excess: Expr, problem: str) -> None:
        """Raise where `excess` is positive. The message says where."""

    def check_closed(self) -> None:
        """Refuse supports that bend the rim of the hollow, at the current parameters."""

    def tensions_at_line(self) -> tuple[Range, Range]:
        """The surface stress across the line, at any stretch: on these facets, and beyond."""


@dataclass(frozen=True)
class Site:
    """`x` is the reference position and `N` the reference normal, on facets.

    `c` holds the term's coefficients by name, and `fields` its own fields. `at_rest` has the
    derived ones among them as they are at rest.

    `step` is the time since the history was set: zero for a sudden change, and vast in a ramp.
    `frozen` equals the `motion`, but the energy is not differentiated by it.
    `prescribed()` returns the part of the motion that the supports prescribe, with their own
    unknowns at zero. `neighbours()` returns the other loads on its facets, each with its site.
    """

    motion: Motion
    x: Expr
    N: Expr
    c: dict[str, Expr]
    fields: dict[str, Expr]
    load_factor: Expr
    patch: Patch
    at_rest: dict[str, Expr]
    step: Expr
    frozen: Motion
    prescribed: Callable[[], Motion]
    neighbours: Callable[[], Sequence[tuple[Any, "Site"]]]

    @property
    def y(self) -> Expr:
        """The deformed position."""
        return self.x + self.motion.u
