"""This module estimates noise from residuals, and allows for its correlation between rows."""

from typing import NamedTuple

import numpy as np

from elastocap.results.storage import Array

# A longer series is averaged into this many blocks. The fitted values are affected only by noise
# that varies more slowly than a block.
BLOCKS = 100
# These are the candidate correlations between neighbouring blocks.
CORRELATIONS = np.linspace(0, 0.9, 19)
# A correlation counts from this size on, at which ignoring it would hide a fifth of an error.
NOTABLE = 0.2
# Measured in its own standard deviations, a correlation never counts below the first of these, and
# always counts above the second. Independent noise exceeds the first one time in twenty.
EVIDENCE = np.array([1.645, 3.0])
# With fewer degrees of freedom than this, a correlation cannot be estimated.
MIN_DEGREES_OF_FREEDOM = 8
# The Cauchy loss halves the weight of a row at this many standard deviations. For normal noise that
# costs 5% of the efficiency.
HALF_WEIGHT = 2.385
# This is the median absolute value of a standard normal variable.
NORMAL_MEDIAN = 0.6745


class CovariancePart(NamedTuple):
    """A CovariancePart is the contribution of one series to the `covariance` of the unknowns.

    `is_correlated` says whether the noise of neighbouring rows was found to be correlated.
    """

    covariance: Array
    is_correlated: bool


def robust_std(residuals: Array) -> float:
    """Estimate the standard deviation of residuals robustly, from their median absolute value."""
    return float(np.median(np.abs(residuals))) / NORMAL_MEDIAN


def noise_of(values: Array) -> float:
    """Estimate the noise of a smooth sequence from its second differences, or from its rounding."""
    if len(values) < 3:
        return 0.0
    steps = np.abs(np.diff(values))
    # Rounding shows as a staircase, in which several different values are repeated.
    is_rounded = len(np.unique(values[1:][steps == 0])) > 2
    rounding = steps[steps > 0].min() / 12**0.5 if is_rounded else 0.0
    return float(max(robust_std(np.diff(values, 2)) / 6**0.5, rounding))


def cauchy_inflation(residuals: Array) -> Array:
    """Return the factor by which the Cauchy loss inflates the noise of each row.

    The residuals must be divided by their noise.
    """
    return np.asarray(np.hypot(1, residuals / HALF_WEIGHT))


def covariance_part(residuals: Array, jacobian: Array, response: Array) -> CovariancePart:
    """Return the contribution of one series to the covariance of the unknowns.

    The rows must be in the order of their measurement, and divided by their assumed noise.
    `response` holds the derivative of each fitted unknown with respect to each row. Like the
    `jacobian`, it has the shape (rows, unknowns). If neighbouring residuals are correlated, the
    block averages of the noise are modelled as a first-order autoregressive process.
    """
    independent, basis = response.T @ response, _orthonormal_basis(jacobian)
    remainder = residuals - basis @ (basis.T @ residuals)
    if len(remainder) - basis.shape[1] < MIN_DEGREES_OF_FREEDOM or not remainder.any():
        return CovariancePart(independent, False)
    blocks, blocks_basis = _blocked(remainder[:, None])[:, 0], _orthonormal_basis(_blocked(basis))
    if not (_is_autocorrelated(remainder, basis) or _is_autocorrelated(blocks, blocks_basis)):
        return CovariancePart(independent, False)
    block_response, variance = (
        _blocked(response),
        remainder @ remainder / (len(remainder) - basis.shape[1]),
    )
    within_blocks = variance * (independent - block_response.T @ block_response)
    unobserved = max(1 - variance, 0) * independent
    return CovariancePart(
        _autoregressive(blocks, blocks_basis, block_response) + within_blocks + unobserved, True
    )


def _orthonormal_basis(columns: Array) -> Array:
    """Return an orthonormal basis of the space that the columns span."""
    norms = np.linalg.norm(columns, axis=0)
    singular_vectors, singular_values, _ = np.linalg.svd(
        columns / np.where(norms, norms, 1), full_matrices=False
    )
    return np.asarray(singular_vectors[:, singular_values > 1e-6])


def _blocked(rows: Array) -> Array:
    """Sum neighbouring rows into blocks, scaled so that independent noise keeps its variance."""
    edges = np.linspace(0, len(rows), min(BLOCKS, len(rows)) + 1).round().astype(int)
    return np.asarray(np.add.reduceat(rows, edges[:-1]) / np.sqrt(np.diff(edges))[:, None])


def _is_autocorrelated(residuals: Array, basis: Array) -> bool:
    """Tell whether neighbouring residuals are correlated by more than chance would give.

    Fitting the `basis` gives the residuals of independent noise a negative correlation, which the
    test allows for.
    """
    freedom = len(residuals) - basis.shape[1]
    expected = -np.sum(basis[1:] * basis[:-1]) / freedom
    threshold = expected + np.clip(NOTABLE, *EVIDENCE / len(residuals) ** 0.5)
    return bool(residuals[1:] @ residuals[:-1] > threshold * (residuals @ residuals))


def _autoregressive(residuals: Array, basis: Array, response: Array) -> Array:
    """Return the covariance of the unknowns for first-order autoregressive noise.

    The covariance is averaged over the `CORRELATIONS`, each weighted by its restricted likelihood.
    """
    count, freedom = len(residuals), len(residuals) - basis.shape[1]
    augmented, rho = np.column_stack([basis, residuals]), CORRELATIONS[:, None, None]
    first = np.broadcast_to(augmented[:1], (len(rho), 1, augmented.shape[1]))
    whitened = np.hstack([first, (augmented[1:] - rho * augmented[:-1]) / np.sqrt(1 - rho**2)])
    pivots = np.abs(np.linalg.qr(whitened, "r").diagonal(axis1=1, axis2=2)).clip(1e-150)
    log_likelihoods = -np.log(pivots[:, :-1]).sum(axis=1) - freedom * np.log(pivots[:, -1])
    log_likelihoods -= (count - 1) / 2 * np.log(1 - CORRELATIONS**2)
    weights = np.exp(log_likelihoods - log_likelihoods.max())
    variances = weights / weights.sum() * pivots[:, -1] ** 2 / freedom
    autocovariance = variances @ CORRELATIONS[:, None] ** np.arange(count)
    lags = np.abs(np.arange(count)[:, None] - np.arange(count))
    return np.asarray(response.T @ autocovariance[lags] @ response)
