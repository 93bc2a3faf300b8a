"""This module defines geometric rules, which select facets or cells where a mesh has no group."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array

NO_Z_IN_2D = "uses z, which a 2D mesh does not have: write y, which in axisymmetry is the axis"
# Many programs save six significant digits, whose relative error is at most half of this.
ROUNDING = 1e-5
# A gap above this fraction of a cell's shortest edge is part of the shape, not an error.
RESOLVED = 0.02
# A gap up to this fraction of the mesh's extent is probably not intended.
NEAR_MISS = 1e-3
# A facet that misses a rule by more than this fraction of its cell's shortest edge clearly belongs
# to another part of the body.
CLEAR_MISS = 0.1


class _Gap(NamedTuple):
    """A _Gap holds the `distance` of points from a condition, and what `rounding` can explain."""

    distance: Array
    rounding: Array


@dataclass(frozen=True)
class Central:
    """Central selects the facets of `region` that lie within `radius` of x = `centre`.

    Unlike a `Where` rule, it is evaluated on the cells of a refined mesh, not on the given cells.
    """

    region: Any
    centre: float
    radius: float


@dataclass(frozen=True)
class Where:
    """Where selects the points whose reference coordinates meet every condition given.

    Each condition is a single value or a range [low, high], and at least one is needed. The rule
    selects the cells whose centre meets the conditions, or the boundary facets, edges or points
    whose corners all meet them.

    Args:
        x: The condition on the x coordinate.
        y: The condition on the y coordinate.
        z: The condition on the z coordinate, in 3D only.
        radius: The condition on the distance from `centre`.
        centre: The point, of two or three coordinates, from which `radius` is measured.
    """

    x: Any = None
    y: Any = None
    z: Any = None
    radius: Any = None
    centre: Any = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        checks.numbers("centre", self.centre, [2, 3])
        if not self.limits():
            raise InputError("a geometric rule needs at least one of x, y, z and radius")

    def __repr__(self) -> str:
        given = [
            field.name for field in fields(self) if getattr(self, field.name) is not field.default
        ]
        return "Where(" + ", ".join(f"{key}={getattr(self, key)!r}" for key in given) + ")"

    def limits(self) -> dict[str, tuple[float, float]]:
        """Return the lower and the upper limit of each quantity that has a condition."""
        limits = {}
        for key in ("x", "y", "z", "radius"):
            value = getattr(self, key)
            if checks.is_list(value):
                limits[key] = checks.interval(key, value)
            elif value is not None:
                limits[key] = (checks.number(key, value),) * 2
        return limits

    def exact_conditions(self) -> int:
        """Return how many conditions are a single value rather than a range."""
        return sum(low == high for low, high in self.limits().values())

    def check_dimension(self, dim: int) -> None:
        """Raise an error if the rule uses z although the mesh is two-dimensional."""
        if dim == 2 and (self.z is not None or any(self.centre[2:])):
            raise InputError(f"the rule {self!r} {NO_Z_IN_2D}")

    def _values(self, x: Array) -> dict[str, Array]:
        """Return the quantities that a rule can bound, at the points `x` of shape (3, n)."""
        centre = np.array([*self.centre, 0.0][:3])[:, None]
        return dict(zip("xyz", x, strict=True)) | {"radius": np.linalg.norm(x - centre, axis=0)}

    def _gaps(self, x: Array) -> list[_Gap]:
        """Return by how much the points `x`, of shape (3, n), miss each of the conditions."""
        values = self._values(x)
        magnitudes = dict(zip("xyz", np.abs(x), strict=True))
        magnitudes["radius"] = np.linalg.norm(x, axis=0) + np.linalg.norm(self.centre)
        return [
            _Gap(np.abs(values[key] - values[key].clip(low, high)), ROUNDING * magnitudes[key])
            for key, (low, high) in self.limits().items()
        ]

    def misses(self, x: Array, cell_size: Array, tolerance: float) -> Array:
        """Return by how much each point misses the rule, or zero if rounding explains the gap.

        `x` has the shape (3, n), and `cell_size` is the shortest edge of each point's cell. A gap
        up to `tolerance` always counts as zero.
        """
        beyond = [
            gap.distance
            * (gap.distance > np.minimum(gap.rounding, RESOLVED * cell_size).clip(tolerance))
            for gap in self._gaps(x)
        ]
        return np.asarray(np.max(beyond, axis=0))

    def picks(
        self,
        corners: Array,
        cell_size: Array,
        tolerance: float,
        extent: float,
        on_any_rank: Callable[[bool], bool] = bool,
    ) -> Array:
        """Return which facets or edges belong to the rule, given their `corners` with three axes.

        An entity that misses the rule very narrowly belongs to it if its centre is in the rule, or
        if the misses are noise. They are noise if all other candidates miss the rule clearly. If
        the surface instead departs gradually from an exact condition, an error is raised.

        `cell_size` and `tolerance` are as in `misses`, and `extent` is the size of the mesh.
        `on_any_rank` combines a flag over the MPI ranks by a logical or.
        """
        count, width = corners.shape[:2]
        x, sizes = corners.reshape(-1, 3).T, np.repeat(cell_size, width)
        by_corner = self.misses(x, sizes, tolerance).reshape(count, width)
        misses = by_corner.max(axis=1)
        is_near = misses <= np.minimum(NEAR_MISS * extent, RESOLVED / 2 * cell_size)
        exact = {key: low for key, (low, high) in self.limits().items() if low == high}
        misses_exact = np.zeros(count, dtype=bool)
        if exact:
            exact_rule = Where(centre=self.centre, **exact)
            misses_exact = exact_rule.misses(x, sizes, tolerance).reshape(count, width).any(axis=1)
        picked = (misses == 0) | (is_near & ~misses_exact & self._has_centre_in_ranges(corners))
        # An entity wholly outside a range is meant to be, like the face x = 0 for x = [1e-6, 1].
        doubtful = is_near & ~picked & (misses_exact | (by_corner == 0).any(axis=1))
        if not on_any_rank(bool(doubtful.any())):
            return np.asarray(picked)
        if not on_any_rank(bool((~is_near & (misses <= CLEAR_MISS * cell_size)).any())):
            return np.asarray(is_near)
        if on_any_rank(bool((doubtful & misses_exact).any())):
            raise InputError(
                f"the rule {self!r} misses some parts of the mesh by a hair and others by little "
                "more, so it is unclear which belong to it: give a range [low, high], or a group"
            )
        return np.asarray(picked)

    def _has_centre_in_ranges(self, corners: Array) -> Array:
        """Return for each entity whether the mean over its corners meets the rule's ranges."""
        values = self._values(corners.reshape(-1, 3).T)
        inside = np.ones(len(corners), dtype=bool)
        for key, (low, high) in self.limits().items():
            mean = values[key].reshape(corners.shape[:2]).mean(axis=1)
            inside &= (low == high) | ((low <= mean) & (mean <= high))
        return inside
