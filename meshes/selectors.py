"""Geometric rules that pick facets or cells where a mesh has no group for them."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array

NO_Z_IN_2D = "uses z, which a 2D mesh does not have: write y, which in axisymmetry is the axis"
# Six significant digits, as many programs save, are off by half of this at most.
ROUNDING = 1e-5
# A gap above this share of a cell's shortest edge is part of the shape, not an error.
RESOLVED = 0.02
# Of the mesh's extent: a gap up to this is probably not meant.
NEAR_MISS = 1e-3
# Of a cell's shortest edge: a facet that misses a rule by more is clearly another part of the body.
CLEAR_MISS = 0.1


class _Gap(NamedTuple):
    distance: Array
    rounding: Array


@dataclass(frozen=True)
class Central:
    """The facets of `region` that lie within `radius` of x = `centre`, in the mesh at hand."""

    region: Any
    centre: float
    radius: float


@dataclass(frozen=True)
class Where:
    """The points that meet every condition given, in reference coordinates.

    Each of `x`, `y`, `z` and `radius` (the distance from `centre`) is a value or [low, high].
    It picks the cells with their centre there, or the boundary facets, the edges or the points
    with all corners there.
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
        given = [f.name for f in fields(self) if getattr(self, f.name) is not f.default]
        return "Where(" + ", ".join(f"{key}={getattr(self, key)!r}" for key in given) + ")"

    def limits(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each quantity that has a condition."""
        limits = {}
        for key in ("x", "y", "z", "radius"):
            value = getattr(self, key)
            if checks.is_list(value):
                limits[key] = checks.interval(key, value)
            elif value is not None:
                limits[key] = (checks.number(key, value),) * 2
        return limits

    def exact_conditions(self) -> int:
        return sum(low == high for low, high in self.limits().values())

    def check_dimension(self, dim: int) -> None:
        if dim == 2 and (self.z is not None or any(self.centre[2:])):
            raise InputError(f"the rule {self!r} {NO_Z_IN_2D}")

    def _values(self, x: Array) -> dict[str, Array]:
        """Return the quantities that a rule can bound, at the points `x` of shape (3, n)."""
        centre = np.array([*self.centre, 0.0][:3])[:, None]
        return dict(zip("xyz", x, strict=True)) | {"radius": np.linalg.norm(x - centre, axis=0)}

    def _gaps(self, x: Array) -> list[_Gap]:
        """How the points `x`, of shape (3, n), miss each of the conditions."""
        values = self._values(x)
        magnitudes = dict(zip("xyz", np.abs(x), strict=True))
        magnitudes["radius"] = np.linalg.norm(x, axis=0) + np.linalg.norm(self.centre)
        return [
            _Gap(np.abs(values[key] - values[key].clip(low, high)), ROUNDING * magnitudes[key])
            for key, (low, high) in self.limits().items()
        ]

    def misses(self, x: Array, cell_size: Array, tolerance: float) -> Array:
        """By how much each point misses the rule; zero if by no more than rounding explains."""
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

        One that misses the rule by a hair belongs to it if its centre is in the rule, or if the
        misses are noise. They are noise if all other candidates miss the rule clearly. If the
        surface instead leaves an exact condition gradually, the rule is refused.
        """
        count, width = corners.shape[:2]
        x, sizes = corners.reshape(-1, 3).T, np.repeat(cell_size, width)
        by_corner = self.misses(x, sizes, tolerance).reshape(count, width)
        misses = by_corner.max(axis=1)
        is_near = misses <= np.minimum(NEAR_MISS * extent, RESOLVED / 2 * cell_size)
        exact = {key: low for key, (low, high) in self.limits().items() if low == high}
        is_off = np.zeros(count, dtype=bool)
        if exact:
            exact_rule = Where(centre=self.centre, **exact)
            is_off = exact_rule.misses(x, sizes, tolerance).reshape(count, width).any(axis=1)
        picked = (misses == 0) | (is_near & ~is_off & self._has_centre_in_ranges(corners))
        # What lies wholly outside a range is meant to, as the face x = 0 is with x = [1e-6, 1].
        doubtful = is_near & ~picked & (is_off | (by_corner == 0).any(axis=1))
        if not on_any_rank(bool(doubtful.any())):
            return np.asarray(picked)
        if not on_any_rank(bool((~is_near & (misses <= CLEAR_MISS * cell_size)).any())):
            return np.asarray(is_near)
        if on_any_rank(bool((doubtful & is_off).any())):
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
