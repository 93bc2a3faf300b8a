"""This module defines what a term is given to build its forms, and may ask of its region."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from elastocap.forms.declarations import Edge
from elastocap.forms.kinematics import Expr, Motion
from elastocap.forms.planes import Plane


class Hollow(NamedTuple):
    """A Hollow describes a closed cavity in the body.

    The whole cavity consists of `parts` mirror images, and has this `volume` at rest. `weights` is
    a matrix. The vector field `weights` (y − `origin`) has unit divergence, and no flux through the
    planes that close the cavity.
    """

    weights: Sequence[Sequence[float]]
    origin: Sequence[float]
    parts: float
    volume: float


class FluxField(NamedTuple):
    """A FluxField is the vector field `weights` (y − `origin`), whose flux measures a volume.

    The matrix `weights` has the trace 1, so the field has unit divergence.
    """

    weights: Any
    origin: Any


class ContactLine(NamedTuple):
    """A ContactLine is the point (`x`, `y`) of a 2D mesh at which a wetted or contacting region
    ends.

    The region starts on the axis or on a mirror plane, at x = `centre`.
    """

    centre: float
    x: float
    y: float


class Range(NamedTuple):
    """A Range holds the least and the greatest value of a quantity."""

    least: float
    most: float


class Datum(NamedTuple):
    """A Datum says where a load measures its heights from.

    Attributes:
        point: The point of the surface that counts as height zero. None means the highest one.
        direction: The direction along which heights are measured.
        stays: Whether the load is placed on the surface of the first state, and does not follow
            that surface afterwards.
        wets: Whether the load wets its facets. Without the load they would then have the surface
            energy of the dry side of its contact line.
    """

    point: Sequence[float] | None
    direction: Sequence[float]
    stays: bool = False
    wets: bool = False


class Detail(NamedTuple):
    """A Detail states the cell sizes that a term needs from an adaptive mesh near a point.

    Attributes:
        point: The point near which the sizes apply.
        size: The approximate size that the cells at the point must have before anything can be
            solved. Zero means that any size will do.
        least: The size below which the term would tear the cells.
        within: The distance from the point up to which `least` applies.
    """

    point: Sequence[float]
    size: float = 0.0
    least: float = 0.0
    within: float = 0.0


class Cohesion(NamedTuple):
    """A Cohesion describes the adhesive contact between an obstacle and the surface.

    Attributes:
        gap: The signed distance between the surface and the obstacle.
        closed: The widest gap that counts as closed.
        work: The work of adhesion, which closing the gap gains.
        tension: The tension of the surface.
        gap_at_rest: The gap on the undeformed body, at depth zero.
    """

    gap: Expr
    closed: Expr
    work: Expr
    tension: Expr
    gap_at_rest: Expr


class Sheet(NamedTuple):
    """A Sheet describes a term's facets as one smooth surface.

    The surface continues across mirror planes and periodic faces.

    Attributes:
        orientation: The sign by which N must be multiplied to point out of the body, or to the
            convex side of an interface.
        edges: The edges of the surface. They include both sides of each sharp edge.
        sharp: A point on a sharp edge, or None if there is no such edge.
    """

    orientation: Expr
    edges: list[Edge]
    sharp: Sequence[float] | None


class Material(NamedTuple):
    """A Material holds a bulk `term` and its coefficients `c`.

    The `indicator` function is 1 on the cells of the material, and 0 elsewhere.
    """

    term: Any
    c: dict[str, Expr]
    indicator: Expr


class Patch(Protocol):
    """A Patch answers a term's questions about the facets on which it acts.

    Asking for something that does not exist, such as the hollow of an open face, raises an error.
    """

    geometry: str
    copies: float
    """This many mirror images make up the whole body."""
    mirrors: list[Plane]
    planes: list[Plane]
    """These are all the mirror planes. Only those in `mirrors` decide the number of images."""
    tolerance: float
    adhesion_factor: Expr
    """This continuation factor is 1, except while a term's state is carried to its stand-in."""

    @property
    def area(self) -> float:
        """Return the area of the facets at rest, without their mirror images."""

    @property
    def images(self) -> float:
        """Return how many mirror images of the facets are connected to each other."""

    @property
    def bounds(self) -> Any:
        """Return the bounding box of the facets, as the least and the greatest (x, y, z)."""

    @property
    def hollow(self) -> Hollow:
        """Return the closed cavity whose wall the facets are."""

    @property
    def flux_field(self) -> FluxField:
        """Return a field whose flux through the facets measures the volume that they bound."""

    @property
    def line(self) -> ContactLine:
        """Return the contact line at which the facets end."""

    @property
    def cell_size(self) -> Expr:
        """Return the size of the facets as a continuous field.

        For any degree, this is the size of quadratic facets with the same spacing of nodes.
        """

    @property
    def least_cell_size(self) -> float:
        """Return the size of the smallest facet, measured as for `cell_size`."""

    @property
    def metric(self) -> Expr:
        """Return a 3×3 tensor in the cells that gives the squared spacing of nodes by direction.

        The nodes are those of a field in `Space.LOWER_NODAL`.
        """

    @property
    def extent(self) -> Expr:
        """Return the length of the diagonal of the body's bounding box."""

    @property
    def depth_in_cells(self) -> Expr:
        """Return the distance from the nearest load with a shared field, such as a bath.

        The distance is counted in layers of cells, up to about 20.
        """

    @property
    def materials(self) -> list[Material]:
        """Return the bulk materials that lie beneath the facets."""

    @property
    def modulus(self) -> Expr:
        """Return the largest shear modulus of the body."""

    @property
    def tension(self) -> Expr:
        """Return the approximate size of the surface stress at rest."""

    @property
    def level(self) -> Expr:
        """Return how far the surface would have moved at the term's `Datum`, along its direction.

        This is the displacement without the loads that have a datum. It is known only in states
        that are measured, so no energy may use it.
        """

    @property
    def first_level(self) -> Expr:
        """Return the value that `level` has in the first state."""

    def constant(self, value: float) -> Expr:
        """Return `value` as a UFL constant, so that the number is not compiled into the form."""

    def sheet(self, clamped: Any) -> Sheet:
        """Return the facets as one smooth surface, whose edges in the region `clamped` are clamped.

        True clamps all edges, and False clamps none.
        """

    def refuse(self, excess: Expr, problem: str) -> None:
        """Raise an error that states `problem` and its place, if `excess` is positive anywhere."""

    def check_closed(self) -> None:
        """Raise an error if the supports bend the rim of the hollow, at the current parameters."""

    def tensions_at_line(self) -> tuple[Range, Range]:
        """Return the range of the surface stress across the contact line, over all stretches.

        The first range is that on these facets, and the second that beyond the line.
        """


@dataclass(frozen=True)
class Site:
    """A Site holds the UFL expressions from which a term builds its forms.

    Attributes:
        motion: The displacement and its gradient.
        x: The reference position.
        N: The reference normal, on facets.
        c: The term's coefficients, by name.
        fields: The fields that the term has declared, by name.
        load_factor: The factor that rises from 0 to 1 while the first state is loaded.
        patch: The object that answers questions about the term's region.
        at_rest: The values at rest of those fields that have `Role.DERIVED`.
        step: The time since the history variables were set. It is zero for a sudden change, and
            very large in a ramp.
        frozen: A motion that equals `motion`, but by which the energy is not differentiated.
        frozen_scalars: The term's scalar fields, frozen in the same way.
        prescribed: A function that returns the part of the motion that the supports prescribe,
            with the supports' unknowns at zero.
        neighbours: A function that returns the other loads on the same facets, each with its site.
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
    frozen_scalars: dict[str, Expr]
    prescribed: Callable[[], Motion]
    neighbours: Callable[[], Sequence[tuple[Any, "Site"]]]

    @property
    def y(self) -> Expr:
        """Return the deformed position."""
        return self.x + self.motion.u
