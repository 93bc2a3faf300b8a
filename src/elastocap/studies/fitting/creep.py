"""Find a hold at constant load, in which the specimen creeps on."""

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Series
from elastocap.studies.fitting.holds import SIGNIFICANT, UNDER_WAY, lengths_within
from elastocap.studies.fitting.noise import noise_of
from elastocap.studies.fitting.outliers import FALSE_ALARMS, SMALLEST_OUTLIER, spline_basis
from elastocap.studies.fitting.ruptures import Break

# The loading and the hold each have at least so many rows.
SHORTEST_PART = 3
# A spline with so many coefficients stands for what the model may miss in a smooth curve.
SMOOTH_COEFFICIENTS = 5
# A hold explains at least this share of the squared misfit. A smaller one hardly moves the values.
EXPLAINED = 0.25
# The two halves of a hold differ in their load by less than this share of the model's change.
LEVEL = 0.125


def creep_in(series: Series) -> Break | None:
    """Return where the load in one run stops at a constant value, although the model goes on.

    The hold either lasts to the last row, or it is the longest level stretch of the curve.
    """
    y = series.drawing.points[:, 1]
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

    (x, y), basis, residuals = series.drawing.points.T, series.jacobian, series.residuals
    count, rank = len(y), np.linalg.matrix_rank(basis, rtol=1e-6)
    starts = np.arange(max(SHORTEST_PART, rank + 2), count - SHORTEST_PART + 1)
    if not len(starts):
        return None
    # The last row of the loading lies on the level of the hold too.
    in_hold = _running_misfits(np.ones((count, 1)), y[::-1] - y[-1])[count - starts]
    start = starts[np.argmin(_running_misfits(basis, residuals)[starts - 1] + in_hold)]
    factors = np.linalg.lstsq(basis[:start], residuals[:start], 1e-6)[0]
    misses = residuals - basis @ factors
    with_hold = misses[:start] @ misses[:start] + in_hold[start - starts[0]]
    plain, _ = _misfit(basis, residuals)
    smooth, smooth_rank = _misfit(
        np.hstack([basis, spline_basis(x, SMOOTH_COEFFICIENTS)]), residuals
    )
    freedom = count - rank - 1
    if with_hold >= (1 - EXPLAINED) * plain or count <= smooth_rank:
        return None
    variance = max(with_hold / freedom, 1e-300)
    is_chance = fdtrc(2, freedom, (plain - with_hold) / 2 / variance) > FALSE_ALARMS / len(starts)
    # The Bayesian information criterion charges the spline for its further coefficients.
    is_smooth = smooth * count ** ((smooth_rank - rank - 1) / count) < with_hold
    size = np.ptp((y - misses)[start - 1 :])  # By this much the model goes on during the hold.
    trend = np.ptp([half.mean() for half in np.array_split(y[start - 1 :], 2)])
    is_level = trend < LEVEL * size and size > SMALLEST_OUTLIER * series.spread
    return Break(int(start), float(size)) if is_level and not (is_chance or is_smooth) else None


def _misfit(basis: Array, values: Array) -> tuple[float, int]:
    """Return the squared misfit of a least-squares fit, and the rank of its basis."""
    factors, _, rank, _ = np.linalg.lstsq(basis, values, 1e-6)
    return float(np.sum((values - basis @ factors) ** 2)), int(rank)


def _running_misfits(basis: Array, values: Array) -> Array:
    """Return for each row the squared misfit of a least-squares fit to the rows up to it."""
    normal = np.cumsum(basis[:, :, None] * basis[:, None, :], axis=0)
    moments = np.cumsum(basis * values[:, None], axis=0)
    inverses = np.linalg.pinv(normal, 1e-12, hermitian=True)
    explained = np.einsum("ri,rij,rj->r", moments, inverses, moments)
    return np.asarray((np.cumsum(values**2) - explained).clip(0))
