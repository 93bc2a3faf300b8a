"""This module minimises a sum of squares by SciPy's trust-region reflective method."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from elastocap.results.storage import Array

# This is the step of a finite difference, for unknowns of order 1.
DIFFERENCE_STEP = 1e-5

type VectorFunction = Callable[[Array], Array]


class Minimum(NamedTuple):
    """A Minimum holds the best unknowns `x`, and whether a search ended within its trials."""

    x: Array
    is_converged: bool


def forward_differences(function: VectorFunction, x: Array) -> Array:
    """Return the Jacobian of a function by forward differences, for unknowns of order 1."""
    unperturbed, steps = function(x), DIFFERENCE_STEP * np.eye(len(x))
    return np.column_stack([(function(x + step) - unperturbed) / DIFFERENCE_STEP for step in steps])


def minimise(
    residuals: VectorFunction,
    start: Array,
    bounds: Array | Sequence[Sequence[float]],
    *,
    jacobian: VectorFunction | None = None,
    last_step: float,
    last_gain: float | None = None,
    max_trials: int,
) -> Minimum:
    """Find the unknowns, each of order 1, that minimise the sum of the squared residuals.

    Args:
        residuals: The function of the unknowns. Where it returns NaN, the step is shortened.
        start: The first unknowns. They are moved into the bounds.
        bounds: The lower and the upper bounds, with shape (2, unknowns).
        jacobian: The derivatives of the residuals. By default they are forward differences.
        last_step: The relative length of a step that ends the search.
        last_gain: The relative fall of the sum of squares that ends the search, if any does.
        max_trials: The greatest number of evaluations, apart from those for derivatives.
    """
    from scipy.optimize import least_squares

    if jacobian is None:
        residuals, jacobian = _with_differences(residuals)
    low, high = bounds
    solution = least_squares(
        residuals,
        start.clip(low, high),
        jacobian,
        (low, high),
        xtol=last_step,
        ftol=last_gain,
        gtol=None,
        max_nfev=max_trials,
    )
    return Minimum(np.asarray(solution.x), bool(solution.success))


def _with_differences(function: VectorFunction) -> tuple[VectorFunction, VectorFunction]:
    """Return a function and its Jacobian, which reuses the function's latest value."""
    cached = lru_cache(maxsize=1)(lambda *x: function(np.array(x)))
    return lambda x: cached(*x), lambda x: forward_differences(lambda y: cached(*y), x)
