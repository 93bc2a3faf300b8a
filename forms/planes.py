"""This module defines planes, and counts the images that mirror planes make of a body."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

# Directions count as equal below this sine of their angle, which a mesh file's rounding explains.
SAME_DIRECTION = 1e-4


class Plane(NamedTuple):
    """A Plane is the set of points x with `normal`·x = `offset`, to within `tolerance`.

    The normal of a mirror plane points out of the body.
    """

    normal: Any
    offset: float
    tolerance: float

    @property
    def axis(self) -> int | None:
        """Return the index of the coordinate axis to which the plane is normal, or None."""
        return int(np.abs(self.normal).argmax()) if np.count_nonzero(self.normal) == 1 else None

    @property
    def position(self) -> float:
        """Return the coordinate at which a plane that is normal to an axis cuts that axis."""
        return float(self.offset * self.normal.sum()) + 0.0

    def distance(self, x: Any) -> Any:
        """Return the signed distance along the normal, for rows of two or three coordinates."""
        return x @ self.normal[: np.shape(x)[-1]] - self.offset

    def contains(self, x: Any) -> Any:
        """Tell for each row of `x` whether that point lies in the plane."""
        return np.abs(self.distance(x)) <= self.tolerance

    def runs_along(self, direction: Any) -> bool:
        """Tell whether the plane is parallel to the unit vector `direction`."""
        return bool(abs(self.normal @ direction) < SAME_DIRECTION)

    def __str__(self) -> str:
        if self.axis is not None:
            return f"{'xyz'[self.axis]} = {self.position:g}"
        terms = [f"{n:.4g} {name}" for n, name in zip(self.normal, "xyz", strict=True) if n]
        return f"{' + '.join(terms).replace('+ -', '- ')} = {self.offset:.4g}"


def across(directions: Sequence[Any], size: int = 3) -> Any:
    """Return the projector on the orthogonal complement of these unit vectors."""
    projector = np.eye(size)
    for direction in directions:
        if (length := np.linalg.norm(remainder := projector @ direction)) > SAME_DIRECTION:
            projector -= np.outer(remainder, remainder) / length**2
    return projector


def independent(planes: Sequence[Plane]) -> list[Plane]:
    """Return the first planes whose normals are linearly independent.

    These planes have a point in common. With the other planes as mirrors too, there would be
    infinitely many images.
    """
    kept: list[Plane] = []
    for plane in planes:
        if np.linalg.norm(across([other.normal for other in kept]) @ plane.normal) > SAME_DIRECTION:
            kept.append(plane)
    return kept


def foot(point: Any, planes: Sequence[Plane]) -> Any:
    """Return the point nearest to `point` that lies in all these independent planes."""
    normals = np.reshape([plane.normal for plane in planes], (-1, 3))
    distances = np.array([plane.distance(point) for plane in planes])
    return point - np.linalg.solve(normals @ normals.T, distances) @ normals


def wedge_angle(first: Plane, second: Plane) -> float:
    """Return the angle between two mirror planes on the side of the body, in radians."""
    return math.acos(np.clip(-first.normal @ second.normal, -1, 1))


def copies(mirrors: Sequence[Plane]) -> float:
    """Return how many copies of the corner between these independent mirrors fill all space."""
    if len(mirrors) < 2:
        return 2 ** len(mirrors)
    angles = sum(wedge_angle(*pair) for pair in combinations(mirrors, 2))
    solid_angle = 2 * angles if len(mirrors) == 2 else angles - math.pi
    count = 4 * math.pi / solid_angle
    return round(count) if math.isclose(count, round(count), rel_tol=SAME_DIRECTION) else count
