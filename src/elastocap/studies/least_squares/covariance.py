"""This module computes the covariance of fitted unknowns, allowing for correlated noise.

The n residuals of a series are averaged into at most BLOCKS blocks. The noise counts as correlated
if neighbouring rows or blocks correlate by more than NOTABLE, a bound that is kept between 1.645/√n
and 3/√n. The blocks are then modelled as autoregressive noise of first order, and the covariance is
averaged over its correlation, weighted by the restricted likelihood.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.least_squares.linear import orthonormal_basis, projected_out, pseudo_inverse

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
# The noise that residuals show counts as at least this fraction of the noise in their weights.
LEAST_NOISE = 1e-3


class CovariancePart(NamedTuple):
    """A CovariancePart is the contribution of one series to the `covariance` of the unknowns.

    `is_correlated` says whether the noise of neighbouring rows was found to be correlated.
    """

    covariance: Array
    is_correlated: bool


def covariance_from_residuals(
    jacobian: Array,
    residuals: Array,
    eliminated: Array,
    groups: Sequence[Array],
    noise_gain: Array | float = 1.0,
) -> Array:
    """Return the covariance of the unknowns, with the noise that the weighted residuals show.

    Args:
        jacobian: The derivatives of the residuals, with shape (rows, unknowns).
        residuals: The weighted residuals, in the order of their measurement.
        eliminated: The linear terms that have been projected out, with shape (rows, terms).
        groups: One mask for each group of rows that has a noise of its own.
        noise_gain: The factor by which the noise of each row is amplified in the fit.
    """
    response = (pseudo_inverse(jacobian) * noise_gain).T
    total = np.zeros((jacobian.shape[1], jacobian.shape[1]))
    for rows in groups:
        basis, part = np.column_stack([jacobian[rows], eliminated[rows]]), residuals[rows]
        noise = max(np.sqrt(part @ part / max(len(part) - basis.shape[1], 1)), LEAST_NOISE)
        total += covariance_part(part / noise, basis, noise * response[rows]).covariance
    return total


def covariance_part(residuals: Array, jacobian: Array, response: Array) -> CovariancePart:
    """Return the contribution of one series to the covariance of the unknowns.

    The rows must be in the order of their measurement, and divided by their assumed noise.
    `response` holds the derivative of each fitted unknown with respect to each row. Like the
    `jacobian`, it has the shape (rows, unknowns). If neighbouring residuals are correlated, the
    block averages of the noise are modelled as a first-order autoregressive process.
    """
    independent, basis = response.T @ response, orthonormal_basis(jacobian)
    remainder = projected_out(residuals, basis)
    if len(remainder) - basis.shape[1] < MIN_DEGREES_OF_FREEDOM or not remainder.any():
        return CovariancePart(independent, False)
    blocks, blocks_basis = _blocked(remainder[:, None])[:, 0], orthonormal_basis(_blocked(basis))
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
