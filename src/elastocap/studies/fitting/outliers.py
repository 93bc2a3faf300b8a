"""Find the outliers of a series: rows that leap far off what the other rows give."""

import numpy as np

from elastocap.results.storage import Array
from elastocap.studies.fitting.comparisons import Series
from elastocap.studies.fitting.noise import NORMAL_MEDIAN, typical_size
from elastocap.studies.fitting.readings import DISTANCE

# Plain noise may be taken for an outlier, or for runs that disagree, in this share of all series.
FALSE_ALARMS = 1e-3
# An outlier lies at least so many standard deviations off. Real noise has longer tails than normal.
LEAST_DEVIATION = 7.0
# An outlier lies off by at least this share of the other rows' range.
SMALLEST_OUTLIER = 0.01
# At most this share of the rows can be outliers.
LARGEST_SHARE = 0.25
# The step to an outlier is this many times the step before it. A model's misfit grows gradually.
ABRUPT = 5.0
# Among rows without an order, outliers lie this many times as far off as any other row.
GAP = 2.5
# So many rows around a row tell the noise there, since noise often grows with the value.
NEIGHBOURS = 11
# A smooth curve through a series has one coefficient for so many rows, up to the limit.
ROWS_PER_COEFFICIENT, MAX_COEFFICIENTS = 4, 30


def spline_basis(x: Array, count: int) -> Array:
    """Return at most `count` B-splines by (row, spline), with about equally many rows for each."""
    from scipy.interpolate import BSpline

    places = np.unique(x)
    count = min(count, len(places), MAX_COEFFICIENTS)
    if count < 2:
        return np.ones((len(x), 1))
    degree = min(count - 1, 3)
    knots = np.pad(np.quantile(places, np.linspace(0, 1, count - degree + 1)), degree, "edge")
    return np.asarray(BSpline.design_matrix(x, knots, degree).toarray())


def deviation_limit(freedom: int, tests: int) -> float:
    """Return the standard deviations that noise does not reach, by Student's t and Bonferroni."""
    from scipy.special import stdtrit

    return float(max(-stdtrit(freedom, FALSE_ALARMS / tests / 2), LEAST_DEVIATION))


def outliers_of(series: Series) -> Array:
    """Return a mask of the rows that are outliers.

    The rows are compared with the linearised model, if the series has its derivatives. They are
    then compared with a smooth curve too, which shows outliers where the model fits poorly.
    """
    count, positions = len(series.residuals), series.drawing.positions
    model, is_outlier = series.jacobian, np.zeros(count, dtype=bool)
    if series.derivatives:
        is_outlier = _outliers(series, model)
    if series.has_positions and (rest := count - is_outlier.sum()) >= 2 * ROWS_PER_COEFFICIENT:
        smooth = spline_basis(positions[~is_outlier], max(rest // ROWS_PER_COEFFICIENT, 3))
        basis = np.column_stack([model[~is_outlier], smooth])
        is_outlier[~is_outlier] = _outliers(series.only(~is_outlier), basis, is_smooth=True)
    return is_outlier


def _outliers(series: Series, basis: Array, is_smooth: bool = False) -> Array:
    """Return a mask of the rows that lie far and abruptly off a fit of `basis` to the others."""
    order = np.argsort(series.drawing.positions, kind="stable")
    series = series.only(order)
    is_far, misses = _far_rows(series, basis[order])
    if series.has_positions:
        is_far = _reached_abruptly(is_far, misses, series.drawing.positions)
        if is_smooth:  # A spline cannot foresee how steeply a curve ends.
            is_far = _reached_abruptly(is_far, series.residuals, series.drawing.positions)
    else:
        is_far = _beyond_a_gap(is_far, np.abs(misses) * series.precisions)
    return np.asarray(is_far[np.argsort(order)])


def _far_rows(series: Series, basis: Array) -> tuple[Array, Array]:
    """Return a mask of the rows that noise cannot explain, and each row's miss.

    The worst rows are set aside first, so that they hide neither each other nor their leverage.
    Those that the fit of the rest can explain then come back.
    """
    precisions, count = series.precisions, len(series.residuals)
    values, basis = series.residuals * precisions, basis * precisions[:, None]
    axes, sizes, _ = np.linalg.svd(basis / np.abs(basis).max(axis=0).clip(1e-300), False)
    basis = axes[:, sizes > 1e-6 * sizes[0]]
    is_kept, rank = np.ones(count, dtype=bool), basis.shape[1]
    most = min(round(LARGEST_SHARE * count), count - rank - 2)
    while (aside := count - is_kept.sum()) < most:
        deviations = _deviations(values, basis, is_kept)[1]
        worst = np.argsort(np.where(is_kept, -deviations, np.inf), kind="stable")
        is_kept[worst[: min(1 + aside // 8, most - aside)]] = False
    while True:
        misses, deviations = _deviations(values, basis, is_kept)
        if is_kept.all():
            return ~is_kept, misses / precisions
        noise = _local_noise(deviations, is_kept).clip(min=float(series.sigma is not None))
        if series.sigma is None and series.measure != DISTANCE:
            measured = series.drawing.points[:, 1]
            levels = np.minimum(np.abs(measured), np.abs(measured - misses))
            noise = np.maximum(noise, _proportional_noise(deviations, levels, is_kept))
        is_near = deviations <= deviation_limit(is_kept.sum() - rank, count) * noise
        is_near |= np.abs(misses) / precisions <= SMALLEST_OUTLIER * series.only(is_kept).spread
        if not (is_near & ~is_kept).any():
            return ~is_kept, misses / precisions
        is_kept |= is_near


def _deviations(values: Array, basis: Array, is_kept: Array) -> tuple[Array, Array]:
    """Return each row's miss from a fit of the kept rows, and its size allowing for leverage."""
    kept = basis[is_kept]
    response = basis @ np.linalg.inv(kept.T @ kept + 1e-13 * np.eye(basis.shape[1]))
    misses = values - response @ (kept.T @ values[is_kept])
    leverage = (response * basis).sum(axis=1)
    return misses, np.abs(misses) / np.sqrt(
        np.where(is_kept, 1 - leverage, 1 + leverage).clip(1e-9)
    )


def _local_noise(deviations: Array, is_kept: Array) -> Array:
    """Return for each row the noise of the kept rows near it, or of all if that is greater."""
    from scipy.ndimage import median_filter, uniform_filter1d

    kept = deviations[is_kept]
    typical = np.maximum(median_filter(kept, NEIGHBOURS) / NORMAL_MEDIAN, typical_size(kept))
    squares = np.minimum(kept, 3 * typical) ** 2
    variances = np.maximum(uniform_filter1d(squares, NEIGHBOURS), squares.mean())
    return np.asarray(np.interp(range(len(is_kept)), np.flatnonzero(is_kept), np.sqrt(variances)))


def _proportional_noise(deviations: Array, levels: Array, is_kept: Array) -> Array:
    """Return each row's noise, supposing that the noise is a fixed share of the measured level."""
    share = np.linalg.norm(deviations[is_kept]) / max(np.linalg.norm(levels[is_kept]), 1e-300)
    return np.asarray(share * levels)


def _reached_abruptly(is_far: Array, misses: Array, positions: Array) -> Array:
    """Return the mask of far rows without those towards which their neighbours drift."""
    is_far, count = is_far.copy(), len(is_far)

    def drifts_to(row: int, way: int) -> bool:
        """Tell whether the misses pass gradually to this row, from its kept side at `-way`."""
        side = np.arange(row - way, count if way < 0 else -1, -way)
        before = side[~is_far[side]]
        step = misses[row] - misses[before[0]]
        onward = row + way
        is_in_group = 0 <= onward < count and is_far[onward]
        if is_in_group and (misses[onward] - misses[row]) / (step or 1.0) > 1 / ABRUPT:
            return True
        if len(before) < 2:
            return False
        # Across a wide gap between rows, a gentle slope of the misses makes a large step.
        gap, distances = (np.abs(positions[rows] - positions[before[0]]) for rows in (row, before))
        before = before[: max(NEIGHBOURS, np.sum(distances <= gap))]
        width = np.ptp(positions[before])
        by_slope = np.ptp(misses[before]) * gap / width if width else 0.0
        return bool(abs(step) < max(ABRUPT * abs(misses[before[0]] - misses[before[1]]), by_slope))

    for group in _groups_of(is_far):
        first, last = group[0], group[-1]
        while first <= last:
            from_left = first > 0 and drifts_to(first, 1)
            from_right = last < count - 1 and drifts_to(last, -1)
            is_spike = 0 < first == last < count - 1 and not (from_left and from_right)
            if is_spike or not (from_left or from_right):
                break
            is_far[first if from_left else last] = False
            first, last = first + from_left, last - (not from_left)
    return is_far


def _beyond_a_gap(is_far: Array, sizes: Array) -> Array:
    """Return the mask of those far rows that a gap parts from all smaller misses."""
    rising = np.sort([sizes[~is_far].max(), *sizes[is_far]])
    beyond = rising[1:][rising[1:] > GAP * rising[:-1]]
    return np.asarray(is_far & (sizes >= beyond.min(initial=np.inf)))


def _groups_of(mask: Array) -> list[Array]:
    """Return the indices of each group of consecutive rows in a mask."""
    rows = np.flatnonzero(mask)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []
