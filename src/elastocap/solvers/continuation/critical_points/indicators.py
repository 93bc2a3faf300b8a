"""This module defines test functions that pass through zero at a critical point.

The root finder in `locating` follows them. With a direct solver the test function is the eigenvalue
nearest zero. The iterative solver holds each unstable mode with a spring. With the springs as the
columns of U, the test function is then an eigenvalue of (UᵀK⁻¹U)⁻¹, the stiffness at the springs.
That takes no count of the modes, and follows even a mode on a few nodes along the whole step.
"""

from collections.abc import Callable

import numpy as np

from elastocap.base.errors import SolverError
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.hidden import Family
from elastocap.solvers.stability.perturbations import SoftestMode

type Indicator = Callable[[Point], float]
"""An Indicator is positive before a critical point, negative after it, and zero at it."""


class SpringsMissMode(Exception):
    """This exception says that the springs from one end of a step miss a mode elsewhere in it."""


def inertia_indicator(branch: Branch, unstable: int) -> Indicator:
    """Return an indicator whose magnitude is that of the eigenvalue nearest zero.

    It is positive where the number of unstable modes equals `unstable`, and negative elsewhere.
    """

    def indicator(point: Point) -> float:
        if point.watched is None:
            branch.linearise(point.z)
            branch.assess(point, thorough=False)
        assert point.watched is not None
        size = float(np.abs(point.watched.values).min()) + 1e-300
        return size if point.unstable == unstable else -size

    return indicator


def perturbation_indicator(
    branch: Branch, key: Family, like: SoftestMode | None = None
) -> Indicator:
    """Return an indicator that is the stability margin of the softest mode of the family `key`.

    If a Bloch wave is given as `like`, the indicator keeps to its wavevector.
    """

    def indicator(point: Point) -> float:
        try:
            return branch.softest(point, key, like).margin
        except SolverError:
            if branch.family(key).solver.ready:
                raise
            return 0.0  # In a slender body the tangent is singular to rounding near the root.

    return indicator


def stiffness_indicator(branch: Branch, a: Point, b: Point) -> Indicator:
    """Return an indicator that is the body's stiffness at the springs of the less stable of a and
    b.

    It needs no count of modes. Unlike the eigenvalue nearest zero, it belongs to the critical mode
    all along the step, however local that mode is. This function and the indicator raise
    `SpringsMissMode` if there are no springs, if they contradict a known count, or if the stiffness
    nears a pole.
    """
    assert a.unstable is not None and b.unstable is not None
    destabilising = b.unstable > a.unstable
    springs = b.mode_springs if destabilising else a.mode_springs
    if springs is None:
        raise SpringsMissMode
    index, side = (a.unstable, 1.0) if destabilising else (a.unstable - 1, -1.0)

    def measure(point: Point) -> float:
        branch.linearise(point.z)
        stiffnesses = branch.equilibrium.solver.stiffnesses_at_springs(springs)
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
