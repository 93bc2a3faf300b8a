"""Geometric rules that pick facets or cells where a mesh has no group for them."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array


@dataclass(frozen=True)
class Where:
    """The points that meet every condition given, in reference coordinates.

    Each of `x`, `y`, `z` and `radius` (the distance from `centre`) is a value or [low, high].
    It picks the boundary facets with all corners there, or the cells with their centre there.
    """

    x: Any = None
    y: Any = None
    z: Any = None
    radius: Any = None
    centre: Any = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        checks.numbers("centre", self.centre, [2, 3])
        if not self._limits():
            raise InputError("a geometric rule needs at least one of x, y, z and radius")

    def __repr__(self) -> str:
        given = [f.name for f in fields(self) if getattr(self, f.name) is not f.default]
        return "Where(" + ", ".join(f"{key}={getattr(self, key)!r}" for key in given) + ")"

    def _limits(self) -> dict[str, tuple[float, float]]:
        limits = {}
        for key in ("x", "y", "z", "radius"):
            value = getattr(self, key)
            if checks.is_list(value):
                limits[key] = checks.interval(key, value)
            elif value is not None:
                limits[key] = (checks.number(key, value),) * 2
        return limits

    def contains(self, x: Array, tolerance: float) -> Array:
        """Which of the points `x`, of shape (3, n), meet the conditions."""
        centre = np.array([*self.centre, 0.0][:3])[:, None]
        values = dict(zip("xyz", x, strict=True)) | {"radius": np.linalg.norm(x - centre, axis=0)}
        inside = np.ones(x.shape[1], dtype=bool)
        for key, (low, high) in self._limits().items():
            inside &= (values[key] >= low - tolerance) & (values[key] <= high + tolerance)
        return inside
