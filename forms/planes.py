"""Planes, and how many images of a body mirror planes make."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

# The sine of an angle that the rounding of a mesh file explains.
SAME_DIRECTION = 1e-4


class Plane(NamedTuple):
    """The points x with `normal`·x = `offset`, to within `tolerance`. A mirror faces outwards."""

    normal: Any
    offset: float
    tolerance: float

    @property
    def axis(self) -> int | None:
        """The coordinate axis to which it is normal, if there is one."""
        return int(np.abs(self.normal).argmax()) if np.count_nonzero(self.normal) == 1 else None

    @property
    def position(self) -> float:
        """Along that axis."""
        return float(self.offset * self.normal.sum()) + 0.0

    def distance(self, x: Any) -> Any:
        """Along the normal, for rows of two or three coordinates."""
        return x @ self.normal[: np.shape(x)[-1]] - self.offset

    def contains(self, x: Any) -> Any:
        return np.abs(self.distance(x)) <= self.tolerance

    def runs_along(self, direction: Any) -> bool:
        return bool(abs(self.normal @ direction) < SAME_DIRECTION)

    def __str__(self) -> str:
        if self.axis is not None:
            return f"{'xyz'[self.axis]} = {self.position:g}"
        terms = [f"{n:.4g} {name}" for n, name in zip(self.normal, "xyz", strict=True) if n]
        return f"{' + '.join(terms).replace('+ -', '- ')} = {self.offset:.4g}"


def across(directions: Sequence[Any], size: int = 3) -> Any:
    """The projector that removes these unit vectors."""
    projector = np.eye(size)
    for direction in directions:
        if (length := np.linalg.norm(rest := projector @ direction)) > SAME_DIRECTION:
            projector -= np.outer(rest, rest) / length**2
    return projector


def independent(planes: Sequence[Plane]) -> list[Plane]:
    """The first that have a point in common. With the others the images would have no end."""
    kept: list[Plane] = []
    for plane in planes:
        if np.linalg.norm(across([own.normal for own in kept]) @ plane.normal) > SAME_DIRECTION:
            kept.append(plane)
    return kept


def foot(point: Any, planes: Sequence[Plane]) -> Any:
    """The nearest point that lies in all these independent planes."""
    normals = np.reshape([plane.normal for plane in planes], (-1, 3))
    distances = np.array([plane.distance(point) for plane in planes])
    return point - np.linalg.solve(normals @ normals.T, distances) @ normals


def wedge_angle(first: Plane, second: Plane) -> float:
    """In radians, between two mirrors on the side of the body."""
    return math.acos(np.clip(-first.normal @ second.normal, -1, 1))


def copies(mirrors: Sequence[Plane]) -> float:
    """The whole space per the corner between these independent mirrors."""
    if len(mirrors) < 2:
        return 2 ** len(mirrors)
    angles = sum(wedge_angle(*pair) for pair in combinations(mirrors, 2))
    solid_angle = 2 * angles if len(mirrors) == 2 else angles - math.pi
    count = 4 * math.pi / solid_angle
    return round(count) if math.isclose(count, round(count), rel_tol=SAME_DIRECTION) else count
