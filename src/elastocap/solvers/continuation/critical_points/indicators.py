"""Numbers that pass through zero at a critical point, for a root finder to follow."""

from collections.abc import Callable

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.hidden import Family
from elastocap.solvers.stability.perturbations import Softest

type Indicator = Callable[[Point], float]
"""Positive before a critical point, negative after it, and zero at it."""


class SpringsMissMode(Exception):
    """The springs of one end of a step do not hold the modes all along it."""


def inertia_indicator(branch: Branch, unstable: int) -> Indicator:
    """The eigenvalue nearest zero, signed by whether `unstable` modes are still all there are."""

    def indicator(point: Point) -> float:
        if point.watched is None:
            branch.linearise(point.z)
            branch.assess(point, thorough=False)
        assert point.watched is not None
        size = float(np.abs(point.watched.values).min()) + 1e-300
        return size if point.unstable == unstable else -size

    return indicator


def perturbation_indicator(branch: Branch, key: Family, like: Softest | None = None) -> Indicator:
    def indicator(point: Point) -> float:
        try:
            return branch.softest(point, key, like).margin
        except SolverError:
            if branch.family(key).solver.ready:
                raise
            return 0.0  # In a slender body the tangent is singular to rounding near the root.

    return indicator


def stiffness_indicator(branch: Branch, a: Point, b: Point) -> Indicator:
    """The stiffness that the body shows at the springs that hold the less stable of a and b.

    It needs no count of modes. Unlike the eigenvalue nearest zero, it belongs to the critical
    mode all along the step, however local that is.
    """
    assert a.unstable is not None and b.unstable is not None
    destabilising = b.unstable > a.unstable
    springs = b.mode_springs if destabilising else a.mode_springs
    if springs is None:
        raise SpringsMissMode
    index, side = (a.unstable, 1.0) if destabilising else (a.unstable - 1, -1.0)

    def measure(point: Point) -> float:
        branch.linearise(point.z)
        stiffnesses = branch.equilibrium.solver.stiffnesses_at(springs)
        if point.unstable not in (None, (stiffnesses < 0).sum()):
            raise SpringsMissMode
        return side * float(stiffnesses[index])

    at_b, at_a = measure(b), measure(a)  # The solver is usually still at b.

    def indicator(point: Point) -> float:
        value = at_a if point is a else at_b if point is b else measure(point)
        if abs(value) > SETTINGS.pole * max(abs(at_a), abs(at_b)):
            raise SpringsMissMode
        return value

    return indicator
