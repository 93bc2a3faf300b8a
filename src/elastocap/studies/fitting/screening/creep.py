"""This module finds a hold at constant load, during which the specimen creeps."""

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Series
from elastocap.studies.fitting.screening.holds import SIGNIFICANT, UNDER_WAY, lengths_within
from elastocap.studies.fitting.screening.outliers import (
    FALSE_ALARMS,
    SMALLEST_OUTLIER,
    spline_basis,
)
from elastocap.studies.fitting.screening.ruptures import Break
from elastocap.studies.least_squares.noise import noise_of

# The loading and the hold each have at least this many rows.
SHORTEST_PART = 3
# A spline with this many coefficients represents a smooth error of the model.
SMOOTH_COEFFICIENTS = 5
# A hold explains at least this fraction of the squared misfit. A smaller one hardly moves the
# values.
EXPLAINED = 0.25
# The two halves of a hold differ in their load by less than this fraction of the model's change.
LEVEL = 0.125


def creep_in(series: Series) -> Break | None:
    """Return where the load in one run stops at a constant value, although the model goes on.

    The hold either lasts to the last row, or it is the longest level stretch of the curve.
    """
    y = series.plot_data.points[:, 1]
    is_loaded = np.abs(y - np.median(y[:3])) > UNDER_WAY * np.ptp(y)
    lengths = lengths_within(y, SIGNIFICANT / 2 * noise_of(y)) * is_loaded
    for end in sorted({len(y), lengths.argmax() + lengths.max()}, reverse=True):
        hold = _final_hold(series.only(np.arange(end))) if end >= 2 * SHORTEST_PART else None
        if hold and is_loaded[hold.start]:
            return hold
    return None


def _final_hold(series: Series) -> Break | None:
    """Fit the model up to a change point and a constant after it, and test that against chance.

    A smooth curve that levels off has no hold, so the change point must beat a spline too.
    """
    from scipy.special import fdtrc

    (x, y), basis, residuals = series.plot_data.points.T, series.jacobian, series.residuals
    count, rank = len(y), np.linalg.matrix_rank(basis, rtol=1e-6)
    starts = np.arange(max(SHORTEST_PART, rank + 2), count - SHORTEST_PART + 1)
    if not len(starts):
        return None
    # The last row of the loading lies on the level of the hold too.
    hold_misfits = _running_misfits(np.ones((count, 1)), y[::-1] - y[-1])[count - starts]
    start = starts[np.argmin(_running_misfits(basis, residuals)[starts - 1] + hold_misfits)]
    coefficients = np.linalg.lstsq(basis[:start], residuals[:start], 1e-6)[0]
    remainder = residuals - basis @ coefficients
    misfit_with_hold = remainder[:start] @ remainder[:start] + hold_misfits[start - starts[0]]
    plain_misfit, _ = _misfit(basis, residuals)
    smooth_misfit, smooth_rank = _misfit(
        np.hstack([basis, spline_basis(x, SMOOTH_COEFFICIENTS)]), residuals
    )
    freedom = count - rank - 1
    if misfit_with_hold >= (1 - EXPLAINED) * plain_misfit or count <= smooth_rank:
        return None
    variance = max(misfit_with_hold / freedom, 1e-300)
    is_chance = fdtrc(
        2, freedom, (plain_misfit - misfit_with_hold) / 2 / variance
    ) > FALSE_ALARMS / len(starts)
    # The Bayesian information criterion charges the spline for its further coefficients.
    is_smooth = smooth_misfit * count ** ((smooth_rank - rank - 1) / count) < misfit_with_hold
    size = np.ptp((y - remainder)[start - 1 :])  # By this much the model goes on during the hold.
    trend = np.ptp([half.mean() for half in np.array_split(y[start - 1 :], 2)])
    is_level = trend < LEVEL * size and size > SMALLEST_OUTLIER * series.spread
    return Break(int(start), float(size)) if is_level and not (is_chance or is_smooth) else None


def _misfit(basis: Array, values: Array) -> tuple[float, int]:
    """Return the squared misfit of a least-squares fit, and the rank of its basis."""
    coefficients, _, rank, _ = np.linalg.lstsq(basis, values, 1e-6)
    return float(np.sum((values - basis @ coefficients) ** 2)), int(rank)


def _running_misfits(basis: Array, values: Array) -> Array:
    """Return for each row the squared misfit of a least-squares fit to the rows up to it."""
    normal = np.cumsum(basis[:, :, None] * basis[:, None, :], axis=0)
    moments = np.cumsum(basis * values[:, None], axis=0)
    inverses = np.linalg.pinv(normal, 1e-12, hermitian=True)
    explained = np.einsum("ri,rij,rj->r", moments, inverses, moments)
    return np.asarray((np.cumsum(values**2) - explained).clip(0))
