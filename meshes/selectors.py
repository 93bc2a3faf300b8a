"""Geometric rules that pick facets or cells where a mesh has no group for them."""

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

    def _gaps(self, x: Array) -> list[_Gap]:
        """How the points `x`, of shape (3, n), miss each of the conditions."""
        centre = np.array([*self.centre, 0.0][:3])[:, None]
        values = dict(zip("xyz", x, strict=True)) | {"radius": np.linalg.norm(x - centre, axis=0)}
        magnitudes = dict(zip("xyz", np.abs(x), strict=True))
        magnitudes["radius"] = np.linalg.norm(x, axis=0) + np.linalg.norm(centre)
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
