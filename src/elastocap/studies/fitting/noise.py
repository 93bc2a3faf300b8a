"""What residuals tell of their noise: whether neighbours correlate, and which rows are wild."""

from typing import NamedTuple

import numpy as np

from elastocap.results.storage import Array

# Longer series are averaged into so many blocks. Fitted values feel only what is slower than that.
BLOCKS = 100
# The correlations of neighbouring blocks that are weighed against each other.
CORRELATIONS = np.linspace(0, 0.9, 19)
# A correlation counts from this size on, which would hide a fifth of an error.
NOTABLE = 0.2
# In its standard deviations: below the first it never counts, and above the second always.
# Independent noise passes the first one time in twenty.
EVIDENCE = np.array([1.645, 3.0])
# Fewer degrees of freedom tell nothing of a correlation.
LEAST_FREEDOM = 8
# In standard deviations, where Cauchy's loss halves a row's weight. Normal noise then loses 5%.
HALF_WEIGHT = 2.385
# The median of a normal variable's size, in standard deviations.
NORMAL_MEDIAN = 0.6745


class Scatter(NamedTuple):
    """One series' part in the unknowns' `covariance`."""

    covariance: Array
    is_correlated: bool


def typical_size(residuals: Array) -> float:
    """Their standard deviation, as the half of them that is least wild tells it."""
    return float(np.median(np.abs(residuals))) / NORMAL_MEDIAN


def noise_of(values: Array) -> float:
    """Estimate the noise of a smooth sequence from its second differences, or from its rounding."""
    if len(values) < 3:
        return 0.0
    steps = np.abs(np.diff(values))
    # Rounding shows as a staircase, in which several different values are repeated.
    is_rounded = len(np.unique(values[1:][steps == 0])) > 2
    rounding = steps[steps > 0].min() / 12**0.5 if is_rounded else 0.0
    return float(max(typical_size(np.diff(values, 2)) / 6**0.5, rounding))


def robust_widening(residuals: Array) -> Array:
    """By how much a row's noise counts as larger under Cauchy's loss, for residuals per noise."""
    return np.asarray(np.hypot(1, residuals / HALF_WEIGHT))


def scatter(residuals: Array, jacobian: Array, response: Array) -> Scatter:
    """The rows are in the order of their measurement, and per the noise that they are said to have.

    The `response` of the unknowns to each row is by (row, unknown), like the `jacobian`.
    """
    independent, basis = response.T @ response, _span(jacobian)
    left = residuals - basis @ (basis.T @ residuals)
    if len(left) - basis.shape[1] < LEAST_FREEDOM or not left.any():
        return Scatter(independent, False)
    blocks, blocks_basis = _blocked(left[:, None])[:, 0], _span(_blocked(basis))
    if not (_neighbours_agree(left, basis) or _neighbours_agree(blocks, blocks_basis)):
        return Scatter(independent, False)
    slow, variance = _blocked(response), left @ left / (len(left) - basis.shape[1])
    within_blocks = variance * (independent - slow.T @ slow)
    unseen = max(1 - variance, 0) * independent
    return Scatter(_autoregressive(blocks, blocks_basis, slow) + within_blocks + unseen, True)


def _span(columns: Array) -> Array:
    """An orthonormal basis."""
    sizes = np.linalg.norm(columns, axis=0)
    axes, values, _ = np.linalg.svd(columns / np.where(sizes, sizes, 1), full_matrices=False)
    return np.asarray(axes[:, values > 1e-6])


def _blocked(rows: Array) -> Array:
    """Sums of neighbours, scaled so that independent noise keeps its size."""
    edges = np.linspace(0, len(rows), min(BLOCKS, len(rows)) + 1).round().astype(int)
    return np.asarray(np.add.reduceat(rows, edges[:-1]) / np.sqrt(np.diff(edges))[:, None])


def _neighbours_agree(left: Array, basis: Array) -> bool:
    """Beyond chance. What the fit has taken away makes those of independent noise disagree."""
    freedom = len(left) - basis.shape[1]
    expected = -np.sum(basis[1:] * basis[:-1]) / freedom
    least = expected + np.clip(NOTABLE, *EVIDENCE / len(left) ** 0.5)
    return bool(left[1:] @ left[:-1] > least * (left @ left))


def _autoregressive(left: Array, basis: Array, response: Array) -> Array:
    """The covariance for each of the `CORRELATIONS`, weighted by its restricted likelihood."""
    count, freedom = len(left), len(left) - basis.shape[1]
    both, rho = np.column_stack([basis, left]), CORRELATIONS[:, None, None]
    first = np.broadcast_to(both[:1], (len(rho), 1, both.shape[1]))
    whitened = np.hstack([first, (both[1:] - rho * both[:-1]) / np.sqrt(1 - rho**2)])
    pivots = np.abs(np.linalg.qr(whitened, "r").diagonal(axis1=1, axis2=2)).clip(1e-150)
    logs = -np.log(pivots[:, :-1]).sum(axis=1) - freedom * np.log(pivots[:, -1])
    logs -= (count - 1) / 2 * np.log(1 - CORRELATIONS**2)
    weights = np.exp(logs - logs.max())
    variances = weights / weights.sum() * pivots[:, -1] ** 2 / freedom
    by_lag = variances @ CORRELATIONS[:, None] ** np.arange(count)
    lags = np.abs(np.arange(count)[:, None] - np.arange(count))
    return np.asarray(response.T @ by_lag[lags] @ response)
